"""The posterior's answers, against SciPy on draws of the paper's mixture that are written out here."""

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

from gmdi.models.known import Known
from gmdi.models.mixture import Draw
from gmdi.models.paper.columns import choose_variables, coordinates
from gmdi.models.paper.mixture import KnotMixture
from gmdi.models.posterior import Posterior
from gmdi.tables import Column, ColumnOptions
from tests.models.posteriors import drawn, impute, sample, summarise

NAN = np.nan
_rng = np.random.default_rng(0)
KNOTS = np.column_stack([_rng.normal(50, 9, 7), _rng.lognormal(2, 0.8, 7), _rng.normal(-3, 0.1, 7)])
THETA = _rng.dirichlet(np.full(7, 0.5), 40)
LAMBDA = _rng.uniform(0.7, 1.3, (40, 3)) * [4, 0.4, 0.05]  # the second is on the log scale
COLUMNS = {"plain": {}, "logged": {"transform": "log"}, "narrow": {}}


def posterior_of(options, knots=KNOTS):
    columns = [Column(name=name, type=own.get("type", "continuous")) for name, own in options.items()]
    variables = choose_variables(knots, columns, {name: ColumnOptions(**own) for name, own in options.items()})
    spreads = [variable.scale.spread for variable in variables if variable.scale]
    variances = (LAMBDA[:, : len(spreads)] / spreads) ** 2
    return Posterior(KnotMixture(variables, coordinates(knots, variables), np.log(THETA), variances))


@pytest.fixture(scope="module")
def posterior():
    return posterior_of(COLUMNS)


def kernels(j):
    """Column j's distribution under each (draw, knot)."""
    return stats.lognorm(LAMBDA[:, [j]], scale=KNOTS[:, j]) if j == 1 else stats.norm(KNOTS[:, j], LAMBDA[:, [j]])


def log_joint(row):
    return np.log(THETA) + sum(kernels(j).logpdf(x) for j, x in enumerate(row) if not np.isnan(x))


def weights(row):
    return special.softmax(log_joint(row), axis=1)


def cdf(j, row):
    shares, kernel = weights(row), kernels(j)
    return np.vectorize(lambda x: (shares * kernel.cdf(x)).sum(axis=1).mean())


def summary_of(posterior, row, level=0.9):
    (summary,) = summarise(posterior, np.array([row], float), level)
    return summary


ROWS = [[NAN, NAN, NAN], [55, NAN, NAN], [NAN, 4.0, -3.05], [41, NAN, -2.9]]


@pytest.mark.parametrize("row", ROWS)
def test_means_sds_and_both_intervals_match_scipy(posterior, row):
    summary = summary_of(posterior, row)
    assert summary.variables.tolist() == np.flatnonzero(np.isnan(row)).tolist()
    for cell, j in enumerate(summary.variables):
        means = (weights(row) * kernels(j).mean()).sum(axis=1)
        sd = np.sqrt((weights(row) * (kernels(j).var() + (kernels(j).mean() - means.mean()) ** 2)).sum(axis=1).mean())
        below = cdf(j, row)
        predictive = [optimize.brentq(lambda x, p=p, f=below: f(x) - p, -100, 1000) for p in (0.05, 0.95)]
        assert summary.mean[cell] == pytest.approx(means.mean(), abs=1e-3 * sd)
        assert summary.sd[cell] == pytest.approx(sd, rel=2e-3)
        assert summary.credible[cell] == pytest.approx(np.quantile(means, [0.05, 0.95]), abs=1e-3 * sd)
        assert summary.predictive[cell] == pytest.approx(predictive, abs=1e-3 * sd)


def test_imputed_values_are_the_means_and_observed_cells_stay(posterior):
    rows = np.array(ROWS * 300)
    means = [[(weights(row) * kernels(j).mean()).sum(axis=1).mean() for j in range(3)] for row in ROWS] * 300
    imputed = impute(posterior, rows)
    np.testing.assert_allclose(imputed, np.where(np.isnan(rows), means, rows), rtol=1e-4)
    assert (imputed == rows)[~np.isnan(rows)].all()


