"""The adaptive model's sampler, in plain NumPy. Fits run the same steps as compiled kernels.

A row has a label k, a level l of each factor, and coordinates z = x + the sum of its levels' effects. The active part
of x is N(mean_k, inverse(precision_k)). Each idle coordinate is a normal regression on the coordinates before it,
which all components share. The data say only that z lies in a box, and each level in a set.
"""

from typing import NamedTuple

import numpy as np
import scipy  # loads its slow `stats` only when that is used
from numpy.random import Generator
from scipy import special

from gmdi.models.adaptive import prior as constants
from gmdi.models.adaptive.observations import Observations
from gmdi.models.adaptive.prior import LEADING, Prior
from gmdi.models.arrays import Floats, Ints


class Components(NamedTuple):
    weights: Floats  # (K,) w
    means: Floats  # (K, a) mu
    precisions: Floats  # (K, a, a) P
    centre: Floats  # (a,) m, of the means
    sizes: Floats  # (K,) tau
    shape: Floats  # (a, a) Psi
    freedom: float  # nu
    regression: Floats  # (d - a, 3 + d) R: each row, times (1, u, u x_m, x), is standard normal


class Factor(NamedTuple):
    concentration: float  # c
    base: Floats  # (L,) beta
    shares: Floats  # (K, L) pi
    effects: Floats  # (L, d) B
    precision: Floats  # (d, d) Omega, of the effects
    scales: Floats  # (d,) s


class State(NamedTuple):
    components: Components
    factors: list[Factor]
    labels: Ints  # (rows,)
    levels: Ints  # (rows, factors), each counted within its factor
    latent: Floats  # (rows, d) z


def step(state: State, data: Observations, prior: Prior, rng: Generator) -> State:
    """One sweep."""
    old, factors, labels, levels, latent = state
    components = draw_components(old, latent - shifts(factors, levels), labels, prior, rng)
    means, precisions = joint_normals(components, prior)  # (K, d), (K, d, d)
    for f, factor in enumerate(factors):
        residuals = latent - shifts(factors, levels) + factor.effects[levels[:, f]] - means[labels]
        effects = draw_effects(factor, levels[:, f], residuals, precisions[labels], rng)
        drawn = Factor(*draw_shares(factor, labels, levels[:, f], rng), effects, *draw_spread(factor, effects, rng))
        factors = [*factors[:f], drawn, *factors[f + 1 :]]
    latent = draw_intervals(latent, means[labels] + shifts(factors, levels), precisions[labels], data, rng)
    return draw_gaps(State(components, factors, labels, levels, latent), data, prior, rng)


def shifts(factors: list[Factor], levels: Ints) -> Floats:
    return np.asarray(sum(factor.effects[levels[..., f]] for f, factor in enumerate(factors)))


def joint_normals(components: Components, prior: Prior) -> tuple[Floats, Floats]:
    """Each component's mean and precision over all of x."""
    (count, a), d, rows = components.means.shape, len(prior.centre), components.regression
    scores = prior.scores[:count, None]
    slopes = rows[:, LEADING:] + (scores * rows[:, 2])[..., None] * (np.arange(d) == prior.moderated)
    pulls = rows[:, 0] + scores * rows[:, 1] + np.matvec(slopes[..., :a], components.means)
    means = np.hstack([components.means, -np.linalg.solve(slopes[..., a:], pulls[..., None])[..., 0]])
    return means, np.pad(components.precisions, [(0, 0), (0, d - a), (0, d - a)]) + slopes.mT @ slopes


def draw_components(old: Components, x: Floats, labels: Ints, prior: Prior, rng: Generator) -> Components:
    count, a = old.means.shape
    members = [x[labels == k, :a] for k in range(count)]
    freedom, shape = draw_shared_shape(old, prior, rng)
    sizes = rng.gamma(1 + freedom * a / 2, 1 / (1 + (shape * old.precisions).sum(axis=(1, 2)) / 2))
    means = np.array(
        [draw_mean(own, p, old.centre, prior, rng) for own, p in zip(members, old.precisions, strict=True)]
    )
    centre = draw_centre(means, prior, rng)
    scatters = [(own - mean).T @ (own - mean) for own, mean in zip(members, means, strict=True)]
    precisions = [wishart(freedom + len(members[k]), sizes[k] * shape + scatters[k], rng) for k in range(count)]
    weights, regression = rng.dirichlet([1 + len(own) for own in members]), draw_regression(x, labels, prior, rng)
    return Components(weights, means, np.array(precisions), centre, sizes, shape, freedom, regression)


