import numpy as np
import polars as pl
import pytest

from gmdi.analysis import ValidationOptions, ValidationReport, check_validation, validate
from gmdi.analysis.holdout import Hidden, choose_hidden, without
from gmdi.analysis.verdicts import judge_column
from gmdi.errors import BadInput
from gmdi.fitting import FitOptions
from gmdi.tables import Column
from tests.analysis.tables import chunked, example, with_gaps

QUICK = {"seed": 1, "chains": 2}


def by_column(report):
    return {trial.column: trial for trial in report.methods[0].columns}


@pytest.fixture(scope="module")
def known():
    """Given the others, y has a standard deviation of 1 in place of 5 ** 0.5, and `noise` is as unknown as ever."""
    rng, rows = np.random.default_rng(0), 1000
    x, error, noise, z = rng.normal(size=(4, rows))
    side = np.where(z > 0.25, "high", "low")
    return chunked(x=x, y=with_gaps(2 * x + error, 0.1, rng), noise=noise, z=z, side=side)


def test_errors_and_coverage_are_those_of_the_true_distribution(known):
    shares = []
    report = validate(known, FitOptions(**QUICK), ValidationOptions(level=0.8), progress=shares.append)
    y, noise, side = (by_column(report)[name] for name in ("y", "noise", "side"))
    assert y.error == pytest.approx((0.9 * 1 + 0.1 * 5) ** 0.5, rel=0.1)  # x is hidden too in a tenth of its rows
    assert y.baseline_error == pytest.approx(5**0.5, rel=0.1) and y.verdict == "good"
    assert noise.relative_error == pytest.approx(1, abs=0.03) and noise.verdict == "no_better"
    assert side.baseline_error == pytest.approx(0.4, abs=0.04) and side.error < 0.12 and side.coverage is None
    assert side.confidence == pytest.approx(1 - side.error, abs=0.03) and y.confidence is None
    assert side.calibration[-1].right == pytest.approx(side.calibration[-1].stated, abs=0.03)
    assert report.methods[0].coverage == pytest.approx(0.8, abs=0.03)
    assert "Do not rely on single filled values of 'noise':" in report.summary
    assert shares == sorted(shares) and shares[-1] > 0.95
    assert ValidationReport.model_validate_json(report.model_dump_json()) == report


def test_each_observed_cell_of_a_small_table_is_hidden_once():
    values = with_gaps(np.sqrt(np.arange(50)), 0.2, np.random.default_rng(0))
    table = chunked(x=values)
    (hidden,) = choose_hidden(table, table.columns, None, np.random.default_rng(1))
    rounds = np.array([pl.concat(without(table, [hidden], r).chunks())["x"].to_numpy() for r in range(10)])
    assert (np.isnan(rounds).sum(axis=0) == np.where(np.isnan(values), 10, 1)).all()
    assert (hidden.truths == values[hidden.rows]).all()
    assert hidden.baselines == pytest.approx(np.nanmean(rounds, axis=1)[hidden.rounds])


