"""What a table shows of its rules: how exactly they hold, which rows break them, and what its keys stand for."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.known import Known
from gmdi.rules.constraints import Formula, Lookup, Skipped
from gmdi.rules.domains import Domains
from gmdi.rules.exactness import exactness
from gmdi.rules.findings import Finding
from gmdi.rules.rulebook import Rulebook

Chunks = Callable[[], Iterator[Known]]  # reads the whole table, in the book's columns


class Exceptions(NamedTuple):
    """The rows that break each rule."""

    counts: Ints
    first_rows: Ints


class _Tally(NamedTuple):
    rows: Floats  # all different
    counts: Floats


def learn(book: Rulebook, sample: Known, chunks: Chunks) -> list[Finding]:
    """The book's rules with what the table shows of each. Lookups need the whole table, and the rest a sample."""
    domains = book.domains(sample, book.declared_limits)
    tables = _lookup_tables(book.lookups, chunks)
    findings = []
    for number, finding in enumerate(book.findings.rules):
        formulas = [part for part in book.constraints if part.rule == number and isinstance(part, Formula)]
        parts = [exactness(formula, domains) for formula in formulas]
        skip = next((skip for skip in book.skips if skip.rule == number), None)
        learnt = Finding(
            used=finding.used,
            rounded=[part.is_rounded for part in parts],
            exact=[[book.columns[j].name for j in sorted(part.exact)] for part in parts],
            unanswered=_share_unanswered(skip, domains) if skip else 1.0,
            tables=[
                table.tolist() for lookup, table in zip(book.lookups, tables, strict=True) if lookup.rule == number
            ],
        )
        findings.append(learnt)
    return findings


def count_exceptions(book: Rulebook, chunks: Chunks, judge: Callable[[Rulebook, Known], Bools]) -> Exceptions:
    """For each rule: how many rows break it, and the first of them. `judge` gives (rows, rules) which do."""
    counts = np.zeros(len(book.findings.rules), int)
    first_rows = np.zeros(len(book.findings.rules), int)
    rows_before = 0
    for known in chunks():
        broken = judge(book, known)
        first_rows = np.where(counts > 0, first_rows, rows_before + broken.argmax(axis=0))
        counts += broken.sum(axis=0)
        rows_before += len(broken)
    return Exceptions(counts, first_rows)


@np.errstate(all="ignore")
def _share_unanswered(skip: Skipped, domains: Domains) -> float:
    """Of the rows that were surely asked, the share with no answer. Jeffreys' prior keeps it from 0 and 1."""
    was_asked = skip.condition.span(domains).is_false
    unanswered = was_asked & ~skip.is_answered(domains)
    return float((unanswered.sum() + 0.5) / (was_asked.sum() + 1))


def _lookup_tables(lookups: Sequence[Lookup], chunks: Chunks) -> list[Floats]:
    """For each lookup, (entries, keys + 1): the keys that the table has, each with its commonest target."""
    if not lookups:
        return []
    tallies: list[list[_Tally]] = [[] for _ in lookups]
    for known in chunks():
        for lookup, chunk_tallies in zip(lookups, tallies, strict=True):
            cells = known.values[:, lookup.columns]
            complete = cells[~np.isnan(cells).any(axis=1)]
            chunk_tallies.append(_tally(complete, np.ones(len(complete))))
    return [_commonest_targets(chunk_tallies) for chunk_tallies in tallies]


def _commonest_targets(tallies: Sequence[_Tally]) -> Floats:
    rows, counts = _tally(
        np.concatenate([tally.rows for tally in tallies]),
        np.concatenate([tally.counts for tally in tallies]),
    )
    keys = rows[:, :-1]
    order = np.lexsort((-counts, *keys.T))  # by key, and within a key the commonest first
    return rows[order][_starts_a_run(keys[order])]


def _tally(rows: Floats, weights: Floats) -> _Tally:
    """The different rows, and the total weight of each."""
    order = np.lexsort(rows.T)
    is_first = _starts_a_run(rows[order])
    totals = np.bincount(is_first.cumsum() - 1, weights[order])
    return _Tally(rows[order][is_first], totals.astype(float))


def _starts_a_run(rows: Floats) -> Bools:
    """Whether each row differs from the one before."""
    return np.asarray(np.diff(rows, axis=0, prepend=np.nan).any(axis=1))
