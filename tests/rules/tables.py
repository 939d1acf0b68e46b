"""Complete tables that obey rules, and their rows from every route."""

import numpy as np
import polars as pl

from tests.fitting.fits import hide


def bodies(n=400, seed=1):
    rng = np.random.default_rng(seed)
    height = rng.normal(170, 10, n).round()
    weight = (rng.lognormal(3.2, 0.15, n) * (height / 100) ** 2).round(1)
    bmi = (weight / (height / 100) ** 2).round(2)
    return {"height": height, "weight": weight, "bmi": bmi, "waist": (3 * bmi + rng.normal(10, 5, n)).round(1)}


def bills(n=400, seed=2):
    rng = np.random.default_rng(seed)
    food, rent, fuel = (rng.lognormal(size, 0.5, n).round(2) for size in (5, 6, 4))
    return {"food": food, "rent": rent, "fuel": fuel, "total": (food + rent + fuel).round(2)}


def smokers(n=600, seed=3):
    rng = np.random.default_rng(seed)
    smokes, age = rng.random(n) < 0.4, rng.integers(18, 80, n)
    daily = np.where(smokes, 1 + rng.poisson(3 + age / 5), np.nan)
    return {"age": age, "smoker": np.where(smokes, "yes", "no"), "daily": daily}


def masked(table, *names, share=0.2, seed=0):
    rng = np.random.default_rng(seed)
    return {name: hide(cells, share, rng) if name in (names or table) else cells for name, cells in table.items()}


def every_row(fit):
    """Filled, drawn and synthetic."""
    parts = fit.imputed(), fit.imputations(4).drop(".imp", ".id"), fit.sample(400)
    return pl.concat(parts, how="diagonal_relaxed")


def rules_of(fit):
    return [used["rule"] for used in fit.model.structure.model_dump()["rules"]]
