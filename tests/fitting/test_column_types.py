"""Each type of column, as a target, a condition and an axis."""

from datetime import date, datetime, timedelta

import numpy as np
import pytest
from scipy import special

from gmdi.errors import BadInput
from tests.fitting.fits import Fit, frame, hide, rms

TREES, SHARES, CENTRES = np.array(["ash", "elm", "oak"]), np.array([0.5, 0.3, 0.2]), np.array([-1.0, 0.0, 1.5])


@pytest.fixture(scope="module")
def trees():
    rng = np.random.default_rng(0)
    tree = np.repeat([0, 1, 2], (1200 * SHARES).astype(int))
    return Fit.of({"tree": hide(TREES[tree], 0.1, rng), "x": CENTRES[tree] + rng.normal(size=1200)}, chains=4)


@pytest.fixture(scope="module")
def diary():
    """`elapsed` is the days since 1 January 2020, give or take two."""
    rng = np.random.default_rng(1)
    lines = [
        f"note {row} of the diary,{'' if row % 10 == 0 else f'{date(2020, 1, 1) + timedelta(3 * row):%d/%m/%Y}'},"
        f"{3 * row + 2 * rng.normal():.2f}"
        for row in range(200)
    ]
    lines[5] = "," + lines[5].partition(",")[2]
    return Fit.of("\n".join(["note,day,elapsed", *lines]).encode(), columns={"day": {"min": "2020-01-01"}})


def days(text):
    return (datetime.strptime(text, "%d/%m/%Y") - datetime(2020, 1, 1)).days


@pytest.mark.parametrize("x", [-1.5, 0.0, 1.5])
def test_a_category_has_the_probabilities_of_bayes_rule(trees, x):
    truth = special.softmax(np.log(SHARES) - (x - CENTRES) ** 2 / 2)
    answer = trees.expect("tree", x=x)
    np.testing.assert_allclose([answer.probabilities[tree] for tree in TREES], truth, atol=0.07)
    assert answer.value == max(answer.probabilities, key=answer.probabilities.get)
    drawn = trees.sample(4000, given={"x": x})["tree"]
    np.testing.assert_allclose([(drawn == tree).mean() for tree in TREES], truth, atol=0.08)


def test_a_category_is_a_condition(trees):
    np.testing.assert_allclose([trees.expect("x", tree=str(tree)).mean for tree in TREES], CENTRES, atol=0.15)


def test_a_category_is_an_axis(trees):
    joint = trees.density({"tree": {}, "x": {"min": -7, "max": 7, "points": 141}})
    assert joint.axes["tree"] == list(TREES)
    np.testing.assert_allclose(np.trapezoid(joint.density, joint.axes["x"]), SHARES, atol=0.02)


def test_counts_are_whole_and_as_spread_as_the_data():
    rng = np.random.default_rng(2)
    fit = Fit.of({"x": rng.normal(size=600), "count": hide(rng.poisson(9, 600), 0.3, rng)}, chains=4)
    drawn = fit.drawn("count")
    bounds = fit.cells().select("value", "predictive_lower", "predictive_upper").to_numpy()
    assert (drawn % 1 == 0).all() and (bounds % 1 == 0).all() and drawn.min() >= 0
    assert drawn.mean() == pytest.approx(9, abs=0.4) and drawn.var() == pytest.approx(9, rel=0.2)


def test_a_flag_has_its_probability_for_a_mean():
    rng = np.random.default_rng(3)
    x = np.sort(rng.normal(size=1000))
    evenly = np.arange(1000) * 0.618034 % 1  # in place of random numbers, whose noise would hide a bias
    fit = Fit.of({"x": x, "flag": hide(evenly < special.expit(2 * x), 0.1, rng)}, chains=4)
    assert set(fit.drawn("flag").flat) == set(fit.imputed()["flag"]) == {0, 1}
    for at in (-1, 0, 1):
        assert fit.expect("flag", x=at).mean == pytest.approx(special.expit(2 * at), abs=0.05)


def test_hundreds_of_levels_predict():
    rng = np.random.default_rng(4)
    shop = rng.integers(0, 200, 1600)
    sales = rng.normal(size=200)[shop] + 0.3 * rng.normal(size=1600)
    columns = {"shop": [f"s{k}" for k in shop], "sales": hide(sales, 0.2, rng), "noise": rng.normal(size=1600)}
    fit = Fit.of(columns, columns={"shop": {"type": "categorical"}}, chains=2, components=8)
    assert rms((fit.imputed()["sales"].to_numpy() - sales)[fit.gaps("sales")]) < 0.5  # 1.04 without the shops
    assert sum(fit.expect("shop", sales=1).probabilities.values()) == pytest.approx(1, abs=1e-4)


def test_an_ordinal_keeps_its_declared_order():
    rng = np.random.default_rng(5)
    x, levels = rng.normal(size=600), ["low", "medium", "high"]
    grade = np.array(levels)[np.digitize(x + 0.3 * rng.normal(size=600), [-0.6, 0.6])]
    fit = Fit.of({"x": x, "grade": hide(grade, 0.2, rng)}, columns={"grade": {"levels": levels}}, chains=4)
    assert [fit.expect("grade", x=at).value for at in (-1.5, 0, 1.5)] == levels
    cdf = fit.density({"grade": {}}, cumulative=True)
    assert cdf.axes["grade"] == levels
    np.testing.assert_allclose(cdf.density, [0.283, 0.717, 1], atol=0.05)


def test_dates_are_modelled_and_come_back_in_their_own_spelling(diary):
    np.testing.assert_allclose([days(text) for text in diary.imputed()["day"]], 3 * np.arange(200), atol=8)
    assert min(map(days, diary.drawn("day").flat)) >= 0
    assert days(diary.expect("day", elapsed=300).mean) == pytest.approx(300, abs=3)
    assert diary.expect("elapsed", day="2020-12-31").mean == pytest.approx(365, abs=3)


def test_a_date_cell_has_its_value_spelt_and_its_figures_in_seconds(diary):
    cells = diary.cells("day")
    assert cells["value"].to_list() == diary.imputed()["day"].gather(cells["row"]).to_list()
    figures = cells.select("predictive_lower", "lower", "mean", "upper", "predictive_upper").to_numpy()
    assert (np.diff(figures) > 0).all()
    np.testing.assert_allclose(figures[:, 2] / 86_400 - 18_262, list(map(days, cells["value"])), atol=1)


def test_a_sample_has_the_given_date_or_refuses_it(diary):
    assert set(diary.sample(3, given={"day": "2020-03-04"})["day"]) == {"04/03/2020"}
    with pytest.raises(BadInput, match=r"'day'.*cannot hold '2020-03-04T13:00'"):
        diary.sample(3, given={"day": "2020-03-04T13:00"})


def test_free_text_passes_through_with_its_gaps(diary):
    assert diary.imputed()["note"].equals(frame(diary.table)["note"])
    assert ("not_modelled", "note") in diary.warnings
    with pytest.raises(BadInput, match=r"'note'.*not part of this fit's model"):
        diary.expect("note")
