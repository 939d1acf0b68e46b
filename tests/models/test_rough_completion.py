import numpy as np

from gmdi.models.rough_completion import rough_completion


def test_gaps_are_near_their_conditional_means_and_observed_cells_stay():
    rng = np.random.default_rng(0)
    values = rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 4000)
    values[:800, 1] = np.nan
    completed = rough_completion(values)
    np.testing.assert_array_equal(completed[~np.isnan(values)], values[~np.isnan(values)])
    np.testing.assert_allclose(completed[:800, 1], 0.8 * values[:800, 0], atol=0.1)


def test_an_empty_row_and_an_empty_column_are_filled_with_the_mean():
    values = np.array([[1, np.nan], [-1, np.nan], [np.nan, np.nan]])
    np.testing.assert_allclose(rough_completion(values), [[1, 0], [-1, 0], [0, 0]], atol=1e-9)
