"""A mixture with terms whose inputs are intervals of their coordinates, against simulated rows that agree.

A score has four values and a class that was cut from it, and a count has whole values and a class of its own.
"""

import numpy as np
import pytest

from gmdi.models.adaptive.mixture import AdaptiveMixture
from gmdi.models.known import Known
from gmdi.models.mixture import Draw
from gmdi.models.panel.mixture import PanelMixture
from gmdi.models.posterior import MEAN, SD, Posterior
from gmdi.models.scale import Scale
from gmdi.models.terms.mixture import RegressionMixture
from gmdi.models.terms.structure import Feature, MeanStructure, Term
from gmdi.models.variables import Variable

NAN, INF, COUNT = np.nan, np.inf, 1_000_000
OUTCOME = 2  # as a variable and as a coordinate
SCORE_STRETCHES = [(-INF, -0.7), (-0.7, 0), (0, 0.8), (0.8, INF)]
VARIABLES = [
    Variable("score", "integer", atoms=[1, 2, 3, 4], stretches=SCORE_STRETCHES, span=(1, 4)),
    Variable("count", "integer", Scale(centre=10, spread=2), is_coarse=True, span=(4, 16)),
    Variable("y", "continuous", Scale(), span=(-3, 3)),
    Variable("passed", "integer", atoms=[0, 1], stretches=[(-INF, 0), (0, INF)], source=0, span=(0, 1)),
    Variable("many", "integer", atoms=[0, 1], stretches=[(-INF, 0.25), (0.25, INF)], source=1, span=(0, 1)),
]
STRUCTURE = MeanStructure(
    features=[Feature(0, [1, 4], [-1.5, 1.5]), Feature(1, [0, 20], [-5, 5])],
    terms=[Term(OUTCOME, [0], prior_sd=1.0), Term(OUTCOME, [0, 1], prior_sd=1.0)],
)
COEFFICIENTS = np.array([0.7, 0.5])
COVARIANCE = np.array([[1, 0.3, 0.1], [0.3, 1, 0.2], [0.1, 0.2, 0.6]])
QUESTIONS = {
    "nothing": [NAN] * 5,
    "the outcome": [NAN, NAN, 0.8, NAN, NAN],
    "the score's class": [NAN, 12, NAN, 1, NAN],
    "the score's class and the outcome": [NAN, 12, 0.3, 0, NAN],
    "the count's class and the outcome": [4, NAN, 1.0, NAN, 0],
    "both classes": [NAN, NAN, NAN, 0, 1],
}


@pytest.fixture(scope="module")
def posterior():
    mixture = AdaptiveMixture(
        VARIABLES,
        starts=np.array([0, 1]),
        log_weights=np.zeros(1, "f"),
        means=np.zeros((1, 3), "f"),
        precisions=np.linalg.inv(COVARIANCE)[None, *np.tril_indices(3)].astype("f"),
        log_shares=np.zeros((1, 0), "f"),
        effects=np.zeros((1, 0, 3), "f"),
    )
    return Posterior(RegressionMixture(PanelMixture(mixture, [], []), STRUCTURE, COEFFICIENTS[None]))


@pytest.fixture(scope="module")
def rows():
    z = np.random.default_rng(0).multivariate_normal(np.zeros(3), COVARIANCE, COUNT)
    score = 1 + np.digitize(z[:, 0], [-0.7, 0, 0.8])
    count = np.rint(10 + 2 * z[:, 1])
    y = z[:, 2] + COEFFICIENTS @ [score - 2.5, (score - 2.5) * (count - 10) / 2]
    return np.column_stack([score, count, y, score > 2, count > 10])


def agreeing(rows, question):
    return rows[~(abs(rows - question) > 0.05).any(axis=1)]


@pytest.mark.parametrize("question", QUESTIONS.values(), ids=QUESTIONS)
def test_means_sds_and_the_density_are_those_of_the_agreeing_rows(posterior, rows, question):
    """Of the cells that the terms bear on: the outcome, or the inputs once it is known."""
    known = Known(np.array([question]))
    lacks_outcome = np.isnan(question[OUTCOME])
    asked = [OUTCOME] if lacks_outcome else np.flatnonzero(np.isnan(question[:OUTCOME]))
    kept = agreeing(rows, question)
    figures = posterior.estimate(known, np.isnan(known.values), None).figures[0]
    for j in asked:
        expected = pytest.approx([kept[:, j].mean(), kept[:, j].std()], abs=0.05 * rows[:, j].std())
        assert figures[j, [MEAN, SD]] == expected, VARIABLES[j].name
    width = 1 if lacks_outcome else 0.1
    assert np.exp(posterior.log_density(known)) == pytest.approx(len(kept) / COUNT / width, rel=0.1)


@pytest.mark.parametrize("question", QUESTIONS.values(), ids=QUESTIONS)
def test_draws_agree_with_their_classes_and_have_the_means_of_the_agreeing_rows(posterior, rows, question):
    drawn = posterior.draw(Known(np.tile(question, (3000, 1))), [Draw(0, np.random.default_rng(1))])
    drawn = np.where(np.isnan(question), drawn, question)
    score, count, _, passed, many = drawn.T
    assert (passed == (score > 2)).all() and (many == (count > 10)).all()
    sds = rows.std(axis=0)
    np.testing.assert_allclose(drawn.mean(axis=0) / sds, agreeing(rows, question).mean(axis=0) / sds, atol=0.07)
