"""Designs with clusters or repeated measures. gmdi is not told which columns are the group and the time."""

import numpy as np
import pandas as pd
from numpy.random import Generator

from benchmarks.inference import mice
from benchmarks.inference.analyses import clustered, linear, within_groups
from benchmarks.inference.design import Designs, Tables, at_random, numbered, with_gaps

DESIGNS = Designs()

PATIENTS = 160
WEEKS = np.array([0, 2, 4, 6, 8])
VISITS = ["baseline", "loading", "interim", "maintenance", "final"]


def _labels(prefix: str, groups: np.ndarray) -> list[str]:
    return [f"{prefix}{group:03}" for group in groups]


@DESIGNS.add(clustered("y ~ arm + x", "clinic"), {"arm": 0.8, "x": 0.5}, mice.GROUP_AS_FACTOR)
def cluster_trial(rng: Generator) -> Tables:
    """40 clinics of 15 patients are randomised whole; the outcome loses 30%, by the arm and a covariate."""
    clinic = np.repeat(np.arange(40), 15)
    arm = rng.permutation(np.arange(40) % 2)[clinic]
    x = rng.normal(size=600)
    y = 0.8 * arm + 0.5 * x + rng.normal(0, 0.5, 40)[clinic] + rng.normal(size=600)
    table = pd.DataFrame({"clinic": _labels("C", clinic), "arm": arm, "x": x, "y": y})
    return with_gaps(table, y=at_random(rng, 0.3, x + arm))


@DESIGNS.add(clustered("y ~ x * private", "school"), {"x": 0.4, "x:private": 0.6}, mice.GROUP_AS_FACTOR)
def cross_level_interaction(rng: Generator) -> Tables:
    """50 schools of 12 pupils; a pupil's slope depends on the kind of school; the outcome loses 35%."""
    school = np.repeat(np.arange(50), 12)
    private = rng.permutation(np.arange(50) % 2)[school]
    x = rng.normal(size=600)
    y = 0.5 * private + (0.4 + 0.6 * private) * x + rng.normal(0, 0.6, 50)[school] + rng.normal(size=600)
    table = pd.DataFrame({"school": _labels("S", school), "private": private, "x": x, "y": y})
    return with_gaps(table, y=at_random(rng, 0.35, x))


@DESIGNS.add(clustered("y ~ x * z", "site"), {"x:z": 0.7}, mice.GROUP_AS_FACTOR)
def interaction_in_groups(rng: Generator) -> Tables:
    """40 sites of 12 rows differ in their level; two predictors interact, and each loses 25%."""
    site = np.repeat(np.arange(40), 12)
    x, z, w = rng.normal(size=(3, 480))
    y = 0.5 * (x + z + w) + 0.7 * x * z + rng.normal(0, 0.8, 40)[site] + rng.normal(size=480)
    table = pd.DataFrame({"site": _labels("S", site), "x": x, "z": z, "w": w, "y": y})
    return with_gaps(table, x=at_random(rng, 0.25, w), z=at_random(rng, 0.25, -w))


def _trial_with_dropout(rng: Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each patient's arm, and by patient and visit, the score and whether the patient has left.

    Treatment lowers the score by 0.5 a week. After each visit 12% leave, more of those who scored high at it.
    """
    arm = rng.permutation(np.arange(PATIENTS) % 2)
    levels = rng.normal(25, 3, PATIENTS)
    slopes = rng.normal(-0.3 - 0.5 * arm, 0.3)
    scores = levels[:, None] + np.outer(slopes, WEEKS) + rng.normal(0, 2, (PATIENTS, len(WEEKS)))
    has_left = np.zeros(scores.shape, bool)
    for visit in range(1, len(WEEKS)):
        present = np.flatnonzero(~has_left[:, visit - 1])
        leaves = at_random(rng, 0.12, scores[present, visit - 1])
        has_left[present[leaves], visit:] = True
    return arm, scores, has_left


@DESIGNS.add(
    clustered("score ~ arm * week", "patient"),
    {"week": -0.3, "arm:week": -0.5},
    mice.in_wide_form("patient", "week", "score"),
)
def long_trial(rng: Generator) -> Tables:
    """160 patients have a row for each of five numbered weeks; 40% drop out, by their last score."""
    arm, scores, has_left = _trial_with_dropout(rng)
    patient = np.repeat(np.arange(PATIENTS), len(WEEKS))
    week = np.tile(WEEKS, PATIENTS)
    table = pd.DataFrame({"patient": patient + 1, "arm": arm[patient], "week": week, "score": scores.ravel()})
    return with_gaps(table, score=has_left.ravel())


@DESIGNS.add(
    clustered("score ~ arm * visit", "patient"),
    {"arm:visit[T.final]": -4},
    mice.in_wide_form("patient", "visit", "score"),
)
def named_visits(rng: Generator) -> Tables:
    """The same trial, with names for its visits and labels for its patients."""
    complete, observed = long_trial(rng)
    names = {
        "patient": _labels("P", complete["patient"].to_numpy()),
        "visit": np.tile(VISITS, PATIENTS),
    }
    return complete.drop(columns="week").assign(**names), observed.drop(columns="week").assign(**names)


@DESIGNS.add(linear("score5 ~ arm + score1"), {"arm": -4})
def wide_trial(rng: Generator) -> Tables:
    """The same trial, with a row for each patient and a column for each visit."""
    arm, scores, has_left = _trial_with_dropout(rng)
    table = pd.DataFrame({"arm": arm, **numbered("score", scores.T)})
    return with_gaps(table, **numbered("score", has_left.T))


@DESIGNS.add(within_groups("y ~ adopted + C(year)", "district"), {"adopted": 1}, mice.GROUP_AS_FACTOR)
def stepped_rollout(rng: Generator) -> Tables:
    """50 districts over 10 years adopt a policy in four waves, or never; the outcome loses 30%, more after it."""
    district = np.repeat(np.arange(50), 10)
    period = np.tile(np.arange(10), 50)
    first_period = rng.permutation(np.repeat([2, 4, 6, 8, 10], 10))
    adopted = (period >= first_period[district]).astype(int)
    drift = rng.normal(0, 0.25, (50, 10)).cumsum(axis=1).ravel()
    y = adopted + 0.1 * period + rng.normal(size=50)[district] + drift + rng.normal(0, 0.5, 500)
    table = pd.DataFrame({"district": _labels("D", district), "year": 2010 + period, "adopted": adopted, "y": y})
    return with_gaps(table, y=at_random(rng, 0.3, adopted))


@DESIGNS.add(within_groups("y ~ exposure + z", "person"), {"exposure": 0.5}, mice.GROUP_AS_FACTOR)
def within_group_exposure(rng: Generator) -> Tables:
    """60 people of 8 rows; a slope within people is opposite to that between; exposure and outcome each lose 20%."""
    person = np.repeat(np.arange(60), 8)
    usual_exposure = rng.normal(size=60)
    level = -1.2 * usual_exposure + rng.normal(0, 0.7, 60)
    exposure = usual_exposure[person] + rng.normal(size=480)
    z = rng.normal(size=480)
    y = level[person] + 0.5 * exposure + 0.4 * z + rng.normal(0, 0.8, 480)
    table = pd.DataFrame({"person": _labels("P", person), "exposure": exposure, "z": z, "y": y})
    return with_gaps(table, exposure=at_random(rng, 0.2, z), y=at_random(rng, 0.2, -z))
