"""Levels that fix other columns, as a city does its country."""

from collections.abc import Iterator, Sequence

import numpy as np

from gmdi.models import dependence
from gmdi.models.arrays import Bools, Floats
from gmdi.rules.discovery.evidence import most_exceptions, needed
from gmdi.rules.forms import Dependency
from gmdi.tables import Column
from gmdi.tables.labels import MOST_LEVELS

REPEATED = 0.5  # the least share of a key's rows that repeat an earlier row's key
LONE = 0.15  # the most rows whose number no other has. With more, a gap could well have a new one
PAIRS = 300  # of rows with one key, on which most columns are ruled out
_KEYS = {"integer": 1, "datetime": 1, "continuous": 2}  # of columns that fix each other, the lowest is the key


def dependencies(values: Floats, columns: Sequence[Column], tied: Sequence[set[int]]) -> Iterator[Dependency]:
    """Those that follow from others, or from an equality between the two columns, are left out."""
    values = _distinct_rows(values)
    fixes, threshold = np.zeros((len(columns),) * 2, bool), needed(len(columns) ** 2)
    for key, cells in enumerate(values.T):
        rows = cells.argsort()[: np.count_nonzero(~np.isnan(cells))]
        repeats = np.flatnonzero(np.diff(cells[rows]) == 0)
        if len(repeats) < REPEATED * len(rows) or not 1 < len(rows) - len(repeats) <= MOST_LEVELS:
            continue
        is_number = columns[key].levels is None
        if is_number and len(rows) - len(np.union1d(repeats, repeats + 1)) > LONE * len(rows):
            continue
        some = repeats[:: len(repeats) // PAIRS + 1]
        steps = values[rows[some + 1]] - values[rows[some]]
        for target in np.flatnonzero((abs(steps) > 0).sum(axis=0) <= 0.1 * (steps == 0).sum(axis=0)).tolist():
            if target != key and {key, target} not in tied:
                own = rows[~np.isnan(values[rows, target])]
                fixes[key, target] = _fixes(
                    cells[own], values[own, target], threshold, columns[key].type != "continuous"
                )
    for key in sorted(range(len(columns)), key=lambda j: (_KEYS.get(columns[j].type, 0), j), reverse=True):
        owners = fixes[:, key] & (fixes[key] | (columns[key].levels is None))  # it is a copy, or stands for its owner
        fixes[key] &= ~(fixes[owners].any(axis=0) | owners)
    for key, target in np.argwhere(fixes).tolist():
        fixes[key, target] = False
        fixes[key, target] = not _reaches(fixes, key, target)
    for key in np.flatnonzero(fixes.any(axis=1)).tolist():
        yield Dependency(
            per=[columns[key].name], constant=[columns[j].name for j in np.flatnonzero(fixes[key]).tolist()]
        )


def of_a_group(values: Floats, columns: Sequence[Column], modelled: int, group: Sequence[int]) -> Iterator[Dependency]:
    """The modelled columns that are constant within groups, each at the outermost depth at which it is."""
    left = [j for j in range(modelled) if j not in group]
    for keys in (list(group[:depth]) for depth in range(1, len(group) + 1)):
        rows = np.flatnonzero(~np.isnan(values[:, keys]).any(axis=1))
        places = np.unique(values[rows][:, keys], axis=0, return_inverse=True)[1]
        cells, codes = values[rows[places.argsort()]], np.sort(places).astype(float)
        seen = ~np.isnan(cells)
        constant = [j for j in left if _fixes(codes[seen[:, j]], cells[seen[:, j], j], needed(modelled), True)]
        left = [j for j in left if j not in constant]
        if constant:
            yield Dependency(per=[columns[j].name for j in keys], constant=[columns[j].name for j in constant])


def _distinct_rows(values: Floats) -> Floats:
    """A row that is there twice is no evidence, unless the columns have so few values that rows must repeat."""
    hashes = np.nan_to_num(values, nan=np.pi) @ np.sqrt(np.arange(2, values.shape[1] + 2))
    _, firsts, counts = np.unique(hashes, return_index=True, return_counts=True)
    return values if np.median(counts) > 4 else values[firsts]


def _fixes(keys: Floats, targets: Floats, threshold: float, may_slip: bool) -> bool:
    lookup = dependence.by_lookup(keys, targets)
    if lookup.rival_share > 0.15 or (lookup.exceptions and not may_slip):  # two things that have one key is no slip
        return False
    is_evident = lookup.evidence > threshold + 5 * lookup.exceptions
    return is_evident and lookup.exceptions <= most_exceptions(lookup.tests / 1.5)


def _reaches(edges: Bools, start: int, end: int) -> bool:
    reached = edges[start]
    while (further := reached | edges[reached].any(axis=0)).sum() > reached.sum():
        reached = further
    return bool(reached[end])
