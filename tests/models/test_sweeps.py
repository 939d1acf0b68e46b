"""The adaptive sweep: each draw against its oracle's conditional, and the whole against the joint distribution."""

import copy
from collections import defaultdict

import numpy as np
from scipy import stats

from gmdi.models.adaptive import sampler
from gmdi.models.adaptive.start import Start, find_start
from gmdi.models.encoding import Encoding
from gmdi.models.kernels.lanes import WIDTH
from gmdi.models.kernels.rows import rows_of
from gmdi.models.kernels.states import CONCENTRATION_RANGE
from gmdi.models.kernels.sweeps import FREEDOM_RANGE
from gmdi.models.scale import Scale
from gmdi.models.variables import Variable
from tests.models import oracles
from tests.models.monte_carlo import assert_mean_is

WEIGHT_CONCENTRATION = 1.0


def numbers(count, floor=0.0):
    return [Variable(f"x{j}", "continuous", Scale(), floor=floor) for j in range(count)]


def parameters(chain):
    """Each component's mean, precision and size."""
    count, d = chain.components, chain.means.shape[1]
    means, packed = (np.hstack(list(blocks)).T[:count] for blocks in (chain.means, chain.precisions))
    return means, np.array([oracles.unpack(one, d) for one in packed]), chain.sizes.ravel()[:count]


def log_weights(chain):
    return chain.blocks[:, -1].ravel()[: chain.components].astype(float)


def wishart_ranks(draw, freedom, scale):
    """Where the squared diagonal of Bartlett's factor falls in its chi-squared distributions."""
    return stats.chi2.cdf(oracles.factor(draw)[1] / oracles.factor(scale)[1], freedom - np.arange(len(draw)))


def normal_ranks(draw, mean, covariance):
    return stats.norm.cdf(np.linalg.solve(np.linalg.cholesky(covariance), draw - mean))


def assert_uniform(ranks):
    p_values = {name: stats.kstest(np.hstack(values), "uniform").pvalue for name, values in ranks.items()}
    assert min(p_values.values()) > 1e-3, p_values


def started(values, variables, components, rng):
    encoding = Encoding(variables)
    rows = encoding.encode(values)
    start = find_start(rows, encoding, rng)
    return (
        sampler.init(start, components, encoding.layout, rng),
        rows_of(rows),
        encoding.layout,
        sampler.prior_of(start),
    )


