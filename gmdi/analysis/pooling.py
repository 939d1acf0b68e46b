"""A regression on each of a fit's imputations, pooled by Rubin's rules."""

from collections import Counter
from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import Field

from gmdi.analysis.regression import Coefficients, DesignMatrix, Term, linear, logistic, terms_of
from gmdi.analysis.rubin import PoolAnswer, combine
from gmdi.answers import Model, drawn_values, reused_draws
from gmdi.answers.conditions import LEVEL, Query
from gmdi.errors import BadInput
from gmdi.models.arrays import Floats
from gmdi.tables import Chunked, Column
from gmdi.tables.names import find

MOST_TERMS = 500
MOST_CELLS = 50_000_000  # of the outcome and predictors, which are held for one completed table at a time
MOST_PRODUCTS = 10**11  # tables x rows x terms²


class PoolQuery(Query):
    outcome: str = Field(description="A number, or a category with two levels.", examples=["Ozone"])
    predictors: list[str] = Field(
        default=[],
        max_length=MOST_TERMS,
        description="A category gets a term for each level after its first. With none, the intercept of family "
        "`gaussian` is the outcome's mean.",
        examples=[["Wind", "Temp"]],
    )
    family: Literal["gaussian", "binomial"] = Field(
        default="gaussian", description="Linear regression, or logistic regression with estimates in log odds."
    )
    m: int = Field(default=20, ge=2, description="How many imputations.")
    shifts: dict[str, float] = Field(
        default={},
        fail_fast=True,
        description="By column: an amount to add to every imputed value, to see how much the result depends on the "
        "values being missing at random.",
        examples=[{"Ozone": -10}],
    )
    level: float = LEVEL


def pool(model: Model, table: Chunked, query: PoolQuery) -> PoolAnswer:
    columns = [_usable(model, name) for name in (query.outcome, *query.predictors)]
    outcome, terms = columns[0], terms_of(columns[1:])
    _check(query, outcome, terms, table.rows)
    fitted, rows = [], table.rows
    for number, values in enumerate(drawn_values(model, table, columns, query.m, query.shifts), 1):
        values = values[~np.isnan(values).any(axis=1)] if model.book.skips else values
        if (rows := min(rows, len(values))) <= len(terms) + 1:
            raise BadInput(
                f"Rules leave these columns blank in all but {rows:,} rows, which are too few. Drop predictors."
            )
        try:
            fitted.append(_regress(values, columns, terms, query.family))
        except BadInput as error:
            raise BadInput(f"In imputation {number}, {error}") from None
    estimates, variances = (np.array(part) for part in zip(*fitted, strict=True))
    names = ["(Intercept)", *(term.name for term in terms)]
    pooled = combine(names, estimates, variances, rows - len(names), query.level)
    event = outcome.levels[1] if outcome.levels else None
    return PoolAnswer(terms=pooled, m=query.m, event=event, warnings=reused_draws(model, query.m))


def _usable(model: Model, name: str) -> Column:
    """A column that the fit fills, or that had nothing to fill."""
    column = find(model.columns, name)
    if column.unknown or column.type == "passthrough":
        model.position(name)
    if column.levels and len(column.levels) == 1:
        raise BadInput(f"Column {name!r} has only one level, so there is nothing to compare. Leave it out.")
    return column


def _check(query: PoolQuery, outcome: Column, terms: Sequence[Term], rows: int) -> None:
    name, count = Counter([query.outcome, *query.predictors]).most_common(1)[0]
    if count > 1:
        raise BadInput(f"Column {name!r} is named {count} times. Name it once, as the outcome or as a predictor.")
    if outcome.levels and len(outcome.levels) > 2:
        raise BadInput(
            f"The outcome {outcome.name!r} has {len(outcome.levels):,} levels. Choose a number, or a category with two."
        )
    if rows <= len(terms) + 1:
        raise BadInput(f"The table has {rows:,} rows, too few to estimate {len(terms) + 1:,} terms. Drop predictors.")
    is_large = rows * (len(query.predictors) + 1) > MOST_CELLS or query.m * rows * len(terms) ** 2 > MOST_PRODUCTS
    if is_large or len(terms) > MOST_TERMS:
        raise BadInput(
            f"{query.m:,} regressions of {rows:,} rows on {len(terms):,} terms are too much to pool here. Lower `m`, "
            "drop predictors, or fit them yourself on the imputations and pool your estimates."
        )


@np.errstate(over="ignore")  # an infinite variance is refused when it is pooled
def _regress(values: Floats, columns: Sequence[Column], terms: Sequence[Term], family: str) -> Coefficients:
    outcome, name = values[:, 0], columns[0].name
    if outcome.min() == outcome.max():
        raise BadInput(f"the outcome {name!r} is the same in every row, so there is nothing to estimate.")
    if family == "binomial" and not np.isin(outcome, (0, 1)).all():
        raise BadInput(
            f"the outcome {name!r} has values other than 0 and 1. Family binomial needs those, or two levels: use "
            "family gaussian, or fit with that column's `type` categorical."
        )
    for column, codes in zip(columns, values.T, strict=True):
        if column.levels and not (counts := np.bincount(codes.astype(int), minlength=len(column.levels))).all():
            level = column.levels[counts.argmin()]
            raise BadInput(f"no row has level {level!r} of {column.name!r}. Fit again without it in `levels`.")
    return (logistic if family == "binomial" else linear)(DesignMatrix(values, terms))
