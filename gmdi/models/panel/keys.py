"""The columns that give a row's groups and its time."""

from dataclasses import dataclass, field

import numpy as np

from gmdi.models.arrays import Floats


@dataclass(frozen=True)
class ClockPart:
    """A column's part of the time, as an hour or a minute hand has: (its number - `zero`) x `unit`."""

    column: str
    zero: float = 0.0
    unit: float = 1.0
    numbers: list[float] = field(default_factory=list)  # of a category's levels


@dataclass(frozen=True)
class Keys:
    group: list[str] = field(default_factory=list)
    clock: list[ClockPart] = field(default_factory=list)
    periods: list[float] = field(default_factory=list)  # of the cycles that such a clock suggests

    @property
    def names(self) -> list[str]:
        return [*self.group, *(hand.column for hand in self.clock)]

    def of(self, cells: Floats) -> Floats:
        """(rows, groups + 1) from the cells (rows, names). The last is the time, and NaN is not known."""
        times = np.full(len(cells), 0.0 if self.clock else np.nan)
        for hand, own in zip(self.clock, cells.T[len(self.group) :], strict=True):
            own = np.interp(own, np.arange(len(hand.numbers)), hand.numbers) + 0 * own if hand.numbers else own
            times += (own - hand.zero) * hand.unit
        return np.column_stack([cells[:, : len(self.group)], times])
