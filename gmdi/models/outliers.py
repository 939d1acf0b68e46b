"""Telling outliers, such as a slip or a code for a gap, from a column's ordinary ones."""

import math

import numpy as np

from gmdi.models.arrays import Floats

ANYTHING = (-math.inf, math.inf)
MOST_DISTINCT = 15  # a column with no more values than these has no tails to judge by


def trusted_range(ordered: Floats) -> tuple[float, float]:
    """Fences far outside the bulk of ascending values, on the log scale too where there is one."""
    if len(ordered) < 10:
        return ANYTHING
    trim = max(1, len(ordered) // 50)
    low, high = float(ordered[trim]), float(ordered[-1 - trim])
    if low == high:
        return ANYTHING
    lower, upper = low - 4 * (high - low), high + 4 * (high - low)
    if low >= 0:
        positive = ordered[np.searchsorted(ordered, 0, side="right") :]
        upper = max(upper, high * min(high / float(positive[min(trim, len(positive) - 1)]), 1e9) ** 1.2)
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
    reach = float(reaches[np.append(distances[len(distances) - rare :] > reaches[:-1], True).argmax()])
    return middle - reach, middle + reach


def within(values: Floats, fences: tuple[float, float]) -> Floats:
    return values[(values >= fences[0]) & (values <= fences[1])]
