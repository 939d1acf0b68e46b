"""Designs whose imputations are drawn under the formula that analyses them."""

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit

from benchmarks.inference import mice
from benchmarks.inference.analyses import cox, linear, logistic, poisson
from benchmarks.inference.design import Designs, Formula, Tables, at_random, normals, with_gaps

DESIGNS = Designs()

WITH_THE_HAZARD = mice.with_the_hazard("time", "died")


def _followed(rng: Generator, log_hazards: np.ndarray) -> dict[str, np.ndarray]:
    deaths = rng.exponential(np.exp(-log_hazards))
    ends = rng.uniform(0, 3, len(deaths))
    return {"time": np.minimum(deaths, ends), "died": (deaths < ends).astype(int)}


@DESIGNS.add(
    cox("time ~ smoker + x", "died"),
    {"smoker": 0.7, "x": 0.8},
    WITH_THE_HAZARD,
    Formula("Surv(time, died) ~ smoker + x", for_smcfcs="coxph"),
)
def hazard_ratios(rng: Generator) -> Tables:
    """1,000 rows; Cox's model of a yes-or-no and a number, which each lose 30% completely at random."""
    smoker = rng.integers(2, size=1000)
    x = rng.normal(0.6 * smoker)
    table = pd.DataFrame({"smoker": smoker, "x": x, **_followed(rng, 0.7 * smoker + 0.8 * x - 0.6)})
    return with_gaps(table, smoker=rng.random(1000) < 0.3, x=rng.random(1000) < 0.3)


@DESIGNS.add(
    cox("time ~ x + I(x ** 2) + z", "died"),
    {"x": 0.5, "I(x ** 2)": 0.3},
    WITH_THE_HAZARD,
    Formula("Surv(time, died) ~ x + I(x^2) + z", for_smcfcs="coxph"),
)
def curved_hazard(rng: Generator) -> Tables:
    """500 rows; Cox's model with the square of a number, which loses 35% by a covariate."""
    x, z = normals(rng, 500, 2, 0.4)
    table = pd.DataFrame({"x": x, "z": z, **_followed(rng, 0.5 * x + 0.3 * x**2 + 0.4 * z - 0.5)})
    return with_gaps(table, x=at_random(rng, 0.35, z))


@DESIGNS.add(linear("y ~ x + I(x ** 2)"), {"I(x ** 2)": 0.5}, formula=Formula("y ~ x + I(x^2)", for_smcfcs="lm"))
def skewed_square(rng: Generator) -> Tables:
    """500 rows; the outcome is quadratic in a gamma predictor, which loses 30% by the outcome's rank."""
    x = rng.gamma(4, 0.5, 500)
    table = pd.DataFrame({"x": x, "y": 0.5 * x**2 - 1.5 * x + rng.normal(size=500)})
    return with_gaps(table, x=at_random(rng, 0.3, table["y"].rank()))


@DESIGNS.add(
    logistic("event ~ x * z"), {"x": 0.8, "x:z": 0.6}, formula=Formula("event ~ x * z", "binomial", "logistic")
)
def logistic_interaction(rng: Generator) -> Tables:
    """800 rows; two numbers interact in a logistic regression, and each loses 25% by the event."""
    x, z = normals(rng, 800, 2, 0.3)
    event = (rng.random(800) < expit(0.8 * x + 0.5 * z + 0.6 * x * z - 0.5)).astype(int)
    table = pd.DataFrame({"x": x, "z": z, "event": event})
    return with_gaps(table, x=at_random(rng, 0.25, event), z=at_random(rng, 0.25, -event))


@DESIGNS.add(
    poisson("visits ~ np.log(dose) + z", "years"),
    {"np.log(dose)": 0.6},
    formula=Formula("visits ~ log(dose) + z + offset(log(years))", "poisson"),
)
def rate(rng: Generator) -> Tables:
    """500 rows; a rate on the logarithm of a dose, which loses 30% by the count; the count loses 15% by a covariate."""
    log_dose, z = normals(rng, 500, 2, 0.3)
    years = rng.uniform(0.5, 4, 500)
    visits = rng.poisson(years * np.exp(0.6 * log_dose + 0.3 * z))
    table = pd.DataFrame({"dose": np.exp(log_dose), "z": z, "years": years, "visits": visits})
    lacks_count = at_random(rng, 0.15, z)
    return with_gaps(table, dose=at_random(rng, 0.35, np.log1p(visits)) & ~lacks_count, visits=lacks_count)
