"""Designs whose rows are independent. A normal column's mean is about its standard deviation, to scale its bias."""

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit
from scipy.stats import norm

from benchmarks.inference import mice
from benchmarks.inference.analyses import correlation, linear, logistic, mean, together
from benchmarks.inference.design import Designs, Tables, at_random, normals, numbered, with_bound, with_gaps

DESIGNS = Designs()

MEAN_AND_SLOPES = together(mean("y"), linear("y ~ x + z"))


def _two_predictors(rng: Generator, rows: int) -> pd.DataFrame:
    x, z = normals(rng, rows, 2, 0.4)
    y = 1 + 0.6 * x + 0.4 * z + rng.normal(0, 0.8, rows)
    return pd.DataFrame({"x": x, "z": z, "y": y})


@DESIGNS.add(MEAN_AND_SLOPES, {"mean of y": 1, "x": 0.6, "z": 0.4})
def mcar(rng: Generator) -> Tables:
    """400 rows; an outcome and two predictors each lose 20% completely at random."""
    x_gaps, z_gaps, y_gaps = rng.random((3, 400)) < 0.2
    return with_gaps(_two_predictors(rng, 400), x=x_gaps, z=z_gaps, y=y_gaps)


@DESIGNS.add(MEAN_AND_SLOPES, {"mean of y": 1, "x": 0.6})
def mar_outcome(rng: Generator) -> Tables:
    """400 rows; the outcome loses 40%, more where a predictor is high."""
    table = _two_predictors(rng, 400)
    return with_gaps(table, y=at_random(rng, 0.4, table["x"]))


@DESIGNS.add(linear("y ~ x + z"), {"x": 0.6, "z": 0.4})
def mar_predictor(rng: Generator) -> Tables:
    """400 rows; a predictor loses 40%, more where the outcome is high."""
    table = _two_predictors(rng, 400)
    return with_gaps(table, x=at_random(rng, 0.4, table["y"]))


@DESIGNS.add(MEAN_AND_SLOPES, {"mean of y": 1, "x": 0.6})
def small_table(rng: Generator) -> Tables:
    """60 rows; the outcome and a predictor each lose 20%, by the other predictor."""
    table = _two_predictors(rng, 60)
    return with_gaps(table, x=at_random(rng, 0.2, -table["z"]), y=at_random(rng, 0.2, table["z"]))


@DESIGNS.add(together(mean("x"), linear("y ~ x + z")), {"mean of x": np.exp(0.7**2 / 2), "x": 0.5})
def skewed_predictors(rng: Generator) -> Tables:
    """500 rows; the outcome is linear in two log-normal predictors, which each lose 25% by the outcome."""
    x, z = np.exp(0.7 * normals(rng, 500, 2, 0.4))
    y = 0.5 * x + 0.5 * z + rng.normal(size=500)
    table = pd.DataFrame({"x": x, "z": z, "y": y})
    return with_gaps(table, x=at_random(rng, 0.25, y), z=at_random(rng, 0.25, -y))


@DESIGNS.add(logistic("event ~ x + z"), {"x": 0.8, "z": 0.5})
def rare_outcome(rng: Generator) -> Tables:
    """1,000 rows; a logistic regression with 7% events, whose predictor loses 30% by the event and a covariate."""
    x, z = normals(rng, 1000, 2, 0.3)
    event = rng.binomial(1, expit(-3.1 + 0.8 * x + 0.5 * z))
    table = pd.DataFrame({"x": x, "z": z, "event": event})
    return with_gaps(table, x=at_random(rng, 0.3, z + event))


@DESIGNS.add(mean("ill"), {"mean of ill": 0.05})
def rare_prevalence(rng: Generator) -> Tables:
    """1,000 rows; a yes-or-no with a prevalence of 5% loses 35%, beside eight numbers and six other yes-or-nos."""
    measures = normals(rng, 1000, 8, 0.3)
    habits = rng.binomial(1, expit(measures[:6] - 1))
    liability = 0.6 * measures[0] + 0.8 * rng.normal(size=1000)
    ill = (liability > norm.isf(0.05)).astype(int)
    table = pd.DataFrame({**numbered("measure", measures), **numbered("habit", habits), "ill": ill})
    return with_gaps(table, ill=at_random(rng, 0.35, measures[0] + measures[1]))


