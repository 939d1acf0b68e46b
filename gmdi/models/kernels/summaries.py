"""From conditioned components to a gap's moments and quantiles, whatever the method.

Throughout, k is a component, b is a block of sixteen, and `starts` says where each draw's components start.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.kernels.compiler import inlined, kernel, step
from gmdi.models.kernels.lanes import WIDTH, Lanes, Vector, exp, lanes, largest, total, zeros_like
from gmdi.models.kernels.normal import cdf_and_density
from gmdi.models.mixture import Cells, Conditioned
from gmdi.models.variables import FARTHEST

STEPS = 2048  # in a table of a variable's values
NEGLIGIBLE = 1e-5  # a term's weight within its draw
LIGHT = 0.02  # below that weight, the smooth rule is close enough whatever the table
BRACKET_SDS = 7  # no quantile lies further than this from every component
MOST_NEWTON_STEPS = 60  # enough for bisection alone
MASS, SUM, SQUARES = 0, 1, 2  # the rows of an array of moments: the sums of weight x value ** 0, 1 and 2

# Two rules of quadrature against the standard normal, one after the other: Gauss and Hermite's for a smooth table, and
# even steps for one with corners.
_SMOOTH_COUNT = 5
_SMOOTH_NODES, _SMOOTH_WEIGHTS = np.polynomial.hermite_e.hermegauss(_SMOOTH_COUNT)
_EVEN_NODES = np.linspace(-3.6, 3.6, 17)
_NODES = np.r_[_SMOOTH_NODES, _EVEN_NODES]
_NODE_WEIGHTS = np.r_[_SMOOTH_WEIGHTS / _SMOOTH_WEIGHTS.sum(), special.softmax(-(_EVEN_NODES**2) / 2)]

Normals = tuple[Floats, Floats, Floats]  # a term's weights or shares, means and sds, with one for each component


class Margins(NamedTuple):
    """What each variable's coordinate and outcomes stand for. Values are relative to a centre, to keep their digits."""

    tables: Floats  # (variables, STEPS + 1) the value at evenly spaced coordinates
    reaches: Floats  # how far from zero those go
    is_linear: Bools
    has_corners: Bools
    outcomes: Ints  # (variables,) how many of a cell's terms are atoms
    atom_starts: Ints  # (variables + 1,) the atoms whose probabilities are worked out
    atoms: Floats
    ends: Floats  # (atoms, 2) of an atom's interval; for an outcome, where it falls among the continuous values


