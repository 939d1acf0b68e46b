"""What holds for every table and method."""

import json

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from gmdi import answers, fitting
from gmdi.bundle import Bundle
from tests.fitting.fits import Fit, frame, hide, table

METHODS = [{"method": "adaptive"}, {"method": "gmdi", "knots": [5, 15], "sweeps": 100}]
each_method = pytest.mark.parametrize("options", METHODS, ids=lambda options: options["method"])


def mixed_columns(seed):
    rng = np.random.default_rng(seed)
    rows = rng.integers(60, 160)
    x = rng.normal(size=rows)
    columns = {
        "real": x,
        "skewed": np.exp(x + rng.normal(size=rows)),
        "count": rng.poisson(np.exp(2 + x / 2)),
        "zeros": np.maximum(x + rng.normal(size=rows), 0),
        "kind": rng.choice(["ash", "elm", "oak"], rows),
        "constant": np.full(rows, 2.5),
    }
    return {name: hide(values, rng.uniform(0.05, 0.2), rng) for name, values in columns.items()}


def stored(bundle):
    return Bundle(json.loads(json.dumps(bundle.meta, allow_nan=False)), {k: v.copy() for k, v in bundle.arrays.items()})


def assert_same_answers(one, other):
    for ask in (Fit.cells, lambda fit: fit.imputations(3), lambda fit: fit.sample(20)):
        assert_frame_equal(ask(one), ask(other), check_exact=True)
    assert one.model.report == other.model.report
    assert one.model.description == other.model.description


@each_method
@pytest.mark.parametrize("seed", range(3))
def test_observed_cells_are_unchanged_and_every_gap_is_filled(seed, options):
    fit = Fit.of(mixed_columns(seed), **options)
    before = frame(fit.table)
    for after in [fit.imputed(), *fit.imputations(2).partition_by(".imp")]:
        for name in before.columns:
            seen = before[name].is_not_null()
            assert after[name].filter(seen).equals(before[name].filter(seen))
            assert after[name].null_count() == 0 or (name, options["method"]) == ("kind", "gmdi")
        assert set(after["constant"]) == {2.5}


@each_method
@pytest.mark.parametrize("unit", [2.54, 1e-200, 1e200])
def test_answers_follow_a_change_of_units(unit, options):
    columns, declared = mixed_columns(3), {"skewed": {"type": "continuous"}}
    one = Fit.of(columns, columns=declared, **options)
    other = Fit.of(columns | {"skewed": unit * columns["skewed"]}, columns=declared, **options)
    figures = ["mean", "sd", "lower", "upper", "predictive_lower", "predictive_upper"]
    for name, factor in [("skewed", unit), ("real", 1)]:
        ours, theirs = (fit.cells(name).select(figures).to_numpy() for fit in (one, other))
        np.testing.assert_allclose(theirs / factor, ours, rtol=1e-3, atol=1e-4)
    heights = one.density({"skewed": [1]}).density[0], other.density({"skewed": [unit]}).density[0]
    assert heights[1] * unit == pytest.approx(heights[0], rel=1e-3)


def assert_spreads_and_stores(alone, columns, options):
    assert_same_answers(alone, Fit.of(columns, threads=2, **options))
    stage = fitting.prepare(table(columns), fitting.FitOptions(seed=1, **options))
    while isinstance(stage, fitting.Stage):
        packed = stage.pack()
        subtasks = [
            fitting.unpack_stage(stored(packed)).run(i, lambda _: None) for i in reversed(range(stage.subtasks))
        ]
        stage = fitting.unpack_stage(stored(packed)).join([stored(subtask) for subtask in reversed(subtasks)])
    assert_same_answers(alone, Fit(alone.table, answers.Model.unpack(stored(stage.pack()))))


@each_method
def test_threads_subtasks_and_storage_change_no_answer(options):
    columns = mixed_columns(4)
    assert_spreads_and_stores(Fit.of(columns, **options), columns, options)


@pytest.mark.parametrize("keys", [{}, {"group": "site"}], ids=["alone", "beside a layer"])
def test_nor_do_they_when_there_are_terms_whose_inputs_have_gaps(keys):
    rng = np.random.default_rng(7)
    dose, age, noise = rng.normal(size=(3, 300))
    site = np.arange(300) // 5
    y = 1.5 * dose * age + bool(keys) * rng.normal(size=60)[site] + 0.5 * noise
    columns = {name: hide(values, 0.1, rng) for name, values in {"dose": dose, "age": age, "y": y}.items()}
    columns |= dict.fromkeys(keys.values(), site)
    options = {"chains": 2, "burn_in": 10, "sweeps": 20, "discover": False} | keys
    alone = Fit.of(columns, **options)
    fitted = alone.model.description
    assert ("y", ["dose", "age"]) in [(term.outcome, term.inputs) for term in fitted.terms]
    assert bool(fitted.layers) == bool(keys)
    assert_spreads_and_stores(alone, columns, options)


def test_another_seed_gives_other_imputations():
    one, other = (Fit.of(mixed_columns(5), seed=seed).drawn("real", 2) for seed in (1, 2))
    assert (one != other).all()


def test_more_imputations_begin_with_the_same_ones():
    fit = Fit.of(mixed_columns(6))
    assert_frame_equal(fit.imputations(7).filter(pl.col(".imp") <= 2), fit.imputations(2), check_exact=True)
