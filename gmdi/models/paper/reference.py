"""The paper's Algorithms 1 to 4 as written, in plain NumPy: what `sampler` is tested and timed against.

Data are (n, p), knots (m, p), the weights theta (m,) and the variances lambda^2 (p,). The paper does not say how long a
nested loop runs. Each one here goes on from the present state, so any number of `inner` iterations is exact.
"""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from gmdi.models.arrays import Floats, Ints
from gmdi.models.paper.priors import Prior, first_variances

State = tuple[Floats, Floats]  # the weights and the variances


def algorithm_1_tbmde(data: Floats, knots: Floats, prior: Prior, rng: Generator, inner: int = 1) -> Iterator[State]:
    """Typical Bayesian Mixture Density Estimation: endless draws from complete data."""
    state = first_state(knots, prior)
    while True:
        state = tbmde_iteration(data, knots, state, prior, rng, inner)
        yield state


def algorithm_2_gmdi(data: Floats, knots: Floats, prior: Prior, rng: Generator, inner: int = 1) -> Iterator[State]:
    """Gibbs Mixture Data Imputation: endless draws from data with NaN in its gaps."""
    state = first_state(knots, prior)
    while True:
        completed = draw_missing(data, knots, state, rng)
        for _ in range(inner):
            state = tbmde_iteration(completed, knots, state, prior, rng, inner)
        yield state


def algorithm_3_weights(data: Floats, knots: Floats, state: State, prior: Prior, rng: Generator, inner: int) -> Floats:
    """Sample theta given lambda."""
    weights, variances = state
    for _ in range(inner):
        labels = draw_labels(data, knots, (weights, variances), rng)
        weights = rng.dirichlet(np.bincount(labels, minlength=len(knots)) + prior.concentration)
    return weights


def algorithm_4_variances(
    data: Floats, knots: Floats, state: State, prior: Prior, rng: Generator, inner: int
) -> Floats:
    """Sample lambda^2 given theta."""
    weights, variances = state
    for _ in range(inner):
        labels = draw_labels(data, knots, (weights, variances), rng)
        squares = ((data - knots[labels]) ** 2).sum(axis=0)
        variances = (squares / 2 + prior.scales) / rng.gamma(len(data) / 2 + prior.shapes)
    return variances


def first_state(knots: Floats, prior: Prior) -> State:
    return np.full(len(knots), 1 / len(knots)), first_variances(prior)


def tbmde_iteration(data: Floats, knots: Floats, state: State, prior: Prior, rng: Generator, inner: int) -> State:
    """The body of Algorithm 1's loop."""
    weights, variances = algorithm_3_weights(data, knots, state, prior, rng, inner), state[1]
    if prior.fixed_bandwidths is None:
        variances = algorithm_4_variances(data, knots, (weights, variances), prior, rng, inner)
    return weights, variances


def responsibilities(data: Floats, knots: Floats, state: State) -> Floats:
    """theta' (n, m) of equation 2: each knot's probability, given a row's observed cells."""
    weights, variances = state
    precisions, x = ~np.isnan(data) / variances, np.nan_to_num(data)
    with np.errstate(divide="ignore"):  # the x^2 of each (x - s)^2 is the same for every knot, and cancels
        logits = np.log(weights) + (precisions * x) @ knots.T - precisions @ knots.T**2 / 2
    shares = np.exp(logits - logits.max(axis=1, keepdims=True))
    return np.asarray(shares / shares.sum(axis=1, keepdims=True))


def draw_labels(data: Floats, knots: Floats, state: State, rng: Generator) -> Ints:
    """K (n,), the knot that each row came from."""
    cumulative = responsibilities(data, knots, state).cumsum(axis=1)
    return np.asarray((cumulative < rng.random((len(data), 1)) * cumulative[:, -1:]).sum(axis=1))


def draw_missing(data: Floats, knots: Floats, state: State, rng: Generator) -> Floats:
    """Equation 2: the data, with each row's gaps drawn given its observed cells."""
    drawn = knots[draw_labels(data, knots, state, rng)] + np.sqrt(state[1]) * rng.standard_normal(data.shape)
    return np.where(np.isnan(data), drawn, data)
