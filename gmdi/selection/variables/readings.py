"""How one column might be read, from its own values: its outliers, its atoms, and the scales that might suit it.

An atom is a value with a probability of its own: a level, or a point mass such as the zeros among amounts.
"""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import special

from gmdi.models import scale_selection
from gmdi.models.arrays import Floats, Ints
from gmdi.models.outliers import range_before_a_jump, trusted_range, within
from gmdi.models.variables import NARROW, Variable
from gmdi.models.warp import with_point_masses
from gmdi.tables import Column, ColumnOptions

JUDGED_ROWS = 1000  # enough to choose a scale by
WIDE_SHARE = 0.1  # of whole numbers whose steps are wide on the scale, above which they are modelled as intervals

# A column is discrete if its values repeat so much that a new one would be a surprise (Good 1953).
ROWS_PER_VALUE = 8
LONE_SHARE = 0.01  # of the rows, whose value no other has. It estimates the chance of a new value
FEW_VALUES = 12  # more than this, at even steps, are a rounded measurement
ONE_STEP_SHARE = 0.6  # of a rounded measurement's cells, that have a neighbour just one step away

# A point mass is common, and far commoner than the values beside it.
MASS_ROWS = 5
MASS_SHARE = 0.02
MASS_RATIO = 3
MASS_CHANCE = 1e-6  # of so many rows, as a Poisson count at its neighbours' rate
INNER_MASS_SHARE = 0.25  # the least for one between other values, since its interval bends the scale
END_MASS_SHARE = 0.2  # the least or greatest value is a point mass with this share, whatever its neighbours have
BOUND_SHARE = 0.1  # a point mass at an end is a bound with this share
END_ROWS = 20  # the fewest for either


def fences(column: Column, declared: ColumnOptions, ordered: Floats) -> tuple[float, float]:
    """Past which a number is far from all the others. Point masses at the ends have no say, and lie within."""
    outermost = range_before_a_jump(ordered)
    distinct, counts = np.unique(within(ordered, outermost), return_counts=True)
    if len(distinct) == 1 or _is_discrete(column, declared, distinct, counts):
        return outermost

    is_mass = _excess(counts) > 0
    ends = within(distinct, trusted_range(np.repeat(distinct, counts)))[[0, -1]]
    is_bound = is_mass & (counts >= BOUND_SHARE * len(ordered)) & np.isin(distinct, ends)
    lower, upper = trusted_range(np.repeat(distinct[~is_bound], counts[~is_bound]))
    lower = min([lower, *distinct[is_mass]])
    upper = max([upper, *distinct[is_mass]])
    return max(outermost[0], lower), min(outermost[1], upper)


