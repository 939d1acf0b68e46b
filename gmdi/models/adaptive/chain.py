"""Setting up a chain for the kernels, advancing it, and gathering its draws."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gmdi.models.adaptive.mixture import AdaptiveMixture, padded, workspace
from gmdi.models.adaptive.prior import LEADING, Prior
from gmdi.models.arrays import Floats, Ints, triangle
from gmdi.models.kernels.chain import Chain
from gmdi.models.kernels.lanes import WIDTH, aligned, aligned_empty
from gmdi.models.kernels.latent import Latent
from gmdi.models.kernels.rows import Rows
from gmdi.models.kernels.sweeps import Monitored, Record, run_sweeps
from gmdi.models.variables import Variable

MEAN_SHRINKAGE = (2.0, 3.0)  # the components' means have the table's covariance divided by this
MOST_FREEDOM = (1024.0, 2.0)  # components may come to share one shape, or must keep their own
RIDGE_ROWS = 2  # for each term. With more the ridge fades, or it would shrink the slopes that users go on to fit
GAP_MARGIN = 0.5  # in coordinates, past the range of the starting table


class Start(NamedTuple):
    """Where chains start, and what their priors follow from."""

    values: Floats  # (rows, d) completed coordinates
    levels: Ints  # (rows, factors)
    effects: Floats  # (levels, d)
    covariance: Floats  # of `unshifted`
    steps: Floats  # (d,) to which the points are taken to be rounded
    ridge: Floats  # (2,) and its freedom
    cuts: Floats  # (d,) `Monitored.cuts`

    @property
    def unshifted(self) -> Floats:
        """The coordinates less their levels' effects."""
        return np.asarray(self.values - self.effects[self.levels].sum(axis=1))

    def in_order(self, order: Ints) -> "Start":
        own = {name: getattr(self, name)[..., order] for name in ("values", "effects", "steps", "cuts")}
        return self._replace(covariance=self.covariance[np.ix_(order, order)], **own)


class Round(NamedTuple):
    """What a run of sweeps leaves. Components that hold no row are left out of its draws."""

    sizes: Ints  # (draws,) how many components each has
    components: Floats  # (components, entries) as in a block, but with log weights for heights
    effects: Floats  # (draws, levels, d)
    trace: Floats  # (sweeps, d + factors)


