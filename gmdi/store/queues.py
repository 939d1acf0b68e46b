"""Tasks, and the RQ jobs that carry them to workers."""

from typing import Literal

from pydantic import BaseModel, Field
from redis import Redis
from rq import Queue
from rq.job import Job
from rq.serializers import JSONSerializer

from gmdi.store import keys
from gmdi.store.connection import Batch

Lane = Literal["quick", "bulk"]  # every worker serves both at once, so a small fit never waits behind a large one
LANES: tuple[Lane, ...] = ("quick", "bulk")

TaskName = Literal["fit_whole", "prepare_fit", "run_subtask", "join_subtasks", "fill_chunk", "validate_fit"]


class Task(BaseModel, frozen=True):
    """A step of a fit or a validation. It stays in that record until it is done, whatever becomes of its job."""

    name: TaskName
    stage: int = 0
    index: int = 0
    share: float = 0  # of the record's progress
    job: str = Field(default_factory=keys.new_id)  # only this job may run it
    horse: str | None = None  # the work horse that has claimed it
    attempts: int = 0

    @property
    def lane(self) -> Lane:
        return "quick" if self.name == "fit_whole" else "bulk"

    @property
    def field(self) -> str:
        return f"task:{self.index}"

    @property
    def stored(self) -> str:
        return self.model_dump_json()


def queue(redis: Redis, lane: Lane) -> Queue:
    return Queue(f"gmdi-{lane}", connection=redis, serializer=JSONSerializer)


def enqueue(batch: Batch, key: str, task: Task, at_front: bool = False) -> None:
    batch.write.hset(key, task.field, task.stored)
    queue(batch.redis, task.lane).enqueue_call(
        f"gmdi.worker.tasks.{task.name}", (key,), job_id=task.job, at_front=at_front, pipeline=batch.write
    )


def withdraw(batch: Batch, key: str, task: Task) -> None:
    """Forget a task. If it is running, its horse finds that out and stops."""
    batch.write.hdel(key, task.field)
    if task.horse:
        batch.write.delete(keys.lease(task.job))
    else:
        batch.write.lrem(queue(batch.redis, task.lane).key, 1, task.job)
        discard_job(batch, task)


def discard_job(batch: Batch, task: Task) -> None:
    """Remove what RQ keeps of a job that has left its queue."""
    batch.write.lrem(queue(batch.redis, task.lane).intermediate_queue_key, 1, task.job)
    batch.write.delete(Job.key_for(task.job))
