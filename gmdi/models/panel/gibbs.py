"""A layer's part of a sweep: its paths, with the gaps of its columns, and then its covariances."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gmdi.models.adaptive.chain import MixtureState
from gmdi.models.arrays import Floats, Ints
from gmdi.models.distributions import wishart
from gmdi.models.panel.kalman import times_by_label
from gmdi.models.panel.layers import Layer, Layout, Process, System, scatter

PRIOR_WEIGHT = 2.0  # in disturbances: how much a covariance's inverse-Wishart prior knows of its mean


class Paths(NamedTuple):
    """A layer's part of a chain's state."""

    system: System
    offsets: Floats  # (rows, e)


class Noise(NamedTuple):
    """What the mixture leaves of some columns, given the other columns of each row."""

    errors: Floats  # (rows, e)
    covariances: Floats  # (K, e, e) by the row's label


def noise_of(state: MixtureState, columns: Ints | list[int]) -> Noise:
    towards_columns = state.precisions[:, :, columns]
    covariances = np.linalg.inv(towards_columns[:, columns])
    errors = times_by_label(towards_columns @ covariances, state.labels, np.ascontiguousarray(state.errors))
    return Noise(errors, covariances)


def draw_layer(old: Paths, layer: Layer, layout: Layout, state: MixtureState, rng: Generator) -> Paths:
    """The state's residuals change in place, so that no observed coordinate moves.

    It is the simulation smoother of Durbin and Koopman (2002): a draw from the prior is moved by the posterior mean of
    what it leaves unexplained. Since gaps are integrated out, a long one mixes at once, however small the noise is.
    """
    system = old.system
    cells = np.ix_(layout.order, np.array(layer.columns))
    labels = state.labels[layout.order]
    noise = noise_of(state, layer.columns)
    old_errors = noise.errors[layout.order]

    disturbances = system.simulate(system.normals(1, rng))
    noise_roots = np.linalg.cholesky(noise.covariances).mT.copy()
    errors = times_by_label(noise_roots, labels, rng.standard_normal(old_errors.shape))

    unexplained = old.offsets[layout.order] + old_errors - system.offsets(disturbances) - errors
    weights = system.weights(unexplained, ~state.gaps[cells], noise.covariances, labels)
    disturbances = [drawn + shift for drawn, shift in zip(disturbances, system.expected(weights), strict=True)]
    errors += times_by_label(noise.covariances, labels, weights[0])

    state.residuals[cells] += errors - old_errors
    offsets = np.empty(errors.shape)
    offsets[layout.order] = system.offsets(disturbances)[0]
    processes = [
        draw_covariance(prior, drawn[0, dynamics.is_random], rng)
        for prior, drawn, dynamics in zip(layer.processes, disturbances, system.dynamics, strict=True)
    ]
    return Paths(system._replace(processes=processes), offsets)


def draw_covariance(prior: Process, disturbances: Floats, rng: Generator) -> Process:
    """`prior` has the mean of the covariance's prior."""
    spread = (PRIOR_WEIGHT * prior.covariance + scatter(disturbances))[prior.block]
    freedom = len(spread) + 1 + PRIOR_WEIGHT + len(disturbances)
    return prior.with_covariance(np.linalg.inv(wishart(freedom, spread, rng)))
