"""What a table shows of its rules: how exactly they hold, which rows break them, and what its keys stand for."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.known import Known
from gmdi.rules.constraints import Formula, Lookup, Skipped
from gmdi.rules.domains import Domains
from gmdi.rules.expressions import Cell, Less, Node, Scaled
from gmdi.rules.findings import Difference, Finding
from gmdi.rules.measures import measure
from gmdi.rules.rulebook import Rulebook
from gmdi.rules.syntax import name_of
from gmdi.tables import Column

Chunks = Callable[[], Iterator[Known]]  # the whole table, in the book's columns
SLIPS = 0.02  # the share of rows that may miss an exact equality by less than their rounding
CLOSE = 0.15  # of a column's spread: a difference that varies less would be lost beside it
FEWEST_DIFFERENCES = 10


def studied(book: Rulebook, sample: Known, chunks: Chunks) -> list[Finding]:
    domains = book.domains(sample, book.declared_limits)
    tables = dict(zip(map(id, book.lookups), _tables(book.lookups, chunks), strict=True))
    findings = []
    for number, finding in enumerate(book.findings.rules):
        parts = [own for own in book.constraints if own.rule == number]
        learned = {
            "rounded": [_is_rounded(own, domains) for own in parts if isinstance(own, Formula)],
            "tables": [tables[id(own)].tolist() for own in parts if isinstance(own, Lookup)],
            "unanswered": next((_unanswered(own, domains) for own in parts if isinstance(own, Skipped)), 1.0),
        }
        findings.append(finding.model_copy(update=learned))
    return findings


def count_exceptions(book: Rulebook, chunks: Chunks) -> tuple[Ints, Ints]:
    """For each rule: how many rows break it, and the first of them."""
    counts, firsts, first = np.zeros(len(book.findings.rules), int), np.zeros(len(book.findings.rules), int), 0
    for known in chunks():
        broken = book.exceptions(known)
        firsts = np.where(counts, firsts, first + broken.argmax(axis=0))
        counts, first = counts + broken.sum(axis=0), first + len(broken)
    return counts, firsts


def differences(book: Rulebook, values: Floats) -> Iterator[tuple[Difference, Floats]]:
    """Those of ordered columns that are worth modelling, each with its values."""
    equal, taken = [own.body.columns for system in book.systems for own in system.values()], set(book.positions)
    pairs = {pair for own in book.constraints if isinstance(own, Formula) and (pair := _ordered(own))}
    for earlier, later in sorted(pairs):
        a, b = book.columns[earlier], book.columns[later]
        if (
            (later, earlier) in pairs
            or any({earlier, later} <= columns for columns in equal)
            or not _have_one_scale(a, b)
        ):
            continue
        lattice = book.space.lattice(earlier)
        is_whole = lattice is not None and lattice[0] >= 1 and lattice == book.space.lattice(later)
        unit = lattice[0] if lattice and is_whole else 1.0
        cells = (values[:, later] - values[:, earlier]) / unit
        cells = np.where(cells >= 0, cells, np.nan)
        name = f"{name_of(b.name)} - {name_of(a.name)}"
        column = Column(name=name, type="integer" if is_whole else "continuous", min=0)
        spread = min(book.space.measures[j].spread for j in (earlier, later))
        is_lost = measure(column, cells).spread * unit < CLOSE * spread
        if is_lost and name not in taken and np.isfinite(cells).sum() >= FEWEST_DIFFERENCES:
            yield Difference(column=column, earlier=a.name, later=b.name, unit=unit), cells


def anchors(book: Rulebook, chunks: Chunks) -> Floats:
    """For each key that never gave a constant, the row that has the fewest gaps."""
    found = [np.empty((0, len(book.columns))) for _ in book.lookups]
    for known in chunks() if found else ():
        for place, lookup in enumerate(book.lookups):
            keys = known.values[:, lookup.keys]
            rows = np.concatenate(
                [found[place], known.values[np.isnan(lookup.find(keys)) & ~np.isnan(keys).any(axis=1)]]
            )
            rows = rows[np.isnan(rows).sum(axis=1).argsort(kind="stable")]
            found[place] = rows[np.unique(rows[:, lookup.keys], axis=0, return_index=True)[1]]
    rows = np.concatenate([np.empty((0, len(book.columns))), *found])
    return rows[np.unique(np.nan_to_num(rows, nan=np.inf), axis=0, return_index=True)[1]]


@np.errstate(all="ignore")
def _is_rounded(formula: Formula, domains: Domains) -> bool:
    if not formula.residual:
        return False
    count = (formula.applies(domains) & ~domains.open[:, formula.columns].any(axis=1)).sum()
    exact, rounded = (replace(formula, is_rounded=own).is_broken(domains).sum() for own in (False, True))
    is_counting = formula.residual.is_linear and all(domains.space.lattice(j) for j in formula.body.columns)
    return bool(exact > rounded + SLIPS * count if count else not is_counting)


@np.errstate(all="ignore")
def _unanswered(skip: Skipped, domains: Domains) -> float:
    asked = skip.condition.span(domains).high < 0.5
    return float(((asked & ~skip.is_answered(domains)).sum() + 0.5) / (asked.sum() + 1))


def _tables(lookups: Sequence[Lookup], chunks: Chunks) -> Iterator[Floats]:
    """Each key's commonest value."""
    tallies: list[list[tuple[Floats, Floats]]] = [[] for _ in lookups]
    for known in chunks() if lookups else ():
        for lookup, tally in zip(lookups, tallies, strict=True):
            cells = known.values[:, lookup.columns]
            tally.append(_tallied(cells[~np.isnan(cells).any(axis=1)]))
    for tally in tallies:
        rows, counts = _tallied(*map(np.concatenate, zip(*tally, strict=True)))
        rows = rows[np.lexsort((-counts, *rows.T[:-1]))]
        yield rows[_are_first(rows[:, :-1])]


def _tallied(rows: Floats, weights: Floats | None = None) -> tuple[Floats, Floats]:
    order = np.lexsort(rows.T)
    is_first = _are_first(rows[order])
    return rows[order][is_first], 1.0 * np.bincount(is_first.cumsum() - 1, None if weights is None else weights[order])


def _are_first(ordered: Floats) -> Bools:
    return np.asarray(np.diff(ordered, axis=0, prepend=np.nan).any(axis=1))


def _ordered(formula: Formula) -> tuple[int, int] | None:
    """The lesser and the greater column, if the formula says only that."""
    body, is_negated = (formula.body.parts[0], True) if isinstance(formula.body, Scaled) else (formula.body, False)
    if formula.condition or type(body) is not Less:
        return None
    (a, first), (b, second) = map(_as_cell, body.parts[::-1] if is_negated else body.parts)
    return (a.column, b.column) if type(a) is Cell and type(b) is Cell and first == second > 0 and a != b else None


def _as_cell(node: Node) -> tuple[Node, float]:
    return (node.parts[0], node.factor) if isinstance(node, Scaled) and not node.offset else (node, 1.0)


def _have_one_scale(a: Column, b: Column) -> bool:
    """Months are of unequal lengths."""
    return not any(own.type == "datetime" and own.spelling.text and "d" not in own.spelling.pattern for own in (a, b))
