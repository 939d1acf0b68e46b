"""A whole number under an equality is exact, unless the observed rows show that it was rounded."""

import numpy as np
import polars as pl
import pytest

from gmdi import fitting
from gmdi.answers import Model
from tests.fitting.fits import Fit, table
from tests.rules.tables import every_row, masked, rules_of

N = 300
PRICE = "price == cost / count"
QUICK = {"chains": 1, "sweeps": 100}


def purchases(decimals=2, most=4):
    rng = np.random.default_rng(2)
    cost = rng.lognormal(3.5, 0.5, N).round(decimals)
    count = rng.integers(1, most + 1, N)
    return {"cost": cost, "count": count, "price": (cost / count).round(2)}


def scores(least, most):
    rng = np.random.default_rng(3)
    tries = rng.integers(least, most, N)
    hits = rng.binomial(tries, rng.uniform(0.3, 0.8, N))
    return {"hits": hits, "tries": tries, "percent": (100 * hits / tries).round()}


def shares(parts):
    percentages = 100 * np.random.default_rng(4).dirichlet(np.full(parts, 4), N)
    return dict(zip("abcde", percentages.round().T, strict=False))


def bodies_rounded_afterwards():
    rng = np.random.default_rng(5)
    height, weight = rng.normal(170, 10, N), rng.normal(70, 10, N)
    return {"height": height.round(), "weight": weight.round(), "bmi": (1e4 * weight / height**2).round()}


def bills_rounded_afterwards():
    rng = np.random.default_rng(6)
    food, drink, heads = rng.uniform(20, 200, N), rng.uniform(5, 90, N), rng.integers(1, 5, N)
    return {"food": food.round(), "drink": drink.round(), "heads": heads, "each": ((food + drink) / heads).round(2)}


@pytest.fixture(scope="module")
def priced():
    return Fit.of(masked(purchases()), rules=[PRICE], **QUICK)


def test_a_cost_of_60_for_one_is_a_price_of_60(priced):
    assert priced.impute("cost,count,price\n60,1,\n,2,7.25\n").cast(pl.Float64).rows() == [(60, 1, 60), (14.5, 2, 7.25)]
    expected = priced.expect("price", cost=60, count=1)
    assert expected.mean == 60 and expected.predictive_upper <= 60.011


@pytest.mark.parametrize(
    ("source", "rules"),
    [(purchases(), [PRICE]), (purchases(decimals=0), [PRICE]), (purchases(most=40), [])],
    ids=["declared", "whole costs", "found"],
)
def test_every_row_has_its_price_to_the_cent(source, rules):
    fit = Fit.of(masked(source), rules=rules, **QUICK)
    rows = every_row(fit)
    assert PRICE in rules_of(fit) and (rows["price"] - rows["cost"] / rows["count"]).abs().max() <= 0.011


def test_every_percentage_is_that_of_its_counts():
    rows = every_row(Fit.of(masked(scores(10, 40)), rules=["percent == 100 * hits / tries"], **QUICK))
    assert (rows["percent"] - 100 * rows["hits"] / rows["tries"]).abs().max() <= 0.5 + 1e-9


@pytest.mark.parametrize(
    ("source", "rule", "exact"),
    [
        (scores(10, 40), "percent == 100 * hits / tries", ["hits", "tries"]),
        (scores(110, 140), "percent == 100 * hits / tries", ["hits", "tries"]),
        (scores(2000, 9000), "percent == 100 * hits / tries", ["hits", "tries"]),
        (shares(3), "a + b + c == 100", []),
        (shares(5), "a + b + c + d + e == 100", []),
        (bodies_rounded_afterwards(), "bmi == 10000 * weight / height ** 2", []),
        (bills_rounded_afterwards(), "each == (food + drink) / heads", ["heads"]),
    ],
)
def test_the_rows_show_which_whole_numbers_were_rounded(source, rule, exact):
    options = fitting.FitOptions(seed=1, rules=[rule], discover=False)
    (finding,) = fitting.prepare(table(source), options).design.findings.rules
    assert (finding.exact, finding.used.exceptions) == ([exact], 0)


def test_a_fit_stored_without_exact_columns_still_rounds_them_all(priced):
    stored = priced.model.pack()
    del stored.meta["findings"]["rules"][0]["exact"]
    row = "cost,count,price\n60,1,50\n"  # a count of 1.2 would do
    assert [notice.code for notice in priced.new_rows(row).warnings] == ["rule_broken"]
    assert Fit(priced.table, Model.unpack(stored)).new_rows(row).warnings == []
