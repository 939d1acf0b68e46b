"""The components' part of the sweep: their weights and normals, and the shape and regression that they share.

Each step is the one of the same name in `gmdi.models.adaptive.gibbs`, for sixteen components at a time. `work` holds
four packed matrices and `small` four vectors, as scratch space. A linear system keeps its right-hand side in the row
after its matrix.
"""

import math

import numpy as np
from numpy.random import Generator

from gmdi.models.adaptive.prior import CENTRE_WEIGHT, INTERCEPT_RIDGE, Prior
from gmdi.models.arrays import Floats
from gmdi.models.kernels.chain import Chain, Tallies
from gmdi.models.kernels.compiler import inlined, step
from gmdi.models.kernels.lanes import WIDTH, lanes, total, zeros_like
from gmdi.models.kernels.linalg import draw_normal, draw_wishart, factor_whole, packed
from gmdi.models.kernels.rows import LOG_TAU, height_entry


@step
def draw_log_weights(chain: Chain, counts: Floats, rng: Generator) -> None:
    """A Dirichlet draw, as gamma draws over their sum."""
    weights = chain.log_weights
    mass = 0.0
    for k in range(chain.components):
        weights[k // WIDTH, k % WIDTH] = rng.standard_gamma(1 + counts[k // WIDTH, k % WIDTH])
        mass += weights[k // WIDTH, k % WIDTH]
    for k in range(chain.components):
        weights[k // WIDTH, k % WIDTH] = math.log(weights[k // WIDTH, k % WIDTH] / mass)


@inlined
def _log_multigamma(a: float, d: int) -> float:
    """Up to a constant."""
    result = 0.0
    for i in range(d):
        result += math.lgamma(a - 0.5 * i)
    return result


@inlined
def _sum_precisions(chain: Chain, d: int, out: Floats, small: Floats) -> float:
    """Put the sum of size x precision in the first lane of `out`, and give the sum of those matrices' log dets."""
    sizes = small[2]
    log_dets = 0.0
    for entry in range(packed(d)):
        out[entry, 0] = 0.0
    for b in range(len(chain.sizes)):
        for lane in range(WIDTH):
            sizes[lane] = chain.sizes[b, lane] if b * WIDTH + lane < chain.components else 0.0
            if sizes[lane]:
                log_dets += chain.log_dets[b, lane] + d * math.log(sizes[lane])
        for entry in range(packed(d)):
            out[entry, 0] += total(lanes(chain.precisions[b])[entry] * lanes(small)[2])
    return log_dets


@step
def draw_shared_shape(chain: Chain, prior: Prior, rng: Generator, work: Floats, small: Floats) -> None:
    """Draw nu with Psi integrated out, then Psi. The lanes are candidates for nu, on a lattice through its value."""
    d = len(prior.mean_precision)
    count = chain.components
    log_dets = _sum_precisions(chain, d, work[1], small)

    freedoms = small[0]
    spacing = min(0.5, 2 / (d * math.sqrt(count)))  # about the posterior's spread in log(nu - d)
    present = int(rng.random() * WIDTH)
    for lane in range(WIDTH):
        freedoms[lane] = d + (chain.freedom[0] - d) * math.exp(spacing * (lane - present))

    pooled = lanes(work[0])  # Psi's inverse scale, under each candidate
    ridge = d / (lanes(small)[0] - (d - 1))
    for i in range(d):
        for j in range(i + 1):
            pooled[packed(i) + j] = work[1, packed(i) + j, 0] + ridge * prior.shape_precision[i, j]
    lanes(small)[1] = factor_whole(pooled, d, d)
    pooled_log_dets = small[1]

    chosen = present
    top = -np.inf
    for lane in range(WIDTH):
        nu = freedoms[lane]
        logit = 0.5 * (nu * log_dets - (d + count * nu) * pooled_log_dets[lane] - d * d * math.log(nu - d + 1))
        logit += _log_multigamma(0.5 * (d + count * nu), d) - count * _log_multigamma(0.5 * nu, d)
        logit -= math.log(rng.standard_exponential())  # the largest after Gumbel noise is a draw
        if logit > top and prior.freedoms[0] <= nu - d <= prior.freedoms[1]:
            chosen = lane
            top = logit
    chain.freedom[0] = freedoms[chosen]

    for entry in range(packed(d)):
        pooled[entry] = work[0, entry, chosen]
    lanes(small)[0] = d + count * chain.freedom[0]
    draw_wishart(work[0], small[0], 0, d, 1, rng, work[1], work[2])
    for entry in range(packed(d)):
        chain.shape[entry] = work[2, entry, 0]


@step
def draw_normals(
    chain: Chain, b: int, tallies: Tallies, prior: Prior, rng: Generator, work: Floats, small: Floats
) -> None:
    """Draw a block's sizes, means and precisions. The means go straight to `chain.blocks`."""
    used = min(WIDTH, chain.components - b * WIDTH)
    nu = chain.freedom[0]
    active = len(prior.mean_precision)
    d = len(prior.centre)
    last_row = packed(active)  # of `moments`, where the sums are, and of `system`, where the right-hand side is
    for lane in range(WIDTH):
        for i in range(active):
            work[3, last_row + i, lane] = tallies.moments[b * WIDTH + lane, d, i]
            for j in range(i + 1):
                work[3, packed(i) + j, lane] = tallies.moments[b * WIDTH + lane, i, j]
    system = lanes(work[0])
    mean = lanes(work[2])
    moments = lanes(work[3])
    count = lanes(tallies.counts)[b]
    precision = lanes(chain.precisions[b])

    # One pass over the precisions gives the means' system, and the trace of Psi x precision for the sizes.
    trace = zeros_like(count)
    for i in range(active):
        system[last_row + i] = 0.0
        for j in range(active):
            system[last_row + i] += prior.mean_precision[i, j] * chain.centre[j]
    for i in range(active):
        for j in range(i + 1):
            entry = packed(i) + j
            system[entry] = precision[entry] * count + prior.mean_precision[i, j]
            system[last_row + i] += precision[entry] * moments[last_row + j]
            trace += precision[entry] * (chain.shape[entry] * (1 if i == j else 2))
            if j < i:
                system[last_row + j] += precision[entry] * moments[last_row + i]
    lanes(small)[0] = trace
    for lane in range(used):
        chain.sizes[b, lane] = rng.standard_gamma(1 + 0.5 * nu * active) / (1 + 0.5 * small[0, lane])

    draw_normal(work[0], active, used, rng, small)
    for i in range(active):
        mean[i] = system[last_row + i]
        lanes(chain.blocks[b])[packed(d) + i] = mean[i]

    # The precision's inverse scale is size x Psi, plus the scatter around the new mean.
    size = lanes(chain.sizes)[b]
    for i in range(active):
        excess = count * mean[i] - moments[last_row + i]
        for j in range(i + 1):
            entry = packed(i) + j
            scatter = moments[entry] + excess * mean[j] - mean[i] * moments[last_row + j]
            system[entry] = size * chain.shape[entry] + scatter
    factor_whole(system, active, active)
    lanes(small)[0] = count + nu
    lanes(chain.log_dets)[b] = draw_wishart(work[0], small[0], 0, active, used, rng, work[1], chain.precisions[b])


@step
def draw_centre(chain: Chain, prior: Prior, rng: Generator, work: Floats, small: Floats) -> None:
    """The centre of the components' means: their average, shrunk a little to the prior's, plus normal noise."""
    system = lanes(work[0])
    active = len(chain.centre)
    count = chain.components + CENTRE_WEIGHT
    for i in range(active):
        system[packed(active) + i] = 0.0
        for j in range(i + 1):
            system[packed(i) + j] = count * prior.mean_precision[i, j]
    draw_normal(work[0], active, 1, rng, small)
    means_at = packed(len(prior.centre))
    for i in range(active):
        chain.centre[i] = work[0, packed(active) + i, 0] + CENTRE_WEIGHT * prior.centre[i] / count
        for k in range(chain.components):
            chain.centre[i] += chain.blocks[k // WIDTH, means_at + i, k % WIDTH] / count


@step
def draw_regression(chain: Chain, tallies: Tallies, prior: Prior, rng: Generator, work: Floats, small: Floats) -> float:
    """Each idle coordinate on an intercept and the coordinates before it.

    Gives the log det of their precision, and leaves their part of the quadratic form in `work[2]`.
    """
    active = len(prior.mean_precision)
    d = len(prior.centre)
    scatter = lanes(work[0])  # of (1, x), whereas the tallies are of (x, 1)
    scatter[0] = len(chain.latent.labels) + INTERCEPT_RIDGE
    for i in range(d):
        column_sum = 0.0
        for k in range(chain.components):
            column_sum += tallies.moments[k, d, i]
        scatter[packed(1 + i)] = column_sum
        for j in range(i + 1):
            moment = prior.ridge[i, j]
            for k in range(chain.components):
                moment += tallies.moments[k, i, j]
            scatter[packed(1 + i) + 1 + j] = moment
    factor_whole(scatter, 1 + d, 1 + d)
    lanes(small)[0] = prior.ridge_freedom + len(chain.latent.labels)
    lanes(small)[0] = draw_wishart(work[0], small[0], 1 + active, 1 + d, 1, rng, work[1], work[2])
    for entry in range(packed(1 + active), packed(1 + d)):
        chain.regression[entry] = work[1, entry, 0]
    return float(small[0, 0])


@step
def write_blocks(chain: Chain, prior: Prior, idle_form: Floats, idle_log_det: float) -> None:
    """Join each component's normal and the regression into one normal over all coordinates."""
    active = len(prior.mean_precision)
    d = len(prior.centre)
    for b in range(len(chain.blocks)):
        block = lanes(chain.blocks[b])
        zero = zeros_like(lanes(chain.log_weights)[b])
        for i in range(d):
            for j in range(i + 1):
                entry = lanes(chain.precisions[b])[packed(i) + j] if i < active else zero
                if active < d:
                    entry += idle_form[packed(1 + i) + 1 + j, 0]
                block[packed(i) + j] = entry
        for i in range(active, d):  # an idle mean is the one at which its regression leaves nothing
            coefficients = chain.regression[packed(1 + i) :]
            predicted = zero + coefficients[0]
            for j in range(i):
                predicted += block[packed(d) + j] * coefficients[1 + j]
            block[packed(d) + i] = predicted * (-1 / coefficients[1 + i])
        log_det = lanes(chain.log_dets)[b] + idle_log_det
        block[height_entry(d)] = lanes(chain.log_weights)[b] + 0.5 * (log_det - d * LOG_TAU)
