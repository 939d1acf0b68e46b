"""Bounds, signs and point masses: whatever is imputed could have been observed."""

import numpy as np
import pytest
from scipy import stats

from gmdi.errors import BadInput
from tests.fitting.fits import Fit, hide, rms

QUANTILES = (np.arange(800) + 0.5) / 800  # a sample with no sampling noise
FIGURES = ["value", "lower", "upper", "predictive_lower", "predictive_upper"]


def fit_of(values, **declared):
    """`y` has these values, and then 100 gaps."""
    rng = np.random.default_rng(0)
    y = np.r_[rng.permutation(values), np.full(100, np.nan)]
    return Fit.of({"x": rng.normal(size=len(y)), "y": y}, columns={"y": declared}, chains=4)


@pytest.mark.parametrize(
    ("truth", "declared"),
    [
        (stats.uniform(5, 2), {"min": 5, "max": 7}),
        (stats.truncnorm(-1, 0.5), {"min": -1, "max": 0.5}),
        (stats.expon(), {}),
        (stats.halfnorm(), {}),
        (stats.weibull_max(1), {"max": 0}),
    ],
    ids=["uniform", "truncated", "exponential", "half-normal", "negative"],
)
def test_bounds_hold_with_no_pile_up_and_no_sag(truth, declared):
    fit, (low, high) = fit_of(truth.ppf(QUANTILES), **declared), truth.support()
    drawn = fit.sample(10_000)["y"].to_numpy()
    for values in (drawn, fit.drawn("y"), fit.cells().select(FIGURES).to_numpy()):
        assert low < values.min() and values.max() < high
    assert stats.kstest(drawn, truth.cdf).statistic < 0.03
    for bound, inwards in [(low, 1), (high, -1)]:
        if np.isfinite(bound):
            points = bound + inwards * np.array([-1e-9, 0, 1e-9, 1e-3, 0.02, 0.1])
            np.testing.assert_allclose(fit.density({"y": list(points)}).density, truth.pdf(points), rtol=0.25)


@pytest.mark.parametrize("method", ["adaptive", "gmdi"])
def test_bounds_hold_where_the_trend_would_break_them(method):
    rng = np.random.default_rng(1)
    x = rng.uniform(-1, 1, 100)
    columns = {"x": np.r_[x, -3, 3], "y": np.r_[np.round(50 + 45 * x + rng.normal(size=100)), np.nan, np.nan]}
    fit = Fit.of(columns, method=method, columns={"y": {"min": 0, "max": 100}})
    for values in (fit.drawn("y", 100), fit.cells().select(FIGURES).to_numpy()):
        assert values.min() >= 0 and values.max() <= 100


@pytest.mark.parametrize("least", [-5, -1e4, -1e17, -1e300])
def test_a_negative_min_lifts_the_sign_however_far_it_is(least):
    rng = np.random.default_rng(2)
    x = rng.uniform(1, 5, 200)
    fit = Fit.of({"x": x - 3, "y": hide(x + 0.1 * rng.normal(size=200), 0.2, rng)}, columns={"y": {"min": least}})
    assert rms((fit.imputed()["y"].to_numpy() - x)[fit.gaps("y")]) < 0.06
    assert fit.density({"y": [0]}, given={"x": -4}, cumulative=True).density[0] > 0.05


def test_a_value_past_a_declared_bound_is_refused_wherever_it_is():
    with pytest.raises(BadInput, match=r"'y' is 7.5 in row 1, above its `max`"):
        Fit.of({"y": [1.5, 7.5, None]}, columns={"y": {"max": 7}})
    fit = Fit.of({"x": [1.5, 2.5, 0.5], "y": [1.5, 6.5, None]}, columns={"y": {"max": 7}})
    with pytest.raises(BadInput, match="above its `max`"):
        fit.expect("x", y=8)
    with pytest.raises(BadInput, match="in row 1, above its `max`"):
        fit.impute("y\n1\n8\n")


@pytest.mark.parametrize(("low", "high", "atom", "share"), [(0, np.inf, 0, 0.5), (-np.inf, 0.5, 0.5, 0.3085)])
def test_zeros_and_caps_keep_their_share_and_nothing_passes_them(low, high, atom, share):
    fit = fit_of(stats.norm.ppf(QUANTILES).clip(low, high))
    drawn, curve = fit.drawn("y", 50), fit.density({"y": {"min": -6, "max": 6, "points": 2401}})
    assert (drawn == atom).mean() == pytest.approx(share, abs=0.03)
    assert low <= drawn.min() and drawn.max() <= high
    (mass,) = curve.point_masses
    assert (mass.value, mass.probability) == (atom, pytest.approx(share, abs=0.03))
    assert np.trapezoid(curve.density, curve.axes["y"]) + mass.probability == pytest.approx(1, abs=0.01)
    assert np.exp(fit.score(f"y\n{atom}\n")) == pytest.approx([mass.probability], rel=0.02)
    below, at = fit.density({"y": [atom - 1e-9, atom]}, cumulative=True).density
    assert at - below == pytest.approx(mass.probability, abs=1e-3)


def test_an_outlier_does_not_lift_a_cap():
    fit = fit_of(np.r_[stats.norm.ppf(QUANTILES).clip(max=0.5), 9999])
    assert fit.drawn("y", 50).max() == 0.5