def draw_shared_shape(old: Components, prior: Prior, rng: Generator) -> tuple[float, Floats]:
    """nu with Psi integrated out, then Psi."""
    (count, a), scaled = old.means.shape, old.sizes[:, None, None] * old.precisions
    least, most = prior.freedoms
    excess = least * (most / least) ** rng.random(64)  # candidates from the prior, beside the present value
    nu = np.r_[old.freedom, a + excess]
    ridge = a / (nu - a + 1)
    pooled = scaled.sum(axis=0) + ridge[:, None, None] * prior.shape_precision
    log_det = np.linalg.slogdet(pooled)[1]
    logits = special.multigammaln((a + count * nu) / 2, a) - count * special.multigammaln(nu / 2, a)
    logits += (nu * np.linalg.slogdet(scaled)[1].sum() + a * a * np.log(ridge) - (a + count * nu) * log_det) / 2
    i = choose(logits, rng)
    return nu[i], wishart(a + count * nu[i], pooled[i], rng)


def draw_mean(members: Floats, precision: Floats, centre: Floats, prior: Prior, rng: Generator) -> Floats:
    pull = prior.mean_precision @ centre + precision @ members.sum(axis=0)
    return normal(prior.mean_precision + len(members) * precision, pull, rng)


def draw_centre(means: Floats, prior: Prior, rng: Generator) -> Floats:
    total = constants.CENTRE_WEIGHT * prior.centre[: means.shape[1]] + means.sum(axis=0)
    return normal((constants.CENTRE_WEIGHT + len(means)) * prior.mean_precision, prior.mean_precision @ total, rng)


def draw_regression(x: Floats, labels: Ints, prior: Prior, rng: Generator) -> Floats:
    """The idle coordinates' rows of the triangular root of a Wishart draw."""
    (count, d), a, scores = x.shape, len(prior.mean_precision), prior.scores[labels]
    terms = np.column_stack([np.ones(count), scores, scores * x[:, prior.moderated], x])
    ridges = np.r_[np.full(LEADING, constants.LEADING_RIDGE), np.full(d, prior.ridge)]
    bartlett = np.tril(rng.standard_normal((d, LEADING + d)), LEADING - 1)
    freedoms = prior.ridge_freedom + count - d + 1 + np.arange(d) + prior.sharpness * (np.arange(d) == a)
    bartlett[:, LEADING:] += np.diag(np.sqrt(rng.chisquare(freedoms)))
    return bartlett[a:] @ np.linalg.inv(np.linalg.cholesky(terms.T @ terms + np.diag(ridges)))


def draw_shares(old: Factor, labels: Ints, levels: Ints, rng: Generator) -> tuple[float, Floats, Floats]:
    """c by Metropolis and beta by table counts (Teh et al. 2006), both with pi integrated out; then pi."""
    counts = np.zeros(old.shares.shape, int)
    np.add.at(counts, (labels, levels), 1)
    c = old.concentration * np.exp([0, 0.7 * rng.standard_normal()])
    alphas, totals = c[:, None, None] * old.base, c[:, None] + counts.sum(axis=1)
    fits = (special.gammaln(alphas + counts) - special.gammaln(alphas)).sum(axis=(1, 2))
    fits += (special.gammaln(c[:, None]) - special.gammaln(totals)).sum(axis=1)
    least, most = constants.CONCENTRATION_RANGE
    kept = int(least <= c[1] <= most and fits[1] - fits[0] > -rng.exponential())
    weights, seats = alphas[kept, ..., None], np.arange(counts.max())
    tables = (rng.random((*counts.shape, len(seats))) * (weights + seats) < weights) & (seats < counts[..., None])
    base = rng.dirichlet(constants.BASE_COUNT + tables.sum(axis=(0, 2)))
    return c[kept], base, np.array([rng.dirichlet(c[kept] * base + own) for own in counts])


def draw_effects(old: Factor, levels: Ints, residuals: Floats, precisions: Floats, rng: Generator) -> Floats:
    """From each row's residual without this factor's effect, and its component's precision."""
    pulls, members = np.matvec(precisions, residuals), levels == np.arange(len(old.base))[:, None]
    return np.array([normal(old.precision + precisions[own].sum(0), pulls[own].sum(0), rng) for own in members])


