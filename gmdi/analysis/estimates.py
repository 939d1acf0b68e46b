"""Estimates that a user computed on each imputation: checked, then pooled."""

from collections import Counter
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field, PositiveFloat

from gmdi.analysis.rubin import PoolAnswer, combine
from gmdi.analysis.wald import joint_test
from gmdi.answers.conditions import LEVEL, Query
from gmdi.errors import BadInput
from gmdi.models.arrays import Floats
from gmdi.tables.cells import listed

MOST_TERMS = 10_000
MOST_TESTS = 200
ROUNDING = 1e-4  # of a correlation, by which a covariance that was written to few digits may be off
_FAST = Field(fail_fast=True)


class EstimatesQuery(Query):
    estimates: list[Annotated[list[float], Field(min_length=1, max_length=MOST_TERMS, fail_fast=True)]] = Field(
        min_length=2,
        fail_fast=True,
        description="A row for each completed table, with a number for each term.",
        examples=[[[41.2, 1.8], [42.9, 1.7], [40.8, 1.9]]],
    )
    variances: Annotated[list[Annotated[list[PositiveFloat], _FAST]], _FAST] | None = Field(
        default=None,
        description="The squared standard errors, in the same shape. Give these or `covariances`.",
        examples=[[[7.1, 0.06], [7.4, 0.05], [6.9, 0.06]]],
    )
    covariances: Annotated[list[Annotated[list[Annotated[list[float], _FAST]], _FAST]], _FAST] | None = Field(
        default=None, description="For each completed table, the covariance matrix of its estimates.", examples=[None]
    )
    terms: Annotated[list[str], Field(max_length=MOST_TERMS)] | None = Field(
        default=None, description="The terms' names. Default: their positions.", examples=[["(Intercept)", "Temp"]]
    )
    tests: dict[str, Annotated[list[str], Field(min_length=1, fail_fast=True)]] = Field(
        default={},
        max_length=MOST_TESTS,
        fail_fast=True,
        description='By a name of your choice, terms to test jointly, such as `{"region": ["regionB", "regionC"]}`. '
        "It needs `covariances`.",
        examples=[{}],
    )
    df_complete: float | None = Field(
        default=None,
        ge=1,
        description="The degrees of freedom that the analysis would have with no gaps, such as rows less terms. "
        "Default: a large sample.",
        examples=[151],
    )
    level: float = LEVEL


@np.errstate(over="ignore")  # what is not finite is refused when it is pooled
def pool_estimates(query: EstimatesQuery) -> PoolAnswer:
    m, count = len(query.estimates), len(query.estimates[0])
    estimates = _matrix("`estimates`", query.estimates, m, count, "table")
    terms = [str(position) for position in range(count)] if query.terms is None else query.terms
    if len(terms) != count:
        raise BadInput(f"`terms` has {len(terms)} names. Give {count}, one for each number in a row of `estimates`.")
    if query.variances is not None and query.covariances is None:
        if query.tests:
            raise BadInput("`tests` need to know how the terms vary together. Give `covariances` for `variances`.")
        variances = _matrix("`variances`", query.variances, m, count, "table")
        return combine(terms, estimates, variances.mean(axis=0), query.df_complete, query.level)
    if query.covariances is None or query.variances is not None:
        raise BadInput("Give either `variances` or `covariances`, and not both.")
    if len(query.covariances) != m:
        raise BadInput(f"`covariances` has {len(query.covariances)} matrices. Give {m}, one for each table.")
    within = np.mean([_covariance(number, rows, terms) for number, rows in enumerate(query.covariances)], axis=0)
    tested = {name: _positions(name, own, terms) for name, own in query.tests.items()}
    tests = [joint_test(name, estimates[:, j], within[np.ix_(j, j)], query.df_complete) for name, j in tested.items()]
    return combine(terms, estimates, within.diagonal(), query.df_complete, query.level, tests)


def _matrix(name: str, rows: Sequence[Sequence[float]], height: int, width: int, row_is: str) -> Floats:
    if len(rows) != height:
        raise BadInput(f"{name} has {len(rows)} rows. Give {height} rows, one for each {row_is}.")
    for number, row in enumerate(rows):
        if len(row) != width:
            raise BadInput(f"Row {number} of {name} has {len(row)} numbers. Give {width}, one for each term.")
    return np.array(rows)


def _covariance(number: int, rows: Sequence[Sequence[float]], terms: Sequence[str]) -> Floats:
    name = f"`covariances[{number}]`"
    matrix = _matrix(name, rows, len(terms), len(terms), "term")

    def refusal(cause: str) -> BadInput:
        return BadInput(f"{name} is not a covariance matrix: {cause}. Check the model that gave it.")

    if (variances := matrix.diagonal()).min() <= 0:
        raise refusal(
            f"the variance of {terms[int(variances.argmin())]!r} is {variances.min():g}, and must be positive"
        )
    correlations = (matrix / np.sqrt(variances) / np.sqrt(variances)[:, None]).clip(-2, 2)
    for i, j in np.argwhere(abs(correlations) > 1 + ROUNDING)[:1].tolist():
        raise refusal(f"it gives {terms[i]!r} and {terms[j]!r} a correlation beyond 1")
    for i, j in np.argwhere(abs(correlations - correlations.T) > ROUNDING)[:1].tolist():
        raise refusal(f"it is not symmetric in {terms[i]!r} and {terms[j]!r}")
    if np.linalg.eigvalsh(correlations)[0] < -ROUNDING:
        raise refusal("it gives a combination of the terms a negative variance")
    return matrix


def _positions(test: str, names: Sequence[str], terms: Sequence[str]) -> list[int]:
    known = Counter(terms)
    for name, count in Counter(names).items():
        if name not in known:
            raise BadInput(f"Test {test!r} names {name!r}, which is not a term. Choose from {listed(list(terms), 10)}.")
        if count > 1 or known[name] > 1:
            raise BadInput(f"Term {name!r} is in {'`terms`' if count == 1 else f'test {test!r}'} twice. Name it once.")
    return [terms.index(name) for name in names]
