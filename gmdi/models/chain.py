"""The one loop that runs a chain of any `ModelSpec`, and the posterior that the chains' draws make."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.random import Generator

from gmdi.models.adaptive.chain import MixtureDraws, in_turns, mixture_of
from gmdi.models.arrays import Floats
from gmdi.models.low_rank.mixture import LowRankMixture
from gmdi.models.low_rank.sampler import LowRankSampler
from gmdi.models.mixture import Mixture
from gmdi.models.panel.mixture import PanelMixture
from gmdi.models.panel.tracks import Track
from gmdi.models.sampler import Draws, Sampler, joined, layouts_of
from gmdi.models.spec import ChainSpec, FittedRows, LowRank, ModelSpec, Schedule, Start
from gmdi.models.terms.mixture import RegressionMixture

STRIDE = 32  # sweeps between reports of progress

AnySampler = Sampler | LowRankSampler


def sampler_of(spec: ModelSpec, chain: ChainSpec, rows: FittedRows, start: Start, rng: Generator) -> AnySampler:
    if isinstance(spec.scaffold, LowRank):
        return LowRankSampler(spec, rows, start, rng)
    return Sampler(spec, chain, rows, start, rng)


def run_chain(sampler: AnySampler, schedule: Schedule, progress: Callable[[float], None]) -> Draws:
    planned = schedule.burn_in + schedule.sweeps
    for burnt in range(sampler.sweep_pinned(schedule.pinned_sweeps), schedule.burn_in, STRIDE):
        progress(burnt / planned)
        sampler.sweep(min(STRIDE, schedule.burn_in - burnt))

    thin = schedule.sweeps // schedule.draws
    parts = []
    left = schedule.draws
    while left:
        draws = min(left, max(STRIDE // thin, 1))
        parts.append(sampler.sweep(draws * thin, draws))
        left -= draws
        progress(1 - left * thin / planned)
    return joined(parts)


def doubled(sampler: AnySampler, earlier: Draws, progress: Callable[[float], None]) -> Draws:
    """A chain that has no layers, carried on for as long again. It keeps as many draws, at twice the spacing."""
    sizes, components, effects, trace = earlier.mixture
    is_kept = np.arange(len(sizes)) % 2 == 1
    thinned = MixtureDraws(sizes[is_kept], components[np.repeat(is_kept, sizes)], effects[is_kept], trace)
    later = run_chain(sampler, Schedule(burn_in=0, sweeps=len(trace), draws=int((~is_kept).sum())), progress)
    return joined([Draws(thinned, earlier.coefficients[is_kept], []), later])


def posterior_of(spec: ModelSpec, keys: Floats, chains: Sequence[Draws]) -> Mixture:
    """`keys` are those of the fitted rows."""
    if isinstance(spec.scaffold, LowRank):
        entries = in_turns([chain.mixture.components for chain in chains])
        return LowRankMixture(spec.variables, spec.scaffold.block_labels, entries)
    mixture = mixture_of(spec.variables, [chain.mixture for chain in chains])
    if not (spec.terms or spec.layers or spec.level_odds):
        return mixture
    layered = PanelMixture(mixture, spec.smoothed or _tracks(spec, keys, chains), spec.level_odds)
    if not spec.terms:
        return layered
    return RegressionMixture(layered, spec.terms, in_turns([chain.coefficients for chain in chains]))


def _tracks(spec: ModelSpec, keys: Floats, chains: Sequence[Draws]) -> list[Track]:
    tracks = []
    for place, (layer, layout) in enumerate(zip(spec.layers, layouts_of(spec, keys), strict=True)):
        draws = in_turns([chain.offsets[place] for chain in chains])
        track, nodes = Track.empty(layer, layout, keys, len(draws))
        track.keep(nodes, draws[:, layout.order])
        tracks.append(track)
    return tracks
