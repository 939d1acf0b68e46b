"""A work horse: a process that takes jobs from one queue, and keeps a lease on the one that it is running."""

import logging
import os
import resource
import signal
import sys
import time
from contextlib import suppress
from functools import partial
from threading import Thread
from typing import Any

from redis import Redis, RedisError
from rq import Queue, SimpleWorker
from rq.job import Job
from rq.serializers import JSONSerializer
from rq.utils import now
from rq.worker_registration import clean_worker_registry

from gmdi import logs
from gmdi.errors import GmdiError
from gmdi.settings import Settings
from gmdi.store import NewerFormat, Store, StoreFull, StoreUnavailable, loose
from gmdi.store.claims import Claim, Superseded
from gmdi.store.connection import client, connect, patiently
from gmdi.store.errors import LostScratch, Misconfigured
from gmdi.store.queues import Lane, queue
from gmdi.worker import tasks

WATCH_SECONDS = 0.25
SWEEP_SECONDS = 2
STUCK_LEASES = 2  # how long a job is held while the blob store is away
RETIRING_BYTES = 2**30  # a horse that has once needed this much makes way for a fresh one

log = logging.getLogger("gmdi.worker")


def run_horse(settings: Settings, lane: Lane, name: str, parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches its parent too
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    with suppress(RedisError):  # its parent reports that, and starts another
        horse = Horse(settings, lane, name)
        Thread(target=_exit_after_watch, args=[horse, parent], daemon=True).start()
        if lane == "bulk" and settings.blob_url:
            Thread(target=_sweep_objects, args=[settings], daemon=True).start()
        horse.work(logging_level="WARNING")


def _sweep_objects(settings: Settings) -> None:
    """Here, since the parent must start no thread, and the blob store's client has some."""
    redis = Store(settings).redis
    while True:
        time.sleep(SWEEP_SECONDS)
        with suppress(StoreUnavailable, StoreFull):
            loose.sweep(redis)


def _exit_after_watch(horse: "Horse", parent: int) -> None:
    """A kernel cannot be asked to stop, so the process ends."""
    try:
        horse.watch(parent)
    except Exception:
        log.exception("A horse could not keep its lease.")
        os._exit(1)
    os._exit(0)


class Horse(SimpleWorker):
    """An RQ worker that runs its jobs in its own process, so that all but its first find everything warm.

    Who runs what, and what became of it, is in the fit's record alone. RQ's registries would be a second account,
    which a kill at the wrong moment would leave at odds with the first.
    """

    max_connection_wait_time = 1.0

    def __init__(self, settings: Settings, lane: Lane, name: str) -> None:
        assert settings.redis_url
        redis = client(Redis, settings.redis_url)
        super().__init__([queue(redis, lane)], name, connection=redis, serializer=JSONSerializer, worker_ttl=30)
        self.settings = settings
        self.store = connect(settings.redis_url, settings.blob_url, patient=True)
        self.claim: Claim | None = None

    def execute_job(self, job: Job, queue: Queue) -> None:
        try:
            loose.agreed_objects(self.store)
        except Misconfigured as error:  # Redis was away at the start. Another worker will get the job anew.
            log.error(error)
            return
        with suppress(NewerFormat):  # a newer worker will find it missing from the queue
            self.claim = Claim.take(self.store, job.args[0], job.id, self.name, self.settings.lease_seconds)
        if not (claim := self.claim):
            return
        with logs.bound(**claim.ids, task=claim.task.name, index=claim.task.index), suppress(Superseded):
            log.info("Started a job.", extra={"attempt": claim.task.attempts})
            self._perform(claim)
        self.claim = None
        self._stop_requested = _peak_memory() > RETIRING_BYTES

    def _perform(self, claim: Claim) -> None:
        try:
            getattr(tasks, claim.task.name)(claim, self.settings)
        except Superseded:
            raise
        except LostScratch:
            log.warning("A fit's work in progress is missing from the blob store, so it starts again.")
            claim.start_again()
        except Exception as error:
            claim.fail(_reason(error))
            log.log(logging.INFO if isinstance(error, GmdiError) else logging.ERROR, "A job failed.", exc_info=True)
        else:
            log.info("Finished a job.", extra={"seconds": round(time.monotonic() - claim.since, 3)})

    def watch(self, parent: int) -> None:
        """Keep renewing the lease, until the parent is gone or the running task should stop."""
        assert self.settings.redis_url
        redis, lost = connect(self.settings.redis_url), None
        while os.getppid() == parent:
            began = time.monotonic()
            time.sleep(WATCH_SECONDS)
            if not (claim := self.claim):
                continue
            if claim is lost:  # not at once, since it may have been lost by being finished
                log.info("Stopped a job that is no longer wanted.", extra=claim.ids)
                break
            try:
                if not claim.renew(redis, self.settings.lease_seconds):
                    lost = claim
                elif outage := self.store.outage:
                    claim.since += time.monotonic() - began
                    self._hand_back_if_stuck(*outage)
                elif claim.seconds > self.settings.max_fit_seconds:
                    claim.fail(_out_of_time(self.settings.max_fit_seconds))
            except Superseded:
                lost = claim
            except (StoreUnavailable, StoreFull):
                claim.since += time.monotonic() - began  # an outage is not the fit's own time

    def _hand_back_if_stuck(self, since: float, cause: StoreUnavailable) -> None:
        """Another worker may reach the blob store. This ending does not count as a lost attempt."""
        if time.monotonic() - since > STUCK_LEASES * self.settings.lease_seconds:
            log.warning("Handed a job back. %s", cause)
            signal.raise_signal(signal.SIGTERM)

    # RQ would quit when the server refuses a write.

    def register_birth(self) -> None:
        patiently(super().register_birth)

    def set_state(self, *arguments: Any, **options: Any) -> None:
        patiently(partial(super().set_state, *arguments, **options))

    def heartbeat(self, *arguments: Any, **options: Any) -> None:
        patiently(partial(super().heartbeat, *arguments, **options))

    def dequeue_job_and_maintain_ttl(self, *arguments: Any, **options: Any) -> tuple[Job, Queue] | None:
        return patiently(partial(super().dequeue_job_and_maintain_ttl, *arguments, **options))

    def subscribe(self) -> None:
        """Nothing commands a horse through a channel, and its user may have none."""

    def _set_ip_address(self, connection: Redis) -> None:
        """RQ would ask with CLIENT LIST, which may be forbidden."""
        self.ip_address = "unknown"

    def run_maintenance_tasks(self) -> None:
        clean_worker_registry(self.queues[0])
        self.last_cleaned_at = now()  # type: ignore[assignment]

    def _install_signal_handlers(self) -> None:
        """None: a horse simply dies, and its parent requeues its task."""


def _reason(error: Exception) -> str:
    if isinstance(error, GmdiError):
        return str(error)
    if isinstance(error, MemoryError):
        return "The worker ran out of memory. Give it more, or fit with a smaller `subsample`."
    return f"An error in gmdi itself: {type(error).__name__}: {str(error)[:300]}. The worker's log has the place."


def _out_of_time(seconds: float) -> str:
    return (
        f"Workers spent {seconds:g} s on it, which is the limit (GMDI_MAX_FIT_SECONDS). "
        "Ask for fewer `sweeps` or a smaller `subsample`, or raise the limit."
    )


def _peak_memory() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
