"""Outliers, copies, constants and tables with next to nothing in them."""

import numpy as np
import pytest

from gmdi import analysis, fitting
from gmdi.errors import BadInput
from gmdi.models.outliers import range_before_a_jump
from tests.fitting.fits import Fit, hide, rms, table

COLUMNS = {
    "real": lambda rng: rng.normal(size=200),
    "positive": lambda rng: rng.exponential(size=200),
    "count": lambda rng: rng.poisson(3, 200),
    "flag": lambda rng: rng.integers(0, 2, 200),
    "zeros": lambda rng: np.maximum(rng.normal(size=200), 0),
    "constant": lambda rng: np.full(200, 3),
    "handful": lambda rng: rng.normal(size=9),
}


@pytest.mark.parametrize("outlier", [-999, 1e200])
@pytest.mark.parametrize("kind", COLUMNS)
def test_one_outlier_spoils_no_other_row(kind, outlier):
    rng = np.random.default_rng(0)
    x = COLUMNS[kind](rng).astype(float)
    y = x + 0.2 * rng.normal(size=len(x))
    columns = {"x": np.r_[outlier, x[1:]], "y": y.copy()}
    columns["x"][1::5] = columns["y"][2::5] = np.nan
    fit = Fit.of(columns, chains=4)
    filled, drawn = fit.imputed(), fit.drawn("x")
    assert filled["x"][0] == outlier and ("wild_values", "x") in fit.warnings
    errors = np.r_[filled["x"][1::5].to_numpy() - x[1::5], filled["y"][2::5].to_numpy() - y[2::5]]
    assert rms(errors) < (0.5 if kind == "handful" else 0.3)
    assert abs(drawn).max() < 20 and (drawn.min() >= 0 or x.min() < 0)


@pytest.mark.parametrize(
    "values",
    [
        [0] * 299 + [1],
        [0] * 280 + [1] * 15 + [2, 2, 3, 4, 7],
        [0, 1, 10, 1000] * 20,
        [2, 5, 11, 30, 400],
        [1, 500],
        [5, 5.01, 9],
    ],
    ids=["rare flag", "claims", "doses", "skewed handful", "pair", "triple"],
)
def test_a_rare_or_large_value_need_not_be_an_outlier(values):
    low, high = range_before_a_jump(np.sort(np.array(values, float)))
    assert low <= min(values) and max(values) <= high


def test_three_values_are_enough_to_tell_an_absurd_one():
    fit = Fit.of({"y": [1.8e19, None, 5.5, 6.5]})
    assert ("wild_values", "y") in fit.warnings and 4 < fit.imputed()["y"][1] < 8


FAR = {"cluster": [100, 120, 140, 160, 180, 200], "lone": [150], "code": [-999] * 3, "codes": [997, 998, 999]}


def with_far_values(far):
    """`x` is standard normal but for its first values, and no other column can bear those out."""
    rng = np.random.default_rng(0)
    return {"x": np.r_[far, hide(rng.normal(size=400 - len(far)), 0.1, rng)], "y": rng.normal(size=400)}


@pytest.mark.parametrize(
    ("kind", "outliers", "are_data"),
    [
        ("cluster", None, True),
        ("lone", None, False),
        ("code", None, False),
        ("codes", None, False),
        ("cluster", "ignore", False),
        ("lone", "keep", True),
        ("code", "keep", True),
    ],
)
def test_far_values_are_data_if_they_resemble_one_another_unless_the_user_says(kind, outliers, are_data):
    far = FAR[kind]
    columns = with_far_values(far)
    fit = Fit.of(columns, chains=2, columns={"x": {"outliers": outliers}})
    assert (("wild_values", "x") in fit.warnings) != are_data
    assert fit.imputed()["x"][: len(far)].to_list() == far
    share = (fit.sample(20_000)["x"].abs() > 10).mean()
    if are_data:
        assert 0.5 < share / (len(far) / np.isfinite(columns["x"]).sum()) < 2
    else:
        assert share < 0.0005 and fit.expect("x").sd == pytest.approx(1, abs=0.1)


def test_a_far_value_that_its_row_bears_out_is_data_unless_outliers_are_ignored():
    rng = np.random.default_rng(0)
    x = np.r_[150, rng.normal(size=199)]
    columns = {"x": x, "y": hide(2 * x + 0.3 * rng.normal(size=200), 0.1, rng)}
    judged, told = (Fit.of(columns, chains=2, columns=declared) for declared in ({}, {"x": {"outliers": "ignore"}}))
    assert ("wild_values", "x") not in judged.warnings and ("wild_values", "x") in told.warnings


@pytest.mark.parametrize("outliers", ["keep", "ignore"])
def test_outliers_of_a_category_are_refused(outliers):
    with pytest.raises(BadInput, match=r"'kind' is categorical\. `outliers` is for numbers"):
        Fit.of(with_far_values([]) | {"kind": ["a", "b"] * 200}, columns={"kind": {"outliers": outliers}})


