"""Where chains start: the table completed by a single normal."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special

from gmdi.models.adaptive.mixture import complete, normal_component
from gmdi.models.arrays import Floats, Ints
from gmdi.models.encoding import Encoding
from gmdi.models.kernels.rows import rows_of
from gmdi.models.observations import Observations

SWEEPS = 8


class Start(NamedTuple):
    values: Floats  # (rows, d) completed coordinates
    states: Ints
    covariance: Floats
    floors: Floats  # (d,)
    state_shares: Floats


def _ridge(eigenvalues: Floats, rows: int) -> tuple[float, float]:
    """The (psi, nu) of an inverse-Wishart(nu, psi I) prior under which a scatter matrix is likeliest."""
    d = len(eigenvalues)
    psi, nu = np.geomspace(1e-4, 1e4, 41)[:, None], d + np.geomspace(1, 256, 9)
    halves = np.arange(d)[:, None] / 2
    evidence = nu * d / 2 * np.log(psi) - (nu + rows) / 2 * np.log(psi + eigenvalues).sum(axis=1, keepdims=True)
    evidence += (special.gammaln((nu + rows) / 2 - halves) - special.gammaln(nu / 2 - halves)).sum(axis=0)
    i, j = np.unravel_index(evidence.argmax(), evidence.shape)
    return float(psi[i, 0]), float(nu[j])


def find_start(observed: Observations, encoding: Encoding, rng: Generator) -> Start:
    """Fit one normal by stochastic EM, shrunk as far as the evidence asks."""
    rows = rows_of(observed)
    count, d, layout = len(rows.states), encoding.dimensions, encoding.layout
    tally = np.bincount(rows.states[rows.states >= 0], minlength=layout.states[-1]) + 0.5
    variable_of = np.repeat(np.arange(len(layout.has_rest)), np.diff(layout.states))
    shares = tally / np.bincount(variable_of, tally)[variable_of]
    floors = np.array([encoding.variables[owner].floor for owner in encoding.owners])
    plain = layout.coordinates[0]
    floors[:plain] *= 1 - np.bincount(rows.gaps, minlength=d)[:plain] / count  # a drawn gap has its variance already
    z, states = rows.values[:count, :d].astype(float), rows.states
    for _ in range(SWEEPS):
        mean = z.mean(axis=0)
        scatter = (z - mean).T @ (z - mean) + np.diag(count * floors)
        psi, nu = _ridge(np.maximum(np.linalg.eigvalsh(scatter), 0), count - 1)
        covariance = (scatter + psi * np.eye(d)) / (count + nu - d)
        component = normal_component(mean, np.linalg.inv(covariance), layout)
        _give_states_their_shares(component, mean, covariance, shares, encoding)
        completed, states = complete(component[None], rows, layout, rng)
        z = completed[:, :d]
    return Start(z, states, covariance, floors, shares)


def _give_states_their_shares(
    component: Floats, mean: Floats, covariance: Floats, shares: Floats, encoding: Encoding
) -> None:
    layout, offset = encoding.layout, (len(mean) + 1) * (len(mean) + 2) // 2
    for s, has_rest in enumerate(layout.has_rest):
        own, states = slice(*layout.coordinates[s : s + 2]), np.arange(*layout.states[s : s + 2])
        margin, residuals = covariance[own, own], layout.codes[states, : own.stop - own.start] - mean[own]
        squares = (residuals * np.linalg.solve(margin, residuals.T).T).sum(axis=1)
        log_density = -(squares + np.linalg.slogdet(2 * np.pi * margin)[1]) / 2
        log_density[-1] *= not has_rest
        component[offset + states] = np.log(shares[states]) - log_density
