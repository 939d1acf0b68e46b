"""One chain of the adaptive method."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gmdi.models.adaptive.mixture import entries, row_workspace, triangle
from gmdi.models.adaptive.schedule import Schedule
from gmdi.models.adaptive.start import Start
from gmdi.models.arrays import Floats, Ints
from gmdi.models.convergence import scale_reduction
from gmdi.models.kernels.chain import Chain, Prior
from gmdi.models.kernels.lanes import WIDTH, aligned, aligned_empty
from gmdi.models.kernels.rows import Layout, Rows, rows_of
from gmdi.models.kernels.sweeps import run_sweeps
from gmdi.models.observations import Observations

SIZE_SHAPE = 1.0
MEAN_SHRINKAGE = 2.0  # the components' means have the table's covariance divided by this
GAP_MARGIN = 0.5  # in coordinates, past the range of the starting table
STRIDE = 32  # sweeps between reports of progress, and between tests of whether a chain has settled
SETTLED_RHAT = 1.2


class Round(NamedTuple):
    """What a run of sweeps leaves."""

    components: Floats  # (occupied components of the kept draws, entries)
    sizes: Ints  # (draws,) how many of them each draw has
    trace: Floats  # (sweeps, d + 1) the mixture's means, then the log likelihood


def run_chain(
    observed: Observations,
    layout: Layout,
    start: Start,
    schedule: Schedule,
    index: int,
    rng: Generator,
    progress: Callable[[float], None],
) -> Round:
    """Burn in until the chain settles or its budget is spent, then keep draws."""
    rows, chain, prior = rows_of(observed), init(start, schedule.sizes[index], layout, rng), prior_of(start)
    burnt, trace = 0, np.empty((0, layout.coordinates[-1] + 1))
    while burnt < schedule.least_burn_in or (burnt < schedule.most_burn_in and not has_settled(trace)):
        sweeps = min(STRIDE, schedule.most_burn_in - burnt)
        trace, burnt = advance(chain, rows, layout, prior, rng, sweeps, 0).trace, burnt + sweeps
        progress(min(burnt, schedule.least_burn_in) / (schedule.least_burn_in + schedule.sweeps))
    thin, rounds, left = schedule.sweeps // schedule.draws, [], schedule.draws
    while left:
        draws = min(left, max(STRIDE // thin, 1))
        rounds.append(advance(chain, rows, layout, prior, rng, draws * thin, draws))
        left -= draws
        progress(1 - left * thin / (schedule.least_burn_in + schedule.sweeps))
    return Round(*map(np.concatenate, zip(*rounds, strict=True)))


def has_settled(trace: Floats) -> bool:
    """Whether the two halves of a stretch of sweeps agree on the mixture's means."""
    halves = trace[:, :-1].reshape(2, len(trace) // 2, -1)
    return not (scale_reduction(halves) > SETTLED_RHAT).any()


def prior_of(start: Start) -> Prior:
    precision = MEAN_SHRINKAGE * np.linalg.inv(start.covariance)
    limits = np.array([start.values.min(axis=0) - GAP_MARGIN, start.values.max(axis=0) + GAP_MARGIN])
    return Prior(precision[np.tri(len(precision), dtype=bool)], start.floors, start.state_shares, SIZE_SHAPE, limits)


def init(start: Start, components: int, layout: Layout, rng: Generator) -> Chain:
    """Gather the rows around random ones, and give every component the shape that those groups share."""
    (count, d), blocks = start.values.shape, -(-components // WIDTH)
    centres = start.values[rng.choice(count, components, replace=components > count)]
    labels = (start.values @ centres.T - (centres**2).sum(axis=1) / 2).argmax(axis=1)
    members = np.eye(components)[labels]
    centres = members.T @ start.values / np.maximum(members.sum(axis=0), 1)[:, None]
    residuals = start.values - centres[labels]
    within = (residuals.T @ residuals + (d + components) * start.covariance) / (count + d) + np.diag(start.floors)
    lower, freedom = np.tri(d, dtype=bool), d + 20.0

    values = aligned((count, (d // WIDTH + 1) * WIDTH), 1.0)
    values[:, :d] = start.values
    return Chain(
        components,
        labels,
        values,
        start.states.copy(),
        means=aligned((blocks, d, WIDTH), 0.0),
        precisions=aligned((blocks, triangle(d), WIDTH), np.linalg.inv(within)[lower, None]),
        log_dets=aligned((blocks, WIDTH), -np.linalg.slogdet(within)[1]),
        sizes=aligned((blocks, WIDTH), 1.0),
        psi=within[lower] * freedom,
        freedom=np.array([freedom], float),
        concentrations=np.full(len(layout.has_rest), 4.0),
        blocks=aligned((blocks, entries(layout), WIDTH), 0.0, np.float32),
    )


def advance(chain: Chain, rows: Rows, layout: Layout, prior: Prior, rng: Generator, sweeps: int, draws: int) -> Round:
    """Sweep, and keep evenly spaced draws. Components that hold no row are left out of them."""
    blocks, length, _ = chain.blocks.shape
    trace = np.empty((sweeps, layout.coordinates[-1] + 1))
    kept, counts = aligned_empty((draws, blocks, length, WIDTH)), np.empty((draws, blocks, WIDTH))
    work = aligned_empty((4, length, WIDTH), np.float64)
    run_sweeps(chain, rows, layout, prior, rng, work, row_workspace(rows, blocks), trace, kept, counts)
    occupied = counts > 0
    components, sizes = kept.transpose(0, 1, 3, 2)[occupied], occupied.sum(axis=(1, 2))
    log_mass = np.repeat(np.log((np.exp(kept[:, :, -1]) * occupied).sum(axis=(1, 2))), sizes)
    components[:, -1] -= log_mass
    return Round(components, sizes, trace)
