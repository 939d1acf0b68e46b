"""Telling outliers, such as a slip or a code for a gap, from a column's ordinary ones."""

import math
from collections.abc import Sequence

import numpy as np

from gmdi.models.arrays import Floats
from gmdi.models.variables import Variable, Witness

ANYTHING = (-math.inf, math.inf)
MOST_DISTINCT = 15  # a column with no more values than these has no tails to judge by
LEAST_CORRELATION, MOST_WITNESSES = 0.8, 4
AGREEMENT = 3.0  # a witness agrees with a value that is within this factor of the distance at which it expects it
ABSURD = 1e7  # times the fences' width, past which no witness counts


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


@np.errstate(all="ignore")
def vouched(fences: tuple[float, float], values: Floats, nearby: Floats) -> tuple[float, float]:
    """Fences that take in a far value if its neighbours are about as far. The same value twice is a code."""
    is_far = (values < fences[0]) | (values > fences[1])
    if not is_far.any():
        return fences
    middle = np.nanmedian(values)
    ratios = (values - middle) / (nearby - middle)
    own = values[is_far & (ratios > 2 / AGREEMENT) & (ratios < AGREEMENT / 2)]
    if len(np.unique(own)) < 2:
        return fences
    reach = middle + AGREEMENT * (own - middle)
    return min(fences[0], float(reach.min())), max(fences[1], float(reach.max()))


def within(values: Floats, fences: tuple[float, float]) -> Floats:
    return values[(values >= fences[0]) & (values <= fences[1])]


@np.errstate(all="ignore")
def find_witnesses(values: Floats) -> list[list[Witness]]:
    """For each column of (rows, columns), those that its ranks follow most closely."""
    seen, ordered = ~np.isnan(values), np.sort(values, axis=0)
    ranks = np.array(
        [(own.searchsorted(x) + own.searchsorted(x, "right")) / 2 for own, x in zip(ordered.T, values.T, strict=True)]
    )
    ranks = np.where(seen, ranks.T - seen.sum(axis=0) / 2, 0)
    squares = (ranks**2).T @ seen
    correlations = np.nan_to_num(ranks.T @ ranks / np.sqrt(squares * squares.T)) * (seen.T @ (1.0 * seen) >= 10)
    low, middle, high = np.take_along_axis(ordered, np.outer([0.1, 0.5, 0.9], seen.sum(axis=0)).astype(int), 0)
    slopes = np.sign(correlations) * (high - low)[:, None] / (high - low)
    strengths = abs(correlations) * (np.isfinite(slopes) & (slopes != 0) & ~np.eye(len(slopes), dtype=bool))
    return [
        [
            Witness(int(i), middle[j], middle[i], slopes[j, i])
            for i in (-own).argsort()[:MOST_WITNESSES]
            if own[i] >= LEAST_CORRELATION
        ]
        for j, own in enumerate(strengths)
    ]


@np.errstate(all="ignore")
def without_outliers(values: Floats, variables: Sequence[Variable]) -> Floats:
    """A far value becomes a gap, unless a related cell of its row is as far. The same value twice is a code."""
    lower, upper = np.array([variable.trusted for variable in variables]).T
    is_outlier = (values < lower) | (values > upper)
    for j in np.flatnonzero(is_outlier.any(axis=0)).tolist():
        rows, reach = np.flatnonzero(is_outlier[:, j]), ABSURD * (upper[j] - lower[j])
        for other, own_median, its_median, slope in variables[j].witnesses:
            own, its = values[rows, j], values[rows, other]
            ratio = (own - own_median) / (slope * (its - its_median))
            agrees = (ratio > 1 / AGREEMENT) & (ratio < AGREEMENT) & (own != its) & (abs(own - own_median) < reach)
            is_outlier[rows[agrees], j] = False
    return np.where(is_outlier, np.nan, values)
