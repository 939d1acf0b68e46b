"""Weighing, conditioning and completing rows, against the kernels' NumPy oracles."""

import numpy as np
import pytest
from scipy import special, stats

from gmdi.models.adaptive.mixture import AdaptiveMixture, complete, normal_component, triangle
from gmdi.models.encoding import Encoding
from gmdi.models.kernels.rows import rows_of
from gmdi.models.scale import Scale
from gmdi.models.variables import Variable
from tests.models import oracles

NAN = np.nan
ENCODING = Encoding(
    [
        *(Variable(name, "continuous", Scale()) for name in "abc"),
        Variable("inflated", "continuous", Scale(), atoms=[-1.0, 0.5], codes=[[-1.0], [0.5]]),
        Variable("level", "categorical", atoms=[0.0, 1.0, 2.0], codes=[[-0.7, 0.4], [0.7, 0.4], [0.0, -0.8]]),
    ]
)
LAYOUT, D = ENCODING.layout, ENCODING.dimensions


def random_components(count, rng):
    """Their entries, and what those stand for."""
    entries, meanings = [], []
    for log_weight in np.log(rng.dirichlet(np.full(count, 3.0))):
        mean, covariance = rng.normal(0, 0.5, D), stats.wishart.rvs(D + 4, np.eye(D) / (D + 4), random_state=rng)
        factors, tilts = rng.normal(0, 0.5, 6), np.array([[rng.normal(0, 0.5), rng.random()], [0, 0]])
        component = normal_component(mean, np.linalg.inv(covariance), LAYOUT)
        component[triangle(D + 1) - 1] -= 2 * log_weight
        component[triangle(D + 1) :] = [*factors, *tilts.ravel(), log_weight]
        entries.append(component)
        meanings.append(oracles.Component(log_weight, mean, covariance, factors, tilts))
    return np.array(entries), meanings


def with_gaps(values):
    rows = ENCODING.encode(values)
    return np.where(np.isnan(values)[:, ENCODING.owners], NAN, rows.lower), rows.states


def test_every_pattern_of_gaps_is_conditioned_as_the_oracle_does():
    rng = np.random.default_rng(0)
    entries, components = random_components(18, rng)
    values = np.column_stack([rng.normal(size=(32, 3)), rng.choice([-1, 0.5, 0.1, 1.3], 32), rng.integers(3, size=32)])
    gaps = (np.arange(32)[:, None] >> np.arange(5)) % 2 == 1
    values[gaps] = NAN
    cell_of = np.where(gaps, gaps.cumsum().reshape(gaps.shape) - 1, -1)
    share_starts = np.cumsum([0, *(ENCODING.variables[j].states for j in np.nonzero(gaps)[1])])
    means, factors = np.array([c.mean for c in components]), entries[:, triangle(D + 1) : -1]
    mixture = AdaptiveMixture(ENCODING, np.array([0, 18]), entries[:, -1], means, entries[:, : triangle(D)], factors)
    found = mixture.condition(ENCODING.encode(values), cell_of, share_starts)
    for row, (z, states) in enumerate(zip(*with_gaps(values), strict=True)):
        for k in (0, 7, 15, 17):
            assert found.logits[row, k] == pytest.approx(oracles.weigh(components[k], z, states, LAYOUT), abs=1e-3)
            mean, covariance = oracles.condition(components[k], z)
            for j in np.flatnonzero(gaps[row]):
                cell, expected = cell_of[row, j], ([], mean[j], abs(covariance[j, j]) ** 0.5)
                shares, *normal = expected if j < 3 else oracles.condition_states(components[k], z, LAYOUT, j - 3)
                assert found.shares[share_starts[cell] : share_starts[cell + 1], k] == pytest.approx(shares, abs=1e-4)
                assert j == 4 or [found.means[cell, k], found.sds[cell, k]] == pytest.approx(normal, abs=1e-4)


def completed(row):
    """Many completions of one row, then the row's coordinates, and the components with their responsibilities."""
    rng = np.random.default_rng(1)
    entries, components = random_components(18, rng)
    (z,), (states,) = with_gaps(np.array([row]))
    weights = special.softmax([oracles.weigh(component, z, states, LAYOUT) for component in components])
    return *complete(entries, rows_of(ENCODING.encode(np.array([row] * 20_000))), LAYOUT, rng), z, components, weights


def assert_follows(sample, weights, centres, sds):
    assert stats.kstest(stats.norm.cdf(sample[:, None], centres, sds) @ weights, "uniform").pvalue > 1e-3


def test_missing_numbers_are_drawn_jointly_from_the_conditional_mixture():
    drawn, _, z, components, weights = completed([NAN, 0.8, NAN, 0.2, 1])
    means, covariances = map(np.array, zip(*(oracles.condition(component, z) for component in components), strict=True))
    for direction in np.array([[1, 0, 0, 0, 0, 0], [0, 0, 1, 0, 0, 0], [1, 0, -1, 0, 0, 0]]):
        assert_follows(
            drawn[:, :D] @ direction, weights, means @ direction, (covariances @ direction @ direction) ** 0.5
        )


@pytest.mark.parametrize(("row", "variable"), [([NAN, 0.8, -0.3, NAN, 2], 0), ([0.4, NAN, 1.0, NAN, NAN], 1)])
def test_missing_states_are_drawn_with_their_conditional_probabilities(row, variable):
    drawn, states, z, components, weights = completed(row)
    conditionals = [oracles.condition_states(component, z, LAYOUT, variable) for component in components]
    shares, centres, sds = map(np.array, zip(*conditionals, strict=True))
    own = states[:, variable] - LAYOUT.states[variable]
    assert stats.chisquare(np.bincount(own), len(own) * weights @ shares).pvalue > 1e-3
    if LAYOUT.has_rest[variable]:
        assert_follows(drawn[own == 2, 3], weights * shares[:, 2] / (weights @ shares[:, 2]), centres, sds)


def test_a_number_is_drawn_given_the_level_that_was_drawn_for_its_row():
    rng = np.random.default_rng(2)
    entries, (component,) = random_components(1, rng)
    drawn, states = complete(
        entries, rows_of(ENCODING.encode(np.array([[NAN, 0.8, -0.3, 0.5, NAN]] * 6000))), LAYOUT, rng
    )
    for level in range(3):
        mean, covariance = oracles.condition(component, with_gaps(np.array([[NAN, 0.8, -0.3, 0.5, level]]))[0][0])
        assert_follows(drawn[states[:, 1] == 3 + level, 0], [1], mean[:1], covariance[0, :1] ** 0.5)
