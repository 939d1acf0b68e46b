"""How finely a column is written, and how widely it varies."""

from dataclasses import dataclass

import numpy as np

from gmdi.models.arrays import Floats
from gmdi.tables import Column

SINGLE_PRECISION = 2.5e-7  # the relative error of a number that has been through single precision
MOST_DIGITS = 7  # a number with as many counts as written in full
JUDGED_CELLS = 1000
FEWEST_MULTIPLES = 5  # different values that must all be multiples of ten, since fewer may be so by chance
NORMAL_DECILE = 1.28  # standard deviations from a normal's median to its ninth decile


@dataclass(frozen=True)
class Measure:
    step: float = 1.0  # every value is a multiple of it
    digits: int | None = None  # significant ones, in a column of fractions
    typical: float = 1.0  # the median
    spread: float = 1.0  # a robust standard deviation, which is never zero

    @np.errstate(all="ignore")
    def rounding(self, values: Floats) -> Floats:
        """How far each value may be from what it was before it was written."""
        if self.digits is None:
            return np.full(np.shape(values), self.step / 2)
        sizes = abs(values)
        last_digit: Floats | float = self.step
        if self.digits < MOST_DIGITS:  # it may have been rounded to significant digits, and not to decimals
            last_digit = np.maximum(self.step, 10 ** (_leading_places(values) - self.digits + 1))
        return np.asarray(last_digit / 2 + 2 * SINGLE_PRECISION * sizes)


@np.errstate(all="ignore")
def measure(column: Column, cells: Floats) -> Measure:
    """The measure of a column, from an even sample of its cells. NaN is a gap."""
    observed = cells[~np.isnan(cells)]
    if column.levels or not len(observed):
        return Measure(typical=0.0, spread=0.5)
    values = np.sort(observed[:: len(observed) // JUDGED_CELLS + 1])
    typical = float(values[len(values) // 2])
    spread = _spread(values, typical)
    if column.type == "datetime":
        return Measure(column.spelling.step, None, typical, spread)
    nonzero = np.unique(values[values != 0])
    if (values == np.rint(values)).all():
        return Measure(_whole_step(nonzero), None, typical, spread)
    digits = _significant_digits(nonzero)
    last_places = _leading_places(nonzero) - digits + 1
    return Measure(10.0 ** float(last_places.min()), int(digits.max()), typical, spread)


def _spread(ascending: Floats, median: float) -> float:
    """From the outer deciles. If they are equal, from whatever else is not zero."""
    tenth = len(ascending) // 10
    half_range = float(ascending[-1 - tenth] / 2 - ascending[tenth] / 2)
    mean_deviation = float(abs(ascending - median).mean())
    return half_range / NORMAL_DECILE or mean_deviation or abs(median) or 1.0


def _whole_step(distinct: Floats) -> float:
    """The greatest power of ten that divides all of some whole numbers."""
    if len(distinct) < FEWEST_MULTIPLES:
        return 1.0
    steps = 10.0 ** np.arange(1, 10)
    divides_all = (distinct % steps[:, None] == 0).all(axis=1)
    return float(steps[divides_all].max(initial=1))


def _leading_places(values: Floats) -> Floats:
    """The power of ten of each value's first digit."""
    return np.asarray(np.floor(np.log10(abs(values))))


def _significant_digits(nonzero: Floats) -> Floats:
    """How many each value needs, up to `MOST_DIGITS`: the fewest that make it whole once the point is moved."""
    shifted = nonzero * 10.0 ** (np.arange(MOST_DIGITS)[:, None] - _leading_places(nonzero))
    is_whole = abs(shifted - np.rint(shifted)) <= SINGLE_PRECISION / 4 * abs(shifted)
    is_whole[-1] = True
    return np.asarray(is_whole.argmax(axis=0) + 1)
