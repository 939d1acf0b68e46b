"""Speed and memory through HTTP, from upload to download, beside peers on the same cores."""

import http.client
import io
import json
import statistics
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

import httpx
import numpy as np
import pandas as pd
import polars as pl
import psutil

from benchmarks import collection, datasets, peers, r_peers
from benchmarks.inference import DESIGNS, study
from benchmarks.measurement import Measurement
from tests.harness import EXAMPLES, Service

T = TypeVar("T")
GIB = 2**30


def timed(work: Callable[..., T], *arguments: Any, **options: Any) -> tuple[float, T]:
    started = time.perf_counter()
    result = work(*arguments, **options)
    return time.perf_counter() - started, result


@contextmanager
def serving(workers: int | None = None, **settings: Any) -> Iterator[Service]:
    """A new service, with a worker for each core unless told, that has fitted one small table."""
    workers = workers or len(psutil.Process().cpu_affinity())
    with TemporaryDirectory() as directory, Service(Path(directory), workers=workers, **settings) as service:
        service.http.timeout = httpx.Timeout(1800)
        round_trip(service, (EXAMPLES / "penguins.csv").read_bytes())
        yield service


def fitted(service: Service, dataset: dict[str, Any], **options: Any) -> str:
    fit = service.submit(dataset, **options)
    while not fit["finished_at"]:
        fit = service.record(fit, wait=60)
    return f"/v1/fits/{fit['id']}"


def round_trip(service: Service, table: bytes, answer: str = "imputed") -> bytes:
    return service.http.get(f"{fitted(service, service.upload(table))}/{answer}").raise_for_status().content


def as_csv(table: pd.DataFrame) -> bytes:
    return pl.DataFrame(dict(zip(table, table.to_numpy().T, strict=True)), nan_to_null=True).write_csv().encode()


def error(truth: pd.DataFrame, masked: pd.DataFrame, completed: pd.DataFrame) -> float:
    return float(np.sqrt(np.mean(((completed - truth) / truth.std()).to_numpy()[masked.isna()] ** 2)))


def small_tables(folder: Path | None = None) -> Iterator[Measurement]:
    """Of the public tables, or of a folder's NAME.MECHANISM.csv files."""
    if folder:
        cases = {path.stem: pd.read_csv(path) for path in sorted(folder.glob("*.*.csv"))}
    else:
        names = [*datasets.CORE, *datasets.BUNDLED]
        cases = {f"{name}.{how}": datasets.punch(datasets.load(name), how) for name in names for how in ("mcar", "mar")}
    ratios = []
    with serving() as service:
        for name, table in cases.items():
            content = table.to_csv(index=False).encode()
            seconds = statistics.median(timed(round_trip, service, content, "imputations?m=5")[0] for _ in range(3))
            try:
                peer_seconds = timed(peers.mice_forest, table)[0]
            except Exception as failure:  # the target is over the tables on which it runs
                print(f"  {name}: {seconds:.2f} s; miceforest fails with {type(failure).__name__}")
                continue
            ratios.append(peer_seconds / seconds)
            print(f"  {name}: {seconds:.2f} s; miceforest {peer_seconds:.1f} s; {ratios[-1]:.0f} times")
    yield Measurement("five imputations, times as fast as miceforest", statistics.geometric_mean(ratios), at_least=30)


def beside_r(folder: Path | None = None) -> Iterator[Measurement]:
    """Of thirty tables that may be tuned on, or of a folder's NAME.MECHANISM.csv files."""
    if folder:
        cases = {path.stem: pd.read_csv(path) for path in sorted(folder.glob("*.*.csv"))}
    else:
        cases = {
            name: datasets.punch(own, name.rpartition(".")[2]) for name, own in islice(collection.tables(False), 30)
        }
    rows = []
    with serving() as service:
        for name, table in cases.items():
            seconds = timed(round_trip, service, table.to_csv(index=False).encode(), "imputations?m=5")[0]
            mice, amelia = (r_peers.impute(peer, table)[0] for peer in ("mice", "amelia"))
            print(f"  {name}: {seconds:.2f} s; mice {mice:.2f} s; Amelia {amelia:.2f} s")
            rows.append(np.array([mice, min(mice, amelia)]) / seconds)
    mice, faster = (statistics.geometric_mean(own[np.isfinite(own)]) for own in np.transpose(rows))
    yield Measurement("five imputations, times as fast as mice", mice)
    yield Measurement("five imputations, times as fast as the faster of mice and Amelia", faster, at_least=1.2)


