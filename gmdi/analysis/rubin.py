"""Rubin's rules: one estimate, and its uncertainty, from the estimates on several completed tables."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, Field
from scipy import special

from gmdi.analysis.wald import LEAST_SHARE, JointTest
from gmdi.errors import BadInput, Notice
from gmdi.models.arrays import Floats

GREATEST_LOG = 700


def _optional(description: str) -> Any:
    return Field(default=None, description=description, exclude_if=lambda value: value is None)


class EstimatedTerm(BaseModel):
    """One coefficient."""

    term: str = Field(description="Its name. A category's term is its column and level together.", examples=["Temp"])
    estimate: float = Field(description="If pooled, the mean of the tables' estimates.")
    std_error: float = Field(description="If pooled, from the variance within the tables and that between them.")
    df: float = Field(description="The degrees of freedom. If pooled, they are Barnard and Rubin's.")
    p_value: float = Field(description="Two-sided, against zero.")
    lower: float = Field(description="With `upper`, the confidence interval.")
    upper: float = Field(description="With `lower`, the confidence interval.")
    ratio: float | None = _optional("In a logistic, Poisson or Cox model: the odds, rate or hazard ratio.")
    ratio_lower: float | None = _optional("With `ratio_upper`, its confidence interval.")
    ratio_upper: float | None = _optional("With `ratio_lower`, its confidence interval.")

    def with_ratio(self) -> Self:
        """One that is too large for a number is left out."""
        logs = {"ratio": self.estimate, "ratio_lower": self.lower, "ratio_upper": self.upper}
        return self.model_copy(update={name: math.exp(log) for name, log in logs.items() if log < GREATEST_LOG})


class PooledTerm(EstimatedTerm):
    """One coefficient, pooled over the completed tables."""

    fmi: float = Field(description="The fraction of missing information, with the allowance for a small sample.")


class CompleteCases(BaseModel):
    """The same regression without imputing."""

    rows: int = Field(description="How many rows have all of its columns.")
    terms: list[EstimatedTerm] = Field(description="In the order of the pooled ones.")


class RandomVariance(BaseModel):
    """How much a coefficient varies between groups."""

    group: str = Field(description="The grouping, or `Residual` for the noise.", examples=["patient"])
    term: str | None = Field(description="Null for the noise.", examples=["(Intercept)"])
    variance: float = Field(description="The mean of the tables' estimates.")


class PoolAnswer(BaseModel):
    """Estimates pooled by Rubin's rules."""

    terms: list[PooledTerm] = Field(description="For a regression: the intercept, the predictors, the interactions.")
    tests: list[JointTest] = Field(
        description="Those asked for; or for a regression, one for each predictor or interaction of several terms."
    )
    m: int = Field(description="How many completed tables were pooled.")
    m_needed: int = Field(description="How many the missing information calls for: about 100 times the largest `fmi`.")
    rows: int | None = Field(
        default=None, description="For a regression: the fewest that it had, less any with blanks."
    )
    event: str | None = Field(default=None, description="For an outcome with two levels: the one that counts as 1.")
    events: int | None = _optional("For Cox's model: the fewest events that it had.")
    random: list[RandomVariance] | None = _optional("For a mixed model.")
    effects: list[PooledTerm] | None = _optional("If asked for: average effects, on the outcome's own scale.")
    means: list[PooledTerm] | None = _optional("With `effects`: the mean outcome, were every row at each level.")
    complete_cases: CompleteCases | None = Field(default=None, description="If asked for, and if it has an answer.")
    warnings: list[Notice] = Field(description="If `m` is below `m_needed`, one says so.")


@np.errstate(all="ignore")
def combine(
    names: Sequence[str],
    estimates: Floats,
    within: Floats,
    df_complete: Floats | float | None,
    level: float,
    tests: Sequence[JointTest] = (),
) -> PoolAnswer:
    """`estimates` are (tables, terms), and `within` their mean variances. The df are Barnard and Rubin's (1999)."""
    m = len(estimates)
    total = within + (1 + 1 / m) * estimates.var(axis=0, ddof=1)
    share = 1 - within / total  # λ
    df = (m - 1) / np.maximum(share, LEAST_SHARE) ** 2
    # A small sample raises `fmi` with no gaps at all, and more imputations do not help with that.
    lost = (share + (1 - share) * 2 / (df + 3))[share > LEAST_SHARE]
    if df_complete is not None:
        observed = (df_complete + 1) / (df_complete + 3) * df_complete * (1 - np.maximum(share, LEAST_SHARE))
        df = 1 / (1 / df + 1 / observed)
    fmi = share + (1 - share) * 2 / (df + 3)
    figures = _t_intervals(estimates.mean(axis=0), total, df, level) | {"fmi": fmi}
    terms = [PooledTerm(**row) for row in _by_term(names, figures)]
    needed = max(math.ceil(100 * lost.max(initial=0)), 2)
    message = (
        f"The gaps cost up to {needed}% of the information about a term, which calls for about {needed} imputations. "
        f"With {m}, the intervals and p-values may change with the seed. Raise `m`."
    )
    warnings = [Notice(code="too_few_imputations", message=message)] if m < needed else []
    return PoolAnswer(terms=terms, tests=list(tests), m=m, m_needed=needed, warnings=warnings)


@np.errstate(all="ignore")
def unpooled(
    names: Sequence[str], estimates: Floats, variances: Floats, df: Floats, level: float
) -> list[EstimatedTerm]:
    figures = _t_intervals(estimates, variances, df, level)
    return [EstimatedTerm(**row) for row in _by_term(names, figures)]


def _t_intervals(estimate: Floats, variance: Floats, df: Floats, level: float) -> dict[str, Floats]:
    std_error = np.sqrt(variance)
    margin = -special.stdtrit(df, (1 - level) / 2) * std_error
    return {
        "estimate": estimate,
        "std_error": std_error,
        "df": df,
        "p_value": 2 * special.stdtr(df, -abs(estimate) / std_error),
        "lower": estimate - margin,
        "upper": estimate + margin,
    }


def _by_term(names: Sequence[str], figures: Mapping[str, Floats]) -> list[dict[str, Any]]:
    table = np.column_stack(list(figures.values()))
    for j in np.flatnonzero(~np.isfinite(table).all(axis=1)).tolist():
        raise BadInput(
            f"Term {names[j]!r} has no finite interval: its numbers are too large or too small, or it varies between "
            "the tables far more than its variances allow. Check them, or change its units."
        )
    rows = zip(names, table.tolist(), strict=True)
    return [{"term": name, **dict(zip(figures, row, strict=True))} for name, row in rows]
