"""Which rows are fitted, for how long, and which draw each imputation comes from."""

import numpy as np
import pytest

from gmdi import answers, fitting
from gmdi.answers import Monitor
from gmdi.models.adaptive.mixture import AdaptiveMixture
from gmdi.selection.design import design_of
from gmdi.selection.subsample import fitted_rows
from tests.fitting.fits import Fit, hide, table


def line(rows=80):
    rng = np.random.default_rng(0)
    x = rng.normal(size=rows)
    return {"x": x, "y": hide(x + rng.normal(size=rows), 0.2, rng)}


def test_chains_components_sweeps_and_thinning_are_as_asked():
    model = Fit.of(line(), chains=3, components=2, burn_in=10, sweeps=100, thin=30).model
    assert (model.report.chains, model.report.draws, model.monitor.traces.shape[:2]) == (3, 9, (3, 90))
    assert np.bincount(answers.draws(model)["draw"]).max() == 2


def test_an_easy_table_converges_with_no_warning():
    fit = Fit.of(line())
    assert fit.model.report.converged and not fit.warnings


def test_chains_too_short_to_judge_say_so():
    fit = Fit.of(line(), sweeps=1)
    assert not fit.model.report.converged and ("not_converged", None) in fit.warnings


def test_chains_that_disagree_say_on_what():
    traces = np.random.default_rng(1).normal(size=(4, 50, 2))
    traces[0, :, 1] += 5
    stage = fitting.prepare(table(line()), fitting.FitOptions(seed=1))
    model = Fit.of(line()).model
    report = stage.model(model.posterior.mixture, model.description, Monitor(["this", "that"], traces)).report
    assert not report.converged and "disagree on that" in report.warnings[0].message


def test_chains_that_disagree_go_on_from_where_they_were():
    first = fitting.prepare(table(line()), fitting.FitOptions(seed=1, chains=2))
    results = [first.run(subtask, lambda _: None) for subtask in range(2)]
    results[0].arrays["trace"][:] += 5
    second = first.join(results)
    before, after = results[1].arrays, second.run(1, lambda _: None).arrays
    assert len(after["trace"]) == 2 * len(before["trace"])
    assert (after["trace"][: len(before["trace"])] == before["trace"]).all()
    assert len(after["coefficients"]) == len(before["coefficients"])


def test_each_imputation_has_a_draw_of_its_own_and_chains_take_turns():
    rows = table(line())
    stage = fitting.prepare(rows, fitting.FitOptions(seed=1, chains=4, components=1, sweeps=3, thin=1))
    chains = [stage.run(subtask, lambda _: None) for subtask in range(4)]
    model = stage.join(chains)
    mixture = model.posterior.mixture
    origins = {draw[:3].tobytes(): i for i, chain in enumerate(chains) for draw in chain.arrays["components"]}
    assert [origins[draw.tobytes()] for draw in mixture.precisions] == [0, 1, 2, 3] * 3 and len(origins) == 12
    together = Fit(rows, model).drawn("y", 12)
    for i in range(12):
        own = {name: array[i : i + 1] for name, array in mixture.arrays().items()} | {"starts": np.array([0, 1])}
        only = AdaptiveMixture(mixture.variables, **own)
        rest = model.description, model.monitor, model.report, model.book.findings
        alone = Fit(rows, answers.Model(model.columns, model.declared, only, *rest))
        assert (alone.drawn("y", 12) == together).all(axis=1).tolist() == [k == i for k in range(12)]


def test_imputations_carry_the_uncertainty_of_the_parameters():
    seen = np.random.default_rng(2).normal(size=25)
    means = Fit.of({"y": np.r_[seen, np.full(400, np.nan)]}, burn_in=200).drawn("y", 100).mean(axis=1)
    assert means.std() == pytest.approx(seen.std() * np.sqrt(1 / 25 + 1 / 400), rel=0.4)  # a quarter of it otherwise


def sampled(columns, rows):
    """(rows fitted, columns) the values that a fit of so many rows sees."""
    chunked = table(columns)
    known, _, _ = fitted_rows(chunked, design_of(chunked, fitting.FitOptions()), rows, np.random.default_rng(1))
    return known.values


def test_a_subsample_does_not_inflate_the_share_of_a_rare_level():
    site = np.minimum(np.arange(5000) // 50, 10)  # ten sites have 1% of the rows each
    values = sampled(line(5000) | {"site": np.array(list("abcdefghijk"))[site]}, 500)
    counts = np.bincount(values[:, 2].astype(int))
    assert len(counts) == 11 and counts.min() >= 1 and len(values) <= 502
    assert 1 - counts.max() / len(values) == pytest.approx(0.1, abs=0.04)  # three binomial standard errors


def test_a_subsample_gains_one_row_for_an_absent_level_and_twenty_cells_of_a_sparse_column():
    columns, rows = line(5000), np.arange(5000)
    columns["kind"] = np.where(rows % 2000 == 7, "rare", "usual")
    columns["flag"] = (rows % 2000 == 11).astype(int)
    columns["sparse"] = np.where(rows % 100 == 3, 2 * columns["x"], np.nan)
    _, _, kind, flag, sparse = sampled(columns, 100).T
    assert (min(np.bincount(kind.astype(int))), flag.sum(), np.isfinite(sparse).sum()) == (1, 1, 20)
    assert 100 < len(kind) <= 100 + 1 + 1 + 20
    fit = Fit.of(columns, subsample=100, chains=2)
    assert ("subsampled", None) in fit.warnings and fit.model.report.rows_fitted < 200
    assert fit.imputed().null_count().row(0) == (0,) * 5
    assert fit.expect("sparse", x=1).mean == pytest.approx(2, abs=0.3)


def test_only_a_table_with_fine_detail_gets_large_mixtures():
    rng = np.random.default_rng(0)
    centres, noise = rng.normal(size=(80, 4))[rng.integers(80, size=800)], rng.normal(size=(800, 4))
    smooth, clustered = (dict(zip("abcd", x.T, strict=True)) for x in (noise, centres + noise / 20))
    specs = [fitting.prepare(table(columns), fitting.FitOptions(seed=1)).spec for columns in (smooth, clustered)]
    assert [max(chain.components for chain in spec.chains) for spec in specs] == [32, 96]
