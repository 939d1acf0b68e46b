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
from gmdi.answers.description import ModelDescription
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
_REFERENCE = "$array"


class Estimate(NamedTuple):
    """What a fit will cost, roughly."""

    method: Method
    seconds: float  # on one core
    memory: int  # bytes
    sweeps: int  # of a chain, at most


class Stage(BaseModel):
    """A subclass has fields for what its subtasks need: anything that pydantic writes as JSON, and arrays."""

    model_config = ConfigDict(frozen=True, arbitrary_types_allowed=True, ser_json_inf_nan="strings")

    design: Design
    span: tuple[float, float] = (0.0, 1.0)  # its part of the fit's progress

    @property
    @abstractmethod
    def subtasks(self) -> int: ...

    @abstractmethod
    def run(self, subtask: int, progress: Progress) -> Bundle: ...

    @abstractmethod
    def join(self, results: Sequence[Bundle]) -> "Stage | Model": ...

    def pack(self) -> Bundle:
        """Its fields as JSON, in which a reference stands for each array."""
        arrays: dict[str, NDArray[Any]] = {}

        def reference(array: NDArray[Any]) -> dict[str, str]:
            arrays[name := str(len(arrays))] = array
            return {_REFERENCE: name}

        fields = json.loads(self.model_dump_json(fallback=reference))
        return Bundle({"stage": type(self).__name__, "fields": fields}, arrays)

    @classmethod
    def unpack(cls, bundle: Bundle) -> Self:
        def resolved(value: Any) -> Any:
            if isinstance(value, list):
                return [resolved(item) for item in value]
            if not isinstance(value, dict):
                return value
            if isinstance(name := value.get(_REFERENCE), str):
                return bundle.arrays[name]
            return {key: resolved(item) for key, item in value.items()}

        return cls.model_validate(resolved(bundle.meta["fields"]))

    def rng(self, purpose: Purpose, *keys: int) -> Generator:
        return stream(self.design.options.seed or 0, purpose, *keys)

    def model(
        self, mixture: Mixture, description: ModelDescription, monitor: Monitor, knots: int | None = None
    ) -> Model:
        """The finished fit, with a warning if its chains disagree."""
        doubts = _convergence_warnings(monitor)
        design = self.design.warning(doubts)
        report = Report(
            method=design.options.chosen_method,
            seed=design.options.seed or 0,
            warnings=design.warnings,
            rows_fitted=description.rows.fitted,
            chains=len(monitor.traces),
            draws=len(mixture.starts) - 1,
            knots=knots,
            converged=not doubts,
            version=VERSION,
        )
        return Model(design.columns, design.declared, mixture, description, monitor, report, design.findings)


def _convergence_warnings(monitor: Monitor) -> list[Notice]:
    rhats = convergence.rhat(monitor.traces)
    if monitor.traces.shape[1] < convergence.FEWEST_SWEEPS:
        fault = "are too short to judge"
    elif (rhats > GREATEST_RHAT).any():
        worst = int(np.nanargmax(rhats))
        fault = f"disagree on {monitor.names[worst]} (R-hat {rhats[worst]:.2f}, above {GREATEST_RHAT})"
    else:
        return []
    message = f"The chains {fault}. The answers average over them; more `burn_in` and `sweeps` may settle it."
    return [Notice(code="not_converged", message=message)]
