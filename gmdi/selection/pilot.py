"""The pilot: the model with a single normal. Selection judges a table by what it leaves, and chains start from it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from gmdi.models.adaptive.chain import MixtureSampler, mixture_of
from gmdi.models.adaptive.encoding import Encoding
from gmdi.models.adaptive.observations import Observations
from gmdi.models.arrays import Floats, Ints, triangle
from gmdi.models.sampler import Sampler
from gmdi.models.spec import ChainSpec, FittedRows, ModelSpec, Ridge, Scaffold, Start
from gmdi.models.variables import NARROW
from gmdi.selection.ridges import RidgeChoice, faded, likeliest_ridge, structured_ridge

ONE_NORMAL = ChainSpec(components=1, active=0)
ROUND_SWEEPS = 3  # between estimates of the ridge
FAR = 8  # in coordinates. A row that far out holds on to its first fills, so the pilot takes four times the rounds
LEAST_STEP = 0.01  # of rounding, which keeps precisions within what single precision can factor
SHORTEST_RUN = 16  # sweeps, over which its completed tables are spread
LONGEST_RUN = 512
RUN_WORK = 100_000_000  # sweeps x rows x a normal's entries, which limits the run of a large table
MIXING_TIMES = 6  # autocorrelation times, in a run that has reached its posterior
MOST_COMPLETIONS = 8
COMPLETED_CELLS = 4_000_000  # in all of them
GAP_MARGIN = 0.5  # in units. Left free, an odd row's gap can drift to an absurd value that explains the row


@dataclass(frozen=True)
class Pilot:
    """Some draws of the completed table, and what they say of the residuals' distribution."""

    completions: list[Start]
    is_rescaled: bool = False  # whether its residuals may be so small that each needs a unit of its own
    mixing_time: float = 1.0  # the sweeps that it takes to forget a mean

    @property
    def start(self) -> Start:
        return self.completions[0]

    @cached_property
    def errors(self) -> Floats:
        """(rows, d) the first completion's residuals, less their levels' effects and their mean."""
        return centred_errors(self.start)

    @cached_property
    def scaffold(self) -> Scaffold:
        count, d = self.start.residuals.shape
        lowest = np.min([start.residuals.min(axis=0) for start in self.completions], axis=0)
        highest = np.max([start.residuals.max(axis=0) for start in self.completions], axis=0)
        return Scaffold(
            centre=np.mean([_unshifted(start).mean(axis=0) for start in self.completions], axis=0),
            covariance=(self._scatter + self.ridge.scale) / (count + self.ridge.freedom - d),
            units=self._units,
            limits=np.array([lowest - GAP_MARGIN * self._units, highest + GAP_MARGIN * self._units]),
        )

    @cached_property
    def ridge(self) -> Ridge:
        return self._choice.ridge

    @property
    def is_structured(self) -> bool:
        """Whether its ridge is around a few factors and pairs, as in a wide table, and not around no correlation."""
        return self._choice.is_structured

    def chain_ridges(self, rng: Generator) -> list[Ridge]:
        """A structure comes from the table itself, so each completion has its own, to keep its uncertainty."""
        if not self.is_structured:
            return [faded(self.ridge, len(self.errors))]
        return [structured_ridge(centred_errors(start), self.ridge.freedom, rng) for start in self.completions]

    @cached_property
    def _choice(self) -> RidgeChoice:
        return likeliest_ridge(self._scatter, len(self.errors) - 1, self._units)

    @cached_property
    def _scatter(self) -> Floats:
        return np.asarray(np.mean([errors.T @ errors for errors in map(centred_errors, self.completions)], axis=0))

    @cached_property
    def _units(self) -> Floats:
        if not self.is_rescaled:
            return np.ones(len(self._scatter))
        return np.asarray(np.sqrt(self._scatter.diagonal() / len(self.errors) + 1e-7))


