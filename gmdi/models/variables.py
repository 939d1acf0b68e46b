"""A column as a model sees it: point masses, a continuous part, or both."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.scale import Scale
from gmdi.tables import ColumnType

FARTHEST = 1e6  # a coordinate is held within this, so that its square fits single precision with room to spare


@dataclass(frozen=True)
class Variable:
    """A category is all atoms, its levels' codes. So is a constant, or a number with few values.

    A number that is often one value has that atom and a `scale` for the rest; a plain number has only the scale.
    The atoms, then the rest if there is one, are the variable's states.
    """

    name: str
    type: ColumnType
    scale: Scale | None = None
    atoms: list[float] = field(default_factory=list)  # ascending
    codes: list[list[float]] = field(default_factory=list)  # each atom's coordinates
    floor: float = 0.0  # the least variance of its coordinates within a component
    span: tuple[float, float] = (0.0, 0.0)  # of the ordinary observed values
    trusted: tuple[float, float] = (-math.inf, math.inf)  # an outlier lies outside, and says nothing of its row

    @property
    def is_category(self) -> bool:
        return self.type in ("categorical", "ordinal")

    @property
    def width(self) -> int:
        """How many coordinates it has."""
        return 1 if self.scale else len(self.codes[0])

    @property
    def states(self) -> int:
        return len(self.atoms) + (self.scale is not None) if self.atoms else 0

    @cached_property
    def atom_values(self) -> Floats:
        return np.array(self.atoms, float)

    @cached_property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest value that it can have."""
        ends = [] if self.scale is None else [self.scale.lower, self.scale.upper]
        if ends and self.type == "integer":
            ends = [float(np.ceil(ends[0])), float(np.floor(ends[1]))]
        return min(ends + self.atoms), max(ends + self.atoms)

    def inside(self, values: Floats) -> Floats:
        """A value on or past a bound counts as the nearest ordinary one."""
        assert self.scale is not None
        if self.scale.upper < math.inf:
            values = np.where(values >= self.scale.upper, self.span[1], values)
        return np.where(values <= self.scale.lower, self.span[0], values) if self.scale.lower > -math.inf else values

    def coordinate(self, values: Floats) -> Floats:
        """The continuous part's coordinate."""
        assert self.scale is not None
        return np.minimum(np.maximum(self.scale.within(self.inside(values)), -FARTHEST), FARTHEST)

    def state(self, values: Floats) -> Ints:
        """Each value's state, or -1 for a gap. With no continuous part, a new value counts as the nearest atom."""
        atoms = self.atom_values
        nearest = np.searchsorted((atoms[1:] + atoms[:-1]) / 2, values)
        if self.scale is not None:
            nearest = np.where(atoms[nearest] == values, nearest, len(atoms))
        return np.where(np.isnan(values), -1, nearest)

    def value(self, z: Floats, states: Ints | None = None) -> Floats:
        """The possible value that coordinates and states stand for."""
        if self.scale is None:
            return self.atom_values[states]
        values = self.nearest_possible(self.scale.inverse(z))
        if states is None:
            return values
        return np.where(states < len(self.atoms), self.atom_values.take(states, mode="clip"), values)

    def nearest_possible(self, values: Floats) -> Floats:
        return np.clip(np.rint(values), *self.limits) if self.type == "integer" else values

    def is_outlier(self, values: Floats) -> Bools:
        return (values < self.trusted[0]) | (values > self.trusted[1])


def without_outliers(values: Floats, variables: Sequence[Variable]) -> Floats:
    lower, upper = np.array([variable.trusted for variable in variables]).T
    return np.where((values < lower) | (values > upper), np.nan, values)
