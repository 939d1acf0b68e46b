"""An analysis as the report shows it: its paragraph for a paper's methods, and its table with a forest plot."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple, Self

from gmdi.analysis import PoolAnswer, PoolQuery
from gmdi.analysis.formulas.analysis import Analysis, columns_of
from gmdi.analysis.regressions.specification import INTERCEPT
from gmdi.analysis.rubin import EstimatedTerm, PooledTerm
from gmdi.report import charts
from gmdi.report.wording import all_of, counted, number
from gmdi.rules.expressions import Node

_RATIOS = {"binomial": "Odds ratio", "poisson": "Rate ratio", "cox": "Hazard ratio"}


class Row(NamedTuple):
    pooled: PooledTerm
    complete: EstimatedTerm | None
    whiskers: list[charts.Whisker]  # the pooled one, and that of the complete cases


class Section(NamedTuple):
    title: str
    methods: str
    measure: str  # what the estimates are
    level: float
    rows: list[Row]
    forest: charts.Forest
    answer: PoolAnswer

    @classmethod
    def of(cls, query: PoolQuery, analysis: Analysis, answer: PoolAnswer) -> Self:
        family = analysis.specification.family
        complete = answer.complete_cases.terms if answer.complete_cases else [None] * len(answer.terms)
        pairs = list(zip(answer.terms, complete, strict=True))
        plotted = pairs[1:] if len(pairs) > 1 and answer.terms[0].term == INTERCEPT.name else pairs
        ends = [end for pair in plotted for term in pair if term for end in (term.lower, term.upper)]
        forest = charts.Forest(min(0, *ends), max(0, *ends), is_logarithmic=family != "gaussian")
        rows = [Row(*pair, _whiskers(forest, pair) if pair in plotted else []) for pair in pairs]
        title = query.formula or f"{query.outcome} ~ {' + '.join(_effects(analysis)) or 1}"
        methods = " ".join(
            [*_model(query, analysis, answer), *_imputations(query, analysis), *_inference(query, answer)]
        )
        return cls(title, methods, _RATIOS.get(family, "Estimate"), query.level, rows, forest, answer)


def interval(term: EstimatedTerm) -> str:
    """Of the ratio, if it has one."""
    figures = [term.estimate, term.lower, term.upper]
    if term.ratio_lower is not None:
        figures = [math.inf if each is None else each for each in (term.ratio, term.ratio_lower, term.ratio_upper)]
    return "{} ({} to {})".format(*(number(float(f"{figure:.3g}")).replace("-", "−") for figure in figures))


def _whiskers(forest: charts.Forest, terms: Iterable[EstimatedTerm | None]) -> list[charts.Whisker]:
    return [forest.whisker(term.lower, term.estimate, term.upper) for term in terms if term]


def _effects(analysis: Analysis) -> list[str]:
    return list(dict.fromkeys(term.effect for term in analysis.specification.terms if term.factors))


def _model(query: PoolQuery, analysis: Analysis, answer: PoolAnswer) -> Iterator[str]:
    specification = analysis.specification
    outcome = analysis.outcome.name
    if analysis.event:
        event = f"{analysis.event.name}{f' = {answer.event}' if answer.event not in (None, 'TRUE') else ''}"
        kind = f"a Cox proportional hazards model of the time to the event ({outcome}; event: {event})"
    else:
        kinds = {"gaussian": "linear regression", "binomial": "logistic regression", "poisson": "Poisson regression"}
        event = f" (with {answer.event} as 1)" if answer.event else ""
        kind = f"a {'linear mixed model' if specification.random else kinds[specification.family]} of {outcome}{event}"
    details = []
    if analysis.offsets:
        details.append(f"the offset {all_of([each.name[len('offset(') : -1] for each in analysis.offsets])}")
    if analysis.strata:
        details.append(f"strata by {all_of([each.name[len('strata(') : -1] for each in analysis.strata])}")
    if analysis.event:
        details.append("Efron’s method for ties")
    elif INTERCEPT not in specification.terms:
        details.append("no intercept")
    for random in specification.random:
        terms = dict.fromkeys("intercept" if term == INTERCEPT else f"slope of {term.effect}" for term in random.terms)
        details.append(f"a random {all_of(list(terms))} by {random.group}")
    predictors = f" on {all_of(effects)}" if (effects := _effects(analysis)) else ""
    how = ", by restricted maximum likelihood" if specification.random else ""
    yield f"We fitted {kind}{predictors}{f', with {all_of(details)}' if details else ''}{how}."

    def at_least(node: Node | None) -> str:
        return "at least " if node and any(analysis.columns[j].unknown for j in node.columns) else ""

    rows = f"{at_least(analysis.where)}{counted(answer.rows or 0, 'row')}"
    selected = f" in which {query.where}" if query.where else ""
    events = ""
    if analysis.event and answer.events:
        events = f", with {at_least(analysis.event.node) or at_least(analysis.where)}{counted(answer.events, 'event')}"
    yield f"It used {rows}{selected}{events}."
    if any(warning.code == "blank_rows" for warning in answer.warnings):
        yield "Rows to which one of its variables did not apply, or whose group was not known, were left out."


def _imputations(query: PoolQuery, analysis: Analysis) -> Iterator[str]:
    empty = [f"{each.name} ({each.missing + each.strays:,})" for each in analysis.columns if each.missing + each.strays]
    censored = [f"{each.name} ({each.censored:,})" for each in analysis.columns if each.censored]
    if not empty and not censored:
        yield "None of its variables had missing values."
        return
    clauses = [f"{state} in {all_of(names)}" for state, names in (("empty", empty), ("censored", censored)) if names]
    yield f"In the whole table, cells were {', and '.join(clauses)}."

    is_cox = analysis.specification.family == "cox"
    weighed = columns_of([*analysis.predictors, *analysis.offsets, *([] if is_cox else analysis.responses)])
    how = "from the posterior predictive distribution of the model above"
    if query.formula and any(analysis.columns[j].unknown for j in weighed):
        how = "by substantive-model-compatible imputation (Bartlett et al. 2015), with proposals from the model above"
    yield f"We drew {query.m} completed data sets {how}."
    deltas = {each.name: query.shifts.get(each.name) for each in analysis.columns if each.unknown}
    if shifts := [f"{name} by {number(delta)}" for name, delta in deltas.items() if delta]:
        yield f"As a sensitivity analysis, imputed values were then shifted: {all_of(shifts)}."
    yield "Estimates were combined by Rubin’s rules, with Barnard and Rubin’s degrees of freedom."


def _inference(query: PoolQuery, answer: PoolAnswer) -> Iterator[str]:
    if query.cluster:
        yield f"Standard errors were clustered by {query.cluster}."
    if answer.tests:
        yield f"The terms of {all_of([test.name for test in answer.tests])} were tested jointly by the Wald test D1."
    if effects := list(dict.fromkeys(query.effects)):
        yield f"Average effects of {all_of(effects)} are over those rows, with delta-method standard errors."
