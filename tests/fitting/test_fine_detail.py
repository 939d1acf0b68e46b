"""Discrete columns, and detail that a smooth model would blur."""

import numpy as np
import pytest
from polars.testing import assert_frame_equal
from scipy import special

from gmdi import answers
from tests.fitting.fits import Fit, hide, rms


def holed(columns, share, rng, only=None):
    return {name: hide(x, share, rng) if name in (only or columns) else x for name, x in columns.items()}


def stacked(fit, m):
    return fit.imputations(m).drop(".imp", ".id")


def test_a_quarter_of_the_answers_missing_loses_under_a_quarter_of_the_information():
    rng = np.random.default_rng(0)
    answers_ = 1 * (rng.normal(size=(800, 1)) + rng.normal(size=(800, 5)) > 0.6)
    fit = Fit.of(holed({f"q{j}": x for j, x in enumerate(answers_.T)}, 0.25, rng))
    shares = stacked(fit, 60).to_numpy().reshape(60, 800, 5).mean(axis=1)
    between, within = shares.var(axis=0, ddof=1), (shares * (1 - shares)).mean(axis=0) / 800
    assert 0.15 < np.mean(between / (between + within)) < 0.26 and fit.model.report.converged


def test_zero_and_one_give_the_same_imputations_as_no_and_yes():
    rng = np.random.default_rng(1)
    x = rng.normal(size=200)
    flag, x = hide(x + rng.normal(size=200) > 0.5, 0.2, rng), hide(x, 0.2, rng)
    spelt = [None if np.isnan(value) else ["no", "yes"][int(value)] for value in flag]
    numbers, words = (stacked(Fit.of({"x": x, "flag": column}, chains=4), 3) for column in (flag, spelt))
    assert_frame_equal(numbers.select("x"), words.select("x"))
    assert (numbers["flag"] == 1).to_list() == (words["flag"] == "yes").to_list()


def test_more_imputations_than_draws_are_warned_of():
    model = Fit.of({"x": [1.5, None, 2.5, 4.0]}, chains=2, sweeps=8, thin=2).model
    assert [[notice.code for notice in answers.reused_draws(model, m)] for m in (8, 9)] == [[], ["draws_reused"]]


def test_a_category_sets_a_numbers_size_and_its_spread():
    rng = np.random.default_rng(2)
    sizes, spreads = np.array([4.2, 140, 95, 0.9, 7400]), np.array([0.4, 6, 15, 0.1, 900])
    test = rng.integers(5, size=1000)
    columns = {"test": np.array(list("abcde"))[test], "value": rng.normal(sizes[test], spreads[test])}
    fit = Fit.of(holed(columns, 0.15, rng))
    found = [fit.expect("value", test=name) for name in "abcde"]
    assert ([answer.mean for answer in found] - sizes) / spreads == pytest.approx(0, abs=0.3)
    assert [answer.sd for answer in found] == pytest.approx(spreads, rel=0.3)
    assert fit.expect("test", value=141).value == "b"


def test_places_lie_in_their_town_and_name_it():
    rng = np.random.default_rng(3)
    centres, town = rng.uniform(0, 10, (30, 2)), rng.integers(30, size=900)
    east, north = (centres[town] + rng.normal(0, 0.05, (900, 2))).T
    fit = Fit.of(holed({"east": east, "north": north, "town": np.char.add("t", town.astype(str))}, 0.1, rng), chains=4)
    known = ~fit.gaps("town")
    assert rms((fit.drawn("east", 5) - east[fit.gaps("east")])[:, known[fit.gaps("east")]]) < 0.085  # 0.071 at best
    placed = ~(known | fit.gaps("east") | fit.gaps("north"))
    assert np.mean((fit.imputed()["town"].to_numpy() == np.char.add("t", town.astype(str)))[placed]) > 0.97


def test_list_prices_are_drawn_from_the_list_unless_declared_continuous():
    rng = np.random.default_rng(4)
    prices, item = np.sort(rng.lognormal(3, 1, 35)).round(2), rng.integers(35, size=700)
    columns = {"price": hide(prices[item], 0.2, rng), "weight": item + rng.normal(0, 3, 700)}
    assert np.isin(Fit.of(columns, chains=2).drawn("price"), prices).all()
    declared = Fit.of(columns, columns={"price": {"type": "continuous"}}, chains=2)
    assert np.isin(declared.drawn("price"), prices).mean() < 0.3


@pytest.mark.parametrize(("step", "declared"), [(0.1, {}), (0.5, {"type": "continuous"})])
def test_a_rounded_measurement_keeps_its_smooth_density(step, declared):
    x = np.round(special.ndtri((np.arange(2000) + 0.5) / 2000) / step) * step
    fit = Fit.of({"x": x.round(1)}, columns={"x": declared}, chains=4)
    points = np.linspace(-1.5, 1.5, 25)
    assert fit.density({"x": list(points)}).density == pytest.approx(np.exp(-(points**2) / 2) / 2.5066, rel=0.2)


def test_a_class_that_was_cut_from_a_number_agrees_with_it():
    rng = np.random.default_rng(5)
    age, names = rng.integers(5, 90, 700), np.array(["minor", "adult", "senior"])
    fit = Fit.of(holed({"age": age, "group": names[np.digitize(age, [18, 65])], "z": rng.normal(age, 30)}, 0.2, rng))
    for rows in (stacked(fit, 5), fit.sample(500)):
        assert (names[np.digitize(rows["age"], [18, 65])] == rows["group"].to_numpy()).all()
    assert fit.expect("age", group="senior").mean == pytest.approx(77, abs=1.5)
    assert fit.expect("group", age=17).probabilities["minor"] == pytest.approx(1)


