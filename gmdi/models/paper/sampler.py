"""The flat sampler: labels from the observed cells, then weights, then bandwidths from the observed residuals.

That integrates the gaps out, and has the posterior of the nested algorithms in `reference`. Between the labels
and the weights, each cluster of rows may move to an empty knot as a whole, which rows would seldom manage one by one.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gmdi.models.arrays import Floats
from gmdi.models.kernels.knots import LEAST_VARIANCE, Chain, Draws, Target, Tiles, run_flat_sweeps
from gmdi.models.kernels.lanes import WIDTH, aligned_empty
from gmdi.models.paper.priors import Prior, first_variances

CHAINS, BURN_IN, SWEEPS, DRAWS = 4, 400, 1600, 100  # the defaults; all but the first are a chain's


class Schedule(NamedTuple):
    chains: int
    burn_in: int
    sweeps: int  # after the burn-in
    thin: int


def schedule_for(chains: int | None, burn_in: int | None, sweeps: int | None, thin: int | None) -> Schedule:
    sweeps = sweeps or max(SWEEPS, thin or 0)
    return Schedule(chains or CHAINS, BURN_IN if burn_in is None else burn_in, sweeps, thin or max(sweeps // DRAWS, 1))


def weighed_knots(rows: int, columns: int, knots: int) -> float:
    """About how many knots keep some weight. More columns keep more of them in use."""
    return min(knots, (10 + math.sqrt(rows)) * (1 + (columns / 5) ** 2))


def sweep_seconds(rows: int, columns: int, knots: int) -> float:
    """Roughly, on one core."""
    weighed = weighed_knots(rows, columns, knots)
    pair = max(columns + 15, 1.6 * columns) / 22  # of a row and a knot; a column costs more in a wide table
    return 1e-9 * (100 * knots + rows * (15 + 2 * columns) + (rows + knots) * weighed * pair)


def in_blocks(rows: Floats) -> Floats:
    """From (rows, p) to (blocks, p, 16), filled up with zeros."""
    padded = np.zeros((-(-len(rows) // WIDTH), WIDTH, rows.shape[1]), np.float32)
    padded.reshape(len(padded) * WIDTH, rows.shape[1])[: len(rows)] = rows
    blocks = aligned_empty((len(padded), rows.shape[1], WIDTH))
    blocks[...] = padded.transpose(0, 2, 1)
    return blocks


def tiles_of(data: Floats) -> Tiles:
    gaps = np.isnan(data)
    return Tiles(len(data), in_blocks(np.where(gaps, 0, data)), in_blocks(1.0 - gaps))


def target_of(data: Floats, knots: Floats, prior: Prior) -> Target:
    """For `data` (n, p) with NaN in its gaps, and `knots` (m, p)."""
    tiles = tiles_of(data)
    return Target(
        tiles,
        squares=np.square(tiles.values, dtype=float).sum(axis=(0, 2)),
        knots=np.ascontiguousarray(knots, np.float32),
        knot_blocks=in_blocks(knots),
        concentration=float(prior.concentration),
        shapes=prior.shapes.astype(float) if prior.fixed_bandwidths is None else np.empty(0),
        scales=prior.scales.astype(float),
        # A row lies about p / 2 in log density from its knot. Far below that, few draws need the vanished knots.
        vanishing=-(math.log(len(data) + len(knots)) + 7 + 0.75 * data.shape[1]),
    )


def init(knots: int, prior: Prior) -> Chain:
    return Chain(np.full(knots, -math.log(knots)), np.maximum(first_variances(prior), LEAST_VARIANCE))


def advance(chain: Chain, target: Target, rng: Generator, draws: int, thin: int) -> Draws:
    """Make `thin` sweeps for each draw that is kept."""
    kept = Draws(np.empty((draws, len(chain.log_weights))), np.empty((draws, len(chain.variances))))
    run_flat_sweeps(chain, target, rng, thin, kept)
    return kept


def run_chain(
    data: Floats, knots: Floats, prior: Prior, schedule: Schedule, rng: Generator, progress: Callable[[float], None]
) -> Draws:
    target, chain = target_of(data, knots, prior), init(len(knots), prior)
    stride = math.ceil(0.1 / sweep_seconds(len(data), data.shape[1], len(knots)))  # between reports of progress
    stops = range(schedule.burn_in + schedule.thin, schedule.burn_in + schedule.sweeps + 1, schedule.thin)
    kept, done = Draws(np.empty((len(stops), len(knots))), np.empty((len(stops), data.shape[1]))), 0
    for draw, stop in enumerate(stops):
        while done < stop:
            sweeps = min(stride, stop - done)
            advance(chain, target, rng, 1, sweeps)
            done += sweeps
            progress(done / stops[-1])
        kept.log_weights[draw], kept.variances[draw] = chain
    return kept
