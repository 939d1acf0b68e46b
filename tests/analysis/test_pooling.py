import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm

from gmdi.analysis import PoolQuery, pool
from gmdi.answers import imputations
from gmdi.errors import BadInput
from tests.analysis.tables import chunked, example, fitted, with_gaps


def pooled(fit, outcome, *predictors, **query):
    return pool(*fit, PoolQuery(outcome=outcome, predictors=list(predictors), **query))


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


@pytest.fixture(scope="module")
def classes():
    """Forty classes in eight schools. Each school numbers its classes from 0."""
    rng, own = np.random.default_rng(2), np.repeat(np.arange(40), 10)
    x = rng.normal(size=40)[own] + rng.normal(size=400)
    y = x + rng.normal(0, 2, 40)[own] + rng.normal(size=400)
    table = chunked(school=own // 5, room=own % 5, x=with_gaps(x, 0.2, rng), y=y, yes=(y > 0).astype(int))
    return fitted(table, group=["school", "room"], discover=False, chains=2)


@pytest.mark.parametrize(("family", "outcome"), [("gaussian", "y"), ("binomial", "yes")])
def test_clustered_errors_and_complete_cases_are_those_of_statsmodels(classes, family, outcome):
    def by_statsmodels(table):
        design, groups = sm.add_constant(table["x"].to_numpy()), (5 * table["school"] + table["room"]).to_numpy()
        regression = (sm.OLS if family == "gaussian" else sm.Logit)(table[outcome].to_numpy(), design)
        return regression.fit(cov_type="cluster", cov_kwds={"groups": groups})

    fits = [by_statsmodels(table) for table in pl.concat(imputations(*classes, 3).chunks()).partition_by(".imp")]
    variances = np.mean([f.bse**2 for f in fits], axis=0) + 4 / 3 * np.var([f.params for f in fits], axis=0, ddof=1)
    answer = pooled(classes, outcome, "x", family=family, m=3, cluster="room", complete_cases=True)
    assert [term.std_error**2 for term in answer.terms] == pytest.approx(variances)
    assert all(term.df < 39 for term in answer.terms)

    complete = by_statsmodels(next(classes[1].chunks()).drop_nulls())
    assert answer.complete_cases.rows == complete.nobs
    ours = np.array([(term.estimate, term.std_error, term.df) for term in answer.complete_cases.terms])
    assert ours == pytest.approx(np.column_stack([complete.params, complete.bse, [39, 39]]))


def test_few_clusters_are_warned_of(classes):
    assert "'school' has only 8 groups" in pooled(classes, "y", "x", cluster="school").warnings[-1].message


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ({"cluster": "x"}, "not one of this fit's groups. Choose 'school', 'room'"),
        ({"interactions": [["x", "school"]]}, "'school', which is not among the `predictors`"),
        ({"interactions": [["x", "x"]]}, "repeats 'x'"),
        ({"interactions": [["x", "yes"], ["yes", "x"]]}, "each pair once"),
    ],
)
def test_a_wrong_cluster_or_interaction_is_refused_by_name(classes, query, message):
    with pytest.raises(BadInput, match=message):
        pooled(classes, "y", "x", "yes", **query)


def test_with_no_complete_row_the_pooled_answer_still_comes():
    a, b, y = np.random.default_rng(0).normal(size=(3, 60))
    first = np.arange(60) < 30
    fit = fitted(chunked(a=np.where(first, a, np.nan), b=np.where(first, np.nan, b), y=y), chains=2)
    answer = pooled(fit, "y", "a", "b", complete_cases=True)
    assert len(answer.terms) == 3 and answer.complete_cases is None
    assert "only 0 rows" in answer.warnings[-1].message


def test_rows_that_stay_blank_are_left_out_and_counted():
    x, daily = np.random.default_rng(0).normal(10, size=(2, 90))
    smoker = np.where(np.arange(90) < 40, "yes", "no")
    table = chunked(x=x, smoker=smoker, daily=np.where(smoker == "yes", daily, np.nan))
    fit = fitted(table, chains=2, rules=[{"if": "smoker == 'no'", "blank": ["daily"]}])
    answer = pooled(fit, "x", "daily")
    assert answer.rows == 40 and "blank_rows" in [warning.code for warning in answer.warnings]
    with pytest.raises(BadInput, match="level 'no' of 'smoker' is blank in another"):
        pooled(fit, "x", "daily", "smoker")
