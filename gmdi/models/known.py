"""What is known of some rows, in the table's own units."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from gmdi.models.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Known:
    """Values, with NaN in the gaps. Censoring and rules may confine a gap; the keys are the columns' positions."""

    values: Floats  # (rows, columns)
    bounds: Mapping[int, Floats] = field(default_factory=dict)  # (rows, 2) a number's least and greatest value
    allowed: Mapping[int, Bools] = field(default_factory=dict)  # (rows, levels) of a category
    keys: Floats | None = None  # (rows, groups + 1) each row's groups, from the outermost, and its time

    def take(self, rows: Ints | Bools | slice) -> "Known":
        bounds = {j: own[rows] for j, own in self.bounds.items()}
        allowed = {j: own[rows] for j, own in self.allowed.items()}
        return Known(self.values[rows], bounds, allowed, None if self.keys is None else self.keys[rows])
