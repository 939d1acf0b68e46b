"""Scoring new rows, and making some up."""

import numpy as np
import pytest
from scipy import stats

from gmdi.errors import BadInput
from tests.fitting.fits import Fit

COVARIANCE = [[1, 0.8], [0.8, 1]]


@pytest.fixture(scope="module")
def fit():
    rng = np.random.default_rng(0)
    x, y = rng.multivariate_normal([0, 0], COVARIANCE, 1000).T
    others = {"stars": np.resize([1, 2, 3, 4], 1000), "age": rng.integers(20, 70, 1000), "rate": np.full(1000, 2.5)}
    return Fit.of({"x": x, "y": y} | others, chains=4)


def test_a_score_is_the_log_density_of_the_observed_cells(fit):
    joint = stats.multivariate_normal([0, 0], COVARIANCE)
    expected = [joint.logpdf([0.5, 1]), stats.norm.logpdf(-1), np.log(0.25), joint.logpdf([0, 0]) + np.log(0.25)]
    np.testing.assert_allclose(fit.score("x,y,stars\n0.5,1,\n,-1,\n,,3\n0,0,2\n"), expected, atol=0.2)


def test_a_value_that_has_no_probability_has_no_score(fit):
    assert fit.density({"stars": [77]}).density == [0]
    scores = fit.score("stars,rate,age\n77,,\n,9,\n,,-5\n4,2.5,\n")
    assert np.isnan(scores).tolist() == [True, True, True, False]


def test_a_sample_follows_the_conditional_distribution(fit):
    rows = fit.sample(3000, given={"x": 1, "age": 41})
    assert set(rows.select("x", "age").rows()) == {(1, 41)}
    assert stats.kstest(rows["y"], stats.norm(0.8, 0.6).cdf).statistic < 0.08


def test_a_sample_follows_its_seed(fit):
    assert fit.sample(5, seed=3).equals(fit.sample(5, seed=3))
    assert not fit.sample(5, seed=3).equals(fit.sample(5, seed=4))


@pytest.mark.parametrize("given", [{"age": 41.5}, {"stars": 2.5}, {"age": 1e200}])
def test_a_sample_refuses_a_given_value_that_it_would_have_to_round(fit, given):
    with pytest.raises(BadInput, match="is integer, and its cells cannot hold"):
        fit.sample(5, given=given)


def test_several_marginal_cdfs_are_answered_at_once(fit):
    points = np.array([-1.0, 0.5])
    cdfs = fit.model.posterior.marginal_cdfs([(0, points), (1, points)])
    np.testing.assert_allclose(cdfs, [stats.norm.cdf(points)] * 2, atol=0.04)
