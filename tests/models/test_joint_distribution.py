"""Geweke's test of the sampler: parameters from the prior, and data from them, must still look so after sweeps.

The table has a point, a yes or no, a scale, a point mass and two categories, one of them partly known, all with gaps.
Two coordinates are active, and two idle with a moderated slope.
"""

from collections import defaultdict

import numpy as np
import pytest
from scipy import special, stats

from gmdi.models.adaptive import chain as chains
from gmdi.models.adaptive import gibbs
from gmdi.models.adaptive import prior as constants
from gmdi.models.adaptive.observations import Observations
from gmdi.models.adaptive.prior import LEADING, Prior
from gmdi.models.arrays import symmetric, triangle
from gmdi.models.kernels.rows import rows_of

ROWS, K, A, D, LEVELS = 6, 3, 2, 4, np.array([0, 3, 5])
PRIOR = Prior(
    centre=np.array([0.3, -0.2, 0, 0]),
    mean_precision=np.array([[12.0, -3], [-3, 8]]),
    shape_precision=np.array([[1.5, 0.4], [0.4, 0.8]]),
    freedoms=(3.0, 60.0),
    ridge=6.0,
    ridge_freedom=9.0,
    scores=np.r_[-0.02, 0.01, 0.03, np.zeros(13)],
    moderated=0,
    sharpness=4.0,
    limits=np.array([[-1.0, -1.5, -20, -40], [1.5, 1.0, 30, 20]]),
)
RIDGES = np.r_[np.full(LEADING, constants.LEADING_RIDGE), np.full(D, PRIOR.ridge)]
CENTRE_PRECISION = constants.CENTRE_WEIGHT * PRIOR.mean_precision
IDLE_FREEDOMS = PRIOR.ridge_freedom - D + 1 + np.arange(A, D) + [PRIOR.sharpness, 0]
HIDDEN = (np.arange(ROWS)[:, None] + np.arange(D + 2) * [1, 2, 1, 1, 1, 2]) % 3 == 0
ALLOWED = np.array([[1, 1, 1, 1, 1], [1, 0, 1, 0, 0]], bool)


def wishart(freedom, inverse_scale, rng):
    return stats.wishart.rvs(freedom, np.linalg.inv(inverse_scale), random_state=rng)


def simulate(rng):
    """A state, drawn as the model states it."""
    nu = A + np.exp(rng.uniform(*np.log(PRIOR.freedoms)))
    shape, sizes = wishart(A, A / (nu - A + 1) * PRIOR.shape_precision, rng), rng.exponential(size=K)
    precisions = np.array([wishart(nu, size * shape, rng) for size in sizes])
    centre = rng.multivariate_normal(PRIOR.centre[:A], np.linalg.inv(CENTRE_PRECISION))
    means = rng.multivariate_normal(centre, np.linalg.inv(PRIOR.mean_precision), K)
    regression = np.tril(rng.normal(size=(D - A, LEADING + D)), LEADING + A - 1)
    regression[:, LEADING + A :] += np.diag(np.sqrt(rng.chisquare(IDLE_FREEDOMS)))
    regression /= np.sqrt(RIDGES)
    components = gibbs.Components(rng.dirichlet(np.ones(K)), means, precisions, centre, sizes, shape, nu, regression)
    factors = []
    for count in np.diff(LEVELS):
        c, base = np.exp(rng.uniform(*np.log(constants.CONCENTRATION_RANGE))), rng.dirichlet([0.5] * count)
        scales = rng.gamma(0.5, constants.EFFECT_SCALE**2, D)
        precision = wishart(D + 1, 4 * np.diag(scales), rng)
        effects = np.linalg.solve(np.linalg.cholesky(precision).T, rng.normal(size=(D, count))).T
        factors.append(gibbs.Factor(c, base, rng.dirichlet(c * base, K), effects, precision, scales))
    labels = rng.choice(K, ROWS, p=components.weights)
    levels = np.array([[rng.choice(len(f.base), p=f.shares[k]) for f in factors] for k in labels])
    x = np.zeros((ROWS, D))
    x[:, :A] = [rng.multivariate_normal(means[k], np.linalg.inv(precisions[k])) for k in labels]
    for j, row in enumerate(regression, A):
        x[:, j] = (rng.normal(size=ROWS) - terms(x, labels) @ row) / row[LEADING + j]
    return gibbs.State(components, factors, labels, levels, x + gibbs.shifts(factors, levels))


def terms(x, labels):
    return np.column_stack([np.ones(ROWS), PRIOR.scores[labels], PRIOR.scores[labels] * x[:, 0], x])


