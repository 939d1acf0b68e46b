"""Pooling estimates that a user computed."""

import numpy as np
import pytest
from scipy import stats

from gmdi.analysis import EstimatesQuery, pool_estimates
from gmdi.errors import BadInput

EYE = np.eye(3).tolist()


def test_estimates_are_pooled_as_by_hand():
    # Within 2, between 1, total 10/3, of which 0.4 is due to the gaps.
    query = EstimatesQuery(estimates=[[1], [2], [3]], variances=[[1], [2], [3]], df_complete=17)
    term = pool_estimates(query).terms[0]
    df = 1 / (0.4**2 / 2 + 1 / (18 / 20 * 17 * 0.6))
    assert (term.estimate, term.std_error**2, term.df) == pytest.approx((2, 10 / 3, df))
    assert (term.lower, term.upper) == pytest.approx(stats.t.interval(0.95, df, 2, (10 / 3) ** 0.5))
    assert term.fmi == pytest.approx((2 / 3 + 2 / (df + 3)) / (2 / 3 + 1))


def test_estimates_that_agree_keep_their_own_interval():
    term = pool_estimates(EstimatesQuery(estimates=[[3], [3]], variances=[[4], [4]], level=0.9)).terms[0]
    assert (term.lower, term.upper) == pytest.approx(stats.norm.interval(0.9, 3, 2))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"estimates": [[1], [2, 3]]}, "Row 1 of `estimates`"),
        ({"variances": [[1]]}, "2 rows"),
        ({"terms": ["a", "b"]}, "2 names"),
        ({"estimates": [[1e300], [-1e300]], "terms": ["a"]}, "'a' has no finite interval"),
    ],
)
def test_estimates_that_cannot_be_pooled_are_refused(changes, message):
    with pytest.raises(BadInput, match=message):
        pool_estimates(EstimatesQuery(**{"estimates": [[1], [2]], "variances": [[1], [1]]} | changes))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"covariances": [EYE]}, "has 1 matrices. Give 2"),
        ({"covariances": [EYE, EYE[:2]]}, r"`covariances\[1\]` has 2 rows"),
        ({"covariances": [[[1], [1], [1]], EYE]}, r"Row 0 of `covariances\[0\]` has 1 numbers"),
        ({"covariances": [EYE, np.diag([1, -2, 1]).tolist()]}, "the variance of 'b' is -2"),
        ({"covariances": [EYE, [[1, 0.5, 0], [0, 1, 0], [0, 0, 1]]]}, "not symmetric in 'a' and 'b'"),
        ({"covariances": [EYE, [[1, 0, 3], [0, 1, 0], [3, 0, 4]]]}, "'a' and 'c' a correlation beyond 1"),
        ({"covariances": [EYE, (1.9 * np.eye(3) - 0.9).tolist()]}, "a negative variance"),
        ({"covariances": [np.ones((3, 3)).tolist()] * 2}, "Test 'both' has no answer"),
        ({"variances": [[1, 1, 1]] * 2}, "not both"),
        ({"covariances": None}, "either `variances` or `covariances`"),
        ({"covariances": None, "variances": [[1, 1, 1]] * 2}, "`tests` need"),
        ({"tests": {"both": ["a", "d"]}}, "Test 'both' names 'd'"),
        ({"tests": {"both": ["a", "a"]}}, "'a' is in test 'both' twice"),
        ({"terms": ["a", "b", "b"]}, "'b' is in `terms` twice"),
    ],
)
def test_a_wrong_covariance_or_test_is_refused_by_name(changes, message):
    query = {"estimates": [[1, 2, 3], [2, 1, 3]], "covariances": [EYE, EYE], "terms": list("abc")}
    with pytest.raises(BadInput, match=message):
        pool_estimates(EstimatesQuery(**query | {"tests": {"both": ["a", "b"]}} | changes))


@pytest.mark.parametrize("m", [2, 10])
def test_with_no_missing_information_the_joint_test_is_walds_in_any_units(m):
    units = np.array([1e-9, 1e9])
    covariance = np.array([[2, 1], [1, 2]]) * units * units[:, None]
    query = EstimatesQuery(estimates=[[3e-9, 0]] * m, covariances=[covariance.tolist()] * m, tests={"all": ["0", "1"]})
    answer = pool_estimates(query)
    assert (answer.tests[0].f, answer.tests[0].p_value) == pytest.approx((3, stats.chi2.sf(6, 2)), rel=1e-3)
    assert (answer.m_needed, answer.warnings) == (2, [])


@pytest.mark.parametrize(("m", "df_complete"), [(2, 100), (3, 100), (20, 1), (20, 7)])
def test_where_reiters_formula_breaks_down_the_degrees_of_freedom_stay_below_the_complete_ones(m, df_complete):
    estimates = np.random.default_rng(0).normal(size=(m, 3)).tolist()
    query = EstimatesQuery(estimates=estimates, covariances=[EYE] * m, tests={"t": ["0", "1"]}, df_complete=df_complete)
    assert 0 < pool_estimates(query).tests[0].df2 < df_complete


@pytest.mark.parametrize(("m", "is_enough"), [(10, False), (100, True)])
def test_half_the_information_missing_calls_for_fifty_imputations(m, is_enough):
    answer = pool_estimates(EstimatesQuery(estimates=[[-1], [1]] * (m // 2), variances=[[(m + 1) / (m - 1)]] * m))
    assert 50 < answer.m_needed < 54
    assert [warning.code for warning in answer.warnings] == ([] if is_enough else ["too_few_imputations"])


def test_a_small_sample_calls_for_no_more_imputations():
    query = {"estimates": [[-0.05], [0.05]] * 10, "variances": [[1]] * 20}
    assert [pool_estimates(EstimatesQuery(**query, df_complete=df)).m_needed for df in (5, None)] == [2, 2]
