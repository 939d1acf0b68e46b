"""The answers of a mixture with terms, against its joint density summed over a grid.

The outcome has a product of two numbers, a square, and a number's products with a yes or no and with a factor.
Missing numbers are integrated on a lattice. A fine one shows that the answers have no bias, and the usual one how far
its few points leave them from the truth.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from scipy import special, stats

from gmdi.models.adaptive.mixture import AdaptiveMixture
from gmdi.models.known import Known
from gmdi.models.mixture import Draw
from gmdi.models.panel.mixture import PanelMixture
from gmdi.models.posterior import MEAN, SD, Posterior
from gmdi.models.scale import Scale
from gmdi.models.terms import nodes
from gmdi.models.terms.mixture import RegressionMixture
from gmdi.models.terms.structure import Feature, MeanStructure, Term
from gmdi.models.variables import Variable

NAN, INF = np.nan, np.inf
A, B, Y, FLAG, KIND = range(5)
CUT = 0.3  # above which the flag's coordinate says yes
VARIABLES = [
    Variable("a", "continuous", Scale(), span=(-3, 3)),
    Variable("b", "continuous", Scale(), span=(-3, 3)),
    Variable("y", "continuous", Scale(), span=(-3, 3)),
    Variable("flag", "integer", atoms=[0, 1], stretches=[(-INF, CUT), (CUT, INF)], span=(0, 1)),
    Variable("kind", "categorical", atoms=[0, 1, 2], span=(0, 2)),
]
CONTRAST = np.array([-1.0, 0.2, 1.1])
STRUCTURE = MeanStructure(
    features=[
        Feature(A, [-3, 3], [-3, 3]),
        Feature(B, [-3, 3], [-3, 3]),
        Feature(FLAG, [0, 1], [-1, 1]),
        Feature(KIND, [0, 1, 2], CONTRAST.tolist()),
    ],
    terms=[Term(Y, features, prior_sd=1.0) for features in ([0, 1], [0, 0], [1, 2], [0, 3])],
)

DRAWS, COMPONENTS = 2, 2
RNG = np.random.default_rng(0)
WEIGHTS = RNG.dirichlet([6] * COMPONENTS, DRAWS)
MEANS = RNG.normal(0, 0.4, (COMPONENTS, 4)) + RNG.normal(0, 0.1, (DRAWS, COMPONENTS, 4))
COVARIANCES = stats.wishart.rvs(40, (0.2 + np.diag([0.5, 0.5, 0.2, 0.8])) / 40, (DRAWS, COMPONENTS), RNG)
SHARES = RNG.dirichlet([4] * 3, (DRAWS, COMPONENTS))
EFFECTS = RNG.normal(0, 0.25, (3, 4)) + RNG.normal(0, 0.05, (DRAWS, 3, 4))
COEFFICIENTS = np.array([0.6, 0.3, -0.4, 0.5]) + RNG.normal(0, 0.05, (DRAWS, 4))


class Question(NamedTuple):
    values: tuple
    bounded: int | None = None  # a variable that is known to lie within
    bounds: tuple = (-INF, INF)

    @property
    def gaps(self):
        return np.flatnonzero(np.isnan(self.values))


INPUTS = {
    "all inputs": Question((0.7, -0.5, NAN, 1, 2)),
    "no number": Question((NAN, -0.5, NAN, 1, 2)),
    "neither number": Question((NAN, NAN, NAN, 0, 0)),
    "no yes or no": Question((0.7, -1.1, NAN, NAN, 2)),
    "no factor": Question((1.2, -0.5, NAN, 1, NAN)),
    "one number alone": Question((NAN, 0.8, NAN, NAN, NAN)),
    "no input": Question((NAN,) * 5),
    "a censored number": Question((NAN, -0.5, NAN, 1, 2), A, (-INF, -0.4)),
    "a number in an interval and no factor": Question((NAN, 0.9, NAN, 0, NAN), A, (0.2, 1.4)),
}
QUESTIONS = {
    f"{name}, {outcome}": question._replace(values=(*question.values[:Y], y, *question.values[Y + 1 :]))
    for name, question in INPUTS.items()
    for outcome, y in [("no outcome", NAN), ("the outcome", 1.3)]
} | {"no number, a censored outcome": Question((NAN, -0.5, NAN, 1, 2), Y, (1.0, INF))}
WITH_GAPS = {name: question for name, question in QUESTIONS.items() if len(question.gaps)}
WITH_UNBOUNDED_GAPS = {name: question for name, question in QUESTIONS.items() if {*question.gaps} - {question.bounded}}


def known_of(questions):
    bounds = {
        j: np.array([question.bounds if question.bounded == j else (-INF, INF) for question in questions])
        for j in {question.bounded for question in questions} - {None}
    }
    return Known(np.array([question.values for question in questions], float), bounds)


@pytest.fixture(scope="module")
def posterior():
    count = DRAWS * COMPONENTS
    mixture = AdaptiveMixture(
        VARIABLES,
        starts=np.arange(0, count + 1, COMPONENTS),
        log_weights=np.log(WEIGHTS).ravel().astype("f"),
        means=MEANS.reshape(count, 4).astype("f"),
        precisions=np.linalg.inv(COVARIANCES).reshape(count, 4, 4)[:, *np.tril_indices(4)].astype("f"),
        log_shares=np.log(SHARES).reshape(count, 3).astype("f"),
        effects=EFFECTS.astype("f"),
    )
    return Posterior(RegressionMixture(PanelMixture(mixture, [], []), STRUCTURE, COEFFICIENTS))


def joint_density(draw, a, b, y, flag, kind):
    """Of arrays that broadcast. The flag's coordinate is integrated in closed form, given the three numbers."""
    kind = kind.astype(int)
    held_a = a.clip(-3, 3)
    held_b = b.clip(-3, 3)
    sign = 2 * flag - 1
    products = [held_a * held_b, held_a**2, held_b * sign, held_a * CONTRAST[kind]]
    residual = y - sum(coefficient * product for coefficient, product in zip(COEFFICIENTS[draw], products, strict=True))
    density = 0
    for k, covariance in enumerate(COVARIANCES[draw]):
        centres = MEANS[draw, k] + EFFECTS[draw, kind]
        errors = np.stack(np.broadcast_arrays(a, b, residual), axis=-1) - centres[..., :3]
        slopes = np.linalg.solve(covariance[:3, :3], covariance[:3, 3])
        flag_sd = np.sqrt(covariance[3, 3] - slopes @ covariance[:3, 3])
        of_flag = special.ndtr(sign * (centres[..., 3] + errors @ slopes - CUT) / flag_sd)
        of_numbers = stats.multivariate_normal.pdf(errors, cov=covariance[:3, :3]).reshape(of_flag.shape)
        density += WEIGHTS[draw, k] * SHARES[draw, k, kind] * of_numbers * of_flag
    return density


