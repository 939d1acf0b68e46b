"""The truncated normal's moments and draws, against SciPy."""

import numpy as np
import pytest
from numba import njit
from scipy import special, stats

from gmdi.models.kernels.lanes import WIDTH, lanes
from gmdi.models.kernels.normal import draw_between, truncated_moments

INTERVALS = [(-1e8, 0.3), (-0.5, 0.6), (-3, 1e8), (0.1, 0.5), (1.5, 1e8), (2, 4), (-9, -6), (-1e8, -30), (-0.1, 5)]


@njit
def moments(ends, out):
    lanes(out)[0], lanes(out)[1], lanes(out)[2] = truncated_moments(lanes(ends)[0], lanes(ends)[1])


@njit
def draws(low, high, rng):
    return [draw_between(1.0, 2.0, low, high, rng) for _ in range(4000)]


@pytest.mark.parametrize(("low", "high"), INTERVALS)
def test_moments_and_draws_hold_far_into_the_tails(low, high):
    out, truth = np.empty((3, WIDTH), np.float32), stats.truncnorm(max(low, -60), min(high, 60))
    moments(np.float32([[low] * WIDTH, [high] * WIDTH]), out)
    expected = [np.log(special.ndtr(high) - special.ndtr(low)), truth.mean(), truth.var()]
    assert out[:, 0] == pytest.approx(expected, rel=1e-4, abs=2e-3)
    drawn = np.array(draws(1.0 + 2 * low, 1.0 + 2 * high, np.random.default_rng(0)))
    assert stats.kstest((drawn - 1) / 2, truth.cdf).pvalue > 1e-3
