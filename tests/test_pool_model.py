"""Pooling another library's model through the client."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import gmdi
from tests.harness import EXAMPLES

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def fit(service):
    penguins = pd.read_csv(EXAMPLES / "penguins.csv")
    with gmdi.Client(service.url) as client:
        yield client.fit(penguins.mask(np.random.default_rng(0).random(penguins.shape) < 0.15), seed=1)


def by_hand(results, count):
    estimates = np.array([np.asarray(own.params)[:count] for own in results])
    within = np.mean([np.asarray(own.bse)[:count] ** 2 for own in results], axis=0)
    return np.column_stack([estimates.mean(axis=0), np.sqrt(within + 4 / 3 * estimates.var(axis=0, ddof=1))])


def test_least_squares_by_statsmodels_is_pooled_as_the_service_pools_it(fit):
    tests = {"species": ["species[T.Chinstrap]", "species[T.Gentoo]"]}
    theirs = fit.pool_model(lambda table: smf.ols("bill_length_mm ~ species", table).fit(), 5, tests=tests)
    ours = fit.pool("bill_length_mm", ["species"], m=5, full=True)
    pd.testing.assert_frame_equal(theirs["terms"].drop(columns="term"), ours["terms"].drop(columns="term"))
    pd.testing.assert_frame_equal(theirs["tests"], ours["tests"])
    assert theirs["m_needed"] == ours["m_needed"] and len(ours["complete_cases"]["terms"]) == 3


@pytest.mark.parametrize(
    ("analysis", "terms"),
    [
        (lambda table: smf.mixedlm("bill_depth_mm ~ sex", table, groups="species").fit(), ["Intercept", "sex[T.male]"]),
        (lambda table: smf.phreg("body_mass_g ~ year + bill_depth_mm", table).fit(), ["year", "bill_depth_mm"]),
    ],
    ids=["mixed", "cox"],
)
def test_a_mixed_model_and_a_cox_model_are_pooled_by_their_terms(fit, analysis, terms):
    pooled = fit.pool_model(analysis, 3)
    assert list(pooled["term"]) == terms
    expected = by_hand([analysis(table) for table in fit.imputations(3)], 2)
    assert pooled[["estimate", "std_error"]].to_numpy() == pytest.approx(expected)


def test_a_model_of_several_equations_has_terms_for_each(fit):
    def analysis(table):
        return smf.mnlogit("code ~ bill_depth_mm", table.assign(code=table["year"].round() - 2007)).fit(disp=0)

    results, pooled = [analysis(table) for table in fit.imputations(2)], fit.pool_model(analysis, 2).set_index("term")
    assert pooled.loc["1:Intercept", "estimate"] == pytest.approx(np.mean([own.params[1].iloc[0] for own in results]))
    assert pooled.loc["1:Intercept", "std_error"] == pytest.approx(results[0].bse[1].iloc[0], rel=0.3)


@pytest.mark.parametrize("form", [lambda *pair: pair, lambda e, c: SimpleNamespace(estimates=e, covariance=c)])
def test_anything_with_estimates_and_a_covariance_is_pooled(fit, form):
    pooled = fit.pool_model(lambda table: form({"mass": table["body_mass_g"].mean()}, table["body_mass_g"].sem() ** 2))
    mean = fit.pool("body_mass_g")
    assert pooled["term"][0] == "mass" and pooled["std_error"][0] == pytest.approx(mean["std_error"][0])


@pytest.mark.parametrize(
    ("analysis", "message"),
    [
        (lambda table: smf.ols("year ~ sex", table), "no estimates with a covariance"),
        (lambda table: stats.ttest_1samp(table["year"], 2008), "no estimates with a covariance"),
        (lambda table: table[["year", "body_mass_g"]].mean(), "returned a Series, which has no estimates with a"),
        (lambda table: table[["year", "body_mass_g"]], "returned a DataFrame"),
        (lambda table: ({"a": 1, "b": 2}, {"a": 1, "c": 2}), "Give both the same names"),
        (lambda table: (["a", "b"], [1, 2]), "estimates that the function returned are not numbers"),
        (lambda table: ([1, 2], [1, 2, 3]), "2 estimates, and a covariance of shape"),
        (lambda table: ({"a": np.nan}, 1), "On imputation 1, 'a' has no finite"),
        (lambda table: ({table["bill_depth_mm"].sum(): 1}, 1), "on imputation 2"),
    ],
)
def test_what_cannot_be_pooled_is_refused(fit, analysis, message):
    with pytest.raises(ValueError, match=message):
        fit.pool_model(analysis, 2)


def test_a_covariance_is_matched_to_the_estimates_by_its_labels(fit):
    def means(order):
        names = ["body_mass_g", "bill_depth_mm"]
        return fit.pool_model(lambda t: (t[names].mean(), t[names[::order]].cov() / len(t)), 3, df_complete=np.inf)

    assert means(-1)["std_error"].tolist() == pytest.approx(means(1)["std_error"].tolist())


def test_a_series_of_variances_is_matched_to_the_estimates_by_its_labels(fit):
    names = ["body_mass_g", "bill_depth_mm"]

    def means(table):
        return table[names].mean(), table[names[::-1]].sem() ** 2

    expected = by_hand([SimpleNamespace(params=t[names].mean(), bse=t[names].sem()) for t in fit.imputations(3)], 2)
    pooled = fit.pool_model(means, 3)
    assert list(pooled["term"]) == names and pooled[["estimate", "std_error"]].to_numpy() == pytest.approx(expected)
    with pytest.raises(gmdi.ServiceError, match="how the terms vary together"):
        fit.pool_model(means, 3, tests={"both": names})


def test_the_client_takes_covariances_as_statsmodels_gives_them(service, fit):
    results = [smf.ols("year ~ sex", table).fit() for table in fit.imputations(3)]
    with gmdi.Client(service.url) as client:
        terms = client.pool([own.params for own in results], covariances=[own.cov_params() for own in results])
    assert np.array([(term["estimate"], term["std_error"]) for term in terms]) == pytest.approx(by_hand(results, 2))


def test_too_few_imputations_are_a_warning(fit):
    with pytest.warns(UserWarning, match="calls for about"):
        fit.pool_model(lambda table: smf.ols("year ~ sex", table).fit(), 3)


def test_the_client_writes_the_report(fit, tmp_path):
    assert "We drew 40 completed" in fit.report(tmp_path / "report.html", m=40).read_text()
    with pytest.raises(ValueError, match="prints it as PDF"):
        fit.report(tmp_path / "report.pdf")


def test_a_cox_model_under_its_formula_is_pooled_as_the_service_pools_it(fit):
    def cox(table):
        return smf.phreg("body_mass_g ~ bill_depth_mm", table, status=1 * (table["year"] == 2007), ties="efron").fit()

    formula = "Surv(body_mass_g, year == 2007) ~ bill_depth_mm"
    figures = ["estimate", "std_error", "df"]
    theirs = fit.pool_model(cox, 3, formula=formula)[figures]
    pd.testing.assert_frame_equal(theirs, fit.pool(formula, m=3)[figures], rtol=1e-4)


def test_the_services_report_holds_analyses(fit, tmp_path):
    analyses = ["body_mass_g ~ sex", {"formula": "sex ~ bill_depth_mm", "family": "binomial", "where": "year < 2009"}]
    page = fit.report(tmp_path / "report.html", m=2, analyses=analyses).read_text()
    assert "linear regression of body_mass_g on sex" in page and "Odds ratio" in page and "year &lt; 2009" in page
    assert "replaced by its posterior mean" not in page