@pytest.mark.parametrize("method", ["gmdi", "tbmde"])
def test_the_papers_methods_keep_outliers_and_refuse_to_ignore_them(method):
    columns, options = with_far_values(FAR["lone"]), {"method": method, "knots": 10, "chains": 1}
    kept = Fit.of(columns, columns={"x": {"outliers": "keep"}}, **options)
    assert kept.imputed().equals(Fit.of(columns, **options).imputed())
    with pytest.raises(BadInput, match=f"Method {method} .* cannot ignore the `outliers` of column 'x'"):
        Fit.of(columns, columns={"x": {"outliers": "ignore"}}, **options)


def test_a_fit_that_ignores_outliers_can_be_compared_with_the_papers_methods():
    columns = {name: values[:60] for name, values in with_far_values(FAR["lone"]).items()}
    options = fitting.FitOptions(seed=1, chains=1, columns={"x": {"outliers": "ignore"}})
    report = analysis.validate(table(columns), options, analysis.ValidationOptions(methods=["adaptive", "tbmde"]))
    assert {trial.method for trial in report.methods} == {"adaptive", "tbmde"}


def test_the_papers_methods_warn_of_an_outlier_and_stay_finite():
    rng = np.random.default_rng(1)
    columns = {"x": np.r_[1e200, np.nan, rng.normal(size=48)], "y": rng.normal(size=50)}
    fit = Fit.of(columns, method="gmdi", knots=10)
    assert ("wild_values", "x") in fit.warnings
    assert np.isfinite(fit.cells().select("mean", "sd", "predictive_upper").to_numpy()).all()
    columns["x"][0] = 1.7e308
    with pytest.raises(BadInput, match=r"'x'.*too large for method gmdi"):
        Fit.of(columns, method="gmdi")


@pytest.mark.parametrize("options", [{}, {"method": "gmdi", "knots": 30}], ids=["adaptive", "gmdi"])
def test_a_far_condition_or_new_row_is_answered_with_a_warning(options):
    rng = np.random.default_rng(2)
    x = rng.normal(size=150)
    fit = Fit.of({"x": x, "size": np.exp(x + rng.normal(size=150)), "y": x + 0.3 * rng.normal(size=150)}, **options)
    for given in ({"x": 1e200}, {"x": -1.7e308}, {"size": 1e200}):
        curve = fit.density({"y": {}}, given=given)
        assert [notice.code for notice in curve.warnings] == ["beyond_the_data"]
        assert np.isfinite([*curve.density, *fit.expect("y", **given).model_dump().values()]).all()
        assert np.isfinite(fit.sample(5, given=given).to_numpy().astype(float)).all()
    rows = "x,y\n1e200,\n1,\n"
    assert fit.impute(rows).row(1) == fit.impute("x,y\n1,\n").row(0)
    assert np.isfinite(float(fit.impute(rows)["y"][0]))
    assert fit.score(rows)[0] < -1000 < fit.score(rows)[1]


def test_copies_and_sums_are_filled_from_each_other():
    rng = np.random.default_rng(3)
    x, z = rng.normal(size=(2, 200))
    truth = {"x": x, "copy": x, "line": 3 * x + 1, "z": z, "sum": x + z}
    gap_in = rng.integers(0, 10, 200)
    fit = Fit.of({name: np.where(gap_in == j, np.nan, values) for j, (name, values) in enumerate(truth.items())})
    assert {("duplicate_column", "copy"), ("duplicate_column", "line")} <= fit.warnings
    np.testing.assert_allclose(fit.imputed().to_numpy(), np.column_stack(list(truth.values())), atol=0.03)


def test_a_table_of_constants_is_filled_with_them():
    fit = Fit.of(b"n,size,kind,day\n1,2.5,ash,2020-01-31\n,,,\n1,2.5,ash,2020-01-31\n")
    for filled in (fit.imputed(), fit.imputations(2).drop(".imp", ".id"), fit.sample(3)):
        assert set(filled.rows()) == {("1", "2.5", "ash", "2020-01-31")}
    assert {("constant_column", name) for name in ("n", "size", "kind", "day")} <= fit.warnings


def test_more_columns_than_rows_and_no_complete_row_still_beat_the_mean():
    rng = np.random.default_rng(4)
    truth = rng.normal(size=(25, 1)) + 0.3 * rng.normal(size=(25, 30))
    gaps = np.eye(25, 30, dtype=bool)
    fit = Fit.of({f"c{j}": column for j, column in enumerate(np.where(gaps, np.nan, truth).T)}, chains=4)
    assert ("more_columns_than_rows", None) in fit.warnings
    assert rms((fit.imputed().to_numpy() - truth)[gaps]) < 0.5


def test_empty_sparse_and_disjoint_columns_are_named():
    rng = np.random.default_rng(5)
    x, half = rng.normal(size=60), np.arange(60) < 30
    columns = {"x": hide(x, 0.05, rng), "early": np.where(half, x, np.nan), "late": np.where(half, np.nan, x**2)}
    fit = Fit.of(columns | {"sparse": np.r_[x[:3], np.full(57, np.nan)], "empty": np.full(60, np.nan)}, chains=4)
    expected = {("never_observed_together", "late"), ("nearly_empty_column", "sparse"), ("not_modelled", "empty")}
    assert expected <= fit.warnings
    assert fit.imputed().null_count().row(0) == (0, 0, 0, 0, 60)
