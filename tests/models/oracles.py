"""What the kernels compute, in plain NumPy, for one component, row or cell at a time. Only tests run it.

A kernel that draws has the distribution of its draw here. The oracle of `knots` is `gmdi.models.paper.reference`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special, stats

from gmdi.models.arrays import Floats, Ints
from gmdi.models.kernels.rows import Layout

Distribution = Any  # one of SciPy's, frozen


# linalg


def unpack(packed: Floats, n: int) -> Floats:
    """The symmetric n x n matrix whose lower triangle starts `packed`."""
    matrix, (i, j) = np.empty((n, n)), np.tril_indices(n)
    matrix[i, j] = matrix[j, i] = packed[: len(i)]
    return matrix


def factor(matrix: Floats) -> tuple[Floats, Floats]:
    """The unit lower triangle L and the diagonal D of L D L'."""
    root = np.linalg.cholesky(matrix)
    return root / root.diagonal(), root.diagonal() ** 2


def wishart(freedom: float, inverse_scale: Floats) -> Distribution:
    return stats.wishart(freedom, np.linalg.inv(inverse_scale))


# rows


class Component(NamedTuple):
    log_weight: float
    mean: Floats  # (d,)
    covariance: Floats  # (d, d)
    log_factors: Floats  # (states,)
    tilts: Floats  # (discrete, 2)


