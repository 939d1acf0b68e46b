"""Trying a fit's options on cells whose values are known: hide them, fit again, and compare."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Annotated

import numpy as np
import polars as pl
from pydantic import Field

from gmdi.analysis.holdout import FOLDS, Hidden, choose_hidden, count_rounds, is_judged_by_level, without
from gmdi.analysis.verdicts import ColumnTrial, ValidationReport, judge_column, judge_methods
from gmdi.answers import Method, Model
from gmdi.answers.completion import estimate
from gmdi.answers.conditions import LEVEL, Query
from gmdi.errors import BadInput, Notice
from gmdi.fitting import Estimate, FitOptions, Progress, check, fit
from gmdi.models.arrays import Floats
from gmdi.models.panel.layers import Grouping, layout_of
from gmdi.models.posterior import MEAN, PREDICTIVE, PROBABILITY
from gmdi.models.randomness import Purpose, stream
from gmdi.selection.design import design_of
from gmdi.selection.keys.identifiers import whole_keys, with_keys
from gmdi.tables import Chunked, Column, ColumnOptions


class ValidationOptions(Query):
    methods: Annotated[list[Method], Field(min_length=1, max_length=3)] | None = Field(
        default=None,
        description="The methods to try, on the same hidden cells. Default: the fit's. The fit's method keeps all of "
        "the fit's options, and the others only its `columns` and `subsample`.",
        examples=[["adaptive", "gmdi"]],
    )
    seed: int | None = Field(default=None, ge=0, lt=2**63, description="Picks the cells. Default: the fit's.")
    level: float = LEVEL


def check_validation(table: Chunked, options: FitOptions, validation: ValidationOptions) -> Estimate:
    """Refuse what can be refused before any fitting, or say what all the fits together will cost."""
    table, trials = _trials(table, options, validation)
    rounds = count_rounds(table.rows, len(_testable(table, trials)[0]))
    _, seconds, memory, sweeps = zip(*(check(table, trial) for trial in trials), strict=True)
    return Estimate(trials[0].chosen_method, rounds * sum(seconds), max(memory), max(sweeps))


def validate(
    table: Chunked,
    options: FitOptions,
    validation: ValidationOptions,
    threads: int = 1,
    progress: Progress = lambda _: None,
) -> ValidationReport:
    table, trials = _trials(table, options.seeded(), validation)
    columns, warnings = _testable(table, trials)
    seed = (trials[0].seed or 0) if validation.seed is None else validation.seed
    design, layout = with_keys(table, design_of(table, trials[0])), None
    if names := design.findings.keys.names:
        columns = [column for column in columns if column.name not in names or column.unknown] or columns
        keys = whole_keys(table, design)
        layout = layout_of(Grouping(keys.shape[1] - 1, True), keys)
    hidden = choose_hidden(table, columns, layout, stream(seed, Purpose.VALIDATION))
    rounds = count_rounds(table.rows, len(columns))
    results: dict[Method, list[ColumnTrial]] = {}
    for number, trial in enumerate(trials):

        def refit(visible: Chunked, round: int, trial: FitOptions = trial, number: int = number) -> Model:
            return fit(visible, trial, threads, lambda done: progress((number + (round + done) / rounds) / len(trials)))

        try:
            results[trial.chosen_method] = _try(table, hidden, rounds, refit, validation.level)
        except BadInput as error:
            message = f"Method {trial.chosen_method} cannot be fitted once cells are hidden. {error}"
            warnings.append(Notice(code="method_refused", message=message))
    if not results:
        raise BadInput(warnings[-1].message)
    return judge_methods(results, seed, validation.level, rounds, warnings)


def _trials(table: Chunked, options: FitOptions, validation: ValidationOptions) -> tuple[Chunked, list[FitOptions]]:
    """The table with the fit's types, so that hiding cells loses no level, and the options of each method."""
    typed = replace(table, columns=design_of(table, options).columns)
    columns = {name: column.model_copy(update={"levels": None}) for name, column in options.columns.items()}
    return typed, [
        options.model_copy(update={"columns": columns})
        if method == options.chosen_method
        else FitOptions(method=method, seed=options.seed, columns=_suited(columns, method), subsample=options.subsample)
        for method in dict.fromkeys(validation.methods or [options.chosen_method])
    ]


