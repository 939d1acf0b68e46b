"""A work horse's hold on a task: what the task reads, and the ways in which it ends.

Every write depends on the claim still standing. So a horse whose fit was cancelled or deleted, or whose task has gone
to another horse, changes nothing.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import polars as pl

from gmdi.analysis import ValidationReport
from gmdi.answers import Model
from gmdi.bundle import Bundle
from gmdi.fitting import Stage, unpack_stage
from gmdi.store import blobs, catalog, keys, queues, work
from gmdi.store.catalog import Fields
from gmdi.store.connection import Batch, Connection
from gmdi.store.datasets import Datasets
from gmdi.store.formats import decode_bundle, encode_bundle, encode_chunk, encode_fields
from gmdi.store.queues import Task
from gmdi.store.records import Dataset, Fit, Validation, now
from gmdi.tables import Chunked

FILLING_SHARE = 0.3  # of the progress of a fit whose table is filled in chunks


class Superseded(Exception):
    """The claim no longer stands."""


@dataclass
class Claim:
    redis: Connection
    fields: Fields  # of its fit or validation, as they were when the claim was made
    task: Task
    done: float = 0  # the share of the task, for the next renewal to report
    since: float = field(default_factory=time.monotonic)

    @classmethod
    def take(cls, redis: Connection, key: str, job: str, horse: str, lease_seconds: float) -> "Claim | None":
        """Claim the task that this job carries, unless it no longer does."""
        while True:
            fields = catalog.read(redis, key)
            waiting = [task for task in work.tasks_of(fields) if task.job == job and not task.horse]
            if not waiting:
                return None
            task = waiting[0].model_copy(update={"horse": horse, "attempts": waiting[0].attempts + 1})
            running = {"status": "running", "started_at": fields["started_at"] or now()}
            batch = work.change(redis, fields)
            batch.write.hset(key, mapping=encode_fields(running) | {task.field: task.stored})
            batch.write.set(keys.lease(job), horse, px=round(lease_seconds * 1000))
            queues.discard_job(batch, task)
            if batch.commit(even_if_full=True):
                return cls(redis, fields, task)

    def renew(self, redis: Connection, lease_seconds: float) -> bool:
        """Extend the lease and report the progress. Says whether the claim still stands."""
        batch, name = self._fenced(redis), f"progress:{self.task.piece}"
        progress = max(self.done * self.task.share, self.fields.get(name, 0))  # an earlier attempt may have got further
        batch.write.set(keys.lease(self.task.job), self.task.horse or "", px=round(lease_seconds * 1000))
        batch.write.hset(self._key, mapping=encode_fields({name: progress}))
        return batch.commit(even_if_full=True)

    def report(self, done: float) -> None:
        self.done = done

    @property
    def seconds(self) -> float:
        """The time that workers have spent on its fit or validation."""
        return float(self.fields["seconds"]) + time.monotonic() - self.since

    @property
    def ids(self) -> dict[str, str]:
        return {"fit_id": self._fit_id, f"{self.fields['kind']}_id": self.fields["id"]}

    @cached_property
    def dataset(self) -> Dataset:
        return Datasets(self.redis).get(self.fields["owner"], self.fields["dataset_id"])

    def fit(self) -> Fit:
        return catalog.record_of(Fit, catalog.read_owned(self.redis, self.fields["owner"], "fit", self._fit_id))

    def validation(self) -> Validation:
        return catalog.record_of(Validation, self.fields)

    def table(self) -> Chunked:
        return Datasets(self.redis).table(self.dataset)

    def chunk(self) -> pl.DataFrame:
        return Datasets(self.redis).chunk(self.dataset, self.task.piece)

    def stage(self) -> Stage:
        return unpack_stage(self._read(blobs.stage_name(self.task.stage)))

    def results(self, stage: Stage) -> list[Bundle]:
        return [self._read(blobs.piece_name(self.task.stage, piece)) for piece in range(stage.pieces)]

    def model(self) -> Model:
        return Model.unpack(self._read(blobs.MODEL))

    def spread(self, stage: Stage) -> None:
        """End by queueing a task for each piece of the next stage."""
        scale = 1 - FILLING_SHARE if self.dataset.chunks > 1 else 0.99
        number, start, end = self.task.stage + 1, scale * stage.span[0], scale * stage.span[1]
        share = (end - start) / stage.pieces
        tasks = [Task(name="run_piece", stage=number, piece=piece, share=share) for piece in range(stage.pieces)]
        blob = blobs.stage_name(number), encode_bundle(stage.pack())
        self._settle(lambda batch, fields: self._begin_stage(batch, fields, start, tasks), blob)

    def finish_piece(self, result: Bundle) -> None:
        """End with a piece's result. The last piece to end queues the join."""

        def join_if_last(batch: Batch, fields: Fields) -> None:
            if len(work.tasks_of(fields)) == 1:
                queues.enqueue(batch, self._key, Task(name="join_pieces", stage=self.task.stage), at_front=True)

        self._settle(join_if_last, (blobs.piece_name(self.task.stage, self.task.piece), encode_bundle(result)))

    def finish_model(self, model: Model) -> None:
        """End with the posterior. The fit succeeds now, or once its table is filled if that has several chunks."""
        outcome, chunks = {"report": model.report, "warnings": model.report.warnings}, self.dataset.chunks

        def conclude(batch: Batch, fields: Fields) -> None:
            if chunks == 1:
                self._drop_scratch(batch)
                work.end(batch, fields, "succeeded", **outcome)
            else:
                share, number = FILLING_SHARE / chunks, self.task.stage + 1
                tasks = [Task(name="fill_chunk", stage=number, piece=chunk, share=share) for chunk in range(chunks)]
                batch.write.hset(self._key, mapping=encode_fields({"outcome": outcome}))
                self._begin_stage(batch, fields, 1 - FILLING_SHARE, tasks)

        self._settle(conclude, (blobs.MODEL, encode_bundle(model.pack())))

    def finish_chunk(self, filled: pl.DataFrame) -> None:
        def succeed_if_last(batch: Batch, fields: Fields) -> None:
            if len(work.tasks_of(fields)) == 1:
                batch.write.hdel(self._key, "outcome")
                work.end(batch, fields, "succeeded", **fields["outcome"])

        self._settle(succeed_if_last, (blobs.filled_name(self.task.piece), encode_chunk(filled)))

    def finish_validation(self, report: ValidationReport) -> None:
        self._settle(lambda batch, fields: work.end(batch, fields, "succeeded", report=report))

    def fail(self, reason: str) -> None:
        self._settle(lambda batch, fields: work.end(batch, fields, "failed", error=reason))

    @property
    def _key(self) -> str:
        return work.key_of(self.fields)

    @property
    def _fit_id(self) -> str:
        return str(self.fields.get("fit_id", self.fields["id"]))

    def _read(self, name: str) -> Bundle:
        return decode_bundle(blobs.read(self.redis, self._fit_id, name))

    def _fenced(self, redis: Connection) -> Batch:
        batch = Batch(redis)
        batch.expect(self.task.stored, "HGET", self._key, self.task.field)
        return batch

    def _settle(self, conclude: Callable[[Batch, Fields], Any], blob: tuple[str, bytes] | None = None) -> None:
        """End the task, in one batch with the last part of its result and whatever follows from it."""
        last = self._write_leading_parts(*blob) if blob else None
        while True:
            fields = catalog.read(self.redis, self._key)
            if self.task not in work.tasks_of(fields):
                raise Superseded
            batch = work.change(self.redis, fields)
            queues.withdraw(batch, self._key, self.task)
            batch.write.hincrbyfloat(self._key, "seconds", time.monotonic() - self.since)
            if last:
                batch.write.hset(keys.data(self._key), *last)
                batch.write.hset(self._key, mapping=encode_fields({f"progress:{self.task.piece}": self.task.share}))
            conclude(batch, fields)
            if batch.commit(even_if_full=blob is None):
                return

    def _write_leading_parts(self, name: str, stored: bytes) -> tuple[str, bytes]:
        """Write all but the last part of a blob, and give that one back."""
        parts = blobs.parts(name, stored)
        last = next(parts)
        for part in parts:
            batch = self._fenced(self.redis)
            batch.write.hset(keys.data(self._key), *last)
            if not batch.commit():
                raise Superseded
            last = part
        return last

    def _begin_stage(self, batch: Batch, fields: Fields, progress: float, tasks: Sequence[Task]) -> None:
        self._drop_scratch(batch)
        work.set_progress(batch, fields, progress)
        for task in tasks:
            queues.enqueue(batch, self._key, task)

    def _drop_scratch(self, batch: Batch) -> None:
        """Remove the input and the results of the stage that this task has joined."""
        if self.task.name == "join_pieces":
            for name in catalog.texts(self.redis.hkeys(keys.data(self._key))):
                if name.startswith(blobs.scratch(self.task.stage)):
                    batch.write.hdel(keys.data(self._key), name)
