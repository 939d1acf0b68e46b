"""The adaptive method, as one stage with a subtask for each chain."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from gmdi.answers import Model, Monitor
from gmdi.bundle import Bundle
from gmdi.errors import Notice
from gmdi.fitting.stage import Array, Estimate, Progress, Stage
from gmdi.models.adaptive.chain import Round, Start, mixture_of
from gmdi.models.adaptive.encoding import Encoding
from gmdi.models.adaptive.observations import Observations
from gmdi.models.adaptive.sampler import run_chain
from gmdi.models.arrays import Bools, Floats, Ints, triangle
from gmdi.models.kernels.lanes import WIDTH
from gmdi.models.known import Known
from gmdi.models.mixture import Mixture
from gmdi.models.outliers import without_outliers
from gmdi.models.randomness import Purpose, stream
from gmdi.models.variables import Variable
from gmdi.selection import neighbours
from gmdi.selection.design import Design
from gmdi.selection.detail import has_no_detail
from gmdi.selection.pilot import find_start
from gmdi.selection.rules import refuse_unmet
from gmdi.selection.schedule import Schedule, default_rows, schedule_for
from gmdi.selection.screening import Plan, Screen
from gmdi.selection.variables.scales import choose_variables, reaching
from gmdi.selection.variables.stand_ins import with_stand_ins
from gmdi.tables import Chunked, ColumnOptions

PILOT_ROUNDS = 6
RETRY_SECONDS = 10  # a fit that costs less runs again, for longer, if its chains disagree


class AdaptiveChains(Stage):
    variables: list[Variable]
    plan: Plan
    schedule: Schedule
    censored: list[int]
    bounds: Array  # (censored columns, rows, 2)
    completed: Array  # the rest are the chains' common `Start`
    levels: Array
    effects: Array
    covariance: Array
    steps: Array
    ridge: Array
    cuts: Array

    @property
    def subtasks(self) -> int:
        return len(self.schedule.sizes)

    @property
    def start(self) -> Start:
        return Start(self.completed, *(getattr(self, name) for name in Start._fields[1:]))

    @cached_property
    def observed(self) -> Observations:
        return Encoding(self.variables).encode(Known(self.values, dict(zip(self.censored, self.bounds, strict=True))))

    def run(self, subtask: int, progress: Progress) -> Bundle:
        rng = self.rng(Purpose.CHAIN, subtask)
        return Bundle(
            {}, run_chain(self.observed, self.start, self.plan, self.schedule, subtask, rng, progress)._asdict()
        )

    def mixture(self, results: Sequence[Bundle]) -> Mixture:
        return mixture_of(self.variables, [Round(*(own.arrays[name] for name in Round._fields)) for own in results])

    def join(self, results: Sequence[Bundle]) -> Stage | Model:
        mixture, encoding = self.mixture(results), Encoding(self.variables)
        owners = np.array(encoding.coordinates + encoding.factors, int)
        blankable = [j for skip in self.design.book.skips for j in skip.blank]  # whose blanks the chains fill freely
        watched = [at for at in owners.argsort() if owners[at] not in blankable]
        names = [f"the mean of {self.variables[owner].name}" for owner in owners[watched]]
        model = self.model(mixture, Monitor(names, np.array([own.arrays["trace"][:, watched] for own in results])))
        if model.report.converged or self.span[1] == 1:
            refuse_unmet(model)
            return model
        return self.model_copy(update={"schedule": self.schedule.longer(), "span": (self.span[1], 1.0)})


STAGES: list[type[Stage]] = [AdaptiveChains]


def most_rows(design: Design) -> int:
    return design.options.subsample or default_rows(design.rows, _dimensions(design))


def check(table: Chunked, design: Design) -> Estimate:
    return _estimate(design)


def _estimate(design: Design) -> Estimate:
    rows, d = min(design.rows, most_rows(design)), _dimensions(design)
    schedule, entries = _schedule(design, rows, d), triangle(d + 1) + sum(len(c.levels or ()) for c in design.modelled)
    blocks = [-(-size // WIDTH) for size in schedule.sizes]
    sweep_seconds = 1e-9 * (rows * (150 + 2 * entries) + 4 * d**3 + 20_000)
    draws = schedule.draws * entries * (3 * sum(schedule.sizes) + WIDTH * max(blocks))
    memory = 4 * draws + 8 * WIDTH * entries * (4 + 5 * max(blocks)) + 64 * rows * (d + WIDTH)
    seconds = sum(blocks) * (schedule.least_burn_in + schedule.sweeps) * sweep_seconds
    seconds *= 3 if design.options.time else 1
    return Estimate("adaptive", seconds, memory, schedule.most_burn_in + schedule.sweeps)


def first_stage(design: Design, known: Known, rows: Ints) -> Stage:
    rng, book = stream(design.options.seed or 0, Purpose.START), design.book
    values, columns = known.values[:, : book.variables], book.columns[: book.variables]
    declared = {column.name: design.declared.get(column.name, ColumnOptions()) for column in columns}
    nearby = neighbours.nearby(values, design.row_format.keys_of(known.values)) if design.findings.keys.names else None
    may_warp = not design.findings.keys.clock  # a warp would bend what a series' trend and cycles add up to
    variables = choose_variables(
        with_stand_ins(replace(known, values=values), columns, rng), columns, declared, rng, nearby, may_warp
    )
    trusted, encoding = without_outliers(values, variables), Encoding(variables)
    observed = encoding.encode(replace(known, values=trusted))
    start, options = find_start(observed, encoding, rng, PILOT_ROUNDS), design.options
    plan = Screen(observed, start).plan()
    is_smooth = plan.active == encoding.dimensions and has_no_detail(variables, observed, start)
    schedule = _schedule(design, len(values), _dimensions(design), is_smooth)
    may_go_on = options.burn_in is None and options.sweeps is None and _estimate(design).seconds < RETRY_SECONDS
    return AdaptiveChains(
        design=design.warning(list(_outlier_warnings(design, values, rows, np.isnan(trusted) & ~np.isnan(values)))),
        values=trusted,
        span=(0.0, 0.9 if may_go_on else 1.0),
        censored=list(known.bounds),
        bounds=np.array(list(known.bounds.values())),
        variables=reaching(variables, observed, start),
        plan=plan,
        schedule=schedule if options.components else schedule.suiting(plan),
        completed=start.values,
        **dict(zip(start._fields[1:], start[1:], strict=True)),
    )


def _schedule(design: Design, rows: int, dimensions: int, is_smooth: bool = False) -> Schedule:
    given = design.options.model_dump(include={"chains", "components", "burn_in", "sweeps", "thin"})
    return schedule_for(rows, dimensions, **given, is_smooth=is_smooth)


def _dimensions(design: Design) -> int:
    """About how many coordinates would cost what the columns do. A factor costs more than a number."""
    return sum(3 if len(column.levels or ()) > 2 and column.type == "categorical" else 1 for column in design.modelled)


def _outlier_warnings(design: Design, values: Floats, rows: Ints, outliers: Bools) -> Iterator[Notice]:
    for j in np.flatnonzero(outliers[:, : len(design.modelled)].any(axis=0)):
        column, first = design.modelled[j], outliers[:, j].argmax()
        message = (
            f"Column {column.name!r} has values far from all its others ({outliers[:, j].sum()}; the first is "
            f"{column.from_number(values[first, j])}, in row {rows[first]}). They come back unchanged, but are not "
            "used to fill gaps."
        )
        yield Notice(code="wild_values", column=column.name, message=message)