@pytest.mark.parametrize("cumulative", [False, True])
@pytest.mark.parametrize(("j", "given"), [(0, ROWS[0]), (0, ROWS[2]), (1, ROWS[3]), (2, ROWS[1])])
def test_each_draws_density_and_cdf_match_scipy(posterior, j, given, cumulative):
    points = np.array([-5, -3.1, -3, 0, 0.5, 6, 20, 45, 60, 1e9])
    (line,) = posterior.grid([(j, points)], np.array(given, float), cumulative)
    curve = kernels(j).cdf if cumulative else kernels(j).pdf
    expected = np.array([(weights(given) * curve(x)).sum(axis=1) for x in points]).T
    np.testing.assert_allclose(line, expected, rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("axes", [(1, 0), (2, 0, 1)])
def test_joint_density_matches_scipy_in_the_order_of_its_axes(posterior, axes):
    points = {0: np.array([44.0, 50, 58]), 1: np.array([-1.0, 3, 9, 14]), 2: np.array([-3.05, -2.95])}
    given = np.array([NAN, NAN, NAN if 2 in axes else -3.0])
    lines = np.array(list(posterior.grid([(j, points[j]) for j in axes], given)))
    grid = np.stack(np.meshgrid(*(points[j] for j in axes), indexing="ij"), axis=-1).reshape(-1, len(axes))
    heights = [np.prod([kernels(j).pdf(x) for j, x in zip(axes, point, strict=True)], axis=0) for point in grid]
    expected = (weights(given) * heights).sum(axis=2)
    np.testing.assert_allclose(lines.transpose(0, 2, 1).reshape(expected.shape), expected, rtol=1e-3, atol=1e-9)


def test_log_densities_match_scipy_near_the_data_and_far_from_it(posterior):
    rows = np.array([*ROWS, [48, 7, -3], [9000, NAN, NAN], [50, -1, NAN]])
    expected = [special.logsumexp(log_joint(row)) - np.log(len(THETA)) for row in rows]
    np.testing.assert_allclose(posterior.log_density(Known(rows)), expected, rtol=1e-5, atol=1e-4)


def test_samples_follow_the_conditional_distribution(posterior):
    rows = sample(posterior, np.array(ROWS[1]), 2000, np.random.default_rng(1))
    assert (rows[:, 0] == 55).all()
    assert all(stats.kstest(rows[:, j], cdf(j, ROWS[1])).pvalue > 1e-3 for j in (1, 2))


def test_each_completed_table_comes_from_its_own_draw(posterior):
    draws = [Draw(number, np.random.default_rng(seed)) for seed, number in enumerate([3, 17])]
    tables = drawn(posterior, np.array([ROWS[2]] * 2000), draws).reshape(2, 2000, 3)
    for table, draw in zip(tables, [3, 17], strict=True):
        uniform = stats.norm.cdf(table[:, [0]], KNOTS[:, 0], LAMBDA[draw, 0]) @ weights(ROWS[2])[draw]
        assert stats.kstest(uniform, "uniform").pvalue > 1e-3
        assert (table[:, 1:] == ROWS[2][1:]).all()


@pytest.mark.parametrize("far", [9000, 1e12, 1e300])
def test_a_far_condition_stays_finite(posterior, far):
    row = np.array([far, NAN, NAN])
    summary = summary_of(posterior, row)
    (line,) = posterior.grid([(2, np.linspace(-4, -2, 201))], row)
    answers = summary.mean, summary.sd, summary.credible, summary.predictive, posterior.log_density(Known(row[None]))
    assert all(np.isfinite(answer).all() for answer in answers)
    assert np.isfinite(sample(posterior, row, 50, np.random.default_rng(2))).all()
    assert integrate.trapezoid(line, dx=0.01) == pytest.approx(1, abs=1e-3)
    assert summary.mean[1] == pytest.approx(KNOTS[KNOTS[:, 0].argmax(), 2], abs=1e-3)


def test_declared_bounds_hold_for_means_intervals_draws_and_densities():
    lower, upper = KNOTS[:, 0].min(), KNOTS[:, 0].max() + 1
    posterior = posterior_of(COLUMNS | {"plain": {"min": lower, "max": upper}})
    summary, rows = (
        summary_of(posterior, ROWS[0], 0.999),
        sample(posterior, np.full(3, NAN), 4000, np.random.default_rng(3)),
    )
    x = np.linspace(lower - 1, upper + 1, 4001)
    density = next(posterior.grid([(0, x)], np.full(3, NAN))).mean(axis=0)
    assert lower <= summary.predictive[0, 0] < summary.mean[0] < summary.predictive[0, 1] <= upper
    assert lower <= rows[:, 0].min() and rows[:, 0].max() <= upper
    assert (density[(x < lower) | (x > upper)] == 0).all()
    assert integrate.trapezoid(density, x) == pytest.approx(1, abs=2e-3)
    assert integrate.trapezoid(x * density, x) == pytest.approx(summary.mean[0], rel=2e-3)
    assert rows[:, 0].mean() == pytest.approx(summary.mean[0], abs=4 * summary.sd[0] / 4000**0.5)


def test_whole_numbers_stay_whole_and_their_cdf_counts_them():
    knots = np.column_stack([KNOTS[:, 0].round(), KNOTS[:, 1:]])
    posterior, nothing = posterior_of(COLUMNS | {"plain": {"type": "integer"}}, knots), np.full(3, NAN)
    drawn = sample(posterior, nothing, 500, np.random.default_rng(4))[:, 0]
    assert (drawn % 1 == 0).all() and impute(posterior, nothing[None])[0, 0] % 1 == 0
    (line,) = posterior.grid([(0, np.array([50.0]))], nothing, cumulative=True)
    np.testing.assert_allclose(
        line[:, 0], (THETA * stats.norm.cdf(50.5, knots[:, 0], LAMBDA[:, [0]])).sum(axis=1), atol=1e-5
    )


def test_a_constant_column_is_its_value_and_changes_no_other_answer(posterior):
    with_constant = posterior_of({"constant": {}} | COLUMNS, np.column_stack([np.full(7, 2.5), KNOTS]))
    summary = summary_of(with_constant, [NAN, *ROWS[1]])
    assert [summary.mean[0], summary.sd[0], *summary.predictive[0]] == pytest.approx([2.5, 0, 2.5, 2.5])
    np.testing.assert_allclose(summary.mean[1:], summary_of(posterior, ROWS[1]).mean)
    assert (sample(with_constant, np.full(4, NAN), 20, np.random.default_rng(5))[:, 0] == 2.5).all()


def test_parameters_are_the_draws_after_the_transform_in_the_datas_units(posterior):
    parameters = posterior.mixture.parameters()
    assert parameters["columns"] == ["plain", "logged", "narrow"]
    np.testing.assert_allclose(parameters["knots"], np.column_stack([KNOTS[:, 0], np.log(KNOTS[:, 1]), KNOTS[:, 2]]))
    np.testing.assert_allclose(parameters["theta"], THETA, atol=1e-12)
    np.testing.assert_allclose(parameters["lambda"], LAMBDA)