@kernel
def normalise(logits: Floats, starts: Ints, evidence: Floats) -> None:
    """Turn logits (rows, components) into weights within each draw. `evidence` (rows, draws) gets the log sums."""
    for row in range(len(logits)):
        values = logits[row]
        for draw in range(len(starts) - 1):
            of_draw = values[starts[draw] : starts[draw + 1]]
            top = of_draw[0]
            for value in of_draw:
                top = value if value > top else top
            for k in range(len(of_draw)):
                of_draw[k] -= top
            evidence[row, draw] = top

        for b in range(len(values) // WIDTH):
            lanes(values)[b] = exp(lanes(values)[b])

        for draw in range(len(starts) - 1):
            of_draw = values[starts[draw] : starts[draw + 1]]
            mass = np.float32(0)
            for value in of_draw:
                mass += value
            scale = np.float32(1) / mass
            for k in range(len(of_draw)):
                of_draw[k] *= scale
            evidence[row, draw] += math.log(mass)
        for k in range(starts[-1], len(values)):  # the padding
            values[k] = 0


@kernel
def moments(conditioned: Conditioned, starts: Ints, cells: Cells, margins: Margins) -> tuple[Floats, Floats, Floats]:
    """Each cell's mean under each draw (cells, draws), its mean square (cells,), and its atoms' probabilities."""
    weights, shares, centres, sds, limits = conditioned
    draws = len(starts) - 1
    all_atoms = 0
    for variable in cells.variables:
        all_atoms += margins.atom_starts[variable + 1] - margins.atom_starts[variable]
    means = np.empty((len(cells.rows), draws))
    mean_squares = np.zeros(len(cells.rows))
    probabilities = np.zeros(all_atoms)

    by_component = np.empty((3, weights.shape[1]))
    by_draw = np.empty((3, draws))
    selected = np.empty(weights.shape[1] + 1, np.uint32)
    selected_ends = np.empty(draws, np.int64)
    selected_row = -1  # cells of one row that have only one term share a selection
    atoms_done = 0
    for cell in range(len(cells.rows)):
        row = cells.rows[cell]
        row_weights = weights[row]
        variable = cells.variables[cell]
        first, last = cells.starts[cell], cells.starts[cell + 1]
        outcomes = margins.outcomes[variable]
        listed = slice(margins.atom_starts[variable], margins.atom_starts[variable + 1])
        atoms = margins.atoms[listed]
        masses = probabilities[atoms_done : atoms_done + len(atoms)]
        atoms_done += len(atoms)

        by_draw.fill(0.0)
        if len(atoms):
            by_component.fill(0.0)
            for atom in range(outcomes):
                for b in range(len(row_weights) // WIDTH):
                    mass = lanes(row_weights)[b] * lanes(shares[first + atom])[b]
                    masses[atom] += _add_atom(by_component, b, mass, atoms[atom])
            if not outcomes:  # then the atoms are intervals of the coordinate
                for term in range(first, last):
                    normals = shares[term], centres[term], sds[term]
                    _add_intervals(row_weights, normals, atoms, margins.ends[listed], by_component, masses)
            _sum_by_draw(by_component, starts, by_draw)

        if outcomes or not len(atoms):  # then any further terms are a continuous part
            for term in range(first + outcomes, last):
                if last - first > 1 or selected_row != row:
                    _select(row_weights, shares[term], starts, selected, selected_ends)
                    selected_row = row if last - first == 1 else -1
                normals = shares[term], centres[term], sds[term]
                _add_normals(row_weights, normals, selected, selected_ends, margins, variable, limits[cell], by_draw)

        whole_mass = 0.0
        for draw in range(draws):
            whole_mass += by_draw[MASS, draw]
            means[cell, draw] = by_draw[SUM, draw] / by_draw[MASS, draw]
            mean_squares[cell] += by_draw[SQUARES, draw] / (by_draw[MASS, draw] * draws)
        for atom in range(len(atoms)):
            masses[atom] /= whole_mass
    return means, mean_squares, probabilities


@inlined
def _add_atom(by_component: Floats, b: int, mass: Vector, value: float) -> float:
    """Add a value, with a mass in each of a block's components, to their moments. Gives the whole mass."""
    precise = zeros_like(lanes(by_component[MASS])[b]) + mass  # in double precision
    lanes(by_component[MASS])[b] += precise
    lanes(by_component[SUM])[b] += precise * value
    lanes(by_component[SQUARES])[b] += precise * value**2
    return float(total(precise))


@step
def _add_intervals(
    weights: Floats, normals: Normals, atoms: Floats, ends: Floats, by_component: Floats, masses: Floats
) -> None:
    """Add the atoms that a term's normals fall in to each component's moments, and to the atoms' masses."""
    shares, centres, sds = normals
    for b in range(len(weights) // WIDTH):
        weight = lanes(weights)[b] * lanes(shares)[b]
        if largest(weight) > NEGLIGIBLE:
            centre = lanes(centres)[b]
            scale = 1 / lanes(sds)[b]
            zeros = zeros_like(weight)
            cdf_high = zeros
            for atom in range(len(atoms)):
                low, high = ends[atom, 0], ends[atom, 1]
                cdf_low = cdf_high
                if atom == 0 or low != ends[atom - 1, 1]:
                    cdf_low = cdf_and_density((low - centre) * scale)[0] if low > -FARTHEST else zeros
                cdf_high = cdf_and_density((high - centre) * scale)[0] if high < FARTHEST else zeros + 1
                masses[atom] += _add_atom(by_component, b, weight * (cdf_high - cdf_low), atoms[atom])


@inlined
def _sum_by_draw(by_component: Floats, starts: Ints, by_draw: Floats) -> None:
    for draw in range(len(starts) - 1):
        for k in range(starts[draw], starts[draw + 1]):
            by_draw[MASS, draw] += by_component[MASS, k]
            by_draw[SUM, draw] += by_component[SUM, k]
            by_draw[SQUARES, draw] += by_component[SQUARES, k]


@inlined
def _select(weights: Floats, shares: Floats, starts: Ints, selected: Ints, ends: Ints) -> None:
    """List the components in which a term matters. Each draw's part of the list stops at its entry in `ends`."""
    count = 0
    for draw in range(len(starts) - 1):
        for k in range(starts[draw], starts[draw + 1]):
            selected[count] = k  # the next overwrites it unless it counts, which needs no branch
            count += weights[k] * shares[k] > NEGLIGIBLE
        ends[draw] = count


@inlined
def _add_normals(
    weights: Floats,
    normals: Normals,
    selected: Ints,
    ends: Ints,
    margins: Margins,
    variable: int,
    limits: Floats,
    by_draw: Floats,
) -> None:
    """Add a term's selected normals to each draw's moments: exactly on a linear scale, or else by quadrature."""
    shares, centres, sds = normals
    table = margins.tables[variable]
    reach = margins.reaches[variable]
    low, high = limits[0], limits[1]
    is_free = low == -np.inf and high == np.inf
    is_linear = is_free and margins.is_linear[variable]
    slope = (table[-1] - table[0]) / (2 * reach)
    is_smooth = is_free and not margins.has_corners[variable]
    nodes = range(_SMOOTH_COUNT) if is_smooth else range(_SMOOTH_COUNT, len(_NODES))

    begin = 0
    for draw in range(len(ends)):
        mass = weighted_sum = weighted_squares = 0.0
        for index in range(begin, ends[draw]):
            k = selected[index]
            weight = weights[k] * shares[k]
            mean = mean_square = 0.0
            if is_linear:
                mean = slope * centres[k]
                mean_square = mean * mean + (slope * sds[k]) ** 2
            else:
                for node in nodes if weight > LIGHT else range(_SMOOTH_COUNT):
                    z = min(max(centres[k] + sds[k] * _NODES[node], low), high)
                    value = _look_up(table, reach, z)
                    mean += _NODE_WEIGHTS[node] * value
                    mean_square += _NODE_WEIGHTS[node] * value * value
            mass += weight
            weighted_sum += weight * mean
            weighted_squares += weight * mean_square
        by_draw[MASS, draw] += mass
        by_draw[SUM, draw] += weighted_sum
        by_draw[SQUARES, draw] += weighted_squares
        begin = ends[draw]


@inlined
def _look_up(table: Floats, reach: float, z: float) -> float:
    """By linear interpolation, which goes on past the table's ends."""
    position = (z + reach) * (STEPS / (2 * reach))
    index = np.uint32(min(position, STEPS - 1.0) if position > 0 else 0.0)  # in range even for NaN
    return float(table[index] + (position - index) * (table[index + np.uint32(1)] - table[index]))


@kernel
def curves(normals: Normals, starts: Ints, z: Floats, cumulative: bool) -> Floats:
    """Each draw's density or CDF (draws, points) at coordinates z. Here the lanes are points, and not components."""
    weights, centres, sds = normals
    blocks = -(-len(z) // WIDTH)
    points = np.zeros(blocks * WIDTH, np.float32)
    for index in range(len(z)):
        points[index] = z[index]
    heights = np.zeros((len(starts) - 1, blocks * WIDTH))
    for draw in range(len(starts) - 1):
        line = lanes(heights[draw])
        for k in range(starts[draw], starts[draw + 1]):
            if weights[k] > 1e-10:
                scale = 1 / sds[k]
                for b in range(blocks):
                    cdf, density = cdf_and_density((lanes(points)[b] - centres[k]) * scale)
                    line[b] += (cdf if cumulative else density * scale) * weights[k]
    return heights[:, : len(z)]


@kernel
def quantiles(
    conditioned: Conditioned, starts: Ints, cells: Cells, margins: Margins, probabilities: Floats, targets: Floats
) -> tuple[Floats, Ints]:
    """Each cell's predictive quantiles (cells, targets), given `moments`' probabilities.

    A quantile is an outcome; or, where that index is past them all, a coordinate.
    """
    weights, shares, centres, sds, limits = conditioned
    draws = len(starts) - 1
    z = np.empty((len(cells.rows), len(targets)))
    found_outcomes = np.empty((len(cells.rows), len(targets)), np.int64)

    # A cell's normals from all draws are pooled, as their weights, their centres and 1 / their sds.
    most_terms = 1
    for cell in range(len(cells.rows)):
        terms = cells.starts[cell + 1] - cells.starts[cell]
        most_terms = max(most_terms, terms - margins.outcomes[cells.variables[cell]])
    pooled = np.ones((3, most_terms * weights.shape[1] + WIDTH), np.float32)

    atoms_done = 0
    for cell in range(len(cells.rows)):
        row_weights = weights[cells.rows[cell]]
        variable = cells.variables[cell]
        outcomes = margins.outcomes[variable]
        count = 0
        for term in range(cells.starts[cell] + outcomes, cells.starts[cell + 1]):
            for k in range(starts[-1]):
                weight = row_weights[k] * shares[term, k]
                if weight > NEGLIGIBLE:
                    pooled[0, count] = weight / draws
                    pooled[1, count] = centres[term, k]
                    pooled[2, count] = 1 / sds[term, k]
                    count += 1
        for index in range(count, count + WIDTH):  # the rest of the last block has no weight
            pooled[0, index] = 0

        first_atom = margins.atom_starts[variable]
        masses = probabilities[atoms_done : atoms_done + outcomes]
        places = margins.ends[first_atom : first_atom + outcomes, 0]
        atoms_done += margins.atom_starts[variable + 1] - first_atom
        for index, target in enumerate(targets):
            coordinate, outcome = _quantile(pooled, count, masses, places, target)
            z[cell, index] = min(max(coordinate, limits[cell, 0]), limits[cell, 1])
            found_outcomes[cell, index] = outcome
    return z, found_outcomes


@step
def _quantile(pooled: Floats, count: int, masses: Floats, places: Floats, target: float) -> tuple[float, int]:
    """The coordinate and the outcome at which `count` pooled normals, and atoms among them, reach a probability."""
    weights, centres, scales = pooled[0], pooled[1], pooled[2]
    blocks = -(-count // WIDTH)
    for atom in range(len(masses)):
        below = _mixture_at(lanes(weights), lanes(centres), lanes(scales), blocks, places[atom])[0] if count else 0.0
        if count and target <= below:
            break
        if target <= below + masses[atom] or (count == 0 and atom == len(masses) - 1):
            return 0.0, atom
        target -= masses[atom]

    # Newton's method from the mean, kept inside a bracket.
    low, high = np.inf, -np.inf
    weighted_sum = 0.0
    mass = 1e-30
    for k in range(count):
        low = min(low, centres[k] - BRACKET_SDS / scales[k])
        high = max(high, centres[k] + BRACKET_SDS / scales[k])
        weighted_sum += weights[k] * centres[k]
        mass += weights[k]
    z = weighted_sum / mass
    for _ in range(MOST_NEWTON_STEPS):
        cdf, density = _mixture_at(lanes(weights), lanes(centres), lanes(scales), blocks, z)
        if abs(cdf - target) < 1e-6:
            break
        if cdf < target:
            low = z
        else:
            high = z
        z -= (cdf - target) / density
        if not low < z < high:
            z = (low + high) / 2
    return z, len(masses)


@inlined
def _mixture_at(weights: Lanes, centres: Lanes, scales: Lanes, blocks: int, z: float) -> tuple[float, float]:
    """The CDF and the density of some normals."""
    cdf = density = zeros_like(weights[0])
    for b in range(blocks):
        standard_cdf, standard_density = cdf_and_density((z - centres[b]) * scales[b])
        cdf += weights[b] * standard_cdf
        density += weights[b] * standard_density * scales[b]
    return total(cdf), total(density)
