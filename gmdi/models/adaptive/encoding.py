"""Rows of values to what they say of the latent coordinates and factors, and back."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from gmdi.models.adaptive.observations import Observations
from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.known import Known
from gmdi.models.variables import FARTHEST, NARROW, Variable


class Encoding:
    """Which coordinate or factor each variable shows. A variable with a `source` shares that variable's."""

    variables: list[Variable]
    coordinates: list[int]  # the variable that owns each
    factors: list[int]  # likewise
    dimensions: int  # d, the count of coordinates
    latents: Ints  # (variables,) each one's coordinate, or d + its factor, or -1 for a constant
    outcomes: list[Ints]  # for each variable, the atom that it has at each level of its factor
    level_starts: Ints  # (factors + 1,) levels are numbered across the factors

    def __init__(self, variables: Sequence[Variable]) -> None:
        self.variables = list(variables)
        owners = [j for j, variable in enumerate(variables) if variable.source is None]
        self.coordinates = [j for j in owners if variables[j].has_coordinate]
        self.factors = [j for j in owners if variables[j].outcomes > 1]
        self.dimensions = len(self.coordinates)

        latent_of_owner = {j: latent for latent, j in enumerate(self.coordinates + self.factors)}
        sources = [j if variable.source is None else variable.source for j, variable in enumerate(variables)]
        self.latents = np.array([latent_of_owner.get(source, -1) for source in sources])
        self.outcomes = [np.array(variable.outcome_of or range(variable.outcomes), np.int64) for variable in variables]
        self.level_starts = np.cumsum([0, *(len(self.outcomes[j]) for j in self.factors)])

    @np.errstate(over="ignore")  # a bound past single precision is as good as infinite
    def encode(self, known: Known) -> Observations:
        """Where two cells disagree, the source's holds. A bound that leaves no possible value says nothing."""
        shape = (len(known.values), self.dimensions)
        lower = np.full(shape, -np.inf, np.float32)
        upper = np.full(shape, np.inf, np.float32)
        with_coordinates = [j for j, variable in enumerate(self.variables) if variable.has_coordinate]
        for j in sorted(with_coordinates, key=lambda j: self.variables[j].source is not None):
            at = self.latents[j]
            _narrow_to_cells(self.variables[j], known.values[:, j], lower[:, at], upper[:, at])
        for j in [*known.bounds, *known.allowed]:
            if self.variables[j].has_coordinate:
                at = self.latents[j]
                self._narrow_to_bounds(j, known, lower[:, at], upper[:, at])
        return Observations(lower, upper, *self.levels(known), self.level_starts)

    def levels(self, known: Known) -> tuple[Ints, Bools]:
        """`Observations.levels` and `allowed`. Cells that no level agrees with say nothing."""
        level_count = self.level_starts[-1]
        levels = np.empty((len(known.values), len(self.factors)), np.int32)
        allowed = [np.ones((1, level_count), bool)]
        for factor, (first, last) in enumerate(pairwise(self.level_starts)):
            members = np.flatnonzero(self.latents == self.dimensions + factor).tolist()
            if len(members) == 1 and members[0] not in {*known.bounds, *known.allowed}:
                cells = known.values[:, members[0]]
                atoms = self.variables[members[0]].nearest_atom(cells)
                levels[:, factor] = np.where(np.isnan(cells), -1, first + atoms)
                continue

            # A level is possible if it gives each member an atom that its cell may be.
            is_possible = np.logical_and.reduce([self._possible_atoms(j, known)[:, self.outcomes[j]] for j in members])
            choices = is_possible.sum(axis=1)
            levels[:, factor] = np.where(choices == 1, first + is_possible.argmax(axis=1), -1)
            is_partly_known = (choices > 1) & (choices < last - first)
            sets, set_of_row = _distinct_rows(is_possible[is_partly_known])
            levels[is_partly_known, factor] = -1 - sum(map(len, allowed)) - set_of_row
            allowed.append(np.pad(sets, [(0, 0), (first, level_count - last)]))
        return levels, np.concatenate(allowed)

    def decode(self, values: Floats, latent: Floats, levels: Ints) -> Floats:
        """`values` with its gaps filled from completed coordinates and levels."""
        filled = values.copy()
        for j in np.flatnonzero(np.isnan(values).any(axis=0)):
            variable = self.variables[j]
            gaps = np.isnan(values[:, j])
            if variable.has_coordinate:
                filled[gaps, j] = variable.value(latent[gaps, self.latents[j]])
            elif self.latents[j] < 0:
                filled[gaps, j] = variable.atoms[0]
            else:
                factor = self.latents[j] - self.dimensions
                atoms = self.outcomes[j][levels[gaps, factor] - self.level_starts[factor]]
                filled[gaps, j] = variable.atom_values[atoms]
        return filled

    def _narrow_to_bounds(self, j: int, known: Known, lower: Floats, upper: Floats) -> None:
        """Confine the variable's gaps, in its coordinate's intervals (rows,)."""
        low, high = self._bounds_as_coordinates(j, known)
        low = np.maximum(low, lower, dtype=np.float32)
        high = np.minimum(high, upper, dtype=np.float32)
        is_confined = np.isnan(known.values[:, j]) & (low < high) & (low < FARTHEST) & (high > -FARTHEST)
        lower[is_confined] = low[is_confined]
        upper[is_confined] = high[is_confined]

    def _bounds_as_coordinates(self, j: int, known: Known) -> tuple[Floats, Floats]:
        """The coordinates between which each row's bounds, or its allowed levels, lie."""
        variable = self.variables[j]
        if variable.scale is None:
            is_possible = self._possible_atoms(j, known)
            lows, highs = variable.ends
            return np.where(is_possible, lows, np.inf).min(axis=1), np.where(is_possible, highs, -np.inf).max(axis=1)
        lower, upper = known.bounds[j].T
        just_below = np.ceil(lower) - 1 if variable.type == "integer" else np.nextafter(lower, -np.inf)
        return variable.below(just_below), np.where(upper >= variable.limits[1], np.inf, variable.below(upper))

    def _possible_atoms(self, j: int, known: Known) -> Bools:
        """(rows, atoms) which of them each cell may be."""
        variable = self.variables[j]
        for_a_gap = known.allowed.get(j, np.True_)
        if j in known.bounds:
            lower, upper = known.bounds[j].T[..., None]
            for_a_gap = for_a_gap & (variable.atom_values >= lower) & (variable.atom_values <= upper)
        cells = known.values[:, j, None]
        return np.where(np.isnan(cells), for_a_gap, variable.nearest_atom(cells) == np.arange(len(variable.atoms)))


def _narrow_to_cells(variable: Variable, cells: Floats, lower: Floats, upper: Floats) -> None:
    """Put what a variable's observed cells say into its coordinate's intervals (rows,)."""
    rows = np.flatnonzero(~np.isnan(cells))
    if not len(rows):
        return
    low, high = variable.preimage(cells[rows])
    if variable.source is not None:
        low = np.maximum(low, lower[rows])
        high = np.minimum(high, upper[rows])
        overlaps = low < high
        rows, low, high = rows[overlaps], low[overlaps], high[overlaps]
    elif variable.stretches or variable.is_coarse:
        is_narrow = high - low < NARROW
        low[is_narrow] = high[is_narrow] = (low[is_narrow] + high[is_narrow]) / 2
    lower[rows] = low
    upper[rows] = high


def _distinct_rows(flags: Bools) -> tuple[Bools, Ints]:
    """And which of them each row is. They are packed into bytes, which sort much faster."""
    distinct, places = np.unique(np.packbits(flags, axis=1), axis=0, return_inverse=True)
    return np.unpackbits(distinct, axis=1, count=flags.shape[1]).astype(bool), places