def test_each_parameter_is_drawn_from_its_conditional():
    rng, ranks, d = np.random.default_rng(0), defaultdict(list), 3
    values = rng.multivariate_normal(np.zeros(d), 0.5 + 0.5 * np.eye(d), 45)
    chain, rows, layout, prior = started(np.where(rng.random((45, d)) < 0.2, np.nan, values), numbers(d, 0.05), 18, rng)
    for sweep in range(500):
        old = copy.deepcopy(chain)
        sampler.advance(chain, rows, layout, prior, rng, 1, 0)
        (_, old_precisions, old_sizes), (means, precisions, sizes) = parameters(old), parameters(chain)
        occupied, k = np.unique(old.labels), sweep % 18
        members, nu, psi = old.values[old.labels == k, :d], chain.freedom[0], oracles.unpack(chain.psi, d)

        wishart = oracles.psi_conditional(nu, old_sizes[occupied], old_precisions[occupied])
        ranks["psi"].append(wishart_ranks(psi, wishart.df, wishart.scale))
        if len(members):
            ranks["size"].append(oracles.size_conditional(old_precisions[k], psi, nu, prior.size_shape).cdf(sizes[k]))
        normal = oracles.mean_conditional(members, old_precisions[k], oracles.unpack(prior.mean_precision, d))
        ranks["mean"].append(normal_ranks(means[k], normal.mean, normal.cov))
        wishart = oracles.precision_conditional(members - means[k], sizes[k] * psi, nu, prior.floors)
        ranks["precision"].append(wishart_ranks(precisions[k], wishart.df, wishart.scale))
        alphas = len(members) + WEIGHT_CONCENTRATION, 45 - len(members) + 17 * WEIGHT_CONCENTRATION
        ranks["weight"].append(stats.beta.cdf(np.exp(log_weights(chain)[k]), *alphas))

        stored = oracles.read_component(chain.blocks[k // WIDTH, :, k % WIDTH], layout)
        np.testing.assert_allclose(stored.mean, means[k], atol=1e-3)
    assert_uniform(ranks)


def repeated(chain, name, *fit):
    """Draws of one hyperparameter, with the rest of the chain's state put back before each sweep."""
    seen = []
    for _ in range(3000):
        moved = copy.deepcopy(chain)
        sampler.advance(moved, *fit, 1, 0)
        getattr(chain, name)[:] = getattr(moved, name)
        seen.append(getattr(chain, name)[0])
    return np.array(seen[100:])


def assert_has_density(draws, grid, log_density):
    weights = np.exp(log_density - log_density.max())
    assert_mean_is(draws[:, None] ** [1, 2], np.average(grid[:, None] ** [1, 2], axis=0, weights=weights))


def test_freedom_keeps_its_conditional_with_psi_integrated_out():
    rng = np.random.default_rng(1)
    chain, *fit = started(rng.standard_t(3, (60, 2)), numbers(2), 4, rng)
    sampler.advance(chain, *fit, rng, 5, 0)
    (_, precisions, sizes), occupied = parameters(chain), np.unique(chain.labels)
    grid = np.linspace(*np.log(FREEDOM_RANGE), 2000)
    log_density = oracles.freedom_log_density(2 + np.exp(grid), sizes[occupied], precisions[occupied])
    assert_has_density(np.log(repeated(chain, "freedom", *fit, rng) - 2), grid, log_density)


def test_concentration_keeps_its_conditional_with_the_state_probabilities_integrated_out():
    rng = np.random.default_rng(2)
    level = Variable("level", "ordinal", atoms=[0.0, 1.0, 2.0], codes=[[-1.0], [0.0], [1.0]], floor=0.05)
    chain, rows, layout, prior = started(
        np.c_[rng.normal(size=60), rng.integers(3, size=60)], [*numbers(1), level], 4, rng
    )
    tallies = np.eye(4, dtype=int)[chain.labels].T @ np.eye(3, dtype=int)[chain.states[:, 0]]
    grid = np.linspace(*np.log(CONCENTRATION_RANGE), 2000)
    log_density = oracles.concentration_log_density(np.exp(grid), tallies[tallies.any(axis=1)], prior.state_shares)
    assert_has_density(np.log(repeated(chain, "concentrations", rows, layout, prior, rng)), grid, log_density)


def test_sweeps_keep_the_joint_distribution_of_parameters_and_data():
    """Geweke's test: draw parameters from the prior and rows from them, and the two must still look so after sweeps."""
    rng, ranks, encoding = np.random.default_rng(3), defaultdict(list), Encoding(numbers(2))
    (count, d), components, lower = (7, 2), 3, np.tri(2, dtype=bool)
    spread = np.array([[1.0, 0.3], [0.3, 2.0]])
    start = Start(np.zeros((count, d)), np.zeros((count, 0), np.int32), spread, np.zeros(d), np.zeros(0))
    chain, prior = sampler.init(start, components, encoding.layout, rng), sampler.prior_of(start)
    prior = prior._replace(limits=np.array([[-np.inf] * d, [np.inf] * d]))
    spread, shape = np.linalg.inv(oracles.unpack(prior.mean_precision, d)), prior.size_shape
    gaps = np.array([[1, 0], [0, 1], [1, 1], *[[0, 0]] * 4], bool)
    for _ in range(1500):
        nu = d + np.exp(rng.uniform(*np.log(FREEDOM_RANGE)))
        psi = stats.wishart.rvs(d, (nu - d + 1) / d * np.eye(d), random_state=rng)
        sizes, means = rng.gamma(shape, 1 / shape, components), rng.multivariate_normal(np.zeros(d), spread, components)
        precisions = oracles.wishart(nu, psi).rvs(components, rng) / sizes[:, None, None]
        labels = rng.choice(components, count, p=rng.dirichlet([WEIGHT_CONCENTRATION] * components))
        values = means[labels] + np.matvec(
            np.linalg.cholesky(np.linalg.inv(precisions))[labels], rng.normal(size=(count, d))
        )
        chain.freedom[0], chain.psi[:], chain.labels[:], chain.values[:, :d] = nu, psi[lower], labels, values
        chain.sizes[0, :components], chain.log_dets[0, :components] = sizes, np.linalg.slogdet(precisions)[1]
        chain.means[0, :, :components], chain.precisions[0, :, :components] = means.T, precisions[:, lower].T

        sampler.advance(
            chain, rows_of(encoding.encode(np.where(gaps, np.nan, values))), encoding.layout, prior, rng, 20, 0
        )

        (means, precisions, sizes), nu, psi = parameters(chain), chain.freedom[0], oracles.unpack(chain.psi, d)
        ranks["freedom"].append(np.log((nu - d) / FREEDOM_RANGE[0]) / np.log(FREEDOM_RANGE[1] / FREEDOM_RANGE[0]))
        ranks["psi"].append(wishart_ranks(psi, d, (nu - d + 1) / d * np.eye(d)))
        ranks["size"].append(stats.gamma.cdf(sizes * shape, shape))
        ranks["mean"].append(normal_ranks(means[0], 0, spread))
        ranks["precision"].append(wishart_ranks(precisions[0], nu, np.linalg.inv(sizes[0] * psi)))
        alphas = WEIGHT_CONCENTRATION + 1, WEIGHT_CONCENTRATION * (components - 1)  # a row's own weight is size-biased
        ranks["weight"].append(stats.beta.cdf(np.exp(log_weights(chain)[chain.labels[0]]), *alphas))
        residuals = chain.values[:, :d] - means[chain.labels]
        distances = stats.chi2.cdf(np.einsum("ri,rij,rj->r", residuals, precisions[chain.labels], residuals), d)
        ranks["rows with gaps"].append(distances[:3])
        ranks["complete rows"].append(distances[3:])
    assert_uniform(ranks)
