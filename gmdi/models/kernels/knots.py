"""The paper's mixture of fixed knots with one diagonal bandwidth: its flat Gibbs sweep, and its conditional means.

Most knots' weights vanish, so few are weighed at a time. A vector therefore holds sixteen rows, not sixteen knots.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gmdi.models.arrays import Floats, Ints
from gmdi.models.kernels.compiler import inlined, kernel, step
from gmdi.models.kernels.lanes import WIDTH, Lanes, Vector, exp, is_above, lanes, largest, maximum, total, zeros_like

LEAST_VARIANCE = 1e-12  # what single precision can tell from none
_NOTHING = -1e30  # a log weight


class Tiles(NamedTuple):
    """Rows in blocks of sixteen, in single precision."""

    rows: int
    values: Floats  # (blocks, p, 16), 0 in a gap
    observed: Floats  # (blocks, p, 16) 1, or 0 in a gap


class Target(NamedTuple):
    """The posterior that is sampled."""

    tiles: Tiles
    squares: Floats  # (p,) the sum of each column's
    knots: Floats  # (m, p) s, in single precision
    knot_blocks: Floats  # (blocks, p, 16) the same
    concentration: float  # alpha
    shapes: Floats  # (p,) a, or none if the bandwidths are fixed
    scales: Floats  # (p,) b
    vanishing: float  # a log weight below 1 / m, under which a knot is seldom weighed. It affects the speed alone


class Chain(NamedTuple):
    """A chain's state, changed in place."""

    log_weights: Floats  # (m,)
    variances: Floats  # (p,)


class Draws(NamedTuple):
    log_weights: Floats  # (draws, m) log theta
    variances: Floats  # (draws, p) lambda squared


class _Active(NamedTuple):
    """The knots that are weighed for every row."""

    order: Ints  # (m,) these first, then the vanished
    logits: Floats  # (m, 16) room to weigh them in
    precisions: Floats  # (p, 16) 1 / (2 lambda^2) where a block's cell is observed, else 0


class _Clusters(NamedTuple):
    """The groups of rows that share a knot."""

    at_knot: Ints  # (m,) each knot's cluster, or -1
    knots: Ints  # each cluster's knot
    sizes: Ints
    cells: Floats  # (clusters, p) how many are observed
    sums: Floats  # (clusters, p) of those
    scratch: Floats
    own: Floats  # (2, p) room for one cluster's means and precisions


@inlined
def _sort_out(log_weights: Floats, vanishing: float, order: Ints) -> int:
    """Put the knots whose log weight is above `vanishing` first, and count them."""
    count, back = 0, len(order) - 1
    for k in range(len(order)):
        is_active = int(log_weights[k] > vanishing)
        order[count if is_active else back] = k
        count, back = count + is_active, back - 1 + is_active
    return count


@inlined
def _four(first: int, count: int) -> tuple[np.uint32, np.uint32, np.uint32, np.uint32]:
    """Four indices in a row, with the last one repeated past the end. Unsigned, they need no test for wrapping."""
    last = count - 1
    second, third, fourth = min(first + 1, last), min(first + 2, last), min(first + 3, last)
    return np.uint32(first), np.uint32(second), np.uint32(third), np.uint32(fourth)


@inlined
def _less_square(logit: Vector, residual: Vector, precision: Vector) -> Vector:
    return logit - residual * residual * precision


@inlined
def _weigh(tiles: Tiles, b: int, knots: Floats, log_weights: Floats, count: int, active: _Active) -> Vector:
    """log(theta_k exp(-squared distance / 2)) of the active knots for a block of rows. Gives each row's largest."""
    x, precisions, logits = lanes(tiles.values[b]), lanes(active.precisions), lanes(active.logits)
    zero = zeros_like(x[0])
    top = zero + _NOTHING
    for first in range(0, count, 4):  # one sum alone would wait on itself
        i0, i1, i2, i3 = _four(first, count)
        k0, k1, k2, k3 = active.order[i0], active.order[i1], active.order[i2], active.order[i3]
        s0, s1, s2, s3 = zero + log_weights[k0], zero + log_weights[k1], zero + log_weights[k2], zero + log_weights[k3]
        for j in range(knots.shape[1]):
            own, w = x[j], precisions[j]
            s0, s1 = _less_square(s0, own - knots[k0, j], w), _less_square(s1, own - knots[k1, j], w)
            s2, s3 = _less_square(s2, own - knots[k2, j], w), _less_square(s3, own - knots[k3, j], w)
        logits[i0], logits[i1], logits[i2], logits[i3] = s0, s1, s2, s3
        top = maximum(maximum(top, maximum(s0, s1)), maximum(s2, s3))
    return top


