"""Geweke's test of the sampler: parameters from the prior, and data from them, must still look so after sweeps.

The table has a point, a yes or no, a scale, a point mass and two categories, one of them partly known, all with gaps.
Two coordinates are active, and two idle. The model is stated in standard coordinates, with the active ones first. The
table that `Sampler` gets has them in another order and in other units.
"""

from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy import linalg, special, stats

from gmdi.models.adaptive import gibbs
from gmdi.models.adaptive import prior as constants
from gmdi.models.adaptive.observations import Observations
from gmdi.models.adaptive.prior import Prior
from gmdi.models.arrays import symmetric, triangle
from gmdi.models.sampler import Sampler
from gmdi.models.scale import Scale
from gmdi.models.spec import ChainSpec, FittedRows, ModelSpec, Ridge, Scaffold, Schedule, Start
from gmdi.models.variables import Variable

ROWS, K, A, D, LEVELS = 6, 3, 2, 4, np.array([0, 3, 5])
THRESHOLD = 2e-4  # for the least of some fifty p-values
COVARIANCE = np.array([[0.8, -0.4, 0.1, 0], [-0.4, 1.4, 0, 0.2], [0.1, 0, 1, 0], [0, 0.2, 0, 1]])
CHAIN = ChainSpec(components=K, active=A, mean_shrinkage=8.0, most_freedom=60.0)
PRIOR = Prior(
    centre=np.array([0.3, -0.2, 0, 0]),
    mean_precision=CHAIN.mean_shrinkage * np.linalg.inv(COVARIANCE[:A, :A]),
    shape_precision=np.linalg.inv(COVARIANCE[:A, :A]),
    freedoms=(1.0, CHAIN.most_freedom),
    ridge=np.array([[6.0, 1, 3, -2], [1, 5, -2, 1], [3, -2, 7, 1], [-2, 1, 1, 4]]),
    ridge_freedom=9.0,
    limits=np.array([[-1.0, -1.5, -20, -40], [1.5, 1.0, 30, 20]]),
)
RIDGE_ROOT = np.linalg.cholesky(linalg.block_diag(constants.INTERCEPT_RIDGE, PRIOR.ridge))
CENTRE_PRECISION = constants.CENTRE_WEIGHT * PRIOR.mean_precision
IDLE_FREEDOMS = PRIOR.ridge_freedom - D + 1 + np.arange(A, D)
HIDDEN = (np.arange(ROWS)[:, None] + np.arange(D + 2) * [1, 2, 1, 1, 1, 2]) % 3 == 0
ALLOWED = np.array([[1, 1, 1, 1, 1], [1, 0, 1, 0, 0]], bool)

ORDER = [1, 3, 0, 2]  # where the table has each standard coordinate
UNITS = np.array([0.75, 1.5, 2.0, 0.5])  # of the table's coordinates
TO_TABLE = np.eye(D)[ORDER] * UNITS


def to_table(standard):
    table = np.empty(standard.shape)
    table[..., ORDER] = standard
    return table * UNITS


def to_standard(table):
    return (table / UNITS)[..., ORDER]


SPEC = ModelSpec(
    variables=[
        *(Variable(f"z{j}", "continuous", Scale()) for j in range(D)),
        Variable("three", "categorical", atoms=[0, 1, 2]),
        Variable("two", "categorical", atoms=[0, 1]),
    ],
    rounding=np.zeros(D),
    order=ORDER,
    scaffold=Scaffold(to_table(PRIOR.centre), TO_TABLE.T @ COVARIANCE @ TO_TABLE, UNITS, to_table(PRIOR.limits)),
    ridges=[Ridge(TO_TABLE.T @ PRIOR.ridge @ TO_TABLE, PRIOR.ridge_freedom)],
    chains=[CHAIN],
    schedule=Schedule(burn_in=0, sweeps=1, draws=1),
    monitored_cuts=np.full(D, np.nan),
)


def wishart(freedom, inverse_scale, rng):
    return stats.wishart.rvs(freedom, np.linalg.inv(inverse_scale), random_state=rng)


