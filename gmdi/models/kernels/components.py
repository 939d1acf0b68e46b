"""The components' part of the sweep: their weights and normals, and the shape and regression that they share."""

import math

import numpy as np
from numpy.random import Generator

from gmdi.models.adaptive.prior import CENTRE_WEIGHT, LEADING, LEADING_RIDGE, Prior
from gmdi.models.arrays import Floats
from gmdi.models.kernels.chain import Chain, Tallies
from gmdi.models.kernels.compiler import inlined, step
from gmdi.models.kernels.lanes import WIDTH, lanes, total, zeros_like
from gmdi.models.kernels.linalg import draw_normal, draw_wishart, factor_whole, packed
from gmdi.models.kernels.rows import LOG_TAU, height_entry


@step
def draw_log_weights(chain: Chain, counts: Floats, rng: Generator) -> None:
    out, mass = chain.log_weights, 0.0
    for k in range(chain.components):
        out[k // WIDTH, k % WIDTH] = rng.standard_gamma(1 + counts[k // WIDTH, k % WIDTH])
        mass += out[k // WIDTH, k % WIDTH]
    for k in range(chain.components):
        out[k // WIDTH, k % WIDTH] = math.log(out[k // WIDTH, k % WIDTH] / mass)


@inlined
def _log_multigamma(a: float, d: int) -> float:
    result = 0.0
    for i in range(d):
        result += math.lgamma(a - 0.5 * i)
    return result


@step
def draw_shape(chain: Chain, prior: Prior, rng: Generator, work: Floats, small: Floats) -> None:
    """Draw nu with Psi integrated out, then Psi. The lanes are candidates for nu, on a lattice through its value."""
    pooled, freedoms, logits, weights = lanes(work[0]), small[0], small[1], small[2]
    d, count, log_dets = len(prior.mean_precision), chain.components, 0.0
    for entry in range(packed(d)):
        work[1, entry, 0] = 0.0
    for b in range(len(chain.sizes)):
        for lane in range(WIDTH):
            weights[lane] = chain.sizes[b, lane] if b * WIDTH + lane < count else 0.0
            if weights[lane]:
                log_dets += chain.log_dets[b, lane] + d * math.log(weights[lane])
        for entry in range(packed(d)):
            work[1, entry, 0] += total(lanes(chain.precisions[b])[entry] * lanes(small)[2])
    spacing, present = min(0.5, 2 / (d * math.sqrt(count))), int(rng.random() * WIDTH)
    for lane in range(WIDTH):
        freedoms[lane] = d + (chain.freedom[0] - d) * math.exp(spacing * (lane - present))
    ridge = d / (lanes(small)[0] - (d - 1))
    for i in range(d):
        for j in range(i + 1):
            pooled[packed(i) + j] = work[1, packed(i) + j, 0] + ridge * prior.shape_precision[i, j]
    lanes(small)[1] = factor_whole(pooled, d, d)
    best, top = present, -np.inf
    for lane in range(WIDTH):
        nu = freedoms[lane]
        logit = 0.5 * (nu * log_dets - (d + count * nu) * logits[lane] - d * d * math.log(nu - d + 1))
        logit += _log_multigamma(0.5 * (d + count * nu), d) - count * _log_multigamma(0.5 * nu, d)
        logit -= math.log(rng.standard_exponential())  # the largest after Gumbel noise is a draw
        if logit > top and prior.freedoms[0] <= nu - d <= prior.freedoms[1]:
            best, top = lane, logit
    chain.freedom[0] = freedoms[best]
    for entry in range(packed(d)):
        pooled[entry] = work[0, entry, best]
    lanes(small)[0] = d + count * chain.freedom[0]
    draw_wishart(work[0], small[0], 0, d, 1, rng, work[1], work[2], 0.0)
    for entry in range(packed(d)):
        chain.shape[entry] = work[2, entry, 0]


@step
def draw_normals(
    chain: Chain, b: int, tallies: Tallies, prior: Prior, rng: Generator, work: Floats, small: Floats
) -> None:
    """Draw a block's sizes, means and precisions. The means go straight to `chain.blocks`."""
    used, nu = min(WIDTH, chain.components - b * WIDTH), chain.freedom[0]
    d, every, sums = len(prior.mean_precision), len(prior.centre), packed(len(prior.mean_precision))
    for lane in range(WIDTH):
        for i in range(d):
            work[3, sums + i, lane] = tallies.moments[b * WIDTH + lane, every, i]
            for j in range(i + 1):
                work[3, packed(i) + j, lane] = tallies.moments[b * WIDTH + lane, i, j]
    a, moments, count = lanes(work[0]), lanes(work[3]), lanes(tallies.counts)[b]
    mean, precision = lanes(work[2]), lanes(chain.precisions[b])

    trace = zeros_like(count)
    for i in range(d):
        a[sums + i] = 0.0
        for j in range(d):
            a[sums + i] += prior.mean_precision[i, j] * chain.centre[j]
    for i in range(d):
        for j in range(i + 1):
            entry = packed(i) + j
            a[entry] = precision[entry] * count + prior.mean_precision[i, j]
            a[sums + i] += precision[entry] * moments[sums + j]
            trace += precision[entry] * (chain.shape[entry] * (1 if i == j else 2))
            if j < i:
                a[sums + j] += precision[entry] * moments[sums + i]
    lanes(small)[0] = trace
    for lane in range(used):
        chain.sizes[b, lane] = rng.standard_gamma(1 + 0.5 * nu * d) / (1 + 0.5 * small[0, lane])

    draw_normal(work[0], d, used, rng, small)
    for i in range(d):
        mean[i] = lanes(chain.blocks[b])[packed(every) + i] = a[sums + i]

    size = lanes(chain.sizes)[b]
    for i in range(d):
        excess = count * mean[i] - moments[sums + i]
        for j in range(i + 1):
            entry = packed(i) + j
            a[entry] = size * chain.shape[entry] + moments[entry] + excess * mean[j] - mean[i] * moments[sums + j]
    factor_whole(a, d, d)
    lanes(small)[0] = count + nu
    lanes(chain.log_dets)[b] = draw_wishart(work[0], small[0], 0, d, used, rng, work[1], chain.precisions[b], 0.0)


@step
def draw_centre(chain: Chain, prior: Prior, rng: Generator, work: Floats, small: Floats) -> None:
    a, active, count = lanes(work[0]), len(chain.centre), chain.components + CENTRE_WEIGHT
    for i in range(active):
        a[packed(active) + i] = 0.0
        for j in range(i + 1):
            a[packed(i) + j] = count * prior.mean_precision[i, j]
    draw_normal(work[0], active, 1, rng, small)
    for i in range(active):
        chain.centre[i] = work[0, packed(active) + i, 0] + CENTRE_WEIGHT * prior.centre[i] / count
        for k in range(chain.components):
            chain.centre[i] += chain.blocks[k // WIDTH, packed(len(prior.centre)) + i, k % WIDTH] / count


@step
def draw_regression(chain: Chain, tallies: Tallies, prior: Prior, rng: Generator, work: Floats, small: Floats) -> float:
    """Each idle coordinate on the leading terms and the coordinates before it.

    Gives the log det of their precision, and leaves their part of the quadratic form in `work[2]`.
    """
    active, d = len(prior.mean_precision), len(prior.centre)
    for i in range(LEADING + d):
        one = d if i < 2 else prior.moderated if i == 2 else i - LEADING
        for j in range(i + 1):
            other, moment = d if j < 2 else prior.moderated if j == 2 else j - LEADING, 0.0
            for k in range(chain.components):
                times = (prior.scores[k] if 0 < i < LEADING else 1) * (prior.scores[k] if 0 < j < LEADING else 1)
                moment += times * tallies.moments[k, max(one, other), min(one, other)]
            lanes(work[0])[packed(i) + j] = moment
        lanes(work[0])[packed(i) + i] += LEADING_RIDGE if i < LEADING else prior.ridge
    factor_whole(lanes(work[0]), LEADING + d, LEADING + d)
    lanes(small)[0] = prior.ridge_freedom + len(chain.latent.labels)
    lanes(small)[0] = draw_wishart(
        work[0], small[0], LEADING + active, LEADING + d, 1, rng, work[1], work[2], prior.sharpness
    )
    for entry in range(packed(LEADING + active), packed(LEADING + d)):
        chain.regression[entry] = work[1, entry, 0]
    return float(small[0, 0])


@step
def write_blocks(chain: Chain, prior: Prior, form: Floats, log_det: float) -> None:
    """Join each component's normal and the regression into one normal over all coordinates."""
    active, d, m = len(prior.mean_precision), len(prior.centre), prior.moderated
    for b in range(len(chain.blocks)):
        block, scores = lanes(chain.blocks[b]), lanes(prior.scores)[b]
        for i in range(d):
            for j in range(i + 1):
                entry = lanes(chain.precisions[b])[packed(i) + j] if i < active else zeros_like(scores)
                if active < d:
                    crossed = (i == m) * form[packed(LEADING + j) + 2, 0] + (j == m) * form[packed(LEADING + i) + 2, 0]
                    entry += scores * (crossed + scores * ((i == m and j == m) * form[packed(2) + 2, 0]))
                    entry += form[packed(LEADING + i) + LEADING + j, 0]
                block[packed(i) + j] = entry
        for i in range(active, d):
            row = chain.regression[packed(LEADING + i) :]
            mean = row[0] + scores * (row[1] + row[2] * block[packed(d) + m])
            for j in range(i):
                mean += block[packed(d) + j] * row[LEADING + j]
            block[packed(d) + i] = mean * (-1 / row[LEADING + i])
        block[height_entry(d)] = lanes(chain.log_weights)[b] + 0.5 * (lanes(chain.log_dets)[b] + log_det - d * LOG_TAU)
