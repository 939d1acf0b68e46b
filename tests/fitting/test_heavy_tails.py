"""Amounts that span powers of ten: their scales, and which far values are data."""

import numpy as np
import pytest

from tests.fitting.fits import Fit, hide, rms


def scales(fit):
    return {each.scale for each in fit.model.description.scales}


def signed_amounts(rows, rng):
    """(rows, 6) straight relations of either sign, in rows of very different sizes."""
    scores = rng.normal(size=(rows, 2)) * rng.lognormal(0, 1.2, (rows, 1))
    return scores @ rng.normal(size=(2, 6)) + rng.normal(0, 0.05, (rows, 6))


def test_straight_relations_are_not_bent_to_suit_each_column():
    rng = np.random.default_rng(0)
    truth = signed_amounts(1500, rng)
    fit = Fit.of({f"x{j}": hide(cells, 0.1, rng) for j, cells in enumerate(truth.T)})
    gaps = np.column_stack([fit.gaps(f"x{j}") for j in range(6)])
    assert scales(fit) == {"linear"}
    assert rms(((fit.imputed().to_numpy() - truth) / truth.std(axis=0))[gaps]) < 0.15


def test_products_keep_their_logarithms():
    rng = np.random.default_rng(1)
    a, b = rng.lognormal(0, 1, (2, 600))
    columns = {"a": a, "b": b, "c": hide(a * b * rng.lognormal(0, 0.1, 600), 0.2, rng)}
    assert scales(Fit.of(columns, discover=False)) == {"log"}


def test_the_largest_amount_is_filled_between_its_like_years():
    rng = np.random.default_rng(2)
    size = np.r_[6.5e9, rng.lognormal(15, 2, 250)]
    years = {f"y{year}": size * (1.01 + rng.normal(0, 0.003, 251)) ** year for year in range(4)}
    largest, years["y1"][0] = years["y1"][0], np.nan
    assert Fit.of(years).imputed()["y1"][0] == pytest.approx(largest, rel=0.05)


def test_a_far_value_is_data_if_its_whole_row_is_large():
    rng = np.random.default_rng(3)
    sizes = np.r_[3000, rng.lognormal(0, 1, 400)]
    values = sizes[:, None] * rng.choice([-1, 1], (401, 6)) * rng.uniform(0.5, 1.5, (401, 6))
    values[1, 0] = 1e7
    fit = Fit.of({f"x{j}": cells for j, cells in enumerate(values.T)}, chains=2)
    assert [column for code, column in fit.warnings if code == "wild_values"] == ["x0"]
