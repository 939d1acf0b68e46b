"""With no gaps, a formula has R's terms, estimates and standard errors. A mistaken one is refused by name."""

import json
import subprocess

import numpy as np
import polars as pl
import pytest
from pydantic import ValidationError

from gmdi.analysis import PoolQuery, pool
from gmdi.errors import BadInput
from tests.analysis.tables import chunked, fitted
from tests.harness import rscript

# Each is a query, and the call that R fits it with.
MODELS = [
    ({"formula": "log(cost) ~ g*x + I(x^2) + factor(k)"}, "lm"),
    ({"formula": "y ~ (x + z + g)^2 - x:z + I( (x+1)/2*z ) + Solar.R"}, "lm"),
    ({"formula": "y ~ 0 + g + g:x + h"}, "lm"),
    ({"formula": "y ~ h/x + z:g + offset(2 * z) - 1"}, "lm"),
    ({"formula": "I(y - x) ~ relevel(factor(g), ref = 'c') + I(z > 0.5 & x < 1) + `odd name`"}, "lm"),
    ({"formula": "y ~ g + x", "where": "g != 'a' & z > -1"}, "lm"),
    ({"formula": "yes ~ x * h + offset(z/2)", "family": "binomial"}, "glm"),
    ({"formula": "I(y > 1) ~ g + sqrt(cost)", "family": "binomial"}, "glm"),
    ({"formula": "count ~ x + g + offset(log(cost))", "family": "poisson"}, "glm"),
    ({"formula": "Surv(time, yes) ~ x * h + g"}, "coxph"),
    ({"formula": "Surv(time, k == 1) ~ x + strata(g, h) + offset(z)"}, "coxph"),
    ({"formula": "Surv(time, yes) ~ x + z + strata(h)", "cluster": "site"}, "coxph"),
    ({"formula": "y ~ x + h + (1 | site)"}, "lmer"),
    ({"formula": "y ~ x * h + (1 + x | site)"}, "lmer"),
    ({"formula": "y ~ x + (1 + x || site)"}, "lmer"),
    ({"formula": "y ~ x + (1 | site) + (1 | rater)"}, "lmer"),
    ({"formula": "y ~ x + (1 + x | site) + (1 | site:h)"}, "lmer"),
]
SCRIPT = """
suppressMessages({library(survival); library(lme4)})
arguments <- commandArgs(trailingOnly = TRUE)
table <- read.csv(arguments[1], check.names = FALSE)
answers <- lapply(jsonlite::fromJSON(arguments[2], simplifyVector = FALSE), function(model) {
  query <- model[[1]]
  formula <- as.formula(query$formula)
  rows <- if (is.null(query$where)) table else subset(table, eval(str2lang(query$where)))
  fit <- switch(model[[2]],
    lm = lm(formula, rows),
    glm = glm(formula, query$family, rows, control = glm.control(epsilon = 1e-14)),
    coxph = if (is.null(query$cluster)) coxph(formula, rows) else coxph(formula, rows, cluster = site),
    lmer = lmer(formula, rows, control = lmerControl(optimizer = "bobyqa")))
  estimates <- if (model[[2]] == "lmer") fixef(fit) else coef(fit)
  random <- if (model[[2]] == "lmer") subset(as.data.frame(VarCorr(fit)), is.na(var2))$vcov
  errors <- sqrt(diag(as.matrix(vcov(fit))))
  figures <- list(terms = names(estimates), estimates = estimates, errors = errors, random = c(random, numeric()))
  lapply(figures, unname)
})
cat(jsonlite::toJSON(answers, digits = 12))
"""


