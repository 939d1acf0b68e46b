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

    def take(self, rows: Ints | Bools | slice) -> "Known":
        bounds = {j: own[rows] for j, own in self.bounds.items()}
        return Known(self.values[rows], bounds, {j: own[rows] for j, own in self.allowed.items()})
