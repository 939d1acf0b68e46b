"""The priors of the paper's section 3.3, and its appendix's fixed bandwidth."""

from typing import NamedTuple

import numpy as np

from gmdi.models.arrays import Floats


class Prior(NamedTuple):
    """theta ~ Dirichlet(alpha, ..., alpha), and each lambda_i^2 ~ inverse-gamma(a_i, b_i)."""

    concentration: float  # alpha
    shapes: Floats  # (p,) a
    scales: Floats  # (p,) b
    fixed_bandwidths: Floats | None = None  # (p,) in place of the inverse-gammas


class PriorChoices(NamedTuple):
    """Departures from the paper's priors. NaN leaves a number at its default."""

    concentration: float
    shapes: Floats  # (p,)
    scales: Floats  # (p,)
    silverman: bool


def observed_counts(data: Floats) -> Floats:
    return np.asarray((~np.isnan(data)).sum(axis=0), float)


def sample_variances(data: Floats) -> Floats:
    """Of each column's observed cells. Where these rows show none, the whole table's stands in: 1, in coordinates."""
    counts = observed_counts(data)
    squares = np.nansum((data - np.nansum(data, axis=0) / np.maximum(counts, 1)) ** 2, axis=0)
    return np.where(squares > 1e-12, squares / np.maximum(counts - 1, 1), 1.0)


def silverman_bandwidths(data: Floats) -> Floats:
    """0.9 min(sd, IQR / 1.34) n^(-1/5) for each column, with the sd alone where ties leave no IQR."""
    spreads = np.sqrt(sample_variances(data))
    for j, column in enumerate(data.T):
        low, high = np.quantile(seen, [0.25, 0.75]) if len(seen := column[~np.isnan(column)]) else (0, 0)
        if high - low > 1e-6:
            spreads[j] = min(spreads[j], (high - low) / 1.34)
    return np.asarray(0.9 * spreads * np.maximum(observed_counts(data), 1) ** -0.2)


def default_prior(data: Floats, knots: int) -> Prior:
    """alpha = 1 / m, a_i = n_i^0.4 + 1, and b_i the sample variance, for `data` (n, p) with NaN in its gaps."""
    return Prior(1 / knots, observed_counts(data) ** 0.4 + 1, sample_variances(data))


def chosen_prior(data: Floats, knots: int, choices: PriorChoices) -> Prior:
    default = default_prior(data, knots)
    return Prior(
        default.concentration if np.isnan(choices.concentration) else choices.concentration,
        np.where(np.isnan(choices.shapes), default.shapes, choices.shapes),
        np.where(np.isnan(choices.scales), default.scales, choices.scales),
        silverman_bandwidths(data) if choices.silverman else None,
    )


def first_variances(prior: Prior) -> Floats:
    """Where chains start: the fixed bandwidths, or the mode of their prior, squared."""
    return prior.scales / (prior.shapes + 1) if prior.fixed_bandwidths is None else prior.fixed_bandwidths**2
