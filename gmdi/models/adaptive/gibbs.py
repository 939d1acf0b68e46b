"""The adaptive model's Gibbs sampler, in plain NumPy. Fits run the same steps as compiled kernels."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special, stats

from gmdi.models.arrays import Floats, Ints
from gmdi.models.observations import Observations

FREEDOMS = np.geomspace(1, 1024, 200)  # of nu - d, equally likely


class State(NamedTuple):
    weights: Floats  # (K,) w
    means: Floats  # (K, d) mu
    precisions: Floats  # (K, d, d) the inverse of Sigma
    sizes: Floats  # (K,) tau
    shape: Floats  # (d, d) Psi
    freedom: float  # nu


def step(state: State, data: Observations, mean_precision: Floats, rng: Generator) -> State:
    """One Gibbs sweep."""
    labels = draw_labels(data, state, rng)  # (rows,)
    latent = draw_latent(data, state, labels, rng)  # (rows, d)
    members = [latent[labels == k] for k in range(len(state.weights))]
    freedom, shape = draw_shared_shape(state, rng)
    sizes = np.array([draw_size(precision, shape, freedom, rng) for precision in state.precisions])
    means = np.array([draw_mean(z, p, mean_precision, rng) for z, p in zip(members, state.precisions, strict=True)])
    precisions = [draw_precision(z - means[k], sizes[k] * shape, freedom, rng) for k, z in enumerate(members)]
    return State(rng.dirichlet([1 + len(z) for z in members]), means, np.array(precisions), sizes, shape, freedom)


def draw_labels(data: Observations, state: State, rng: Generator) -> Ints:
    """From each row's observed cells alone."""
    logits = np.tile(np.log(state.weights), (len(data.lower), 1))
    for row, z in enumerate(data.points):
        if (seen := ~np.isnan(z)).any():
            for k, covariance in enumerate(np.linalg.inv(state.precisions)):
                logits[row, k] += stats.multivariate_normal.logpdf(
                    z[seen], state.means[k, seen], covariance[seen][:, seen]
                )
    return np.asarray((logits + rng.gumbel(size=logits.shape)).argmax(axis=1))


def draw_latent(data: Observations, state: State, labels: Ints, rng: Generator) -> Floats:
    latent = data.points.astype(float)
    for z, mean, precision in zip(latent, state.means[labels], state.precisions[labels], strict=True):
        if (gaps := np.isnan(z)).any():
            covariance = np.linalg.inv(precision[gaps][:, gaps])
            centre = mean[gaps] - covariance @ precision[gaps][:, ~gaps] @ (z - mean)[~gaps]
            z[gaps] = rng.multivariate_normal(centre, covariance)
    return latent


def draw_shared_shape(state: State, rng: Generator) -> tuple[float, Floats]:
    """nu with Psi integrated out, then Psi."""
    (count, d), scaled = state.means.shape, state.sizes[:, None, None] * state.precisions
    nu, ridge = d + FREEDOMS, d / (FREEDOMS + 1)
    log_det = np.log(np.linalg.eigvalsh(scaled.sum(axis=0))[:, None] + ridge).sum(axis=0)
    logits = special.multigammaln((d + count * nu) / 2, d) - count * special.multigammaln(nu / 2, d)
    logits += (nu * np.linalg.slogdet(scaled)[1].sum() + d * d * np.log(ridge) - (d + count * nu) * log_det) / 2
    i = (logits + rng.gumbel(size=len(nu))).argmax()
    return nu[i], _wishart(d + count * nu[i], scaled.sum(axis=0) + ridge[i] * np.eye(d), rng)


def draw_size(precision: Floats, shape: Floats, freedom: float, rng: Generator) -> float:
    return rng.gamma(1 + freedom * len(shape) / 2) / (1 + float(np.trace(shape @ precision)) / 2)


def draw_mean(members: Floats, precision: Floats, mean_precision: Floats, rng: Generator) -> Floats:
    covariance = np.linalg.inv(mean_precision + len(members) * precision)
    return rng.multivariate_normal(covariance @ precision @ members.sum(axis=0), covariance)


def draw_precision(residuals: Floats, scale: Floats, freedom: float, rng: Generator) -> Floats:
    return _wishart(freedom + len(residuals), scale + residuals.T @ residuals, rng)


def _wishart(freedom: float, inverse_scale: Floats, rng: Generator) -> Floats:
    return np.atleast_2d(stats.wishart.rvs(freedom, np.linalg.inv(inverse_scale), random_state=rng))
