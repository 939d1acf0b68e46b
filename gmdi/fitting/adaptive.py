"""The adaptive method, as one stage with a piece for each chain."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from gmdi.answers import Model, Monitor
from gmdi.bundle import Bundle
from gmdi.errors import Notice
from gmdi.fitting.design import Design
from gmdi.fitting.stage import Array, Estimate, Progress, Stage
from gmdi.models.adaptive import sampler
from gmdi.models.adaptive.choices import choose_variables, without_wild
from gmdi.models.adaptive.codes import ALL_CATEGORIES, WIDEST
from gmdi.models.adaptive.mixture import AdaptiveMixture, triangle
from gmdi.models.adaptive.schedule import Schedule, default_rows, schedule_for
from gmdi.models.adaptive.start import Start, find_start
from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.encoding import Encoding
from gmdi.models.kernels.lanes import WIDTH
from gmdi.models.kernels.rows import Rows
from gmdi.models.randomness import Purpose, stream
from gmdi.models.variables import Variable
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
    def pieces(self) -> int:
        return len(self.schedule.sizes)

    def run(self, piece: int, progress: Progress) -> Bundle:
        start = Start(self.completed, self.states, self.covariance, self.floors, self.state_shares)
        rng = self.rng(Purpose.CHAIN, piece)
        kept = sampler.run_chain(self._rows, self._encoding.layout, start, self.schedule, piece, rng, progress)
        return Bundle({}, kept._asdict())

    def join(self, results: Sequence[Bundle]) -> Model:
        chains, encoding = [sampler.Round(**result.arrays) for result in results], self._encoding
        each = [np.split(chain.components, np.cumsum(chain.sizes)[:-1])[::-1] for chain in chains]
        draws = [draw for turn in zip(*each, strict=True) for draw in turn]  # the latest first, and chains take turns
        mixture = AdaptiveMixture(encoding, np.concatenate(draws), np.cumsum([0, *map(len, draws)]))
        owners, coordinates = np.unique(encoding.owners, return_index=True)
        names = [f"the mean of {self.variables[owner].name}" for owner in owners]
        return self.model(mixture, Monitor(names, np.array([chain.trace[:, coordinates] for chain in chains])))

    @cached_property
    def _encoding(self) -> Encoding:
        return Encoding(self.variables)

    @cached_property
    def _rows(self) -> Rows:
        return self._encoding.encode(self.values)


STAGES: list[type[Stage]] = [AdaptiveChains]


def most_rows(design: Design) -> int:
    return design.options.subsample or default_rows(design.rows, _dimensions(design))


def check(table: Chunked, design: Design) -> Estimate:
    rows, d = min(table.rows, most_rows(design)), _dimensions(design)
    schedule, entries = _schedule(design, rows, d), triangle(d + 1) + sum(spec.levels for spec in design.specs)
    blocks = [-(-size // WIDTH) for size in schedule.sizes]
    sweep_seconds = 1e-9 * (rows * (150 + 2 * entries) + 4 * d**3 + 20_000)
    draws = schedule.draws * entries * (3 * sum(schedule.sizes) + WIDTH * max(blocks))
    memory = 4 * draws + 8 * WIDTH * entries * (4 + 5 * max(blocks)) + 64 * rows * (d + WIDTH)
    seconds = sum(blocks) * (schedule.least_burn_in + schedule.sweeps) * sweep_seconds
    return Estimate("adaptive", seconds, memory, schedule.most_burn_in + schedule.sweeps)


def first_stage(design: Design, values: Floats, rows: Ints) -> Stage:
    rng = stream(design.options.seed or 0, Purpose.START)
    variables = choose_variables(values, design.specs, rng)
    trusted, encoding = without_wild(values, variables), Encoding(variables)
    start = find_start(encoding.encode(trusted), encoding, rng)
    return AdaptiveChains(
        design=design.warning(list(_wild_values(design, values, rows, np.isnan(trusted) & ~np.isnan(values)))),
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
    extra = sum(min(max(spec.levels - 2, 0), WIDEST - 1) for spec in design.specs if spec.kind == "categorical")
    return len(design.specs) + min(extra, ALL_CATEGORIES)


def _wild_values(design: Design, values: Floats, rows: Ints, wild: Bools) -> Iterator[Notice]:
    for j in np.flatnonzero(wild.any(axis=0)):
        column, first = design.modelled[j], wild[:, j].argmax()
        message = (
            f"Column {column.name!r} has values far from all its others ({wild[:, j].sum()}; the first is "
            f"{column.from_number(values[first, j])}, in row {rows[first]}). They come back unchanged, but are not "
            "used to fill gaps."
        )
        yield Notice(code="wild_values", column=column.name, message=message)
