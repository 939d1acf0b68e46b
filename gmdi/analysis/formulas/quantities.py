"""What a formula's atoms are in a table's rows: a number, or the code of a level."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gmdi.models.arrays import Floats
from gmdi.rules.expressions import Both, Cell, Increasing, Level, Node, Reciprocal, Scaled


@dataclass(frozen=True)
class Quantity:
    name: str
    node: Node
    levels: Sequence[str] = ()
    level_values: Sequence[float] = ()  # the node's value at each level

    def of(self, cells: Floats) -> Floats:
        """(rows,) NaN where a cell is blank, where a function has no value, and at a level that it lacks."""
        values = value_of(self.node, cells)
        if not self.levels:
            return values
        known = np.array(self.level_values)
        order = known.argsort()
        codes = order[known[order].searchsorted(values).clip(max=len(known) - 1)]
        return np.where(known[codes] == values, codes, np.nan)

    @property
    def is_one_to_one(self) -> bool:
        """Whether it tells as much as the one column that it is made from."""
        node = self.node
        while isinstance(node, Scaled | Increasing | Reciprocal):
            node = node.parts[0]
        if isinstance(node, Level):
            return len(set(node.numbers)) == len(node.numbers)
        return isinstance(node, Cell)


@np.errstate(all="ignore")
def value_of(node: Node, cells: Floats) -> Floats:
    """As in R, what is not known spreads, except through an `and` or an `or` that is settled without it."""
    if not node.parts:
        return np.asarray(node.value(cells), float)
    parts = np.column_stack([value_of(part, cells) for part in node.parts])
    values = replace(node, parts=tuple(Cell((), j) for j in range(len(node.parts)))).value(parts)
    has_value = np.isfinite(values) & ~np.isnan(parts).any(axis=1)
    if isinstance(node, Increasing) and not _takes_negatives(node):
        has_value &= parts[:, 0] >= 0
    values = np.where(has_value, values, np.nan)
    return np.where((parts == 0).any(axis=1), 0, values) if isinstance(node, Both) else values


def _takes_negatives(node: Increasing) -> bool:
    return node.function == "exp" if isinstance(node.function, str) else node.function % 2 == 1
