"""What the kernels compute, in plain NumPy, for one component, row or cell at a time. Only tests run it.

A kernel that draws has the distribution of its draw here. The oracle of `knots` is `gmdi.models.paper.reference`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, stats

from gmdi.models.arrays import Floats, Ints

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
