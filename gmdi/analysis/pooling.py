"""A regression on each of a fit's imputations, pooled by Rubin's rules."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gmdi.analysis.compatible import Compatible, compatible, in_imputation
from gmdi.analysis.effects import AverageEffect, Figures
from gmdi.analysis.formulas.analysis import Analysis
from gmdi.analysis.queries import MOST_CELLS, PoolQuery, analysis_of, observed_cells
from gmdi.analysis.regressions import regress
from gmdi.analysis.regressions.specification import EVENT, Specification
from gmdi.analysis.rubin import CompleteCases, PoolAnswer, RandomVariance, combine, unpooled
from gmdi.analysis.wald import JointTest, joint_test
from gmdi.answers import Model, drawn_values, reused_draws
from gmdi.errors import BadInput, Notice
from gmdi.models.arrays import Floats, Ints
from gmdi.tables import Chunked
from gmdi.tables.cells import listed

FEW_CLUSTERS = 30  # with fewer, clustered standard errors run small
MOST_PRODUCTS = 10**11  # tables x rows x terms²
CHAIN_FITS = 20  # about how many regressions a compatible imputation takes


class _Estimates(NamedTuple):
    names: list[str]
    values: Floats
    variances: Floats
    df: Floats


class _Result(NamedTuple):
    """The analysis of one table."""

    terms: _Estimates
    effects: _Estimates
    means: _Estimates
    joint_covariances: dict[str, Floats]  # of each effect that has several terms
    random: list[float]
    rows: int
    blank_rows: int
    events: int
    clusters: int


@dataclass(frozen=True)
class _Analyst:
    analysis: Analysis
    clusters: Ints | None  # of each of the table's rows
    effects: list[AverageEffect]

    @np.errstate(all="ignore")  # an infinite variance is refused when it is pooled
    def analyse(self, cells: Floats) -> _Result:
        """On the rows that pass `where`, and have no gap or blank."""
        specification = self.analysis.specification
        frame = self.analysis.frame(cells)
        self.analysis.refuse_undefined(cells, frame.is_undefined)
        kept = slice(None) if frame.is_analysed.all() else frame.is_analysed
        rows = frame.rows[kept]
        blank_rows = int(frame.is_selected.sum()) - len(rows)
        self.analysis.check(rows, has_blanks=blank_rows > 0)
        clusters = None if self.clusters is None else np.unique(self.clusters[kept], return_inverse=True)[1]
        if clusters is not None and not clusters.any():
            raise BadInput("all the rows with these columns are in one group. Leave `cluster` out.")

        regression = regress(specification, rows, clusters)
        coefficients = regression.coefficients
        covariance = coefficients.covariance

        def estimates(figures: Sequence[Figures]) -> _Estimates:
            gradients = np.vstack([np.empty((0, len(covariance))), *(each.gradients for each in figures)])
            return _Estimates(
                names=[name for each in figures for name in each.names],
                values=np.concatenate([[], *(each.values for each in figures)]),
                variances=((gradients @ coefficients.root) ** 2).sum(axis=1),
                df=np.where(abs(gradients) > 1e-9, regression.df, regression.df.max()).min(axis=1),
            )

        averages = [effect.figures(cells[kept], coefficients.estimates) for effect in self.effects]
        return _Result(
            terms=_Estimates(specification.names, coefficients.estimates, covariance.diagonal().copy(), regression.df),
            effects=estimates([effects for effects, _ in averages]),
            means=estimates([means for _, means in averages]),
            joint_covariances={name: covariance[np.ix_(j, j)] for name, j in _joint_effects(specification).items()},
            random=regression.variances,
            rows=len(rows),
            blank_rows=blank_rows,
            events=int(rows[:, EVENT].sum()),
            clusters=0 if clusters is None else int(clusters.max()) + 1,
        )


def pool(model: Model, table: Chunked, query: PoolQuery) -> PoolAnswer:
    return pool_analysis(model, table, analysis_of(model, table, query), query)


def pool_analysis(model: Model, table: Chunked, analysis: Analysis, query: PoolQuery) -> PoolAnswer:
    clusters = None if query.cluster is None else _clusters(model, table, query.cluster)
    _check_size(analysis, query, table.rows, 0 if clusters is None else clusters.max())
    analyst = _Analyst(analysis, clusters, [AverageEffect.of(analysis, name) for name in dict.fromkeys(query.effects)])
    drawn = compatible(model, table, analysis, query) if query.formula else Compatible(None, [])

    results = []
    for cells in drawn_values(model, table, analysis.columns, query.m, query.shifts, drawn.redrawn):
        try:
            results.append(analyst.analyse(cells))
        except BadInput as error:
            raise in_imputation(len(results) + 1, error) from None

    answer = _pooled(analysis, results, query)
    answer.warnings += drawn.warnings + _blank_rows(results) + reused_draws(model, query.m)
    if query.cluster is not None and (count := min(result.clusters for result in results)) < FEW_CLUSTERS:
        message = f"{query.cluster!r} has only {count} groups, so the clustered standard errors may be too small."
        answer.warnings.append(Notice(code="few_clusters", column=query.cluster, message=message))
    if query.complete_cases:
        answer.complete_cases = _complete_cases(_Analyst(analysis, clusters, []), table, query.level, answer.warnings)
    return answer


def _pooled(analysis: Analysis, results: Sequence[_Result], query: PoolQuery) -> PoolAnswer:
    specification = analysis.specification
    answer = _combined([result.terms for result in results], query.level)
    if specification.family != "gaussian":
        answer.terms = [term.with_ratio() for term in answer.terms]
    answer.tests = _tests(specification, results, answer.warnings)
    answer.rows = min(result.rows for result in results)
    answer.event = analysis.event_level
    if specification.family == "cox":
        answer.events = min(result.events for result in results)
    if specification.random:
        names = [(random.group, term.name) for random in specification.random for term in random.terms]
        variances = np.mean([result.random for result in results], axis=0).tolist()
        answer.random = [
            RandomVariance(group=group, term=term, variance=variance)
            for (group, term), variance in zip([*names, ("Residual", None)], variances, strict=True)
        ]
    if query.effects:
        answer.effects = _combined([result.effects for result in results], query.level).terms
        answer.means = _combined([result.means for result in results], query.level).terms
    return answer


def _combined(of_tables: Sequence[_Estimates], level: float) -> PoolAnswer:
    values = np.array([each.values for each in of_tables])
    within = np.mean([each.variances for each in of_tables], axis=0)
    return combine(of_tables[0].names, values, within, np.min([each.df for each in of_tables], axis=0), level)


def _joint_effects(specification: Specification) -> dict[str, list[int]]:
    """The places of the terms of each effect that has several."""
    effects: dict[str, list[int]] = {}
    for j, term in enumerate(specification.terms):
        effects.setdefault(term.effect, []).append(j)
    return {name: places for name, places in effects.items() if len(places) > 1}


def _tests(specification: Specification, results: Sequence[_Result], warnings: list[Notice]) -> list[JointTest]:
    """One that has no answer adds to `warnings`."""
    clusters = min(result.clusters for result in results)
    tests = []
    for name, places in _joint_effects(specification).items():
        estimates = np.array([result.terms.values[places] for result in results])
        within = np.mean([result.joint_covariances[name] for result in results], axis=0)
        df = float(np.min([result.terms.df[places] for result in results]))
        try:
            if 0 < clusters <= len(places):
                raise BadInput(f"{name!r} has {len(places)} terms, too many to test jointly on {clusters} groups.")
            tests.append(joint_test(name, estimates, within, df))
        except BadInput as error:
            warnings.append(Notice(code="not_tested", message=str(error)))
    return tests


def _blank_rows(results: Sequence[_Result]) -> list[Notice]:
    most = max(result.blank_rows for result in results)
    message = f"The regression leaves out up to {most:,} rows, in which one of its columns stays blank."
    return [Notice(code="blank_rows", message=message)] if most else []


def _complete_cases(analyst: _Analyst, table: Chunked, level: float, warnings: list[Notice]) -> CompleteCases | None:
    try:
        result = analyst.analyse(observed_cells(table, analyst.analysis.columns))
        terms = unpooled(*result.terms, level)
    except BadInput as error:
        warnings.append(Notice(code="no_complete_cases", message=f"The complete rows alone give no answer: {error}"))
        return None
    if analyst.analysis.specification.family != "gaussian":
        terms = [term.with_ratio() for term in terms]
    return CompleteCases(rows=result.rows, terms=terms)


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


def _check_size(analysis: Analysis, query: PoolQuery, rows: int, clusters: int) -> None:
    specification = analysis.specification
    terms = len(specification.terms)
    if rows <= terms:
        raise BadInput(f"The table has {rows:,} rows, too few to estimate {terms:,} terms. Drop predictors.")
    held_rows = rows if specification.family == "cox" or specification.random else clusters
    has_chains = query.formula and any(column.unknown for column in analysis.columns)
    products = query.m * (CHAIN_FITS if has_chains else 1) * rows * (terms - 1) ** 2
    if held_rows * (terms - 1) > MOST_CELLS or products > MOST_PRODUCTS:
        raise BadInput(
            f"{query.m:,} regressions of {rows:,} rows on {terms - 1:,} terms are too much to pool here. Lower `m`, "
            "drop predictors, or fit them yourself on the imputations and pool your estimates."
        )
