"""The mixture's compiled sampler, seen from Python.

The kernels want the active coordinates first, in the scaffold's units, and rows with the same gaps together. All of
that stays inside `MixtureSampler`: what goes in and comes out is in the table's own order and coordinates.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gmdi.models.adaptive.mixture import AdaptiveMixture, padded, workspace
from gmdi.models.adaptive.observations import Observations
from gmdi.models.adaptive.prior import Prior
from gmdi.models.arrays import Bools, Floats, Ints, lower_triangle, symmetric, triangle
from gmdi.models.kernels.chain import Chain
from gmdi.models.kernels.lanes import WIDTH, aligned, aligned_empty
from gmdi.models.kernels.latent import Latent
from gmdi.models.kernels.rows import rows_of
from gmdi.models.kernels.sweeps import Monitored, Record, run_sweeps
from gmdi.models.spec import ChainSpec, Ridge, Scaffold, Start
from gmdi.models.variables import Variable


class MixtureDraws(NamedTuple):
    """What a run of sweeps leaves. Components that hold no row are left out of its draws."""

    sizes: Ints  # (draws,) how many components each has
    components: Floats  # (components, entries) each one's packed precision, mean, log weight and levels' log shares
    effects: Floats  # (draws, levels, d)
    trace: Floats  # (sweeps, d + factors) what is monitored


class MixtureState(NamedTuple):
    """The mixture as it stands, for the steps that are not compiled. They change `residuals` and `levels` in place."""

    residuals: Floats  # (rows, d)
    levels: Ints  # (rows, factors)
    gaps: Bools  # (rows, d) which residuals are free to take any value
    labels: Ints  # (rows,)
    means: Floats  # (K, d)
    precisions: Floats  # (K, d, d)
    log_shares: Floats  # (K, levels)
    effects: Floats  # (levels, d)

    @property
    def errors(self) -> Floats:
        """(rows, d) what each row's component and levels leave of it."""
        return np.asarray(self.residuals - self.means[self.labels] - self.effects[self.levels].sum(axis=1))