@inlined
def _mask_precisions(tiles: Tiles, b: int, variances: Floats, out: Lanes) -> None:
    for j in range(len(variances)):
        out[j] = lanes(tiles.observed)[b, j] * (0.5 / variances[j])


@step
def _draw_past_the_active(
    x: Floats, knots: Floats, log_weights: Floats, active: _Active, count: int, log_bound: float, rng: Generator
) -> int:
    """Finish a row's draw that fell in the bound on the vanished knots' mass. `x` is the row's values and precisions.

    It stands if it fell in their true mass, and is made afresh over all knots if not. Either way the label is exact.
    """
    sums, top = x[2], -np.inf
    for index, k in enumerate(active.order):
        sums[index] = log_weights[k]
        for j in range(knots.shape[1]):
            sums[index] -= (x[0, j] - knots[k, j]) ** 2 * x[1, j]
        top = max(top, sums[index])
    mass = 0.0
    for index in range(len(knots)):
        mass += math.exp(sums[index] - top) if sums[index] - top > -50 else 0.0
        sums[index] = mass
    position = sums[count - 1] + rng.random() * math.exp(log_bound - top)
    if not position < mass:
        position = rng.random() * mass
    index = 0
    while index < len(knots) - 1 and sums[index] <= position:
        index += 1
    return index


@step
def _draw_labels(
    chain: Chain, target: Target, rng: Generator, active: _Active, scratch: tuple[Floats, Floats], labels: Ints
) -> None:
    """Draw each row's knot from its observed cells. The vanished knots count as one, with a bound on their mass."""
    (log_weights, variances), (vector, row), tiles, knots = chain, scratch, target.tiles, target.knots
    count = _sort_out(log_weights, target.vanishing, active.order)
    heaviest = _NOTHING
    for k in active.order[count:]:
        heaviest = max(heaviest, log_weights[k])
    multiple = 1.0
    for k in active.order[count:]:  # all but a few are so light that e^-5 will do for them
        multiple += 1.0 if log_weights[k] > heaviest - 5 else 0.007
    log_bound, sums = heaviest + math.log(multiple), lanes(active.logits)
    for b in range(len(tiles.values)):
        _mask_precisions(tiles, b, variances, lanes(active.precisions))
        top = maximum(_weigh(tiles, b, knots, log_weights, count, active), log_bound)
        mass = zeros_like(top)
        for index in range(count):
            mass += exp(sums[index] - top)
            sums[index] = mass
        for lane in range(WIDTH):
            vector[lane] = rng.random()
        position, passed = lanes(vector)[0] * (mass + exp(log_bound - top)), zeros_like(top)
        for index in range(count):
            passed += is_above(position, sums[index])
        lanes(vector)[0] = passed
        for lane in range(min(WIDTH, tiles.rows - b * WIDTH)):
            index = int(vector[lane])
            if index == count:
                for j in range(len(variances)):
                    row[0, j], row[1, j] = tiles.values[b, j, lane], active.precisions[j, lane]
                index = _draw_past_the_active(row, knots, log_weights, active, count, log_bound, rng)
            labels[b * WIDTH + lane] = active.order[index]


