"""How one column might be read, from its own values: its outliers, its atoms, and the scales that might suit it."""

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

FEW_VALUES = 12
INNER_SHARE = 0.25  # the least for a point mass between other values, since its stretch bends the scale
LEAST_AT_A_BOUND = 20  # rows at the least or greatest value, for it to count as a bound
JUDGED_ROWS = 1000  # enough to choose a scale by


def fences(column: Column, declared: ColumnOptions, ordered: Floats) -> tuple[float, float]:
    """Past which a number is far from all the others. Point masses at the ends have no say, and lie within."""
    jump = range_before_a_jump(ordered)
    distinct, counts = np.unique(within(ordered, jump), return_counts=True)
    if len(distinct) == 1 or _is_discrete(column, declared, distinct, counts):
        return jump
    is_mass = _excess(counts) > 0
    is_end = is_mass & (counts >= 0.1 * len(ordered))
    is_end &= np.isin(distinct, within(distinct, trusted_range(np.repeat(distinct, counts)))[[0, -1]])
    lower, upper = trusted_range(np.repeat(distinct[~is_end], counts[~is_end]))
    return max(jump[0], min([lower, *distinct[is_mass]])), min(jump[1], max([upper, *distinct[is_mass]]))


class Readings:
    """The ways in which a column might be read, from its ascending ordinary values. They differ in their scales."""

    def __init__(self, draft: Variable, column: Column, declared: ColumnOptions, ordered: Floats) -> None:
        self.is_free, self._shares = False, np.empty(0)
        self.rest, self.options = ordered, [_all_atoms(draft, column, declared, ordered)]
        if self.options[0].atoms:
            return
        distinct, counts = np.unique(ordered, return_counts=True)
        excess, is_whole = _excess(counts), column.type == "integer"
        smallest = -np.inf if column.min is None else column.min
        smallest = float(ordered[0]) if smallest < min(draft.trusted[0], 0) else smallest  # -999 does not lift the sign
        bounds, is_mass = list(scale_selection.support(column, declared, smallest, keep_sign=True)), excess > 0
        for end, given, inwards in [(0, declared.min, 1), (-1, declared.max, -1)]:
            is_large = given is None and counts[end] >= max(LEAST_AT_A_BOUND, 0.1 * len(ordered))
            if is_mass[end] and (is_large or abs(distinct[end] - bounds[end]) <= is_whole / 2):
                bounds[end], excess[end] = float(distinct[end] + inwards * is_whole / 2), counts[end]
        excess = excess if is_whole else counts * is_mass
        rest = _off_the_bounds(np.repeat(distinct, counts - excess), bounds[0], bounds[1])
        self.rest = rest[np.linspace(0, len(rest) - 1, min(len(rest), JUDGED_ROWS)).round().astype(int)]
        self.is_free = declared.transform == "auto" and column.type != "datetime"
        self._shares, span = excess[is_mass] / len(ordered), (float(rest[0]), float(rest[-1]))
        draft = replace(draft, atoms=distinct[is_mass].tolist(), is_coarse=is_whole, span=span)
        limits = bounds[0], bounds[1]
        scales = (
            scale_selection.candidates(self.rest, limits)
            if self.is_free
            else [scale_selection.named(declared.transform, rest, limits)]
        )
        self.options = [replace(draft, scale=scale) for scale in scales]

    def finished(self, option: Variable) -> Variable:
        """With stretches for its point masses, and as points unless its whole numbers often lie far apart."""
        if option.scale is None:
            return option
        if option.atoms:
            warp, stretches = with_point_masses(option.warp, option.scale.forward(option.atom_values), self._shares)
            option = replace(option, warp=warp, stretches=stretches)
        if option.is_coarse:
            low, high = option.preimage(self.rest[:: max(len(self.rest) // 50, 1)])
            return option if (high - low >= NARROW).mean() > 0.1 else replace(option, is_coarse=False)
        return option


def _all_atoms(draft: Variable, column: Column, declared: ColumnOptions, ordered: Floats) -> Variable:
    """The variable if it can have only the values that it has had; and otherwise the draft."""
    distinct, counts = np.unique(ordered, return_counts=True)
    if column.levels:
        distinct, counts = (
            np.arange(len(column.levels), dtype=float),
            np.bincount(ordered.astype(int), minlength=len(column.levels)),
        )
    elif len(distinct) > 1 and not _is_discrete(column, declared, distinct, counts):
        return draft
    variable = replace(draft, atoms=distinct.tolist(), span=(float(distinct[0]), float(distinct[-1])))
    if len(distinct) == 1 or (column.type == "categorical" and len(distinct) > 2):
        return variable
    shares = np.maximum(counts, 0.5)
    cuts = [-math.inf, *special.ndtri(shares.cumsum()[:-1] / shares.sum()).tolist(), math.inf]
    return replace(variable, stretches=list(pairwise(cuts)))


def _is_discrete(column: Column, declared: ColumnOptions, distinct: Floats, counts: Ints) -> bool:
    """A flag, a short scale or a set of codes: so repetitive that a new value would be a surprise (Good 1953)."""
    if (_excess(counts) == 0).sum() < 2:
        return True
    if declared.type == "continuous":
        return False
    repeats = len(distinct) <= counts.sum() / 8 and (counts == 1).sum() <= 0.01 * counts.sum()
    is_flag = column.type == "integer" and distinct.tolist() == [0, 1]
    return is_flag or bool(repeats and (len(distinct) <= FEW_VALUES or not _is_rounded(distinct, counts)))


def _is_rounded(distinct: Floats, counts: Ints) -> bool:
    """Whether it looks like a rounded measurement: most of its cells have a neighbour just one step away."""
    steps = np.diff(distinct)
    weights = np.minimum(counts[1:], counts[:-1])
    step = float(steps[steps.argsort()][np.searchsorted(weights[steps.argsort()].cumsum(), weights.sum() / 4)])
    return bool(weights[abs(steps / step - 1) < 0.02].sum() >= 0.6 * weights.sum())


def _excess(counts: Ints) -> Ints:
    """By how much each distinct value is commoner than a smooth density would make it; 0 unless by far."""
    total, padded = counts.sum(), np.pad(counts.astype(float), 2, constant_values=np.nan)
    common = np.flatnonzero(counts >= max(5, 0.02 * total))
    result = np.zeros(len(counts), int)
    if len(common) and len(counts) > 1:
        expected = np.nanmean(padded[common[:, None] + np.array([0, 1, 3, 4])], axis=1)
        inflated = (counts[common] >= 3 * expected) & (special.pdtrc(counts[common] - 1, expected) < 1e-6)
        is_large_end = (counts[common] >= max(20, 0.2 * total)) & np.isin(common, [0, len(counts) - 1])
        inflated &= (counts[common] >= INNER_SHARE * total) | np.isin(common, [0, len(counts) - 1])
        result[common] = (inflated | is_large_end) * np.maximum(counts[common] - expected, 1)
    return result


def _off_the_bounds(ordered: Floats, lower: float, upper: float) -> Floats:
    """Move the odd value that lies on a bound towards its neighbour, where its coordinate is finite."""
    distinct = np.unique(ordered)
    if len(distinct) < 2:
        return ordered
    reach = 1 / 3 if len(distinct) == 2 else 1 / 2
    inner = distinct[0] + reach * (distinct[1] - distinct[0]), distinct[-1] - reach * (distinct[-1] - distinct[-2])
    return np.where(ordered <= lower, inner[0], np.where(ordered >= upper, inner[1], ordered))
