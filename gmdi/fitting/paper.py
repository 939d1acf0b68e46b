"""The paper's methods, as stages: cross-validation of the knot count, then the chains."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from gmdi.answers import Model, Monitor
from gmdi.answers.description import ModelDescription, RowsModel, describe_scales
from gmdi.bundle import Bundle
from gmdi.errors import BadInput, Notice
from gmdi.fitting.stage import Array, Estimate, Progress, Stage
from gmdi.models.arrays import Floats, Ints
from gmdi.models.known import Known
from gmdi.models.outliers import range_before_a_jump, trusted_range, within
from gmdi.models.paper import cross_validation, sampler
from gmdi.models.paper.columns import choose_variables, coordinates
from gmdi.models.paper.knots import is_complete, knot_rows, needs_pilot, place_knots
from gmdi.models.paper.mixture import KnotMixture
from gmdi.models.paper.priors import PriorChoices, chosen_prior
from gmdi.models.randomness import Purpose
from gmdi.models.variables import Variable
from gmdi.selection.design import Design
from gmdi.selection.options import FitOptions
from gmdi.tables import Chunked, encode

SCALE_REACH = 1e8  # how far a prior's scale may lie from its column's variance, for single precision's sake
LARGEST = 1e300  # a value beyond it would carry the mixture's tails past the largest number


class _PaperStage(Stage):
    values: Array  # (rows fitted, modelled columns), with NaN in the gaps
    variables: list[Variable]

    @cached_property
    def _data(self) -> Floats:
        return coordinates(self.values, self.variables)

    @cached_property
    def _choices(self) -> PriorChoices:
        return _prior_choices(self.design.options, self.variables)


class KnotCandidates(_PaperStage):
    """A subtask for each knot count, which gives its sSSE over the five folds."""

    counts: list[int]
    pilot: bool

    @property
    def subtasks(self) -> int:
        return len(self.counts)

    def run(self, subtask: int, progress: Progress) -> Bundle:
        dealt = self._data[cross_validation.deal_rows(self._data, max(self.counts), self.rng(Purpose.FOLDS))]
        count, total = self.counts[subtask], 0.0
        rng = self.rng(Purpose.CANDIDATE, count)
        for fold, error in enumerate(
            cross_validation.scaled_errors(dealt, count, self._choices, rng, pilot=self.pilot)
        ):
            total += error
            progress((fold + 1) / cross_validation.FOLDS)
        return Bundle({"ssse": total}, {})

    def join(self, results: Sequence[Bundle]) -> Stage:
        curve = [(count, result.meta["ssse"]) for count, result in zip(self.counts, results, strict=True)]
        best, _ = min(curve, key=lambda point: point[1])
        return KnotChains(
            design=self.design,
            values=self.values,
            span=(self.span[1], 1.0),
            variables=self.variables,
            knots=place_knots(knot_rows(self._data, pilot=self.pilot), best),
            curve=curve,
        )


class KnotChains(_PaperStage):
    """A subtask for each chain."""

    knots: Array  # (m, p) in coordinates
    curve: list[tuple[int, float]]  # of cross-validation

    @property
    def subtasks(self) -> int:
        return _schedule(self.design.options).chains

    def run(self, subtask: int, progress: Progress) -> Bundle:
        prior, schedule = chosen_prior(self._data, len(self.knots), self._choices), _schedule(self.design.options)
        draws = sampler.run_chain(self._data, self.knots, prior, schedule, self.rng(Purpose.CHAIN, subtask), progress)
        return Bundle({}, draws._asdict())

    def join(self, results: Sequence[Bundle]) -> Model:
        log_weights, variances = (  # (draws of a chain, chains, m or p), so that chains take turns
            np.stack([result.arrays[name] for result in results], axis=1) for name in ("log_weights", "variances")
        )
        columns = [variable.name for variable in self.variables if variable.scale]
        names, traces = [f"the mean of {column}" for column in columns], np.exp(log_weights) @ self.knots
        if not self._choices.silverman:
            names, traces = (
                names + [f"the bandwidth of {column}" for column in columns],
                np.dstack([traces, variances**0.5]),
            )
        mixture = KnotMixture(self.variables, self.knots, np.vstack(list(log_weights)), np.vstack(list(variances)))
        rows = RowsModel(table=self.design.rows, fitted=len(self.values))
        description = ModelDescription(scales=describe_scales(self.variables), rows=rows)
        return self.model(
            mixture, description, Monitor(names, traces.swapaxes(0, 1), self.curve), knots=len(self.knots)
        )


STAGES: list[type[Stage]] = [KnotCandidates, KnotChains]


def most_rows(design: Design) -> int:
    return design.options.subsample or 5_000


def check(table: Chunked, design: Design) -> Estimate:
    options, rows = design.options, min(table.rows, most_rows(design))
    varying = [column for column in design.modelled if column.min is None or column.min != column.max]
    _refuse_what_cannot_fit(options, rows, len(varying))
    for column in (column for column in design.modelled if column.censored):
        raise BadInput(
            f"Column {column.name!r} has censored cells, such as <0.5, which method {options.method} cannot use. "
            "Use method adaptive, or name those cells in `na`."
        )
    for column in varying:
        if (size := max(abs(column.min or 0), abs(column.max or 0))) > LARGEST:
            raise BadInput(
                f"Column {column.name!r} has a value of size {size:.1e}, too large for method {options.method}. "
                "Correct it, or use method adaptive, which sets outliers aside."
            )
    if unused := options.prior.scale.keys() - {column.name for column in varying}:
        raise BadInput(f"Column {min(unused)!r} has no bandwidth, being constant or no number. Drop its `prior.scale`.")
    if options.method == "tbmde":
        complete = 0
        for chunk in table.chunks():
            complete += int(is_complete(encode(chunk, varying)).sum())
            if complete >= _fewest_complete_rows(options):
                break
        _refuse_few_complete_rows(options, complete, table.rows)
    schedule, p = _schedule(options), len(varying)
    counts = _named_counts(options) or cross_validation.candidate_counts(rows)
    sweeps, draws = schedule.burn_in + schedule.sweeps, schedule.chains * (schedule.sweeps // schedule.thin)
    seconds = schedule.chains * sweeps * sampler.sweep_seconds(rows, p, max(counts))
    if not isinstance(options.knots, int):
        seconds += sum(cross_validation.seconds(rows, p, count) for count in counts)
    weighty = max(counts) if options.prior.concentration else int(sampler.weighed_knots(rows, p, max(counts)))
    memory = 64 * rows * (p + 1) + draws * (48 * (max(counts) + 4 * p) + 32 * weighty * (p + 3))
    return Estimate(options.chosen_method, seconds, memory, sweeps)


def first_stage(table: Chunked, design: Design, known: Known, positions: Ints) -> Stage:
    values = known.values
    options, variables = design.options, choose_variables(values, design.modelled, design.declared)
    data, design = coordinates(values, variables), design.warning(list(_outlier_warnings(design, values)))
    used = is_complete(data) if options.method == "tbmde" else ~np.isnan(data).all(axis=1)
    if options.method == "tbmde":
        _refuse_few_complete_rows(options, int(used.sum()), len(values))
    values, data, counts = values[used], data[used], _named_counts(options)
    _refuse_what_cannot_fit(options, *data.shape)
    complete, pilot = int(is_complete(data).sum()), needs_pilot(data, max(counts, default=0))
    if pilot:
        message = (
            f"Knots are complete rows, and {complete:,} of these {len(data):,} rows is too few. The knots' gaps were "
            "filled by a pilot regression. Method adaptive needs no complete row."
        )
        design = design.warning([Notice(code="pilot_knots", message=message)])
    if isinstance(options.knots, int):
        knots = place_knots(knot_rows(data, pilot=pilot), options.knots)
        return KnotChains(design=design, values=values, variables=variables, knots=knots, curve=[])
    counts = counts or cross_validation.candidate_counts(len(data) if pilot else complete)
    return KnotCandidates(design=design, values=values, span=(0, 0.5), variables=variables, counts=counts, pilot=pilot)


def _outlier_warnings(design: Design, values: Floats) -> Iterator[Notice]:
    for column, cells in zip(design.modelled, values.T, strict=True):
        ordered = np.sort(cells[~np.isnan(cells)])
        ordinary = within(within(ordered, range_before_a_jump(ordered)), trusted_range(ordered))
        if outliers := len(ordered) - len(ordinary):
            example = column.from_number(ordered[0] if ordered[0] < ordinary[0] else ordered[-1])
            message = (
                f"Column {column.name!r} has values far from all its others ({outliers}, such as {example}). They blur "
                f"every answer of method {design.options.method}. Correct them, or use method adaptive."
            )
            yield Notice(code="wild_values", column=column.name, message=message)


def _schedule(options: FitOptions) -> sampler.Schedule:
    return sampler.schedule_for(options.chains, options.burn_in, options.sweeps, options.thin)


def _named_counts(options: FitOptions) -> list[int]:
    if options.knots == "cv":
        return []
    return [options.knots] if isinstance(options.knots, int) else sorted(set(options.knots))


def _prior_choices(options: FitOptions, variables: Sequence[Variable]) -> PriorChoices:
    """The user's priors, in coordinates."""
    prior, spreads = options.prior, {variable.name: variable.scale.spread for variable in variables if variable.scale}
    scales = {name: prior.scale.get(name, math.nan) / spread / spread for name, spread in spreads.items()}
    for name, scale in scales.items():
        if scale < 1 / SCALE_REACH or scale > SCALE_REACH:
            raise BadInput(
                f"The `prior.scale` of column {name!r} is {scale:.0e} times its variance. Give it in the column's "
                f"squared units after its transform, within a factor of {SCALE_REACH:.0e} of the variance."
            )
    shapes, silverman = np.full(len(scales), prior.shape or math.nan), options.bandwidth == "silverman"
    return PriorChoices(prior.concentration or math.nan, shapes, np.array(list(scales.values())), silverman)


def _refuse_what_cannot_fit(options: FitOptions, rows: int, varying_columns: int) -> None:
    if not varying_columns:
        raise BadInput(f"Method {options.method} needs a numeric column that is not constant. Use method adaptive.")
    if (most := max(_named_counts(options), default=0)) > rows:
        raise BadInput(f"{most:,} knots are more than the {rows:,} rows that they are chosen from. Lower `knots`.")
    if options.bandwidth == "silverman" and (options.prior.shape or options.prior.scale):
        raise BadInput("Silverman's bandwidths are fixed, so they have no prior. Drop `prior.shape` and `prior.scale`.")


def _fewest_complete_rows(options: FitOptions) -> int:
    return max([cross_validation.FOLDS, *_named_counts(options)])


def _refuse_few_complete_rows(options: FitOptions, complete: int, rows: int) -> None:
    if complete < (fewest := _fewest_complete_rows(options)):
        need = f"{fewest:,} for that many `knots`" if fewest > cross_validation.FOLDS else f"at least {fewest}"
        raise BadInput(
            f"Method tbmde uses complete rows only. It needs {need}, and {complete:,} of the {rows:,} rows are "
            "complete. Use method gmdi or adaptive, which learn from incomplete rows too."
        )
