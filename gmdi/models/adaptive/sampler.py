"""One chain of the adaptive method."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from gmdi.models.adaptive.chain import Round, Start, advance, init, monitored_of, prior_of
from gmdi.models.adaptive.observations import Observations
from gmdi.models.arrays import Floats, Ints, triangle
from gmdi.models.convergence import scale_reduction
from gmdi.models.kernels.rows import rows_of
from gmdi.selection.schedule import Schedule
from gmdi.selection.screening import Plan

STRIDE = 32  # sweeps between reports of progress, and between tests of whether a chain has settled
SETTLED_RHAT = 1.2
SHARPNESS = 0.2  # degrees of freedom for each row, since the data say little of how thin a moderator's slices are
PINNED_SWEEPS, PIN_SPREAD = 12, 0.2


def run_chain(
    observed: Observations,
    start: Start,
    plan: Plan,
    schedule: Schedule,
    index: int,
    rng: Generator,
    progress: Callable[[float], None],
) -> Round:
    """Burn in until the chain settles or its budget is spent, then keep draws."""
    order, components = np.array(plan.order, int), schedule.sizes[index]
    start, plan = start.in_order(order), plan if components > 1 or not plan.is_plain else plan._replace(active=0)
    observed = observed._replace(lower=observed.lower[:, order], upper=observed.upper[:, order])
    alike = _by_pattern(observed)
    start = start._replace(values=start.values[alike], levels=start.levels[alike])
    observed = observed.take(alike).dequantised(start.steps, rng)
    rows, pinned = rows_of(observed), _pinned(observed, plan.active, rng)
    start = start._replace(values=np.where(pinned.lower == pinned.upper, pinned.lower, start.values))
    prior = prior_of(start, components, plan.active, index)
    if plan.moderated is None:
        labels = gather(start, components, plan.active, rng)
    else:
        labels, prior.scores[:components] = _slice(start, observed, components, plan.active)
        prior = prior._replace(moderated=plan.moderated, sharpness=SHARPNESS * len(labels))
    chain, monitored = init(start, rows, prior, components, labels), monitored_of(start)
    burnt = 0 if pinned is observed else min(PINNED_SWEEPS, schedule.least_burn_in // 2)
    trace: Floats = np.empty((0, 0))
    if burnt:
        advance(chain, rows_of(pinned), prior, monitored, rng, burnt, 0)
    while burnt < schedule.least_burn_in or (burnt < schedule.most_burn_in and not has_settled(trace)):
        sweeps = min(STRIDE - burnt % STRIDE, schedule.most_burn_in - burnt)
        trace, burnt = advance(chain, rows, prior, monitored, rng, sweeps, 0).trace, burnt + sweeps
        progress(min(burnt, schedule.least_burn_in) / (schedule.least_burn_in + schedule.sweeps))
    thin, rounds, left = schedule.sweeps // schedule.draws, [], schedule.draws
    while left:
        draws = min(left, max(STRIDE // thin, 1))
        rounds.append(advance(chain, rows, prior, monitored, rng, draws * thin, draws))
        left -= draws
        progress(1 - left * thin / (schedule.least_burn_in + schedule.sweeps))
    return _in_order(Round(*map(np.concatenate, zip(*rounds, strict=True))), order.argsort())


def has_settled(trace: Floats) -> bool:
    """Whether the two halves of a stretch of sweeps agree on the mixture's means."""
    return not (scale_reduction(trace[len(trace) % 2 :].reshape(2, len(trace) // 2, -1)) > SETTLED_RHAT).any()


def _by_pattern(observed: Observations) -> Ints:
    """Rows with the same gaps together. They share a factorisation, and the processor foresees their branches."""
    gaps = observed.gaps
    return np.lexsort([*np.packbits(np.c_[gaps, observed.levels < 0], axis=1).T[::-1], gaps.sum(axis=1)])


def _pinned(observed: Observations, active: int, rng: Generator) -> Observations:
    """Active intervals as points near their centres. A few sweeps on these form components that keep to one value."""
    wide = (observed.lower < observed.upper) & ~observed.gaps & (np.arange(observed.lower.shape[1]) < active)
    if not wide.any():
        return observed
    z = (observed.centres + PIN_SPREAD * rng.standard_normal(wide.shape)).astype(np.float32).clip(*observed[:2])
    return observed._replace(lower=np.where(wide, z, observed.lower), upper=np.where(wide, z, observed.upper))


def gather(start: Start, components: int, active: int, rng: Generator) -> Ints:
    """Labels that gather the rows around random ones."""
    z, seeds = start.values[:, :active], rng.choice(len(start.values), components, components > len(start.values))
    nearness = z @ z[seeds].T - (z[seeds] ** 2).sum(axis=1) / 2
    for column in start.levels.T:
        nearness += column[:, None] == column[seeds]
    return np.asarray(nearness.argmax(axis=1))


def _slice(start: Start, observed: Observations, components: int, moderator: int) -> tuple[Ints, Floats]:
    """Labels that cut the moderator into slices of equal width, and its mean in each."""
    z, shown = start.values[:, moderator], np.where(observed.gaps, start.values, observed.centres)[:, moderator]
    low, high = np.quantile(z, [0.002, 0.998])
    labels = np.digitize(z, np.linspace(low, high, components + 1)[1:-1])
    return labels, np.bincount(labels, shown, components) / np.bincount(labels, None, components).clip(min=1)


def _in_order(kept: Round, order: Ints) -> Round:
    d, (i, j) = len(order), np.sort(order[np.array(np.tril_indices(len(order)))], axis=0)
    entries = np.r_[j * (j + 1) // 2 + i, triangle(d) + order, triangle(d) + d : kept.components.shape[1]]
    traces = np.r_[order, d : kept.trace.shape[1]]
    return Round(kept.sizes, kept.components[:, entries], kept.effects[..., order], kept.trace[:, traces])
