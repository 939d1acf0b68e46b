"""A fit in a few sentences, from the records of the fit and of its table."""

from collections.abc import Iterator

from gmdi.questions.backend import Json

MOST_RULES = 5


def fit_summary(record: Json, dataset: Json, warnings: int) -> str:
    report = record["report"]
    gaps = sum(column["missing"] for column in dataset["columns"])
    size = f"{_counted(dataset['rows'], 'row')} and {_counted(len(dataset['columns']), 'column')}"
    lines = [f"A fit of {size} with {_counted(gaps, 'gap')} (method {record['method']}, seed {record['seed']})."]
    if report["rows_fitted"] < dataset["rows"]:
        lines.append(f"It was fitted on {report['rows_fitted']:,} of the rows.")
    verdict = "Sampling has converged" if report["converged"] else "Sampling has not converged"
    lines.append(f"{verdict}, with {_counted(report['draws'], 'draw')} from {_counted(report['chains'], 'chain')}.")
    if structure := record.get("structure"):
        lines += structure_sentences(structure | {"rules": structure["rules"][:MOST_RULES]})
        if others := structure["rules"][MOST_RULES:]:
            lines.append(f"`structure` has {_counted(len(others), 'more rule')}.")
    if model := record.get("model"):
        parts = [_counted(len(model[name + "s"]), name) for name in ("term", "layer") if model[name + "s"]]
        if parts:
            lines.append(f"Beside its mixture, `model` has {' and '.join(parts)}.")
    if warnings:
        lines.append(f"It has {_counted(warnings, 'warning')}, in `warnings`.")
    return "\n".join(lines)


def structure_sentences(structure: Json) -> Iterator[str]:
    """The groups, the time and the rules that a fit used."""
    if groups := structure["group"]:
        yield f"Rows are grouped by {' within '.join(map(repr, reversed(groups)))}."
    if time := structure["time"]:
        names = [time] if isinstance(time, str) else time
        yield f"Their time is {' and '.join(map(repr, names))}."
    for rule in structure["rules"]:
        yield f"{'Declared' if rule['declared'] else 'Found'}: {rule['description']}."


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