def read_component(entries: Floats, layout: Layout) -> Component:
    d = layout.coordinates[-1]
    form, (factors, tilts) = unpack(entries, d + 1), np.split(entries[(d + 1) * (d + 2) // 2 : -1], layout.states[-1:])
    covariance = np.linalg.inv(form[:d, :d])
    return Component(float(entries[-1]), -covariance @ form[d, :d], covariance, factors, tilts.reshape(-1, 2))


def weigh(component: Component, z: Floats, states: Ints, layout: Layout) -> float:
    """log(weight x density of the observed cells) of a row's coordinates z, with NaN and state -1 in its gaps."""
    seen, logit = ~np.isnan(z), component.log_weight + component.log_factors[states[states >= 0]].sum()
    if seen.any():
        logit += stats.multivariate_normal.logpdf(z[seen], component.mean[seen], component.covariance[seen][:, seen])
    is_rest = layout.has_rest & (states == layout.states[1:] - 1)
    values, (linear, square) = z[layout.coordinates[:-1][is_rest]], component.tilts[is_rest].T
    return float(logit + (linear * values - square * values**2 / 2).sum())


def condition(component: Component, z: Floats) -> tuple[Floats, Floats]:
    """The normal's mean (d,) and covariance (d, d), given the coordinates that are not NaN."""
    seen, covariance = ~np.isnan(z), component.covariance
    slopes = np.linalg.solve(covariance[seen][:, seen], covariance[seen]).T
    return component.mean + slopes @ (z - component.mean)[seen], covariance - slopes @ covariance[seen]


def condition_states(component: Component, z: Floats, layout: Layout, variable: int) -> tuple[Floats, float, float]:
    """A missing discrete variable's state probabilities, and the mean and sd of its values that are not atoms."""
    own, states = slice(*layout.coordinates[variable : variable + 2]), slice(*layout.states[variable : variable + 2])
    mean, covariance = condition(component, z)
    margin = stats.multivariate_normal(mean[own], covariance[own, own])
    logits, centre, sd = margin.logpdf(layout.codes[states, : margin.dim]), np.nan, np.nan
    if layout.has_rest[variable]:  # the margin times the tilt is a multiple of another normal
        (linear, square), precision = component.tilts[variable], 1 / margin.cov.item()
        centre, sd = (precision * margin.mean.item() + linear) / (precision + square), (precision + square) ** -0.5
        logits[-1] = margin.logpdf(0) - stats.norm.logpdf(0, centre, sd)
    return special.softmax(logits + component.log_factors[states]), centre, sd


# sweeps. Stacked `sizes` and `precisions` are those of the occupied components.


def freedom_log_density(freedom: Floats, sizes: Floats, precisions: Floats) -> Floats:
    """Of log(nu - d), with Psi integrated out, up to a constant."""
    (count, d, _), pooled = precisions.shape, np.tensordot(sizes, precisions, 1)
    ridge, log_dets = d / (freedom - d + 1), np.linalg.slogdet(sizes[:, None, None] * precisions)[1].sum()
    log_det = np.log(np.linalg.eigvalsh(pooled)[:, None] + ridge).sum(axis=0)
    gammas = special.multigammaln((d + count * freedom) / 2, d) - count * special.multigammaln(freedom / 2, d)
    return np.asarray(gammas + (freedom * log_dets + d * d * np.log(ridge) - (d + count * freedom) * log_det) / 2)


def psi_conditional(freedom: float, sizes: Floats, precisions: Floats) -> Distribution:
    count, d, _ = precisions.shape
    return wishart(d + count * freedom, np.tensordot(sizes, precisions, 1) + d / (freedom - d + 1) * np.eye(d))


def size_conditional(precision: Floats, psi: Floats, freedom: float, shape: float) -> Distribution:
    return stats.gamma(shape + freedom * len(psi) / 2, scale=1 / (shape + np.trace(psi @ precision) / 2))


def mean_conditional(members: Floats, precision: Floats, prior_precision: Floats) -> Distribution:
    covariance = np.linalg.inv(prior_precision + len(members) * precision)
    return stats.multivariate_normal(covariance @ precision @ members.sum(axis=0), covariance)


def precision_conditional(residuals: Floats, scale: Floats, freedom: float, floors: Floats) -> Distribution:
    """`residuals` are the members less the mean, and `scale` is the component's size times Psi."""
    return wishart(freedom + len(residuals), scale + residuals.T @ residuals + len(residuals) * np.diag(floors))


def concentration_log_density(concentrations: Floats, tallies: Ints, shares: Floats) -> Floats:
    """Of its log, up to a constant, given each component's count (components, states) of a variable's states."""
    alphas = concentrations[:, None, None] * shares
    return np.asarray(stats.dirichlet_multinomial.logpmf(tallies, alphas, tallies.sum(axis=1)).sum(axis=1))


# summaries. A cell has, for each component, a weight, a normal coordinate and its states' shares.


def normalise(logits: Floats, starts: Ints) -> tuple[Floats, Floats]:
    """The weights within each draw, and each draw's log evidence."""
    evidence = np.logaddexp.reduceat(logits[: starts[-1]].astype(float), starts[:-1])
    return np.exp(logits[: starts[-1]] - np.repeat(evidence, np.diff(starts))), evidence


def curves(weights: Floats, centres: Floats, sds: Floats, starts: Ints, z: Floats, cumulative: bool) -> Floats:
    """Each draw's density or CDF (draws, points)."""
    heights = (stats.norm.cdf if cumulative else stats.norm.pdf)(z[:, None], centres, sds)
    return np.asarray(np.add.reduceat(weights * heights, starts[:-1], axis=1).T)


class Cell(NamedTuple):
    weights: Floats  # (components,) within each draw
    centres: Floats
    sds: Floats
    shares: Floats  # (atoms + 1, components) the last is that of the continuous part
    atoms: Floats  # ascending coordinates


def moments(cell: Cell, starts: Ints, value: Callable[[Floats], Floats]) -> tuple[Floats, float]:
    """The mean of a coordinate's `value` under each draw, and its mean square over them all."""
    nodes, masses = np.polynomial.hermite_e.hermegauss(40)
    values, atoms = value(cell.centres + cell.sds * nodes[:, None]), value(cell.atoms)
    first, second = (
        cell.weights * (atoms**power @ cell.shares[:-1] + cell.shares[-1] * np.average(values**power, 0, masses))
        for power in (1, 2)
    )
    return np.add.reduceat(first, starts[:-1]), float(second.sum() / (len(starts) - 1))


def quantile(cell: Cell, probability: float) -> float:
    """Of the coordinate, over all draws."""

    def excess(z: float) -> float:
        below = (cell.atoms <= z) @ cell.shares[:-1] + cell.shares[-1] * stats.norm.cdf(z, cell.centres, cell.sds)
        return float(np.average(below, weights=cell.weights)) - probability

    return float(optimize.brentq(excess, -100, 100, xtol=1e-6))
