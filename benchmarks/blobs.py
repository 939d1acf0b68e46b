"""Ten million rows from upload to download, with tables in a blob store."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import datasets
from benchmarks.measurement import Measurement
from benchmarks.speed import GIB, as_csv, fitted, serving, timed, watched
from tests.harness import Service

MILLION = 1_000_000


def _download(service: Service, path: str) -> int:
    with service.http.stream("GET", f"{path}/imputed") as response:
        return sum(block.count(b"\n") for block in response.raise_for_status().iter_bytes())


def _upload(service: Service, millions: int, table: bytes) -> dict[str, str]:
    body = iter([table, *[table.partition(b"\n")[2]] * (millions - 1)])
    blocks = (part[first : first + 2**20] for part in body for first in range(0, len(part), 2**20))
    return service.http.post("/v1/datasets", content=blocks).raise_for_status().json()


def ten_million_rows() -> Iterator[Measurement]:
    """The larger table is the smaller one ten times over."""
    table, totals = as_csv(datasets.simulate(MILLION, 20)[1]), []
    limits = {"max_upload_bytes": 4 * GIB, "max_decompressed_bytes": 4 * GIB}
    for millions in (1, 10):
        with (
            TemporaryDirectory() as directory,
            serving(2, blob_url=Path(directory).as_uri(), **limits) as service,
            watched(service) as worst,
        ):
            upload, dataset = timed(_upload, service, millions, table)
            fit, path = timed(fitted, service, dataset)
            download, lines = timed(_download, service, path)
            redis = service.redis().info("memory")["used_memory_peak"]
            ended = (entry for entry in service.entries() if entry["message"] == "Finished a job.")
            fillers = Counter(entry["pid"] for entry in ended if entry["task"] == "fill_chunk")
        assert lines == millions * MILLION + 1
        print(f"  {millions} million: upload {upload:.1f} s, fit and fill {fit:.1f} s, download {download:.1f} s")
        totals.append(upload + fit + download)
    yield Measurement("10,000,000 rows, time over that of 1,000,000", totals[1] / totals[0], at_most=12)
    yield Measurement("10,000,000 rows, GiB in the largest process", worst["memory"] / GIB, at_most=2)
    yield Measurement("10,000,000 rows, MiB in Redis at its peak", redis / 2**20, at_most=200)
    share = max(fillers.values()) / fillers.total()
    yield Measurement("10,000,000 rows, the busier worker's share of the filling", share, at_most=0.6)
