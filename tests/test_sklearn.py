import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils import estimator_checks

from gmdi.sklearn import MixtureImputer

PENGUINS = Path(__file__).parents[1] / "examples" / "penguins.csv"
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def imputer(**parameters):
    return MixtureImputer(options={"chains": 2}, random_state=1, **parameters)


@pytest.fixture
def penguins():
    return pd.read_csv(PENGUINS, dtype={"sex": "category", "body_mass_g": "Int64"}).rename(index="bird {}".format)


def test_it_passes_check_estimator():
    estimator_checks.check_estimator(MixtureImputer(), on_skip=None)


@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_dataframe_column_names_consistency,
        estimator_checks.check_transformer_get_feature_names_out,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
        estimator_checks.check_set_output_transform,
        estimator_checks.check_set_output_transform_pandas,
        estimator_checks.check_global_output_transform_pandas,
        estimator_checks.check_set_output_transform_polars,
    ],
)
def test_it_passes_the_checks_of_names_and_output(check):
    check("MixtureImputer", imputer())


def test_it_passes_check_estimator_when_it_draws_and_flags():
    estimator_checks.check_estimator(imputer(sample_posterior=True, add_indicator=True), on_skip=None)


def test_draws_have_the_conditional_distribution_and_follow_from_the_seed():
    rng = np.random.default_rng(0)
    x = rng.normal(size=500)
    table = np.column_stack([x, 2 * x + rng.normal(0, 0.5, 500)])
    rows = np.tile([1.0, np.nan], (2000, 1))
    fitted = imputer(sample_posterior=True).fit(table)
    first = fitted.transform(rows)
    assert (first[:, 0] == 1).all()
    assert [first[:, 1].mean(), first[:, 1].std()] == pytest.approx([2, 0.5], abs=0.15)
    assert (fitted.transform(rows)[:, 1] != first[:, 1]).mean() > 0.99
    assert (imputer(sample_posterior=True).fit(table).transform(rows) == first).all()


def test_indicators_are_those_of_scikit_learns_own_imputers(penguins):
    table = penguins.select_dtypes("number").to_numpy("float32", na_value=np.nan)
    rows = np.vstack([table[:5], np.full(5, np.nan, "float32")])
    ours = imputer(add_indicator=True).fit(table)
    theirs = SimpleImputer(add_indicator=True).fit(table)
    np.testing.assert_array_equal(ours.transform(rows)[:, 5:], theirs.transform(rows)[:, 5:], strict=True)
    assert list(ours.get_feature_names_out()) == list(theirs.get_feature_names_out())


@pytest.mark.parametrize("read", [pd.read_csv, lambda path: pl.read_csv(path, null_values="NA")])
def test_a_frame_gets_named_indicators_for_categories_too(read):
    fitted = imputer(add_indicator=True, sample_posterior=True)
    flagged = fitted.fit_transform(read(PENGUINS))
    assert list(flagged.columns) == list(fitted.get_feature_names_out())
    assert list(flagged["missingindicator_sex"]) == list(pd.read_csv(PENGUINS)["sex"].isna())
    assert set(flagged["sex"]) == {"male", "female"}


def test_a_transformer_that_was_fitted_on_a_panel_can_be_pickled():
    world = pd.read_csv(PENGUINS.with_name("gapminder.csv"))[:240]
    world.loc[::7, "lifeExp"] = np.nan
    fitted = imputer(group="country", time="year").fit(world)
    assert fitted.structure_["group"] == ["country"]
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fitted)).transform(world), fitted.transform(world))


def test_new_rows_of_an_array_get_the_conditional_mean():
    rng = np.random.default_rng(0)
    x = rng.normal(size=500)
    rows = np.array([[1.0, np.nan], [np.nan, -2.0], [0.25, 0.125]])
    filled = imputer().fit(np.column_stack([x, 2 * x + rng.normal(0, 0.1, 500)])).transform(rows)
    assert filled[:2] == pytest.approx(np.array([[1, 2], [-1, -2]]), abs=0.05)
    assert (filled[2] == rows[2]).all() and np.isnan(rows).sum() == 2


def test_a_frame_keeps_its_index_dtypes_and_observed_cells(penguins):
    filled = imputer().set_output(transform="pandas").fit_transform(penguins)
    assert not filled.isna().any(axis=None)
    pd.testing.assert_frame_equal(filled.mask(penguins.isna()), penguins)


def test_a_polars_frame_gets_the_same_values():
    frame = pl.read_csv(PENGUINS, null_values="NA")
    filled = imputer().fit_transform(frame)
    assert filled.schema == frame.schema
    assert filled.rows() == list(imputer().fit_transform(pd.read_csv(PENGUINS)).itertuples(index=False, name=None))


def test_a_pipeline_with_categories_predicts_unseen_rows_and_can_be_pickled(penguins):
    X, y = penguins.drop(columns="species"), penguins["species"]
    prepare = make_column_transformer(
        (StandardScaler(), make_column_selector(dtype_include="number")),
        remainder=OneHotEncoder(sparse_output=False),
    )
    pipeline = make_pipeline(imputer(), prepare, LogisticRegression()).set_output(transform="pandas")
    pipeline.fit(X[::2], y[::2])
    assert pickle.loads(pickle.dumps(pipeline)).score(X[1::2].assign(body_mass_g=np.nan), y[1::2]) > 0.95


def test_a_row_alone_gets_what_it_gets_among_others(penguins):
    fitted = imputer().fit(penguins)
    pd.testing.assert_frame_equal(fitted.transform(penguins[3:4]), fitted.transform(penguins)[3:4])


def test_new_rows_may_lack_the_fitted_levels_or_have_others(penguins):
    rows = penguins[:2].assign(sex=pd.Categorical([None, "unsure"]), island=np.nan)
    with pytest.warns(UserWarning, match="'unsure'"):
        filled = imputer().fit(penguins).transform(rows)
    assert filled["sex"].tolist() == ["male", "unsure"] and filled["island"].isin(penguins["island"]).all()


def test_numbers_that_look_like_identifiers_are_filled_too():
    frame = pd.DataFrame({"id": np.arange(40.0), "x": np.arange(40) / 3})
    filled = imputer().fit(frame).transform(pd.DataFrame({"id": [np.nan], "x": [5.0]}))
    assert filled["id"][0] == pytest.approx(15, abs=1)


def test_what_cannot_be_filled_is_a_warning():
    with pytest.warns(UserWarning, match="'x1' has no values"):
        fitted = imputer().fit(np.column_stack([np.sin(np.arange(30)), np.full(30, np.nan)]))
    assert "empty_column" in [warning["code"] for warning in fitted.warnings_]


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"method": "forest"}, "'adaptive'"),
        ({"columns": {"sx": {"min": 0}}}, "Did you mean 'sex'"),
        ({"add_indicator": "yes"}, "True or False"),
    ],
)
def test_bad_parameters_are_named(penguins, parameters, message):
    with pytest.raises(ValueError, match=message):
        imputer(**parameters).fit(penguins)
