"""The parent of the work horses. It has the kernels loaded, so a horse that dies is replaced by a mere fork.

It never uses Polars and starts no thread: neither would survive the fork.
"""

import gc
import logging
import multiprocessing
import os
import signal
import time
from contextlib import suppress
from dataclasses import dataclass, field
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess

from gmdi.settings import Settings
from gmdi.store import StoreFull, StoreUnavailable, housekeeping
from gmdi.store.connection import Connection
from gmdi.store.keys import new_id
from gmdi.store.queues import LANES, Lane
from gmdi.worker.horse import run_horse

RESTART_SECONDS = 0.5  # at least, from one horse's start to its successor's

log = logging.getLogger("gmdi.worker")


@dataclass
class Stall:
    """The place of one horse."""

    lane: Lane
    horse: BaseProcess | None = None
    free_from: float = 0


@dataclass
class Pool:
    settings: Settings
    redis: Connection
    parent: int | None  # a process not to outlive
    name: str = field(default_factory=new_id)
    fates: dict[str, str | None] = field(default_factory=dict)  # of horses whose tasks are yet to be requeued
    stopping: bool = False

    def run(self) -> None:
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._stop)
        gc.freeze()  # the collector would otherwise copy every page that the horses share
        stalls = [Stall(lane) for _ in range(self.settings.workers) for lane in LANES]
        log.info("Workers are ready.", extra={"workers": self.settings.workers})
        due = 0.0
        try:
            while not self.stopping and self.parent in (None, os.getppid()):
                for stall in stalls:
                    self._tend(stall)
                if self.fates or time.monotonic() >= due:
                    due = time.monotonic() + self._keep_house()
                wait([stall.horse.sentinel for stall in stalls if stall.horse], timeout=0.1)
        finally:
            self._hand_back([stall.horse for stall in stalls if stall.horse])

    def _stop(self, *_: object) -> None:
        self.stopping = True

    def _tend(self, stall: Stall) -> None:
        if stall.horse and stall.horse.exitcode is not None:
            self.fates[stall.horse.name] = _fate(stall.horse.exitcode)
            stall.horse.close()
            stall.horse = None
        if not stall.horse and time.monotonic() >= stall.free_from:
            name = new_id()
            arguments = self.settings, stall.lane, name, os.getpid()
            stall.horse = multiprocessing.get_context("fork").Process(target=run_horse, args=arguments, name=name)
            stall.horse.start()
            stall.free_from = time.monotonic() + RESTART_SECONDS

    def _keep_house(self) -> float:
        """Gives the time until it is next due."""
        interval, fates, self.fates = self.settings.lease_seconds / 4, self.fates, {}
        try:
            housekeeping.announce(self.redis, self.name, self.settings.workers, self.settings.lease_seconds)
            turn = housekeeping.take_turn(self.redis, 0.9 * interval)
            if turn or fates:
                housekeeping.requeue_lost(self.redis, fates)
            if turn and self.settings.retention_hours:
                housekeeping.delete_older_than(self.redis, self.settings.retention_hours)
        except (StoreUnavailable, StoreFull) as error:  # the leases of any lost horses will run out
            log.warning(error)
            return min(interval, 1)
        return interval

    def _hand_back(self, horses: list[BaseProcess]) -> None:
        for horse in horses:
            horse.kill()
            horse.join()
        with suppress(StoreUnavailable, StoreFull):
            housekeeping.requeue_lost(self.redis, self.fates | {horse.name: None for horse in horses})
            housekeeping.announce(self.redis, self.name, self.settings.workers, -1)
        log.info("Workers have stopped.")


def _fate(exit_code: int) -> str | None:
    if exit_code == -signal.SIGTERM:
        return None
    return f"was killed by signal {-exit_code}" if exit_code < 0 else f"exited with status {exit_code}"
