"""From a cell's conditioned normals to its distribution in the column's own units."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gmdi.models.arrays import Floats, Ints
from gmdi.models.kernels import summaries
from gmdi.models.kernels.summaries import STEPS, Margins
from gmdi.models.variables import FARTHEST, NARROW, Variable

REACH = 12.0  # of a table of values, in coordinates, unless the scale bends further out
MOST_LISTED_ATOMS = 24  # a number with more values has its mean by quadrature, and not from their probabilities


class Cell(NamedTuple):
    """One gap's terms: its variable's outcomes, and then its normals. Its methods give a row for each draw."""

    variable: Variable
    starts: Ints  # (draws + 1,) where each draw's components start
    weights: Floats  # (terms, components) within each draw
    means: Floats
    sds: Floats
    limits: Floats  # (2,) at which the coordinate is truncated

    def atom_masses(self) -> Floats:
        """(draws, atoms) their probabilities."""
        if self.variable.stretches:
            lows, highs = self.variable.ends
            return self._cdf(highs) - self._cdf(lows)
        return np.add.reduceat(self.weights[: self.variable.outcomes], self.starts[:-1], axis=1).T

    def line(self, points: Floats, cumulative: bool) -> Floats:
        """The CDF or the density. That of a number with few values, or of a whole number, is a probability."""
        variable = self.variable
        is_whole = variable.type == "integer"
        nearest = np.floor(points + 0.5) if is_whole else points
        heights = np.zeros((len(self.starts) - 1, len(points)))
        if variable.scale is None or (variable.outcomes and (cumulative or is_whole)):
            atoms = variable.atom_values[:, None]
            heights += self.atom_masses() @ (atoms <= points if cumulative else atoms == nearest)
        if variable.scale is None:
            return np.minimum(heights, 1)
        if cumulative:
            return np.minimum(heights + self._cdf(variable.below(points)), 1)

        heights += self._density(points)
        if is_whole and (variable.is_coarse or variable.stretches):
            # The density stands for a whole number's probability only where its interval is narrow.
            low, high = variable.preimage(nearest)
            is_possible = (nearest >= variable.limits[0]) & (nearest <= variable.limits[1])
            is_wide = is_possible & ((high - low >= NARROW) | np.isin(nearest, variable.atoms))
            heights[:, is_wide] = np.maximum(self._cdf(high[is_wide]) - self._cdf(low[is_wide]), 0)
        return heights

    def _density(self, points: Floats) -> Floats:
        """Of the continuous part, at values."""
        z, log_slope = self.variable.forward_with_slope(points)
        heights = self._untruncated(z, cumulative=False) * np.exp(np.minimum(log_slope, 700))  # short of overflow
        if np.isfinite(self.limits).any():
            heights *= (z >= self.limits[0]) & (z <= self.limits[1])
            heights /= np.maximum(np.diff(self._untruncated(self.limits, cumulative=True)), 1e-30)
        for low, high in self.variable.edges():
            is_in_edge = (points >= low) & (points <= high)
            if is_in_edge.any():
                mass = np.diff(self._cdf(self.variable.forward(np.array([low, high]))))
                heights[:, is_in_edge] = mass / (high - low)
        return heights

    def _cdf(self, z: Floats) -> Floats:
        """At coordinates, within the limits."""
        if np.isinf(self.limits).all():
            return self._untruncated(z, cumulative=True)
        cdf = self._untruncated(np.r_[self.limits, z.clip(*self.limits)], cumulative=True)
        at_lower, at_upper, at_points = np.hsplit(cdf, [1, 2])
        return np.asarray((at_points - at_lower) / np.maximum(at_upper - at_lower, 1e-30))

    def _untruncated(self, z: Floats, cumulative: bool) -> Floats:
        """The density or the CDF of the normals, at coordinates."""
        terms = list(zip(self.weights, self.means, self.sds, strict=True))
        finite = np.clip(z, -2 * FARTHEST, 2 * FARTHEST)
        normal_terms = terms[self.variable.outcomes :]
        return np.asarray(sum(summaries.curves(normals, self.starts, finite, cumulative) for normals in normal_terms))


class Tabulated(NamedTuple):
    """The kernels take a value as (value - centre) / unit, so that no square overflows or vanishes."""

    centres: Floats  # (variables,)
    units: Floats
    margins: Margins


def log_jacobian(variable: Variable, values: Floats) -> Floats:
    """What turns the model's likelihood of observed values into their density or probability."""
    is_atom = np.isin(values, variable.atoms)
    logs = np.where(is_atom, 0.0, -np.inf)
    if variable.scale is not None:
        numbers = values[~is_atom]
        is_on_a_bound = np.isin(numbers, [variable.scale.lower, variable.scale.upper])
        _, logs[~is_atom] = variable.forward_with_slope(np.where(is_on_a_bound, variable.inside(numbers), numbers))
    if (variable.stretches or variable.is_coarse) and variable.source is None:
        # A wide interval's likelihood is its probability already. A narrow one was taken as a point, with a density.
        low, high = variable.preimage(values)
        widths = high - low
        is_interval = (widths > 0) & (logs > -np.inf)
        logs[is_interval] = np.where(widths[is_interval] < NARROW, np.log(widths[is_interval]), 0)
    return logs


