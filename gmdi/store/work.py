"""The life of a fit or a validation: accepted with its first job, ended once, deleted with all that it has."""

from contextlib import suppress
from datetime import datetime
from typing import Any

from gmdi.errors import NotFound
from gmdi.store import catalog, format_1, keys, queues
from gmdi.store.blobs import Blobs
from gmdi.store.catalog import Fields, IdempotencyKey
from gmdi.store.connection import Batch, Connection
from gmdi.store.errors import TooMany
from gmdi.store.formats import encode_fields
from gmdi.store.metrics import count_ending
from gmdi.store.queues import Task
from gmdi.store.records import UNFINISHED, Status, W, now


def key_of(fields: Fields) -> str:
    return keys.record(fields["kind"], fields["id"])


def blobs_of(redis: Connection, fields: Fields) -> Blobs:
    return Blobs(redis, fields["kind"], fields["id"])


def tasks_of(fields: Fields) -> list[Task]:
    return [Task.model_validate(format_1.task(task)) for name, task in fields.items() if name.startswith("task:")]


def change(redis: Connection, fields: Fields) -> Batch:
    """A batch that fails if the record's status or tasks have changed since these fields were read."""
    batch = Batch(redis)
    batch.expect(fields["revision"], "HGET", key_of(fields), "revision")
    batch.write.hincrby(key_of(fields), "revision")
    return batch


def submit(
    redis: Connection, owner: str, work: W, first: Task, request_key: IdempotencyKey | None, most: int | None
) -> W:
    """Write the record and its first job together, unless the owner has `most` unfinished already."""
    key = keys.record(work.kind, work.id)
    parent = _parent({"kind": work.kind} | dict(work))
    while True:
        if earlier := request_key and request_key.first_result(redis, type(work)):
            return earlier
        batch = Batch(redis)
        batch.expect(1, "EXISTS", keys.record(*parent))
        if most is not None:
            batch.expect("", "ZRANGE", keys.unfinished(owner), most - 1, most - 1)
        catalog.enter(batch, owner, work, request_key, revision=0, seconds=0)
        batch.write.sadd(keys.dependents(keys.record(*parent)), work.id)
        batch.write.sadd(keys.UNFINISHED, key)
        batch.write.zadd(keys.unfinished(owner), {key: 0})
        queues.enqueue(batch, key, first)
        if batch.commit():
            return work
        if earlier := request_key and request_key.first_result(redis, type(work)):
            return earlier
        if not redis.exists(keys.record(*parent)):
            raise catalog.not_found(*parent)
        if most is not None and redis.zcard(keys.unfinished(owner)) >= most:
            raise TooMany(
                f"You have {most} fits and validations queued or running, which is the limit (GMDI_MAX_QUEUED_FITS). "
                "Wait for one to end, or cancel one.",
                retry_after=5,
            )


def set_progress(batch: Batch, fields: Fields, progress: float) -> None:
    """Replace the shares that tasks have reported by one figure."""
    reported = {name for name in fields if name.startswith("progress:")}
    for name in reported | {f"progress:{task.index}" for task in tasks_of(fields)}:
        batch.write.hdel(key_of(fields), name)
    batch.write.hset(key_of(fields), mapping=encode_fields({"progress": progress}))


def end(batch: Batch, fields: Fields, status: Status, **outcome: Any) -> None:
    key, finished = key_of(fields), now()
    _stop(batch, fields)
    batch.write.hset(key, mapping=encode_fields({"status": status, "finished_at": finished, **outcome}))
    if status == "succeeded":
        set_progress(batch, fields, 1)
    else:
        blobs_of(batch.redis, fields).delete("", batch)
    if fields["kind"] == "fit":
        started = datetime.fromisoformat(fields["started_at"]) if fields["started_at"] else finished
        count_ending(batch, status, (finished - started).total_seconds())


def cancel_work(redis: Connection, owner: str, kind: keys.Noun, id: str) -> Fields:
    """Cancel it if it has not ended, and give its fields as they then are."""
    while (fields := catalog.read_owned(redis, owner, kind, id))["status"] in UNFINISHED:
        batch = change(redis, fields)
        end(batch, fields, "cancelled")
        batch.commit(even_if_full=True)
    return fields


def delete_work(redis: Connection, owner: str, kind: keys.Noun, id: str) -> None:
    while True:
        fields = catalog.read_owned(redis, owner, kind, id)
        for validation in catalog.texts(redis.smembers(keys.dependents(key_of(fields)))):
            with suppress(NotFound):
                delete_work(redis, owner, "validation", validation)
        batch = change(redis, fields)
        _stop(batch, fields)
        batch.write.srem(keys.dependents(keys.record(*_parent(fields))), id)
        catalog.remove(batch, fields)
        blobs_of(redis, fields).delete("", batch)
        if batch.commit(even_if_full=True):
            return


def _stop(batch: Batch, fields: Fields) -> None:
    key = key_of(fields)
    for task in tasks_of(fields):
        queues.withdraw(batch, key, task)
    batch.write.srem(keys.UNFINISHED, key)
    batch.write.zrem(keys.unfinished(fields["owner"]), key)
    batch.write.publish(keys.ENDED, key)


def _parent(fields: Fields) -> tuple[keys.Noun, str]:
    return ("dataset", fields["dataset_id"]) if fields["kind"] == "fit" else ("fit", fields["fit_id"])
