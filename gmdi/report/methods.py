"""The paragraph for a paper's methods. It says only what this fit did."""

from collections.abc import Iterator

from gmdi.answers import Model
from gmdi.answers.description import ModelDescription
from gmdi.report.wording import all_of, counted, percent
from gmdi.tables import Column, ColumnOptions
from gmdi.tables.spelling import code_text

_PAPER = "Li, Wu, Zhou and Ghosh, “Multivariate Density Estimation with Missing Data”"
_MODELS = {
    "adaptive": "an average of Bayesian mixtures of multivariate normal distributions",
    "gmdi": f"GMDI, a Bayesian mixture of normal kernels ({_PAPER})",
    "tbmde": f"TBMDE, a Bayesian mixture of normal kernels ({_PAPER})",
}
MOST_RULES = 5


def paragraph(model: Model, rows: int, rhat: float | None) -> str:
    parts = [_gaps(model, rows), _model(model), _structure(model), _sampling(model, rows, rhat)]
    return " ".join(sentence for part in parts for sentence in part)


def ending(m: int | str | None, formula: str | None = None) -> str:
    """What was done with the model, where the report holds no analysis to say so."""
    source = "from the posterior predictive distribution"
    if formula:
        source = f"by substantive-model-compatible imputation (Bartlett et al. 2015) for {formula}"
    if m is None:
        return "Each missing value was replaced by its posterior mean or, in a category, by its most probable level."
    if m == 1:
        return f"One completed data set was drawn {source}."
    return f"We drew {m} completed data sets {source}, analysed each, and combined the results by Rubin’s rules."


def _gaps(model: Model, rows: int) -> Iterator[str]:
    incomplete = sorted((column for column in model.modelled if column.to_fill), key=lambda own: -own.to_fill)
    cells, censored = sum(column.to_fill for column in incomplete), sum(column.censored for column in incomplete)
    size = f"The data had {counted(rows, 'row')} and {counted(len(model.modelled), 'modelled variable')}"
    if not incomplete:
        yield f"{size}, with no missing values."
        return
    shares = all_of([f"{column.name} ({percent(column.to_fill / rows)})" for column in incomplete])
    state = "missing or censored" if censored else "missing"
    yield (
        f"{size}, with {cells:,} of {rows * len(model.modelled):,} values "
        f"({percent(cells / rows / len(model.modelled))}) {state}, in {shares}."
    )


def _model(model: Model) -> Iterator[str]:
    fit = model.report
    yield (
        f"We imputed with gmdi {fit.version} (method “{fit.method}”, seed {fit.seed}), assuming that values were "
        "missing at random."
    )
    names = all_of([column.name for column in model.modelled])
    yield f"The joint distribution of {names} was modelled by {_kind(model)}."
    if bounds := [own for column in model.modelled if (own := _bounds(column, model.declared[column.name]))]:
        yield f"Bounds were declared for {all_of(bounds)}."
    if censored := sum(column.censored for column in model.modelled):
        yield f"Censored values ({censored:,}) were imputed within their bounds."


def _kind(model: Model) -> str:
    low_rank = model.description.low_rank
    if low_rank is None:
        return _MODELS[model.report.method]
    blocks = counted(len(low_rank.blocks), "set")
    correlated = f" and correlated residuals in {blocks} of variables" if low_rank.blocks else ""
    return f"a Bayesian factor model with {counted(low_rank.rank, 'factor')}{correlated}"


def _bounds(column: Column, declared: ColumnOptions) -> str:
    ends = zip(("at least", "at most"), declared.bounds, strict=True)
    shown = [f"{words} {code_text(end)}" for words, own in ends if (end := column.from_number(own)) is not None]
    return f"{column.name} ({', '.join(shown)})" if shown else ""


def _terms(description: ModelDescription) -> Iterator[str]:
    """Outcomes that have the same terms share a clause."""
    terms_of: dict[str, list[str]] = {}
    for term in description.terms:
        terms_of.setdefault(term.outcome, []).append(" × ".join(term.inputs))
    outcomes_of: dict[tuple[str, ...], list[str]] = {}
    for outcome, terms in terms_of.items():
        outcomes_of.setdefault(tuple(sorted(terms)), []).append(outcome)
    clauses = [f"of {all_of(outcomes)} on {all_of(terms)}" for terms, outcomes in outcomes_of.items()]
    if clauses:
        yield f"The components shared a regression {'; '.join(clauses)}."


def _layers(model: Model) -> Iterator[str]:
    """Only what was fitted: a group or a time that no column needed gets no layer."""
    description = model.description
    keys = model.row_format.keys
    time = all_of([part.column for part in keys.clock])
    clauses: dict[str, list[str]] = {}
    for layer in description.layers:
        group = " within ".join(reversed(layer.group))
        found = []
        if "level" in layer.processes:
            found.append(f"random effects for {group}" if group else f"jumps in level over {time}")
        if "trend" in layer.processes:
            found.append(f"random slopes over {time}")
        if layer.period:
            found.append(f"a cycle of period {layer.period:g}")
        elif {"walk", "slow", "fast"} & set(layer.processes):
            is_shared = keys.group and not group
            found.append(
                f"a course over {time} common to all groups" if is_shared else f"serial dependence over {time}"
            )
        for clause in found:
            clauses[clause] = list(dict.fromkeys([*clauses.get(clause, []), *layer.columns]))
    if clauses:
        yield f"The model had {all_of([f'{clause} (in {all_of(columns)})' for clause, columns in clauses.items()])}."
    if description.persistent_levels:
        yield f"Levels of {all_of(description.persistent_levels)} were likelier if seen in the same series."
    if keys.names and not clauses and not description.persistent_levels:
        yield f"No layer was fitted for {all_of(keys.names)}, so rows were modelled as independent given their values."


def _structure(model: Model) -> Iterator[str]:
    yield from _terms(model.description)
    yield from _layers(model)
    rules = model.structure.rules
    if rules:
        found = sum(not rule.declared for rule in rules)
        origin = (
            "declared" if not found else "found in the data" if found == len(rules) else f"{found} found in the data"
        )
        shown = ": " + "; ".join(rule.description for rule in rules) if len(rules) <= MOST_RULES else ""
        yield f"Imputed values were constrained by {counted(len(rules), 'rule')} ({origin}){shown}."
    if model.book.skips:
        yield "Cells that did not apply to a row are counted as missing above, but were left blank."


def _sampling(model: Model, rows: int, rhat: float | None) -> Iterator[str]:
    fit = model.report
    sample = f" to a subsample of {fit.rows_fitted:,} rows" if fit.rows_fitted < rows else ""
    if sample and fit.method == "tbmde":
        sample = f" to {fit.rows_fitted:,} complete rows"
    agreement = "" if rhat is None else f"; the largest R-hat was {rhat:.2f}"
    yield (
        f"The model was fitted{sample} by Gibbs sampling, with {counted(fit.chains, 'chain')} and "
        f"{counted(fit.draws, 'retained draw')}{agreement}."
    )
    if not fit.converged:
        yield "The chains did not meet the criterion for convergence."
