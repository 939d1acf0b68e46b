"""A fit is a run of stages. A stage's subtasks are pure and independent, so they can run anywhere, in any order."""

import json
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, SkipValidation

from gmdi.answers import Method, Model, Monitor, Report
from gmdi.bundle import Bundle
from gmdi.errors import Notice
from gmdi.models import convergence
from gmdi.models.mixture import Mixture
from gmdi.models.randomness import Purpose, stream
from gmdi.release import VERSION
from gmdi.selection.design import Design

Progress = Callable[[float], None]  # is told the share that is done, and may raise to stop the work
Array = SkipValidation[NDArray[Any]]
GREATEST_RHAT = 1.2


class Estimate(NamedTuple):
    """What a fit will cost, roughly."""

    method: Method
    seconds: float  # on one core
    memory: int  # bytes
    sweeps: int  # of a chain, at most


class Stage(BaseModel):
    """A subclass adds fields for what its subtasks need: arrays, or whatever pydantic writes as JSON."""

    model_config = ConfigDict(frozen=True, arbitrary_types_allowed=True, ser_json_inf_nan="strings")

    design: Design
    values: Array  # (rows fitted, modelled columns), with NaN in the gaps
    span: tuple[float, float] = (0.0, 1.0)  # its part of the fit's progress

    @property
    @abstractmethod
    def subtasks(self) -> int: ...

    @abstractmethod
    def run(self, subtask: int, progress: Progress) -> Bundle: ...

    @abstractmethod
    def join(self, results: Sequence[Bundle]) -> "Stage | Model": ...

    def pack(self) -> Bundle:
        arrays = {name: value for name, value in self if isinstance(value, np.ndarray)}
        named = {name: value for name, value in self if isinstance(value, dict)}  # of arrays
        fields = json.loads(self.model_dump_json(exclude={*arrays, *named})) | {name: {} for name in named}
        arrays |= {f"{name}/{key}": array for name, own in named.items() for key, array in own.items()}
        return Bundle({"stage": type(self).__name__, "fields": fields}, arrays)

    @classmethod
    def unpack(cls, bundle: Bundle) -> Self:
        fields = dict(bundle.meta["fields"])
        for name, _, key, array in (((*name.partition("/"), array)) for name, array in bundle.arrays.items()):
            fields[name] = fields[name] | {key: array} if key else array
        return cls.model_validate(fields)

    def rng(self, purpose: Purpose, *keys: int) -> Generator:
        return stream(self.design.options.seed or 0, purpose, *keys)

    def model(self, mixture: Mixture, monitor: Monitor, knots: int | None = None) -> Model:
        """The finished fit, with a warning if its chains disagree."""
        design, rhats = self.design, convergence.rhat(monitor.traces)
        too_short = monitor.traces.shape[1] < convergence.FEWEST_SWEEPS
        converged = not too_short and not (rhats > GREATEST_RHAT).any()
        if not converged:
            worst = 0 if too_short else int(np.nanargmax(rhats))
            sign = "are too short to judge" if too_short else f"disagree on {monitor.names[worst]}"
            sign += "" if too_short else f" (R-hat {rhats[worst]:.2f}, above {GREATEST_RHAT})"
            message = f"The chains {sign}. The answers average over them; more `burn_in` and `sweeps` may settle it."
            design = design.warning([Notice(code="not_converged", message=message)])
        report = Report(
            method=design.options.chosen_method,
            seed=design.options.seed or 0,
            warnings=design.warnings,
            rows_fitted=len(self.values),
            chains=len(monitor.traces),
            draws=len(mixture.starts) - 1,
            knots=knots,
            converged=converged,
            version=VERSION,
        )
        return Model(design.columns, design.declared, mixture, monitor, report, design.findings)
