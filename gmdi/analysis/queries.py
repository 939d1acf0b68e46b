"""How an analysis is asked for, and what that comes to for one fit."""

import ast
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Literal, Self

import numpy as np
import polars as pl
from pydantic import Field, model_validator

from gmdi.analysis.formulas import notation, tokens
from gmdi.analysis.formulas.analysis import Analysis
from gmdi.analysis.formulas.binding import FormulaBinder, atoms_of
from gmdi.analysis.formulas.notation import MOST_TERMS, Atom, Effects, Formula
from gmdi.analysis.regressions.specification import Family
from gmdi.answers import Model, drawn_values
from gmdi.answers.conditions import LEVEL, Query
from gmdi.errors import BadInput
from gmdi.models.arrays import Floats
from gmdi.rules.syntax import refusal
from gmdi.tables import Chunked, Column, encode
from gmdi.tables.names import find
from gmdi.tables.values import labels_of

MOST_CELLS = 50_000_000  # of the outcome and predictors, which are held for one completed table at a time
MOST_EFFECTS = 20


class DrawingQuery(Query):
    """What decides which tables are drawn."""

    formula: str | None = Field(
        default=None,
        description="A model in R's notation, such as `log(cost) ~ arm * age`, `Surv(time, died) ~ arm` or "
        "`y ~ week + (1 + week | patient)`. The imputations are then drawn to suit it.",
        examples=["log(Ozone) ~ Wind + Temp"],
    )
    family: Literal["gaussian", "binomial", "poisson"] = Field(
        default="gaussian",
        description="Linear regression; logistic regression, in log odds; or Poisson regression, in log rates.",
    )
    where: str | None = Field(
        default=None,
        description="With `formula`: a condition on the rows that are analysed. All rows are still imputed.",
        examples=[None],
    )
    m: int = Field(default=20, ge=1, description="How many imputations.")
    shifts: dict[str, float] = Field(
        default={},
        fail_fast=True,
        description="By column: an amount to add to every imputed value, to see how much the result depends on the "
        "values being missing at random.",
        examples=[{}],
    )

    @model_validator(mode="after")
    def _needs_a_formula(self) -> Self:
        if self.where is not None and self.formula is None:
            raise ValueError("`where` picks the rows of a `formula`. Give one")
        return self


class PoolQuery(DrawingQuery):
    m: int = Field(default=20, ge=2, description="How many imputations.")
    outcome: str | None = Field(
        default=None,
        description="In place of `formula`, for a regression on the plain imputations: a number, or a category with "
        "two levels.",
        examples=[None],
    )
    predictors: list[str] = Field(
        default=[],
        max_length=MOST_TERMS,
        description="With `outcome`. A category gets a term for each level after its first. With none, the intercept "
        "of family `gaussian` is the outcome's mean.",
        examples=[[]],
    )
    interactions: list[Annotated[list[str], Field(min_length=2, max_length=2)]] = Field(
        default=[],
        max_length=MOST_TERMS,
        fail_fast=True,
        description="Pairs of the predictors, whose products are terms too.",
        examples=[[]],
    )
    effects: list[str] = Field(
        default=[],
        max_length=MOST_EFFECTS,
        description="Columns whose average effect on the outcome's own scale is wanted, such as a risk difference.",
        examples=[["Wind"]],
    )
    cluster: str | None = Field(
        default=None,
        description="One of the fit's groups. Standard errors then allow for any likeness of the rows within it.",
        examples=[None],
    )
    complete_cases: bool = Field(default=False, description="Also fit it to the complete rows alone, to compare.")
    level: float = LEVEL

    @model_validator(mode="after")
    def _names_one_model(self) -> Self:
        if self.formula is None and self.outcome is None:
            raise ValueError("give a `formula`, such as `y ~ x + z`, or an `outcome`")
        if self.formula is not None and (self.outcome is not None or self.predictors or self.interactions):
            raise ValueError("`formula` takes the place of `outcome`, `predictors` and `interactions`. Drop those")
        return self


