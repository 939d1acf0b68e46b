"""The state-space recursions against the dense normal that they stand for."""

import numpy as np
import pytest
from scipy import stats

from gmdi.models.panel.layers import Grouping, Layer, Process, layout_of
from gmdi.selection.layers.likelihood import fitted, smoothed

RNG = np.random.default_rng(0)
KEYS = np.column_stack([RNG.integers(3, size=24), RNG.integers(12, size=24) * 0.7])
KEYS[[3, 4], 0], KEYS[[4, 5], 1] = np.nan, np.nan
COVARIANCES = stats.wishart.rvs(6, np.eye(3) / 6, 5, random_state=0)
RANGES = {"level": np.inf, "trend": 5.0, "slow": 4.0, "fast": 1.5}
LAYER = Layer(
    Grouping(1, True),
    [0, 1, 2],
    [Process(kind, own, RANGES[kind]) for kind, own in zip(RANGES, COVARIANCES, strict=False)],
    COVARIANCES[-1],
)


def dense(keys, kind, range):
    """One process's correlations, from the textbook's formulas."""
    group, time = keys.T
    same = (group[:, None] == group) | np.eye(len(keys), dtype=bool)
    is_timed = same & ~np.isnan(time[:, None] + time)
    x = np.nan_to_num(abs(time[:, None] - time)) / range
    if kind == "trend":
        centred = np.nan_to_num(time - (is_timed @ np.nan_to_num(time)) / is_timed.sum(axis=1).clip(min=1)) / range
        return same * np.outer(centred, centred)
    moving = (1 + 3**0.5 * x) * np.exp(-(3**0.5) * x) if kind == "slow" else np.exp(-x)
    return 1.0 * same if kind == "level" else np.where(np.eye(len(keys)), 1, moving * is_timed)


def test_offsets_have_the_mean_and_the_covariance_of_the_dense_posterior():
    layout = layout_of(LAYER.grouping, KEYS)
    y = np.where(RNG.random((24, 3)) < 0.3, np.nan, RNG.normal(size=(24, 3)))
    prior = sum(np.kron(dense(KEYS[layout.order], own.kind, own.range), own.covariance) for own in LAYER.processes)
    seen = ~np.isnan(y.ravel())
    gain = prior[:, seen] @ np.linalg.inv((prior + np.kron(np.eye(24), LAYER.noise))[seen][:, seen])
    mean, *deviations = smoothed(LAYER, layout, y, 4000, RNG)[0].reshape(4001, -1)
    np.testing.assert_allclose(mean, gain @ y.ravel()[seen], atol=1e-3)
    expected = prior - gain @ prior[seen]
    sds = np.sqrt(expected.diagonal())
    assert abs((np.cov(np.transpose(deviations)) - expected) / np.outer(sds, sds)).max() < 0.08


def test_the_pilot_finds_a_range_and_a_covariance():
    rng, count, truth = np.random.default_rng(1), 3000, np.array([[1, 0.6], [0.6, 1]])
    x, memory = rng.multivariate_normal([0, 0], truth, count), np.exp(-1 / 8)
    for t in range(1, count):
        x[t] = memory * x[t - 1] + np.sqrt(1 - memory**2) * x[t]
    y = np.where(rng.random(x.shape) < 0.2, np.nan, x + 0.3 * rng.normal(size=x.shape))
    start = Layer(Grouping(0, True), [0, 1], [Process("fast", 0.3 * np.eye(2), 2.0)], np.eye(2))
    layout = layout_of(start.grouping, np.arange(float(count))[:, None])
    found = fitted(start, layout, y, np.array([[0.5, 1000]]), 40, rng)
    assert found.processes[0].range == pytest.approx(8, rel=0.2)
    np.testing.assert_allclose(found.processes[0].covariance, truth, atol=0.15)
    np.testing.assert_allclose(found.noise, 0.09 * np.eye(2), atol=0.025)
