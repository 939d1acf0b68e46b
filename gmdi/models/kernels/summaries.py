"""From conditioned components to a gap's moments and quantiles, whatever the method."""

import math
from typing import NamedTuple

import numpy as np

from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.kernels.compiler import inlined, kernel, step
from gmdi.models.kernels.lanes import WIDTH, Lanes, Vector, exp, is_above, lanes, maximum, total, zeros_like

REACH, STEPS = 12.0, 2048  # a table of a scale's inverse covers coordinates within REACH, in STEPS
NEGLIGIBLE = 1e-5  # a component's weight within its draw
_NODES, _MASSES = np.polynomial.hermite_e.hermegauss(5)
_MASSES /= _MASSES.sum()


class Margins(NamedTuple):
    """What each variable's coordinate and states stand for. Values are relative to a centre, to keep their digits."""

    tables: Floats  # (variables, STEPS + 1) the value at evenly spaced coordinates
    is_linear: Bools
    has_scale: Bools
    atom_starts: Ints  # (variables + 1,)
    atoms: Floats
    atom_coordinates: Floats  # where each atom falls among the continuous values


class Cells(NamedTuple):
    """The gaps that are asked about, row by row."""

    rows: Ints
    variables: Ints
    share_starts: Ints  # (cells + 1,)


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


@inlined
def _select(weights: Floats, starts: Ints, active: Ints, ends: Ints) -> None:
    """List the components that matter. Each draw's part of the list stops at its entry in `ends`."""
    count = 0
    for draw in range(len(starts) - 1):
        for k in range(starts[draw], starts[draw + 1]):
            active[count] = k
            count += weights[k] > NEGLIGIBLE
        ends[draw] = count


@inlined
def _look_up(table: Floats, z: float) -> float:
    position = (z + REACH) * (STEPS / (2 * REACH))
    index = np.uint32(min(position, STEPS - 1.0) if position > 0 else 0.0)  # in range even for NaN
    return float(table[index] + (position - index) * (table[index + np.uint32(1)] - table[index]))


@kernel
def moments(
    conditioned: tuple[Floats, Floats, Floats, Floats], starts: Ints, cells: Cells, margins: Margins
) -> tuple[Floats, Floats, Floats]:
    """Each cell's mean under each draw (cells, draws), its mean square (cells,), and its states' probabilities."""
    weights, centres, sds, shares = conditioned
    draws, count = len(starts) - 1, len(cells.rows)
    means, squares, probabilities = np.empty((count, draws)), np.zeros(count), np.zeros(cells.share_starts[-1])
    active, ends = np.empty(weights.shape[1] + 1, np.uint32), np.empty(draws, np.int64)
    for cell in range(count):
        weight, variable, first = weights[cells.rows[cell]], cells.variables[cell], cells.share_starts[cell]
        if cell == 0 or cells.rows[cell] != cells.rows[cell - 1]:
            _select(weight, starts, active, ends)
        atoms = margins.atoms[margins.atom_starts[variable] : margins.atom_starts[variable + 1]]
        table, rest, begin = margins.tables[variable], first + len(atoms), 0
        slope = (table[-1] - table[0]) / (2 * REACH)
        for draw in range(draws):
            chosen = active[begin : ends[draw]]
            mass = mean = square = 0.0
            for k in chosen:
                mass += weight[k]
            for atom in range(len(atoms)):
                share = 0.0
                for k in chosen:
                    share += weight[k] * shares[first + atom, k]
                probabilities[first + atom] += share / (mass * draws)
                mean, square = mean + share * atoms[atom], square + share * atoms[atom] ** 2
            if margins.has_scale[variable]:
                for k in chosen:
                    share = weight[k] * shares[rest, k] if len(atoms) else weight[k]
                    if margins.is_linear[variable]:
                        value = slope * centres[cell, k]
                        mean, square = mean + share * value, square + share * (value**2 + (slope * sds[cell, k]) ** 2)
                        continue
                    one = two = 0.0
                    for node in range(len(_NODES)):
                        value = _look_up(table, centres[cell, k] + sds[cell, k] * _NODES[node])
                        one, two = one + _MASSES[node] * value, two + _MASSES[node] * value * value
                    mean, square = mean + share * one, square + share * two
            means[cell, draw], begin = mean / mass, ends[draw]
            squares[cell] += square / (mass * draws)
    return means, squares, probabilities