def observe(state):
    z = state.latent
    lower, upper = z.copy(), z.copy()
    for j, cuts in [(1, [0.2]), (2, [-15, 0, 4])]:
        ends, step = np.r_[-np.inf, cuts, np.inf], np.searchsorted(cuts, z[:, j])
        lower[:, j], upper[:, j] = ends[step], ends[step + 1]
    lower[z[:, 3] < 0, 3], upper[z[:, 3] < 0, 3] = -np.inf, 0
    gaps = HIDDEN[:, :D] & (z >= PRIOR.limits[0]) & (z <= PRIOR.limits[1])  # as the model takes them to be
    lower[HIDDEN[:, :D]] = upper[HIDDEN[:, :D]] = z[HIDDEN[:, :D]]
    lower[gaps], upper[gaps] = -np.inf, np.inf
    levels = np.where(HIDDEN[:, D:], -1, state.levels + LEVELS[:-1])
    levels[1, 0] = 1 if state.levels[1, 0] == 1 else -2
    return Observations(lower.astype("f"), upper.astype("f"), levels.astype(np.int32), ALLOWED, LEVELS)


def numpy_sweeps(state, data, rng, sweeps=3):
    for _ in range(sweeps):
        state = gibbs.step(state, data, PRIOR, rng)
    return state


def kernel_sweeps(state, data, rng, sweeps=15, prior=PRIOR):
    (_, _, precisions, centre, sizes, shape, nu, _), factors = state[:2]
    effects, rows = np.vstack([f.effects for f in factors]), rows_of(data)
    start = chains.Start(state.latent, state.levels + LEVELS[:-1], effects, np.eye(D), None, None, np.full(D, np.nan))
    chain, active, whole = (
        chains.init(start, rows, prior, K, state.labels.copy()),
        np.tril_indices(A),
        np.tril_indices(D),
    )
    chain.precisions[0, :, :K], chain.log_dets[0, :K] = precisions[:, *active].T, np.linalg.slogdet(precisions)[1]
    chain.sizes[0, :K], chain.shape[:], chain.freedom[0] = sizes, shape[active], nu
    chain.centre[:] = centre
    for f, factor in enumerate(factors):
        chain.concentrations[f], chain.base_shares[LEVELS[f] : LEVELS[f + 1]] = factor[:2]
        chain.effect_precisions[0, :, f], chain.effect_scales[0, :, f] = factor.precision[whole], factor.scales

    chains.advance(chain, rows, prior, chains.monitored_of(start), rng, sweeps, 0)

    block, root = chain.blocks[0, triangle(D) :, :K].T.astype(float), np.tril(symmetric(chain.regression, LEADING + D))
    normals = block[:, :A], symmetric(chain.precisions[0, :, :K].T, A), chain.centre, chain.sizes[0, :K]
    shared = symmetric(chain.shape, A), chain.freedom[0], root[LEADING + A :]
    components = gibbs.Components(np.exp(chain.log_weights[0, :K]), *normals, *shared)
    factors = [
        gibbs.Factor(
            chain.concentrations[f],
            chain.base_shares[own],
            np.exp(block[:, D + 1 :][:, own]),
            chain.effects[own, :D],
            symmetric(chain.effect_precisions[0, :, f], D),
            chain.effect_scales[0, :, f],
        )
        for f, own in enumerate(map(slice, LEVELS, LEVELS[1:]))
    ]
    labels, levels, values = chain.latent
    return gibbs.State(components, factors, labels, levels - LEVELS[:-1], values[:, :D])


def wishart_ranks(draw, freedom, inverse_scale):
    """Where the squared diagonal of Bartlett's factor falls in its chi-squared distributions."""
    ratios = np.linalg.cholesky(draw).diagonal() / np.linalg.cholesky(np.linalg.inv(inverse_scale)).diagonal()
    return special.chdtr(freedom - np.arange(len(draw)), ratios**2)


def normal_ranks(residuals, precision):
    return special.ndtr(residuals @ np.linalg.cholesky(precision)).ravel()


def choice_rank(probabilities, chosen, rng):
    """With the likeliest first, so that a wrong preference shows."""
    return probabilities[probabilities > probabilities[chosen]].sum() + rng.random() * probabilities[chosen]


