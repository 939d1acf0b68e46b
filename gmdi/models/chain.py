"""The one loop that runs a chain of any `ModelSpec`, and the posterior that the chains' draws make."""

from collections.abc import Callable, Sequence

from numpy.random import Generator

from gmdi.models.adaptive.chain import in_turns, mixture_of
from gmdi.models.arrays import Floats
from gmdi.models.convergence import scale_reduction
from gmdi.models.low_rank.mixture import LowRankMixture
from gmdi.models.low_rank.sampler import LowRankSampler
from gmdi.models.mixture import Mixture
from gmdi.models.panel.mixture import PanelMixture
from gmdi.models.panel.tracks import Track
from gmdi.models.sampler import Draws, Sampler, joined, layouts_of
from gmdi.models.spec import ChainSpec, FittedRows, LowRank, ModelSpec, Schedule, Start
from gmdi.models.terms.mixture import RegressionMixture

STRIDE = 32  # sweeps between reports of progress, and between tests of whether a chain has settled
SETTLED_RHAT = 1.2

AnySampler = Sampler | LowRankSampler


def sampler_of(spec: ModelSpec, chain: ChainSpec, rows: FittedRows, start: Start, rng: Generator) -> AnySampler:
    if isinstance(spec.scaffold, LowRank):
        return LowRankSampler(spec, rows, start, rng)
    return Sampler(spec, chain, rows, start, rng)


def run_chain(sampler: AnySampler, schedule: Schedule, progress: Callable[[float], None]) -> Draws:
    """Burn in until the chain settles or its budget is spent, and then keep draws."""
    planned = schedule.least_burn_in + schedule.sweeps
    burnt = sampler.sweep_pinned(schedule.pinned_sweeps)
    is_settled = False
    while burnt < schedule.least_burn_in or (burnt < schedule.most_burn_in and not is_settled):
        sweeps = min(STRIDE - burnt % STRIDE, schedule.most_burn_in - burnt)
        trace = sampler.sweep(sweeps).mixture.trace
        burnt += sweeps
        is_settled = burnt < schedule.most_burn_in and has_settled(trace)
        progress(min(burnt, schedule.least_burn_in) / planned)

    thin = schedule.sweeps // schedule.draws
    parts = []
    left = schedule.draws
    while left:
        draws = min(left, max(STRIDE // thin, 1))
        parts.append(sampler.sweep(draws * thin, draws))
        left -= draws
        progress(1 - left * thin / planned)
    return joined(parts)


def has_settled(trace: Floats) -> bool:
    """Whether the two halves of a run of sweeps (sweeps, quantities) agree on what is monitored."""
    halves = trace[len(trace) % 2 :].reshape(2, len(trace) // 2, -1)
    return not (scale_reduction(halves) > SETTLED_RHAT).any()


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