def beside_smcfcs() -> Iterator[Measurement]:
    design = DESIGNS["hazard-ratios"]
    by_smcfcs = study.imputer_of(design, "smcfcs")
    by_smcfcs(study.simulate(design, 0)[1][:100], 1, 0)  # R starts, and loads its packages
    ratios = []
    with serving() as service:

        def by_gmdi(table: pd.DataFrame) -> None:
            path = fitted(service, service.upload(table.to_csv(index=False).encode()))
            service.http.post(f"{path}/imputations", json={"formula": design.formula.text, "m": 10}).raise_for_status()

        by_gmdi(study.simulate(design, 0)[1][:100])
        for seed in (1, 2, 3):
            table = study.simulate(design, seed)[1]
            seconds, _ = timed(by_gmdi, table)
            peer_seconds, _ = timed(by_smcfcs, table, 10, seed)
            print(f"  {seconds:.1f} s; smcfcs {peer_seconds:.1f} s")
            ratios.append(peer_seconds / seconds)
    what = "ten compatible imputations of a Cox model, times as fast as smcfcs"
    yield Measurement(what, statistics.geometric_mean(ratios), at_least=5)


def against(peer: peers.Imputer, name: str, rows: int, columns: int, times: float) -> Iterator[Measurement]:
    truth, masked = datasets.simulate(rows, columns)
    with serving() as service:
        seconds, completed = timed(round_trip, service, as_csv(masked))
    peer_seconds, (peer_completed,) = timed(peer, masked)
    errors = [error(truth, masked, table) for table in (pd.read_csv(io.BytesIO(completed)), peer_completed)]
    print(f"  {seconds:.1f} s, error {errors[0]:.3f}; {name} {peer_seconds:.1f} s, error {errors[1]:.3f}")
    yield Measurement(f"{rows:,} x {columns}, times as fast as {name}", peer_seconds / seconds, at_least=times)
    yield Measurement(f"{rows:,} x {columns}, error over {name}'s", errors[0] / errors[1], at_most=1)


def tall_table() -> Iterator[Measurement]:
    return against(lambda table: peers.mice_forest(table, datasets=1), "miceforest", 50_000, 20, times=10)


def wide_table() -> Iterator[Measurement]:
    return against(peers.iterative, "IterativeImputer", 2_000, 200, times=1)


def wide_by_the_paper() -> Iterator[Measurement]:
    with serving() as service:
        dataset = service.upload(as_csv(datasets.simulate(600, 200)[1]))
        paper, default = (timed(fitted, service, dataset, method=method)[0] for method in ("gmdi", "adaptive"))
    print(f"  gmdi {paper:.1f} s; adaptive {default:.1f} s")
    yield Measurement("600 x 200, the paper's method's time over the default's", paper / default)


@contextmanager
def watched(service: Service) -> Iterator[Counter[str]]:
    """The longest wait for /healthz, and the most memory in any process, sampled twenty times a second."""
    worst: Counter[str] = Counter()
    done = threading.Event()

    def watch() -> None:
        with httpx.Client(base_url=service.url, trust_env=False, timeout=60) as client:
            while not done.wait(0.05):
                worst["healthz"] = max(worst["healthz"], timed(client.get, "/healthz")[0])
                for process in [psutil.Process(service.process.pid), *service.descendants()]:
                    with suppress(psutil.NoSuchProcess):
                        worst["memory"] = max(worst["memory"], process.memory_info().rss)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield worst
    finally:
        done.set()
        watcher.join()


