import math

import numpy as np
import pytest
from scipy import stats

from gmdi.models import dependence

NAN = np.nan


def test_a_lookup_counts_the_rows_that_differ_from_their_keys_commonest_target():
    city = np.array([0, 0, 0, 0, 0, 1, 1, 2, 2, 2, NAN, 1])
    country = np.array([7, 7, 7, 8, 8, 8, 8, 9, 9, 7, 7, NAN])
    found = dependence.by_lookup(city, country)
    assert (found.exceptions, found.rival_share) == (3, 2 / 5)
    assert found.tests == pytest.approx(2 * 0.6 + 0.6 + 0.8)
    assert found.evidence == pytest.approx(-math.log(0.4) - math.log(0.2))  # the first city is left out


def test_a_constant_is_no_evidence():
    assert dependence.by_lookup(np.arange(20.0) // 5, np.ones(20)).evidence == 0


def test_cuts_are_found_in_the_number_that_keeps_the_classes_apart():
    numbers = np.array([[1, 9], [2, 8], [3, 1], [4, 2], [5, 7], [6, NAN]])
    (found,) = dependence.by_cuts(numbers, np.array([0, 0, 1, 1, 0, 1]))
    assert (found.key, found.lows.tolist(), found.highs.tolist()) == (1, [7, 1], [9, 2])
    assert found.evidence == pytest.approx(math.log(math.comb(5, 2) / 2))


def test_a_line_explains_the_squared_correlation_of_the_rows_that_have_both():
    x, noise = np.random.default_rng(0).normal(size=(2, 30))
    y = np.where(np.arange(30) < 5, NAN, x + noise)
    shares = dependence.by_line(x[:, None], np.column_stack([y, 3 - 2 * x, np.ones(30)]))
    np.testing.assert_allclose(shares, [[stats.pearsonr(x[5:], y[5:]).statistic ** 2, 1, 0]])
