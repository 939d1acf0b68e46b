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
GREATEST_RHAT = 1.2  # above it, the chains are said to disagree
_REFERENCE = "$array"  # in packed fields, {"$array": name} stands for the bundle's array of that name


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
    span: tuple[float, float] = (0.0, 1.0)  # the share of the whole fit that is done when it starts, and when it ends

    @property
    @abstractmethod
    def subtasks(self) -> int:
        """How many there are."""

    @abstractmethod
    def run(self, subtask: int, progress: Progress) -> Bundle:
        """Do one subtask, counting from zero. `progress` is told the share of that subtask alone."""

    @abstractmethod
    def join(self, results: Sequence[Bundle]) -> "Stage | Model":
        """The next stage, or the finished fit, from what `run` gave for each subtask in order."""

    def pack(self) -> Bundle:
        """Its fields as JSON, in which a reference stands for each array."""
        arrays: dict[str, NDArray[Any]] = {}

        def reference(array: NDArray[Any]) -> dict[str, str]:
            name = str(len(arrays))
            arrays[name] = array
            return {_REFERENCE: name}

        fields = json.loads(self.model_dump_json(fallback=reference))
        return Bundle({"stage": type(self).__name__, "fields": fields}, arrays)

    @classmethod
    def unpack(cls, bundle: Bundle) -> Self:
        """The stage that `pack` wrote, with its arrays back in place of their references."""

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
        """Random numbers that depend only on the seed, the purpose and the keys, wherever a subtask runs."""
        return stream(self.design.options.seed or 0, purpose, *keys)

    def model(
        self, mixture: Mixture, description: ModelDescription, monitor: Monitor, knots: int | None = None
    ) -> Model:
        """The finished fit, with a warning if its chains disagree. Only `gmdi` and `tbmde` have `knots`."""
        warnings = convergence_warnings(monitor)
        design = self.design.warning(warnings)  # a copy that has these too
        report = Report(
            method=design.options.chosen_method,
            seed=design.options.seed or 0,
            warnings=design.warnings,
            rows_fitted=description.rows.fitted,
            chains=len(monitor.traces),
            draws=len(mixture.starts) - 1,  # where each draw's components start, and where the last one's end
            knots=knots,
            converged=not warnings,
            version=VERSION,
        )
        return Model(design.columns, design.declared, mixture, description, monitor, report, design.findings)


def convergence_warnings(monitor: Monitor) -> list[Notice]:
    rhats = convergence.rhat(monitor.traces)
    sweeps = monitor.traces.shape[1]
    if sweeps < convergence.FEWEST_SWEEPS:
        fault = "are too short to judge"
    elif (rhats > GREATEST_RHAT).any():
        worst = int(np.nanargmax(rhats))
        fault = f"disagree on {monitor.names[worst]} (R-hat {rhats[worst]:.2f}, above {GREATEST_RHAT})"
    else:
        return []
    message = f"The chains {fault}. The answers average over them; more `burn_in` and `sweeps` may settle it."
    return [Notice(code="not_converged", message=message)]