def analysis_of(model: Model, table: Chunked, query: DrawingQuery) -> Analysis:
    if query.formula is None:
        assert isinstance(query, PoolQuery)
        return _of_columns(model, table, query)
    with _quoting("Formula", query.formula):
        others = [each.name for each in model.columns if each.type != "passthrough"]
        formula = notation.parse(query.formula, [name for name in others if name not in model.structure.group])
        family = _family(formula, query.family)
        uses = [(name, is_label) for atom, is_label in atoms_of(formula) for name in tokens.names_in(atom.tree)]
        columns = {name: usable(model, table, name, (name, False) not in uses) for name in dict(uses)}
    with _quoting("`where`", query.where or ""):
        condition = None if query.where is None else tokens.expression(tokens.tokens_of(query.where))
        for name in tokens.names_in(condition) if condition else []:
            columns[name] = columns.get(name) or usable(model, table, name, not find(model.columns, name).unknown)

    used = list(columns.values())
    binder = FormulaBinder(used, observed_cells(table, used))
    with _quoting("`where`", query.where or ""):
        where = binder.condition(condition) if condition else None
    with _quoting("Formula", query.formula):
        return binder.analysis(formula, family, where, next(drawn_values(model, table, used, 1, {})))


def check_names(columns: list[Column], query: DrawingQuery) -> None:
    """Refuse a formula that no fit of these columns could answer."""
    if query.formula is None:
        return
    with _quoting("Formula", query.formula):
        formula = notation.parse(query.formula, [each.name for each in columns if each.type != "passthrough"])
        _family(formula, query.family)
        for name in (name for atom, _ in atoms_of(formula) for name in tokens.names_in(atom.tree)):
            find(columns, name)


def observed_cells(table: Chunked, columns: list[Column]) -> Floats:
    """(rows, columns) with NaN in the gaps."""
    _check_cells(table, columns)
    return np.concatenate([encode(chunk, columns) for chunk in table.chunks()])


def usable(model: Model, table: Chunked, name: str, is_label: bool = False) -> Column:
    """A column that the fit fills, or that had nothing to fill. Any column will do as a label of groups."""
    column = find(model.columns, name)
    if is_label and column.type == "passthrough":
        labels = pl.concat([labels_of(chunk[name]).unique() for chunk in table.chunks()]).drop_nulls().unique().sort()
        if len(labels):
            return Column(name=name, type="categorical", levels=labels.to_list())
    if (column.unknown and not is_label) or column.type == "passthrough":
        model.position(name)
    return column


@contextmanager
def _quoting(subject: str, text: str) -> Iterator[None]:
    try:
        yield
    except BadInput as error:
        raise refusal(text, error, subject) from None


def _family(formula: Formula, family: Family) -> Family:
    if formula.event and family != "gaussian":
        raise BadInput(f"Surv() makes it Cox's model, so it cannot have the family {family}. Leave `family` out.")
    if formula.strata and not formula.event:
        raise BadInput("Only Cox's model has strata(). Write Surv(time, event) on the left, or use factor().")
    if formula.random and (formula.event or family != "gaussian"):
        raise BadInput("Only a linear model can have random terms. Drop them, and give the group as `cluster`.")
    return "cox" if formula.event else family


def _of_columns(model: Model, table: Chunked, query: PoolQuery) -> Analysis:
    """From `outcome`, `predictors` and `interactions`."""
    names = [str(query.outcome), *query.predictors]
    columns = [usable(model, table, name) for name in names]
    _check_predictors(names, query.interactions)
    _check_cells(table, columns)
    outcome, *predictors = atoms = [Atom(name, ast.Name(name)) for name in names]
    products = [tuple(atoms[names.index(name)] for name in pair) for pair in query.interactions]
    formula = Formula(outcome, Effects(True, [*((atom,) for atom in predictors), *products]))
    any_row = np.zeros((1, len(columns)))  # the levels are the columns' own, so no cell is looked at
    return FormulaBinder(columns, any_row, as_they_are=True).analysis(formula, query.family, None, any_row)


def _check_predictors(names: list[str], interactions: list[list[str]]) -> None:
    for name in (name for pair in interactions for name in pair if name not in names[1:]):
        raise BadInput(f"`interactions` has {name!r}, which is not among the `predictors`. Add it there too.")
    for (first, second), count in Counter(tuple(sorted(pair)) for pair in interactions).items():
        if first == second or count > 1:
            raise BadInput(f"`interactions` repeats {first!r}. Give pairs of two different predictors, each pair once.")
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise BadInput(f"Column {name!r} is named {count} times. Name it once, as the outcome or as a predictor.")


def _check_cells(table: Chunked, columns: list[Column]) -> None:
    if table.rows * len(columns) > MOST_CELLS:
        raise BadInput(
            f"{table.rows:,} rows of {len(columns):,} columns are too much to pool here. Drop columns, or analyse the "
            "imputations yourself and pool your estimates."
        )
