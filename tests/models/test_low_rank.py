"""The low-rank model: its sweep by Geweke's test, and its answers against the dense normal that it stands for."""

import numpy as np
import pytest
from scipy import linalg, stats

from gmdi.models.distributions import truncated_moments, truncated_normal
from gmdi.models.low_rank import gibbs
from gmdi.models.low_rank.cells import UnknownCells
from gmdi.models.low_rank.conditioning import Belief
from gmdi.models.low_rank.dichotomies import Boxes
from gmdi.models.low_rank.normal import LowRankNormal, blocks_of

LABELS = np.array([0, 1, 0, 3, 1, 1, 6])
BLOCKS = blocks_of(LABELS)
D, RANK = len(LABELS), 2


def dense(noises):
    order = np.concatenate(BLOCKS, axis=None).argsort()
    return linalg.block_diag(*(block for of_size in noises for block in of_size))[np.ix_(order, order)]


def random_noises(rows, rng):
    return [
        stats.invwishart.rvs(rows / size**2 + size + 1, rows / size**2 * np.eye(size), count, rng).reshape(
            -1, size, size
        )
        for count, size in (members.shape for members in BLOCKS)
    ]


@pytest.fixture
def normal():
    rng = np.random.default_rng(0)
    return LowRankNormal(BLOCKS, rng.normal(size=D), rng.normal(size=(D, RANK)), random_noises(30, rng))


def covariance_of(normal):
    return normal.loadings @ normal.loadings.T + dense(normal.noises)


def test_points_are_conditioned_on_exactly(normal):
    rng = np.random.default_rng(1)
    values, gaps = rng.normal(size=(20, D)), rng.random((20, D)) < 0.4
    gaps[:, 3] = False
    belief = Belief.settled(normal, Boxes(np.where(gaps, -np.inf, values), np.where(gaps, np.inf, values)))
    covariance = covariance_of(normal)
    for row, gap in enumerate(gaps):
        of_seen = covariance[~gap][:, ~gap]
        slopes = np.linalg.solve(of_seen, covariance[~gap]).T
        means = normal.means + slopes @ (values[row] - normal.means)[~gap]
        assert belief.means[row] == pytest.approx(means)
        assert sum(belief.variances())[row] == pytest.approx(np.diag(covariance - slopes @ covariance[~gap]), abs=1e-9)
        expected = stats.multivariate_normal(normal.means[~gap], of_seen).logpdf(values[row, ~gap])
        assert belief.log_likelihoods()[row] == pytest.approx(expected)


def test_intervals_give_what_rejection_sampling_does(normal):
    sample = np.random.default_rng(2).multivariate_normal(normal.means, covariance_of(normal), 400_000)
    lower = normal.means + np.array([0, -np.inf, -np.inf, -0.5, -np.inf, -1, -np.inf])
    upper = normal.means + np.array([np.inf, 0.3, np.inf, 1, np.inf, np.inf, np.inf])
    inside = sample[((sample > lower) & (sample < upper)).all(axis=1)]
    belief = Belief.settled(normal, Boxes(lower[None], upper[None]))
    assert belief.means[0] == pytest.approx(inside.mean(axis=0), abs=0.03)
    assert np.sqrt(sum(belief.variances())[0]) == pytest.approx(inside.std(axis=0), rel=0.04)
    assert belief.log_likelihoods()[0] == pytest.approx(np.log(len(inside) / len(sample)), abs=0.03)


@pytest.mark.parametrize(("lower", "upper"), [(-np.inf, 0.5), (1, 2), (-3, -2.5), (12, np.inf), (-0.1, 4)])
def test_a_truncated_normal_has_its_moments(lower, upper):
    truth = stats.truncnorm(lower, upper)
    _, means, variances = truncated_moments(np.array([lower], float), np.array([upper], float))
    assert (means[0], variances[0]) == pytest.approx((truth.mean(), truth.var()), rel=1e-5)
    ones = np.ones(2000)
    draws = truncated_normal(0 * ones, ones, lower * ones, upper * ones, np.random.default_rng(0))
    assert stats.kstest(draws, truth.cdf).pvalue > 0.001


PRIOR = gibbs.Prior(BLOCKS, np.ones(D), noise_rows=18, mean_variance=1, centre_rows=2, score_rows=9, score_scale=6)
ROWS = 4
KINDS = np.arange(ROWS * D).reshape(ROWS, D) % 3  # a point, an interval, a gap


def from_the_prior(rng):
    sizes = (PRIOR.size_freedom / rng.chisquare(PRIOR.size_freedom, D))[LABELS]
    spread = stats.invwishart.rvs(RANK + PRIOR.score_rows, PRIOR.score_scale * np.eye(RANK), random_state=rng)
    centre = rng.multivariate_normal(np.zeros(RANK), spread / PRIOR.centre_rows)
    coefficients = np.sqrt(sizes)[:, None] * rng.normal(size=(D, 1 + RANK))
    noises = random_noises(PRIOR.noise_rows, rng)
    parameters = gibbs.Parameters(coefficients[:, 0], coefficients[:, 1:], noises, centre, spread, sizes)
    scores = rng.multivariate_normal(centre, spread, ROWS)
    noise = rng.multivariate_normal(np.zeros(D), dense(noises), ROWS)
    return gibbs.State(parameters, scores, parameters.means + scores @ parameters.loadings.T + noise)


def statistics(state):
    (means, loadings, noises, centre, spread, sizes), scores, z = state
    noise = dense(noises)
    errors = z - means - scores @ loadings.T
    figures = [means**2, loadings[:, 0] ** 2, noise.diagonal(), noise[1] ** 2, centre**2, spread[0], sizes, scores**2]
    return np.arcsinh(np.concatenate([*figures, errors**2, errors * errors[:, [2]] * noise[2]], axis=None))


def largest_drift():
    """A draw from the joint distribution must still be one after some sweeps. Gives the largest z score."""
    rng = np.random.default_rng(3)
    changes = []
    for _ in range(700):
        state = first = from_the_prior(rng)
        z = state.coordinates
        lower = np.choose(KINDS, [z, np.where(z > 0, 0, -np.inf), -np.inf])
        upper = np.choose(KINDS, [z, np.where(z > 0, np.inf, 0), np.inf])
        cells = UnknownCells(Boxes(lower, upper), BLOCKS)
        for _ in range(3):
            state = gibbs.step(state, cells, PRIOR, rng)
        changes.append(statistics(state) - statistics(first))
    return (abs(np.mean(changes, axis=0)) / (stats.sem(changes) + 1e-12)).max()


def test_a_sweep_keeps_the_joint_distribution():
    assert largest_drift() < 4


@pytest.mark.slow
def test_the_test_sees_a_broken_step(monkeypatch):
    draw_noises = gibbs.draw_noises
    monkeypatch.setattr(gibbs, "draw_noises", lambda *arguments: [1.15 * each for each in draw_noises(*arguments)])
    assert largest_drift() > 5
