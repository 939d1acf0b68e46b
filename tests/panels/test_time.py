import numpy as np
import pytest

from gmdi import analysis, fitting
from tests.fitting.fits import Fit, rms, table
from tests.panels.tables import as_csv, days, error, fitted, keys_of, runs, wandering


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="module")
def river():
    truth = {"day": days(800), "level": wandering(800, 0.97, np.random.default_rng(0))}
    return truth, fitted(truth, {"level": runs(800, 100, 20)})


def test_a_long_gap_is_a_path_with_steps_of_the_true_size(river):
    truth, fit = river
    steps = np.diff(fit.drawn("level").astype(float).reshape(-1, 20), axis=1)
    assert keys_of(fit) == ([], "day") and steps.std() == pytest.approx(np.diff(truth["level"]).std(), rel=0.15)
    sds = fit.cells("level")["sd"].to_numpy().reshape(-1, 20).mean(axis=0)
    assert sds[10] > 1.8 * sds[0]


def test_a_later_time_is_less_sure_the_later_it_is(river):
    truth, fit = river
    soon, later = (fit.expect("level", day=day) for day in days(1200)[[800, -1]])
    assert soon.mean == pytest.approx(truth["level"][-1], abs=0.25) and soon.sd == pytest.approx(0.24, abs=0.08)
    assert later.sd == pytest.approx(1, abs=0.4)


def test_validation_hides_runs_if_the_gaps_run(river):
    report = analysis.validate(river[1].table, fitting.FitOptions(seed=1, chains=1), analysis.ValidationOptions())
    (trial,) = report.methods[0].columns
    assert trial.column == "level" and 0.3 < trial.relative_error < 0.65  # single cells would give 0.17


def test_a_present_column_corrects_an_absent_one(rng):
    shared = wandering(1000, 0.8, rng)
    truth = {"day": days(1000), "p": shared + rng.normal(0, 0.1, 1000), "q": shared + 2 * wandering(1000, 0.999, rng)}
    assert error(fitted(truth, {"q": runs(1000, 100, 20)}), truth, "q") < 0.3


def test_a_year_and_a_month_are_one_time_with_a_cycle(rng):
    t = np.arange(180)
    truth = {
        "a": 2000 + t // 12,
        "b": t % 12 + 1,
        "y": 100 + t / 2 + rng.normal(0, 6, 12)[t % 12] + rng.normal(size=180),
    }
    fit = fitted(truth, {"y": runs(180, 45, 9)})
    assert keys_of(fit) == ([], ["a", "b"]) and error(fit, truth, "y") < 1.4


def test_a_jump_neither_blurs_nor_widens_the_rest(rng):
    t = np.arange(600)
    truth = {"day": days(600), "y": 50 + 0.1 * wandering(600, 0.7, rng) + 20 * (t > 302)}
    fit = fitted(truth, {"y": t % 5 == 0})
    assert error(fit, truth, "y") < 0.08 and fit.cells("y")["sd"].median() < 0.08


def test_a_group_that_drops_out_keeps_its_own_trend(rng):
    own, t = np.repeat(np.arange(120), 8), np.tile(np.arange(8), 120)
    y = rng.normal(0, 5, 120)[own] + rng.normal(1, 1, 120)[own] * t + rng.normal(0, 0.3, 960)
    truth = {"k": own + 500, "visit": t, "y": y}
    assert error(fitted(truth, {"y": (t > 4) & (own % 3 == 0)}), truth, "y") < 0.65


def five_visits(moves, rng, name="week"):
    """Each of 200 patients has a level with an sd of 3, to which (200, 5) `moves` are added."""
    score = rng.normal(25, 3, (200, 1)) + moves
    return {"patient": np.arange(500, 700).repeat(5), name: np.tile(2 * np.arange(5), 200), "score": score.ravel()}


def processes_of(fit):
    return {kind for layer in fit.model.description.layers for kind in layer.processes}


