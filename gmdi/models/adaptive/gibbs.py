"""The mixture's sampler, in plain NumPy. Fits run the same steps as compiled kernels.

A row has a label k, a level l of each factor, and coordinates z = x + the sum of its levels' effects. The active part
of x is N(mean_k, inverse(precision_k)). Each idle coordinate is a normal regression on the coordinates before it,
which all components share. The data say only that z lies in a box, and each level in a set.
"""

from typing import NamedTuple

import numpy as np
import scipy  # loads its slow `stats` only when that is used
from numpy.random import Generator
from scipy import linalg, special

from gmdi.models.adaptive import prior as constants
from gmdi.models.adaptive.observations import Observations
from gmdi.models.adaptive.prior import Prior
from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.distributions import choose, normal, wishart


class Components(NamedTuple):
    weights: Floats  # (K,) w
    means: Floats  # (K, a) mu
    precisions: Floats  # (K, a, a) P
    centre: Floats  # (a,) m, of the means
    sizes: Floats  # (K,) tau
    shape: Floats  # (a, a) Psi
    freedom: float  # nu
    regression: Floats  # (d - a, 1 + d) R: each row, times (1, x), is standard normal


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
    old_components, factors, labels, levels, latent = state
    components = draw_components(old_components, latent - shifts(factors, levels), labels, prior, rng)
    means, precisions = joint_normals(components)
    factors = list(factors)
    for f, factor in enumerate(factors):
        residuals = latent - shifts(factors, levels) + factor.effects[levels[:, f]] - means[labels]
        effects = draw_effects(factor, levels[:, f], residuals, precisions[labels], rng)
        concentration, base, shares = draw_shares(factor, labels, levels[:, f], rng)
        precision, scales = draw_spread(factor, effects, rng)
        factors[f] = Factor(concentration, base, shares, effects, precision, scales)
    latent = draw_intervals(latent, means[labels] + shifts(factors, levels), precisions[labels], data, rng)
    return draw_gaps(State(components, factors, labels, levels, latent), data, prior, rng)


def shifts(factors: list[Factor], levels: Ints) -> Floats:
    """The sum of the effects of some levels."""
    return np.asarray(sum(factor.effects[levels[..., f]] for f, factor in enumerate(factors)))


def joint_normals(components: Components) -> tuple[Floats, Floats]:
    """Each component's mean (K, d) and precision (K, d, d) over all of x."""
    active = components.means.shape[1]
    intercepts = components.regression[:, 0]
    slopes = components.regression[:, 1:]
    idle_means = -np.linalg.solve(slopes[:, active:], (intercepts + components.means @ slopes[:, :active].T).T).T
    idle = len(slopes)
    precisions = np.pad(components.precisions, [(0, 0), (0, idle), (0, idle)]) + slopes.T @ slopes
    return np.hstack([components.means, idle_means]), precisions


def draw_components(old: Components, x: Floats, labels: Ints, prior: Prior, rng: Generator) -> Components:
    count, active = old.means.shape
    members = [x[labels == k, :active] for k in range(count)]
    freedom, shape = draw_shared_shape(old, prior, rng)
    sizes = rng.gamma(1 + freedom * active / 2, 1 / (1 + (shape * old.precisions).sum(axis=(1, 2)) / 2))
    means = np.array([draw_mean(members[k], old.precisions[k], old.centre, prior, rng) for k in range(count)])
    centre = draw_centre(means, prior, rng)
    scatters = [(rows - mean).T @ (rows - mean) for rows, mean in zip(members, means, strict=True)]
    precisions = [wishart(freedom + len(members[k]), sizes[k] * shape + scatters[k], rng) for k in range(count)]
    weights = rng.dirichlet([1 + len(rows) for rows in members])
    regression = draw_regression(x, prior, rng)
    return Components(weights, means, np.array(precisions), centre, sizes, shape, freedom, regression)


