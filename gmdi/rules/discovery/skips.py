"""Columns that are empty wherever another has some value.

That may be a question that does not apply, or one that was not asked, so it is only pointed out.
A target is a column whose gaps are to be explained. Each other column is searched for a condition that explains them.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gmdi.models.arrays import Bools, Floats
from gmdi.rules.discovery.evidence import most_exceptions, needed
from gmdi.rules.forms import Skip
from gmdi.rules.wording import name_of, text_of
from gmdi.tables import Column

FEWEST_ROWS = 8  # that a skip leaves empty
FEWEST_AT_A_LEVEL = 4  # rows, for a level to count as one that skips
MOST_LISTED = 3  # levels in a condition. A longer list suggests merged sources, of which some lack the column
GREATEST_SHARE_ELSEWHERE = 0.6  # of the rows outside the condition, in which the target is empty too
LEAST_CHANCE_OF_A_GAP = 0.05  # so that the evidence is finite for a target that has no gaps elsewhere
FEWEST_BESIDE = 20  # rows just past an edge, which show whether the gaps stop there
THINNING = 0.15  # by how much the share of gaps in those rows may exceed that in all the rows past the edge


class _Candidate(NamedTuple):
    """A condition under which a column is empty."""

    place: int  # that column's, among the targets
    evidence: float
    condition: str


def likely_skips(values: Floats, empty: Bools, columns: Sequence[Column]) -> Iterator[Skip]:
    """The skips that the empty cells suggest. A column is named once at most, under its best condition.

    `values` and `empty` are (rows, columns). A cell may be NaN without being `empty`, as when it is censored.
    """
    targets = np.flatnonzero(empty.sum(axis=0) >= FEWEST_ROWS)
    if not len(targets):
        return
    threshold = needed(len(columns) * len(targets))  # the more pairs are tried, the more evidence each needs
    best: dict[int, _Candidate] = {}  # by the target's column
    for j, (column, cells) in enumerate(zip(columns, values.T, strict=True)):
        observed = np.count_nonzero(~np.isnan(cells))
        if observed < 2 * FEWEST_ROWS:
            continue
        ascending_rows = cells.argsort()[:observed]  # NaN sorts last
        search = _at_some_levels if column.levels else _past_a_value
        for candidate in search(column, cells[ascending_rows], empty[ascending_rows][:, targets]):
            target = targets[candidate.place]
            evidence_to_beat = best[target].evidence if target in best else threshold
            if target != j and candidate.evidence > evidence_to_beat:
                best[target] = candidate
    distinct_conditions = dict.fromkeys(candidate.condition for candidate in best.values())
    for condition in distinct_conditions:
        blank = [columns[target].name for target in sorted(best) if best[target].condition == condition]
        yield Skip.model_validate({"if": condition, "blank": blank})


def _evidence(rows: int, share_elsewhere: float) -> float:
    """Minus the log of the chance that so many rows are all empty, if each is as often as the other rows are."""
    if rows >= FEWEST_ROWS and share_elsewhere < GREATEST_SHARE_ELSEWHERE:
        return -rows * math.log(max(share_elsewhere, LEAST_CHANCE_OF_A_GAP))
    return 0.0


def _at_some_levels(column: Column, ascending: Floats, empty: Bools) -> Iterator[_Candidate]:
    """For each target (a column of `empty`), the levels of a category at which it is empty but for a few slips."""
    levels, starts, counts = np.unique(ascending, return_index=True, return_counts=True)
    gaps = np.add.reduceat(empty, starts, dtype=int)  # (levels, targets)
    answers = counts[:, None] - gaps
    most_slips = np.array([most_exceptions(count) for count in counts])
    is_skipped = (answers <= most_slips[:, None]) & (counts[:, None] >= FEWEST_AT_A_LEVEL)
    is_sometimes_skipped = is_skipped.any(axis=0) & ~is_skipped.all(axis=0)
    for place in np.flatnonzero(is_sometimes_skipped).tolist():
        skipping = is_skipped[:, place]
        asking = ~skipping
        is_negated = bool(asking.sum() < skipping.sum())  # the shorter list is named
        listed = levels[asking if is_negated else skipping]
        if len(listed) <= MOST_LISTED:
            share_elsewhere = gaps[asking, place].sum() / counts[asking].sum()
            evidence = _evidence(counts[skipping].sum(), share_elsewhere)
            yield _Candidate(place, evidence, _level_condition(column, listed, is_negated))


def _level_condition(column: Column, levels: Floats, is_negated: bool) -> str:
    labels = [text_of(str(column.from_number(level))) for level in levels]
    if len(labels) == 1:
        return f"{name_of(column.name)} {'!=' if is_negated else '=='} {labels[0]}"
    return f"{name_of(column.name)} {'not in' if is_negated else 'in'} [{', '.join(labels)}]"


def _past_a_value(column: Column, ascending: Floats, empty: Bools) -> Iterator[_Candidate]:
    """For each target (a column of `empty`), the value of a number below which, or above which, it is always empty."""
    yield from _from_one_end(column, ascending, empty, "<")
    yield from _from_one_end(column, ascending[::-1], empty[::-1], ">")


def _from_one_end(column: Column, cells: Floats, empty: Bools, comparison: str) -> Iterator[_Candidate]:
    """The targets that are empty in the first rows, up to an edge. `cells` are sorted, from the end that is tried.

    The gaps must stop at once: where they only thin out, they depend on the column but are not skipped. So the rows
    beside the edge may have hardly more gaps than all the rows past it.
    """
    starts_empty = empty[:FEWEST_ROWS].all(axis=0) & ~empty.all(axis=0)
    for place in np.flatnonzero(starts_empty).tolist():
        is_empty = empty[:, place]
        edge = cells[is_empty.argmin()]  # the first value that has an answer
        skipped = int((cells == edge).argmax())  # how many rows come before that value
        rows_beside = max(skipped // 2, FEWEST_BESIDE)
        last_beside = min(skipped + rows_beside, len(cells) - 1)
        end_of_beside = int(np.flatnonzero(cells == cells[last_beside])[-1]) + 1  # with all its ties
        share_beside = is_empty[skipped:end_of_beside].mean()
        share_elsewhere = is_empty[skipped:].mean()
        if not skipped or share_beside >= share_elsewhere + THINNING:
            continue
        is_one_value = cells[0] == cells[skipped - 1]  # then `x == 0` reads better than `x < 1`
        test = f"== {_constant(column, cells[0])}" if is_one_value else f"{comparison} {_constant(column, edge)}"
        evidence = _evidence(skipped, max(share_beside, share_elsewhere))
        yield _Candidate(place, evidence, f"{name_of(column.name)} {test}")


def _constant(column: Column, number: float) -> str:
    """A value as a rule writes it. A date is in quotes."""
    value = column.from_number(number)
    return text_of(value) if isinstance(value, str) else str(value)