@step
def _gather(tiles: Tiles, labels: Ints, clusters: _Clusters) -> int:
    """Tally the rows that share a knot, and count such clusters. Their order does not depend on their knots."""
    count, p = 0, tiles.values.shape[1]
    for k in range(len(clusters.at_knot)):
        clusters.at_knot[k] = -1
    for row, k in enumerate(labels):
        if clusters.at_knot[k] < 0:
            clusters.at_knot[k], clusters.knots[count], clusters.sizes[count] = count, k, 0
            for j in range(p):
                clusters.cells[count, j] = clusters.sums[count, j] = 0.0
            count += 1
        c, b, lane = np.uint32(clusters.at_knot[k]), np.uint32(row // WIDTH), np.uint32(row % WIDTH)
        clusters.sizes[c] += 1
        for j in range(p):
            clusters.cells[c, j] += tiles.observed[b, j, lane]
            clusters.sums[c, j] += tiles.values[b, j, lane]
    return count


@step
def _move_clusters(clusters: _Clusters, count: int, knots: Floats, variances: Floats, rng: Generator) -> None:
    """Draw each cluster's knot among its own and the empty ones, with theta integrated out. `knots` is in blocks."""
    taken, shares, blocks, x = clusters.scratch[0], clusters.scratch[1], len(knots), lanes(knots)
    means, precisions = clusters.own[0], clusters.own[1]
    for k in range(len(taken)):
        taken[k] = 0.0 if k < len(clusters.at_knot) and clusters.at_knot[k] < 0 else _NOTHING
    for c in range(count):
        taken[clusters.knots[c]], clusters.at_knot[clusters.knots[c]] = 0.0, -1
        for j in range(len(variances)):
            means[j] = clusters.sums[c, j] / max(clusters.cells[c, j], 1)
            precisions[j] = 0.5 * (clusters.cells[c, j] / variances[j])
        for first in range(0, blocks, 4):
            b0, b1, b2, b3 = _four(first, blocks)
            s0, s1, s2, s3 = lanes(taken)[b0], lanes(taken)[b1], lanes(taken)[b2], lanes(taken)[b3]
            for j in range(len(variances)):
                mean, w = means[j], precisions[j]
                s0, s1 = _less_square(s0, x[b0, j] - mean, w), _less_square(s1, x[b1, j] - mean, w)
                s2, s3 = _less_square(s2, x[b2, j] - mean, w), _less_square(s3, x[b3, j] - mean, w)
            lanes(shares)[b0], lanes(shares)[b1], lanes(shares)[b2], lanes(shares)[b3] = s0, s1, s2, s3
        tops = lanes(shares)[0]
        for b in range(1, blocks):
            tops = maximum(tops, lanes(shares)[b])
        top, masses = largest(tops), zeros_like(tops)
        for b in range(blocks):
            logits = lanes(shares)[b] - top
            lanes(shares)[b] = exp(logits) * is_above(logits, -60.0)
            masses += lanes(shares)[b]
        left = rng.random() * total(masses)
        for k in range(len(clusters.at_knot)):
            left -= shares[k]
            if left < 0:  # if rounding leaves a remainder, the cluster stays
                clusters.knots[c] = k
                break
        taken[clusters.knots[c]], clusters.at_knot[clusters.knots[c]] = _NOTHING, c


@step
def _draw_log_weights(clusters: _Clusters, concentration: float, rng: Generator, out: Floats) -> None:
    """Dirichlet(alpha + counts). An empty knot's Gamma(alpha) is Gamma(alpha + 1) U^(1 / alpha), kept as a log."""
    mass = 0.0
    for k, c in enumerate(clusters.at_knot):
        gamma = rng.standard_gamma(concentration + (1 if c < 0 else clusters.sizes[c]))
        shrink = rng.standard_exponential() / concentration if c < 0 else 0.0
        out[k] = math.log(gamma) - shrink
        if shrink < 50:
            mass += gamma * math.exp(-shrink) if shrink else gamma
    log_mass = math.log(mass)
    for k in range(len(out)):
        out[k] -= log_mass


@step
def _draw_variances(clusters: _Clusters, count: int, target: Target, rng: Generator, out: Floats) -> None:
    """Inverse-gamma(a + cells / 2, b + squared residuals / 2), over the observed cells."""
    for j in range(len(target.shapes)):
        shape, squares = target.shapes[j], target.squares[j]
        for c in range(count):
            knot = float(target.knots[clusters.knots[c], j])
            shape += 0.5 * clusters.cells[c, j]
            squares += (clusters.cells[c, j] * knot - 2 * clusters.sums[c, j]) * knot
        out[j] = max((target.scales[j] + 0.5 * max(squares, 0.0)) / rng.standard_gamma(shape), LEAST_VARIANCE)


@kernel
def run_flat_sweeps(chain: Chain, target: Target, rng: Generator, thin: int, kept: Draws) -> None:
    """Advance the chain by `thin` sweeps for each draw in `kept`."""
    (m, p), labels = target.knots.shape, np.empty(target.tiles.rows, np.int64)
    active = _Active(np.empty(m, np.int64), np.empty((m, WIDTH), np.float32), np.empty((p, WIDTH), np.float32))
    indices, tallies = np.empty((3, m), np.int64), np.empty((2, m, p))
    shares = np.empty((2, len(target.knot_blocks) * WIDTH), np.float32)
    clusters = _Clusters(
        indices[0], indices[1], indices[2], tallies[0], tallies[1], shares, np.empty((2, p), np.float32)
    )
    scratch = np.empty(WIDTH, np.float32), np.empty((3, max(m, p)))
    for draw in range(len(kept.log_weights)):
        for _ in range(thin):
            _draw_labels(chain, target, rng, active, scratch, labels)
            count = _gather(target.tiles, labels, clusters)
            _move_clusters(clusters, count, target.knot_blocks, chain.variances, rng)
            _draw_log_weights(clusters, target.concentration, rng, chain.log_weights)
            _draw_variances(clusters, count, target, rng, chain.variances)
        for k in range(m):
            kept.log_weights[draw, k] = chain.log_weights[k]
        for j in range(p):
            kept.variances[draw, j] = chain.variances[j]


@step
def _add_expectations(
    tiles: Tiles, b: int, knots: Floats, count: int, active: _Active, left_out: Lanes, out: Lanes
) -> None:
    x, precisions, logits = lanes(tiles.values[b]), lanes(active.precisions), lanes(active.logits)
    for j in range(knots.shape[1]):
        mass = mean = zeros_like(x[j])
        top = mass + _NOTHING
        for index in range(count):
            residual = x[j] - knots[active.order[index], j]
            left_out[index] = logits[index] + residual * residual * precisions[j]
            top = maximum(top, left_out[index])
        for index in range(count):
            weight = exp(left_out[index] - top)
            mass, mean = mass + weight, mean + weight * knots[active.order[index], j]
        out[j] += mean / mass


@kernel
def sum_expectations(tiles: Tiles, knots: Floats, draws: Draws, vanishing: float, out: Floats) -> None:
    """Add to `out` (blocks, p, 16), for each draw, each cell's mean given the other observed cells of its row."""
    m, p = knots.shape
    active = _Active(np.empty(m, np.int64), np.empty((m, WIDTH), np.float32), np.empty((p, WIDTH), np.float32))
    left_out = np.empty((m, WIDTH), np.float32)
    for draw in range(len(draws.log_weights)):
        count = _sort_out(draws.log_weights[draw], vanishing, active.order)
        for b in range(len(tiles.values)):
            _mask_precisions(tiles, b, draws.variances[draw], lanes(active.precisions))
            _weigh(tiles, b, knots, draws.log_weights[draw], count, active)
            _add_expectations(tiles, b, knots, count, active, lanes(left_out), lanes(out[b]))


@kernel
def weigh_components(z: Floats, log_weights: Floats, normals: tuple[Floats, Floats, Floats], out: Floats) -> None:
    """log(weight x density of the observed cells) (rows, components) of rows `z` (rows, p), with NaN in their gaps.

    `normals` is the components' centres, 1 / (2 lambda^2) and log densities at the centre, each (blocks, p, 16).
    """
    centres, precisions, log_heights = lanes(normals[0]), lanes(normals[1]), lanes(normals[2])
    for b in range(len(normals[0])):
        for row in range(len(z)):
            logit = lanes(log_weights)[b]
            for j in range(z.shape[1]):
                if not math.isnan(z[row, j]):
                    residual = centres[b, j] - z[row, j]
                    logit += log_heights[b, j] - residual * residual * precisions[b, j]
            lanes(out)[row * len(normals[0]) + b] = logit