def draw_shared_shape(old: Components, prior: Prior, rng: Generator) -> tuple[float, Floats]:
    """nu with Psi integrated out, then Psi."""
    count, a = old.means.shape
    scaled = old.sizes[:, None, None] * old.precisions
    least, most = prior.freedoms
    excess = least * (most / least) ** rng.random(64)  # candidates from the prior, beside the present value
    nu = np.r_[old.freedom, a + excess]
    ridge = a / (nu - a + 1)
    pooled = scaled.sum(axis=0) + ridge[:, None, None] * prior.shape_precision
    log_det = np.linalg.slogdet(pooled)[1]
    logits = special.multigammaln((a + count * nu) / 2, a) - count * special.multigammaln(nu / 2, a)
    logits += (nu * np.linalg.slogdet(scaled)[1].sum() + a * a * np.log(ridge) - (a + count * nu) * log_det) / 2
    chosen = choose(logits, rng)
    return float(nu[chosen]), wishart(float(a + count * nu[chosen]), pooled[chosen], rng)


def draw_mean(members: Floats, precision: Floats, centre: Floats, prior: Prior, rng: Generator) -> Floats:
    pull = prior.mean_precision @ centre + precision @ members.sum(axis=0)
    return normal(prior.mean_precision + len(members) * precision, pull, rng)


def draw_centre(means: Floats, prior: Prior, rng: Generator) -> Floats:
    total = constants.CENTRE_WEIGHT * prior.centre[: means.shape[1]] + means.sum(axis=0)
    return normal((constants.CENTRE_WEIGHT + len(means)) * prior.mean_precision, prior.mean_precision @ total, rng)


def draw_regression(x: Floats, prior: Prior, rng: Generator) -> Floats:
    """The idle coordinates' rows of the triangular root of a Wishart draw."""
    count, d = x.shape
    active = len(prior.mean_precision)
    predictors = np.column_stack([np.ones(count), x])
    scatter = predictors.T @ predictors + linalg.block_diag(constants.INTERCEPT_RIDGE, prior.ridge)
    bartlett = np.tril(rng.standard_normal((d, 1 + d)))
    freedoms = prior.ridge_freedom + count - d + 1 + np.arange(d)
    bartlett[:, 1:] += np.diag(np.sqrt(rng.chisquare(freedoms)))
    return bartlett[active:] @ np.linalg.inv(np.linalg.cholesky(scatter))


def draw_shares(old: Factor, labels: Ints, levels: Ints, rng: Generator) -> tuple[float, Floats, Floats]:
    """c by Metropolis and beta by table counts (Teh et al. 2006), both with pi integrated out; then pi."""
    counts = np.zeros(old.shares.shape, int)
    np.add.at(counts, (labels, levels), 1)

    def log_likelihood(c: float) -> float:
        of_levels = special.gammaln(c * old.base + counts) - special.gammaln(c * old.base)
        of_totals = special.gammaln(c) - special.gammaln(c + counts.sum(axis=1))
        return float(of_levels.sum() + of_totals.sum())

    proposed = old.concentration * np.exp(0.7 * rng.standard_normal())
    least, most = constants.CONCENTRATION_RANGE
    gain = log_likelihood(proposed) - log_likelihood(old.concentration)
    concentration = proposed if least <= proposed <= most and gain > -rng.exponential() else old.concentration

    # In a Chinese restaurant, the n-th row of a level opens a table with probability weight / (weight + n).
    weights = concentration * old.base[:, None]
    seats = np.arange(counts.max())
    opens = (rng.random((*counts.shape, len(seats))) * (weights + seats) < weights) & (seats < counts[..., None])
    base = rng.dirichlet(constants.BASE_COUNT + opens.sum(axis=(0, 2)))
    return concentration, base, np.array([rng.dirichlet(concentration * base + tally) for tally in counts])


