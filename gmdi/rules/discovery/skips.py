"""Columns that are empty wherever another has some value.

That may be a question that does not apply, or one that was not asked, so it is only pointed out.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from gmdi.models.arrays import Bools, Floats
from gmdi.rules.discovery.evidence import most_exceptions, needed
from gmdi.rules.forms import Skip
from gmdi.rules.syntax import name_of, text_of
from gmdi.tables import Column

FEWEST_ROWS = 8
MOST_LISTED = 3  # levels. More than these, of many, is how one source among several looks
MOSTLY = 0.6  # the greatest share of the other rows in which it may be empty too


def likely_skips(values: Floats, empty: Bools, columns: Sequence[Column]) -> Iterator[Skip]:
    """Each column is named once at most, under the condition that accounts for its gaps best."""
    targets = np.flatnonzero(empty.sum(axis=0) >= FEWEST_ROWS)
    best: dict[int, tuple[float, str]] = {}
    threshold = needed(len(columns) * len(targets))
    for j, (column, cells) in enumerate(zip(columns, values.T, strict=True)):
        rows = cells.argsort()[: np.count_nonzero(~np.isnan(cells))]
        if len(rows) < 2 * FEWEST_ROWS or not len(targets):
            continue
        finder = _at_levels if column.levels else _past_a_value
        for place, evidence, condition in finder(column, cells[rows], empty[rows][:, targets]):
            if targets[place] != j and evidence > best.get(targets[place], (threshold,))[0]:
                best[targets[place]] = evidence, condition
    for condition in dict.fromkeys(condition for _, condition in best.values()):
        blank = [columns[target].name for target, (_, own) in sorted(best.items()) if own == condition]
        yield Skip.model_validate({"if": condition, "blank": blank})


def _evidence(count: int, elsewhere: float) -> float:
    return -count * math.log(max(elsewhere, 0.05)) if count >= FEWEST_ROWS and elsewhere < MOSTLY else 0.0


def _at_levels(column: Column, ascending: Floats, empty: Bools) -> Iterator[tuple[int, float, str]]:
    levels, starts, counts = np.unique(ascending, return_index=True, return_counts=True)
    gaps = np.add.reduceat(empty, starts, dtype=int)
    is_skipped = (counts[:, None] - gaps <= [[most_exceptions(count)] for count in counts]) & (counts[:, None] >= 4)
    for place in np.flatnonzero(is_skipped.any(axis=0) & ~is_skipped.all(axis=0)).tolist():
        own = is_skipped[:, place]
        listed, is_negated = (own, False) if own.sum() <= (~own).sum() else (~own, True)
        if listed.sum() <= MOST_LISTED:
            labels = [text_of(str(column.from_number(level))) for level in levels[listed]]
            test = f"{'not in' if is_negated else 'in'} [{', '.join(labels)}]"
            test = test if labels[1:] else f"{'!=' if is_negated else '=='} {labels[0]}"
            evidence = _evidence(counts[own].sum(), gaps[~own, place].sum() / counts[~own].sum())
            yield place, evidence, f"{name_of(column.name)} {test}"


def _past_a_value(column: Column, ascending: Floats, empty: Bools) -> Iterator[tuple[int, float, str]]:
    """The gaps must stop at once: where they only thin out, they depend on the column but are not skipped."""
    for cells, gaps, sign in [(ascending, empty, "<"), (ascending[::-1], empty[::-1], ">")]:
        for place in np.flatnonzero(gaps[:FEWEST_ROWS].all(axis=0) & ~gaps.all(axis=0)).tolist():
            edge = cells[gaps[:, place].argmin()]
            count = int((cells == edge).argmax())
            end = int(np.flatnonzero(cells == cells[min(count + max(count // 2, 20), len(cells) - 1)])[-1]) + 1
            beside, elsewhere = gaps[count:end, place].mean(), gaps[count:, place].mean()
            if count and beside < elsewhere + 0.15:
                value = column.from_number(cells[0] if cells[0] == cells[count - 1] else edge)
                shown = text_of(value) if isinstance(value, str) else value
                test = f"{name_of(column.name)} {'==' if cells[0] == cells[count - 1] else sign} {shown}"
                yield place, _evidence(count, max(beside, elsewhere)), test