@inlined
def _normal(t: Vector) -> tuple[Vector, Vector]:
    """The standard normal's CDF, by Abramowitz and Stegun's 26.2.17 (error below 1e-7), and its density."""
    exponent = -0.5 * t * t
    height = exp(exponent) * is_above(exponent, -60.0) * (1 / math.sqrt(math.tau))
    u = 1 / (1 + 0.2316419 * maximum(t, 0 - t))
    tail = height * u * (0.31938153 + u * (-0.356563782 + u * (1.781477937 + u * (-1.821255978 + u * 1.330274429))))
    return tail + is_above(t, 0.0) * (1 - 2 * tail), height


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
                    cdf, height = _normal((lanes(points)[b] - centres[k]) * scale)
                    line[b] += (cdf if cumulative else height * scale) * weights[k]
    return result[:, : len(z)]


@inlined
def _cdf_and_density(weights: Lanes, centres: Lanes, scales: Lanes, blocks: int, z: float) -> tuple[float, float]:
    cdf = density = zeros_like(weights[0])
    for b in range(blocks):
        below, height = _normal((z - centres[b]) * scales[b])
        cdf, density = cdf + weights[b] * below, density + weights[b] * height * scales[b]
    return total(cdf), total(density)


@step
def _quantile(mixture: Floats, count: int, masses: Floats, positions: Floats, target: float) -> tuple[float, int]:
    """The coordinate and state at which normals (weights, centres, 1 / sds) and atoms reach a probability."""
    weights, centres, scales, blocks = lanes(mixture[0]), lanes(mixture[1]), lanes(mixture[2]), -(-count // WIDTH)
    for atom in range(len(masses)):
        below = _cdf_and_density(weights, centres, scales, blocks, positions[atom])[0] if count else 0.0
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
        cdf, density = _cdf_and_density(weights, centres, scales, blocks, z)
        if abs(cdf - target) < 1e-6:
            break
        low, high = (z, high) if cdf < target else (low, z)
        z -= (cdf - target) / density
        if not low < z < high:
            z = (low + high) / 2
    return z, len(masses)


@kernel
def quantiles(
    conditioned: tuple[Floats, Floats, Floats, Floats],
    starts: Ints,
    cells: Cells,
    margins: Margins,
    probabilities: Floats,
    targets: Floats,
) -> tuple[Floats, Ints]:
    """Each cell's predictive quantiles, as coordinates and states (cells, targets), given `moments`' probabilities."""
    weights, centres, sds, shares = conditioned
    draws, shape = len(starts) - 1, (len(cells.rows), len(targets))
    z, states = np.empty(shape), np.empty(shape, np.int64)
    active, ends = np.empty(weights.shape[1] + 1, np.uint32), np.empty(draws, np.int64)
    mixture = np.ones((3, weights.shape[1] + WIDTH), np.float32)
    for cell in range(len(cells.rows)):
        weight, variable, first = weights[cells.rows[cell]], cells.variables[cell], cells.share_starts[cell]
        if cell == 0 or cells.rows[cell] != cells.rows[cell - 1]:
            _select(weight, starts, active, ends)
        positions = margins.atom_coordinates[margins.atom_starts[variable] : margins.atom_starts[variable + 1]]
        rest, count = first + len(positions), ends[-1] if margins.has_scale[variable] else 0
        for index in range(count):
            k = active[index]
            mixture[0, index] = weight[k] * (shares[rest, k] if len(positions) else 1) / draws
            mixture[1, index], mixture[2, index] = centres[cell, k], 1 / sds[cell, k]
        for index in range(count, count + WIDTH):
            mixture[0, index] = 0
        for index, target in enumerate(targets):
            z[cell, index], states[cell, index] = _quantile(
                mixture, count, probabilities[first:rest], positions, target
            )
    return z, states