def test_indicators_that_exclude_each_other_stay_so():
    rng = np.random.default_rng(6)
    region = rng.choice(4, 600, p=[0.35, 0.3, 0.2, 0.15])
    flags = {name: 1 * (region == k) for k, name in enumerate(["north", "south", "west"])}
    fit = Fit.of(holed(flags | {"pay": rng.normal(region, 1)}, 0.25, rng), chains=4)
    rows = stacked(fit, 10).select(list(flags)).to_numpy()
    assert rows.sum(axis=1).max() == 1
    assert rows.mean(axis=0) == pytest.approx(np.bincount(region)[:3] / 600, abs=0.03)


def test_short_scales_keep_their_correlations():
    rng = np.random.default_rng(7)
    scales = np.digitize(rng.normal(size=(800, 1)) + 0.7 * rng.normal(size=(800, 5)), [-1, 0, 1.3])
    fit = Fit.of(holed({f"q{j}": x for j, x in enumerate(scales.T)}, 0.3, rng), chains=4)
    pairs = np.triu_indices(5, 1)
    found = np.corrcoef(stacked(fit, 10).to_numpy().T)[pairs]
    assert found.mean() == pytest.approx(np.corrcoef(scales.T)[pairs].mean(), abs=0.02)


def test_a_row_that_is_huge_in_every_column_is_no_mistake_but_a_code_in_two_is():
    rng = np.random.default_rng(8)
    size = np.r_[5e6, 2e7, rng.lognormal(3, 0.5, 298)]
    truth = size[:, None] * rng.lognormal(0, 0.01, (300, 4))
    values = truth.copy()
    values[:2, 3], values[2] = np.nan, [999_999, 999_999, truth[2, 2], np.nan]
    fit = Fit.of({f"y{j}": x for j, x in enumerate(values.T)}, chains=4)
    assert fit.imputed()["y3"][:3].to_numpy() == pytest.approx(truth[:3, 3], rel=0.1)
    assert {column for code, column in fit.warnings if code == "wild_values"} == {"y0", "y1"}


def test_heavy_tails_in_one_column_do_not_throw_anothers_fills():
    rng = np.random.default_rng(9)
    base = rng.normal(size=600)
    noisy = {f"n{j}": base + 0.4 * rng.standard_cauchy(600) for j in range(3)}
    fit = Fit.of(noisy | {"y": hide(base + 0.3 * rng.normal(size=600), 0.3, rng)})
    errors = (fit.imputed()["y"].to_numpy() - base)[fit.gaps("y")]
    median = (np.median(list(noisy.values()), axis=0) - base)[fit.gaps("y")]
    assert rms(errors) < min(0.5, rms(median)) and abs(errors).max() < 2.5


def slope_kept(truth, design, rng, only, **options):
    """The last coefficient of y's regression in the imputations, over that in the whole table."""
    fit = Fit.of(holed(truth, 0.3, rng, only), **options)
    tables = [truth, *(one.to_dict() for one in fit.imputations(8).partition_by(".imp"))]
    slopes = [np.linalg.lstsq(np.column_stack([np.ones(len(t["y"])), *design(t)]), t["y"])[0][-1] for t in tables]
    return np.mean(slopes[1:]), slopes[0]


@pytest.mark.slow
def test_an_interaction_is_not_shrunk():
    rng, pairs = np.random.default_rng(10), []
    for _ in range(8):
        a, b, c = rng.normal(size=(3, 600))
        truth = {"a": a, "b": b + 0.3 * a, "c": c}
        truth["y"] = 0.5 * a - c - 0.8 * a * truth["b"] + rng.normal(size=600)
        pairs.append(slope_kept(truth, lambda t: [t["a"], t["b"], t["c"], t["a"] * t["b"]], rng, "ab", chains=4))
    assert np.divide(*np.sum(pairs, axis=0)) == pytest.approx(1, abs=0.06)


def test_a_slope_in_fifty_rows_is_not_shrunk():
    rng, pairs = np.random.default_rng(11), []
    for _ in range(80):
        x = rng.normal(size=50)
        pairs.append(slope_kept({"x": x, "y": x + rng.normal(size=50)}, lambda t: [t["x"]], rng, "y", chains=8))
    assert np.divide(*np.sum(pairs, axis=0)) == pytest.approx(1, abs=0.045)


def test_a_bend_in_two_columns_is_found_among_twenty_idle_ones():
    rng = np.random.default_rng(12)
    columns = {f"x{j}": rng.normal(size=700) if j % 2 else rng.uniform(size=700) for j in range(21)}
    curve = abs(columns["x7"])
    fit = Fit.of(columns | {"y": hide(curve + 0.15 * rng.normal(size=700), 0.2, rng)}, chains=4)
    assert rms((fit.imputed()["y"].to_numpy() - curve)[fit.gaps("y")]) < 0.1  # 0.6 for the mean


def test_a_density_that_is_flat_up_to_its_bounds_does_not_sag_there():
    rng = np.random.default_rng(13)
    share = rng.permutation((np.arange(600) + 0.5) / 600)
    fit = Fit.of({"share": share, "x": rng.normal(size=600)}, columns={"share": {"min": 0, "max": 1}})
    assert fit.density({"share": [0, 0.005, 0.02, 0.1, 0.5, 0.98, 1]}).density == pytest.approx([1] * 7, abs=0.12)
