"""What the user is shown along the way: progress, and warnings."""

import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import lru_cache
from typing import Any, Protocol

from rich.console import Console
from rich.progress import Progress


class Update(Protocol):
    def __call__(self, done: float, description: str = ..., /) -> None:
        """Takes the share that is done, and perhaps other words for the activity."""


class Bar:
    """A progress bar. It is shown only on a terminal's standard error or in a notebook, and leaves nothing behind."""

    def __init__(self, is_wanted: bool) -> None:
        self.console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
        self.console.quiet = not is_wanted
        self.is_shown = is_wanted and (self.console.is_terminal or self.console.is_jupyter)

    def showing(self, activity: str) -> AbstractContextManager[Update]:
        if not self.is_shown:
            return nullcontext(lambda *_: None)
        return _in_notebook(activity) if self.console.is_jupyter else _in_terminal(self.console, activity)


@contextmanager
def _in_terminal(console: Console, activity: str) -> Iterator[Update]:
    progress = Progress(console=console, transient=True, redirect_stdout=False)
    task = progress.add_task(activity, total=None)

    def update(done: float, description: str = activity) -> None:
        progress.update(task, total=1, completed=done, description=description)

    with progress:
        yield update


@contextmanager
def _in_notebook(activity: str) -> Iterator[Update]:
    """Rich's own bar needs ipywidgets there, which many notebooks lack."""
    from IPython.display import HTML, display

    shown = display(HTML(f"{activity} <progress></progress>"), display_id=True)

    @lru_cache(maxsize=1)  # only a change is sent to the browser
    def draw(percent: int, description: str) -> None:
        shown.update(HTML(f'{description} <progress value="{percent}" max="100"></progress> {percent}%'))

    def update(done: float, description: str = activity) -> None:
        draw(round(100 * done), description)

    try:
        yield update
    finally:
        shown.update(HTML(""))


def warn(notices: Iterable[Mapping[str, Any]]) -> None:
    """Python warnings, shown against the line that called gmdi."""
    frame = sys._getframe()
    depth = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("gmdi."):
        frame = frame.f_back
        depth += 1
    for notice in notices:
        warnings.warn(notice["message"], stacklevel=depth)
