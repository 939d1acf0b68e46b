"""From conditioned components to a gap's moments and quantiles, whatever the method."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.kernels.compiler import inlined, kernel, step
from gmdi.models.kernels.lanes import WIDTH, Lanes, exp, lanes, largest, total, zeros_like
from gmdi.models.kernels.normal import cdf_and_density
from gmdi.models.mixture import Cells, Conditioned

STEPS = 2048  # in a table of a variable's values
NEGLIGIBLE = 1e-5  # a term's weight within its draw
LIGHT = 0.02  # below that weight, the smooth rule is close enough whatever the table
# Quadrature against the standard normal: Gauss and Hermite's for a smooth table, and even steps for one with corners.
_SMOOTH, _EVEN = np.array(np.polynomial.hermite_e.hermegauss(5)), np.linspace(-3.6, 3.6, 17)
_RULES = np.hstack([_SMOOTH / [[1], [_SMOOTH[1].sum()]], [_EVEN, special.softmax(-(_EVEN**2) / 2)]])


class Margins(NamedTuple):
    """What each variable's coordinate and outcomes stand for. Values are relative to a centre, to keep their digits."""

    tables: Floats  # (variables, STEPS + 1) the value at evenly spaced coordinates
    reaches: Floats  # how far from zero those go
    is_linear: Bools
    has_corners: Bools
    outcomes: Ints  # (variables,) how many of a cell's terms are atoms
    atom_starts: Ints  # (variables + 1,) the atoms whose probabilities are worked out
    atoms: Floats
    ends: Floats  # (atoms, 2) of an atom's stretch; for an outcome, where it falls among the continuous values


