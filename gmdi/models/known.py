"""What is known of some rows, in the table's own units."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from gmdi.models.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Known:
    """Values, with NaN in the gaps. Censoring and rules may confine a gap: `bounds` and `allowed` go by column."""

    values: Floats  # (rows, columns)
    bounds: Mapping[int, Floats] = field(default_factory=dict)  # (rows, 2) a number's least and greatest value
    allowed: Mapping[int, Bools] = field(default_factory=dict)  # (rows, levels) of a category
    keys: Floats | None = None  # (rows, groups + 1) each row's groups, from the outermost, and its time

    def take(self, rows: Ints | Bools | slice) -> "Known":
        return Known(
            values=self.values[rows],
            bounds={column: bounds[rows] for column, bounds in self.bounds.items()},
            allowed={column: levels[rows] for column, levels in self.allowed.items()},
            keys=None if self.keys is None else self.keys[rows],
        )
