"""From a cell's conditioned normals to its distribution in the column's own units."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gmdi.models.arrays import Floats, Ints
from gmdi.models.kernels import summaries
from gmdi.models.kernels.summaries import STEPS, Margins
from gmdi.models.variables import FARTHEST, NARROW, Variable

REACH = 12.0  # of a table of values, in coordinates, unless the scale bends further out
MOST_STRETCHES = 24  # a number with more values has its mean by quadrature, and not from their probabilities


class Cell(NamedTuple):
    """One gap's terms. Its methods give a row for each draw."""

    variable: Variable
    starts: Ints
    weights: Floats  # (terms, components) within each draw
    means: Floats
    sds: Floats
    limits: Floats

    def atom_masses(self) -> Floats:
        if self.variable.stretches:
            return self._cdf(self.variable.ends[1]) - self._cdf(self.variable.ends[0])
        return np.add.reduceat(self.weights[: self.variable.outcomes], self.starts[:-1], axis=1).T

    def line(self, points: Floats, cumulative: bool) -> Floats:
        """The CDF or the density. That of a number with few values, or of a whole number, is a probability."""
        variable, result = self.variable, np.zeros((len(self.starts) - 1, len(points)))
        atoms, is_whole = variable.atom_values[:, None], variable.type == "integer"
        nearest = np.floor(points + 0.5) if is_whole else points
        if variable.scale is None or (variable.outcomes and (cumulative or is_whole)):
            result += self.atom_masses() @ (atoms <= points if cumulative else atoms == nearest)
        if variable.scale is None:
            return np.minimum(result, 1)
        if cumulative:
            return np.minimum(result + self._cdf(variable.below(points)), 1)
        result += self._density(points)
        if is_whole and (variable.is_coarse or variable.stretches):
            low, high = variable.preimage(nearest)
            possible = (nearest >= variable.limits[0]) & (nearest <= variable.limits[1])
            wide = possible & ((high - low >= NARROW) | np.isin(nearest, variable.atoms))
            result[:, wide] = np.maximum(self._cdf(high[wide]) - self._cdf(low[wide]), 0)
        return result

    def _density(self, points: Floats) -> Floats:
        variable, (z, log_slope) = self.variable, self.variable.forward_with_slope(points)
        heights = self._curves(z, False) * np.exp(np.minimum(log_slope, 700))
        if np.isfinite(self.limits).any():
            heights *= (z >= self.limits[0]) & (z <= self.limits[1])
            heights /= np.maximum(np.diff(self._curves(self.limits, True)), 1e-30)
        for low, high in variable.edges():
            if (inside := (points >= low) & (points <= high)).any():
                heights[:, inside] = np.diff(self._cdf(variable.forward(np.array([low, high])))) / (high - low)
        return heights

    def _cdf(self, z: Floats) -> Floats:
        if np.isinf(self.limits).all():
            return self._curves(z, True)
        cdf = self._curves(np.r_[self.limits, z.clip(*self.limits)], True)
        return np.asarray((cdf[:, 2:] - cdf[:, :1]) / np.maximum(cdf[:, 1:2] - cdf[:, :1], 1e-30))

    def _curves(self, z: Floats, cumulative: bool) -> Floats:
        terms = list(zip(self.weights, self.means, self.sds, strict=True))[self.variable.outcomes :]
        at = np.clip(z, -2 * FARTHEST, 2 * FARTHEST)
        return np.asarray(sum(summaries.curves(normals, self.starts, at, cumulative) for normals in terms))


def log_jacobian(variable: Variable, values: Floats) -> Floats:
    """What turns the model's likelihood of observed values into their density or probability."""
    is_atom = np.isin(values, variable.atoms)
    result = np.where(is_atom, 0.0, -np.inf)
    if variable.scale is not None:
        rest = values[~is_atom]
        on_bound = np.isin(rest, [variable.scale.lower, variable.scale.upper])
        result[~is_atom] = variable.forward_with_slope(np.where(on_bound, variable.inside(rest), rest))[1]
    if (variable.stretches or variable.is_coarse) and variable.source is None:
        widths = np.diff(variable.preimage(values), axis=0)[0]
        own = (widths > 0) & (result > -np.inf)
        result[own] = np.where(widths[own] < NARROW, np.log(widths[own]), 0)
    return result


def quantile_values(variable: Variable, z: Floats, outcomes: Ints) -> Floats:
    """The values of `summaries.quantiles`' answers, in ascending order."""
    values = variable.value(z) if variable.has_coordinate else z
    if variable.outcomes:
        values = np.where(outcomes < variable.outcomes, variable.atom_values.take(outcomes, mode="clip"), values)
    return np.sort(values, axis=1)


def tabulate(variables: Sequence[Variable]) -> tuple[Floats, Floats, Margins]:
    """Each variable's centre and unit, and its values in those terms, in which no square overflows or vanishes."""
    centres = np.array([float(v.scale.inverse(np.zeros(()))) if v.scale else v.atoms[0] for v in variables])
    units = np.ldexp(0.5, np.frexp([v.span[1] - v.span[0] for v in variables])[1])
    frames, listed = list(zip(variables, centres, units, strict=True)), [_listed(v) for v in variables]
    margins = Margins(
        tables=np.array([(_table(v) - centre) / unit for v, centre, unit in frames]),
        reaches=np.array([_reach(v) for v in variables]),
        is_linear=np.array([v.scale is not None and v.scale.is_linear and v.warp is None for v in variables]),
        has_corners=np.array([bool(v.stretches) for v in variables]),
        outcomes=np.array([v.outcomes for v in variables]),
        atom_starts=np.cumsum([0, *map(len, listed)]),
        atoms=np.concatenate(
            [(v.atom_values[: len(own)] - c) / u for (v, c, u), own in zip(frames, listed, strict=True)]
        ),
        ends=np.clip(np.concatenate(listed), -FARTHEST, FARTHEST),
    )
    return centres, units, margins


def _listed(variable: Variable) -> Floats:
    """(atoms, 2) `Margins.ends`."""
    if variable.outcomes:
        return np.tile(variable.forward(variable.atom_values) if variable.scale else variable.atom_values, (2, 1)).T
    is_listed = variable.scale is None and (variable.is_category or len(variable.atoms) <= MOST_STRETCHES)
    return variable.ends.T if is_listed else np.empty((0, 2))


def _reach(variable: Variable) -> float:
    scale = variable.scale
    if scale is None or scale.knee == np.inf:
        return REACH
    return float(np.clip(variable.coordinate(np.array([scale.origin + scale.unit * scale.knee]))[0], REACH, 10 * REACH))


def _table(variable: Variable) -> Floats:
    z, scale = np.linspace(-1, 1, STEPS + 1) * _reach(variable), variable.scale
    if scale is not None and scale.is_linear and variable.warp is None:
        return scale.origin + scale.unit * (scale.centre + scale.spread * z)
    return variable.unrounded(z) if variable.has_coordinate else np.zeros_like(z)
