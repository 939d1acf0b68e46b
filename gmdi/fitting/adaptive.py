"""The adaptive method, as a stage with a subtask for each chain. Selection has chosen all that it runs."""

from collections.abc import Sequence

import numpy as np

from gmdi.answers import Model, Monitor
from gmdi.answers.description import RowsModel, describe
from gmdi.bundle import Bundle
from gmdi.fitting.stage import Estimate, Progress, Stage
from gmdi.models.adaptive.chain import MixtureDraws
from gmdi.models.adaptive.encoding import Encoding
from gmdi.models.arrays import Ints
from gmdi.models.chain import posterior_of, run_chain, sampler_of
from gmdi.models.known import Known
from gmdi.models.randomness import Purpose
from gmdi.models.sampler import Draws
from gmdi.models.spec import FittedRows, ModelSpec, Start
from gmdi.selection import schedule
from gmdi.selection.design import Design
from gmdi.selection.model import select_model
from gmdi.selection.rules import refuse_unmet
from gmdi.tables import Chunked

FIRST_SHARE = 0.9  # of the progress, for chains that may run again


class AdaptiveChains(Stage):
    spec: ModelSpec
    rows: FittedRows
    starts: list[Start]
    attempt: int = 0  # which of the spec's schedules it runs

    @property
    def subtasks(self) -> int:
        return len(self.spec.chains)

    def run(self, subtask: int, progress: Progress) -> Bundle:
        start = self.starts[subtask % len(self.starts)]
        sampler = sampler_of(self.spec, self.spec.chains[subtask], self.rows, start, self.rng(Purpose.CHAIN, subtask))
        draws = run_chain(sampler, self.spec.schedules[self.attempt], progress)
        offsets = {} if self.spec.smoothed else {f"offsets {place}": each for place, each in enumerate(draws.offsets)}
        return Bundle({}, draws.mixture._asdict() | {"coefficients": draws.coefficients} | offsets)

    def join(self, results: Sequence[Bundle]) -> Stage | Model:
        chains = [_draws_of(result) for result in results]
        rows = RowsModel(table=self.design.rows, fitted=len(self.rows.keys))
        model = self.model(
            posterior_of(self.spec, self.rows.keys, chains),
            describe(self.spec, self.design.findings.keys, rows),
            self._monitor(chains),
        )
        if not model.report.converged and self.attempt + 1 < len(self.spec.schedules):
            return self.model_copy(update={"attempt": self.attempt + 1, "span": (self.span[1], 1.0)})
        refuse_unmet(model)
        return model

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
    return Estimate("adaptive", cost.seconds, cost.memory, planned.most_burn_in + planned.sweeps)


def first_stage(table: Chunked, design: Design, known: Known, positions: Ints) -> Stage:
    spec, rows, starts, warnings = select_model(table, design, known, positions)
    span = 0.0, FIRST_SHARE if len(spec.schedules) > 1 else 1.0
    return AdaptiveChains(design=design.warning(warnings), span=span, spec=spec, rows=rows, starts=starts)


def _draws_of(result: Bundle) -> Draws:
    arrays = result.arrays
    offsets = [arrays[name] for name in arrays if name.startswith("offsets ")]
    return Draws(MixtureDraws(*(arrays[name] for name in MixtureDraws._fields)), arrays["coefficients"], offsets)