class Readings:
    """The ways in which a column might be read, from its ascending ordinary values. They differ in their scales."""

    options: list[Variable]
    is_free: bool  # whether the scale is open to choice
    is_censored: bool
    rest: Floats  # some of the values that are not point masses, ascending

    def __init__(self, draft: Variable, column: Column, declared: ColumnOptions, ordered: Floats) -> None:
        self.is_censored = bool(column.censored)
        if discrete := _as_discrete(draft, column, declared, ordered):
            self.options = [discrete]
            self.is_free = False
            self.rest = ordered
            return

        distinct, counts = np.unique(ordered, return_counts=True)
        bounds, in_mass = _bounds_and_masses(draft, column, declared, distinct, counts)
        is_mass = in_mass > 0
        rest = _off_the_bounds(np.repeat(distinct, counts - in_mass), *bounds)
        judged = np.linspace(0, len(rest) - 1, min(len(rest), JUDGED_ROWS)).round().astype(int)
        self.rest = rest[judged]
        self._mass_shares = in_mass[is_mass] / len(ordered)

        self.is_free = declared.transform == "auto" and column.type != "datetime"
        if self.is_free:
            scales = scale_selection.candidates(self.rest, bounds)
        else:
            scales = [scale_selection.named(declared.transform, rest, bounds)]
        span = (float(rest[0]), float(rest[-1]))
        draft = replace(draft, atoms=distinct[is_mass].tolist(), is_coarse=column.type == "integer", span=span)
        self.options = [replace(draft, scale=scale) for scale in scales]

    def finished(self, option: Variable) -> Variable:
        """With intervals for its point masses, and as points unless its whole numbers often lie far apart."""
        if option.scale is None:
            return option
        if option.atoms:
            places = option.scale.forward(option.atom_values)
            warp, intervals = with_point_masses(option.warp, places, self._mass_shares)
            option = replace(option, warp=warp, stretches=intervals)
        if not option.is_coarse:
            return option
        low, high = option.preimage(self.rest[:: max(len(self.rest) // 50, 1)])
        return replace(option, is_coarse=bool((high - low >= NARROW).mean() > WIDE_SHARE))


def _bounds_and_masses(
    draft: Variable, column: Column, declared: ColumnOptions, distinct: Floats, counts: Ints
) -> tuple[tuple[float, float], Ints]:
    """The bounds of a number's continuous part, and how many rows of each distinct value are a point mass."""
    smallest = -np.inf if column.min is None else column.min
    if smallest < min(draft.trusted[0], 0):  # a code such as -999 does not show that the column may be negative
        smallest = float(distinct[0])
    bounds = list(scale_selection.support(column, declared, smallest, keep_sign=True))

    # A whole number has some rows from the continuous part too. Any other number has none.
    is_whole = column.type == "integer"
    excess = _excess(counts)
    is_mass = excess > 0
    in_mass = excess if is_whole else np.where(is_mass, counts, 0)

    half_step = 0.5 if is_whole else 0.0
    for end, declared_bound, inwards in [(0, declared.min, 1), (-1, declared.max, -1)]:
        is_a_bound = declared_bound is None and counts[end] >= max(END_ROWS, BOUND_SHARE * counts.sum())
        is_on_the_bound = abs(distinct[end] - bounds[end]) <= half_step
        if is_mass[end] and (is_a_bound or is_on_the_bound):
            bounds[end] = float(distinct[end] + inwards * half_step)
            in_mass[end] = counts[end]
    return (bounds[0], bounds[1]), in_mass


def _as_discrete(draft: Variable, column: Column, declared: ColumnOptions, ordered: Floats) -> Variable | None:
    """The variable, if it can have only its levels or the values that it has had."""
    if column.levels:
        distinct = np.arange(len(column.levels), dtype=float)
        counts = np.bincount(ordered.astype(int), minlength=len(column.levels))
    else:
        distinct, counts = np.unique(ordered, return_counts=True)
        if len(distinct) > 1 and not _is_discrete(column, declared, distinct, counts):
            return None
    variable = replace(draft, atoms=distinct.tolist(), span=(float(distinct[0]), float(distinct[-1])))
    is_unordered = column.type == "categorical" and len(distinct) > 2
    if len(distinct) == 1 or is_unordered:
        return variable
    # Ordered values are intervals of a standard normal, as in a probit model.
    weights = np.maximum(counts, 0.5)
    cuts = [-math.inf, *special.ndtri(weights.cumsum()[:-1] / weights.sum()).tolist(), math.inf]
    return replace(variable, stretches=list(pairwise(cuts)))


def _is_discrete(column: Column, declared: ColumnOptions, distinct: Floats, counts: Ints) -> bool:
    """Whether it is a flag, a short scale or a set of codes."""
    if (_excess(counts) == 0).sum() < 2:  # its point masses leave nothing to fit a scale to
        return True
    if declared.type == "continuous":
        return False
    if column.type == "integer" and distinct.tolist() == [0, 1]:
        return True
    rows = counts.sum()
    repeats = len(distinct) <= rows / ROWS_PER_VALUE and (counts == 1).sum() <= LONE_SHARE * rows
    return bool(repeats and (len(distinct) <= FEW_VALUES or not _is_rounded(distinct, counts)))


def _is_rounded(distinct: Floats, counts: Ints) -> bool:
    """Whether it looks like a rounded measurement. Its step is the lower quartile of those between its values."""
    steps = np.diff(distinct)
    weights = np.minimum(counts[1:], counts[:-1])
    ascending = steps.argsort()
    quartile = np.searchsorted(weights[ascending].cumsum(), weights.sum() / 4)
    is_one_step = abs(steps / float(steps[ascending][quartile]) - 1) < 0.02
    return bool(weights[is_one_step].sum() >= ONE_STEP_SHARE * weights.sum())


def _excess(counts: Ints) -> Ints:
    """By how many rows each distinct value is commoner than a smooth density would make it, if it is a point mass."""
    rows = counts.sum()
    excess = np.zeros(len(counts), int)
    common = np.flatnonzero(counts >= max(MASS_ROWS, MASS_SHARE * rows))
    if not len(common) or len(counts) < 2:
        return excess

    padded = np.pad(counts.astype(float), 2, constant_values=np.nan)
    expected = np.nanmean(padded[common[:, None] + np.array([0, 1, 3, 4])], axis=1)  # two values on each side
    observed = counts[common]
    is_end = np.isin(common, [0, len(counts) - 1])
    is_inflated = (observed >= MASS_RATIO * expected) & (special.pdtrc(observed - 1, expected) < MASS_CHANCE)
    is_mass = is_inflated & (is_end | (observed >= INNER_MASS_SHARE * rows))
    is_mass |= is_end & (observed >= max(END_ROWS, END_MASS_SHARE * rows))
    excess[common] = np.where(is_mass, np.maximum(observed - expected, 1), 0)
    return excess


def _off_the_bounds(ordered: Floats, lower: float, upper: float) -> Floats:
    """Move the odd value that lies on a bound towards its neighbour, where its coordinate is finite."""
    distinct = np.unique(ordered)
    if len(distinct) < 2:
        return ordered
    share = 1 / 3 if len(distinct) == 2 else 1 / 2  # two values must not meet in the middle
    raised = distinct[0] + share * (distinct[1] - distinct[0])
    lowered = distinct[-1] - share * (distinct[-1] - distinct[-2])
    return np.where(ordered <= lower, raised, np.where(ordered >= upper, lowered, ordered))
