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
from gmdi.store import catalog, keys, queues, work
from gmdi.store.blobs import Blobs
from gmdi.store.catalog import Fields
from gmdi.store.connection import Batch, Connection
from gmdi.store.datasets import Datasets
from gmdi.store.formats import FORMAT, decode_bundle, decode_model, encode_bundle, encode_chunk, encode_fields
from gmdi.store.queues import Task
from gmdi.store.records import Dataset, Fit, Validation, now
from gmdi.tables import Chunked

FILLING_SHARE = 0.3  # of the progress of a fit whose table is filled in chunks


class Superseded(Exception):
    """The claim no longer stands."""


def _start_again(batch: Batch, fields: Fields) -> None:
    """Work in progress that is lost, or an earlier release's, cannot be carried on. Its fit is prepared anew."""
    for task in work.tasks_of(fields):
        queues.withdraw(batch, work.key_of(fields), task)
    work.blobs_of(batch.redis, fields).delete("stage/", batch)
    work.set_progress(batch, fields, 0)
    queues.enqueue(batch, work.key_of(fields), Task(name="prepare_fit"), at_front=True)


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
            if fields["format"] < FORMAT and waiting[0].name in ("run_subtask", "join_subtasks"):
                _start_again(batch := work.change(redis, fields), fields)
                batch.commit(even_if_full=True)
                continue
            task = waiting[0].model_copy(update={"horse": horse, "attempts": waiting[0].attempts + 1})
            running = {"status": "running", "format": FORMAT, "started_at": fields["started_at"] or now()}
            batch = work.change(redis, fields)
            batch.write.hset(key, mapping=encode_fields(running) | {task.field: task.stored})
            batch.write.set(keys.lease(job), horse, px=round(lease_seconds * 1000))
            queues.discard_job(batch, task)
            if batch.commit(even_if_full=True):
                return cls(redis, fields, task)

    def renew(self, redis: Connection, lease_seconds: float) -> bool:
        """Extend the lease and report the progress. Says whether the claim still stands."""
        batch, name = self._fenced(Batch(redis)), f"progress:{self.task.index}"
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
        return Datasets(self.redis).chunk(self.dataset, self.task.index)

    def stage(self) -> Stage:
        return unpack_stage(decode_bundle(self._blobs.get(f"stage/{self.task.stage}/input")))

    def results(self, stage: Stage) -> list[Bundle]:
        return [decode_bundle(self._blobs.get(f"stage/{self.task.stage}/{index}")) for index in range(stage.subtasks)]

    def model(self) -> Model:
        return decode_model(self._blobs.get("model"))

    def spread(self, stage: Stage) -> None:
        """End by queueing a task for each subtask of the next stage."""
        scale = 1 - FILLING_SHARE if self.dataset.chunks > 1 else 0.99
        number, start, end = self.task.stage + 1, scale * stage.span[0], scale * stage.span[1]
        share = (end - start) / stage.subtasks
        tasks = [Task(name="run_subtask", stage=number, index=index, share=share) for index in range(stage.subtasks)]
        self._put(f"stage/{number}/input", encode_bundle(stage.pack()))
        self._settle(lambda batch, fields: self._begin_stage(batch, fields, start, tasks))

    def finish_subtask(self, result: Bundle) -> None:
        """End with a subtask's result. The last subtask to end queues the join."""

        def join_if_last(batch: Batch, fields: Fields) -> None:
            if len(work.tasks_of(fields)) == 1:
                queues.enqueue(batch, self._key, Task(name="join_subtasks", stage=self.task.stage), at_front=True)

        self._put(f"stage/{self.task.stage}/{self.task.index}", encode_bundle(result))
        self._settle(join_if_last)

    def finish_model(self, model: Model) -> None:
        """End with the posterior. The fit succeeds now, or once its table is filled if that has several chunks."""
        outcome = {
            "report": model.report,
            "warnings": model.report.warnings,
            "structure": model.structure,
            "model": model.description,
        }
        chunks = self.dataset.chunks

        def conclude(batch: Batch, fields: Fields) -> None:
            if chunks == 1:
                self._drop_scratch(batch)
                work.end(batch, fields, "succeeded", **outcome)
            else:
                share, number = FILLING_SHARE / chunks, self.task.stage + 1
                tasks = [Task(name="fill_chunk", stage=number, index=chunk, share=share) for chunk in range(chunks)]
                batch.write.hset(self._key, mapping=encode_fields({"outcome": outcome}))
                self._begin_stage(batch, fields, 1 - FILLING_SHARE, tasks)

        self._put("model", encode_bundle(model.pack()))
        self._settle(conclude)

    def finish_chunk(self, filled: pl.DataFrame) -> None:
        def succeed_if_last(batch: Batch, fields: Fields) -> None:
            if len(work.tasks_of(fields)) == 1:
                batch.write.hdel(self._key, "outcome")
                work.end(batch, fields, "succeeded", **fields["outcome"])

        self._put(f"filled/{self.task.index}", encode_chunk(filled))
        self._settle(succeed_if_last)

    def finish_validation(self, report: ValidationReport) -> None:
        self._settle(lambda batch, fields: work.end(batch, fields, "succeeded", report=report))

    def start_again(self) -> None:
        self._settle(_start_again)

    def fail(self, reason: str) -> None:
        self._settle(lambda batch, fields: work.end(batch, fields, "failed", error=reason))

    @property
    def _key(self) -> str:
        return work.key_of(self.fields)

    @property
    def _fit_id(self) -> str:
        return str(self.fields.get("fit_id", self.fields["id"]))

    @property
    def _blobs(self) -> Blobs:
        return Blobs(self.redis, "fit", self._fit_id)

    def _fenced(self, batch: Batch) -> Batch:
        batch.expect(self.task.stored, "HGET", self._key, self.task.field)
        return batch

    def _put(self, name: str, stored: bytes) -> None:
        def while_claimed(batch: Batch) -> None:
            if not self._fenced(batch).commit():
                raise Superseded

        self._blobs.put(name, stored, while_claimed)
        self.done = 1

    def _settle(self, conclude: Callable[[Batch, Fields], Any]) -> None:
        """End the task, in one batch with whatever follows from it."""
        while True:
            fields = catalog.read(self.redis, self._key)
            if self.task not in work.tasks_of(fields):
                raise Superseded
            batch = work.change(self.redis, fields)
            queues.withdraw(batch, self._key, self.task)
            batch.write.hincrbyfloat(self._key, "seconds", time.monotonic() - self.since)
            if self.done == 1:
                batch.write.hset(self._key, mapping=encode_fields({f"progress:{self.task.index}": self.task.share}))
            conclude(batch, fields)
            if batch.commit(even_if_full=True):
                return

    def _begin_stage(self, batch: Batch, fields: Fields, progress: float, tasks: Sequence[Task]) -> None:
        self._drop_scratch(batch)
        work.set_progress(batch, fields, progress)
        for task in tasks:
            queues.enqueue(batch, self._key, task)

    def _drop_scratch(self, batch: Batch) -> None:
        """Remove the input and the results of the stage that this task has joined."""
        self._blobs.delete(f"stage/{self.task.stage}/", batch)
