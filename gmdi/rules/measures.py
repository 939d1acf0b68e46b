"""How finely a column is written, and how widely it varies."""

from dataclasses import dataclass

import numpy as np

from gmdi.models.arrays import Floats
from gmdi.tables import Column

SINGLE = 2.5e-7  # the relative error of a number that has been through single precision
MOST_DIGITS = 7
JUDGED_CELLS = 1000


@dataclass(frozen=True)
class Measure:
    step: float = 1.0  # every value is a multiple of it
    digits: int | None = None  # significant ones, in a column of fractions
    typical: float = 1.0
    spread: float = 1.0

    @np.errstate(all="ignore")
    def rounding(self, values: Floats) -> Floats:
        """How far each value may be from what it was before it was written."""
        if self.digits is None:
            return np.full(np.shape(values), self.step / 2)
        sizes = abs(values)
        last_digit = 10 ** (np.floor(np.log10(sizes)) - self.digits + 1) if self.digits < MOST_DIGITS else 0
        return np.asarray(np.maximum(self.step, last_digit) / 2 + 2 * SINGLE * sizes)


@np.errstate(all="ignore")
def measure(column: Column, cells: Floats) -> Measure:
    values = cells[~np.isnan(cells)]
    values = np.sort(values[:: len(values) // JUDGED_CELLS + 1])
    if column.levels or not len(values):
        return Measure(typical=0.0, spread=0.5)
    low, typical, high = values[[len(values) // 10, len(values) // 2, -1 - len(values) // 10]].tolist()
    spread = (high / 2 - low / 2) / 1.28 or float(abs(values - typical).mean()) or abs(typical) or 1.0
    if column.type == "datetime":
        return Measure(column.spelling.step, None, typical, spread)
    distinct = values[(values != 0) & np.r_[True, values[1:] != values[:-1]]]
    if not len(distinct):
        return Measure(1.0, None, typical, spread)
    places = np.floor(np.log10(abs(distinct)))
    if (values == np.rint(values)).all():  # a few multiples of ten may be chance
        steps = 10.0 ** np.arange(1, 10 * (len(distinct) >= 5))
        return Measure(float(steps[(distinct % steps[:, None] == 0).all(axis=1)].max(initial=1)), None, typical, spread)
    scaled = distinct * 10.0 ** (np.arange(MOST_DIGITS)[:, None] - places)
    digits = np.r_[abs(scaled - np.rint(scaled)) <= SINGLE / 4 * abs(scaled), [places == places]].argmax(axis=0)
    step = 10.0 ** float((places - np.minimum(digits, MOST_DIGITS - 1)).min())
    return Measure(step, min(int(digits.max()) + 1, MOST_DIGITS), typical, spread)
