"""Far values: where a column's ordinary ones end, and setting aside those that a variable does not trust."""

import math
from collections.abc import Sequence

import numpy as np

from gmdi.models.arrays import Floats
from gmdi.models.variables import Variable

ANYTHING = (-math.inf, math.inf)
MOST_DISTINCT = 15  # a column with no more values than these has no tails to judge by
AGREEMENT = 3.0  # a witness agrees with a value that is within this factor of the distance at which it expects it
ABSURD = 1e7  # times the fences' width, past which no witness counts


def trusted_range(ordered: Floats) -> tuple[float, float]:
    """Fences four times the central 96% range beyond that range, and far out on the log scale too if there is one."""
    if len(ordered) < 10:
        return ANYTHING
    trim = max(1, len(ordered) // 50)
    low = float(ordered[trim])
    high = float(ordered[-1 - trim])
    if low == high:
        return ANYTHING
    lower = low - 4 * (high - low)
    upper = high + 4 * (high - low)
    if low >= 0:
        positive = ordered[np.searchsorted(ordered, 0, side="right") :]
        ratio = min(high / float(positive[min(trim, len(positive) - 1)]), 1e9)
        upper = max(upper, high * ratio**1.2)
    return lower, upper


@np.errstate(over="ignore")
def range_before_a_jump(ordered: Floats) -> tuple[float, float]:
    """Fences for ascending values of which few are distinct: a rare one is an outlier if it jumps far past the rest."""
    middle = float(ordered[len(ordered) // 2])
    distances = np.sort(abs(ordered[ordered != middle] - middle))
    if not len(distances) or np.count_nonzero(np.diff(ordered)) >= MOST_DISTINCT:
        return ANYTHING
    if len(distances) == 1:  # the column is otherwise constant, so its size is all that there is to go by
        reach = 100 * abs(middle) if middle and len(ordered) >= 5 else math.inf
        return middle - reach, middle + reach
    rare = max(min(len(ordered) // 50, len(distances) // 4), 1)
    repeats = len(distances) >= 8 * len(np.unique(distances))
    jump = 10 if repeats else 100 if len(distances) >= 4 else 1e5  # the less evidence, the longer it must be
    reaches = jump * distances[-1 - rare :]
    is_jumped = np.append(distances[len(distances) - rare :] > reaches[:-1], True)
    reach = float(reaches[is_jumped.argmax()])
    return middle - reach, middle + reach


def within(values: Floats, fences: tuple[float, float]) -> Floats:
    return values[(values >= fences[0]) & (values <= fences[1])]


@np.errstate(all="ignore")
def without_outliers(values: Floats, variables: Sequence[Variable]) -> Floats:
    """A far value becomes a gap, unless a related cell of its row is as far. The same value twice is a code."""
    lower, upper = np.array([variable.trusted for variable in variables]).T
    is_outlier = (values < lower) | (values > upper)
    for j in np.flatnonzero(is_outlier.any(axis=0)).tolist():
        rows = np.flatnonzero(is_outlier[:, j])
        far = values[rows, j]
        for witness in variables[j].witnesses:
            related = values[rows, witness.variable]
            distance = far - witness.own_median
            ratio = distance / (witness.slope * (related - witness.its_median))
            agrees = (ratio > 1 / AGREEMENT) & (ratio < AGREEMENT) & (far != related)
            is_outlier[rows[agrees & (abs(distance) < ABSURD * (upper[j] - lower[j]))], j] = False
    return np.where(is_outlier, np.nan, values)
