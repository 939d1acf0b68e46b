"""Columns that show one thing: a class that was cut from a number, and indicators that exclude each other."""

import math
from dataclasses import replace

import numpy as np

from gmdi.models import dependence
from gmdi.models.arrays import Floats
from gmdi.models.variables import Variable

MOST_CLASSES = 24
EVIDENCE = 8.0  # minus the log of the chance that any pair of unrelated columns in the table looks tied


def with_classes(values: Floats, variables: list[Variable]) -> list[Variable]:
    """A column whose levels hold adjoining ranges of a number becomes stretches of that number's coordinate."""
    result = list(variables)
    numbers = [j for j, v in enumerate(variables) if v.has_coordinate and not v.is_category]
    needed = EVIDENCE + 2 * math.log(len(variables))
    for j, variable in enumerate(variables):
        seen = np.flatnonzero(~np.isnan(values[:, j]))
        if variable.scale or not 2 <= len(variable.atoms) <= MOST_CLASSES or any(v.source == j for v in result):
            continue
        classes = variable.nearest_atom(values[seen, j])
        if not np.bincount(classes, minlength=len(variable.atoms)).all():
            continue
        for found in dependence.by_cuts(values[np.ix_(seen, numbers)], classes):
            source = numbers[found.key]
            low, high = np.sort(found.lows)[1:], np.sort(found.highs)[:-1]
            if result[source].source is None and found.evidence > needed and _adjoin(values[seen, source], high, low):
                cuts = np.r_[-np.inf, variables[source].below(low / 2 + high / 2), np.inf].tolist()
                stretches = [(cuts[rank], cuts[rank + 1]) for rank in found.lows.argsort().argsort()]
                result[j] = replace(variable, stretches=stretches, source=source)
                break
    return result


def _adjoin(numbers: Floats, ends: Floats, beginnings: Floats) -> bool:
    """Whether there are more numbers than classes, and no class lies apart from the next as a cluster would."""
    distinct = np.unique(numbers[~np.isnan(numbers)])
    at = distinct.searchsorted(ends)
    around = distinct.take(at + 6, mode="clip") - distinct.take(at - 5, mode="clip")
    return len(distinct) > len(ends) + 1 and bool((beginnings - ends <= 0.6 * around).all())


def with_exclusions(values: Floats, variables: list[Variable]) -> list[Variable]:
    """Two-valued columns that are never set together become one factor: which of them is set, if any."""
    flags = [j for j, v in enumerate(variables) if v.scale is None and len(v.atoms) == 2 and v.source is None]
    flags = [j for j in flags if all(v.source != j for v in variables)]
    if len(flags) < 2:
        return variables
    # Either value of a column may be the one that counts as set.
    sets = np.column_stack([values[:, j] == atom for j in flags for atom in variables[j].atoms]).astype(float)
    both, own = sets.T @ sets, sets.T @ np.repeat(~np.isnan(values[:, flags]), 2, axis=1)
    expected = (
        own * own.T / np.maximum(both.reshape(len(flags), 2, -1, 2).sum(axis=(1, 3)).repeat(2, 0).repeat(2, 1), 1)
    )
    column = np.arange(len(both)) // 2
    surprise = np.where((both == 0) & (column[:, None] != column), expected, -np.inf)
    result, needed = list(variables), EVIDENCE + 2 * math.log(len(flags))
    while (support := np.where(surprise > 0, surprise, 0).sum(axis=1) * (surprise.max(axis=1) > needed)).any():
        members = [int(support.argmax())]
        while (joint := surprise[members].sum(axis=0)).max() > (needed if len(members) < 3 else 1):
            members.append(int(joint.argmax()))
        taken = np.isin(column, column[members])
        surprise[taken], surprise[:, taken] = -np.inf, -np.inf
        is_whole = ~np.isnan(values[:, np.array(flags)[column[members]]]).any(axis=1)
        levels = len(members) + (is_whole.sum() < 30 or not sets[is_whole][:, members].any(axis=1).all())
        for level, member in enumerate(members):
            j, first = flags[column[member]], flags[column[members[0]]]
            outcome_of = [member % 2 if other == level else 1 - member % 2 for other in range(levels)]
            result[j] = replace(variables[j], stretches=[], outcome_of=outcome_of, source=None if j == first else first)
    return result
