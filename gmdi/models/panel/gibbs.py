"""The sampler for rows in groups or in time. A row's coordinates are the adaptive model's, plus each layer's offset."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gmdi.models.adaptive import gibbs
from gmdi.models.adaptive.observations import Observations
from gmdi.models.adaptive.prior import Prior
from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.panel.kalman import times_own
from gmdi.models.panel.layers import Layer, Layout, Process, System, scatter

WEIGHT = 2.0  # in disturbances: how much a covariance's inverse-Wishart prior knows of its mean


class Paths(NamedTuple):
    """A layer's part of the state."""

    system: System
    offsets: Floats  # (rows, e)


class Rows(NamedTuple):
    """What the mixture says of the rows, without their offsets."""

    centres: Floats  # (rows, d)
    latent: Floats  # (rows, d), which a layer's draw changes in place
    gaps: Bools
    labels: Ints
    precisions: Floats  # (K, d, d)


class State(NamedTuple):
    mixture: gibbs.State  # whose `latent` is without the offsets
    paths: list[Paths]


def step(
    state: State, data: Observations, prior: Prior, layers: Sequence[tuple[Layer, Layout]], rng: Generator
) -> State:
    """One sweep. `layers` holds the means of the covariances' priors. Their columns' gaps have no limits."""
    offsets = total_offsets([layer for layer, _ in layers], state.paths, data.lower.shape)
    shifted = data._replace(lower=data.lower - offsets, upper=data.upper - offsets)
    mixture, paths = gibbs.step(state.mixture, shifted, prior, rng), []
    means, precisions = gibbs.joint_normals(mixture.components, prior)
    centres = means[mixture.labels] + gibbs.shifts(mixture.factors, mixture.levels)
    rows = Rows(centres, mixture.latent.copy(), data.gaps, mixture.labels, precisions)
    for (layer, layout), old in zip(layers, state.paths, strict=True):
        paths.append(draw_layer(old, layer, layout, rows, rng))
    return State(mixture._replace(latent=rows.latent), paths)


def total_offsets(layers: Sequence[Layer], paths: Sequence[Paths], shape: tuple[int, ...]) -> Floats:
    result = np.zeros(shape)
    for layer, own in zip(layers, paths, strict=True):
        result[:, layer.columns] += own.offsets
    return result


def draw_layer(old: Paths, layer: Layer, layout: Layout, rows: Rows, rng: Generator) -> Paths:
    """A layer's paths together with its columns' gaps, and then its covariances.

    It is the simulation smoother of Durbin and Koopman (2002): a draw from the prior is moved by the posterior mean of
    what it leaves unexplained. Since gaps are integrated out, a long one mixes at once, however small the noise is.
    """
    system, order, columns, labels = old.system, layout.order, layer.columns, rows.labels[layout.order]
    cells, noises = np.ix_(order, np.array(columns)), np.linalg.inv(rows.precisions[:, columns][:, :, columns])
    before = times_own(rows.precisions[:, :, columns] @ noises, labels, (rows.latent - rows.centres)[order])
    disturbances, gaps = system.simulate(system.normals(1, rng)), rows.gaps[cells]
    noise = times_own(np.linalg.cholesky(noises).mT.copy(), labels, rng.standard_normal(before.shape))
    weights = system.weights(old.offsets[order] + before - system.offsets(disturbances) - noise, ~gaps, noises, labels)
    disturbances = [w + shift for w, shift in zip(disturbances, system.expected(weights), strict=True)]
    rows.latent[cells] += noise + times_own(noises, labels, weights[0]) - before
    offsets = np.empty(before.shape)
    offsets[order] = system.offsets(disturbances)[0]
    parts = zip(layer.processes, disturbances, system.dynamics, strict=True)
    processes = [draw_covariance(prior, w[0, own.is_random], rng) for prior, w, own in parts]
    return Paths(system._replace(processes=processes), offsets)


def draw_covariance(prior: Process, disturbances: Floats, rng: Generator) -> Process:
    spread = (WEIGHT * prior.covariance + scatter(disturbances))[prior.own]
    return prior.having(np.linalg.inv(gibbs.wishart(len(spread) + 1 + WEIGHT + len(disturbances), spread, rng)))
