"""Where chains start: the table completed by a pilot, which is the same model with a single normal."""

import numpy as np
from numpy.random import Generator
from scipy import special

from gmdi.models.adaptive.chain import Start, advance, init, mixture_of, monitored_of, prior_of
from gmdi.models.adaptive.encoding import Encoding
from gmdi.models.adaptive.observations import Observations
from gmdi.models.adaptive.prior import Prior
from gmdi.models.arrays import Floats, Ints
from gmdi.models.kernels.rows import rows_of
from gmdi.models.variables import NARROW

SWEEPS = 3  # between estimates of the ridge
FAR, SLOWER = 8, 4  # a row that far out holds on to its first fills, so the pilot runs that much longer
LEAST_STEP = 0.01  # keeps precisions within what single precision can factor


def find_start(observed: Observations, encoding: Encoding, rng: Generator, rounds: int) -> Start:
    """Missing levels are drawn afresh in each round, since a sweep would be slow to find one among many."""
    steps, cuts = _steps(observed), _cuts(observed)
    observed = observed.dequantised(steps, rng)
    rows, z = rows_of(observed), observed.centres
    levels, effects = _any_levels(observed, rng), np.zeros((observed.level_starts[-1], z.shape[1]))
    start = _start(z, levels, effects, steps, cuts)
    chain, monitored = init(start, rows, _prior(start), 1, np.zeros(len(z), int)), monitored_of(start)
    chain.effect_precisions[:] /= 100  # the effects are not yet known to be small
    chain.effect_scales[:], chain.concentrations[:] = 1, 1000
    incomplete = np.asarray((observed.levels < 0).any(axis=1))
    for _ in range(rounds * (SLOWER if abs(z).max(initial=0) > FAR else 1)):
        kept = advance(chain, rows, _prior(start), monitored, rng, SWEEPS, 1)
        if incomplete.any():
            drawn = mixture_of(encoding.variables, [kept]).draw_latent(observed.take(incomplete), 0, rng)
            chain.latent.values[incomplete], chain.latent.levels[incomplete] = drawn.values, drawn.levels
        z, effects = (array[:, : z.shape[1]] for array in (chain.latent.values, chain.effects))
        start = _start(z, chain.latent.levels, effects, steps, cuts)
    return start


def _prior(start: Start) -> Prior:
    """The pilot keeps its whole ridge, and its gaps are free."""
    prior = prior_of(start, components=1, active=0)
    ridge, freedom = start.ridge.tolist()
    return prior._replace(ridge=ridge, ridge_freedom=freedom, limits=prior.limits + np.array([[-np.inf], [np.inf]]))


def _start(z: Floats, levels: Ints, effects: Floats, steps: Floats, cuts: Floats) -> Start:
    (count, d), x = z.shape, z - effects[levels].sum(axis=1)
    x -= x.mean(axis=0)
    scatter = x.T @ x
    psi, nu = _ridge(np.maximum(np.linalg.eigvalsh(scatter), 0), count - 1)
    return Start(z, levels, effects, (scatter + psi * np.eye(d)) / (count + nu - d), steps, np.array([psi, nu]), cuts)


def _ridge(eigenvalues: Floats, rows: int) -> tuple[float, float]:
    """The (psi, nu) of an inverse-Wishart(nu, psi I) prior under which a scatter matrix is likeliest."""
    d = len(eigenvalues)
    psi, nu = np.geomspace(1e-4, 1e4, 41)[:, None], d + np.geomspace(1, 256, 9)
    halves = np.arange(d)[:, None] / 2
    evidence = nu * d / 2 * np.log(psi) - (nu + rows) / 2 * np.log(psi + eigenvalues).sum(axis=1, keepdims=True)
    evidence += (special.gammaln((nu + rows) / 2 - halves) - special.gammaln(nu / 2 - halves)).sum(axis=0)
    i, j = np.unravel_index(evidence.argmax(), evidence.shape)
    return float(psi[i, 0]), float(nu[j])


def _any_levels(observed: Observations, rng: Generator) -> Ints:
    """The levels, with each missing one drawn by how common those are that it may be."""
    levels = observed.levels.copy()
    counts = np.bincount(levels[levels >= 0], minlength=observed.level_starts[-1]) + 0.5
    for column, first, last in zip(levels.T, observed.level_starts, observed.level_starts[1:], strict=False):
        for code in np.unique(column[column < 0]):
            weights, own = (counts * observed.allowed[-1 - code])[first:last], column == code
            column[own] = first + rng.choice(last - first, own.sum(), p=weights / weights.sum())
    return levels


def _steps(observed: Observations) -> Floats:
    """The usual distance between neighbouring points, where many are tied."""
    result = []
    for lower, upper in zip(observed.lower.T, observed.upper.T, strict=True):
        points = lower[lower == upper]
        steps = np.diff(np.unique(points))
        result.append(float(np.median(steps)) if 0 < len(steps) < 0.9 * len(points) - 1 else 0.0)
    has_intervals = ((observed.lower < observed.upper) & ~observed.gaps).any(axis=0)
    return np.asarray(np.clip(result, LEAST_STEP, np.where(has_intervals, NARROW, 1.0)))


def _cuts(observed: Observations) -> Floats:
    """Where intervals are often wide the data do not tell a coordinate's mean, so the cut nearest zero stands in."""
    is_wide = ((observed.upper - observed.lower > 1) & ~observed.gaps).mean(axis=0) > 0.02
    ends = np.concatenate(observed[:2], dtype=float)
    return np.where(is_wide, np.take_along_axis(ends, abs(ends).argmin(axis=0)[None], 0)[0], np.nan)
