"""The columns that give a row's groups and its time."""

from dataclasses import dataclass, field

import numpy as np

from gmdi.models.arrays import Floats


@dataclass(frozen=True)
class ClockPart:
    """One of the columns whose sum is the time, such as the year or the month. It adds (number - `zero`) x `unit`."""

    column: str
    zero: float = 0.0
    unit: float = 1.0
    numbers: list[float] = field(default_factory=list)  # what a category's levels stand for
    period: float | None = None  # how many of its units make one of the part before it

    def time_of(self, cells: Floats) -> Floats:
        """A number outside the period would fall among the times of another year, say, so its time is not known."""
        numbers = cells
        if self.numbers:
            numbers = np.interp(cells, np.arange(len(self.numbers)), self.numbers)
            numbers[np.isnan(cells)] = np.nan
        elapsed = numbers - self.zero
        if self.period is not None:
            elapsed = np.where((elapsed >= 0) & (elapsed < self.period), elapsed, np.nan)
        return elapsed * self.unit


@dataclass(frozen=True)
class Keys:
    group: list[str] = field(default_factory=list)  # from the outermost
    clock: list[ClockPart] = field(default_factory=list)  # from the coarsest
    periods: list[float] = field(default_factory=list)  # of the cycles that such a clock suggests

    @property
    def names(self) -> list[str]:
        return [*self.group, *(part.column for part in self.clock)]

    def of(self, cells: Floats) -> Floats:
        """(rows, groups + 1) from the cells (rows, names). The last is the time, and NaN is not known."""
        groups, clock_cells = np.hsplit(cells, [len(self.group)])
        times = np.full(len(cells), 0.0 if self.clock else np.nan)
        for part, part_cells in zip(self.clock, clock_cells.T, strict=True):
            times += part.time_of(part_cells)
        return np.column_stack([groups, times])
