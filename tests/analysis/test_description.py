"""The pooled table of characteristics."""

import numpy as np
import pandas as pd
import pytest

import gmdi
from gmdi.errors import BadInput
from tests.harness import EXAMPLES


@pytest.fixture(scope="module")
def fit():
    return gmdi.fit(pd.read_csv(EXAMPLES / "penguins.csv"), seed=1, chains=2, progress=False)


def test_each_figure_is_pooled_over_the_plain_imputations(fit):
    rows = fit.describe(["body_mass_g", "island"], by="sex", m=4)
    found = rows[rows["group"] == "male"].set_index(rows["level"].fillna(rows["statistic"])[rows["group"] == "male"])
    males = [table[table["sex"] == "male"] for table in fit.imputations(4)]
    masses = pd.DataFrame(table["body_mass_g"].describe() for table in males)
    expected = [
        *masses[["mean", "std", "50%", "25%", "75%"]].mean(),
        np.mean([(t["island"] == "Dream").mean() for t in males]),
    ]
    assert list(found.loc[["mean", "sd", "median", "q1", "q3", "Dream"], "estimate"]) == pytest.approx(expected)
    variance = (masses["std"] ** 2 / masses["count"]).mean() + 1.25 * masses["mean"].var()
    assert found.loc["mean", "std_error"] ** 2 == pytest.approx(variance)
    assert set(rows["group"].dropna()) == {"female", "male"} and rows["group"].isna().sum() == 8


def test_the_standard_errors_of_a_normal_sample_are_the_textbooks():
    x = np.random.default_rng(0).normal(size=20_000)
    rows = gmdi.fit(pd.DataFrame({"x": x, "y": x[::-1]}), seed=1, chains=1, progress=False).describe(["x"], m=2)
    assert list(rows["std_error"] * np.sqrt(len(x))) == pytest.approx([1, 0.707, 1.253, 1.363, 1.363], rel=0.15)


def test_too_many_groups_are_refused_by_name(fit):
    with pytest.raises(BadInput, match="'body_mass_g', which has 94 values"):
        fit.describe(by="body_mass_g")
