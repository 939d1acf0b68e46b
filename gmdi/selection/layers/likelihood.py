"""A layer's covariances and ranges by maximum marginal likelihood, with all else in a row taken as one normal.

Each round is the minorise-maximise update of Zhou, Hu, Zhou and Lange (2019). The traces that it needs are estimated
from tables that are simulated from the layer, with the same random numbers each time. Ranges follow the signs of their
gradients (Riedmiller and Braun 1993).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gmdi.models.arrays import Floats
from gmdi.models.panel import kalman
from gmdi.models.panel.layers import Layer, Layout, Process, dynamics_of, product, scatter, system_of

SIMULATED_ROWS = 6000  # in all the simulated tables, which is enough for the traces
MOST_SIMULATED_TABLES = 12
PRIOR_WEIGHT = 1.0  # in observations: the evidence for no correlation, which keeps a covariance of few paths regular
LEAST_VARIANCE = 1e-7
OVER_RELAXATION = 1.6  # times the update's own step, which is safe but short
RATIO_LIMITS = (0.1, 10)  # of a variance to the round before's, since a relaxed step may overshoot

# A stride is a step in the log of a range. It grows while the gradient keeps its sign, and shrinks when that turns.
FIRST_STRIDE = 0.3
LONGEST_STRIDE = 0.5
STRIDE_GROWTH = 1.2
STRIDE_SHRINKAGE = 0.5
SETTLING_ROUNDS = 2  # at the start and at the end, in which only the covariances move
# A process keeps the size of its short steps if its covariance grows as this power of its range. One that is nearly
# noise would keep it with no growth, so only a share of the power is used.
RANGE_POWERS = {"slow": 3, "fast": 1}
POWER_SHARE = 0.7


class _Scatters(NamedTuple):
    """Of the gradients by some disturbances. The two are equal where the likelihood is greatest."""

    observed: Floats  # in the table
    expected: Floats  # in tables that are simulated from the layer


def fitted(layer: Layer, layout: Layout, y: Floats, ranges: Floats, rounds: int, rng: Generator) -> Layer:
    """From centred cells (rows, e) with NaN in the gaps. `ranges` (processes, 2) are the least and the greatest."""
    y = y[layout.order]
    seen = ~np.isnan(y)
    one_label = np.zeros(len(y), int)
    system = system_of(layer.processes, layout)
    noise = layer.noise
    strides = np.full(len(layer.processes), FIRST_STRIDE)

    tables = int(np.clip(SIMULATED_ROWS // len(y), 2, MOST_SIMULATED_TABLES))
    process_normals = system.normals(tables, rng)
    noise_normals = rng.standard_normal((tables, *y.shape))

    for round_number in range(rounds):
        simulated_offsets = system.offsets(system.simulate(process_normals))
        simulated = simulated_offsets + product(noise_normals, np.linalg.cholesky(noise).T)
        weights = system.weights(np.concatenate([y[None], simulated]), seen, noise[None], one_label)
        ranges_move = SETTLING_ROUNDS <= round_number < rounds - SETTLING_ROUNDS
        processes = []
        for at, (process, gradients) in enumerate(zip(system.processes, system.gradients(weights), strict=True)):
            scatters = _scatters(gradients)
            part = process.block
            updated = process.with_covariance(
                _updated(process.covariance[part], scatters.observed[part], scatters.expected[part])
            )
            if ranges_move and process.kind in RANGE_POWERS:
                strides[at] = _next_stride(strides[at], _slope_sign(process, layout, weights, scatters))
                updated = _with_range(updated, float(np.clip(process.range * np.exp(strides[at]), *ranges[at])))
            processes.append(updated)
        system = system_of(processes, layout)
        noise = _updated(noise, *_scatters(weights))
    return replace(layer, processes=system.processes, noise=noise)


def smoothed(
    layer: Layer, layout: Layout, y: Floats, count: int = 0, rng: Generator | None = None
) -> tuple[Floats, Floats]:
    """The offsets and the noise of cells in the layout's order: their means, then `count` deviations from these.

    A deviation is a draw from the prior, less its own smoothed mean (Durbin and Koopman 2002).
    """
    system = system_of(layer.processes, layout)
    offsets = np.zeros((1 + count, *y.shape))
    noise = np.zeros((1 + count, *y.shape))
    if rng:
        offsets[1:] = system.offsets(system.simulate(system.normals(count, rng)))
        noise[1:] = product(rng.standard_normal(noise[1:].shape), np.linalg.cholesky(layer.noise).T)
    unexplained = np.concatenate([y[None], -(offsets + noise)[1:]])
    weights = system.weights(unexplained, ~np.isnan(y), layer.noise[None], np.zeros(len(y), int))
    return offsets + system.offsets(system.expected(weights)), noise + product(weights, layer.noise)


def _scatters(gradients: Floats) -> _Scatters:
    """The first of the gradients are the table's, and the rest are the simulated tables'."""
    return _Scatters(scatter(gradients[0]), scatter(gradients[1:]) / (len(gradients) - 1))


def _updated(covariance: Floats, observed: Floats, expected: Floats) -> Floats:
    """One step. In coordinates in which the covariance is the identity, it solves `X expected X = observed` for X."""
    root = np.linalg.cholesky(covariance)
    inverse_root = np.linalg.inv(root)
    uncorrelated = PRIOR_WEIGHT * (inverse_root * (covariance.diagonal() + LEAST_VARIANCE)) @ inverse_root.T
    observed = root.T @ observed @ root + uncorrelated
    expected = root.T @ expected @ root + PRIOR_WEIGHT * np.eye(len(covariance))

    half = _power(expected, 0.5)
    inverse_half = np.linalg.inv(half)
    ratio = inverse_half @ _power(half @ observed @ half, 0.5) @ inverse_half
    return np.asarray(root @ _power(ratio, OVER_RELAXATION, RATIO_LIMITS) @ root.T)


def _power(matrix: Floats, power: float, limits: tuple[float, float] = (1e-150, np.inf)) -> Floats:
    """Of a symmetric matrix, with the result's eigenvalues held within limits."""
    eigenvalues, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors * (np.maximum(eigenvalues, 1e-300) ** power).clip(*limits) @ vectors.T)


def _next_stride(stride: float, sign: float) -> float:
    factor = STRIDE_GROWTH if sign * stride > 0 else STRIDE_SHRINKAGE
    return sign * min(abs(stride) * factor, LONGEST_STRIDE)


def _with_range(process: Process, new_range: float) -> Process:
    growth = (new_range / process.range) ** (RANGE_POWERS[process.kind] * POWER_SHARE)
    return replace(process, range=new_range, covariance=process.covariance * growth)


def _slope_sign(process: Process, layout: Layout, weights: Floats, scatters: _Scatters) -> float:
    """The sign of the likelihood's slope in the range, by a finite difference."""
    longer = _with_range(process, 1.01 * process.range)
    longer_scatters = _scatters(kalman.accumulate_back(*dynamics_of(longer, layout), weights))
    at_present = (process.covariance * (scatters.observed - scatters.expected)).sum()
    at_longer = (longer.covariance * (longer_scatters.observed - longer_scatters.expected)).sum()
    return 1.0 if at_longer > at_present else -1.0