def simulate(rng):
    """A state, drawn as the model states it."""
    nu = A + np.exp(rng.uniform(*np.log(PRIOR.freedoms)))
    shape, sizes = wishart(A, A / (nu - A + 1) * PRIOR.shape_precision, rng), rng.exponential(size=K)
    precisions = np.array([wishart(nu, size * shape, rng) for size in sizes])
    centre = rng.multivariate_normal(PRIOR.centre[:A], np.linalg.inv(CENTRE_PRECISION))
    means = rng.multivariate_normal(centre, np.linalg.inv(PRIOR.mean_precision), K)
    bartlett = np.tril(rng.normal(size=(D - A, 1 + D)), A)
    bartlett[:, 1 + A :] += np.diag(np.sqrt(rng.chisquare(IDLE_FREEDOMS)))
    regression = bartlett @ np.linalg.inv(RIDGE_ROOT)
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
        x[:, j] = (rng.normal(size=ROWS) - with_intercept(x) @ row) / row[1 + j]
    return gibbs.State(components, factors, labels, levels, x + gibbs.shifts(factors, levels))


def with_intercept(x):
    return np.column_stack([np.ones(ROWS), x])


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


def reference_sweeps(state, rng):
    data = observe(state)
    for _ in range(3):
        state = gibbs.step(state, data, PRIOR, rng)
    return state


def sampler_at(state, spec, rows, rng, coefficients=(), offsets=()):
    """A `Start` has only the rows and the effects, so the other parameters are then written into the chain."""
    effects = to_table(np.vstack([factor.effects for factor in state.factors]))
    start = Start(to_table(state.latent), state.levels + LEVELS[:-1], effects, np.array(coefficients), list(offsets))
    sampler = Sampler(spec, CHAIN, rows, start, rng)

    chain = sampler.mixture.chain
    components = state.components
    chain.latent.labels[:] = state.labels[sampler.mixture.row_order]
    chain.precisions[0, :, :K] = components.precisions[:, *np.tril_indices(A)].T
    chain.log_dets[0, :K] = np.linalg.slogdet(components.precisions)[1]
    chain.sizes[0, :K] = components.sizes
    chain.shape[:] = components.shape[np.tril_indices(A)]
    chain.freedom[0] = components.freedom
    chain.centre[:] = components.centre
    for f, factor in enumerate(state.factors):
        chain.concentrations[f] = factor.concentration
        chain.base_shares[LEVELS[f] : LEVELS[f + 1]] = factor.base
        chain.effect_precisions[0, :, f] = factor.precision[np.tril_indices(D)]
        chain.effect_scales[0, :, f] = factor.scales
    return sampler


def state_of(sampler):
    chain = sampler.mixture.chain
    shown = sampler.mixture.state()
    components = gibbs.Components(
        weights=np.exp(chain.log_weights[0, :K]),
        means=to_standard(shown.means)[:, :A],
        precisions=symmetric(chain.precisions[0, :, :K].T, A),
        centre=chain.centre,
        sizes=chain.sizes[0, :K],
        shape=symmetric(chain.shape, A),
        freedom=chain.freedom[0],
        regression=np.tril(symmetric(chain.regression, 1 + D))[1 + A :],
    )
    factors = [
        gibbs.Factor(
            concentration=chain.concentrations[f],
            base=chain.base_shares[first:last],
            shares=np.exp(shown.log_shares[:, first:last].astype(float)),
            effects=to_standard(shown.effects[first:last]),
            precision=symmetric(chain.effect_precisions[0, :, f], D),
            scales=chain.effect_scales[0, :, f],
        )
        for f, (first, last) in enumerate(pairwise(LEVELS))
    ]
    return gibbs.State(components, factors, shown.labels, shown.levels - LEVELS[:-1], to_standard(shown.residuals))


def independent_rows(state):
    data = observe(state)
    in_table = data._replace(lower=to_table(data.lower).astype("f"), upper=to_table(data.upper).astype("f"))
    return FittedRows(in_table, inputs=np.empty((ROWS, 0)), keys=np.full((ROWS, 1), np.nan))


def production_sweeps(state, rng, spec=SPEC):
    sampler = sampler_at(state, spec, independent_rows(state), rng)
    sampler.sweep(15)
    return state_of(sampler)


def wishart_ranks(draw, freedom, inverse_scale):
    """Where the squared diagonal of Bartlett's factor falls in its chi-squared distributions."""
    ratios = np.linalg.cholesky(draw).diagonal() / np.linalg.cholesky(np.linalg.inv(inverse_scale)).diagonal()
    return special.chdtr(freedom - np.arange(len(draw)), ratios**2)


def normal_ranks(residuals, precision):
    return special.ndtr(residuals @ np.linalg.cholesky(precision)).ravel()


def choice_rank(probabilities, chosen, rng):
    """With the likeliest first, so that a wrong preference shows."""
    return probabilities[probabilities > probabilities[chosen]].sum() + rng.random() * probabilities[chosen]


