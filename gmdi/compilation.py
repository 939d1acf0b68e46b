"""Kernels compile on first use. That takes long enough for the user to be told, and for every core to help.

Numba compiles in one thread, so other processes compile some of the kernels meanwhile, and leave them in its cache.
`python -m gmdi.compilation PART...` is such a helper.
"""

import gc
import logging
import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import event

from gmdi.fitting.warm_up import PARTS, warm_up
from gmdi.models.kernels.sweeps import run_sweeps

MESSAGE = "Compiling the numerical kernels. This takes up to a minute, and happens only once."

# The sweeps take longest. While one process compiles them, a helper has time for these.
BESIDE_A_FIT = ["answers"]
BESIDE_A_SERVICE = ["answers", "paper", "queries"]


class _Watcher(event.Listener):  # type: ignore[misc]
    """Numba tells it of each function that has to be compiled, the inner ones too."""

    def __init__(self, say: Callable[[str], object], beside: Sequence[str], helpers: ExitStack) -> None:
        self._say = say
        self._beside = beside
        self._helpers = helpers
        self._has_spoken = False
        self._depth = 0
        self._was_collecting = False

    def on_start(self, started: Any) -> None:
        if not self._has_spoken:
            self._has_spoken = True
            self._say(MESSAGE)
        if started.data["dispatcher"] is run_sweeps and (os.cpu_count() or 1) > 1:
            with suppress(OSError):  # without a helper, this process compiles what it comes to need
                self._helpers.enter_context(_helper(self._beside))
        if not self._depth:  # the collector would spend a tenth of the time on the compiler's objects
            self._was_collecting = gc.isenabled()
            gc.disable()
        self._depth += 1

    def on_end(self, _: object) -> None:
        self._depth -= 1
        if not self._depth and self._was_collecting:
            gc.enable()


@contextmanager
def announced(say: Callable[[str], object], beside: Sequence[str] = BESIDE_A_FIT) -> Iterator[None]:
    """Say so, once, if anything inside has to be compiled. If the sweeps do, a helper compiles the parts `beside`."""
    with ExitStack() as helpers, event.install_listener("numba:compile", _Watcher(say, beside, helpers)):
        yield


def load_kernels() -> None:
    """Have every kernel ready. Of the processes that start together one compiles, and the rest read its cache."""
    import fcntl  # Windows has none, and runs no service

    package = os.open(Path(__file__).parent, os.O_RDONLY)
    try:
        with suppress(OSError):  # some network file systems have no such lock
            fcntl.flock(package, fcntl.LOCK_EX)
        say = cache(logging.getLogger("gmdi").warning)
        with announced(say, BESIDE_A_SERVICE):
            warm_up([part for part in PARTS if part not in BESIDE_A_SERVICE])
        with announced(say):  # any helper has ended
            warm_up(BESIDE_A_SERVICE)
    finally:
        os.close(package)


@contextmanager
def _helper(parts: Sequence[str]) -> Iterator[None]:
    """Waits for it at the end, unless something went wrong. Whatever it fails to compile is compiled when needed."""
    quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    with subprocess.Popen([sys.executable, "-P", "-m", __name__, *parts], **quiet) as process:
        try:
            yield
        except BaseException:
            process.kill()
            raise


if __name__ == "__main__":
    gc.disable()
    warm_up(sys.argv[1:])
    os._exit(0)  # its work is on disk, and someone is waiting