@DESIGNS.add(linear("y ~ grade + z"), {"grade[T.moderate]": 1, "grade[T.severe]": 2})
def ordinal_predictor(rng: Generator) -> Tables:
    """500 rows; a predictor of four ordered grades, with uneven effects, loses 35% by the outcome."""
    severity, z = normals(rng, 500, 2, 0.4)
    codes = np.digitize(severity, [-0.5, 0.3, 1])
    grade = pd.Categorical.from_codes(codes, ["absent", "mild", "moderate", "severe"], ordered=True)
    y = np.array([0, 0.3, 1, 2])[codes] + 0.5 * z + rng.normal(size=500)
    table = pd.DataFrame({"grade": grade, "z": z, "y": y})
    return with_gaps(table, grade=at_random(rng, 0.35, y))


@DESIGNS.add(linear("y ~ sector + z"), {"sector[T.mining]": 1.2, "sector[T.retail]": -0.8})
def unordered_predictor(rng: Generator) -> Tables:
    """500 rows; a predictor of four unordered levels loses 35% by the outcome."""
    codes = rng.choice(4, 500, p=[0.35, 0.15, 0.3, 0.2])
    sector = np.array(["farming", "mining", "retail", "transport"])[codes]
    z = np.array([0, -0.4, 0.2, 0.5])[codes] + rng.normal(size=500)
    y = np.array([0, 1.2, -0.8, 0.4])[codes] + 0.5 * z + rng.normal(size=500)
    table = pd.DataFrame({"sector": sector, "z": z, "y": y})
    return with_gaps(table, sector=at_random(rng, 0.35, y))


@DESIGNS.add(correlation("x", "y"), {"Fisher's z": np.arctanh(0.6)})
def correlated_pair(rng: Generator) -> Tables:
    """300 rows; two columns with a correlation of 0.6 each lose 30%, at opposite ends of a third."""
    x, y, z = normals(rng, 300, 3, 0.6)
    table = pd.DataFrame({"x": x, "y": y, "z": z})
    return with_gaps(table, x=at_random(rng, 0.3, z), y=at_random(rng, 0.3, -z))


@DESIGNS.add(linear("y ~ x + I(x ** 2) + z"), {"x": 0.5, "I(x ** 2)": 0.4})
def square(rng: Generator) -> Tables:
    """500 rows; the outcome is quadratic in a predictor, and each loses 20% by a covariate."""
    x, z = normals(rng, 500, 2, 0.3)
    y = 0.5 * x + 0.4 * x**2 + 0.4 * z + rng.normal(size=500)
    table = pd.DataFrame({"x": x, "z": z, "y": y})
    return with_gaps(table, x=at_random(rng, 0.2, z), y=at_random(rng, 0.2, -z))


@DESIGNS.add(linear("y ~ x * z"), {"x": 0.5, "x:z": 0.5})
def one_interaction(rng: Generator) -> Tables:
    """500 rows; two numbers interact; one loses 20% and the outcome 30%, by the other."""
    x, z = normals(rng, 500, 2, 0.3)
    y = 0.5 * x + 0.5 * z + 0.5 * x * z + rng.normal(size=500)
    table = pd.DataFrame({"x": x, "z": z, "y": y})
    return with_gaps(table, x=at_random(rng, 0.2, -z), y=at_random(rng, 0.3, z))


@DESIGNS.add(linear("y ~ x * treated + z * smoker"), {"x:treated": 0.8, "z:smoker": -0.6})
def two_interactions(rng: Generator) -> Tables:
    """600 rows; two yes-or-nos each change the slope of a number; one number loses 20% and the outcome 30%."""
    x, z = normals(rng, 600, 2, 0.3)
    treated = rng.binomial(1, 0.5, 600)
    smoker = rng.binomial(1, 0.35, 600)
    y = 0.5 * treated + (0.3 + 0.8 * treated) * x + (0.6 - 0.6 * smoker) * z + rng.normal(size=600)
    table = pd.DataFrame({"x": x, "z": z, "treated": treated, "smoker": smoker, "y": y})
    return with_gaps(table, z=at_random(rng, 0.2, treated), y=at_random(rng, 0.3, x))