class MixtureSampler:
    def __init__(
        self,
        observed: Observations,
        start: Start,
        chain: ChainSpec,
        scaffold: Scaffold,
        ridge: Ridge,
        order: Sequence[int],
        monitored_cuts: Floats,
        rng: Generator,
    ) -> None:
        self.row_order = _by_pattern(observed)
        self._order = np.array(order, int)
        self._units = scaffold.units[self._order]
        self._rng = rng
        self._chain_spec = chain
        self._work = aligned((4, triangle(1 + len(order)), WIDTH), 1.0)
        self.observe(observed)
        self.set_prior(scaffold, ridge)

        residuals = self._inwards(start.residuals[self.row_order])
        levels = start.levels[self.row_order]
        effects = self._inwards(start.effects)
        labels = _first_labels(residuals[:, : chain.active], levels, chain.components, rng)
        latent = Latent(labels, levels.astype(np.int32, order="C"), aligned((len(labels), padded(len(order))), 1.0))
        latent.values[:, : len(order)] = residuals
        covariance = self._matrix_inwards(scaffold.covariance)
        self.chain = _first_chain(chain.components, latent, effects, observed.level_starts, covariance, self.prior)

        commonest = [np.bincount(column).argmax() for column in levels.T]
        self._monitored = Monitored(self._inwards(monitored_cuts), np.array(commonest, np.int64))

    def observe(self, observed: Observations) -> None:
        """Take these as the data from now on. Only which cells are points matters, not where those lie."""
        self._gaps = observed.gaps
        ordered = observed.take(self.row_order)
        self._rows = rows_of(ordered._replace(lower=self._ends(ordered.lower), upper=self._ends(ordered.upper)))
        self._workspace = workspace(self._rows, -(-self._chain_spec.components // WIDTH))

    def move_intervals(self, lower: Floats, upper: Floats) -> None:
        """New ends for the same intervals."""
        lower, upper = (self._ends(ends[self.row_order]) for ends in (lower, upper))
        self._rows = self._rows._replace(lower=lower, upper=upper)

    def set_prior(self, scaffold: Scaffold, ridge: Ridge) -> None:
        chain = self._chain_spec
        precision = np.linalg.inv(self._matrix_inwards(scaffold.covariance)[: chain.active, : chain.active])
        self.prior = Prior(
            centre=self._inwards(scaffold.centre),
            mean_precision=chain.mean_shrinkage * precision,
            shape_precision=np.eye(chain.active) if chain.is_round else precision,
            freedoms=(1.0, chain.most_freedom),
            ridge=self._matrix_inwards(ridge.scale),
            ridge_freedom=float(ridge.freedom),
            limits=self._inwards(scaffold.limits),
        )

    def sweep(self, sweeps: int, draws: int) -> MixtureDraws:
        """Make some sweeps, and keep evenly spaced draws."""
        blocks, entries, _ = self.chain.blocks.shape
        d = len(self._order)
        record = Record(
            trace=np.zeros((sweeps, d + len(self._monitored.levels))),
            blocks=aligned_empty((draws, blocks, entries, WIDTH)),
            counts=np.empty((draws, blocks, WIDTH)),
            effects=np.empty((draws, len(self.chain.effects), d), np.float32),
        )
        run_sweeps(self.chain, self._rows, self.prior, self._monitored, self._rng, self._work, self._workspace, record)
        record.trace[:, :d] = record.trace[:, self._order.argsort()]

        is_occupied = record.counts > 0
        sizes = is_occupied.sum(axis=(1, 2))
        components = record.blocks.transpose(0, 1, 3, 2)[is_occupied]
        if draws:
            weight = triangle(d) + d
            occupied_mass = (np.exp(record.blocks[:, :, weight]) * is_occupied).sum(axis=(1, 2))
            components[:, weight] -= np.repeat(np.log(occupied_mass), sizes)
            components[:, : triangle(d)] = self._precisions_outwards(components[:, : triangle(d)])
            components[:, triangle(d) : weight] = self._outwards(components[:, triangle(d) : weight])
        return MixtureDraws(sizes, components, self._outwards(record.effects).astype(np.float32), record.trace)

    def state(self) -> MixtureState:
        d = len(self._order)
        blocks = self.chain.blocks
        components = blocks.transpose(0, 2, 1).reshape(-1, blocks.shape[1])[: self.chain.components]
        labels, levels, values = self.chain.latent
        back = np.empty_like(self.row_order)
        back[self.row_order] = np.arange(len(back))
        return MixtureState(
            residuals=self._outwards(values[back, :d]),
            levels=levels[back],
            gaps=self._gaps,
            labels=labels[back],
            means=self._outwards(components[:, triangle(d) : triangle(d) + d]),
            precisions=symmetric(self._precisions_outwards(components[:, : triangle(d)]), d),
            log_shares=components[:, triangle(d) + d + 1 :],
            effects=self._outwards(self.chain.effects[:, :d]),
        )

    def set_rows(self, residuals: Floats, levels: Ints) -> None:
        self.chain.latent.values[:, : len(self._order)] = self._inwards(residuals[self.row_order])
        self.chain.latent.levels[:] = levels[self.row_order]

    def saved(self) -> dict[str, Floats | Ints]:
        """The chain's own arrays, which are all of its state."""
        parts = self.chain._asdict() | self.chain.latent._asdict()
        return {name: part for name, part in parts.items() if isinstance(part, np.ndarray)}

    def resume(self, saved: Mapping[str, Floats | Ints], rng: Generator) -> None:
        self._rng = rng
        for name, array in self.saved().items():
            array[...] = saved[name]

    def _inwards(self, values: Floats) -> Floats:
        return np.ascontiguousarray(values[..., self._order] / self._units)

    def _outwards(self, values: Floats) -> Floats:
        return np.asarray((values * self._units)[..., self._order.argsort()])

    def _ends(self, ends: Floats) -> Floats:
        return self._inwards(ends).astype(np.float32)

    def _matrix_inwards(self, covariance: Floats) -> Floats:
        return np.ascontiguousarray(covariance[np.ix_(self._order, self._order)] / np.outer(self._units, self._units))

    def _precisions_outwards(self, packed: Floats) -> Floats:
        """Lower triangles (..., entries)."""
        column, row = np.sort(self._order.argsort()[lower_triangle(len(self._order))], axis=0)
        return np.asarray(packed[..., row * (row + 1) // 2 + column] / (self._units[row] * self._units[column]))


def mixture_of(variables: list[Variable], chains: Sequence[MixtureDraws]) -> AdaptiveMixture:
    """All the chains' draws, in the order of `in_turns`."""
    of_each_chain = [np.split(chain.components, np.cumsum(chain.sizes)[:-1]) for chain in chains]
    draws = [of_chain[place] for place in _far_apart(len(chains[0].sizes)) for of_chain in of_each_chain]
    effects = in_turns([chain.effects for chain in chains])
    d = effects.shape[2]
    starts = np.cumsum([0, *map(len, draws)])
    precisions, means, weights, shares = np.split(np.concatenate(draws), np.cumsum([triangle(d), d, 1]), axis=1)
    return AdaptiveMixture(variables, starts, weights[:, 0], means, precisions, shares, effects)


def in_turns(of_each_chain: Sequence[Floats]) -> Floats:
    """The chains' draws along one axis. Chains take turns, so that the first few draws are nearly independent."""
    order = _far_apart(len(of_each_chain[0]))
    return np.concatenate(list(np.stack([draws[order] for draws in of_each_chain], axis=1)))


def _far_apart(count: int) -> list[int]:
    """A chain's draws: the last, then the middle one, then those at the quarters, and so on."""
    return sorted(range(count), key=lambda place: f"{count - 1 - place:064b}"[::-1])


def _by_pattern(observed: Observations) -> Ints:
    """Rows with the same gaps together. They share a factorisation, and the processor foresees their branches."""
    gaps = observed.gaps
    patterns = np.packbits(np.c_[gaps, observed.levels < 0], axis=1)
    return np.lexsort([*patterns.T[::-1], gaps.sum(axis=1)])


def _first_labels(points: Floats, levels: Ints, components: int, rng: Generator) -> Ints:
    """Labels that gather the rows around random ones."""
    seeds = rng.choice(len(points), components, replace=components > len(points))
    nearness = points @ points[seeds].T - (points[seeds] ** 2).sum(axis=1) / 2
    for column in levels.T:
        nearness += column[:, None] == column[seeds]
    return np.asarray(nearness.argmax(axis=1))


def _first_chain(
    components: int, latent: Latent, effects: Floats, level_starts: Ints, covariance: Floats, prior: Prior
) -> Chain:
    """Every component starts with the shape that the labelled groups share."""
    count = len(latent.labels)
    d = len(prior.centre)
    active = len(prior.mean_precision)
    levels = level_starts[-1]
    factors = len(level_starts) - 1

    x = latent.values[:, :active] - effects[latent.levels, :active].sum(axis=1)
    members = np.eye(components)[latent.labels]
    errors = x - (members.T @ x / np.maximum(members.sum(axis=0), 1)[:, None])[latent.labels]
    within = (errors.T @ errors + (active + components) * covariance[:active, :active]) / (count + active)

    blocks = -(-components // WIDTH)
    factor_blocks = -(-factors // WIDTH)
    lower = np.tri(active, dtype=bool)
    freedom = active + min(20.0, prior.freedoms[1])
    chain = Chain(
        components,
        latent,
        precisions=aligned((blocks, triangle(active), WIDTH), np.linalg.inv(within)[lower, None]),
        log_dets=aligned((blocks, WIDTH), -np.linalg.slogdet(within)[1]),
        sizes=aligned((blocks, WIDTH), 1.0),
        centre=prior.centre[:active].copy(),
        shape=within[lower] * freedom,
        freedom=np.array([freedom]),
        regression=np.zeros(triangle(1 + d)),
        log_weights=aligned((blocks, WIDTH), -1e20),
        effects=aligned((levels, padded(d)), 0.0),
        effect_precisions=aligned((factor_blocks, triangle(d), WIDTH), 0.0),
        effect_scales=aligned((factor_blocks, d, WIDTH), 1.0),
        base_shares=(np.bincount(latent.levels.ravel(), minlength=levels) + 0.5) / count,
        concentrations=np.full(factors, 4.0),
        blocks=aligned((blocks, triangle(d) + d + 1 + levels, WIDTH), 0.0, np.float32),
    )
    chain.effects[:, :d] = effects
    diagonal = np.cumsum(np.arange(d) + 1) - 1
    for f, of_factor in enumerate(np.split(effects, level_starts[1:])[:-1]):
        variances = (of_factor**2).mean(axis=0) + 0.01
        chain.effect_scales[f // WIDTH, :, f % WIDTH] = variances
        chain.effect_precisions[f // WIDTH, diagonal, f % WIDTH] = 1 / variances
    return chain
