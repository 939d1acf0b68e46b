"""The flat sampler and the paper's algorithms draw from the posterior that the paper defines."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

from gmdi.models.paper import reference, sampler
from gmdi.models.paper.knots import knot_rows, place_knots
from gmdi.models.paper.priors import Prior, default_prior
from tests.models.monte_carlo import assert_mean_is, assert_same_mean

NAN = np.nan
TINY = np.array([[-1.0, 0.3], [0.2, NAN], [NAN, -0.8], [1.1, 0.9], [0.4, -0.2]])
KNOTS = np.array([[-1.0, 0.3], [0.4, -0.2], [1.1, 0.9], [0.0, -1.0]])
PRIOR = Prior(0.25, shapes=np.array([3.0, 4.0]), scales=np.array([1.0, 0.8]))
FIXED = PRIOR._replace(fixed_bandwidths=np.array([0.6, 0.9]))


def enumerated(data, knots, prior):
    """The posterior means of theta and lambda^2, summed over every assignment of rows to knots."""
    labels = np.array(list(itertools.product(range(len(knots)), repeat=len(data))))
    alphas = np.eye(len(knots))[labels].sum(axis=1) + prior.concentration
    halves = np.nansum((data - knots[labels]) ** 2, axis=1) / 2
    if prior.fixed_bandwidths is None:
        shapes, scales = prior.shapes + (~np.isnan(data)).sum(axis=0) / 2, prior.scales + halves
        fit, variances = -(shapes * np.log(scales)).sum(axis=1), scales / (shapes - 1)
    else:
        fit, variances = -(halves / prior.fixed_bandwidths**2).sum(axis=1), prior.fixed_bandwidths**2 + 0 * halves
    posterior = special.softmax(special.gammaln(alphas).sum(axis=1) + fit)
    return posterior @ np.hstack([alphas / alphas.sum(axis=1, keepdims=True), variances])


def flat_draws(data, knots, prior, count, **changes):
    target, chain = sampler.target_of(data, knots, prior)._replace(**changes), sampler.init(len(knots), prior)
    draws = sampler.advance(chain, target, np.random.default_rng(1), count + 100, 1)
    return np.hstack([np.exp(draws.log_weights), draws.variances])[100:]


def nested_draws(algorithm, data, knots, prior, count, inner=1):
    draws = algorithm(data, knots, prior, np.random.default_rng(2), inner)
    return np.array([np.concatenate(state) for state in itertools.islice(draws, 100, count + 100)])


@pytest.mark.parametrize("prior", [PRIOR, FIXED, PRIOR._replace(concentration=0.002)], ids=["paper", "fixed", "sparse"])
def test_flat_sampler_agrees_with_exact_enumeration(prior):
    assert_mean_is(flat_draws(TINY, KNOTS, prior, 100_000), enumerated(TINY, KNOTS, prior))


@pytest.mark.parametrize("vanishing", [-1.5, -3.0, -np.inf])
def test_skipping_vanished_knots_leaves_the_posterior_unchanged(vanishing):
    assert_mean_is(flat_draws(TINY, KNOTS, PRIOR, 100_000, vanishing=vanishing), enumerated(TINY, KNOTS, PRIOR))


@pytest.mark.parametrize(("prior", "inner"), [(PRIOR, 1), (PRIOR, 2), (FIXED, 1)])
def test_algorithm_2_agrees_with_exact_enumeration(prior, inner):
    draws = nested_draws(reference.algorithm_2_gmdi, TINY, KNOTS, prior, 4000 // inner**2, inner)
    assert_mean_is(draws, enumerated(TINY, KNOTS, prior))


def test_algorithm_1_agrees_with_exact_enumeration():
    complete = np.nan_to_num(TINY)
    draws = nested_draws(reference.algorithm_1_tbmde, complete, KNOTS, PRIOR, 4000)
    assert_mean_is(draws, enumerated(complete, KNOTS, PRIOR))


def test_flat_and_nested_samplers_reach_the_same_posterior():
    rng = np.random.default_rng(3)
    data = rng.multivariate_normal(np.zeros(3), 0.6 + 0.4 * np.eye(3), 40)
    data[rng.random(data.shape) < 0.2] = NAN
    knots = place_knots(knot_rows(data, pilot=False), 18)
    prior = default_prior(data, len(knots))
    to_moments = np.block([[knots, knots**2, np.zeros((18, 3))], [np.zeros((3, 6)), np.eye(3)]])
    nested = nested_draws(reference.algorithm_2_gmdi, data, knots, prior, 10_000)
    assert_same_mean(flat_draws(data, knots, prior, 40_000) @ to_moments, nested @ to_moments)


def test_sweeps_between_fresh_data_keep_the_prior():
    """Geweke's test: alternate parameters given data with data given parameters."""
    rng = np.random.default_rng(4)
    knots, gaps = rng.normal(size=(20, 2)), rng.random((19, 2)) < 0.3
    prior = Prior(0.1, shapes=np.array([4.0, 6.0]), scales=np.array([3.0, 9.0]))
    chain, seen = sampler.init(20, prior), []
    for _ in range(12_000):
        labels = np.searchsorted(np.exp(chain.log_weights).cumsum(), rng.random(len(gaps)))
        data = knots[labels] + np.sqrt(chain.variances) * rng.standard_normal(gaps.shape)
        sampler.advance(chain, sampler.target_of(np.where(gaps, NAN, data), knots, prior), rng, 1, 2)
        weights = np.exp(chain.log_weights)
        seen.append([*weights @ knots, weights @ weights, chain.log_weights.mean(), *np.log(chain.variances)])
    weight = stats.beta(0.1, 1.9)
    log_weight, log_variances = special.digamma(0.1) - special.digamma(2), np.log([3, 9]) - special.digamma([4, 6])
    assert_mean_is(seen[200:], [*knots.mean(axis=0), 20 * weight.moment(2), log_weight, *log_variances])


def test_weights_too_small_for_a_double_stay_finite_as_logs():
    data = np.random.default_rng(5).normal(size=(600, 2))
    prior = default_prior(data, 600)
    draws = sampler.advance(
        sampler.init(600, prior), sampler.target_of(data, data, prior), np.random.default_rng(6), 5, 20
    )
    assert np.isfinite(draws.log_weights).all() and draws.log_weights.min() < -1000
    np.testing.assert_allclose(special.logsumexp(draws.log_weights, axis=1), 0, atol=1e-12)