def thousand_columns() -> Iterator[Measurement]:
    seconds = {}
    for columns in (100, 1000):
        truth, masked = datasets.simulate(500, columns)
        with serving() as service:
            round_trip(service, as_csv(datasets.simulate(60, 300)[1]))  # no kernel is loaded while the clock runs
            with watched(service) as worst:
                seconds[columns], completed = timed(round_trip, service, as_csv(masked))
        own = error(truth, masked, pd.read_csv(io.BytesIO(completed)))
        of_peer = min(error(truth, masked, peers.principal_components(masked, rank)) for rank in (4, 8, 16, 32, 64))
        print(f"  500 x {columns:,}: {seconds[columns]:.1f} s, error {own:.3f}; principal components {of_peer:.3f}")
        yield Measurement(f"500 x {columns:,}, error over principal components'", own / of_peer, at_most=1.02)
    yield Measurement("1,000 columns, time over that of 100", seconds[1000] / seconds[100], at_most=20)
    yield Measurement("1,000 columns, GiB in the largest process", worst["memory"] / GIB, at_most=2)


def million_rows() -> Iterator[Measurement]:
    totals = []
    for rows in (100_000, 1_000_000):
        content = as_csv(datasets.simulate(rows, 20)[1])
        with serving() as service, watched(service) as worst:
            upload, dataset = timed(service.upload, content)
            fit, path = timed(fitted, service, dataset)
            download, response = timed(service.http.get, f"{path}/imputed")
        assert response.content.count(b"\n") == rows + 1
        print(f"  {rows:,} rows: upload {upload:.1f} s, fit and fill {fit:.1f} s, download {download:.1f} s")
        totals.append(upload + fit + download)
    yield Measurement("1,000,000 rows, time over that of 100,000", totals[1] / totals[0], at_most=10)
    yield Measurement("1,000,000 rows, GiB in the largest process", worst["memory"] / GIB, at_most=1)
    yield Measurement("1,000,000 rows, longest /healthz in seconds", worst["healthz"], at_most=1)


def two_workers() -> Iterator[Measurement]:
    content, seconds, answers = as_csv(datasets.simulate(200_000, 20)[1]), [], set()
    for workers in (1, 2):
        with serving(workers, threads=1) as service:
            elapsed, path = timed(fitted, service, service.upload(content))
            answers.add(service.http.get(f"{path}/imputed").content)
            busy: Counter[str] = Counter()
            for entry in service.entries():
                if entry["message"] == "Finished a job." and path.endswith(entry["fit_id"]):
                    busy[entry["task"]] += entry["seconds"]
        print(f"  {workers}: {elapsed:.1f} s;", ", ".join(f"{task} {total:.1f} s" for task, total in busy.items()))
        seconds.append(elapsed)
    assert len(answers) == 1, "the answers depend on the number of workers"
    yield Measurement("200,000 x 20, two workers' speed over one's", seconds[0] / seconds[1], at_least=1.7)


def latency() -> Iterator[Measurement]:
    """By two clients. httpx's own cost is in both sides of its ratios, so http.client's are the harsher."""
    with serving() as service:
        path = fitted(service, service.upload(EXAMPLES / "airquality.csv"))
        connection = http.client.HTTPConnection("127.0.0.1", service.settings["port"])
        question = json.dumps({"targets": ["Ozone"], "given": [{"Temp": 90}]}).encode()
        requests = {
            "/healthz": ("GET", "/healthz", None),
            "one new row": ("POST", f"{path}/impute", b"Ozone,Solar.R,Wind,Temp,Month,Day\n,190,7.4,67,5,1\n"),
            "one expectation": ("POST", f"{path}/expectation", question),
        }

        def by_http_client(verb: str, path: str, body: bytes | None) -> None:
            connection.request(verb, path, body)
            response = connection.getresponse()
            assert response.read() and response.status == 200

        def by_httpx(verb: str, path: str, body: bytes | None) -> None:
            service.http.request(verb, path, content=body).raise_for_status()

        for client, ask in {"http.client": by_http_client, "httpx": by_httpx}.items():
            # In runs of one kind, or /healthz would be charged for the tail of the request before it.
            times = [[[timed(ask, *each)[0] for _ in range(100)] for each in requests.values()] for _ in range(10)]
            medians = dict(zip(requests, np.median(times, axis=(0, 2)), strict=True))
            print("  " + ", ".join(f"{name} {1000 * seconds:.2f} ms" for name, seconds in medians.items()))
            for name in list(requests)[1:]:
                yield Measurement(f"{name} by {client}, time over /healthz", medians[name] / medians["/healthz"])
