"""The values that each cell of some rows may still have, which constraint programming calls its domain."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import NamedTuple, Self

import numpy as np

from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.rules.measures import Measure
from gmdi.tables import Column
from gmdi.tables.values import as_written

ROUND_OFF = 1e-13  # of a number's size: what a few steps of arithmetic may have lost


class Lattice(NamedTuple):
    """The values `offset + k * step`, for whole numbers k."""

    step: float
    offset: float


@dataclass(frozen=True)
class Space:
    """What cells can hold, whatever their row. The keys are the positions of the columns that rules speak of."""

    columns: Sequence[Column]
    measures: Mapping[int, Measure]
    options: Mapping[int, Floats]  # ascending: a category's levels, or the values that a dependency knows
    atoms: Mapping[int, Floats] = field(default_factory=dict)  # ascending: a whole number's values, if it has few

    def lattice(self, j: int) -> Lattice | None:
        """The values of a column that cannot hold what lies between them. A continuous column has none."""
        column = self.columns[j]
        if column.type == "datetime":
            return Lattice(column.spelling.step, -(column.spelling.offset or 0))
        if column.type == "integer" or column.levels:
            return Lattice(1.0, 0.0)
        return None

    def rounded(self, j: int, values: Floats) -> Floats:
        """The values as the column would write them. A fraction only loses its round-off, so that 0.1 + 0.2 is 0.3."""
        column = self.columns[j]
        if column.type == "datetime":
            return as_written(column, values)
        if column.type != "continuous":
            return _without_negative_zero(np.rint(values))
        step = self.measures[j].step
        decimals = round(-np.log10(step))
        tidy = _without_negative_zero(np.round(values, decimals))
        is_round_off = abs(tidy - values) <= 5e-8 * step + ROUND_OFF * abs(values)
        return np.where(is_round_off, tidy, values)


@dataclass
class Domains:
    """Arrays are shaped (rows, columns), and are changed in place.

    A cell is known if its `lower` equals its `upper`, and open if it is below it.
    """

    space: Space
    lower: Floats
    upper: Floats
    allowed: dict[int, Bools]  # (rows, options) of each column that has options. Rows with no open cell need none
    gaps: Bools  # the cells that were not known at first
    empty: Bools  # those of them that were not censored either
    absent: Bools  # cells to which no rule applies: those that may be blank, and identifiers that are not given
    rounding: Floats  # how far from its value a cell that an equality has fixed may truly be
    excused: Bools  # (rows, constraints) those that a row cannot obey
    conflict: Bools  # (rows,) whether a narrowing would have left a cell with no value

    @property
    def open(self) -> Bools:
        """(rows, columns) the cells that may still have more than one value."""
        return np.asarray(self.lower < self.upper)

    def is_open(self, columns: int | list[int]) -> Bools:
        """`open`, for one column or for several."""
        return np.asarray(self.lower[:, columns] < self.upper[:, columns])

    def are_present(self, columns: list[int]) -> Bools:
        """(rows,) whether none of these columns' cells is absent."""
        return np.asarray(~self.absent[:, columns].any(axis=1))

    def take(self, rows: Ints | Bools) -> Self:
        """A copy of some rows."""
        arrays = {name: getattr(self, name)[rows] for name in _ARRAYS}
        allowed = {j: options[rows] for j, options in self.allowed.items()}
        return replace(self, allowed=allowed, **arrays)

    def put(self, rows: Ints | Bools, taken: Self) -> None:
        """Write back the rows that `take` gave."""
        for name in _ARRAYS:
            getattr(self, name)[rows] = getattr(taken, name)
        for j, options in self.allowed.items():
            options[rows] = taken.allowed[j]

    def at(self, values: Floats) -> Self:
        """The same rows, with every cell known to have these values."""
        return replace(self, lower=values, upper=values, allowed={}, absent=np.isnan(values))

    @np.errstate(invalid="ignore", over="ignore")
    def confine(self, j: int, low: Floats | float, high: Floats | float, where: Bools) -> None:
        """Narrow a column's open cells to an interval. One that would have no value left stays, and is a conflict."""
        lower = self.lower[:, j]
        upper = self.upper[:, j]
        is_narrower = (low > lower) | (high < upper)
        rows = np.flatnonzero(where & self.is_open(j) & is_narrower)
        if not len(rows):
            return
        low = np.fmax(low, lower)[rows]
        high = np.fmin(high, upper)[rows]
        finite_size = np.minimum(np.minimum(abs(low), abs(high)), 1e300)
        slack = ROUND_OFF * finite_size + 1e-7 * self.space.measures[j].step  # so that round-off excludes no value

        if j in self.allowed:
            options = self.space.options[j]
            self.keep(j, rows, (options >= (low - slack)[:, None]) & (options <= (high + slack)[:, None]))
            return
        if lattice := self.space.lattice(j):
            step, offset = lattice
            low = _without_negative_zero(np.ceil((low - slack - offset) / step) * step + offset)
            high = _without_negative_zero(np.floor((high + slack - offset) / step) * step + offset)

        has_a_value = (low <= high + slack) & (low < np.inf) & (high > -np.inf)
        self.conflict[rows[~has_a_value]] = True
        is_a_point = high - low <= 2 * slack
        point = self.space.rounded(j, low / 2 + high / 2).clip(lower[rows], upper[rows])
        lower[rows[has_a_value]] = np.where(is_a_point, point, low)[has_a_value]
        upper[rows[has_a_value]] = np.where(is_a_point, point, high)[has_a_value]

    def keep(self, j: int, rows: Ints, options: Bools) -> None:
        """Narrow open cells to some of their column's options (rows, options), as `confine` does to an interval."""
        remaining = self.allowed[j][rows] & options
        has_a_value = np.asarray(remaining.any(axis=1))
        self.conflict[rows[~has_a_value]] = True
        rows = rows[has_a_value]
        remaining = remaining[has_a_value]
        first = remaining.argmax(axis=1)
        last = -1 - remaining[:, ::-1].argmax(axis=1)
        self.allowed[j][rows] = remaining
        self.lower[rows, j] = self.space.options[j][first]
        self.upper[rows, j] = self.space.options[j][last]

    def fix(self, j: int, rows: Ints, values: Floats) -> None:
        """Make some of a column's cells known."""
        self.lower[rows, j] = values
        self.upper[rows, j] = values
        if j in self.allowed:
            self.allowed[j][rows] = self.space.options[j] == values[:, None]

    def nearest(self, j: int, rows: Ints, values: Floats) -> Floats:
        """The nearest values that some open cells may have, as they would be written."""
        if j in self.allowed:
            return self._nearest_option(j, rows, values)
        lower = self.lower[rows, j]
        upper = self.upper[rows, j]
        written = self.space.rounded(j, values.clip(lower, upper))
        if j not in self.space.atoms:
            return written
        atoms = self.space.atoms[j]
        atom = atoms[_nearest_places(atoms, written)]
        return np.where((atom >= lower) & (atom <= upper), atom, written)

    def written(self, values: Floats) -> Floats:
        """The rows, with the nearest value that each cell under a rule may have."""
        result = values.copy()
        for j in self.space.measures:
            open_rows = np.flatnonzero(self.is_open(j))
            result[:, j] = self.lower[:, j]
            result[open_rows, j] = self.nearest(j, open_rows, values[open_rows, j])
        return result

    def _nearest_option(self, j: int, rows: Ints, values: Floats) -> Floats:
        """The nearest of all options is usually allowed, so the distance to each is needed only in the other rows."""
        options = self.space.options[j]
        places = _nearest_places(options, values)
        is_ruled_out = ~self.allowed[j][rows, places]
        distances = abs(options - values[is_ruled_out, None])
        places[is_ruled_out] = np.where(self.allowed[j][rows[is_ruled_out]], distances, np.inf).argmin(axis=1)
        return np.asarray(options[places])


_ARRAYS = [attribute.name for attribute in fields(Domains) if attribute.name not in ("space", "allowed")]


def _nearest_places(ascending: Floats, values: Floats) -> Ints:
    midpoints = ascending[1:] / 2 + ascending[:-1] / 2
    return np.searchsorted(midpoints, values)


def _without_negative_zero(values: Floats) -> Floats:
    return values + 0.0