@DESIGNS.add(
    linear("y ~ x * z + w * treated + x * site"),
    {"x:z": 0.4, "w:treated": 0.7, "x:site[T.west]": -0.8},
)
def three_interactions(rng: Generator) -> Tables:
    """800 rows; numbers interact with a number, a yes-or-no and a category; the outcome loses 35%."""
    x, z, w = normals(rng, 800, 3, 0.2)
    treated = rng.binomial(1, 0.5, 800)
    codes = rng.integers(3, size=800)
    site = np.array(["east", "north", "west"])[codes]
    slope = np.array([0.8, 0.5, 0])[codes] + 0.4 * z
    y = slope * x + 0.3 * z + (0.2 + 0.7 * treated) * w + 0.4 * treated + rng.normal(size=800)
    table = pd.DataFrame({"x": x, "z": z, "w": w, "treated": treated, "site": site, "y": y})
    return with_gaps(table, y=at_random(rng, 0.35, x + w))


@DESIGNS.add(linear("y ~ x"), {"x": 0.5})
def idle_numbers(rng: Generator) -> Tables:
    """300 rows; a slope beside 30 numbers that bear on nothing; the outcome loses 40% by the predictor."""
    x = rng.normal(size=300)
    y = 0.5 * x + rng.normal(size=300)
    table = pd.DataFrame({"x": x, "y": y, **numbered("idle", normals(rng, 300, 30, 0.2))})
    return with_gaps(table, y=at_random(rng, 0.4, x))


@DESIGNS.add(linear("y ~ answer"), {"answer": 0.4})
def idle_scales(rng: Generator) -> Tables:
    """400 rows; a slope on a five-point scale, which loses 35% by the outcome, beside 20 idle scales."""
    answer, *idle = 1 + np.digitize(normals(rng, 400, 21, 0.2), [-1.2, -0.4, 0.4, 1.2])
    y = 0.4 * answer + rng.normal(size=400)
    table = pd.DataFrame({"answer": answer, "y": y, **numbered("idle", np.array(idle))})
    return with_gaps(table, answer=at_random(rng, 0.35, y))


@DESIGNS.add(together(mean("assay"), linear("assay ~ proxy")), {"mean of assay": 1, "proxy": 0.8})
def few_rows_measured(rng: Generator) -> Tables:
    """800 rows; an assay is made in 12% of them, mostly where its cheap proxy is low."""
    proxy, z = normals(rng, 800, 2, 0.3)
    assay = 1 + 0.8 * proxy + rng.normal(0, 0.6, 800)
    table = pd.DataFrame({"proxy": proxy, "z": z, "assay": assay})
    return with_gaps(table, assay=at_random(rng, 0.88, proxy))


@DESIGNS.add(mean("cost"), {"mean of cost": (0.97 * 500 + 0.03 * 10_000) * np.exp((0.3**2 + 0.4**2) / 2)})
def rare_large_costs(rng: Generator) -> Tables:
    """1,000 rows; a log-normal cost is 20 times as large in 3% of them, and loses 35% by a predictor."""
    frailty, z = normals(rng, 1000, 2, 0.3)
    typical_cost = np.where(rng.random(1000) < 0.03, 10_000, 500)
    cost = typical_cost * np.exp(0.3 * frailty + rng.normal(0, 0.4, 1000))
    table = pd.DataFrame({"frailty": frailty, "z": z, "cost": cost.round(2)})
    return with_gaps(table, cost=at_random(rng, 0.35, frailty))


@DESIGNS.add(linear("np.log(level) ~ x + z"), {"x": 0.6, "z": 0.3}, mice.NO_CENSORING)
def left_censored(rng: Generator) -> Tables:
    """500 rows; 40% of a log-normal concentration lies below a limit of detection."""
    x, z = normals(rng, 500, 2, 0.3)
    level = np.exp(0.6 * x + 0.3 * z + rng.normal(0, 0.7, 500))
    table = pd.DataFrame({"x": x, "z": z, "level": level})
    return with_bound(table, "level", level < 0.77, "<0.77")


@DESIGNS.add(MEAN_AND_SLOPES, {"mean of y": 1, "x": 0.6}, mice.NO_CENSORING)
def right_censored(rng: Generator) -> Tables:
    """500 rows; half of a normal outcome lies above a ceiling."""
    table = _two_predictors(rng, 500)
    return with_bound(table, "y", table["y"].to_numpy() > 1, ">1")
