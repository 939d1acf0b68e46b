"""A column as a model sees it: a function of one latent coordinate, or of one factor."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.scale import Scale
from gmdi.models.warp import Warp
from gmdi.tables import ColumnType

FARTHEST = 1e6  # a coordinate is held within this, so that its square fits single precision with room to spare
NARROW = 0.35  # an interval below this width counts as its midpoint, which loses a hundredth of a unit variance


class Witness(NamedTuple):
    """A closely related column, and the line through both medians on which it puts this one."""

    variable: int
    own_median: float
    its_median: float
    slope: float


@dataclass(frozen=True)
class Variable:
    """A number has a `scale`. Levels, and values that have a probability of their own, are `atoms`.

    An atom with a stretch is the value wherever the coordinate lies in that stretch. Atoms with none are the outcomes
    of a factor, or a constant.
    """

    name: str
    type: ColumnType
    scale: Scale | None = None
    warp: Warp | None = None  # follows the scale
    atoms: list[float] = field(default_factory=list)  # ascending
    stretches: list[tuple[float, float]] = field(default_factory=list)
    is_coarse: bool = False  # a whole number whose steps are wide enough to be intervals
    source: int | None = None  # the variable whose coordinate or factor it shares
    outcome_of: list[int] = field(default_factory=list)  # each level of a shared factor, as an index into `atoms`
    span: tuple[float, float] = (0.0, 0.0)  # of the ordinary observed values
    trusted: tuple[float, float] = (-math.inf, math.inf)  # a value outside is an outlier, unless a witness agrees
    witnesses: list[Witness] = field(default_factory=list)

    @property
    def is_category(self) -> bool:
        return self.type in ("categorical", "ordinal")

    @property
    def has_coordinate(self) -> bool:
        return self.scale is not None or bool(self.stretches)

    @property
    def outcomes(self) -> int:
        return 0 if self.stretches else len(self.atoms)

    @cached_property
    def atom_values(self) -> Floats:
        return np.array(self.atoms, float)

    @cached_property
    def ends(self) -> Floats:
        """(2, atoms) of the stretches."""
        return np.array(self.stretches, float).reshape(-1, 2).T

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

    def forward(self, values: Floats) -> Floats:
        """Where the continuous part puts values. Its bounds are at infinity, or at an atom's stretch."""
        assert self.scale is not None
        t = self.scale.forward(values)
        return t if self.warp is None else self.warp.forward(t)

    def coordinate(self, values: Floats) -> Floats:
        """`forward`, but finite."""
        assert self.scale is not None
        t = np.minimum(np.maximum(self.scale.within(self.inside(values)), -FARTHEST), FARTHEST)
        return t if self.warp is None else np.clip(self.warp.forward(t), -FARTHEST, FARTHEST)

    def forward_with_slope(self, values: Floats) -> tuple[Floats, Floats]:
        """z, and log dz/dx."""
        assert self.scale is not None
        t = self.scale.forward(values)
        log_slope = self.scale.log_jacobian(values, t)
        return (t, log_slope) if self.warp is None else (self.warp.forward(t), log_slope + self.warp.log_slope(t))

    def nearest_atom(self, values: Floats) -> Ints:
        return np.searchsorted(self.atom_values[1:] / 2 + self.atom_values[:-1] / 2, values)

    def preimage(self, values: Floats) -> Floats:
        """(2, values) the coordinates that give each value."""
        if self.scale is None:
            return self.ends[:, self.nearest_atom(values)]
        ends = np.tile(self.coordinate(values), (2, 1))
        if self.is_coarse:
            cell = self.forward(self.inside(values) + np.array([[-0.5], [0.5]]))
            ends = np.where(abs(ends) < FARTHEST, cell, ends)
        for atom, (low, high) in zip(self.atoms, self.stretches, strict=False):
            own = values == atom
            is_inner = self.type == "integer" and self.scale.lower < atom < self.scale.upper
            ends[:, own] = self.forward(atom + np.array([[-0.5], [0.5]])) if is_inner else [[low], [high]]
        return ends

    def below(self, values: Floats) -> Floats:
        """The coordinate at or below which a number is at most each value."""
        at = np.floor(values) + 0.5 if self.type == "integer" else values
        z = np.where(at < self.limits[0], -np.inf, -np.inf if self.scale is None else self.forward(at))
        atoms_below = self.atom_values[: len(self.stretches)].searchsorted(at, "right")
        return np.asarray(np.maximum(z, np.r_[-np.inf, self.ends[1]][atoms_below]))

    def unrounded(self, z: Floats) -> Floats:
        """The value at each coordinate."""
        if self.scale is None:
            order = self.ends[0].argsort()
            return np.asarray(self.atom_values[order[self.ends[0, order][1:].searchsorted(z)]])
        values = self.scale.inverse(z if self.warp is None else self.warp.inverse(z))
        for atom, (low, high) in zip(self.atoms, self.stretches, strict=False):
            values = np.where((z >= low) & (z <= high), atom, values)
        return values

    def value(self, z: Floats) -> Floats:
        return self.nearest_possible(self.unrounded(z))

    def nearest_possible(self, values: Floats) -> Floats:
        if self.type != "integer":
            return values
        return self.atom_values[self.nearest_atom(values)] if self.scale is None else np.rint(values).clip(*self.limits)

    def is_far(self, values: Floats) -> Bools:
        return (values < self.trusted[0]) | (values > self.trusted[1])

    def edges(self) -> list[tuple[float, float]]:
        assert self.scale is not None
        return self.scale.edges(widest=(self.span[1] - self.span[0]) / 100)