def cell_ranks(state):
    """(rows, d) each standard coordinate's place in its row's normal."""
    components = state.components
    x = state.latent - gibbs.shifts(state.factors, state.levels)
    active = [
        normal_ranks(row[:A] - components.means[k], components.precisions[k])
        for row, k in zip(x, state.labels, strict=True)
    ]
    return np.hstack([active, special.ndtr(with_intercept(x) @ components.regression.T)])


def ranks_of(state, rng):
    """Each quantity's place in its prior, given those above it: independent uniforms if the state is the model's."""
    (weights, means, precisions, centre, sizes, shape, nu, regression), factors, labels, levels, _ = state
    least, most = np.log(PRIOR.freedoms)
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
    root = regression @ RIDGE_ROOT
    yield "slopes", special.ndtr(root[np.tri(*root.shape, A, dtype=bool)])
    yield "idle precisions", special.chdtr(IDLE_FREEDOMS, root[:, 1 + A :].diagonal() ** 2)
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
    for j, ranks in enumerate(cell_ranks(state).T):
        yield f"coordinate {j}, shown", ranks[~HIDDEN[:, j]]
        yield f"coordinate {j}, hidden", ranks[HIDDEN[:, j]]


def moments_of(named_ranks):
    grouped = defaultdict(list)
    for name, ranks in named_ranks:
        grouped[name].append(ranks)
    centred = {name: np.hstack(ranks) - 0.5 for name, ranks in grouped.items()}
    return {name: np.array([ranks.sum(), (ranks**2 - 1 / 12).sum()]) for name, ranks in centred.items()}


def least_p_value(sweeps, replicates, simulate=simulate, ranks_of=ranks_of):
    """Of the changes that the sweeps make to the ranks' first two moments, all of which should average zero."""
    rng = np.random.default_rng(0)
    changes = defaultdict(list)
    for _ in range(replicates):
        state = simulate(rng)
        before = moments_of(ranks_of(state, rng))
        after = moments_of(ranks_of(sweeps(state, rng), rng))
        for name in before | after:
            changes[name].append(after.get(name, 0) - before.get(name, 0))
    p_values = {name: stats.ttest_1samp(values, 0).pvalue for name, values in changes.items()}
    assert np.isfinite(list(p_values.values())).all(), p_values  # or a quantity never moved, or became NaN
    return min((of_moments.min(), name) for name, of_moments in p_values.items())


@pytest.mark.parametrize(("sweeps", "replicates"), [(reference_sweeps, 400), (production_sweeps, 1500)])
def test_sweeps_keep_the_joint_distribution_of_parameters_and_data(sweeps, replicates):
    p_value, name = least_p_value(sweeps, replicates)
    assert p_value > THRESHOLD, name


@pytest.mark.slow
def test_it_fails_when_a_yes_or_no_is_not_drawn_but_put_in_the_middle_of_its_interval(monkeypatch):
    quantile = stats.truncnorm.ppf
    monkeypatch.setattr(stats.truncnorm, "ppf", lambda u, *arguments: quantile(0 * u + 0.5, *arguments))
    assert least_p_value(reference_sweeps, 200)[0] < THRESHOLD


def test_it_fails_when_the_kernels_draw_under_another_prior():
    other = replace(SPEC, ridges=[Ridge(1.3 * SPEC.ridges[0].scale, PRIOR.ridge_freedom)])
    assert least_p_value(lambda state, rng: production_sweeps(state, rng, other), 300)[0] < THRESHOLD


def test_a_kept_draw_has_the_chains_components_in_the_tables_own_order_and_units():
    rng = np.random.default_rng(1)
    state = simulate(rng)
    sampler = sampler_at(state, SPEC, independent_rows(state), rng)
    kept = sampler.sweep(1, draws=1).mixture

    occupied = np.unique(state.labels)
    means, precisions = gibbs.joint_normals(state_of(sampler).components)
    kept_precisions, kept_means, _ = np.split(kept.components, [triangle(D), triangle(D) + D], axis=1)
    np.testing.assert_allclose(kept_means, means[occupied] @ TO_TABLE, rtol=1e-4)
    in_standard_units = TO_TABLE @ symmetric(kept_precisions, D) @ TO_TABLE.T
    np.testing.assert_allclose(in_standard_units, precisions[occupied], rtol=1e-4)
    np.testing.assert_allclose(kept.effects[0], sampler.mixture.chain.effects[:, :D] @ TO_TABLE, rtol=1e-4)