def quantile_values(variable: Variable, z: Floats, outcomes: Ints) -> Floats:
    """The values of `summaries.quantiles`' answers, in ascending order."""
    values = variable.value(z) if variable.has_coordinate else z
    if variable.outcomes:
        values = np.where(outcomes < variable.outcomes, variable.atom_values.take(outcomes, mode="clip"), values)
    return np.sort(values, axis=1)


def tabulate(variables: Sequence[Variable]) -> Tabulated:
    """The variables as arrays, for the kernels."""
    centres = np.array([_centre(variable) for variable in variables])
    _, exponents = np.frexp([variable.span[1] - variable.span[0] for variable in variables])
    units = np.ldexp(0.5, exponents)  # powers of two, by which division is exact

    tables, atoms, ends = [], [], []
    for variable, centre, unit in zip(variables, centres, units, strict=True):
        listed_ends = _listed_ends(variable)
        tables.append((_table(variable) - centre) / unit)
        atoms.append((variable.atom_values[: len(listed_ends)] - centre) / unit)
        ends.append(listed_ends)
    margins = Margins(
        tables=np.array(tables),
        reaches=np.array([_reach(variable) for variable in variables]),
        is_linear=np.array([_is_linear(variable) for variable in variables]),
        has_corners=np.array([bool(variable.stretches) for variable in variables]),
        outcomes=np.array([variable.outcomes for variable in variables]),
        atom_starts=np.cumsum([0, *map(len, atoms)]),
        atoms=np.concatenate(atoms),
        ends=np.clip(np.concatenate(ends), -FARTHEST, FARTHEST),
    )
    return Tabulated(centres, units, margins)


def _centre(variable: Variable) -> float:
    return float(variable.scale.inverse(np.zeros(()))) if variable.scale else variable.atoms[0]


def _is_linear(variable: Variable) -> bool:
    return variable.scale is not None and variable.scale.is_linear and variable.warp is None


def _listed_ends(variable: Variable) -> Floats:
    """(atoms, 2) `Margins.ends`, which is empty if the atoms' probabilities are not worked out."""
    if variable.outcomes:
        places = variable.forward(variable.atom_values) if variable.scale else variable.atom_values
        return np.tile(places, (2, 1)).T
    is_listed = variable.scale is None and (variable.is_category or len(variable.atoms) <= MOST_LISTED_ATOMS)
    return variable.ends.T if is_listed else np.empty((0, 2))


def _reach(variable: Variable) -> float:
    """A table goes on straight past its ends, so it must reach as far as the scale's knee."""
    scale = variable.scale
    if scale is None or scale.knee == np.inf:
        return REACH
    at_knee = variable.coordinate(np.array([scale.origin + scale.unit * scale.knee]))[0]
    return float(np.clip(at_knee, REACH, 10 * REACH))


def _table(variable: Variable) -> Floats:
    """Its values at evenly spaced coordinates. A linear one's are not held within its bounds, to keep its slope."""
    z = np.linspace(-1, 1, STEPS + 1) * _reach(variable)
    scale = variable.scale
    if scale is not None and _is_linear(variable):
        return scale.origin + scale.unit * (scale.centre + scale.spread * z)
    return variable.unrounded(z) if variable.has_coordinate else np.zeros_like(z)
