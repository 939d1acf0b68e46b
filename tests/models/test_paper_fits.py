"""GMDI and TBMDE from a table to a model."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy import special, stats

from gmdi import answers
from gmdi.errors import BadInput
from gmdi.fitting import FitOptions, check, fit, prepare, unpack_stage
from gmdi.tables import Chunked, table_of
from tests.models.posteriors import impute

AIR = pl.read_csv(Path(__file__).parents[2] / "examples" / "airquality.csv", null_values="NA")[:, :4].cast(pl.Float64)
AIR = AIR + 0.25  # so that no column is taken for whole numbers
BRIEF = {"chains": 2, "burn_in": 50, "sweeps": 100, "thin": 5}


def chunked(frame):
    table = table_of(frame)
    return Chunked.of(table.frame, table.columns)


def fitted(frame=AIR, threads=1, **options):
    return fit(chunked(frame), FitOptions(**{"method": "gmdi", "seed": 1} | options), threads)


def codes(model):
    return {warning.code for warning in model.report.warnings}


def wide():
    """Twelve related columns with no complete row, and their true values."""
    truth = np.random.default_rng(0).multivariate_normal(np.zeros(12), 0.8 + 0.2 * np.eye(12), 120)
    return pl.DataFrame(np.where(np.eye(12)[np.arange(120) % 12], np.nan, truth)).fill_nan(None), truth


def test_default_fit_converges_at_the_knot_count_with_the_least_ssse():
    shares = []
    model = fit(chunked(AIR), FitOptions(method="gmdi", seed=1), progress=shares.append)
    counts, errors = zip(*model.monitor.cross_validation, strict=True)
    assert model.report.converged and not model.report.warnings
    assert counts[-1] == AIR.drop_nulls().height and model.report.knots == counts[np.argmin(errors)]
    assert min(errors) < 0.8 * AIR.count().sum_horizontal().item()  # each cell would cost 1 if filled with the mean
    assert shares == sorted(shares) and shares[-1] == pytest.approx(1)


def test_answers_follow_from_the_published_draws():
    model = fitted(knots=20, columns={"Ozone": {"transform": "log"}}, **BRIEF)
    draws, rows = answers.draws(model), AIR.with_columns(pl.col("Ozone").log()).to_numpy()
    knots, theta, widths = draws["knots"], draws["theta"], draws["lambda"]
    assert draws["columns"] == AIR.columns and (knots.shape, theta.shape, widths.shape) == ((20, 4), (40, 20), (40, 4))
    assert all(np.isclose(rows, knot).all(axis=1).any() for knot in knots)
    weights = special.softmax(stats.norm.logpdf(90, knots[:, 3], widths[:, [3]]), axis=1) * theta
    means = (weights * stats.lognorm.mean(widths[:, [0]], scale=np.exp(knots[:, 0]))).sum(axis=1) / weights.sum(axis=1)
    assert impute(model.posterior, np.array([[np.nan] * 3 + [90]]))[0, 0] == pytest.approx(means.mean(), rel=1e-4)


def test_subtasks_run_apart_and_stored_models_give_the_same_draws_as_threads():
    options = {"knots": [10, 30], **BRIEF}
    outcome = prepare(chunked(AIR), FitOptions(method="gmdi", seed=1, **options))
    while not isinstance(outcome, answers.Model):
        results = [
            unpack_stage(outcome.pack()).run(subtask, lambda _: None) for subtask in range(outcome.subtasks)[::-1]
        ]
        outcome = unpack_stage(outcome.pack()).join(results[::-1])
    np.testing.assert_equal(
        answers.draws(answers.Model.unpack(outcome.pack())), answers.draws(fitted(threads=2, **options))
    )
    assert [count for count, _ in outcome.monitor.cross_validation] == [10, 30]


def test_tbmde_learns_from_the_complete_rows_alone():
    options = {"method": "tbmde", "knots": 20, "bandwidth": "silverman", **BRIEF}
    model, complete = fitted(**options), AIR.drop_nulls().to_numpy()
    spreads = np.minimum(complete.std(axis=0, ddof=1), stats.iqr(complete, axis=0) / 1.34)
    assert model.report.rows_fitted == len(complete)
    np.testing.assert_allclose(answers.draws(model)["lambda"], np.tile(0.9 * spreads * len(complete) ** -0.2, (40, 1)))


def test_strong_priors_in_the_datas_units_decide_the_draws():
    prior = {"concentration": 1e8, "shape": 1e8, "scale": dict.fromkeys(AIR.columns, 9e8)}
    draws = answers.draws(fitted(knots=10, prior=prior, **BRIEF))
    np.testing.assert_allclose(draws["theta"], 0.1, rtol=1e-2)
    np.testing.assert_allclose(draws["lambda"], 3, rtol=1e-2)


@pytest.mark.parametrize(
    "prior", [{"concentration": 1e-100, "shape": 1e-100}, {"concentration": 1e100, "shape": 1e100}]
)
def test_extreme_priors_give_finite_answers(prior):
    assert np.isfinite(impute(fitted(knots=[5, 9], prior=prior, **BRIEF).posterior, AIR.to_numpy())).all()


def test_gmdi_completes_its_knots_by_a_pilot_when_no_row_is_complete():
    frame, truth = wide()
    model = fitted(frame, knots=[20, 60], **BRIEF)
    assert "pilot_knots" in codes(model)
    assert ((impute(model.posterior, frame.to_numpy()) - truth) ** 2).sum() / 120 < 0.4  # the mean would score 1


def test_more_knots_than_complete_rows_come_from_the_pilot():
    model = fitted(knots=140, **BRIEF)
    assert model.report.knots == 140 and "pilot_knots" in codes(model)


def test_constants_are_filled_and_other_columns_pass_through_with_warnings():
    extra = {"volts": pl.Series([2.5, None, 2.5] * 51), "site": pl.Series(["a", "b", None] * 51)}
    model = fitted(AIR.with_columns(**extra), method="tbmde", knots=20, **BRIEF)
    completed = answers.filled(model, AIR.with_columns(**extra))
    assert {"constant_column", "not_modelled"} <= codes(model) and model.report.rows_fitted == 111
    assert completed["volts"].to_list() == [2.5] * 153 and completed["site"].null_count() == 51


@pytest.mark.parametrize(
    "rows", [[[1.5, 2.5], [2.5, None], [None, 0.5]], [[1.5], [None], [0.5]], [[1.5, 7.5], [2.5, 0.5]]]
)
def test_a_handful_of_rows_is_enough(rows):
    frame = pl.DataFrame(rows, orient="row")
    assert np.isfinite(impute(fitted(frame, **BRIEF).posterior, frame.to_numpy())).all()


@pytest.mark.parametrize(
    ("frame", "options", "cause"),
    [
        (wide()[0], {"method": "tbmde"}, "0 of the 120 rows are complete"),
        (AIR, {"method": "tbmde", "knots": 120}, "111 of the 153 rows are complete"),
        (AIR, {"knots": [10, 154]}, "154 knots are more than the 153 rows"),
        (AIR, {"bandwidth": "silverman", "prior": {"shape": 2}}, "no prior"),
        (AIR - 5, {"columns": {"Wind": {"transform": "log"}}}, "Wind"),
        (pl.DataFrame({"volts": [2.5, None, 2.5]}), {}, "not constant"),
    ],
)
def test_what_cannot_be_fitted_is_refused_at_submission(frame, options, cause):
    with pytest.raises(BadInput, match=cause):
        check(chunked(frame), FitOptions(**{"method": "gmdi"} | options))


def test_a_prior_scale_far_from_its_columns_variance_is_refused():
    with pytest.raises(BadInput, match="'Wind'"):
        fitted(prior={"scale": {"Wind": 1e50}})