def ranks_of(state, rng):
    """Each quantity's place in its prior, given those above it: independent uniforms if the state is the model's."""
    (weights, means, precisions, centre, sizes, shape, nu, regression), factors, labels, levels, latent = state
    (least, most), x = np.log(PRIOR.freedoms), latent - gibbs.shifts(factors, levels)
    yield "freedom", (np.log(nu - A) - least) / (most - least)
    yield "shape", wishart_ranks(shape, A, A / (nu - A + 1) * PRIOR.shape_precision)
    yield "sizes", 1 - np.exp(-sizes)
    yield "weights", 1 - (1 - weights[0]) ** (K - 1)
    yield "centre", normal_ranks(centre - PRIOR.centre[:A], CENTRE_PRECISION)
    yield "means", normal_ranks(means - centre, PRIOR.mean_precision)
    yield (
        "precisions",
        np.hstack([wishart_ranks(p, nu, size * shape) for p, size in zip(precisions, sizes, strict=True)]),
    )
    root = regression * np.sqrt(RIDGES)
    yield "slopes", special.ndtr(root[np.tri(*root.shape, LEADING + A - 1, dtype=bool)])
    yield "idle precisions", special.chdtr(IDLE_FREEDOMS, root[:, LEADING + A :].diagonal() ** 2)
    least, most = np.log(constants.CONCENTRATION_RANGE)
    for factor, own in zip(factors, levels.T, strict=True):
        alphas = factor.concentration * factor.base
        yield "concentration", (np.log(factor.concentration) - least) / (most - least)
        yield "base shares", special.betainc(0.5, 0.5 * (len(alphas) - 1), factor.base[0])
        if min(alphas[0], alphas[1:].sum()) > 0.5:  # or the shares are too near 0 and 1 to rank
            yield "shares", special.betainc(alphas[0], alphas[1:].sum(), factor.shares[:, 0].clip(max=1))
        yield "effect scales", special.gammainc(0.5, factor.scales / constants.EFFECT_SCALE**2)
        yield "effect precision", wishart_ranks(factor.precision, D + 1, 4 * np.diag(factor.scales))
        yield "effects", normal_ranks(factor.effects, factor.precision)
        yield "levels", [choice_rank(factor.shares[k], level, rng) for k, level in zip(labels, own, strict=True)]
    yield "labels", [choice_rank(weights, k, rng) for k in labels]
    active = np.array([normal_ranks(own[:A] - means[k], precisions[k]) for own, k in zip(x, labels, strict=True)])
    for j, ranks in enumerate(np.hstack([active, special.ndtr(terms(x, labels) @ regression.T)]).T):
        yield f"coordinate {j}, shown", ranks[~HIDDEN[:, j]]
        yield f"coordinate {j}, hidden", ranks[HIDDEN[:, j]]


def moments_of_ranks(state, rng):
    grouped = defaultdict(list)
    for name, ranks in ranks_of(state, rng):
        grouped[name].append(ranks)
    centred = {name: np.hstack(ranks) - 0.5 for name, ranks in grouped.items()}
    return {name: np.array([ranks.sum(), (ranks**2 - 1 / 12).sum()]) for name, ranks in centred.items()}


def least_p_value(sweeps, replicates):
    """Of the changes that the sweeps make to the ranks' first two moments, all of which should average zero."""
    rng, changes = np.random.default_rng(0), defaultdict(list)
    for _ in range(replicates):
        state = simulate(rng)
        before, after = moments_of_ranks(state, rng), moments_of_ranks(sweeps(state, observe(state), rng), rng)
        for name in before | after:
            changes[name].append(after.get(name, 0) - before.get(name, 0))
    return min((stats.ttest_1samp(values, 0).pvalue.min(), name) for name, values in changes.items())


@pytest.mark.parametrize(("sweeps", "replicates"), [(numpy_sweeps, 400), (kernel_sweeps, 1500)])
def test_sweeps_keep_the_joint_distribution_of_parameters_and_data(sweeps, replicates):
    p_value, name = least_p_value(sweeps, replicates)
    assert p_value > 2e-4, name  # the least of fifty


def test_it_fails_when_a_yes_or_no_is_not_drawn_but_put_in_the_middle_of_its_interval(monkeypatch):
    quantile = stats.truncnorm.ppf
    monkeypatch.setattr(stats.truncnorm, "ppf", lambda u, *arguments: quantile(0 * u + 0.5, *arguments))
    assert least_p_value(numpy_sweeps, 200)[0] < 2e-4


def test_it_fails_when_the_kernels_draw_under_another_prior():
    other = PRIOR._replace(ridge=1.3 * PRIOR.ridge)
    assert least_p_value(lambda *arguments: kernel_sweeps(*arguments, prior=other), 300)[0] < 2e-4
