"""Many clients fit, download and delete while the service's processes are killed at random.

    python -m benchmarks.soak [--clients 32] [--fits 500] [--blobs]

It fails if an accepted fit is lost, doubled or answers otherwise than an undisturbed one, or if keys or memory leak.
"""

import argparse
import random
import sys
import time
import uuid
from collections import Counter
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import httpx
import psutil

from tests.harness import EXAMPLES, Service, eventually, leftovers

MIB = 2**20
CASES = [
    ("airquality.csv", {"seed": 1}),
    ("penguins.csv", {"seed": 2}),
    ("airquality.csv", {"seed": 3, "method": "gmdi", "knots": 30}),
    ("penguins.csv", {"seed": 4, "chains": 4, "burn_in": 1000}),
]
SPREAD_SECONDS = 0.3  # so that the last case is spread over the workers
VICTIMS = ["horse", "horse", "worker", "server", "api", "everything"]
KILLS_PER_FIT = 0.1
MOST_GROWTH = 20 * MIB  # of any process, over the calm fits


def call(service: Service, verb: str, path: str, **options: Any) -> httpx.Response:
    """A request that is repeated, under one Idempotency-Key, until the service answers it."""
    headers, deadline = {"Idempotency-Key": uuid.uuid4().hex}, time.monotonic() + 180
    while time.monotonic() < deadline:
        with suppress(httpx.TransportError):
            response = service.http.request(verb, path, headers=headers, **options)
            if response.status_code != 503:
                return response if (verb, response.status_code) == ("DELETE", 404) else response.raise_for_status()
        time.sleep(0.2)
    raise TimeoutError(f"{verb} {path} had no answer for three minutes")


def run_case(service: Service, index: int) -> tuple[bytes, float]:
    """A fit's answers, and the time from its acceptance to its end."""
    name, options = CASES[index % len(CASES)]
    dataset = call(service, "POST", "/v1/datasets", content=(EXAMPLES / name).read_bytes()).json()
    fit = call(service, "POST", "/v1/fits", json={"dataset_id": dataset["id"], **options}).json()
    path, accepted = f"/v1/fits/{fit['id']}", time.monotonic()
    while not call(service, "GET", path, params={"wait": 60}).json()["finished_at"]:
        assert time.monotonic() - accepted < 600, f"{path} does not end"
    seconds = time.monotonic() - accepted
    answers = b"".join(call(service, "GET", f"{path}/{route}").content for route in ("imputed", "imputations?m=2"))
    call(service, "DELETE", path)
    call(service, "DELETE", f"/v1/datasets/{dataset['id']}")  # refused if a retry has made a second fit
    return answers, seconds


def processes(service: Service) -> dict[str, list[psutil.Process]]:
    api = psutil.Process(service.process.pid)
    servers = [child for child in api.children() if "valkey" in child.name()]
    workers = [child for child in api.children() if child not in servers]
    horses = [horse for worker in workers for horse in worker.children()]
    return {"api": [api], "server": servers, "worker": workers, "horse": horses}


def kill_at_random(service: Service, fits: list[Future[Any]], rng: random.Random) -> Counter[str]:
    """Kills are paced by the fits that end, so that a slow machine suffers no more of them than a fast one."""
    kills: Counter[str] = Counter()
    for _ in as_completed(fits):
        if rng.random() > KILLS_PER_FIT:
            continue
        time.sleep(rng.uniform(0, 0.2))
        victim = rng.choice(VICTIMS)
        with suppress(psutil.NoSuchProcess, IndexError):  # it is between lives
            if victim == "everything":
                service.kill()
            else:
                rng.choice(processes(service)[victim]).kill()
            kills[victim] += 1
        if victim in ("api", "everything"):
            service.process.wait()
            service.start()
    return kills


def resident(service: Service) -> dict[str, int]:
    return {kind: max(each.memory_info().rss for each in found) for kind, found in processes(service).items()}


def soak(service: Service, clients: int, fits: int, seed: int) -> bool:
    undisturbed = [run_case(service, index)[0] for index in range(len(CASES))]
    stored_before, began = service.redis().info("memory")["used_memory"], time.monotonic()
    with ThreadPoolExecutor(clients) as pool:
        running = [pool.submit(run_case, service, index) for index in range(fits)]
        kills = kill_at_random(service, running, random.Random(seed))
        results, elapsed = [fit.result() for fit in running], time.monotonic() - began

        def resident_after_calm_fits() -> dict[str, int]:  # a process that was killed has no past to show a leak in
            list(pool.map(lambda index: run_case(service, index), range(fits // 2)))
            return resident(service)

        warm, later = resident_after_calm_fits(), resident_after_calm_fits()

    wrong = sum(answers != undisturbed[index % len(CASES)] for index, (answers, _) in enumerate(results))
    with suppress(AssertionError):  # what a killed upload left takes its time to go
        eventually(lambda: not leftovers(service.redis()), 200)
    waits, keys = sorted(seconds for _, seconds in results), leftovers(service.redis())
    retried = sum(each["message"] == "Requeued a job." for each in service.entries())
    stored = service.redis().info("memory")["used_memory"]
    print(f"{fits} fits by {clients} clients in {elapsed:.0f} s; {wrong} answered otherwise than undisturbed")
    print(f"kills: {dict(kills)}; jobs requeued: {retried}")
    print(f"from acceptance to end: median {waits[len(waits) // 2]:.1f} s, longest {waits[-1]:.1f} s")
    print(f"keys left: {len(keys)} {keys[:5]}; Redis memory {stored_before / MIB:.1f} MiB, then {stored / MIB:.1f} MiB")
    for kind, size in warm.items():
        print(f"{kind}: {size / MIB:.0f} MiB, and {later[kind] / MIB:.0f} MiB after {fits // 2} more fits")
    return not wrong and not keys and waits[-1] < 180 and all(later[kind] - warm[kind] < MOST_GROWTH for kind in warm)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--clients", type=int, default=32)
    parser.add_argument("--fits", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0, help="of the kills")
    parser.add_argument("--blobs", action="store_true", help="keep tables in a directory")
    arguments = parser.parse_args()
    with TemporaryDirectory() as directory:
        blobs = {"blob_url": Path(directory, "blobs").as_uri()} if arguments.blobs else {}
        with Service(Path(directory), workers=2, spread_seconds=SPREAD_SECONDS, **blobs) as service:
            held = soak(service, arguments.clients, arguments.fits, arguments.seed)
        print(f"objects left: {len(objects := list(Path(directory).glob('blobs/*')))}")
        held &= not objects
    print("Nothing was lost or leaked." if held else "FAILED")
    sys.exit(not held)


if __name__ == "__main__":
    main()