def test_short_series_that_fan_out_are_random_walks(rng):
    truth = five_visits(rng.normal(0, 3, (200, 5)).cumsum(axis=1), rng)
    has_left = (truth["week"] > 2) & (truth["patient"] % 4 == 0)
    fit = fitted(truth, {"score": has_left}, chains=2)
    assert keys_of(fit) == (["patient"], "week") and "walk" in processes_of(fit)
    cells, last_seen = fit.cells("score"), truth["score"].reshape(200, 5)[::4, 1]
    sds = cells["sd"].to_numpy().reshape(50, 3).mean(axis=0)
    assert sds == pytest.approx(3 * np.sqrt([1, 2, 3]), rel=0.15)
    assert rms(cells["mean"].to_numpy().reshape(50, 3) - last_seen[:, None]) < 1.5  # a walk expects to stay put


@pytest.mark.parametrize(("name", "time"), [("week", "week"), ("item", None)])
def test_a_shared_schedule_is_the_time_and_a_steady_spread_is_no_walk(rng, name, time):
    fit = fitted(five_visits(rng.normal(size=(200, 5)), rng, name), {"score": rng.random(1000) < 0.2}, chains=2)
    assert keys_of(fit) == (["patient"], time) and processes_of(fit) == {"level"}


def test_what_groups_share_at_one_time(rng):
    own, t = np.repeat(np.arange(40), 25), np.tile(np.arange(25), 40)
    y = rng.normal(0, 3, 40)[own] + rng.normal(0, 2, 25)[t] + rng.normal(0, 0.1, (40, 25)).cumsum(axis=1).ravel()
    kept = t >= rng.integers(10, size=40)[own]
    truth = {"firm": np.char.add("f", own.astype(str))[kept], "year": 1990 + t[kept], "y": y[kept]}
    assert error(fitted(truth, {"y": rng.random(kept.sum()) < 0.3}), truth, "y") < 0.12


def test_a_series_follows_a_curve_in_another_column(rng):
    x = 1.5 * wandering(900, 0.95, rng)
    truth = {"day": days(900), "x": x, "y": np.sin(2 * x) + rng.normal(0, 0.15, 900)}
    assert error(fitted(truth, {"y": runs(900, 100, 25)}), truth, "y") < 0.3  # the mean gives 0.7


def test_a_far_series_is_no_outlier(rng):
    own, t = np.repeat(np.arange(60), 20), np.tile(np.arange(20), 60)
    people = np.r_[6e9, rng.uniform(1e6, 2e7, 59)][own] * np.exp(rng.normal(0.012, 0.005, 60)[own] * t)
    fit = fitted({"land": np.char.add("l", own.astype(str)), "year": 1990 + t, "people": people}, {"people": t == 9})
    assert fit.cells("people")["mean"][0] == pytest.approx(people[9], rel=0.02)


def test_censored_cells_and_rules_hold_in_a_series(rng):
    a, b = (np.exp(wandering(500, 0.9, rng)).round(2) for _ in range(2))
    truth = {"day": days(500), "a": np.where(a < 0.4, "<0.4", a.astype(str)), "b": b, "total": a + b}
    fit = Fit.of(as_csv(truth, b=rng.random(500) < 0.2, total=rng.random(500) < 0.5))
    drawn = fit.imputations(3).select("a", "b", "total").cast(float).to_numpy()
    assert keys_of(fit) == ([], "day") and drawn[np.tile(a < 0.4, 3), 0].max() < 0.4
    assert abs(drawn @ [1, 1, -1]).max() < 1e-6


def test_a_sorted_and_numbered_file_is_no_series(rng):
    source = as_csv(
        {"case": np.arange(5001, 5401), "income": np.sort(rng.normal(50, 10, 400)), "age": rng.normal(size=400)}
    )
    assert not fitting.prepare(table(source), fitting.FitOptions(seed=1)).design.findings.keys.names
