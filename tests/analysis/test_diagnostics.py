import json

import numpy as np
import polars as pl
import pytest
from arviz_stats.base import array_stats as arviz
from scipy import stats

from gmdi.analysis import diagnose
from gmdi.answers import DensityQuery, density
from tests.analysis.tables import chunked, example, fitted, with_gaps


def by_column(diagnostics):
    return {column.column: column for column in diagnostics.columns}


def mean_of(shares, edges):
    return np.dot(shares, np.convolve(edges, [0.5, 0.5], "valid"))


@pytest.fixture(scope="module")
def penguins():
    return fitted(example("penguins.csv"))


def test_rhat_is_the_largest_and_ess_the_smallest_of_the_traces(penguins):
    found = diagnose(*penguins)
    chains = np.array([trace.chains for trace in found.traces])
    assert found.rhat == found.traces[0].rhat == pytest.approx(arviz.rhat(chains).max())
    assert found.ess == pytest.approx(arviz.ess(chains).min())
    assert found == diagnose(*penguins)


def test_observed_shares_are_those_of_the_table(penguins):
    columns, frame = by_column(diagnose(*penguins)), pl.concat(penguins[1].chunks())
    sex, bill = columns["sex"], columns["bill_length_mm"]
    assert (sex.levels, sex.observed_cells, sex.imputed_cells) == (["female", "male"], 333, 11)
    assert sex.observed == pytest.approx([165 / 333, 168 / 333]) and sum(sex.imputed) == pytest.approx(1)
    counts, _ = np.histogram(frame["bill_length_mm"].cast(pl.Float64).drop_nulls(), bill.edges)
    assert bill.observed == pytest.approx(counts / 342)
    assert columns["year"].edges == [2006.5, 2007.5, 2008.5, 2009.5] and columns["year"].imputed is None


def test_imputed_values_differ_from_observed_ones_when_the_gaps_depend_on_another_column():
    rng = np.random.default_rng(0)
    x = rng.normal(size=1000)
    y = x + rng.normal(0, 0.3, 1000)
    hidden = (x > 0) & (rng.random(1000) < 0.7)
    found = by_column(diagnose(*fitted(chunked(x=x, y=np.where(hidden, np.nan, y)))))["y"]
    assert mean_of(found.imputed, found.edges) == pytest.approx(y[hidden].mean(), abs=0.08)
    assert mean_of(found.observed, found.edges) == pytest.approx(y[~hidden].mean(), abs=0.08)


@pytest.mark.parametrize("rows", [150, 1500])
def test_the_ks_fit_is_scipys_on_the_estimated_marginal(rows):
    rng = np.random.default_rng(1)
    x = rng.gamma(2, size=rows)
    model, table = fitted(chunked(x=x, y=with_gaps(x + rng.normal(size=rows), 0.2, rng)))
    cdf = density(model, DensityQuery(grid={"x": list(x)}, cumulative=True)).density
    expected = stats.kstest(cdf, "uniform")
    found = by_column(diagnose(model, table))["x"].ks
    assert found.statistic == pytest.approx(expected.statistic, abs=1e-9 if rows == 150 else 1e-4)
    assert found.p_value == pytest.approx(expected.pvalue, abs=0.01)


def test_a_point_mass_is_not_counted_as_a_misfit():
    rng = np.random.default_rng(2)
    rain = np.where(rng.random(600) < 0.5, 0, rng.gamma(2, size=600))
    assert by_column(diagnose(*fitted(chunked(rain=rain, wind=rng.normal(size=600)))))["rain"].ks.statistic < 0.06


def test_a_large_tables_rare_gaps_are_shown_and_an_outlier_does_not_flatten_its_bins():
    rng = np.random.default_rng(3)
    x, y = rng.normal(size=(2, 150_000))
    x[-3:], y[::1000] = np.nan, 1e9
    columns = by_column(diagnose(*fitted(chunked(x=x, y=y), subsample=1000, chains=2)))
    assert columns["x"].imputed_cells == 3 and sum(columns["x"].imputed) == pytest.approx(1)
    assert columns["x"].observed == pytest.approx(np.diff(stats.norm.cdf(columns["x"].edges)), abs=0.015)
    assert columns["y"].edges[-1] < 6


def test_a_table_of_constants_has_no_rhat():
    found = diagnose(*fitted(chunked(x=[2.5, 2.5, None])))
    assert (found.rhat, found.ess, found.columns[0].imputed) == (None, None, [1])


def test_long_traces_are_thinned():
    found = diagnose(*fitted(chunked(x=np.sin(np.arange(30.0))), chains=1, sweeps=1000, thin=100))
    assert len(found.traces[0].chains[0]) <= 200 and found.trace_step > 1


@pytest.mark.parametrize("options", [{}, {"chains": 1, "sweeps": 2}], ids=["default", "two sweeps"])
def test_awkward_columns_give_plain_json(options):
    table = chunked(
        same=[2.5, None] * 10,
        once=[7] + [None] * 19,
        close=[1.0, 1 + 2e-16, None, 1.0] * 5,
        huge=[10**17 + 16 * (i % 3) for i in range(20)],
        label=["a", None] * 10,
        day=[f"2024-01-{day:02}" for day in range(1, 20)] + [None],
    )
    found = diagnose(*fitted(table, columns={"huge": {"type": "integer"}}, **options))
    json.dumps(found.model_dump(), allow_nan=False)
    assert [sum(column.observed) for column in found.columns] == pytest.approx([1] * 6)