@kernel
def normalise(logits: Floats, starts: Ints, evidence: Floats) -> None:
    """Turn logits (rows, components) into weights within each draw. `evidence` (rows, draws) gets the log sums."""
    for row in range(len(logits)):
        values = logits[row]
        for draw in range(len(starts) - 1):
            part = values[starts[draw] : starts[draw + 1]]
            top = part[0]
            for value in part:
                top = value if value > top else top
            for k in range(len(part)):
                part[k] -= top
            evidence[row, draw] = top
        for b in range(len(values) // WIDTH):
            lanes(values)[b] = exp(lanes(values)[b])
        for draw in range(len(starts) - 1):
            part = values[starts[draw] : starts[draw + 1]]
            mass = np.float32(0)
            for value in part:
                mass += value
            scale = np.float32(1) / mass
            for k in range(len(part)):
                part[k] *= scale
            evidence[row, draw] += math.log(mass)
        for k in range(starts[-1], len(values)):
            values[k] = 0


@inlined
def _select(weights: Floats, shares: Floats, starts: Ints, active: Ints, ends: Ints) -> None:
    """List the components in which a term matters. Each draw's part of the list stops at its entry in `ends`."""
    count = 0
    for draw in range(len(starts) - 1):
        for k in range(starts[draw], starts[draw + 1]):
            active[count] = k
            count += weights[k] * shares[k] > NEGLIGIBLE
        ends[draw] = count


@inlined
def _look_up(table: Floats, reach: float, z: float) -> float:
    position = (z + reach) * (STEPS / (2 * reach))
    index = np.uint32(min(position, STEPS - 1.0) if position > 0 else 0.0)  # in range even for NaN
    return float(table[index] + (position - index) * (table[index + np.uint32(1)] - table[index]))


@step
def _add_stretches(
    weights: Floats, normals: tuple[Floats, Floats, Floats], atoms: Floats, ends: Floats, sums: Floats, out: Floats
) -> None:
    """Add a term's part to each component's mass, mean and mean square (3, components), and to the atoms' masses."""
    shares, centres, sds = normals
    for b in range(len(weights) // WIDTH):
        weight = lanes(weights)[b] * lanes(shares)[b]
        if largest(weight) > NEGLIGIBLE:
            centre, scale, above = lanes(centres)[b], 1 / lanes(sds)[b], zeros_like(weight)
            for atom in range(len(atoms)):
                below = above
                if atom == 0 or ends[atom, 0] != ends[atom - 1, 1]:
                    below = cdf_and_density((ends[atom, 0] - centre) * scale)[0] if ends[atom, 0] > -1e6 else 0 * weight
                above = cdf_and_density((ends[atom, 1] - centre) * scale)[0] if ends[atom, 1] < 1e6 else 0 * weight + 1
                mass = zeros_like(lanes(sums[0])[b]) + weight * (above - below)  # in double precision
                out[atom] += total(mass)
                lanes(sums[0])[b] += mass
                lanes(sums[1])[b] += mass * atoms[atom]
                lanes(sums[2])[b] += mass * atoms[atom] ** 2


@kernel
def moments(conditioned: Conditioned, starts: Ints, cells: Cells, margins: Margins) -> tuple[Floats, Floats, Floats]:
    """Each cell's mean under each draw (cells, draws), its mean square (cells,), and its atoms' probabilities."""
    weights, shares, centres, sds, limits = conditioned
    draws, count, listed = len(starts) - 1, len(cells.rows), 0
    for variable in cells.variables:
        listed += margins.atom_starts[variable + 1] - margins.atom_starts[variable]
    means, squares, probabilities = np.empty((count, draws)), np.zeros(count), np.zeros(listed)
    active, ends = np.empty(weights.shape[1] + 1, np.uint32), np.empty(draws, np.int64)
    sums, totals, listed, selected = np.empty((3, weights.shape[1])), np.empty((3, draws)), 0, -1
    for cell in range(count):
        weight, variable = weights[cells.rows[cell]], cells.variables[cell]
        own, outcomes = (
            slice(margins.atom_starts[variable], margins.atom_starts[variable + 1]),
            margins.outcomes[variable],
        )
        atoms, table, first, last = (
            margins.atoms[own],
            margins.tables[variable],
            cells.starts[cell],
            cells.starts[cell + 1],
        )
        masses, listed = probabilities[listed : listed + len(atoms)], listed + len(atoms)
        totals.fill(0.0)
        if len(atoms):
            sums.fill(0.0)
            for atom in range(outcomes):
                for b in range(len(weight) // WIDTH):
                    mass = zeros_like(lanes(sums[0])[b]) + lanes(weight)[b] * lanes(shares[first + atom])[b]
                    masses[atom] += total(mass)
                    lanes(sums[0])[b] += mass
                    lanes(sums[1])[b] += mass * atoms[atom]
                    lanes(sums[2])[b] += mass * atoms[atom] ** 2
            for term in range(last if outcomes else first, last):
                _add_stretches(weight, (shares[term], centres[term], sds[term]), atoms, margins.ends[own], sums, masses)
            for draw in range(draws):
                for k in range(starts[draw], starts[draw + 1]):
                    totals[0, draw] += sums[0, k]
                    totals[1, draw] += sums[1, k]
                    totals[2, draw] += sums[2, k]
        low, high, reach = limits[cell, 0], limits[cell, 1], margins.reaches[variable]
        is_free = low == -np.inf and high == np.inf
        is_linear, slope = is_free and margins.is_linear[variable], (table[-1] - table[0]) / (2 * reach)
        nodes = range(5) if is_free and not margins.has_corners[variable] else range(5, _RULES.shape[1])
        for term in range(first + outcomes, last if outcomes or not len(atoms) else 0):
            if last - first > 1 or selected != cells.rows[cell]:
                _select(weight, shares[term], starts, active, ends)
                selected = cells.rows[cell] if last - first == 1 else -1
            share, centre, sd, begin = shares[term], centres[term], sds[term], 0
            for draw in range(draws):
                mass = mean = square = 0.0
                for index in range(begin, ends[draw]):
                    k = active[index]
                    part, one, two = weight[k] * share[k], 0.0, 0.0
                    if is_linear:
                        one = slope * centre[k]
                        two = one * one + (slope * sd[k]) ** 2
                    else:
                        for node in nodes if part > LIGHT else range(5):
                            value = _look_up(table, reach, min(max(centre[k] + sd[k] * _RULES[0, node], low), high))
                            one, two = one + _RULES[1, node] * value, two + _RULES[1, node] * value * value
                    mass, mean, square = mass + part, mean + part * one, square + part * two
                totals[0, draw] += mass
                totals[1, draw] += mean
                totals[2, draw] += square
                begin = ends[draw]
        mass = 0.0
        for draw in range(draws):
            mass += totals[0, draw]
            means[cell, draw] = totals[1, draw] / totals[0, draw]
            squares[cell] += totals[2, draw] / (totals[0, draw] * draws)
        for atom in range(len(atoms)):
            masses[atom] /= mass
    return means, squares, probabilities


@kernel
def curves(normals: tuple[Floats, Floats, Floats], starts: Ints, z: Floats, cumulative: bool) -> Floats:
    """Each draw's density or CDF (draws, points) at coordinates z, from its components' weights, centres and sds."""
    weights, centres, sds = normals
    blocks = -(-len(z) // WIDTH)
    points, result = np.zeros(blocks * WIDTH, np.float32), np.zeros((len(starts) - 1, blocks * WIDTH))
    for index in range(len(z)):
        points[index] = z[index]
    for draw in range(len(starts) - 1):
        line = lanes(result[draw])
        for k in range(starts[draw], starts[draw + 1]):
            if weights[k] > 1e-10:
                scale = 1 / sds[k]
                for b in range(blocks):
                    cdf, height = cdf_and_density((lanes(points)[b] - centres[k]) * scale)
                    line[b] += (cdf if cumulative else height * scale) * weights[k]
    return result[:, : len(z)]


@inlined
def _mixture_at(weights: Lanes, centres: Lanes, scales: Lanes, blocks: int, z: float) -> tuple[float, float]:
    cdf = density = zeros_like(weights[0])
    for b in range(blocks):
        below, height = cdf_and_density((z - centres[b]) * scales[b])
        cdf, density = cdf + weights[b] * below, density + weights[b] * height * scales[b]
    return total(cdf), total(density)


@step
def _quantile(mixture: Floats, count: int, masses: Floats, positions: Floats, target: float) -> tuple[float, int]:
    """The coordinate and state at which normals (weights, centres, 1 / sds) and atoms reach a probability."""
    weights, centres, scales, blocks = lanes(mixture[0]), lanes(mixture[1]), lanes(mixture[2]), -(-count // WIDTH)
    for atom in range(len(masses)):
        below = _mixture_at(weights, centres, scales, blocks, positions[atom])[0] if count else 0.0
        if count and target <= below:
            break
        if target <= below + masses[atom] or (count == 0 and atom == len(masses) - 1):
            return 0.0, atom
        target -= masses[atom]
    low, high, z, mass = np.inf, -np.inf, 0.0, 1e-30
    for k in range(count):
        low, high = min(low, mixture[1, k] - 7 / mixture[2, k]), max(high, mixture[1, k] + 7 / mixture[2, k])
        z, mass = z + mixture[0, k] * mixture[1, k], mass + mixture[0, k]
    z /= mass
    for _ in range(60):  # Newton's method, kept inside a bracket
        cdf, density = _mixture_at(weights, centres, scales, blocks, z)
        if abs(cdf - target) < 1e-6:
            break
        low, high = (z, high) if cdf < target else (low, z)
        z -= (cdf - target) / density
        if not low < z < high:
            z = (low + high) / 2
    return z, len(masses)


@kernel
def quantiles(
    conditioned: Conditioned, starts: Ints, cells: Cells, margins: Margins, probabilities: Floats, targets: Floats
) -> tuple[Floats, Ints]:
    """Each cell's predictive quantiles (cells, targets), given `moments`' probabilities.

    A quantile is an outcome; or, where that index is past them all, a coordinate.
    """
    weights, shares, centres, sds, limits = conditioned
    draws, shape, listed, most = len(starts) - 1, (len(cells.rows), len(targets)), 0, 1
    for cell in range(len(cells.rows)):
        most = max(most, cells.starts[cell + 1] - cells.starts[cell] - margins.outcomes[cells.variables[cell]])
    z, outcomes = np.empty(shape), np.empty(shape, np.int64)
    mixture = np.ones((3, most * weights.shape[1] + WIDTH), np.float32)
    for cell in range(len(cells.rows)):
        weight, variable, count = weights[cells.rows[cell]], cells.variables[cell], 0
        first, atoms = margins.atom_starts[variable], margins.outcomes[variable]
        for term in range(cells.starts[cell] + atoms, cells.starts[cell + 1]):
            for k in range(starts[-1]):
                part = weight[k] * shares[term, k]
                if part > NEGLIGIBLE:
                    mixture[0, count], mixture[1, count] = part / draws, centres[term, k]
                    mixture[2, count], count = 1 / sds[term, k], count + 1
        for index in range(count, count + WIDTH):
            mixture[0, index] = 0
        masses, positions = probabilities[listed : listed + atoms], margins.ends[first : first + atoms, 0]
        for index, target in enumerate(targets):
            found, outcomes[cell, index] = _quantile(mixture, count, masses, positions, target)
            z[cell, index] = min(max(found, limits[cell, 0]), limits[cell, 1])
        listed += margins.atom_starts[variable + 1] - first
    return z, outcomes
