"""What the user is shown along the way: progress, and warnings."""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from typing import Any

from rich.console import Console
from rich.progress import Progress


class Bar:
    """A progress bar on standard error. It is shown only in a terminal or a notebook, and leaves nothing behind."""

    def __init__(self, is_wanted: bool) -> None:
        self.console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
        self.console.quiet = not is_wanted
        self.is_shown = is_wanted and (self.console.is_terminal or self.console.is_jupyter)

    @contextmanager
    def showing(self, activity: str) -> Iterator[Callable[..., None]]:
        """Gives a function that takes the share that is done, and perhaps other words for the activity."""
        progress = Progress(console=self.console, transient=True, redirect_stdout=False)
        task = progress.add_task(activity, total=None)

        def update(done: float, description: str = activity) -> None:
            progress.update(task, total=1, completed=done, description=description)

        with progress if self.is_shown else nullcontext():
            yield update


def warn(notices: Iterable[Mapping[str, Any]]) -> None:
    """Python warnings, shown against the line that called gmdi."""
    frame = sys._getframe()
    depth = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("gmdi."):
        frame = frame.f_back
        depth += 1
    for notice in notices:
        warnings.warn(notice["message"], stacklevel=depth)