def _suited(columns: dict[str, ColumnOptions], method: Method) -> dict[str, ColumnOptions]:
    """The paper's methods keep every value, and are compared as they are."""
    if method == "adaptive":
        return columns
    return {name: column.model_copy(update={"outliers": None}) for name, column in columns.items()}


def _testable(table: Chunked, trials: Sequence[FitOptions]) -> tuple[list[Column], list[Notice]]:
    """The columns that some method models and that have cells to spare, and a warning for each that has too few."""
    modelled = {column.name for trial in trials for column in design_of(table, trial).modelled}
    columns, warnings = [], []
    for column in (column for column in table.columns if column.name in modelled):
        if (observed := table.rows - column.unknown) >= FOLDS:
            columns.append(column)
        else:
            message = f"Column {column.name!r} is not tested: it has only {observed} observed cells."
            warnings.append(Notice(code="not_validated", column=column.name, message=message))
    if not columns:
        raise BadInput(f"No modelled column has {FOLDS} observed cells, so none can be spared. Gather more rows.")
    return columns, warnings


def _try(
    table: Chunked, hidden: Sequence[Hidden], rounds: int, refit: Callable[[Chunked, int], Model], level: float
) -> list[ColumnTrial]:
    """One method's results, for the hidden columns that it models."""
    answers = {cells.column.name: np.full((len(cells.rows), 4), np.nan) for cells in hidden}
    for round in range(rounds):
        visible = without(table, hidden, round)
        model = refit(visible, round)
        hidden = [cells for cells in hidden if cells.column.name in {column.name for column in model.modelled}]
        for cells, answer in zip(hidden, _predict(model, visible, hidden, round, level), strict=True):
            answers[cells.column.name][cells.rounds == round] = answer
    return [judge_column(cells, answers[cells.column.name], level) for cells in hidden]


def _predict(model: Model, visible: Chunked, hidden: Sequence[Hidden], round: int, level: float) -> list[Floats]:
    """For each column's cells of this round, (cells, 4): the value, its predictive interval, its probability."""
    own_rows = {model.position(cells.column.name): cells.rows[cells.rounds == round] for cells in hidden}
    rows = np.unique(np.concatenate([np.empty(0, int), *own_rows.values()]))
    parts = (
        chunk[rows[(rows >= first) & (rows < first + chunk.height)] - first] for first, chunk in visible.positioned()
    )
    known = model.row_format.observe(pl.concat(parts))
    wanted = np.zeros(known.values.shape, bool)
    for j, own in own_rows.items():
        wanted[rows.searchsorted(own), j] = True
    values, figures, shares = estimate(model, known, level, wanted)
    stated = np.nan_to_num(figures[:, :, PROBABILITY], nan=1).clip(0, 1)
    for j in own_rows:
        blank = np.isnan(values[:, j])  # a hidden answer may look like one
        if j in shares and model.modelled[j].levels:
            values[blank, j], stated[blank, j] = (
                shares[j][blank].argmax(axis=1),
                np.nan_to_num(shares[j][blank]).max(axis=1),
            )
        else:
            values[blank, j] = figures[blank, j, MEAN]
    for column in (cells.column for cells in hidden):
        if is_judged_by_level(column) and not column.levels:
            j = model.position(column.name)
            values[:, j], stated[:, j] = _as_a_flag(column, values[:, j], figures[:, j, MEAN])
    return [np.column_stack([values[:, j], figures[:, j, PREDICTIVE], stated[:, j]])[wanted[:, j]] for j in own_rows]


def _as_a_flag(column: Column, filled: Floats, means: Floats) -> tuple[Floats, Floats]:
    """Which of its two whole numbers each cell was filled with, and the probability of that one, from the mean."""
    lesser = column.min or 0.0
    is_greater = filled > lesser + 0.5
    probability_of_greater = (means - lesser).clip(0, 1)
    return lesser + is_greater, np.where(is_greater, probability_of_greater, 1 - probability_of_greater)
