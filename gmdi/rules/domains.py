"""The values that each cell of some rows may still have."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Self

import numpy as np

from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.rules.measures import Measure
from gmdi.tables import Column
from gmdi.tables.values import as_written

ROUND_OFF = 1e-13


@dataclass(frozen=True)
class Space:
    """What cells can hold, whatever their row. The keys are the positions of the columns that rules speak of."""

    columns: Sequence[Column]
    measures: Mapping[int, Measure]
    options: Mapping[int, Floats]  # ascending: a category's levels, or the values that a dependency knows
    atoms: Mapping[int, Floats] = field(default_factory=dict)  # ascending: all that a whole number has been

    def lattice(self, j: int) -> tuple[float, float] | None:
        """The step and the offset of a column that cannot hold what lies between its steps."""
        column = self.columns[j]
        if column.type == "datetime":
            return column.spelling.step, -(column.spelling.offset or 0)
        return (1.0, 0.0) if column.type == "integer" or column.levels else None

    def rounded(self, j: int, values: Floats) -> Floats:
        """As the column would write them. A fraction only loses its round-off, so that 0.1 + 0.2 is 0.3."""
        column, step = self.columns[j], self.measures[j].step
        if column.type != "continuous":
            return as_written(column, values) if column.type == "datetime" else np.rint(values) + 0.0
        tidy = np.round(values, round(-np.log10(step))) + 0.0
        return np.where(abs(tidy - values) <= 5e-8 * step + ROUND_OFF * abs(values), tidy, values)


@dataclass
class Domains:
    """Arrays are shaped (rows, columns), and are changed in place. A known cell's `lower` equals its `upper`."""

    space: Space
    lower: Floats
    upper: Floats
    allowed: dict[int, Bools]  # (rows, options). Rows whose every cell is known need none
    gaps: Bools  # the cells that were not known at first
    empty: Bools  # those of them that were not censored either
    absent: Bools  # cells to which no rule applies: those that may be blank, and identifiers that are not given
    rounding: Floats  # how far from its value a cell that an equality has fixed may truly be
    excused: Bools  # (rows, constraints) those that a row cannot obey
    conflict: Bools  # (rows,) whether a narrowing would have left a cell with no value

    @property
    def open(self) -> Bools:
        return np.asarray(self.lower < self.upper)

    def take(self, rows: Ints | Bools) -> Self:
        arrays = {
            own.name: getattr(self, own.name)[rows] for own in fields(self) if own.name not in ("space", "allowed")
        }
        return replace(self, allowed={j: own[rows] for j, own in self.allowed.items()}, **arrays)

    def put(self, rows: Ints | Bools, other: Self) -> None:
        for name in (own.name for own in fields(self) if own.name not in ("space", "allowed")):
            getattr(self, name)[rows] = getattr(other, name)
        for j, own in self.allowed.items():
            own[rows] = other.allowed[j]

    def at(self, values: Floats) -> Self:
        """The same rows, with these values."""
        return replace(self, lower=values, upper=values, allowed={}, absent=np.isnan(values))

    @np.errstate(invalid="ignore", over="ignore")
    def confine(self, j: int, low: Floats | float, high: Floats | float, where: Bools) -> None:
        lower, upper = self.lower[:, j], self.upper[:, j]
        if not len(rows := np.flatnonzero(where & (lower < upper) & ((low > lower) | (high < upper)))):
            return
        low, high = np.fmax(low, lower)[rows], np.fmin(high, upper)[rows]
        size = np.minimum(np.minimum(abs(low), abs(high)), 1e300)
        slack = ROUND_OFF * size + 1e-7 * self.space.measures[j].step
        if j in self.allowed:
            options = self.space.options[j]
            self.keep(j, rows, (options >= (low - slack)[:, None]) & (options <= (high + slack)[:, None]))
            return
        if lattice := self.space.lattice(j):
            step, offset = lattice
            low = np.ceil((low - slack - offset) / step) * step + offset + 0.0
            high = np.floor((high + slack - offset) / step) * step + offset + 0.0
        possible = (low <= high + slack) & (low < np.inf) & (high > -np.inf)
        is_point, point = high - low <= 2 * slack, self.space.rounded(j, low / 2 + high / 2)
        low, high = (np.where(is_point, point.clip(lower[rows], upper[rows]), end) for end in (low, high))
        self.conflict[rows[~possible]] = True
        lower[rows[possible]], upper[rows[possible]] = low[possible], high[possible]

    def keep(self, j: int, rows: Ints, options: Bools) -> None:
        """Confine open cells to some of their column's options (rows, options)."""
        left, values = self.allowed[j][rows] & options, self.space.options[j]
        possible = np.asarray(left.any(axis=1))
        self.conflict[rows[~possible]] = True
        rows, left = rows[possible], left[possible]
        self.allowed[j][rows] = left
        self.lower[rows, j], self.upper[rows, j] = (
            values[left.argmax(axis=1)],
            values[-1 - left[:, ::-1].argmax(axis=1)],
        )

    def fix(self, j: int, rows: Ints, values: Floats) -> None:
        self.lower[rows, j] = self.upper[rows, j] = values
        if j in self.allowed:
            self.allowed[j][rows] = self.space.options[j] == values[:, None]

    def nearest(self, j: int, rows: Ints, values: Floats) -> Floats:
        """The nearest values that some open cells may have, as they would be written."""
        lower, upper = self.lower[rows, j], self.upper[rows, j]
        if j in self.allowed:
            options = self.space.options[j]
            places = _nearest(options, values)
            others = ~self.allowed[j][rows, places]
            distances = np.where(self.allowed[j][rows[others]], abs(options - values[others, None]), np.inf)
            places[others] = distances.argmin(axis=1)
            return np.asarray(options[places])
        result = self.space.rounded(j, values.clip(lower, upper))
        if (atoms := self.space.atoms.get(j)) is not None:
            atom = atoms[_nearest(atoms, result)]
            result = np.where((atom >= lower) & (atom <= upper), atom, result)
        return result

    def written(self, values: Floats) -> Floats:
        """Rows with the nearest value that each cell under a rule may have."""
        result = values.copy()
        for j in self.space.measures:
            rows = np.flatnonzero(self.lower[:, j] < self.upper[:, j])
            result[:, j] = self.lower[:, j]
            result[rows, j] = self.nearest(j, rows, values[rows, j])
        return result


def _nearest(ascending: Floats, values: Floats) -> Ints:
    return np.searchsorted(ascending[1:] / 2 + ascending[:-1] / 2, values)