def draw_effects(old: Factor, levels: Ints, residuals: Floats, precisions: Floats, rng: Generator) -> Floats:
    """From each row's residual without this factor's effect, and its component's precision."""
    pulls = np.matvec(precisions, residuals)
    members = levels == np.arange(len(old.base))[:, None]
    return np.array([normal(old.precision + precisions[rows].sum(0), pulls[rows].sum(0), rng) for rows in members])


def draw_spread(old: Factor, effects: Floats, rng: Generator) -> tuple[Floats, Floats]:
    """Omega and then s, under Huang and Wand's (2013) prior."""
    count, d = effects.shape
    freedom = constants.EFFECT_FREEDOM
    precision = wishart(freedom + d - 1 + count, 2 * freedom * np.diag(old.scales) + effects.T @ effects, rng)
    return precision, rng.gamma((freedom + d) / 2, 1 / (freedom * precision.diagonal() + constants.EFFECT_SCALE**-2))


def draw_intervals(latent: Floats, means: Floats, precisions: Floats, data: Observations, rng: Generator) -> Floats:
    """Each coordinate that is known to lie in an interval, given the rest of its row (Albert and Chib 1993)."""
    latent = latent.copy()
    for j, rows in enumerate(((data.lower < data.upper) & ~data.gaps).T):
        variances = 1 / precisions[rows, j, j]
        centres = latent[rows, j] - variances * np.vecdot(precisions[rows, j], (latent - means)[rows])
        ends = (np.array([data.lower[rows, j], data.upper[rows, j]]) - centres) / np.sqrt(variances)
        latent[rows, j] = scipy.stats.truncnorm.ppf(rng.random(len(centres)), *ends, centres, np.sqrt(variances))
    return latent


def draw_gaps(state: State, data: Observations, prior: Prior, rng: Generator) -> State:
    """Each row's missing levels, with its label and its gaps integrated out; then its label; then its gaps."""
    means, precisions = joint_normals(state.components)
    result = state._replace(labels=state.labels.copy(), levels=state.levels.copy(), latent=state.latent.copy())
    for row, gaps in enumerate(data.gaps):
        z = state.latent[row].copy()
        levels = state.levels[row]
        seen = ~gaps
        margins = np.linalg.inv(np.linalg.inv(precisions)[:, seen][:, :, seen])
        residuals = z - means
        for f in rng.permutation(np.flatnonzero(data.levels[row] < 0)):
            options = np.flatnonzero(data.allowed[-1 - data.levels[row, f], slice(*data.level_starts[f : f + 2])])
            trials = [np.where(np.arange(len(levels)) == f, level, levels) for level in options]
            logits = [weigh(state, trial, residuals, seen, margins) for trial in trials]
            levels = trials[choose(special.logsumexp(logits, axis=1), rng)]
        label = choose(weigh(state, levels, residuals, seen, margins), rng)
        centre = means[label] + shifts(state.factors, levels)
        precision = precisions[label][gaps]
        z[gaps] = centre[gaps] + normal(precision[:, gaps], -precision[:, seen] @ (z - centre)[seen], rng)
        if ((z >= prior.limits[0]) & (z <= prior.limits[1]))[gaps].all():  # Metropolis, for the gaps' limits
            result.labels[row] = label
            result.levels[row] = levels
            result.latent[row] = z
    return result


def weigh(state: State, levels: Ints, residuals: Floats, seen: Bools, precisions: Floats) -> Floats:
    """(K,) log(weight x probability of a row's levels x density of its seen coordinates), up to a constant."""
    shares = [factor.shares[:, level] for factor, level in zip(state.factors, levels, strict=True)]
    chances = np.prod([state.components.weights, *shares], axis=0)
    errors = (residuals - shifts(state.factors, levels))[:, seen]
    squares = np.vecdot(errors, np.matvec(precisions, errors))
    return np.asarray(np.log(chances + 1e-300) + (np.linalg.slogdet(precisions)[1] - squares) / 2)
