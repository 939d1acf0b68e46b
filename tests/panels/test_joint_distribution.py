"""Geweke's test of the sampler with layers, on the table of the mixture's own test."""

from collections import defaultdict

import numpy as np
from scipy import stats

from gmdi.models.panel import gibbs
from gmdi.models.panel.layers import Grouping, Layer, Process, layout_of, system_of
from tests.models import test_joint_distribution as plain
from tests.panels.test_smoother import dense

KEYS = np.array([[0, 0], [1, 0.5], [0, 1], [0, 3], [1, 2], [1, 3.5]])
PRIOR = plain.PRIOR._replace(limits=np.array([[-np.inf], [np.inf]]).repeat(plain.D, axis=1))
MEAN = np.array([[0.5, 0.2], [0.2, 0.4]])
LAYERS = [
    Layer(Grouping(0, True), [1, 3], [Process("slow", MEAN, 2.0)], MEAN),
    Layer(Grouping(1, True), [0, 1], [Process("level", MEAN), Process("fast", MEAN, 1.5)], MEAN),
]
PLACED = [(layer, layout_of(layer.grouping, KEYS)) for layer in LAYERS]
FREEDOM = 3 + gibbs.WEIGHT


def covariance_of(layer, processes):
    keys = KEYS * [layer.grouping.depth, 1]
    return sum(np.kron(dense(keys, own.kind, own.range), own.covariance) for own in processes)


def simulate(rng):
    paths = []
    for layer, layout in PLACED:
        spreads = (np.linalg.inv(plain.wishart(FREEDOM, gibbs.WEIGHT * MEAN, rng)) for _ in layer.processes)
        processes = [own.with_covariance(spread) for own, spread in zip(layer.processes, spreads, strict=True)]
        offsets = rng.multivariate_normal(np.zeros(12), covariance_of(layer, processes)).reshape(6, 2)
        paths.append(gibbs.Paths(system_of(processes, layout), offsets))
    return gibbs.State(plain.simulate(rng), paths)


def observe(state):
    z = state.mixture.latent + gibbs.total_offsets(LAYERS, state.paths, (plain.ROWS, plain.D))
    data, hidden = plain.observe(state.mixture._replace(latent=z)), plain.HIDDEN[:, : plain.D]
    return data._replace(lower=np.where(hidden, -np.inf, data.lower), upper=np.where(hidden, np.inf, data.upper))


def moments_of_ranks(state, rng):
    result = plain.moments_of_ranks(state.mixture, rng)
    for at, (layer, (system, offsets)) in enumerate(zip(LAYERS, state.paths, strict=True)):
        precisions = [np.linalg.inv(own.covariance) for own in system.processes]
        ranks = {
            "offsets": plain.normal_ranks(offsets.ravel(), np.linalg.inv(covariance_of(layer, system.processes))),
            "spread": np.hstack([plain.wishart_ranks(own, FREEDOM, gibbs.WEIGHT * MEAN) for own in precisions]),
        }
        result |= {f"{k} {at}": np.array([(x - 0.5).sum(), ((x - 0.5) ** 2 - 1 / 12).sum()]) for k, x in ranks.items()}
    return result


def least_p_value(replicates):
    rng, changes = np.random.default_rng(0), defaultdict(list)
    for _ in range(replicates):
        state = simulate(rng)
        data, before = observe(state), moments_of_ranks(state, rng)
        for _ in range(3):
            state = gibbs.step(state, data, PRIOR, PLACED, rng)
        after = moments_of_ranks(state, rng)
        for name in before | after:
            changes[name].append(after.get(name, 0) - before.get(name, 0))
    return min((stats.ttest_1samp(values, 0).pvalue.min(), name) for name, values in changes.items())


def test_sweeps_keep_the_joint_distribution_of_parameters_paths_and_data():
    p_value, name = least_p_value(300)
    assert p_value > 2e-4, name


def test_it_fails_when_a_path_is_not_drawn_but_put_at_its_mean(monkeypatch):
    monkeypatch.setattr(gibbs.System, "simulate", lambda _, normals: [0 * z for z in normals])
    assert least_p_value(60)[0] < 2e-4
