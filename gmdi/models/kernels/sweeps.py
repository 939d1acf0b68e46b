"""The adaptive method's Gibbs sweep: labels and gaps, then every parameter, sixteen components at a time."""

import math

import numpy as np
from numpy.random import Generator

from gmdi.models.arrays import Floats
from gmdi.models.kernels.chain import Chain, Prior, Tallies
from gmdi.models.kernels.compiler import inlined, kernel, step
from gmdi.models.kernels.lanes import WIDTH, lanes, sqrt, total, zeros_like
from gmdi.models.kernels.linalg import back_substitute, draw_wishart, factor_whole, packed
from gmdi.models.kernels.rows import Layout, Rows, complete_rows, to_quadratic_forms
from gmdi.models.kernels.states import draw_concentrations, draw_states

FREEDOM_RANGE = (1.0, 1024.0)  # of nu - d, whose logarithm has a flat prior


@step
def _tally(chain: Chain, size: int, tallies: Tallies) -> None:
    for row in range(len(chain.labels)):
        label, x = chain.labels[row], chain.values[row]
        tallies.counts[label // WIDTH, label % WIDTH] += 1
        for i in range(size):
            target, source = lanes(tallies.moments[label, i]), lanes(x)
            for part in range(i // WIDTH + 1):
                target[part] += source[part] * x[i]
        for state in chain.states[row]:
            tallies.states[label, state] += 1


@inlined
def _log_multigamma(a: float, d: int) -> float:
    result = 0.0
    for i in range(d):
        result += math.lgamma(a - 0.5 * i)
    return result


@step
def _draw_shape(chain: Chain, counts: Floats, d: int, rng: Generator, work: Floats, small: Floats) -> None:
    """Draw nu with Psi integrated out, then Psi, from the occupied components.

    The lanes are sixteen candidates for nu, on a lattice through the present value.
    """
    pooled, freedoms, logits, weights = lanes(work[0]), small[0], small[1], small[2]
    occupied = log_dets = 0.0
    for entry in range(packed(d)):
        work[1, entry, 0] = 0.0
    for b in range(len(counts)):
        for lane in range(WIDTH):
            weights[lane] = chain.sizes[b, lane] if counts[b, lane] else 0.0
            if counts[b, lane]:
                occupied += 1
                log_dets += chain.log_dets[b, lane] + d * math.log(chain.sizes[b, lane])
        precision = lanes(chain.precisions[b])
        for entry in range(packed(d)):
            work[1, entry, 0] += total(precision[entry] * lanes(small)[2])
    spacing, present = min(0.5, 2 / (d * math.sqrt(occupied))), int(rng.random() * WIDTH)
    for lane in range(WIDTH):
        freedoms[lane] = d + (chain.freedom[0] - d) * math.exp(spacing * (lane - present))
    ridge = d / (lanes(small)[0] - (d - 1))
    for entry in range(packed(d)):
        pooled[entry] = work[1, entry, 0]
    for i in range(d):
        pooled[packed(i) + i] += ridge
    lanes(small)[1] = factor_whole(pooled, d, d)
    best, top = present, -np.inf
    for lane in range(WIDTH):
        nu = freedoms[lane]
        logit = 0.5 * (nu * log_dets - (d + occupied * nu) * logits[lane] - d * d * math.log(nu - d + 1))
        logit += _log_multigamma(0.5 * (d + occupied * nu), d) - occupied * _log_multigamma(0.5 * nu, d)
        logit -= math.log(-math.log(rng.random()))  # the largest after Gumbel noise is a draw
        if logit > top and FREEDOM_RANGE[0] <= nu - d <= FREEDOM_RANGE[1]:
            best, top = lane, logit
    chain.freedom[0] = freedoms[best]
    for entry in range(packed(d)):
        pooled[entry] = work[0, entry, best]
    lanes(small)[0] = d + occupied * chain.freedom[0]
    draw_wishart(work[0], small[0], d, 1, rng, work[1], work[2])
    for entry in range(packed(d)):
        chain.psi[entry] = work[2, entry, 0]


@step
def _draw_normals(
    chain: Chain, b: int, tallies: Tallies, prior: Prior, d: int, rng: Generator, work: Floats, small: Floats
) -> None:
    """Draw a block's sizes, means and precisions. An empty component's come from the prior."""
    used, nu, sums = min(WIDTH, chain.components - b * WIDTH), chain.freedom[0], packed(d)
    for lane in range(WIDTH):
        for i in range(d + 1):
            for j in range(i + 1):
                work[3, packed(i) + j, lane] = tallies.moments[b * WIDTH + lane, i, j]
    a, moments, count = lanes(work[0]), lanes(work[3]), lanes(tallies.counts)[b]
    mean, precision = lanes(chain.means[b]), lanes(chain.precisions[b])

    trace = zeros_like(count)
    for i in range(d + 1):
        a[sums + i] = 0.0
    for i in range(d):
        for j in range(i + 1):
            entry = packed(i) + j
            a[entry] = precision[entry] * count + prior.mean_precision[entry]
            a[sums + i] += precision[entry] * moments[sums + j]
            trace += precision[entry] * (chain.psi[entry] * (1 if i == j else 2))
            if j < i:
                a[sums + j] += precision[entry] * moments[sums + i]
    lanes(small)[0] = trace
    for lane in range(used):
        shape, rate = prior.size_shape, prior.size_shape
        if tallies.counts[b, lane]:
            shape, rate = shape + 0.5 * nu * d, rate + 0.5 * small[0, lane]
        chain.sizes[b, lane] = max(rng.standard_gamma(shape) / rate, 1e-3)

    factor_whole(a, d, d + 1)
    for i in range(d):
        for lane in range(WIDTH):
            small[0, lane] = rng.standard_normal() if lane < used else 0.0
        a[sums + i] += lanes(small)[0] * sqrt(a[packed(i) + i])
    back_substitute(a, d)
    for i in range(d):
        mean[i] = a[sums + i]

    size = lanes(chain.sizes)[b]
    for i in range(d):
        excess = count * mean[i] - moments[sums + i]
        for j in range(i + 1):
            entry = packed(i) + j
            a[entry] = size * chain.psi[entry] + moments[entry] + excess * mean[j] - mean[i] * moments[sums + j]
        a[packed(i) + i] += count * prior.floors[i]
    factor_whole(a, d, d)
    lanes(small)[0] = count + nu
    lanes(chain.log_dets)[b] = draw_wishart(work[0], small[0], d, used, rng, work[1], chain.precisions[b])


@step
def _write_block(chain: Chain, b: int, log_weights: Floats, d: int) -> None:
    """The precisions, means and log weights, for `to_quadratic_forms`."""
    block = lanes(chain.blocks[b])
    for entry in range(packed(d)):
        block[entry] = lanes(chain.precisions[b])[entry]
    for i in range(d):
        block[packed(d) + i] = lanes(chain.means[b])[i]
    block[packed(d) + d] = lanes(log_weights)[b]
    block[chain.blocks.shape[1] - 1] = lanes(log_weights)[b]


@kernel
def run_sweeps(
    chain: Chain,
    rows: Rows,
    layout: Layout,
    prior: Prior,
    rng: Generator,
    work: Floats,
    row_work: Floats,
    trace: Floats,
    kept: Floats,
    kept_counts: Floats,
) -> None:
    """Make one sweep for each row of `trace`, which receives the mixture's d means and the log likelihood.

    `kept` (draws, blocks, entries, 16) receives evenly spaced draws, and `kept_counts` (draws, blocks, 16) the rows
    in their components. `work` is shaped (4, entries, 16), and `row_work` as `complete_rows` asks.
    """
    d, blocks = layout.coordinates[-1], len(chain.blocks)
    small, log_weights = np.empty((4, WIDTH)), np.full((blocks, WIDTH), -1e20)
    moments = np.empty((blocks * WIDTH, d + 1, chain.values.shape[1]))
    draw = 0
    for sweep in range(len(trace)):
        moments.fill(0.0)
        tallies = Tallies(np.zeros((blocks, WIDTH)), moments, np.zeros((blocks * WIDTH, layout.states[-1])))
        _tally(chain, d + 1, tallies)
        _draw_shape(chain, tallies.counts, d, rng, work, small)
        draw_concentrations(chain, tallies, prior, layout, rng)
        _draw_log_weights(tallies.counts, chain.components, rng, log_weights)
        for b in range(blocks):
            _draw_normals(chain, b, tallies, prior, d, rng, work, small)
            _write_block(chain, b, log_weights, d)
            if len(chain.concentrations):
                draw_states(chain, b, tallies, prior, layout, rng, work, small)
        if (sweep + 1) * len(kept) >= (draw + 1) * len(trace):
            kept[draw], kept_counts[draw] = chain.blocks, tallies.counts
            draw += 1
        to_quadratic_forms(chain.blocks, d, work[0])
        trace[sweep, d] = complete_rows(
            chain.blocks, rows, layout, rng, chain.labels, chain.values, chain.states, row_work
        )
        _hold_within(prior.limits, rows, chain.values)
        _mixture_means(chain, log_weights, trace[sweep])


@step
def _draw_log_weights(counts: Floats, components: int, rng: Generator, out: Floats) -> None:
    mass = 0.0
    for k in range(components):
        out[k // WIDTH, k % WIDTH] = rng.standard_gamma(1 + counts[k // WIDTH, k % WIDTH])
        mass += out[k // WIDTH, k % WIDTH]
    for k in range(components):
        out[k // WIDTH, k % WIDTH] = math.log(out[k // WIDTH, k % WIDTH] / mass)


@step
def _hold_within(limits: Floats, rows: Rows, values: Floats) -> None:
    """Left free, an odd row's gap can drift to an absurd value that explains the row, and take a component with it."""
    for row in range(len(values)):
        for gap in rows.gaps[rows.gap_starts[row] : rows.gap_starts[row + 1]]:
            values[row, gap] = min(max(values[row, gap], limits[0, gap]), limits[1, gap])


@step
def _mixture_means(chain: Chain, log_weights: Floats, out: Floats) -> None:
    for i in range(chain.means.shape[1]):
        out[i] = 0.0
    for k in range(chain.components):
        weight = math.exp(log_weights[k // WIDTH, k % WIDTH])
        for i in range(chain.means.shape[1]):
            out[i] += weight * chain.means[k // WIDTH, i, k % WIDTH]
