"""Counts for monitoring. They live in the store, so every API process reports the same."""

import math
from dataclasses import dataclass

from gmdi.store import keys
from gmdi.store.connection import Batch, Connection
from gmdi.store.queues import LANES, queue
from gmdi.store.records import Status
from gmdi.store.server import server_info

FIT_SECONDS_BOUNDS = (0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000, math.inf)


@dataclass(frozen=True)
class StoreMetrics:
    queued_jobs: dict[str, int]  # by queue
    unfinished: int  # fits and validations that are queued or running
    workers: int
    datasets: int
    fits: int
    stored_bytes: int | None  # all the memory that the server uses, if it will say
    fits_ended: dict[str, int]  # by status, ever
    jobs_retried: int  # after their worker was lost, ever
    fit_seconds: list[tuple[float, int]]  # (bound, fits that succeeded within it), up to infinity
    fit_seconds_sum: float


def count_ending(batch: Batch, status: Status, seconds: float) -> None:
    batch.write.hincrby(keys.TOTALS, status)
    if status == "succeeded":
        batch.write.hincrbyfloat(keys.TOTALS, "seconds", seconds)
        batch.write.hincrby(keys.TOTALS, f"seconds:{next(bound for bound in FIT_SECONDS_BOUNDS if seconds <= bound)}")


def count_retry(batch: Batch) -> None:
    batch.write.hincrby(keys.TOTALS, "retried")


def read_metrics(redis: Connection) -> StoreMetrics:
    totals = redis.hgetall(keys.TOTALS)

    def total(name: str) -> int:
        return int(totals.get(name.encode(), 0))

    counts = [total(f"seconds:{bound}") for bound in FIT_SECONDS_BOUNDS]
    return StoreMetrics(
        queued_jobs={lane: queue(redis, lane).count for lane in LANES},
        unfinished=redis.scard(keys.UNFINISHED),
        workers=redis.zcount(keys.WORKERS, redis.time()[0], "+inf"),
        datasets=redis.zcard(keys.by_age("dataset")),
        fits=redis.zcard(keys.by_age("fit")),
        stored_bytes=server_info(redis).get("used_memory"),
        fits_ended={status: total(status) for status in ("succeeded", "failed", "cancelled")},
        jobs_retried=total("retried"),
        fit_seconds=[(bound, sum(counts[: index + 1])) for index, bound in enumerate(FIT_SECONDS_BOUNDS)],
        fit_seconds_sum=float(totals.get(b"seconds", 0)),
    )
