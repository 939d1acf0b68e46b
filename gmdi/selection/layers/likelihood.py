"""A layer's covariances and ranges by maximum marginal likelihood, with all else in a row taken as one normal.

Each round is the minorise-maximise update of Zhou, Hu, Zhou and Lange (2019). The traces that it needs are estimated
from tables that are simulated from the layer, with the same random numbers each time. Ranges follow the signs of their
gradients (Riedmiller and Braun 1993).
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from gmdi.models.arrays import Floats
from gmdi.models.panel import kalman
from gmdi.models.panel.layers import Layer, Layout, Process, System, dynamics_of, product, scatter, system_of

SIMULATED_ROWS, MOST_SIMULATED = 6000, 12  # in all the simulated tables, and how many those may be
LOOSENESS = 1.0  # in observations: the evidence for no correlation, which keeps a covariance of few paths whole
LEAST_VARIANCE = 1e-7
OVER_RELAXATION = 1.6  # times the update's own step, which is safe but short
SMOOTHNESS = {"slow": 3, "fast": 1}  # the power of the range that leaves a process's short steps as they are


def fitted(layer: Layer, layout: Layout, y: Floats, ranges: Floats, rounds: int, rng: Generator) -> Layer:
    """From centred cells (rows, e) with NaN in the gaps. `ranges` (processes, 2) are the least and the greatest."""
    y, system = y[layout.order], system_of(layer.processes, layout)
    count, labels = int(np.clip(SIMULATED_ROWS // len(y), 2, MOST_SIMULATED)), np.zeros(len(y), int)
    normals, errors, seen = system.normals(count, rng), rng.standard_normal((count, *y.shape)), ~np.isnan(y)
    strides, noise = np.full(len(layer.processes), 0.3), layer.noise
    for round in range(rounds):
        simulated = system.offsets(system.simulate(normals)) + product(errors, np.linalg.cholesky(noise).T)
        weights = system.weights(np.concatenate([y[None], simulated]), seen, noise[None], labels)
        processes = []
        for at, (process, pulls) in enumerate(zip(system.processes, system.pulls(weights), strict=True)):
            shown, usual = _scatters(pulls)
            new = process.having(_updated(process.covariance[process.own], shown[process.own], usual[process.own]))
            if process.kind in SMOOTHNESS and 1 < round < rounds - 2:
                sign = _direction(process, layout, weights, shown - usual)
                strides[at] = sign * min(abs(strides[at]) * (1.2 if sign * strides[at] > 0 else 0.5), 0.5)
                new = _stretched(new, float(np.clip(process.range * np.exp(strides[at]), *ranges[at])))
            processes.append(new)
        system, noise = system_of(processes, layout), _updated(noise, *_scatters(weights))
    return replace(layer, processes=system.processes, noise=noise)


def smoothed(
    layer: Layer, layout: Layout, y: Floats, count: int = 0, rng: Generator | None = None
) -> tuple[Floats, Floats]:
    """The offsets and the noise of cells in the layout's order: their means, then `count` deviations from these."""
    system: System = system_of(layer.processes, layout)
    offsets, noise = np.zeros((2, 1 + count, *y.shape))
    if rng:
        offsets[1:] = system.offsets(system.simulate(system.normals(count, rng)))
        noise[1:] = product(rng.standard_normal(noise[1:].shape), np.linalg.cholesky(layer.noise).T)
    unexplained = np.concatenate([y[None], -(offsets + noise)[1:]])
    weights = system.weights(unexplained, ~np.isnan(y), layer.noise[None], np.zeros(len(y), int))
    return offsets + system.offsets(system.expected(weights)), noise + product(weights, layer.noise)


def _scatters(pulls: Floats) -> tuple[Floats, Floats]:
    """That of the table, and what the model expects of it. They are equal where the likelihood is greatest."""
    return scatter(pulls[0]), scatter(pulls[1:]) / (len(pulls) - 1)


def _updated(covariance: Floats, shown: Floats, usual: Floats) -> Floats:
    root, identity = np.linalg.cholesky(covariance), np.eye(len(covariance))
    inverse = np.linalg.inv(root)
    loose = LOOSENESS * (inverse * (covariance.diagonal() + LEAST_VARIANCE)) @ inverse.T
    half = _power(root.T @ usual @ root + LOOSENESS * identity, 0.5)
    inverse = np.linalg.inv(half)
    ratio = inverse @ _power(half @ (root.T @ shown @ root + loose) @ half, 0.5) @ inverse
    return np.asarray(root @ _power(ratio, OVER_RELAXATION, (0.1, 10)) @ root.T)


def _power(matrix: Floats, power: float, limits: tuple[float, float] = (1e-150, np.inf)) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors * (np.maximum(values, 1e-300) ** power).clip(*limits) @ vectors.T)


def _stretched(process: Process, range: float) -> Process:
    """With another range. That of a process that is nearly noise has no bearing on its size."""
    return replace(
        process,
        range=range,
        covariance=process.covariance * (range / process.range) ** (SMOOTHNESS[process.kind] * 0.7),
    )


def _direction(process: Process, layout: Layout, weights: Floats, excess: Floats) -> float:
    """The sign of the likelihood's slope in the range."""
    longer = _stretched(process, 1.01 * process.range)
    shown, usual = _scatters(kalman.accumulate_back(*dynamics_of(longer, layout), weights))
    return 1.0 if (longer.covariance * (shown - usual)).sum() > (process.covariance * excess).sum() else -1.0