class Truth(NamedTuple):
    points: list  # of each variable
    step: float  # between those of a missing number
    masses: np.ndarray  # on their grid, given the row
    density: float  # of the row

    def margin(self, j):
        return self.masses.sum(axis=tuple(axis for axis in range(5) if axis != j))

    def mean(self, j):
        return self.margin(j) @ self.points[j]

    def sd(self, j):
        return np.sqrt(self.margin(j) @ (self.points[j] - self.mean(j)) ** 2)

    def covariance(self, i, j):
        grid = np.ix_(*self.points)
        return (self.masses * (grid[i] - self.mean(i)) * (grid[j] - self.mean(j))).sum()


@cache
def truth_of(question):
    """By the midpoint rule, with every bound between two points. Each draw's conditional has the same weight."""
    missing_numbers = np.isnan(question.values[:3]).sum()
    step = 0.2 if missing_numbers == 3 else 0.05
    numbers = [np.arange(step / 2 - reach, reach, step) for reach in (4, 4, 10)]
    points = [
        possible if np.isnan(value) else np.array([value])
        for value, possible in zip(question.values, [*numbers, np.arange(2), np.arange(3)], strict=True)
    ]
    if (j := question.bounded) is not None:
        points[j] = points[j][(points[j] > question.bounds[0]) & (points[j] < question.bounds[1])]
    masses = [joint_density(draw, *np.ix_(*points)) * step**missing_numbers for draw in range(DRAWS)]
    conditional = np.mean([of_draw / of_draw.sum() for of_draw in masses], axis=0)
    return Truth(points, step, conditional, np.sum(masses) / DRAWS)


class Tolerance(NamedTuple):
    moments: float  # in sds
    probability: float
    total_variation: float
    log_density: float


@pytest.fixture(params=["fine lattice", "usual lattice"])
def tolerance(request, monkeypatch):
    if request.param == "usual lattice":
        return Tolerance(moments=0.15, probability=0.04, total_variation=0.15, log_density=0.04)
    monkeypatch.setattr(nodes, "LATTICE_SIZES", (1, 400, 3200, 3200))
    return Tolerance(moments=0.02, probability=0.02, total_variation=0.04, log_density=0.005)


def unbounded_gaps(question):
    return [j for j in question.gaps if j != question.bounded]


