"""The imputations that are drawn under a formula."""

import numpy as np
import polars as pl
import pytest

import gmdi
from gmdi.errors import BadInput
from tests.analysis.tables import with_gaps

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def fit_of(cells, **options):
    return gmdi.fit(pl.DataFrame(cells, nan_to_null=True), seed=1, threads=1, progress=False, **options)


def last(fit, formula, **options):
    return fit.pool(formula, m=4, **options)["estimate"][-1]


@pytest.fixture(scope="module")
def bent():
    rng = np.random.default_rng(0)
    x, z, noise = rng.normal(size=(3, 1200))
    return {"x": x, "z": z, "y": x + z + 0.8 * x * z + noise}


@pytest.mark.parametrize(
    ("gappy", "formula", "options"),
    [
        ("x", "y ~ x * z", {}),
        ("y", "y ~ x * z", {}),
        ("x", "I(y - z) ~ x * z", {}),
        ("x", "I(y + w) ~ x * z", {}),
        ("x", "I(y > 0) ~ x * z", {"family": "binomial"}),
    ],
)
def test_a_term_that_the_fit_lacks_is_kept(bent, gappy, formula, options):
    """The paper's method flattens an interaction, so the formula alone must bring it back."""
    whole = bent | {"w": np.random.default_rng(2).normal(0, 0.3, 1200)}
    holed = fit_of(whole | {gappy: with_gaps(bent[gappy], 0.35, np.random.default_rng(1))}, method="gmdi", knots=12)
    truth = fit_of(whole, method="gmdi", knots=12)
    plain = np.mean([last(fit_of(table, method="gmdi", knots=4), formula, **options) for table in holed.imputations(2)])
    expected = last(truth, formula, **options)
    assert abs(last(holed, formula, **options) - expected) < 0.6 * abs(plain - expected)


def test_rules_bounds_and_censoring_hold_and_observed_cells_stay():
    rng = np.random.default_rng(3)
    food, rent = rng.lognormal(3, 0.5, (2, 200)).round(2)
    lead = rng.lognormal(size=200).round(3)
    columns = {
        "food": with_gaps(food, 0.3, rng),
        "rent": with_gaps(rent, 0.3, rng),
        "total": with_gaps((food + rent).round(2), 0.3, rng),
        "lead": np.where(lead < 0.5, "<0.5", lead.astype(str)),
        "y": np.log(food) + np.log(lead) + rng.normal(size=200),
    }
    fit = fit_of(columns, rules=["total == food + rent"], columns={"rent": {"max": 120}}, chains=2)
    for table in fit.imputations(2, {"rent": 5}, formula="y ~ log(food) + rent + log(lead)"):
        assert (table["total"] - table["food"] - table["rent"]).abs().max() < 0.016 and table["rent"].max() <= 120
        assert table["lead"].cast(float).filter(lead < 0.5).is_between(1e-12, 0.5).all()
        assert (table["food"].to_numpy() == food)[~np.isnan(columns["food"])].all()


def test_the_tables_are_those_that_are_pooled_and_a_shift_comes_after(bent):
    fit = fit_of(bent | {"y": with_gaps(bent["y"], 0.25, np.random.default_rng(4))}, chains=2)
    tables = fit.imputations(4, formula="y ~ 1", where="x > 0")
    assert last(fit, "y ~ 1", where="x > 0") == pytest.approx(
        np.mean([t.filter(t["x"] > 0)["y"].mean() for t in tables])
    )
    moved = fit.imputations(4, {"y": 2}, formula="y ~ 1", where="x > 0")[3]["y"] - tables[3]["y"]
    assert set(moved.round(9)) == {0, 2}


def test_a_gap_is_never_drawn_where_its_logarithm_has_no_value():
    rng = np.random.default_rng(5)
    x = rng.uniform(0.01, 1, 200)
    fit = fit_of({"x": with_gaps(x, 0.4, rng), "y": np.log(x) + rng.normal(size=200)}, columns={"x": {"min": -5}})
    assert min(table["x"].min() for table in fit.imputations(5)) < 0
    assert min(table["x"].min() for table in fit.imputations(5, formula="y ~ log(x)")) > 0
    with pytest.raises(BadInput, match=r"'log\(x\)' has no value"):
        fit.pool("y ~ log(x)", m=2, shifts={"x": -1})


def test_a_random_slope_keeps_its_variance():
    rng = np.random.default_rng(6)
    school = np.repeat(np.arange(40), 15)
    x = rng.normal(size=600)
    y = rng.normal(0, 0.7, 40)[school] + rng.normal(0.5, 0.8, 40)[school] * x + rng.normal(size=600)
    fits = [fit_of({"school": school, "x": x, "y": each}, group=["school"]) for each in (y, with_gaps(y, 0.35, rng))]
    whole, holed = (fit.pool("y ~ x + (1 + x | school)", m=3, full=True)["random"]["variance"][1] for fit in fits)
    assert holed == pytest.approx(whole, rel=0.2)  # the plain imputations lose half


def test_weights_that_degenerate_are_warned_of():
    rng = np.random.default_rng(7)
    x = rng.normal(size=200)
    counts = rng.poisson(np.exp(20 + np.abs(x))).astype(float)  # so large that each fixes its predictor to five digits
    answer = fit_of({"x": with_gaps(x, 0.3, rng), "y": counts}).pool("y ~ abs(x)", family="poisson", m=2, full=True)
    assert "degenerate_weights" in [warning["code"] for warning in answer["warnings"]]
