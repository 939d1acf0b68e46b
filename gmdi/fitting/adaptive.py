"""The adaptive method, as one stage with a subtask for each chain."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from gmdi.answers import Model, Monitor
from gmdi.bundle import Bundle
from gmdi.errors import Notice
from gmdi.fitting.design import Design
from gmdi.fitting.stage import Array, Estimate, Progress, Stage
from gmdi.models.adaptive import sampler
from gmdi.models.adaptive.codes import ALL_CATEGORIES, WIDEST
from gmdi.models.adaptive.columns import choose_variables
from gmdi.models.adaptive.mixture import AdaptiveMixture, triangle
from gmdi.models.adaptive.schedule import Schedule, default_rows, schedule_for
from gmdi.models.adaptive.start import Start, find_start
from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.encoding import Encoding
from gmdi.models.kernels.lanes import WIDTH
from gmdi.models.observations import Observations
from gmdi.models.randomness import Purpose, stream
from gmdi.models.variables import Variable, without_outliers
from gmdi.tables import Chunked


class AdaptiveChains(Stage):
    variables: list[Variable]
    schedule: Schedule
    completed: Array  # these five are the chains' common `Start`
    states: Array
    covariance: Array
    floors: Array
    state_shares: Array

    @property
    def subtasks(self) -> int:
        return len(self.schedule.sizes)

    def run(self, subtask: int, progress: Progress) -> Bundle:
        start = Start(self.completed, self.states, self.covariance, self.floors, self.state_shares)
        rng = self.rng(Purpose.CHAIN, subtask)
        kept = sampler.run_chain(self._rows, self._encoding.layout, start, self.schedule, subtask, rng, progress)
        return Bundle({}, kept._asdict())

    def join(self, results: Sequence[Bundle]) -> Model:
        chains, encoding = [sampler.Round(**result.arrays) for result in results], self._encoding
        each = [np.split(chain.components, np.cumsum(chain.sizes)[:-1])[::-1] for chain in chains]
        draws = [draw for turn in zip(*each, strict=True) for draw in turn]  # the latest first, and chains take turns
        d, starts = encoding.dimensions, np.cumsum([0, *map(len, draws)])
        precisions, means, _, factors, weights = np.split(
            np.concatenate(draws), [*np.cumsum([triangle(d), d, 1]), -1], 1
        )
        mixture = AdaptiveMixture(encoding, starts, weights[:, 0], means, precisions, factors)
        owners, coordinates = np.unique(encoding.owners, return_index=True)
        names = [f"the mean of {self.variables[owner].name}" for owner in owners]
        return self.model(mixture, Monitor(names, np.array([chain.trace[:, coordinates] for chain in chains])))

    @cached_property
    def _encoding(self) -> Encoding:
        return Encoding(self.variables)

    @cached_property
    def _rows(self) -> Observations:
        return self._encoding.encode(self.values)


STAGES: list[type[Stage]] = [AdaptiveChains]


def most_rows(design: Design) -> int:
    return design.options.subsample or default_rows(design.rows, _dimensions(design))


def check(table: Chunked, design: Design) -> Estimate:
    rows, d = min(table.rows, most_rows(design)), _dimensions(design)
    schedule, entries = _schedule(design, rows, d), triangle(d + 1) + sum(len(c.levels or ()) for c in design.modelled)
    blocks = [-(-size // WIDTH) for size in schedule.sizes]
    sweep_seconds = 1e-9 * (rows * (150 + 2 * entries) + 4 * d**3 + 20_000)
    draws = schedule.draws * entries * (3 * sum(schedule.sizes) + WIDTH * max(blocks))
    memory = 4 * draws + 8 * WIDTH * entries * (4 + 5 * max(blocks)) + 64 * rows * (d + WIDTH)
    seconds = sum(blocks) * (schedule.least_burn_in + schedule.sweeps) * sweep_seconds
    return Estimate("adaptive", seconds, memory, schedule.most_burn_in + schedule.sweeps)


def first_stage(design: Design, values: Floats, rows: Ints) -> Stage:
    rng = stream(design.options.seed or 0, Purpose.START)
    variables = choose_variables(values, design.modelled, design.declared, rng)
    trusted, encoding = without_outliers(values, variables), Encoding(variables)
    start = find_start(encoding.encode(trusted), encoding, rng)
    return AdaptiveChains(
        design=design.warning(list(_outlier_warnings(design, values, rows, np.isnan(trusted) & ~np.isnan(values)))),
        values=trusted,
        variables=variables,
        schedule=_schedule(design, len(values), encoding.dimensions),
        completed=start.values,
        states=start.states,
        covariance=start.covariance,
        floors=start.floors,
        state_shares=start.state_shares,
    )


def _schedule(design: Design, rows: int, dimensions: int) -> Schedule:
    given = design.options.model_dump(include={"chains", "components", "burn_in", "sweeps", "thin"})
    return schedule_for(rows, dimensions, **given)


def _dimensions(design: Design) -> int:
    """About how many coordinates the model will have."""
    extra = sum(min(max(len(c.levels or ()) - 2, 0), WIDEST - 1) for c in design.modelled if c.type == "categorical")
    return len(design.modelled) + min(extra, ALL_CATEGORIES)


def _outlier_warnings(design: Design, values: Floats, rows: Ints, outliers: Bools) -> Iterator[Notice]:
    for j in np.flatnonzero(outliers.any(axis=0)):
        column, first = design.modelled[j], outliers[:, j].argmax()
        message = (
            f"Column {column.name!r} has values far from all its others ({outliers[:, j].sum()}; the first is "
            f"{column.from_number(values[first, j])}, in row {rows[first]}). They come back unchanged, but are not "
            "used to fill gaps."
        )
        yield Notice(code="wild_values", column=column.name, message=message)
