"""The adaptive method's sweep, as `gmdi.models.adaptive.gibbs.step` has it."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gmdi.models.adaptive.prior import Prior
from gmdi.models.arrays import Floats, Ints
from gmdi.models.kernels.chain import Chain, Tallies
from gmdi.models.kernels.compiler import kernel, step
from gmdi.models.kernels.components import (
    draw_centre,
    draw_log_weights,
    draw_normals,
    draw_regression,
    draw_shared_shape,
    write_blocks,
)
from gmdi.models.kernels.factors import draw_effect_spreads, draw_effects, draw_shares
from gmdi.models.kernels.lanes import WIDTH, exp, lanes, total
from gmdi.models.kernels.latent import Workspace, unshift, update_rows
from gmdi.models.kernels.linalg import packed
from gmdi.models.kernels.rows import Rows, height_entry


class Monitored(NamedTuple):
    """What each sweep records of the fitted distribution."""

    cuts: Floats  # (d,) a coordinate's probability of lying above its cut; or its mean, where that is NaN
    levels: Ints  # (factors,) the probability of one level of each


class Record(NamedTuple):
    trace: Floats  # (sweeps, d + factors)
    blocks: Floats  # (draws, blocks, entries, 16) evenly spaced among the sweeps, with log weights for heights
    counts: Floats  # (draws, blocks, 16) of their components' rows
    effects: Floats  # (draws, levels, d)


@step
def _tally(chain: Chain, d: int, tallies: Tallies, x: Floats) -> None:
    """Add up each component's rows, less their levels' effects. `x` is room for one row."""
    for row in range(len(chain.latent.labels)):
        label = chain.latent.labels[row]
        unshift(chain.latent, row, chain.effects, x)
        tallies.counts[label // WIDTH, label % WIDTH] += 1
        for i in range(d + 1):
            moments = lanes(tallies.moments[label, i])
            for part in range(i // WIDTH + 1):
                moments[part] += lanes(x)[part] * x[i]
        for level in chain.latent.levels[row]:
            tallies.levels[label, level] += 1


@step
def _monitor_means(chain: Chain, monitored: Monitored, out: Floats) -> None:
    """The mixture's mean of each coordinate, and its probability of each monitored level."""
    d = len(monitored.cuts)
    for b in range(len(chain.blocks)):
        block = lanes(chain.blocks[b])
        weights = exp(lanes(chain.log_weights)[b])
        for j in range(d):
            out[j] += total(weights * block[packed(d) + j])
        for level in range(len(chain.effects)):
            share = total(weights * exp(block[height_entry(d) + 1 + level]))
            for j in range(d):
                out[j] += share * chain.effects[level, j]
            for f in range(len(monitored.levels)):
                out[d + f] += share * (level == monitored.levels[f])


@step
def _monitor_shares(chain: Chain, cuts: Floats, rng: Generator, out: Floats) -> None:
    """In place of the mean of a coordinate that has a cut: the share of the rows above it."""
    has_cuts = False
    for j in range(len(cuts)):
        if not np.isnan(cuts[j]):
            out[j] = 0.0
            has_cuts = True
    if not has_cuts:
        return
    mass = 0.0
    for z in chain.latent.values:
        weight = rng.standard_exponential()  # the Bayesian bootstrap: the share's posterior, given the completed rows
        mass += weight
        for j in range(len(cuts)):
            out[j] += weight * (z[j] > cuts[j])
    for j in range(len(cuts)):
        if not np.isnan(cuts[j]):
            out[j] /= mass


@step
def _keep(chain: Chain, d: int, counts: Floats, record: Record, draw: int) -> None:
    for b in range(len(counts)):
        for entry in range(chain.blocks.shape[1]):
            lanes(record.blocks)[draw, b, entry] = lanes(chain.blocks)[b, entry]
        lanes(record.blocks)[draw, b, height_entry(d)] = lanes(chain.log_weights)[b]
        lanes(record.counts)[draw, b] = lanes(counts)[b]
    for level in range(len(chain.effects)):
        for j in range(d):
            record.effects[draw, level, j] = chain.effects[level, j]


@kernel
def run_sweeps(
    chain: Chain,
    rows: Rows,
    prior: Prior,
    monitored: Monitored,
    rng: Generator,
    work: Floats,
    row_work: Workspace,
    record: Record,
) -> None:
    """Make one sweep for each row of `record.trace`, which starts at zero. `work` is shaped (4, packed(d + 1), 16)."""
    d = len(prior.centre)
    active = len(prior.mean_precision)
    blocks = len(chain.blocks)
    factors = rows.levels.shape[1]
    small = np.zeros((4, WIDTH))
    x = row_work.scalars[0]
    most_levels = 0
    for f in range(factors):
        most_levels = max(most_levels, rows.level_starts[f + 1] - rows.level_starts[f])
    moments = np.empty((blocks * WIDTH, d + 1, len(x)))
    sums = np.empty((most_levels, chain.components, len(x)))
    draw = 0
    for sweep in range(len(record.trace)):
        moments.fill(0.0)
        tallies = Tallies(np.zeros((blocks, WIDTH)), moments, np.zeros((blocks * WIDTH, len(chain.effects))))
        _tally(chain, d, tallies, x)
        draw_log_weights(chain, tallies.counts, rng)
        if active:
            draw_shared_shape(chain, prior, rng, work, small)
            for b in range(blocks):
                draw_normals(chain, b, tallies, prior, rng, work, small)
            draw_centre(chain, prior, rng, work, small)
        log_det = draw_regression(chain, tallies, prior, rng, work, small) if active < d else 0.0
        write_blocks(chain, prior, work[2], log_det)
        for f in range(factors):
            draw_shares(chain, f, rows, tallies, rng)
            draw_effects(chain, f, rows, sums, rng, work, x)
        for b in range(len(chain.effect_scales)):
            draw_effect_spreads(chain, b, rows, rng, work, small[0])
        _monitor_means(chain, monitored, record.trace[sweep])
        _monitor_shares(chain, monitored.cuts, rng, record.trace[sweep])
        if (sweep + 1) * len(record.blocks) >= (draw + 1) * len(record.trace):
            _keep(chain, d, tallies.counts, record, draw)
            draw += 1
        update_rows(chain.blocks, chain.effects, rows, chain.base_shares, prior.limits, chain.latent, row_work, rng)
