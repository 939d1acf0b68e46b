"""The adaptive method, as a stage with a subtask for each chain. Selection has chosen all that it runs."""

from collections.abc import Mapping, Sequence

import numpy as np
from pydantic import Field

from gmdi.answers import Model, Monitor
from gmdi.answers.description import RowsModel, describe
from gmdi.bundle import Bundle
from gmdi.fitting.stage import Array, Estimate, Progress, Stage, convergence_warnings
from gmdi.models.adaptive.chain import MixtureDraws
from gmdi.models.adaptive.encoding import Encoding
from gmdi.models.arrays import Ints
from gmdi.models.chain import doubled, posterior_of, run_chain, sampler_of
from gmdi.models.known import Known
from gmdi.models.randomness import Purpose
from gmdi.models.sampler import Draws
from gmdi.models.spec import FittedRows, ModelSpec, Start
from gmdi.selection import schedule
from gmdi.selection.design import Design
from gmdi.selection.model import select_model
from gmdi.selection.rules import refuse_unmet
from gmdi.tables import Chunked

FIRST_SHARE = 0.9  # of the progress, for chains that may go on
_SAVED = "saved "  # before the names of a chain's state, among its results


class AdaptiveChains(Stage):
    spec: ModelSpec
    rows: FittedRows
    starts: list[Start]
    doublings: int = 0  # that this stage completes
    earlier: list[dict[str, Array]] = Field(default_factory=list)  # what each chain gave in the stage before

    @property
    def subtasks(self) -> int:
        return len(self.spec.chains)

    def run(self, subtask: int, progress: Progress) -> Bundle:
        start = self.starts[subtask % len(self.starts)]
        sampler = sampler_of(self.spec, self.spec.chains[subtask], self.rows, start, self.rng(Purpose.CHAIN, subtask))
        if self.earlier:
            arrays = self.earlier[subtask]
            saved = {name.removeprefix(_SAVED): arrays[name] for name in arrays if name.startswith(_SAVED)}
            sampler.resume(saved, self.rng(Purpose.CHAIN, subtask, self.doublings))
            draws = doubled(sampler, _draws_of(arrays), progress)
        else:
            draws = run_chain(sampler, self.spec.schedule, progress)
        arrays = draws.mixture._asdict() | {"coefficients": draws.coefficients}
        if not self.spec.smoothed:
            arrays |= {f"offsets {place}": each for place, each in enumerate(draws.offsets)}
        if self._may_double:
            arrays |= {_SAVED + name: array for name, array in sampler.saved().items()}
        return Bundle({}, arrays)

    def join(self, results: Sequence[Bundle]) -> Stage | Model:
        chains = [_draws_of(result.arrays) for result in results]
        monitor = self._monitor(chains)
        if self._may_double and convergence_warnings(monitor):
            span = self.span[1], (self.span[1] + 1) / 2
            earlier = [result.arrays for result in results]
            return self.model_copy(update={"doublings": self.doublings + 1, "earlier": earlier, "span": span})
        rows = RowsModel(table=self.design.rows, fitted=len(self.rows.keys))
        model = self.model(
            posterior_of(self.spec, self.rows.keys, chains),
            describe(self.spec, self.design.findings.keys, rows),
            monitor,
        )
        refuse_unmet(model)
        return model

    @property
    def _may_double(self) -> bool:
        return self.doublings < self.spec.schedule.doublings

    def _monitor(self, chains: Sequence[Draws]) -> Monitor:
        """In the order of the columns, less those that may be blank, whose blanks the chains fill freely."""
        encoding = Encoding(self.spec.variables)
        owners = np.array(encoding.coordinates + encoding.factors, int)
        blankable = [j for skip in self.design.book.skips for j in skip.blank]
        watched = [place for place in owners.argsort() if owners[place] not in blankable]
        names = [f"the mean of {self.spec.variables[owner].name}" for owner in owners[watched]]
        return Monitor(names, np.array([chain.mixture.trace[:, watched] for chain in chains]))


STAGES: list[type[Stage]] = [AdaptiveChains]


def most_rows(design: Design) -> int:
    return schedule.most_rows(design)


def check(table: Chunked, design: Design) -> Estimate:
    cost = schedule.cost_of(design)
    planned = schedule.usual_effort(design, min(design.rows, most_rows(design))).schedule
    return Estimate("adaptive", cost.seconds, cost.memory, planned.burn_in + planned.sweeps)


def first_stage(table: Chunked, design: Design, known: Known, positions: Ints) -> Stage:
    spec, rows, starts, warnings = select_model(table, design, known, positions)
    span = 0.0, FIRST_SHARE if spec.schedule.doublings else 1.0
    return AdaptiveChains(design=design.warning(warnings), span=span, spec=spec, rows=rows, starts=starts)


def _draws_of(arrays: Mapping[str, Array]) -> Draws:
    offsets = [arrays[name] for name in arrays if name.startswith("offsets ")]
    return Draws(MixtureDraws(*(arrays[name] for name in MixtureDraws._fields)), arrays["coefficients"], offsets)
