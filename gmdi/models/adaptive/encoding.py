"""Rows of values to what they say of the latent coordinates and factors, and back."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from gmdi.models.adaptive.observations import Observations
from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.known import Known
from gmdi.models.variables import FARTHEST, NARROW, Variable


class Encoding:
    def __init__(self, variables: Sequence[Variable]) -> None:
        self.variables = list(variables)
        owners = [j for j, variable in enumerate(variables) if variable.source is None]
        self.coordinates = [j for j in owners if variables[j].has_coordinate]  # the variable that owns each
        self.factors = [j for j in owners if variables[j].outcomes > 1]
        self.dimensions, places = len(self.coordinates), {j: at for at, j in enumerate(self.coordinates + self.factors)}
        # Each variable's coordinate, or d + its factor; -1 for a constant.
        self.latents = np.array([places.get(j if v.source is None else v.source, -1) for j, v in enumerate(variables)])
        self.outcomes = [np.array(v.outcome_of or range(v.outcomes), np.int64) for v in variables]  # of each level
        self.level_starts = np.cumsum([0, *(len(self.outcomes[j]) for j in self.factors)])

    @np.errstate(over="ignore")  # a bound past single precision is as good as infinite
    def encode(self, known: Known) -> Observations:
        """Where two cells disagree, the source's holds. A bound that leaves no possible value says nothing."""
        values = known.values
        lower, upper = (np.full((len(values), self.dimensions), end, np.float32) for end in (-np.inf, np.inf))
        for j in sorted(range(len(self.variables)), key=lambda j: self.variables[j].source is not None):
            variable, at, seen = self.variables[j], self.latents[j], np.flatnonzero(~np.isnan(values[:, j]))
            if not (variable.has_coordinate and len(seen)):
                continue
            low, high = variable.preimage(values[seen, j])
            if variable.source is not None:
                low, high = np.maximum(low, lower[seen, at]), np.minimum(high, upper[seen, at])
                seen, low, high = (part[low < high] for part in (seen, low, high))
            elif variable.stretches or variable.is_coarse:
                narrow = high - low < NARROW
                low[narrow] = high[narrow] = (low[narrow] + high[narrow]) / 2
            lower[seen, at], upper[seen, at] = low, high
        for j in (j for j in [*known.bounds, *known.allowed] if self.variables[j].has_coordinate):
            at, (low, high) = self.latents[j], self._confined(j, known)
            low, high = (
                np.maximum(low, lower[:, at], dtype=np.float32),
                np.minimum(high, upper[:, at], dtype=np.float32),
            )
            rows = np.isnan(values[:, j]) & (low < high) & (low < FARTHEST) & (high > -FARTHEST)
            lower[rows, at], upper[rows, at] = low[rows], high[rows]
        return Observations(lower, upper, *self.levels(known), self.level_starts)

    def levels(self, known: Known) -> tuple[Ints, Bools]:
        """`Observations.levels` and `allowed`. Cells that no level agrees with say nothing."""
        values, count = known.values, self.level_starts[-1]
        levels, allowed = np.empty((len(values), len(self.factors)), np.int32), [np.ones((1, count), bool)]
        for f, (first, last) in enumerate(pairwise(self.level_starts)):
            members = np.flatnonzero(self.latents == self.dimensions + f).tolist()
            if len(members) == 1 and members[0] not in {*known.bounds, *known.allowed}:
                cells = values[:, members[0]]
                levels[:, f] = np.where(np.isnan(cells), -1, first + self.variables[members[0]].nearest_atom(cells))
                continue
            agree = np.logical_and.reduce([self._possible(j, known)[:, self.outcomes[j]] for j in members])
            sizes = agree.sum(axis=1)
            some = (sizes > 1) & (sizes < last - first)
            levels[:, f] = np.where(sizes == 1, first + agree.argmax(axis=1), -1)
            sets, index = np.unique(np.packbits(agree[some], axis=1), axis=0, return_inverse=True)
            levels[some, f] = -1 - sum(map(len, allowed)) - index
            sets = np.unpackbits(sets, axis=1, count=last - first).astype(bool)
            allowed.append(np.pad(sets, [(0, 0), (first, count - last)]))
        return levels, np.concatenate(allowed)

    def _possible(self, j: int, known: Known) -> Bools:
        """(rows, atoms) which of them each cell may be."""
        variable, cells = self.variables[j], known.values[:, j, None]
        possible = known.allowed.get(j, np.True_)
        if j in known.bounds:
            lower, upper = known.bounds[j].T[..., None]
            possible = possible & (variable.atom_values >= lower) & (variable.atom_values <= upper)
        return np.where(np.isnan(cells), possible, variable.nearest_atom(cells) == np.arange(len(variable.atoms)))

    def _confined(self, j: int, known: Known) -> tuple[Floats, Floats]:
        """The coordinates between which each row's bounds or levels lie."""
        variable = self.variables[j]
        if variable.scale is None:
            possible, (low, high) = self._possible(j, known), variable.ends
            return np.where(possible, low, np.inf).min(axis=1), np.where(possible, high, -np.inf).max(axis=1)
        lower, upper = known.bounds[j].T
        before = np.ceil(lower) - 1 if variable.type == "integer" else np.nextafter(lower, -np.inf)
        return variable.below(before), np.where(upper >= variable.limits[1], np.inf, variable.below(upper))

    def decode(self, values: Floats, latent: Floats, levels: Ints) -> Floats:
        """`values` with its gaps filled from completed coordinates and levels."""
        result = values.copy()
        for j in np.flatnonzero(np.isnan(values).any(axis=0)):
            variable, at, gaps = self.variables[j], self.latents[j], np.isnan(values[:, j])
            if variable.has_coordinate:
                result[gaps, j] = variable.value(latent[gaps, at])
            else:
                level = 0 if at < 0 else levels[gaps, at - self.dimensions] - self.level_starts[at - self.dimensions]
                result[gaps, j] = variable.atom_values[self.outcomes[j][level]]
        return result
