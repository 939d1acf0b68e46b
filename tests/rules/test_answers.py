import numpy as np
import polars as pl
import pytest

from gmdi import answers
from gmdi.store.formats import decode_model, encode_bundle
from tests.fitting.fits import Fit
from tests.rules.tables import bills, bodies, every_row, masked


@pytest.fixture(scope="module")
def summed():
    return Fit.of(masked(bills(), share=0.3))


def misses(rows):
    return (rows["food"] + rows["rent"] + rows["fuel"] - rows["total"]).abs()


def test_every_row_adds_up(summed):
    rows = every_row(summed)
    assert misses(rows).max() < 1e-6 and min(rows.min().row(0)) >= 0
    assert misses(summed.imputations(3, shifts={"rent": 20})).max() < 1e-6
    assert misses(summed.impute("food,rent,fuel,total\n100,,,900\n,,,\n").cast(pl.Float64)).max() < 1e-6


def test_a_fixed_cell_is_exact_in_every_answer(summed):
    given = {"food": 100, "rent": 500, "total": 660.5}
    expected = summed.expect("fuel", **given)
    assert (expected.mean, expected.sd, expected.predictive_lower) == (60.5, 0, 60.5)
    assert summed.density({"fuel": [50, 60, 70]}, given=given).density == pytest.approx([0, 0.1, 0])
    assert summed.density({"fuel": [60, 61]}, given=given, cumulative=True).density == [0, 1]


def test_expectations_add_up_and_keep_within_what_is_left(summed):
    food, fuel = (summed.expect(name, rent=500, total=560) for name in ("food", "fuel"))
    assert food.mean + fuel.mean == pytest.approx(60) and food.predictive_upper <= 60
    joint = np.array(summed.density({"food": {"points": 30}, "total": {"points": 30}}, given={"rent": 500}).density)
    assert np.isfinite(joint).all() and joint.max() > 0


def test_rows_that_break_a_rule_are_kept_and_warned_of(summed):
    rows = summed.new_rows("food,rent,fuel,total\n100,500,50,650\n100,500,50,700\n")
    assert [(own.code, "row 1" in own.message) for own in rows.warnings] == [("rule_broken", True)]
    query = answers.SampleQuery(given={"food": 100, "rent": 500, "fuel": 50, "total": 700})
    assert [own.code for own in answers.sample_warnings(summed.model, query)] == ["rule_broken"]


def test_an_imputation_does_not_depend_on_how_many_are_drawn(summed):
    assert summed.imputations(5).filter(pl.col(".imp") <= 2).equals(summed.imputations(2))


def test_rules_are_stored_with_the_model(summed):
    stored = Fit(summed.table, decode_model(encode_bundle(summed.model.pack())))
    assert stored.imputations(2).equals(summed.imputations(2)) and stored.model.structure == summed.model.structure


def test_a_derived_column_informs_its_sources():
    truth = bodies()
    gaps = np.arange(400) % 3 == 0
    fit = Fit.of(truth | {name: np.where(gaps, np.nan, truth[name]) for name in ("height", "weight")})
    rows = every_row(fit)
    assert (rows["weight"] / (rows["height"] / 100) ** 2 / rows["bmi"] - 1).abs().max() < 0.008
    assert fit.drawn("height").std() == pytest.approx(10, rel=0.15)


def test_a_number_that_follows_a_missing_level_is_as_uncertain_as_it():
    rng = np.random.default_rng(0)
    code = rng.integers(2, size=200)
    fit = Fit.of({"arm": np.array(["a", "b"])[code], "code": code + 1, "x": rng.normal(size=200)})
    assert fit.model.structure.rules and fit.expect("code").sd == pytest.approx(0.5, abs=0.03)


def test_a_stay_keeps_its_length_beside_years_of_dates():
    rng = np.random.default_rng(0)
    start = np.datetime64("2022-01-01T00:00") + rng.integers(900 * 1440, size=400)
    source = {"came": start.astype(str), "went": (start + 10 + rng.gamma(3, 30, 400).astype(int)).astype(str)}
    fit = Fit.of(pl.DataFrame(masked(source)).write_csv().encode())
    rows = every_row(fit).select(pl.all().str.to_datetime())
    stays = (rows["went"] - rows["came"]).dt.total_minutes()
    assert stays.min() >= 0 and stays.mean() == pytest.approx(100, abs=10)
    times = ["2023-01-01T11:59", "2023-01-01T13:30", "2023-01-02T00:00"]
    cdf = fit.density({"went": times}, given={"came": "2023-01-01T12:00"}, cumulative=True).density
    assert cdf == pytest.approx([0, 0.5, 1], abs=0.08)
