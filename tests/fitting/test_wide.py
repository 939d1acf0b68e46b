"""Wide tables, which get the low-rank model, through the library."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gmdi

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ROWS, COLUMNS = 400, 100


@pytest.fixture(scope="module")
def study():
    """Three factors under columns of every kind, and a pair that has nothing to do with them."""
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(ROWS, 3))
    signal = scores @ rng.normal(0, 0.7, (3, COLUMNS))
    whole = pd.DataFrame(signal + rng.normal(size=signal.shape)).add_prefix("x").round(3)
    whole["cost"] = np.exp(scores[:, 0] + rng.normal(0, 0.5, ROWS)).round(3)
    whole["ill"] = np.where(scores[:, 1] + rng.normal(0, 0.4, ROWS) > 0.5, "yes", "no")
    whole["kind"] = np.array(list("abc"))[(3 * scores + rng.normal(size=scores.shape)).argmax(axis=1)]
    whole["dose"] = rng.normal(size=ROWS).round(3)
    whole["response"] = (whole["dose"] + rng.normal(size=ROWS)).round(3)
    whole["assay"] = (5 + scores[:, 2] + rng.normal(0, 0.5, ROWS)).round(3)
    sent = whole.mask(rng.random(whole.shape) < 0.2)
    sent["assay"] = whole["assay"].astype(str).mask(whole["assay"] < 4.5, "<4.5")
    return whole, sent, signal, gmdi.fit(sent, seed=1)


def test_the_model_says_what_it_is(study, tmp_path):
    *_, fit = study
    assert 3 <= fit.model["low_rank"]["rank"] <= 10
    assert ["dose", "response"] in fit.model["low_rank"]["blocks"]
    assert "low_rank" in [warning["code"] for warning in fit.warnings]
    assert "a Bayesian factor model with" in fit.report(tmp_path / "report.html").read_text()


def test_fills_are_nearly_as_good_as_the_true_signal(study):
    whole, sent, signal, fit = study
    gaps = sent.iloc[:, :COLUMNS].isna().to_numpy()
    truth = whole.iloc[:, :COLUMNS].to_numpy()[gaps]
    errors = fit.imputed().iloc[:, :COLUMNS].to_numpy()[gaps] - truth
    assert errors.std() < 1.05 * (signal[gaps] - truth).std()


def test_intervals_hold(study):
    whole, _, _, fit = study
    cells = fit.cells().dropna(subset="predictive_lower")
    truth = np.array([whole.at[row, column] for row, column in zip(cells["row"], cells["column"], strict=True)])
    assert ((cells["predictive_lower"] <= truth) & (truth <= cells["predictive_upper"])).mean() == pytest.approx(
        0.95, abs=0.015
    )


def test_categories_follow_the_scores(study):
    whole, sent, _, fit = study
    filled = fit.imputed()
    for column, least in [("ill", 0.8), ("kind", 0.7)]:
        assert (filled[column] == whole[column])[sent[column].isna()].mean() > least


def test_a_slope_that_only_two_columns_share_is_kept(study):
    whole, _, _, fit = study
    pooled = fit.pool("response", ["dose"], m=20).set_index("term")
    assert pooled.loc["dose", "estimate"] == pytest.approx(
        stats.linregress(whole["dose"], whole["response"])[0], abs=0.07
    )


def test_censored_cells_are_drawn_below_their_limit(study):
    whole, _, _, fit = study
    is_low = whole["assay"] < 4.5
    drawn = np.array([table["assay"][is_low] for table in fit.imputations(5)], float)
    assert drawn.max() <= 4.5
    assert drawn.mean() == pytest.approx(whole["assay"][is_low].mean(), abs=0.1)


def test_synthetic_rows_and_expectations_have_the_table_s_shares(study):
    whole, _, _, fit = study
    shares = whole["kind"].value_counts(normalize=True).sort_index()
    synthetic = fit.sample(3000)
    assert synthetic["kind"].value_counts(normalize=True).sort_index().tolist() == pytest.approx(
        shares.tolist(), abs=0.05
    )
    assert fit.expectation("kind")["probabilities"] == pytest.approx(shares.to_dict(), abs=0.05)
    assert fit.expectation("response", given={"dose": 1.5})["mean"] == pytest.approx(1.5, abs=0.3)


def test_a_row_scores_worse_with_its_columns_shuffled(study):
    whole, _, _, fit = study
    rows = whole.head(50)
    rng = np.random.default_rng(0)
    shuffled = rows.apply(rng.permutation)
    assert np.mean(fit.score(rows)) > np.mean(fit.score(shuffled)) + 10


def test_a_model_file_answers_as_the_fit_does(study, tmp_path):
    _, sent, _, fit = study
    loaded = gmdi.load(fit.save(tmp_path / "wide.gmdi"))
    pd.testing.assert_frame_equal(loaded.impute(sent.head(20)), fit.impute(sent.head(20)))


def test_a_declared_group_keeps_its_layers(study):
    _, sent, _, _ = study
    table = sent.iloc[:60, :97].assign(site=[f"s{row % 10}" for row in range(60)])
    fit = gmdi.fit(table, seed=1, group="site", chains=1)
    assert fit.model["low_rank"] is None
    assert fit.structure["group"] == ["site"]
