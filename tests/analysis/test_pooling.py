import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from scipy import stats

from gmdi.analysis import EstimatesQuery, PoolQuery, pool, pool_estimates
from gmdi.answers import imputations
from gmdi.errors import BadInput
from tests.analysis.tables import chunked, example, fitted, with_gaps


def pooled(fit, outcome, *predictors, **query):
    return pool(*fit, PoolQuery(outcome=outcome, predictors=list(predictors), **query))


def test_estimates_are_pooled_as_by_hand():
    # Within 2, between 1, total 10/3, of which 0.4 is due to the gaps.
    query = EstimatesQuery(estimates=[[1], [2], [3]], variances=[[1], [2], [3]], df_complete=17)
    term = pool_estimates(query).terms[0]
    df = 1 / (0.4**2 / 2 + 1 / (18 / 20 * 17 * 0.6))
    assert (term.estimate, term.std_error**2, term.df) == pytest.approx((2, 10 / 3, df))
    assert (term.lower, term.upper) == pytest.approx(stats.t.interval(0.95, df, 2, (10 / 3) ** 0.5))
    assert term.fmi == pytest.approx((2 / 3 + 2 / (df + 3)) / (2 / 3 + 1))


def test_estimates_that_agree_keep_their_own_interval():
    term = pool_estimates(EstimatesQuery(estimates=[[3], [3]], variances=[[4], [4]], level=0.9)).terms[0]
    assert (term.lower, term.upper) == pytest.approx(stats.norm.interval(0.9, 3, 2))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"estimates": [[1], [2, 3]]}, "Row 1 of `estimates`"),
        ({"variances": [[1]]}, "2 rows"),
        ({"terms": ["a", "b"]}, "2 names"),
        ({"estimates": [[1e300], [-1e300]], "terms": ["a"]}, "'a' has no finite interval"),
    ],
)
def test_estimates_that_cannot_be_pooled_are_refused(changes, message):
    with pytest.raises(BadInput, match=message):
        pool_estimates(EstimatesQuery(**{"estimates": [[1], [2]], "variances": [[1], [1]]} | changes))


@pytest.mark.parametrize(("family", "outcome"), [("gaussian", "y"), ("binomial", "yes")])
def test_a_table_of_several_chunks_is_pooled_over_exactly_its_imputations(family, outcome):
    rng, rows = np.random.default_rng(0), 90_000
    x = rng.normal(size=rows)
    y = x + rng.logistic(size=rows)
    fit = fitted(chunked(x=with_gaps(x, 0.1, rng), y=y, yes=(y + x > 1).astype(int)), subsample=500, chains=2)
    tables = pl.concat(imputations(*fit, 2).chunks()).partition_by(".imp")
    regression = sm.OLS if family == "gaussian" else sm.Logit
    fits = [regression(t[outcome].to_numpy(), sm.add_constant(t["x"].to_numpy())).fit() for t in tables]
    estimates, variances = np.array([f.params for f in fits]), np.array([f.bse**2 for f in fits])
    terms = pooled(fit, outcome, "x", family=family, m=2).terms
    assert [term.estimate for term in terms] == pytest.approx(estimates.mean(axis=0))
    assert [t.std_error**2 for t in terms] == pytest.approx(variances.mean(axis=0) + 1.5 * estimates.var(0, ddof=1))


def test_a_shift_moves_a_mean_by_its_share_of_the_rows():
    fit = fitted(example("airquality.csv"))
    plain, shifted = (pooled(fit, "Ozone", shifts=shifts).terms[0] for shifts in ({}, {"Ozone": 10}))
    assert shifted.estimate - plain.estimate == pytest.approx(10 * 37 / 153)


@pytest.fixture(scope="module")
def awkward():
    rng, rows = np.random.default_rng(1), 120
    a, b, noise = rng.normal(size=(3, rows))
    group = np.array(["p", "q", "r"])[np.arange(rows) % 3]
    table = chunked(
        a=a,
        b=b,
        total=a + b,
        far=1e9 + a,
        tiny=1e-12 * b,
        y=with_gaps(a + noise, 0.2, rng),
        same=np.full(rows, 0.1),
        positive=a > 0,
        sometimes=np.where(group == "r", 0, noise > 0),
        group=group,
        grade=np.where(b > 0, "high", "low"),
        note=[f"note {row}" for row in range(rows)],
    )
    return fitted(table, columns={"grade": {"levels": ["none", "low", "high"]}}, chains=2)


def test_the_units_and_origin_of_a_predictor_cost_no_precision(awkward):
    _, a, b = pooled(awkward, "y", "a", "b").terms
    _, far, tiny = pooled(awkward, "y", "far", "tiny").terms
    assert (far.estimate, far.std_error, tiny.estimate) == pytest.approx(
        (a.estimate, a.std_error, 1e12 * b.estimate), 1e-5
    )


def test_the_mean_of_two_levels_is_the_share_of_the_second(awkward):
    answer = pooled(awkward, "positive")
    assert (answer.event, answer.terms[0].estimate) == (
        "true",
        pytest.approx(next(awkward[1].chunks())["positive"].mean()),
    )


@pytest.mark.parametrize(
    ("columns", "family", "message"),
    [
        ("y a b total", "gaussian", "'total' is collinear with '[ab]' and '[ab]'"),
        ("sometimes a b total", "binomial", "'total' is collinear"),
        ("y a same", "gaussian", "'same' is the same in every row"),
        ("same a", "gaussian", "outcome 'same' is the same"),
        ("total a b", "gaussian", "give the outcome exactly"),
        ("positive a b", "binomial", "separated by 'a'"),
        ("sometimes a group", "binomial", "separated by 'groupr':"),
        ("y a", "binomial", "'y' has values other than 0 and 1"),
        ("group a", "binomial", "'group' has 3 levels"),
        ("y grade", "gaussian", "no row has level 'none' of 'grade'"),
        ("y a a", "gaussian", "'a' is named 2 times"),
        ("y note", "gaussian", "'note'.*not part of"),
        ("y totl", "gaussian", "Did you mean 'total'"),
    ],
)
def test_a_regression_with_no_answer_is_refused_by_name(awkward, columns, family, message):
    with pytest.raises(BadInput, match=message):
        pooled(awkward, *columns.split(), family=family)


def test_more_terms_than_rows_are_refused():
    with pytest.raises(BadInput, match="3 rows, too few to estimate 3 terms"):
        pooled(fitted(chunked(y=[1.5, 2, None], a=[1.5, 7, 2], b=[3.5, 1, 2])), "y", "a", "b")
