"""The joint posterior mean of layers that cross the innermost series, by preconditioned conjugate gradients.

Where noise is small, a Gibbs sampler moves little between such layers. So its chains start from this.

A layer with the covariance K has the offsets K w for some weights w. Both are carried along, as a pair shaped
(2, rows, e), so that K is never inverted.
"""

from collections.abc import Sequence

import numpy as np

from gmdi.models.arrays import Bools, Floats
from gmdi.models.panel.layers import Layer, Layout, system_of

MOST_STEPS = 16  # a start need not be exact
TOLERANCE = 1e-3  # about twice the log density that a further step would gain
OFFSETS, WEIGHTS = 0, 1  # the parts of a pair


class _Covariance:
    """A layer's covariance K, over rows in the table's order."""

    def __init__(self, layer: Layer, layout: Layout) -> None:
        self._system = system_of(layer.processes, layout)
        self._order = layout.order
        self._table_order = layout.order.argsort()

    def solve(self, y: Floats, seen: Bools, noise: Floats) -> Floats:
        """inverse(K + noise) y, over the seen cells."""
        one_label = np.zeros(len(y), int)
        weights = self._system.weights(y[None, self._order], seen[self._order], noise[None], one_label)
        return np.asarray(weights[0, self._table_order])

    def times(self, weights: Floats) -> Floats:
        disturbances = self._system.expected(np.ascontiguousarray(weights[None, self._order]))
        return np.asarray(self._system.offsets(disturbances)[0, self._table_order])

    def smooth(self, y: Floats, seen: Bools, noise: Floats) -> tuple[Floats, Floats]:
        """The offsets' mean given y, and its weights."""
        weights = self.solve(y, seen, noise)
        return self.times(weights), weights


def first_weights(layer: Layer, layout: Layout, target: Floats) -> tuple[Floats, Floats]:
    """A layer's offsets if it were the only one, and their weights."""
    return _Covariance(layer, layout).smooth(target, ~np.isnan(target), layer.noise)


def refined(y: Floats, own: tuple[Layer, Layout], crossed: Sequence[tuple[Layer, Layout]], start: Floats) -> Floats:
    """From (layers, 2, rows, e), which holds each crossed layer's `first_weights`, to the same at the joint mean.

    `own` is the layer of the innermost series, which is integrated out.
    """
    inner = _Covariance(*own)
    inner_noise = own[0].noise
    covariances = [_Covariance(layer, layout) for layer, layout in crossed]
    seen = ~np.isnan(y)
    inner_weights = inner.solve(y - start[:, OFFSETS].sum(axis=0), seen, inner_noise)

    # The preconditioner smooths each layer alone, as if every cell were seen, with independent noise of the variance
    # that a cell has given all the others.
    every_cell = np.ones_like(seen)
    cell_noise = np.diag(seen.sum(axis=0) / ((inner_weights**2).sum(axis=0) + 1e-9) + 1e-9)

    solution = start.copy()
    gradients = inner_weights - start[:, WEIGHTS]
    direction = np.zeros(start.shape)
    previous_norm = np.inf
    for _ in range(MOST_STEPS):
        preconditioned = np.array(
            [
                covariance.smooth(gradient @ cell_noise, every_cell, cell_noise)
                for covariance, gradient in zip(covariances, gradients, strict=True)
            ]
        )
        norm = float((preconditioned[:, OFFSETS] * gradients).sum())
        if norm < TOLERANCE:
            break
        direction = preconditioned + norm / previous_norm * direction
        curvature = inner.solve(direction[:, OFFSETS].sum(axis=0), seen, inner_noise) + direction[:, WEIGHTS]
        length = norm / float((direction[:, OFFSETS] * curvature).sum())
        solution = solution + length * direction
        gradients = gradients - length * curvature
        previous_norm = norm
    return solution
