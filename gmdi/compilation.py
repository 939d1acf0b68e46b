"""Kernels compile on first use, which takes long enough that the user should be told."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from numba.core import event

from gmdi.fitting import warm_up

MESSAGE = "Compiling the numerical kernels. This takes about a minute, and happens only once."


class _OnStart(event.Listener):  # type: ignore[misc]
    def __init__(self, call: Callable[[], object]) -> None:
        self._call = call

    def on_start(self, _: object) -> None:
        self._call()

    def on_end(self, _: object) -> None:
        pass


@contextmanager
def announced(say: Callable[[str], object]) -> Iterator[None]:
    """Say so, once, if anything inside has to be compiled."""
    with event.install_listener("numba:compile", _OnStart(cache(lambda: say(MESSAGE)))):
        yield


def load_kernels() -> None:
    """Have every kernel ready. Of the processes that start together one compiles, and the rest read its cache."""
    import fcntl  # Windows has none, and runs no service

    package = os.open(Path(__file__).parent, os.O_RDONLY)
    try:
        with suppress(OSError):  # some network file systems have no such lock
            fcntl.flock(package, fcntl.LOCK_EX)
        with announced(logging.getLogger("gmdi").warning):
            warm_up()
    finally:
        os.close(package)