@pytest.fixture(scope="module")
def fit():
    rng = np.random.default_rng(0)
    site = np.repeat(np.arange(30), 10)
    rater = rng.integers(12, size=300)
    h = rng.integers(2, size=300)
    x, z, noise = rng.normal(size=(3, 300))
    of_groups = rng.normal(size=30)[site] + rng.normal(size=12)[rater] + rng.normal(0, 0.7, 60)[2 * site + h]
    table = chunked(
        y=1 + x * rng.normal(0.5, 0.6, 30)[site] + of_groups + noise,
        x=x,
        z=z,
        g=rng.choice(list("abc"), 300),
        h=np.array(["no", "yes"])[h],
        k=rng.integers(3, size=300),
        cost=rng.lognormal(size=300),
        count=rng.poisson(np.exp(x / 2)),
        yes=(x + rng.logistic(size=300) > 0).astype(int),
        time=np.ceil(10 * rng.exponential(np.exp(-x / 2))),
        site=np.char.add("s", site.astype(str)),
        rater=rater,
        **{"Solar.R": rng.normal(size=300), "odd name": rng.normal(size=300)},
    )
    return fitted(table, group=["site"], discover=False, chains=1)


@pytest.fixture(scope="module")
def from_r(fit, tmp_path_factory):
    folder = tmp_path_factory.mktemp("formulas")
    pl.concat(fit[1].chunks()).write_csv(folder / "table.csv")
    (folder / "script.R").write_text(SCRIPT)
    (folder / "models.json").write_text(json.dumps(MODELS))
    run = subprocess.run([rscript(), "script.R", "table.csv", "models.json"], cwd=folder, capture_output=True)
    assert run.returncode == 0, run.stderr.decode()
    return json.loads(run.stdout)


def pooled(fit, formula, **query):
    return pool(*fit, PoolQuery(formula=formula, m=2, **query))


@pytest.mark.parametrize("number", range(len(MODELS)), ids=[query["formula"] for query, _ in MODELS])
def test_with_no_gaps_it_is_what_r_fits(fit, from_r, number):
    query, call = MODELS[number]
    answer = pooled(fit, **query)
    expected = from_r[number]
    tolerance = 1e-3 if call == "lmer" else 1e-6
    assert [term.term for term in answer.terms] == expected["terms"]
    assert [term.estimate for term in answer.terms] == pytest.approx(expected["estimates"], rel=tolerance, abs=1e-8)
    assert [term.std_error for term in answer.terms] == pytest.approx(expected["errors"], rel=tolerance)
    assert sorted(each.variance for each in answer.random or []) == pytest.approx(sorted(expected["random"]), rel=2e-3)


def test_coxs_degrees_of_freedom_come_from_its_events_and_its_terms_have_ratios(fit):
    answer = pooled(fit, "Surv(time, k == 0) ~ x + z")
    events = int((next(fit[1].chunks())["k"] == 0).sum())
    term = answer.terms[0]
    assert answer.events == events and term.df == pytest.approx((events - 1) / (events + 1) * (events - 2), rel=1e-3)
    assert np.log([term.ratio, term.ratio_lower, term.ratio_upper]) == pytest.approx(
        [term.estimate, term.lower, term.upper]
    )
    assert "ratio" not in pooled(fit, "y ~ x").terms[0].model_dump()


def test_a_term_that_varies_by_group_has_only_the_groups_degrees_of_freedom(fit):
    intercept, x, z = pooled(fit, "y ~ x + z + (1 + x | site)").terms
    assert 26 < x.df == pytest.approx(intercept.df) and x.df < 29 and z.df > 250


def test_a_dot_stands_for_the_other_columns(fit):
    names = [term.term for term in pooled(fit, "y ~ . - g").terms]
    assert names[:4] == ["(Intercept)", "x", "z", "hyes"] and names[-2:] == ["Solar.R", "`odd name`"]


def test_effects_and_means_are_those_of_a_saturated_model(fit):
    answer = pooled(fit, "yes ~ g", family="binomial", effects=["g"])
    groups = next(fit[1].chunks()).group_by("g").agg(share=pl.col("yes").mean(), rows=pl.len()).sort("g")
    shares = groups["share"].to_numpy()
    variances = shares * (1 - shares) / groups["rows"].to_numpy()
    assert [each.term for each in answer.means + answer.effects] == ["ga", "gb", "gc", "gb", "gc"]
    assert [each.estimate for each in answer.means + answer.effects] == pytest.approx(
        [*shares, *shares[1:] - shares[0]]
    )
    assert [each.std_error**2 for each in answer.effects] == pytest.approx(variances[1:] + variances[0])


