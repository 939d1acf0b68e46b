"""Levels that fix other columns, as a city does its country. The first is the key, and the others are its targets."""

from collections.abc import Iterator, Sequence

import numpy as np

from gmdi.models import dependence
from gmdi.models.arrays import Bools, Floats
from gmdi.rules.discovery.evidence import most_exceptions, needed
from gmdi.rules.forms import Dependency
from gmdi.tables import Column
from gmdi.tables.labels import MOST_LEVELS

REPEATED_SHARE = 0.5  # the least share of a key's rows that repeat an earlier row's key
LONE_SHARE = 0.15  # the most rows whose number no other has. With more, a gap could well have a new one
SCREENED_PAIRS = 300  # of rows with one key, on which most targets are ruled out
DIFFERING_PAIRS = 0.1  # the most for each pair that agrees, which is well above what slips would cause
RIVAL_SHARE = 0.15  # of a key's rows. If more agree on another target, two things have that key, which is no slip
SLIP_COST = 5  # the further evidence that each exception calls for
STRICTNESS = 1.5  # a dependency is allowed this many times fewer exceptions than other rules
NATURAL_REPEATS = 4  # if the usual row is there more often, the columns have so few values that rows must repeat
_KEY_RANKS = {"integer": 1, "datetime": 1, "continuous": 2}  # of columns that fix each other, the lowest is the key


def dependencies(values: Floats, columns: Sequence[Column], tied: Sequence[set[int]]) -> Iterator[Dependency]:
    """Those that follow from others, or from an equality between two `tied` columns, are left out."""
    values = _distinct_rows(values)
    threshold = needed(len(columns) ** 2)
    fixes = np.zeros((len(columns), len(columns)), bool)  # (keys, targets)
    for key, column in enumerate(columns):
        may_slip = column.type != "continuous"
        for target in _possible_targets(values, key, is_number=column.levels is None):
            if {key, target} not in tied:
                fixes[key, target] = _fixes(values[:, key], values[:, target], threshold, may_slip)
    _drop_stand_ins(fixes, columns)
    _drop_implied(fixes)
    for key in np.flatnonzero(fixes.any(axis=1)).tolist():
        targets = np.flatnonzero(fixes[key]).tolist()
        yield Dependency(per=[columns[key].name], constant=[columns[j].name for j in targets])


def of_a_group(values: Floats, columns: Sequence[Column], modelled: int, group: Sequence[int]) -> Iterator[Dependency]:
    """The modelled columns that are constant within groups, each at the outermost depth at which it is."""
    varying = [j for j in range(modelled) if j not in group]
    for depth in range(1, len(group) + 1):
        keys = list(group[:depth])
        rows = values[~np.isnan(values[:, keys]).any(axis=1)]
        labels = np.unique(rows[:, keys], axis=0, return_inverse=True)[1].astype(float)
        constant = [j for j in varying if _fixes(labels, rows[:, j], needed(modelled), may_slip=True)]
        varying = [j for j in varying if j not in constant]
        if constant:
            yield Dependency(per=[columns[j].name for j in keys], constant=[columns[j].name for j in constant])


def _distinct_rows(values: Floats) -> Floats:
    """A row that is there twice is no evidence, unless rows must repeat."""
    hashes = np.nan_to_num(values, nan=np.pi) @ np.sqrt(np.arange(2, values.shape[1] + 2))
    _, firsts, counts = np.unique(hashes, return_index=True, return_counts=True)
    return values if np.median(counts) > NATURAL_REPEATS else values[firsts]


def _possible_targets(values: Floats, key: int, is_number: bool) -> list[int]:
    """The columns in which rows with one key mostly agree. There are none unless the key's values repeat."""
    cells = values[:, key]
    rows = cells.argsort()[: np.count_nonzero(~np.isnan(cells))]
    repeats = np.flatnonzero(np.diff(cells[rows]) == 0)  # each has the same key as the next of `rows`
    distinct = len(rows) - len(repeats)
    if len(repeats) < REPEATED_SHARE * len(rows) or not 1 < distinct <= MOST_LEVELS:
        return []
    if is_number and len(rows) - len(np.union1d(repeats, repeats + 1)) > LONE_SHARE * len(rows):
        return []
    screened = repeats[:: len(repeats) // SCREENED_PAIRS + 1]
    differences = values[rows[screened + 1]] - values[rows[screened]]
    mostly_agrees = (abs(differences) > 0).sum(axis=0) <= DIFFERING_PAIRS * (differences == 0).sum(axis=0)
    return [target for target in np.flatnonzero(mostly_agrees).tolist() if target != key]


def _fixes(key: Floats, target: Floats, threshold: float, may_slip: bool) -> bool:
    lookup = dependence.by_lookup(key, target)
    if lookup.rival_share > RIVAL_SHARE:
        return False
    allowed = most_exceptions(lookup.tests / STRICTNESS) if may_slip else 0
    return lookup.exceptions <= allowed and lookup.evidence > threshold + SLIP_COST * lookup.exceptions


def _drop_stand_ins(fixes: Bools, columns: Sequence[Column]) -> None:
    """A copy of a key, or a number that a key fixes, only stands for that key. It gives up what the key fixes."""
    worst_first = sorted(range(len(columns)), key=lambda j: (_KEY_RANKS.get(columns[j].type, 0), j), reverse=True)
    for column in worst_first:
        is_number = columns[column].levels is None
        better_keys = fixes[:, column] & (fixes[column] | is_number)
        fixes[column] &= ~(fixes[better_keys].any(axis=0) | better_keys)


def _drop_implied(fixes: Bools) -> None:
    """The transitive reduction: a city need not fix its continent, if its country does."""
    for key, target in np.argwhere(fixes).tolist():
        fixes[key, target] = False
        if not _has_path(fixes, key, target):
            fixes[key, target] = True


def _has_path(edges: Bools, start: int, end: int) -> bool:
    reached = edges[start]
    while (further := reached | edges[reached].any(axis=0)).sum() > reached.sum():
        reached = further
    return bool(reached[end])