def prior_of(start: Start, components: int, active: int, index: int = 0) -> Prior:
    """Chains take turns between priors that suit different tables."""
    (count, d), (ridge, freedom) = start.values.shape, start.ridge.tolist()
    fade = min(RIDGE_ROWS * (d + 1) / count, 1.0)
    precision = np.linalg.inv(start.covariance[:active, :active])
    return Prior(
        centre=start.unshifted.mean(axis=0),
        mean_precision=MEAN_SHRINKAGE[index // 4 % 2] * precision,
        shape_precision=np.eye(active) if index // 2 % 2 else precision,
        freedoms=(1.0, MOST_FREEDOM[index % 2]),
        ridge=fade * ridge,
        ridge_freedom=d + max(fade * (freedom - d), 1.0),
        scores=np.zeros(-(-components // WIDTH) * WIDTH),
        moderated=0,
        sharpness=0.0,
        limits=np.array([start.values.min(axis=0) - GAP_MARGIN, start.values.max(axis=0) + GAP_MARGIN]),
    )


def monitored_of(start: Start) -> Monitored:
    commonest = [np.bincount(levels).argmax() for levels in start.levels.T]
    return Monitored(np.ascontiguousarray(start.cuts), np.array(commonest, np.int64))


def init(start: Start, rows: Rows, prior: Prior, components: int, labels: Ints) -> Chain:
    """Every component starts with the shape that the labelled groups share."""
    (count, d), active = start.values.shape, len(prior.mean_precision)
    levels, factors = rows.level_starts[-1], len(rows.level_starts) - 1
    members, x = np.eye(components)[labels], start.unshifted[:, :active]
    residuals = x - (members.T @ x / np.maximum(members.sum(axis=0), 1)[:, None])[labels]
    within = (residuals.T @ residuals + (active + components) * start.covariance[:active, :active]) / (count + active)
    blocks, factor_blocks = -(-components // WIDTH), -(-factors // WIDTH)
    lower, freedom = np.tri(active, dtype=bool), active + min(20.0, prior.freedoms[1])
    chain = Chain(
        components,
        Latent(labels, start.levels.astype(np.int32, order="C"), aligned((count, padded(d)), 1.0)),
        precisions=aligned((blocks, triangle(active), WIDTH), np.linalg.inv(within)[lower, None]),
        log_dets=aligned((blocks, WIDTH), -np.linalg.slogdet(within)[1]),
        sizes=aligned((blocks, WIDTH), 1.0),
        centre=prior.centre[:active].copy(),
        shape=within[lower] * freedom,
        freedom=np.array([freedom]),
        regression=np.zeros(triangle(LEADING + d)),
        log_weights=aligned((blocks, WIDTH), -1e20),
        effects=aligned((levels, padded(d)), 0.0),
        effect_precisions=aligned((factor_blocks, triangle(d), WIDTH), 0.0),
        effect_scales=aligned((factor_blocks, d, WIDTH), 1.0),
        base_shares=(np.bincount(start.levels.ravel(), minlength=levels) + 0.5) / count,
        concentrations=np.full(factors, 4.0),
        blocks=aligned((blocks, triangle(d) + d + 1 + levels, WIDTH), 0.0, np.float32),
    )
    chain.latent.values[:, :d], chain.effects[:, :d] = start.values, start.effects
    for f, own in enumerate(np.split(start.effects, rows.level_starts[1:])[:-1]):
        variances = chain.effect_scales[f // WIDTH, :, f % WIDTH] = (own**2).mean(axis=0) + 0.01
        chain.effect_precisions[f // WIDTH, np.cumsum(np.arange(d) + 1) - 1, f % WIDTH] = 1 / variances
    return chain


def advance(
    chain: Chain, rows: Rows, prior: Prior, monitored: Monitored, rng: Generator, sweeps: int, draws: int
) -> Round:
    """Sweep, and keep evenly spaced draws."""
    (blocks, length, _), d = chain.blocks.shape, len(prior.centre)
    record = Record(
        np.zeros((sweeps, d + len(monitored.levels))),
        aligned_empty((draws, blocks, length, WIDTH)),
        np.empty((draws, blocks, WIDTH)),
        np.empty((draws, len(chain.effects), d), np.float32),
    )
    work = aligned((4, triangle(LEADING + d), WIDTH), 1.0)
    run_sweeps(chain, rows, prior, monitored, rng, work, workspace(rows, blocks), record)
    occupied, weight = record.counts > 0, triangle(d) + d
    components, sizes = record.blocks.transpose(0, 1, 3, 2)[occupied], occupied.sum(axis=(1, 2))
    components[:, weight] -= np.repeat(np.log((np.exp(record.blocks[:, :, weight]) * occupied).sum(axis=(1, 2))), sizes)
    return Round(sizes, components, record.effects, record.trace)


def mixture_of(variables: list[Variable], chains: Sequence[Round]) -> AdaptiveMixture:
    """The latest draws come first, and chains take turns."""
    each = [np.split(chain.components, np.cumsum(chain.sizes)[:-1])[::-1] for chain in chains]
    draws = [draw for turn in zip(*each, strict=True) for draw in turn]
    effects = np.concatenate(list(np.stack([chain.effects[::-1] for chain in chains], axis=1)))
    d, starts = effects.shape[2], np.cumsum([0, *map(len, draws)])
    precisions, means, weights, shares = np.split(np.concatenate(draws), np.cumsum([triangle(d), d, 1]), axis=1)
    return AdaptiveMixture(variables, starts, weights[:, 0], means, precisions, shares, effects)
