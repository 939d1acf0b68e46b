"""What workers do besides their tasks: show that they live, requeue what was lost, and delete what is old."""

import json
import logging
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import datetime

from gmdi.errors import Conflict, NewerFormat, NotFound
from gmdi.store import catalog, keys, queues, work
from gmdi.store.catalog import Fields
from gmdi.store.connection import Batch, Connection
from gmdi.store.datasets import Datasets
from gmdi.store.metrics import count_retry
from gmdi.store.queues import LANES, Task
from gmdi.store.records import UNFINISHED

MOST_ATTEMPTS = 5
MOST_DELETIONS = 200  # in one turn, so that a worker is soon back with its horses

log = logging.getLogger("gmdi.store")


def announce(redis: Connection, worker: str, workers: int, seconds: float) -> None:
    """Count a process as this many workers, for this long."""
    whole, micro = redis.time()
    batch = Batch(redis)
    batch.write.zremrangebyscore(keys.WORKERS, "-inf", whole - 1)
    for index in range(workers):
        batch.write.zadd(keys.WORKERS, {f"{worker}-{index}": whole + micro / 1e6 + seconds})
    batch.commit(even_if_full=True)


def take_turn(redis: Connection, seconds: float) -> bool:
    """True for one worker in each such stretch of time."""
    batch = Batch(redis)
    batch.expect(0, "EXISTS", keys.HOUSEKEEPING)
    batch.write.set(keys.HOUSEKEEPING, "", px=round(seconds * 1000))
    return batch.commit(even_if_full=True)


def forget_workers(redis: Connection) -> None:
    """For a server that no worker can have reached yet: spare the wait for the leases of an earlier run."""
    redis.delete(keys.WORKERS, keys.HOUSEKEEPING, *redis.scan_iter(keys.lease("*"), count=1000))
    if not redis.exists(keys.by_age("dataset"), keys.LOOSE):  # an empty store may take another blob URL
        redis.delete(keys.BLOB_URL)


def requeue_lost(redis: Connection, fates: Mapping[str, str | None]) -> None:
    """Give a new job to each task that is neither in its queue nor under a lease.

    `fates` says how horses that are known to be gone ended: None for one that was stopped on purpose. Requeueing is
    always safe, since only a task's latest job can claim it.
    """
    unfinished = list(_unfinished(redis))  # before the queues, or a task that came in between would seem lost
    queued = {job for lane in LANES for job in queues.queue(redis, lane).get_job_ids()}
    for fields in unfinished:
        for task in work.tasks_of(fields):
            if task.horse is None:
                if task.job not in queued:
                    _requeue(redis, work.key_of(fields), task, None)
            elif task.horse in fates:
                _requeue(redis, work.key_of(fields), task, fates[task.horse])
            elif not redis.exists(keys.lease(task.job)):
                _requeue(redis, work.key_of(fields), task, "fell silent")


def delete_older_than(redis: Connection, hours: float) -> None:
    """Delete fits that ended this long ago, then datasets of this age that no fit uses."""
    cutoff, deleted = time.time() - 3600 * hours, 0
    for kind in ("fit", "dataset"):
        for id in catalog.texts(redis.zrangebyscore(keys.by_age(kind), "-inf", cutoff)):
            with suppress(NotFound, Conflict):
                deleted += _delete_fit(redis, id, cutoff) if kind == "fit" else _delete_dataset(redis, id)
            if deleted == MOST_DELETIONS:
                return


def _delete_fit(redis: Connection, id: str, cutoff: float) -> bool:
    fields = catalog.read(redis, keys.record("fit", id))
    if (
        not fields
        or fields["status"] in UNFINISHED
        or datetime.fromisoformat(fields["finished_at"]).timestamp() > cutoff
    ):
        return False
    work.delete_work(redis, fields["owner"], "fit", id)
    log.info("Deleted a fit that is past its retention.", extra={"fit_id": id})
    return True


def _delete_dataset(redis: Connection, id: str) -> bool:
    key = keys.record("dataset", id)
    if redis.exists(keys.dependents(key)) or not (owner := redis.hget(key, "owner")):
        return False
    Datasets(redis).delete(json.loads(owner), id)
    log.info("Deleted a dataset that is past its retention.", extra={"dataset_id": id})
    return True


def _unfinished(redis: Connection) -> Iterator[Fields]:
    for key in catalog.texts(redis.smembers(keys.UNFINISHED)):
        with suppress(NewerFormat):  # a newer worker's business
            yield catalog.read(redis, key)


def _requeue(redis: Connection, key: str, task: Task, fate: str | None) -> None:
    while task in work.tasks_of(fields := catalog.read(redis, key)):
        batch = work.change(redis, fields)
        if fate and task.attempts >= MOST_ATTEMPTS:
            message = "Gave up a job that keeps losing its worker."
            reason = (
                f"Its worker was lost {task.attempts} times; the last one {fate}. The usual cause is too little "
                "memory: give the workers more, or fit with a smaller `subsample` or fewer `components` or `knots`."
            )
            work.end(batch, fields, "failed", error=reason)
        else:
            message = "Requeued a job."
            attempts = task.attempts - 1 if task.horse and not fate else task.attempts
            queues.withdraw(batch, key, task)
            again = task.model_copy(update={"job": keys.new_id(), "horse": None, "attempts": attempts})
            queues.enqueue(batch, key, again, at_front=True)
            if fate:
                count_retry(batch)
        if batch.commit(even_if_full=True):
            details = {f"{fields['kind']}_id": fields["id"], "task": task.name, "horse": fate}
            log.log(logging.WARNING if fate else logging.INFO, message, extra=details)
            return