def test_a_large_table_is_fitted_once_and_its_sparse_column_is_still_tested():
    rng = np.random.default_rng(2)
    x = rng.normal(size=200_000)
    table = chunked(x=x, y=with_gaps(x + rng.normal(0, 0.5, len(x)), 0.99, rng))
    report = validate(table, FitOptions(subsample=5000, **QUICK), ValidationOptions())
    x, y = by_column(report).values()
    assert (report.rounds, x.cells, y.cells) == (1, 1000, (table.rows - table.columns[1].missing) // 10)
    assert y.baseline_error == pytest.approx(1.25**0.5, rel=0.15) and 0.4 < y.error < 0.8


def test_awkward_columns_are_judged_or_left_out_with_a_warning():
    x = np.random.default_rng(3).normal(size=100)
    table = chunked(
        x=x,
        outlier=np.r_[1e9, x[1:] + 0.1 * np.sin(np.arange(99))],
        same=np.full(100, 0.1),
        rare=[1, *[2, 3, 3] * 33],
        sparse=[1.5, 2.5, *[None] * 98],
        day=np.datetime64("2024-01-01") + (100 * x).astype(int),
    )
    report = validate(table, FitOptions(columns={"rare": {"type": "categorical"}}, **QUICK), ValidationOptions())
    trials = by_column(report)
    assert trials["outlier"].baseline_error == pytest.approx(x.std(), rel=0.1)
    assert trials["same"].relative_error is None and " days" in trials["day"].summary
    assert trials["rare"].cells == 100
    assert [(notice.code, notice.column) for notice in report.warnings] == [("not_validated", "sparse")]


@pytest.mark.slow
def test_a_seed_fixes_the_report_whatever_the_threads():
    table, options = example("airquality.csv"), FitOptions(**QUICK)
    first = validate(table, options, ValidationOptions())
    assert first == validate(table, options, ValidationOptions(), threads=2)
    assert first.methods != validate(table, options, ValidationOptions(seed=2)).methods


def test_methods_are_compared_on_the_same_cells():
    rng = np.random.default_rng(4)
    x = rng.normal(size=60)
    table = chunked(x=x, y=x + rng.normal(0, 0.05, 60), label=["a", "b"] * 30)
    options = FitOptions(method="gmdi", knots=5, sweeps=50, **QUICK)
    report = validate(table, options, ValidationOptions(methods=["gmdi", "adaptive"]))
    best, other = report.methods
    assert (best.method, len(best.columns), other.method, len(other.columns)) == ("adaptive", 3, "gmdi", 2)
    assert [t.baseline_error for t in best.columns[:2]] == [t.baseline_error for t in other.columns]
    assert report.summary.startswith("Method adaptive was the most accurate")


def test_intervals_that_are_too_narrow_are_called_so():
    rng = np.random.default_rng(5)
    prior = {"shape": 1e9, "scale": {"x": 1e5, "y": 1e5}}  # holds the bandwidths at 0.01
    options = FitOptions(method="gmdi", knots=3, prior=prior, sweeps=20, **QUICK)
    report = validate(chunked(x=rng.normal(size=100), y=rng.normal(size=100)), options, ValidationOptions())
    assert by_column(report)["x"].verdict == "overconfident" and "too narrow" in report.summary


def test_a_method_that_hiding_defeats_is_a_warning_beside_the_others():
    table = chunked(x=np.sin(np.arange(20)), y=np.cos(np.arange(20)))
    options = FitOptions(method="tbmde", knots=20, **QUICK)
    report = validate(table, options, ValidationOptions(methods=["tbmde", "adaptive"]))
    assert [method.method for method in report.methods] == ["adaptive"] and report.warnings[0].code == "method_refused"
    with pytest.raises(BadInput, match="tbmde cannot be fitted once cells are hidden"):
        validate(table, options, ValidationOptions())


@pytest.mark.parametrize(
    ("columns", "methods", "message"),
    [({"x": [1.5, 2.5, None]}, None, "10 observed cells"), ({"x": ["a", "b"] * 10}, ["gmdi"], "numbers only")],
)
def test_what_cannot_be_validated_is_refused_before_any_fit(columns, methods, message):
    with pytest.raises(BadInput, match=message):
        check_validation(chunked(**columns), FitOptions(), ValidationOptions(methods=methods))


@pytest.mark.parametrize(("wrong", "verdict"), [(20, "good"), (59, "fair"), (89, "no_better")])
def test_a_category_that_is_often_wrong_is_not_good_however_poor_its_baseline(wrong, verdict):
    truths, rows = np.arange(100.0) % 10, np.arange(100)
    column = Column(name="digit", type="categorical", levels=list("0123456789"))
    filled = np.where(rows < wrong, (truths + 1) % 10, truths)
    answers = np.column_stack([filled, filled, filled, np.full(100, 1 - wrong / 100)])
    trial = judge_column(Hidden(column, rows, 0 * rows, truths, 0 * truths), answers, 0.95)
    assert (trial.error, trial.baseline_error, trial.verdict) == (wrong / 100, 0.9, verdict)
    assert ("good estimates" in trial.summary) == (verdict == "good")


def test_a_category_that_is_wrong_more_often_than_it_says_is_overconfident():
    rows, column = np.arange(200), Column(name="side", type="categorical", levels=["left", "right"])
    filled, stated = 1.0 * (rows % 4 > 0), np.where(rows < 40, 0.6, 0.95)
    hidden = Hidden(column, rows, 0 * rows, np.ones(200), np.zeros(200))
    trial = judge_column(hidden, np.column_stack([filled, filled, filled, stated]), 0.95)
    assert (trial.verdict, trial.confidence) == ("overconfident", pytest.approx(0.88))
    bands = [(band.cells, band.stated, band.right) for band in trial.calibration]
    assert np.array(bands) == pytest.approx(np.array([(40, 0.6, 0.75), (160, 0.95, 0.75)]))


@pytest.mark.parametrize("spelling", [(0, 1), (1, 2), ("no", "yes")])
def test_a_flag_is_judged_by_its_wrong_levels_however_it_is_spelt(spelling):
    """It is whether x plus as much noise is positive, which the sign of x gets wrong a quarter of the time."""
    x, noise = np.random.default_rng(6).normal(size=(2, 600))
    table = chunked(x=x, ill=np.where(x + noise > 0, spelling[1], spelling[0]))
    ill = by_column(validate(table, FitOptions(seed=1, chains=1, sweeps=60), ValidationOptions()))["ill"]
    assert ill.error == pytest.approx(0.9 * 0.25 + 0.1 * 0.5, abs=0.05)  # x is hidden too in a tenth of its rows
    assert ill.baseline_error == pytest.approx(min((x + noise > 0).mean(), (x + noise <= 0).mean()))
    assert ill.confidence == pytest.approx(1 - ill.error, abs=0.05) and ill.coverage is None


@pytest.mark.parametrize(("cells", "error"), [(["a", "b"] * 100, 0.5), ([0] * 197 + [1] * 3, 0.015)])
def test_the_commonest_level_is_wrong_only_in_the_cells_of_the_others(cells, error):
    table = chunked(x=cells)
    (hidden,) = choose_hidden(table, table.columns, None, np.random.default_rng(1))
    assert (hidden.baselines != hidden.truths).mean() == error
