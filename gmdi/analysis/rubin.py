"""Rubin's rules: one estimate, and its uncertainty, from the estimates on several completed tables."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import BaseModel, Field, PositiveFloat
from scipy import special

from gmdi.answers.conditions import LEVEL, Query
from gmdi.errors import BadInput, Notice
from gmdi.models.arrays import Floats

MOST_TERMS = 10_000
LEAST_SHARE = 1e-4  # of the variance that is due to the gaps. As in mice, it keeps the degrees of freedom finite.


class EstimatesQuery(Query):
    estimates: list[Annotated[list[float], Field(min_length=1, max_length=MOST_TERMS, fail_fast=True)]] = Field(
        min_length=2,
        fail_fast=True,
        description="A row for each completed table, with a number for each term.",
        examples=[[[41.2, 1.8], [42.9, 1.7], [40.8, 1.9]]],
    )
    variances: list[Annotated[list[PositiveFloat], Field(fail_fast=True)]] = Field(
        fail_fast=True,
        description="The squared standard errors, in the same shape.",
        examples=[[[7.1, 0.06], [7.4, 0.05], [6.9, 0.06]]],
    )
    terms: Annotated[list[str], Field(max_length=MOST_TERMS)] | None = Field(
        default=None, description="The terms' names. Default: their positions.", examples=[["(Intercept)", "Temp"]]
    )
    df_complete: float | None = Field(
        default=None,
        ge=1,
        description="The degrees of freedom that the analysis would have with no gaps, such as rows less terms. "
        "Default: a large sample.",
        examples=[151],
    )
    level: float = LEVEL


class PooledTerm(BaseModel):
    """One coefficient, pooled over the completed tables."""

    term: str = Field(description="Its name. A category's term is its column and level together.", examples=["Temp"])
    estimate: float = Field(description="The mean of the tables' estimates.")
    std_error: float = Field(description="From the variance within the tables and that between them.")
    df: float = Field(description="Barnard and Rubin's degrees of freedom.")
    p_value: float = Field(description="Two-sided, against zero.")
    lower: float = Field(description="With `upper`, the confidence interval.")
    upper: float = Field(description="With `lower`, the confidence interval.")
    fmi: float = Field(description="The fraction of the information about this term that the gaps have cost.")


class PoolAnswer(BaseModel):
    """Estimates pooled by Rubin's rules."""

    terms: list[PooledTerm] = Field(description="For a regression, the intercept and then the predictors in order.")
    m: int = Field(description="How many completed tables were pooled.")
    event: str | None = Field(default=None, description="For an outcome with two levels: the one that counts as 1.")
    warnings: list[Notice] = Field(default=[], description="If `m` is above the fit's draws, one that says so.")


def pool_estimates(query: EstimatesQuery) -> PoolAnswer:
    m, count = len(query.estimates), len(query.estimates[0])
    if len(query.variances) != m:
        raise BadInput(f"`estimates` has {m} rows and `variances` {len(query.variances)}. Give each a row per table.")
    for name, rows in [("estimates", query.estimates), ("variances", query.variances)]:
        for number, row in enumerate(rows):
            if len(row) != count:
                raise BadInput(f"Row {number} of `{name}` has {len(row)} numbers. Give {count}, one for each term.")
    terms = [str(position) for position in range(count)] if query.terms is None else query.terms
    if len(terms) != count:
        raise BadInput(f"`terms` has {len(terms)} names. Give {count}, one for each number in a row of `estimates`.")
    pooled = combine(terms, np.array(query.estimates), np.array(query.variances), query.df_complete, query.level)
    return PoolAnswer(terms=pooled, m=m)


@np.errstate(all="ignore")
def combine(
    terms: Sequence[str], estimates: Floats, variances: Floats, df_complete: float | None, level: float
) -> list[PooledTerm]:
    """Estimates and variances are (tables, terms). The degrees of freedom are Barnard and Rubin's (1999)."""
    m = len(estimates)
    estimate, within = estimates.mean(axis=0), variances.mean(axis=0)
    total = within + (1 + 1 / m) * estimates.var(axis=0, ddof=1)
    share = 1 - within / total  # λ
    df = (m - 1) / np.maximum(share, LEAST_SHARE) ** 2
    if df_complete is not None:
        observed = (df_complete + 1) / (df_complete + 3) * df_complete * (1 - np.maximum(share, LEAST_SHARE))
        df = 1 / (1 / df + 1 / observed)
    std_error = np.sqrt(total)
    margin = -special.stdtrit(df, (1 - level) / 2) * std_error
    figures = {
        "estimate": estimate,
        "std_error": std_error,
        "df": df,
        "p_value": 2 * special.stdtr(df, -abs(estimate) / std_error),
        "lower": estimate - margin,
        "upper": estimate + margin,
        "fmi": share + (1 - share) * 2 / (df + 3),
    }
    table = np.column_stack(list(figures.values()))
    for j in np.flatnonzero(~np.isfinite(table).all(axis=1)).tolist():
        raise BadInput(
            f"Term {terms[j]!r} has no finite interval: its numbers are too large or too small, or it varies between "
            "the tables far more than its variances allow. Check them, or change its units."
        )
    rows = zip(terms, table.tolist(), strict=True)
    return [PooledTerm(term=term, **dict(zip(figures, row, strict=True))) for term, row in rows]
