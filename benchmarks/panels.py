"""What groups and time cost: beside the same table without them, as the rows grow, and at a million rows."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from scipy import signal

from benchmarks.measurement import Measurement
from benchmarks.speed import GIB, serving, timed, watched
from tests.harness import Service


def simulate(groups: int, each: int, columns: int = 8) -> bytes:
    """Related columns, each a group's level, an autoregression and noise, with a tenth of their cells missing."""
    rng = np.random.default_rng(0)
    level, moving, noise = (
        rng.normal(size=(groups, rows, columns)) @ rng.normal(size=(columns, columns)) for rows in (1, each, each)
    )
    values = (level + 0.4 * signal.lfilter([1], [1, -0.9], moving, axis=1) + 0.3 * noise).reshape(-1, columns).round(3)
    values[rng.random(values.shape) < 0.1] = np.nan
    keys = {"subject": np.repeat(rng.permutation(groups) + 1000, each), "day": np.tile(np.arange(each), groups)}
    return pl.DataFrame(keys | {f"x{j}": x for j, x in enumerate(values.T)}, nan_to_null=True).write_csv().encode()


def completed(service: Service, table: bytes, **options: object) -> None:
    fit = service.submit(service.upload(table), **options)
    while not fit["finished_at"]:
        fit = service.record(fit, wait=60)
    if options.get("discover", True) and fit["structure"]["time"] != "day":
        raise RuntimeError(f"The time was not found: {fit['structure']} {fit['error']}")
    service.http.get(f"/v1/fits/{fit['id']}/imputed").raise_for_status()


def cost() -> Iterator[Measurement]:
    with serving() as service:
        for name, small, large in [("short groups", (200, 10), (2000, 10)), ("one series", (1, 2000), (1, 20_000))]:
            plain = timed(completed, service, simulate(*small), discover=False)[0]
            first, second = (timed(completed, service, simulate(*shape))[0] for shape in (small, large))
            print(f"  {name}: {first:.1f} s, or {plain:.1f} s as independent rows; ten times the rows {second:.1f} s")
            yield Measurement(f"{name}, over the same table with discover false", first / plain, at_most=3)
            yield Measurement(f"{name}, ten times the rows over one", second / first, at_most=12)


def million_rows() -> Iterator[Measurement]:
    table = simulate(50_000, 20)
    with serving() as service, watched(service) as worst:
        print(f"  {timed(completed, service, table)[0]:.0f} s")
    yield Measurement("1,000,000 rows in 50,000 groups, GiB in the largest process", worst["memory"] / GIB, at_most=2)
