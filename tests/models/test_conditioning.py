"""The adaptive mixture's answers and draws, against simulated rows that agree with the question."""

import numpy as np
import pytest
from scipy import stats

from gmdi.models.adaptive import mixture as mixtures
from gmdi.models.adaptive.mixture import AdaptiveMixture
from gmdi.models.known import Known
from gmdi.models.posterior import Posterior
from gmdi.models.scale import Scale
from gmdi.models.variables import Variable
from tests.models.posteriors import sample, summarise

NAN, INF, K, D, COUNT = np.nan, np.inf, 18, 4, 600_000
VARIABLES = [
    Variable("x", "continuous", Scale(), span=(-3, 3)),
    Variable("y", "continuous", Scale(), span=(-3, 3)),
    Variable("flag", "integer", atoms=[0, 1], stretches=[(-INF, 0.3), (0.3, INF)], span=(0, 1)),
    Variable("score", "integer", atoms=[1, 2, 5], stretches=[(-INF, -0.5), (-0.5, 0.6), (0.6, INF)], span=(1, 5)),
    Variable("kind", "categorical", atoms=[0, 1, 2]),
    Variable("left", "integer", atoms=[0, 1], outcome_of=[1, 0, 0], span=(0, 1)),
    Variable("right", "integer", atoms=[0, 1], outcome_of=[0, 1, 0], source=5, span=(0, 1)),
    Variable("size", "categorical", atoms=[0, 1], stretches=[(0.2, INF), (-INF, 0.2)], source=1),
]


@pytest.fixture(scope="module")
def known():
    """A posterior of two equal draws, and rows from it."""
    rng = np.random.default_rng(0)
    weights, means, effects = rng.dirichlet([3] * K), rng.normal(0, 0.4, (K, D)), rng.normal(0, 0.35, (6, D))
    covariances = stats.wishart.rvs(12, (0.4 + 0.6 * np.eye(D)) / 16, K, rng)
    shares = rng.dirichlet([2] * 3, (K, 2))
    arrays = np.log(weights), means, np.linalg.inv(covariances)[:, *np.tril_indices(D)], np.log(shares).reshape(K, 6)
    twice = [np.concatenate([array, array]).astype("f") for array in (*arrays, effects[None])]
    labels = rng.choice(K, COUNT, p=weights)
    levels = (shares[labels].cumsum(axis=2) < rng.random((COUNT, 2, 1))).sum(axis=2)
    z = means[labels] + effects[levels + np.array([0, 3])].sum(axis=1)
    z += np.matvec(np.linalg.cholesky(covariances)[labels], rng.normal(size=(COUNT, D)))
    score = np.array([1, 2, 5])[np.digitize(z[:, 3], [-0.5, 0.6])]
    rows = [*z.T[:2], z[:, 2] > 0.3, score, levels[:, 0], levels[:, 1] == 0, levels[:, 1] == 1, z[:, 1] < 0.2]
    return Posterior(AdaptiveMixture(VARIABLES, np.array([0, K, 2 * K]), *twice)), np.column_stack(rows)


QUESTIONS = {
    "nothing": [NAN] * 8,
    "a point": [0.5, *[NAN] * 7],
    "two intervals": [NAN, NAN, 1, 2, NAN, NAN, NAN, NAN],
    "levels": [NAN, NAN, NAN, NAN, 2, 1, NAN, NAN],
    "a set of levels": [NAN, -0.4, 0, NAN, NAN, NAN, 0, NAN],
    "a class": [NAN, NAN, NAN, 5, 0, NAN, NAN, 0],
}


def agreeing(rows, question):
    return rows[~(abs(rows - question) > 0.05).any(axis=1)]


@pytest.mark.parametrize("most_terms", [16, 3], ids=["enumerated", "one at its mean"])
@pytest.mark.parametrize("question", QUESTIONS.values(), ids=QUESTIONS)
def test_means_sds_and_probabilities_are_those_of_the_agreeing_rows(known, question, most_terms, monkeypatch):
    monkeypatch.setattr(mixtures, "MOST_TERMS", most_terms)
    (posterior, rows), question = known, np.array(question)
    (summary,), kept = summarise(posterior, question[None], 0.9), agreeing(rows, question)
    for cell, j in enumerate(summary.variables):
        if VARIABLES[j].is_category:
            shares = np.bincount(kept[:, j].astype(int), minlength=len(VARIABLES[j].atoms)) / len(kept)
            assert summary.probabilities(cell) == pytest.approx(shares, abs=0.02)
        else:
            expected = [kept[:, j].mean(), kept[:, j].std()]
            assert [summary.mean[cell], summary.sd[cell]] == pytest.approx(expected, abs=0.05 * rows[:, j].std())
    per_unit = 0.1 ** np.isfinite(question[:2]).sum()
    assert np.exp(posterior.log_density(Known(question[None]))) == pytest.approx(len(kept) / COUNT / per_unit, rel=0.04)


@pytest.mark.parametrize("question", QUESTIONS.values(), ids=QUESTIONS)
def test_draws_have_the_means_and_covariances_of_the_agreeing_rows(known, question):
    (posterior, rows), question = known, np.array(question)
    drawn = sample(posterior, question, 20_000, np.random.default_rng(1)) / rows.std(axis=0)
    kept = agreeing(rows, question) / rows.std(axis=0)
    np.testing.assert_allclose(drawn.mean(axis=0), kept.mean(axis=0), atol=0.04)
    np.testing.assert_allclose(np.cov(drawn.T), np.cov(kept.T), atol=0.05)