def assert_has_moments(posterior, question, gaps, tolerance):
    known = known_of([question])
    truth = truth_of(question)
    estimates = posterior.estimate(known, np.isnan(known.values), None, kept=[FLAG, KIND])
    for j in gaps:
        if j in (FLAG, KIND):
            found = estimates.shares[j][0]
            expected = pytest.approx(truth.margin(j), abs=tolerance.probability)
        else:
            found = estimates.figures[0, j, [MEAN, SD]]
            expected = pytest.approx([truth.mean(j), truth.sd(j)], abs=tolerance.moments * truth.sd(j))
        assert found == expected, VARIABLES[j].name


def assert_has_margins(posterior, question, gaps, tolerance):
    known = known_of([question])
    truth = truth_of(question)
    for j in gaps:
        width, above = (1, 0) if j in (FLAG, KIND) else (truth.step, truth.step / 2)
        density = next(posterior.lines(known, j, truth.points[j], cumulative=False)).mean(axis=0)
        cdf = next(posterior.lines(known, j, truth.points[j] + above, cumulative=True)).mean(axis=0)
        assert abs(density * width - truth.margin(j)).sum() / 2 < tolerance.total_variation, VARIABLES[j].name
        assert cdf == pytest.approx(truth.margin(j).cumsum(), abs=tolerance.probability), VARIABLES[j].name


@pytest.mark.parametrize("question", WITH_UNBOUNDED_GAPS.values(), ids=WITH_UNBOUNDED_GAPS)
def test_means_sds_and_probabilities_are_those_of_the_joint_density(posterior, question, tolerance):
    assert_has_moments(posterior, question, unbounded_gaps(question), tolerance)


@pytest.mark.parametrize("question", WITH_UNBOUNDED_GAPS.values(), ids=WITH_UNBOUNDED_GAPS)
def test_a_gap_has_the_density_and_the_cdf_of_its_margin(posterior, question, tolerance):
    assert_has_margins(posterior, question, unbounded_gaps(question), tolerance)


@pytest.mark.parametrize("question", QUESTIONS.values(), ids=QUESTIONS)
def test_a_rows_log_density_is_that_of_the_joint_density_summed_over_its_gaps(posterior, question, tolerance):
    expected = pytest.approx(np.log(truth_of(question).density), abs=tolerance.log_density)
    assert posterior.log_density(known_of([question])) == expected


TRUNCATED_TWICE = pytest.mark.xfail(
    strict=True, reason="the mixture gives a bounded cell its truncated moments, and `Posterior` truncates those again"
)


@pytest.mark.parametrize(
    "name",
    [
        "a censored number, the outcome",
        "a number in an interval and no factor, the outcome",
        pytest.param("a censored number, no outcome", marks=TRUNCATED_TWICE),
        pytest.param("a number in an interval and no factor, no outcome", marks=TRUNCATED_TWICE),
        pytest.param("no number, a censored outcome", marks=TRUNCATED_TWICE),
    ],
)
def test_a_bounded_cell_has_its_margin_within_its_bounds(posterior, name):
    question = QUESTIONS[name]
    tolerance = Tolerance(moments=0.05, probability=0.04, total_variation=0.06, log_density=0.04)
    assert_has_moments(posterior, question, [question.bounded], tolerance)
    assert_has_margins(posterior, question, [question.bounded], tolerance)


@pytest.mark.parametrize("question", WITH_GAPS.values(), ids=WITH_GAPS)
def test_draws_have_the_means_and_covariances_of_the_joint_density(posterior, question):
    rng = np.random.default_rng(1)
    truth = truth_of(question)
    gaps = question.gaps
    known = known_of([question]).take(np.zeros(1000, int))
    drawn = posterior.draw(known, [Draw(number, rng) for number in range(DRAWS)])
    if question.bounded is not None:
        assert (drawn[:, question.bounded] == drawn[:, question.bounded].clip(*question.bounds)).all()

    errors = drawn[:, gaps] - [truth.mean(j) for j in gaps]
    products = errors[:, :, None] * errors[:, None] - [[truth.covariance(i, j) for j in gaps] for i in gaps]
    for excess in (errors, products):
        assert (abs(excess.mean(axis=0)) < 4 * stats.sem(excess)).all()


def test_a_rows_answer_does_not_depend_on_the_other_rows(posterior):
    def answers(questions):
        known = known_of(questions)
        gaps = np.isnan(known.values)
        figures = posterior.estimate(known, gaps, 0.9).figures
        return np.column_stack([figures.reshape(len(questions), -1), posterior.log_density(known)])

    questions = list(QUESTIONS.values())
    questions += [
        question._replace(values=tuple(np.multiply(question.values, [-1, 0.5, 2, 1, 0]))) for question in questions
    ]
    alone = np.vstack([answers([question]) for question in questions])
    np.testing.assert_allclose(answers(questions), alone, atol=1e-4)
    np.testing.assert_allclose(answers(questions[::-1]), alone[::-1], atol=1e-4)
