"""Sixteen-lane arithmetic and linear algebra, against NumPy and SciPy."""

import numpy as np
import pytest
from numba import njit
from scipy import stats

from gmdi.models.kernels.lanes import WIDTH, exp, lanes, log
from gmdi.models.kernels.linalg import back_substitute, draw_wishart, factor_whole, inverse_entry, invert_unit, packed
from tests.models import oracles


@njit
def exp_and_log(exponents, numbers):
    for b in range(len(numbers)):
        lanes(exponents)[b], lanes(numbers)[b] = exp(lanes(exponents)[b]), log(lanes(numbers)[b])


@njit
def solve_and_invert(a, n, factored, log_det, inverse):
    lanes(log_det)[0] = factor_whole(lanes(a), n, n + 1)
    for entry in range(packed(n)):
        lanes(factored)[entry] = lanes(a)[entry]
    back_substitute(lanes(a), n)
    invert_unit(lanes(a), n)
    for i in range(n):
        for j in range(i + 1):
            lanes(inverse)[packed(i) + j] = inverse_entry(lanes(a), n, i, j)


@njit
def wisharts(a, freedom, n, rng, bartlett, out, log_det):
    factor_whole(lanes(a), n, n)
    lanes(log_det)[0] = draw_wishart(a, freedom, 0, n, WIDTH, rng, bartlett, out)


def in_lanes(matrices):
    return np.ascontiguousarray(matrices[:, np.tri(matrices.shape[1], dtype=bool)].T)


def test_exp_and_log_have_single_precision_over_their_range():
    x, y = np.linspace(-60, 88, 1600, dtype=np.float32), np.geomspace(1e-37, 1e37, 1600, dtype=np.float32)
    exponentials, logarithms = x.reshape(-1, WIDTH).copy(), y.reshape(-1, WIDTH).copy()
    exp_and_log(exponentials, logarithms)
    np.testing.assert_allclose(exponentials.ravel(), np.exp(x), rtol=1e-5)
    np.testing.assert_allclose(logarithms.ravel(), np.log(y), rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("n", [1, 2, 7, 20])
def test_factors_solutions_and_inverses_match_numpy_in_every_lane(n):
    roots = np.random.default_rng(n).normal(size=(WIDTH, n + 1, n + 3))
    bordered = roots @ roots.transpose(0, 2, 1)  # the last row is the right-hand side
    a, log_det = in_lanes(bordered), np.empty(WIDTH)
    factored, inverse = np.empty_like(a), np.empty_like(a)
    solve_and_invert(a, n, factored, log_det, inverse)
    for lane, (matrix, side) in enumerate(zip(bordered[:, :n, :n], bordered[:, n, :n], strict=True)):
        unit, diagonal = oracles.factor(matrix)
        np.testing.assert_allclose(
            np.tril(oracles.unpack(factored[:, lane], n)), np.tril(unit, -1) + np.diag(1 / diagonal)
        )
        np.testing.assert_allclose(a[-n - 1 : -1, lane], np.linalg.solve(matrix, side))
        np.testing.assert_allclose(oracles.unpack(inverse[:, lane], n), np.linalg.inv(matrix))
        assert log_det[lane] == pytest.approx(np.linalg.slogdet(matrix)[1], abs=1e-5)


def test_wishart_draws_are_distributed_as_scipys():
    rng, matrix = np.random.default_rng(0), np.array([[2.0, 0.6, -0.5], [0.6, 1, 0.2], [-0.5, 0.2, 0.7]])
    draws, log_dets = np.empty((200, 6, WIDTH)), np.empty((200, WIDTH))
    for draw, log_det in zip(draws, log_dets, strict=True):
        wisharts(in_lanes(np.array([matrix] * WIDTH)), np.full(WIDTH, 4.5), 3, rng, np.empty((6, WIDTH)), draw, log_det)
    ours = np.array([oracles.unpack(draw, 3) for draw in draws.transpose(0, 2, 1).reshape(-1, 6)])
    theirs = oracles.wishart(4.5, matrix).rvs(3200, rng)
    assert stats.ks_2samp(ours.reshape(-1, 9), theirs.reshape(-1, 9)).pvalue.min() > 1e-3
    np.testing.assert_allclose(log_dets.ravel(), np.linalg.slogdet(ours)[1], atol=1e-5)