def test_a_numbers_effect_is_its_mean_slope_and_a_flags_is_a_difference(fit):
    answer = pooled(fit, "y ~ x + I(x^2) + yes + factor(k)", effects=["x", "yes", "k"])
    _, x, square, yes, k1, k2 = (term.estimate for term in answer.terms)
    slope = x + 2 * square * next(fit[1].chunks())["x"].mean()
    found = {each.term: each.estimate for each in answer.effects}
    assert found == pytest.approx({"x": slope, "yes": yes, "factor(k)1": k1, "factor(k)2": k2})


@pytest.mark.parametrize(
    ("formula", "query", "message"),
    [
        ("y ~ cots", {}, "Did you mean 'cost'"),
        ("y ~ I(open(x))", {}, "no function 'open'"),
        ("y ~ __import__('os').system('ls')", {}, "is not a term"),
        ("y ~ " + "(" * 30 + "x" + ")" * 30, {}, "nested"),
        ("y ~ " + "x + " * 2000 + "x", {}, "characters"),
        ("y ~ .^9", {}, "more than 500 terms"),
        ("y x", {}, "one ~"),
        ("y ~ x +", {}, "term is missing"),
        ("y ~ x^2", {}, r"write I\(x\^2\)"),
        ("y ~ x + y", {}, "both sides"),
        ("y ~ x + I(2 * x)", {}, r"'I\(2 \* x\)' is collinear with 'x'"),
        ("y ~ log(count)", {}, r"'log\(count\)' has no value in \d+ of the rows.*count is '0'"),
        ("y ~ sqrt(x)", {}, r"'sqrt\(x\)' has no value"),
        ("y ~ log(g)", {}, "'g' has labels"),
        ("y ~ relevel(g, 'd')", {}, "no level 'd'"),
        ("y ~ x", {"where": "x > 99"}, "no row passes"),
        ("y ~ x", {"where": "w > 0"}, "`where` 'w > 0'.*no column 'w'"),
        ("y ~ g", {"where": "g == 'a'"}, "'g' has only one level"),
        ("y ~ x", {"effects": ["z"]}, "'z', which is not one of the predictors"),
        ("y ~ I(x > 0)", {"effects": ["x"]}, "has a step"),
        ("y ~ sqrt(count)", {"effects": ["count"]}, "no slope at some"),
        ("cost ~ x", {"family": "poisson"}, "needs counts"),
        ("count ~ I(count > 0)", {"family": "poisson"}, "separated by"),
        ("y ~ x + strata(g)", {}, "only Cox's model"),
        ("Surv(time, k) ~ x", {}, "event 'k' is 2"),
        ("Surv(time, g) ~ x", {}, r"Surv\(time, g == 'c'\)"),
        ("Surv(x, time, yes) ~ z", {}, "a start and a stop"),
        ("Surv(time, yes) ~ x", {"family": "binomial"}, "Leave `family` out"),
        ("Surv(time, yes) ~ x", {"effects": ["x"]}, "no `effects`"),
        ("Surv(time, yes) ~ h + strata(h)", {}, "say nothing of 'hyes'"),
        ("Surv(time, yes) ~ I(yes + 0)", {}, "separated by"),
        ("Surv(time, yes) ~ x:strata(h)", {}, "cannot be part of an interaction"),
        ("yes ~ x + (1 | site)", {"family": "binomial"}, "only a linear model"),
        ("y ~ x + (1 | z)", {}, "cannot be told from noise"),
        ("y ~ g + (1 | g)", {}, "already tell the groups"),
        ("y ~ x + (1 | site) + (x | site)", {}, "twice"),
        ("y ~ x + (1 | rater)", {"cluster": "site"}, "several clusters"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_mistake_is_refused_by_name(fit, formula, query, message):
    with pytest.raises(BadInput, match=message):
        pooled(fit, formula, **query)


@pytest.mark.parametrize("query", [{}, {"formula": "y ~ x", "outcome": "y"}, {"outcome": "y", "where": "x > 0"}])
def test_one_model_must_be_named_in_one_way(query):
    with pytest.raises(ValidationError, match="`formula`"):
        PoolQuery(**query)
