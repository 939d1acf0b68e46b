"""A regression on each of a fit's imputations, pooled by Rubin's rules."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from gmdi.analysis.regression import linear, logistic
from gmdi.analysis.rubin import CompleteCases, PoolAnswer, combine, unpooled
from gmdi.analysis.terms import Coefficients, DesignMatrix, Term, interaction_terms, main_terms
from gmdi.analysis.wald import JointTest, joint_test
from gmdi.answers import Model, drawn_values, reused_draws
from gmdi.answers.conditions import LEVEL, Query
from gmdi.errors import BadInput, Notice
from gmdi.models.arrays import Floats, Ints
from gmdi.tables import Chunked, Column, encode
from gmdi.tables.cells import listed
from gmdi.tables.names import find

FEW_CLUSTERS = 30  # with fewer, clustered standard errors run small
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
    interactions: list[Annotated[list[str], Field(min_length=2, max_length=2)]] = Field(
        default=[],
        max_length=MOST_TERMS,
        fail_fast=True,
        description="Pairs of the predictors, whose products are terms too.",
        examples=[[["Wind", "Temp"]]],
    )
    family: Literal["gaussian", "binomial"] = Field(
        default="gaussian", description="Linear regression, or logistic regression with estimates in log odds."
    )
    cluster: str | None = Field(
        default=None,
        description="One of the fit's groups. Standard errors then allow for any likeness of the rows within it.",
        examples=[None],
    )
    complete_cases: bool = Field(default=False, description="Also fit it to the complete rows alone, to compare.")
    m: int = Field(default=20, ge=2, description="How many imputations.")
    shifts: dict[str, float] = Field(
        default={},
        fail_fast=True,
        description="By column: an amount to add to every imputed value, to see how much the result depends on the "
        "values being missing at random.",
        examples=[{"Ozone": -10}],
    )
    level: float = LEVEL


@dataclass(frozen=True)
class _Regression:
    columns: list[Column]  # the outcome, then the predictors
    terms: list[Term]
    family: str
    clusters: Ints | None  # of each of the table's rows

    @property
    def names(self) -> list[str]:
        return ["(Intercept)", *(term.name for term in self.terms)]

    @np.errstate(all="ignore")  # an infinite variance is refused when it is pooled
    def fit(self, values: Floats) -> tuple[Coefficients, int]:
        """The coefficients on the rows that have no gap or blank, and their degrees of freedom."""
        kept = ~np.isnan(values).any(axis=1)
        values = values if (is_whole := bool(kept.all())) else values[kept]
        clusters = None if self.clusters is None else np.unique(self.clusters[kept], return_inverse=True)[1]
        if len(values) <= len(self.names):
            raise BadInput(f"only {len(values):,} rows have all these columns, which are too few. Drop predictors.")
        if clusters is not None and not clusters.any():
            raise BadInput("all the rows with these columns are in one group. Leave `cluster` out.")
        _check_values(values, self.columns, self.family, is_whole)
        coefficients = (logistic if self.family == "binomial" else linear)(DesignMatrix(values, self.terms), clusters)
        return coefficients, len(values) - len(self.names) if clusters is None else int(clusters.max())


def pool(model: Model, table: Chunked, query: PoolQuery) -> PoolAnswer:
    regression = _regression(model, table, query)
    estimates, within, df = [], np.zeros((len(regression.names),) * 2), table.rows
    rows = table.rows
    for number, values in enumerate(drawn_values(model, table, regression.columns, query.m, query.shifts), 1):
        try:
            coefficients, own_df = regression.fit(values)
        except BadInput as error:
            raise BadInput(f"In imputation {number}, {error}") from None
        estimates.append(coefficients.estimates)
        rows = min(rows, int((~np.isnan(values).any(axis=1)).sum()))
        within, df = within + coefficients.covariance / query.m, min(df, own_df)
    answer = combine(regression.names, np.array(estimates), within.diagonal(), df, query.level)
    answer.tests = _tests(regression, np.array(estimates), within, df, answer.warnings)
    answer.rows = rows
    if rows < table.rows:
        message = (
            f"The regression leaves out up to {table.rows - rows:,} rows, in which one of its columns stays blank."
        )
        answer.warnings.append(Notice(code="blank_rows", message=message))
    answer.event = levels[1] if (levels := regression.columns[0].levels) else None
    answer.warnings += reused_draws(model, query.m)
    if query.cluster is not None and df + 1 < FEW_CLUSTERS:
        message = f"{query.cluster!r} has only {df + 1} groups, so the clustered standard errors may be too small."
        answer.warnings.append(Notice(code="few_clusters", column=query.cluster, message=message))
    if query.complete_cases:
        answer.complete_cases = _complete_cases(regression, table, query.level, answer.warnings)
    return answer


def _tests(
    regression: _Regression, estimates: Floats, within: Floats, df: int, warnings: list[Notice]
) -> list[JointTest]:
    """One for each effect of several terms. One that has no answer adds to `warnings`."""
    effects: dict[str, list[int]] = {}
    for j, term in enumerate(regression.terms, 1):
        effects.setdefault(term.effect, []).append(j)
    tests = []
    for name, own in ((name, own) for name, own in effects.items() if own[1:]):
        try:
            if regression.clusters is not None and len(own) > df:
                raise BadInput(f"{name!r} has {len(own)} terms, too many to test jointly on {df + 1} groups.")
            tests.append(joint_test(name, estimates[:, own], within[np.ix_(own, own)], df))
        except BadInput as error:
            warnings.append(Notice(code="not_tested", message=str(error)))
    return tests


def _complete_cases(
    regression: _Regression, table: Chunked, level: float, warnings: list[Notice]
) -> CompleteCases | None:
    values = np.concatenate([encode(chunk, regression.columns) for chunk in table.chunks()])
    try:
        (estimates, covariance), df = regression.fit(values)
        terms = unpooled(regression.names, estimates, covariance.diagonal(), df, level)
    except BadInput as error:
        warnings.append(Notice(code="no_complete_cases", message=f"The complete rows alone give no answer: {error}"))
        return None
    return CompleteCases(rows=(~np.isnan(values).any(axis=1)).sum(), terms=terms)


def _regression(model: Model, table: Chunked, query: PoolQuery) -> _Regression:
    columns = [_usable(model, name) for name in (query.outcome, *query.predictors)]
    effects = {column.name: main_terms(column, position) for position, column in enumerate(columns) if position}
    _check_interactions(query)
    count = sum(map(len, effects.values())) + sum(len(effects[a]) * len(effects[b]) for a, b in query.interactions)
    clusters = None if query.cluster is None else _clusters(model, table, query.cluster)
    _check_size(query, columns[0], count, table.rows, 0 if clusters is None else clusters.max())
    products = [interaction_terms(effects[a], effects[b]) for a, b in query.interactions]
    return _Regression(
        columns, [term for own in (*effects.values(), *products) for term in own], query.family, clusters
    )


def _clusters(model: Model, table: Chunked, name: str) -> Ints:
    """An inner label counts within its outer group, and a row whose group is a gap is a group of its own."""
    groups = model.structure.group
    if name not in groups:
        advice = f"Choose {listed(groups, 3)}" if groups else "It has none: fit again with that column as `group`"
        raise BadInput(f"`cluster` is {name!r}, which is not one of this fit's groups. {advice}.")
    keys = np.concatenate(
        [model.row_format.keys_of(model.row_format.observe(chunk).values) for chunk in table.chunks()]
    )
    keys = np.where(np.isnan(keys), -0.5 - np.arange(len(keys))[:, None], keys)[:, : groups.index(name) + 1]
    return np.unique(keys, axis=0, return_inverse=True)[1]


def _usable(model: Model, name: str) -> Column:
    """A column that the fit fills, or that had nothing to fill."""
    column = find(model.columns, name)
    if column.unknown or column.type == "passthrough":
        model.position(name)
    if column.levels and len(column.levels) == 1:
        raise BadInput(f"Column {name!r} has only one level, so there is nothing to compare. Leave it out.")
    return column


def _check_interactions(query: PoolQuery) -> None:
    for name in (name for pair in query.interactions for name in pair if name not in query.predictors):
        raise BadInput(f"`interactions` has {name!r}, which is not among the `predictors`. Add it there too.")
    for (first, second), count in Counter(tuple(sorted(pair)) for pair in query.interactions).items():
        if first == second or count > 1:
            raise BadInput(f"`interactions` repeats {first!r}. Give pairs of two different predictors, each pair once.")


def _check_size(query: PoolQuery, outcome: Column, terms: int, rows: int, clusters: int) -> None:
    name, count = Counter([query.outcome, *query.predictors]).most_common(1)[0]
    if count > 1:
        raise BadInput(f"Column {name!r} is named {count} times. Name it once, as the outcome or as a predictor.")
    if outcome.levels and len(outcome.levels) > 2:
        raise BadInput(
            f"The outcome {outcome.name!r} has {len(outcome.levels):,} levels. Choose a number, or a category with two."
        )
    if rows <= terms + 1:
        raise BadInput(f"The table has {rows:,} rows, too few to estimate {terms + 1:,} terms. Drop predictors.")
    cells = max(rows * (len(query.predictors) + 1), clusters * terms)
    if cells > MOST_CELLS or query.m * rows * terms**2 > MOST_PRODUCTS or terms > MOST_TERMS:
        raise BadInput(
            f"{query.m:,} regressions of {rows:,} rows on {terms:,} terms are too much to pool here. Lower `m`, "
            "drop predictors, or fit them yourself on the imputations and pool your estimates."
        )


def _check_values(values: Floats, columns: Sequence[Column], family: str, is_whole: bool) -> None:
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
            if not is_whole:
                raise BadInput(
                    f"every row with level {level!r} of {column.name!r} is blank in another of these columns, or "
                    "there is none. Drop one of the two."
                )
            raise BadInput(f"no row has level {level!r} of {column.name!r}. Fit again without it in `levels`.")
