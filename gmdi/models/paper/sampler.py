"""The flat sampler: labels from the observed cells, then weights, then bandwidths from the observed residuals.

That integrates the gaps out, and has the posterior of the nested algorithms in `reference`. Between the labels
and the weights, each cluster of rows may move to an empty knot as a whole, which rows would seldom manage one by one.
"""

import math

import numpy as np
from numpy.random import Generator

from gmdi.models.arrays import Floats
from gmdi.models.kernels.knots import LEAST_VARIANCE, Chain, Draws, Target, Tiles, run_flat_sweeps
from gmdi.models.kernels.lanes import WIDTH, aligned_empty
from gmdi.models.paper.priors import Prior, first_variances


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
