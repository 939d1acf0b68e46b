"""The adaptive posterior: it recovers a known mixture, and its answers agree with SciPy and with each other."""

import numpy as np
import polars as pl
import pytest
from scipy import integrate, special, stats

from gmdi.fitting import FitOptions, fit
from gmdi.models.known import Known
from gmdi.tables import Chunked, table_of
from tests.models.posteriors import sample, summarise

NAN = np.nan
WEIGHTS, MEANS = np.array([0.5, 0.3, 0.2]), np.array([[-4.0, 0, 1], [1, 4, -2], [3, -3, 3]])
COVARIANCES = np.array([0.7 + 0.3 * np.eye(3), 1.4 * np.eye(3) - 0.4, np.diag([0.3, 1.5, 0.6])])


def posterior_of(frame, **options):
    table = table_of(frame.fill_nan(None))
    return fit(Chunked.of(table.frame, table.columns), FitOptions(seed=1, **options)).posterior


def known_rows(count, rng):
    labels = rng.choice(3, count, p=WEIGHTS)
    return MEANS[labels] + np.matvec(np.linalg.cholesky(COVARIANCES)[labels], rng.normal(size=(count, 3)))


def conditional(weights, means, covariances, given):
    """The logits and means (rows, components) and the sds of the first column, given the other two (rows, 2)."""
    others = zip(means[:, 1:], covariances[:, 1:, 1:], strict=True)
    logits = np.log(weights) + np.column_stack([stats.multivariate_normal.logpdf(given, *normal) for normal in others])
    slopes = np.linalg.solve(covariances[:, 1:, 1:], covariances[:, 1:, :1])[..., 0]
    centres = means[:, 0] + np.vecdot(given[:, None] - means[:, 1:], slopes)
    return logits, centres, np.sqrt(covariances[:, 0, 0] - np.vecdot(slopes, covariances[:, 0, 1:]))


@pytest.fixture(scope="module")
def numeric():
    rng = np.random.default_rng(0)
    values = np.where(rng.random((1500, 3)) < 0.2, NAN, known_rows(1500, rng))
    return posterior_of(pl.DataFrame(values, list("xyz")), columns={name: {"transform": "none"} for name in "xyz"})


def test_a_known_mixture_is_recovered_from_incomplete_rows(numeric):
    rows = known_rows(1000, np.random.default_rng(1))
    heights = [stats.multivariate_normal.pdf(rows, *normal) for normal in zip(MEANS, COVARIANCES, strict=True)]
    assert (
        np.mean(np.log(WEIGHTS @ heights) - numeric.log_density(Known(rows))) < 0.08
    )  # the Kullback-Leibler divergence

    logits, centres, _ = conditional(WEIGHTS, MEANS, COVARIANCES, rows[:, 1:])
    best, summaries = (
        np.vecdot(special.softmax(logits, axis=1), centres),
        list(summarise(numeric, rows * [NAN, 1, 1], 0.9)),
    )
    means, (low, high) = np.hstack([s.mean for s in summaries]), np.vstack([s.predictive for s in summaries]).T
    assert np.mean((means - rows[:, 0]) ** 2) < 1.1 * np.mean((best - rows[:, 0]) ** 2)
    assert np.mean((low < rows[:, 0]) & (rows[:, 0] < high)) == pytest.approx(0.9, abs=0.035)


def test_conditionals_follow_from_the_published_draws(numeric):
    draws, given = numeric.mixture.parameters(), np.array([[0.5, 1.0], [2.0, -0.5], [-3.0, 9.0]])
    centre, spread = np.array([(v.scale.centre, v.scale.spread) for v in numeric.variables]).T
    normals = centre + spread * draws["mean"], draws["covariance"] * np.outer(spread, spread)
    logits, centres, sds = conditional(draws["weight"], *normals, given)
    starts, rows = np.flatnonzero(np.diff(draws["draw"], prepend=-1)), np.c_[[NAN] * 3, given]
    weights = np.exp(logits - np.logaddexp.reduceat(logits, starts, axis=1)[:, draws["draw"]])
    means, (summary,) = np.add.reduceat(weights * centres, starts, axis=1), summarise(numeric, rows, 0.9)
    np.testing.assert_allclose(
        numeric.log_density(Known(rows)), special.logsumexp(logits, axis=1) - np.log(len(starts)), atol=1e-3
    )
    np.testing.assert_allclose(summary.mean, means.mean(axis=1), atol=1e-3)
    np.testing.assert_allclose(summary.credible, np.quantile(means, [0.05, 0.95], axis=1).T, atol=1e-3)
    for ends, probability in zip(summary.predictive.T, (0.05, 0.95), strict=True):
        below = np.vecdot(weights, stats.norm.cdf(ends[:, None], centres, sds)) / len(starts)
        np.testing.assert_allclose(below, probability, atol=1e-4)


@pytest.fixture(scope="module")
def mixed():
    """x is normal; P(level b) is expit(2x); an amount is zero with probability expit(-x), and else log-normal."""
    rng = np.random.default_rng(2)
    x = rng.normal(size=2000)
    level = np.where(rng.random(2000) < special.expit(2 * x), "b", "a")
    amount = (rng.random(2000) > special.expit(-x)) * rng.lognormal(1 + x / 2, 0.4)
    return posterior_of(pl.DataFrame({"x": x, "level": level, "amount": amount}))


@pytest.mark.parametrize("x", [-1.0, 0.0, 0.7])
def test_levels_and_zeros_have_their_true_probabilities_in_summaries_and_samples_alike(mixed, x):
    row = np.array([x, NAN, NAN])
    (summary,), rows = summarise(mixed, row[None], 0.9), sample(mixed, row, 8000, np.random.default_rng(3))
    stated = [summary.probabilities(0)[1], mixed.point_masses(2, Known(row[None]))[0]]
    assert stated == pytest.approx(special.expit([2 * x, -x]), abs=0.06)
    assert [np.mean(rows[:, 1] == 1), np.mean(rows[:, 2] == 0)] == pytest.approx(stated, abs=0.03)
    assert summary.mean[1] == pytest.approx(special.expit(x) * np.exp(1.08 + x / 2), abs=0.15)
    assert rows[:, 2].mean() == pytest.approx(summary.mean[1], rel=0.1) and rows[:, 2].min() == 0


def test_the_cdf_of_a_zero_inflated_number_is_its_atom_plus_its_densitys_integral(mixed):
    row, points = np.array([0.3, 1, NAN]), np.linspace(0, 30, 3001)
    density, cdf = (next(mixed.grid([(2, points)], row, cumulative)).mean(axis=0) for cumulative in (False, True))
    (summary,) = summarise(mixed, row[None], 0.9)
    zero = mixed.point_masses(2, Known(row[None]))[0]
    np.testing.assert_allclose(cdf, zero + integrate.cumulative_trapezoid(density, points, initial=0), atol=2e-3)
    assert integrate.trapezoid(points * density, points) == pytest.approx(summary.mean[0], rel=0.01)
    assert summary.predictive[0] == pytest.approx([0, np.interp(0.95, cdf, points)], abs=0.01)


@pytest.mark.parametrize("row", [[9000, NAN, NAN], [-1e300, NAN, NAN], [NAN, NAN, 1e300]])
def test_a_far_condition_stays_finite(mixed, row):
    row = np.array(row)
    (summary,) = summarise(mixed, row[None], 0.9)
    assert np.isfinite(summary.value).all() and np.isfinite(summary.shares).all()
    assert np.isfinite(mixed.log_density(Known(row[None]))).all()
    assert np.isfinite(sample(mixed, row, 50, np.random.default_rng(4))).all()
