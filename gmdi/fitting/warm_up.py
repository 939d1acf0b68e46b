"""Tiny pieces of work that between them call every kernel, in parts that can be compiled apart."""

from collections.abc import Callable, Iterable

import numpy as np

from gmdi.fitting.run import finish, method_of, thread_pools
from gmdi.models.adaptive.mixture import AdaptiveMixture
from gmdi.models.known import Known
from gmdi.models.mixture import Draw
from gmdi.models.panel import kalman
from gmdi.models.posterior import Posterior
from gmdi.models.randomness import Purpose, stream
from gmdi.models.scale import Scale
from gmdi.models.variables import Variable
from gmdi.selection.design import Design
from gmdi.selection.options import FitOptions
from gmdi.tables import Chunked, Column, ColumnOptions

_VALUES = np.r_[np.nan, np.sin(np.arange(59.0))].reshape(30, 2)


def _fitted(method: str) -> Posterior:
    options = FitOptions.model_validate({"method": method, "seed": 0, "chains": 1, "burn_in": 4, "sweeps": 4})
    columns = [Column(name=name, type="continuous") for name in "xy"]
    declared = dict.fromkeys("xy", ColumnOptions())
    design = Design(options=options, rows=len(_VALUES), columns=columns, declared=declared, warnings=[])
    unread = Chunked(columns, len(_VALUES), lambda: iter(()))
    return finish(method_of(options).first_stage(unread, design, Known(_VALUES), np.arange(len(_VALUES)))).posterior


def _standard_normal() -> Posterior:
    """A posterior that takes no sweeps to make."""
    variables = [Variable(name, "continuous", Scale()) for name in "xy"]
    precisions = np.array([[1.0, 0.0, 1.0]])
    arrays = np.zeros(1), np.zeros((1, 2)), precisions, np.zeros((1, 0)), np.zeros((1, 0, 2))
    return Posterior(AdaptiveMixture(variables, np.arange(2), *arrays))


def _complete(posterior: Posterior) -> None:
    list(posterior.summarise(Known(_VALUES), np.isnan(_VALUES), None))
    posterior.draw(Known(_VALUES), [Draw(0, stream(0, Purpose.IMPUTATION))])


def _answers() -> None:
    _complete(_standard_normal())
    kalman.times_by_label(np.ones((1, 1, 1)), np.zeros(1, np.int64), np.ones((1, 1)))  # terms use it too


def _query(posterior: Posterior) -> None:
    list(posterior.summarise(Known(_VALUES), np.isnan(_VALUES), 0.95))
    list(posterior.grid([(0, np.zeros(1))], _VALUES[0]))


PARTS: dict[str, Callable[[], object]] = {
    "sweeps": lambda: _fitted("adaptive"),
    "answers": _answers,
    "queries": lambda: _query(_standard_normal()),
    "layers": kalman.warm_up,
    "paper": lambda: _complete(_fitted("gmdi")),
}


def warm_up(parts: Iterable[str] = PARTS) -> None:
    """Compile or load the kernels. It starts no thread and leaves Polars alone, so the process may fork after it."""
    thread_pools()
    for part in parts:
        PARTS[part]()
