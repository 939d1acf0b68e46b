"""Knots, priors and cross-validation are the paper's."""

import numpy as np
import pytest
from scipy import special, stats

from gmdi.models.kernels.knots import Draws
from gmdi.models.paper import cross_validation
from gmdi.models.paper.knots import complete_by_pilot, is_complete, knot_rows, place_knots
from gmdi.models.paper.priors import default_prior, silverman_bandwidths

NAN = np.nan


def test_knots_are_complete_rows_at_even_ranks_from_the_least_to_the_greatest():
    data = np.random.default_rng(0).permutation([[x, -x] for x in range(9)] + [[-5, NAN], [NAN, 3]])
    assert place_knots(knot_rows(data, pilot=False), 3).tolist() == [[0, 0], [4, -4], [8, -8]]
    assert place_knots(knot_rows(data, pilot=False), 50)[:, 0].tolist() == list(range(9))


def test_default_bandwidth_prior_has_the_rule_of_thumb_as_its_mean():
    data = np.array([[1, 10], [2, NAN], [4, 30], [9, NAN]])
    prior = default_prior(data, knots=8)
    assert prior.concentration == 1 / 8
    assert stats.invgamma.mean(prior.shapes, scale=prior.scales) == pytest.approx([38 / 3 / 4**0.4, 200 / 2**0.4])


def test_silverman_takes_the_lesser_of_sd_and_iqr_unless_ties_leave_no_iqr():
    data = np.array([[1, 2, 3, 4, 100, NAN], [0, 0, 1, 1, 0, 1], [5, 5, 5, 5, 5, 11]]).T
    expected = 0.9 * np.array([2 / 1.34 * 5**-0.2, 0.3**0.5 * 6**-0.2, 6**0.5 * 6**-0.2])
    assert silverman_bandwidths(data) == pytest.approx(expected)


def test_pilot_comes_near_the_true_conditional_means_with_no_complete_row():
    rng = np.random.default_rng(1)
    truth = rng.multivariate_normal(np.zeros(10), 0.8 + 0.2 * np.eye(10), 400)
    gaps = (rng.random(truth.shape) < 0.2) | np.eye(10, dtype=bool)[np.arange(400) % 10]
    completed = complete_by_pilot(np.where(gaps, NAN, truth))
    assert (completed[~gaps] == truth[~gaps]).all()
    assert np.mean((completed - truth)[gaps] ** 2) < 0.26  # given six others, the best possible is 0.232


def test_left_out_means_are_equation_4():
    rng = np.random.default_rng(2)
    data, knots = rng.normal(size=(21, 3)), rng.normal(size=(7, 3))
    data[rng.random(data.shape) < 0.4] = NAN
    draws = Draws(np.log(rng.dirichlet(np.ones(7), 5)), rng.uniform(0.1, 1, (5, 3)))
    terms = np.nan_to_num(stats.norm.logpdf(data[:, None, None], knots, np.sqrt(draws.variances)[:, None]))
    weights = special.softmax((draws.log_weights + terms.sum(axis=3))[..., None] - terms, axis=2)
    expected = (weights * knots).sum(axis=2).mean(axis=1)
    np.testing.assert_allclose(cross_validation.left_out_means(data, knots, draws), expected, atol=1e-4)


def test_candidates_reach_every_complete_row_up_to_a_cap():
    assert cross_validation.candidate_counts(111)[-1] == 111
    assert cross_validation.candidate_counts(10**6)[-1] == cross_validation.MOST_KNOTS
    assert cross_validation.candidate_counts(3) == [2, 3]


def test_a_subsample_keeps_enough_complete_rows_in_every_training_fold():
    data = np.ones((50_000, 2))
    data[1000:, 0] = NAN
    rows = cross_validation.deal_rows(data, 500, np.random.default_rng(3))
    assert len(set(rows)) == cross_validation.MOST_ROWS
    assert all(is_complete(data[rows[np.arange(len(rows)) % 5 != fold]]).sum() >= 500 for fold in range(5))