def draw_spread(old: Factor, effects: Floats, rng: Generator) -> tuple[Floats, Floats]:
    """Omega and then s, under Huang and Wand's (2013) prior."""
    (count, d), freedom = effects.shape, constants.EFFECT_FREEDOM
    precision = wishart(freedom + d - 1 + count, 2 * freedom * np.diag(old.scales) + effects.T @ effects, rng)
    return precision, rng.gamma((freedom + d) / 2, 1 / (freedom * precision.diagonal() + constants.EFFECT_SCALE**-2))


def draw_intervals(latent: Floats, means: Floats, precisions: Floats, data: Observations, rng: Generator) -> Floats:
    """Each coordinate that is known to lie in an interval, given the rest of its row (Albert and Chib 1993)."""
    latent = latent.copy()
    for j, own in enumerate(((data.lower < data.upper) & ~data.gaps).T):
        variances = 1 / precisions[own, j, j]
        centres = latent[own, j] - variances * np.vecdot(precisions[own, j], (latent - means)[own])
        ends = (np.array([data.lower[own, j], data.upper[own, j]]) - centres) / np.sqrt(variances)
        latent[own, j] = scipy.stats.truncnorm.ppf(rng.random(len(centres)), *ends, centres, np.sqrt(variances))
    return latent


def draw_gaps(state: State, data: Observations, prior: Prior, rng: Generator) -> State:
    """Each row's missing levels, with its label and its gaps integrated out; then its label; then its gaps."""
    (means, precisions), factors = joint_normals(state.components, prior), state.factors
    labels, levels, latent = state.labels.copy(), state.levels.copy(), state.latent.copy()
    for row, gaps in enumerate(data.gaps):
        z, own, seen = latent[row].copy(), levels[row].copy(), ~gaps
        margins = np.linalg.inv(np.linalg.inv(precisions)[:, seen][:, :, seen])
        for f in rng.permutation(np.flatnonzero(data.levels[row] < 0)):
            options = np.flatnonzero(data.allowed[-1 - data.levels[row, f], slice(*data.level_starts[f : f + 2])])
            trials = [np.where(np.arange(len(own)) == f, level, own) for level in options]
            logits = [weigh(state, trial, (z - shifts(factors, trial) - means)[:, seen], margins) for trial in trials]
            own = trials[choose(special.logsumexp(logits, axis=1), rng)]
        k = choose(weigh(state, own, (z - shifts(factors, own) - means)[:, seen], margins), rng)
        centre, precision = means[k] + shifts(factors, own), precisions[k][gaps]
        z[gaps] = centre[gaps] + normal(precision[:, gaps], -precision[:, seen] @ (z - centre)[seen], rng)
        if ((z >= prior.limits[0]) & (z <= prior.limits[1]))[gaps].all():  # Metropolis, for the gaps' limits
            labels[row], levels[row], latent[row] = k, own, z
    return state._replace(labels=labels, levels=levels, latent=latent)


def weigh(state: State, levels: Ints, residuals: Floats, precisions: Floats) -> Floats:
    """(K,) log(weight x probability of a row's levels x density of its residuals), up to a constant."""
    chances = np.prod(
        [state.components.weights, *(f.shares[:, i] for f, i in zip(state.factors, levels, strict=True))], 0
    )
    squares = np.vecdot(residuals, np.matvec(precisions, residuals))
    return np.asarray(np.log(chances + 1e-300) + (np.linalg.slogdet(precisions)[1] - squares) / 2)


def choose(logits: Floats, rng: Generator) -> int:
    return int((logits + rng.gumbel(size=len(logits))).argmax())


def normal(precision: Floats, pull: Floats, rng: Generator) -> Floats:
    """N(inverse(precision) pull, inverse(precision))."""
    return np.linalg.solve(precision, pull + np.linalg.cholesky(precision) @ rng.standard_normal(len(pull)))


def wishart(freedom: float, inverse_scale: Floats, rng: Generator) -> Floats:
    """By Bartlett's decomposition."""
    d = len(inverse_scale)
    bartlett = np.tril(rng.standard_normal((d, d)), -1) + np.diag(np.sqrt(rng.chisquare(freedom - np.arange(d))))
    root = np.linalg.solve(np.linalg.cholesky(inverse_scale).T, bartlett)
    return root @ root.T
