"""Rows of values to what they say of the latent coordinates and factors, and back."""

from collections.abc import Sequence

import numpy as np

from gmdi.models.adaptive.observations import Observations
from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.variables import NARROW, Variable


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

    def encode(self, values: Floats) -> Observations:
        """From values shaped (rows, variables), with NaN in the gaps. Where two cells disagree, the source's holds."""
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
        return Observations(lower, upper, *self.levels(values), self.level_starts)

    def levels(self, values: Floats) -> tuple[Ints, Bools]:
        """`Observations.levels` and `allowed`. Cells that no level agrees with say nothing."""
        levels, allowed = np.empty((len(values), len(self.factors)), np.int32), [np.ones(self.level_starts[-1], bool)]
        for f, (first, last) in enumerate(zip(self.level_starts, self.level_starts[1:], strict=False)):
            members = np.flatnonzero(self.latents == self.dimensions + f)
            said = np.column_stack([self.variables[j].nearest_atom(values[:, j]) for j in members])
            said[np.isnan(values[:, members])] = -1
            if len(members) == 1:
                levels[:, f] = np.where(said[:, 0] < 0, -1, first + said[:, 0])
                continue
            patterns, index = np.unique(said, axis=0, return_inverse=True)
            outcomes, codes = np.array([self.outcomes[j] for j in members]).T, []
            for pattern in patterns:
                agree = ((outcomes == pattern) | (pattern < 0)).all(axis=1)
                if 1 < agree.sum() < len(agree):
                    allowed.append(np.pad(agree, (first, self.level_starts[-1] - last)))
                    codes.append(-len(allowed))
                else:
                    codes.append(first + agree.argmax() if agree.sum() == 1 else -1)
            levels[:, f] = np.array(codes)[index]
        return levels, np.array(allowed)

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
