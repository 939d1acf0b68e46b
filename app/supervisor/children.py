"""A child process that is started again whenever it ends."""

import logging
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Event, Lock, Thread

from gmdi.settings import Settings

RESTART_SECONDS = 0.5
WORKER_COMMAND = [sys.executable, "-P", "-m", "gmdi.worker"]  # -P: a `gmdi` in the current directory is not ours

log = logging.getLogger("gmdi.supervisor")


def worker_environment(settings: Settings) -> dict[str, str]:
    """This environment, with what the command line has changed. Workers have no use for the API's keys."""
    inherited = {name: value for name, value in os.environ.items() if name.upper() != "GMDI_API_KEYS"}
    changed = {"REDIS_URL": settings.redis_url, "BLOB_URL": settings.blob_url, "WORKERS": str(settings.workers)}
    return inherited | {f"GMDI_{name}": value or "" for name, value in changed.items()}


@contextmanager
def supervised(name: str, start: Callable[[], subprocess.Popen[bytes]]) -> Iterator[subprocess.Popen[bytes]]:
    """Keep a process running until the block ends. Gives the first one that was started."""
    process, stopping, starting = start(), Event(), Lock()

    def restart() -> None:
        nonlocal process
        while True:
            status = process.wait()
            stopping.wait(RESTART_SECONDS)
            with starting:
                if stopping.is_set():
                    return
                log.warning("Restarting %s.", name, extra={"status": status})
                try:
                    process = start()
                except OSError as error:
                    log.error("Could not start %s: %s.", name, error.strerror)

    Thread(target=restart, daemon=True).start()
    try:
        yield process
    finally:
        with starting:
            stopping.set()
        process.terminate()
        try:
            process.wait(20)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