def run_pilot(observed: Observations, encoding: Encoding, rng: Generator, rounds: int, settles: bool = True) -> Pilot:
    """Some rounds in which the ridge is learnt and missing levels are drawn afresh; then on, until it `settles`.

    A sweep only proposes one other level, and would be slow to find the right one among many.
    """
    observed = observed.dequantised(rounding_steps(observed), rng)
    d = encoding.dimensions
    no_effects = np.zeros((observed.level_starts[-1], d))
    pilot = Pilot([Start(observed.centres, _any_levels(observed, rng), no_effects, np.empty(0), [])])
    cuts = monitored_cuts(observed)
    sampler = MixtureSampler(observed, pilot.start, ONE_NORMAL, _unconfined(pilot), pilot.ridge, range(d), cuts, rng)
    sampler.chain.effect_precisions[:] /= 100  # the effects are not yet known to be small
    sampler.chain.effect_scales[:] = 1
    sampler.chain.concentrations[:] = 1000

    def completion() -> Start:
        state = sampler.state()
        return Start(state.residuals, state.levels, state.effects, np.empty(0), [])

    incomplete = np.asarray((observed.levels < 0).any(axis=1))
    for _ in range(rounds * (4 if abs(pilot.start.residuals).max(initial=0) > FAR else 1)):
        draws = sampler.sweep(ROUND_SWEEPS, 1)
        start = completion()
        if incomplete.any():
            drawn = mixture_of(encoding.variables, [draws]).draw_latent(observed.take(incomplete), 0, rng)
            start.residuals[incomplete] = drawn.values[:, :d]
            start.levels[incomplete] = drawn.levels
            sampler.set_rows(start.residuals, start.levels)
        pilot = Pilot([start])
        sampler.set_prior(_unconfined(pilot), pilot.ridge)
    if not settles:
        return pilot
    longest = min(RUN_WORK // (len(observed.lower) * triangle(d + 1)), LONGEST_RUN)

    def sweep(sweeps: int) -> Floats:
        if pilot.is_structured:
            ridge = structured_ridge(centred_errors(completion()), pilot.ridge.freedom, rng)
            sampler.set_prior(_unconfined(pilot), ridge)
        return sampler.sweep(sweeps, 0).trace

    completions, mixing_time = _settled(sweep, completion, longest)
    return Pilot(completions, mixing_time=mixing_time)


def continued(pilot: Pilot, spec: ModelSpec, rows: FittedRows, rng: Generator) -> Pilot:
    """The pilot, carried on under the terms and the layers of a spec."""
    spec = replace(spec, scaffold=_unconfined(pilot), ridges=[pilot.ridge])
    sampler = Sampler(spec, ONE_NORMAL, rows, pilot.start, rng)

    def completion() -> Start:
        state = sampler.mixture.state()
        offsets = [paths.offsets for paths in sampler.paths]
        return Start(state.residuals, state.levels, state.effects, sampler.coefficients.copy(), offsets)

    sampler.sweep(SHORTEST_RUN // 2)
    completions, _ = _settled(lambda sweeps: sampler.sweep(sweeps).mixture.trace, completion, SHORTEST_RUN)
    return replace(pilot, completions=completions)


def _settled(
    sweep: Callable[[int], Floats], completion: Callable[[], Start], longest: int
) -> tuple[list[Start], float]:
    """Completions, the latest first, from a run that is long beside the chain's memory; and that memory.

    Each run is twice the last. With most of a column missing, a sweep moves its mean only a little of the way to where
    the data put it.
    """
    count = int(np.clip(COMPLETED_CELLS // max(completion().residuals.size, 1), 1, MOST_COMPLETIONS))
    length = SHORTEST_RUN
    while True:
        traces, completions = [], []
        for _ in range(count):
            traces.append(sweep(length // count))
            completions.append(completion())
        mixing_time = _autocorrelation_time(np.concatenate(traces))
        if 2 * length > longest or length >= MIXING_TIMES * mixing_time:
            return completions[::-1], mixing_time
        length *= 2


def _autocorrelation_time(trace: Floats) -> float:
    """The longest of any monitored quantity, if each is a first-order autoregression."""
    centred = trace - trace.mean(axis=0)
    correlation = ((centred[1:] * centred[:-1]).sum(axis=0) / ((centred**2).sum(axis=0) + 1e-30)).max(initial=0)
    return float((1 + correlation) / (1 - correlation))


def centred_errors(start: Start) -> Floats:
    errors = _unshifted(start)
    return np.asarray(errors - errors.mean(axis=0))


def rounding_steps(observed: Observations) -> Floats:
    """(d,) the usual distance between neighbouring points, where many are tied."""
    result = []
    for lower, upper in zip(observed.lower.T, observed.upper.T, strict=True):
        points = lower[lower == upper]
        steps = np.diff(np.unique(points))
        result.append(float(np.median(steps)) if 0 < len(steps) < 0.9 * len(points) - 1 else 0.0)
    has_intervals = ((observed.lower < observed.upper) & ~observed.gaps).any(axis=0)
    return np.asarray(np.clip(result, LEAST_STEP, np.where(has_intervals, NARROW, 1.0)))


def monitored_cuts(observed: Observations) -> Floats:
    """Where intervals are often wide the data do not tell a coordinate's mean, so the cut nearest zero stands in."""
    is_wide = ((observed.upper - observed.lower > 1) & ~observed.gaps).mean(axis=0) > 0.02
    ends = np.concatenate([observed.lower, observed.upper], dtype=float)
    return np.where(is_wide, np.take_along_axis(ends, abs(ends).argmin(axis=0)[None], 0)[0], np.nan)


def _unshifted(start: Start) -> Floats:
    return np.asarray(start.residuals - start.effects[start.levels].sum(axis=1))


def _unconfined(pilot: Pilot) -> Scaffold:
    return replace(pilot.scaffold, limits=pilot.scaffold.limits + np.array([[-np.inf], [np.inf]]))


def _any_levels(observed: Observations, rng: Generator) -> Ints:
    """The levels, with each missing one drawn by how common those are that it may be."""
    levels = observed.levels.copy()
    counts = np.bincount(levels[levels >= 0], minlength=observed.level_starts[-1]) + 0.5
    starts: Sequence[int] = observed.level_starts.tolist()
    for column, first, last in zip(levels.T, starts, starts[1:], strict=False):
        for code in np.unique(column[column < 0]):
            weights = (counts * observed.allowed[-1 - code])[first:last]
            rows = column == code
            column[rows] = first + rng.choice(last - first, rows.sum(), p=weights / weights.sum())
    return levels
