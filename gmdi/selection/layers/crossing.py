"""The joint posterior mean of layers that cross the innermost series, by preconditioned conjugate gradients.

Where noise is small, a Gibbs sampler moves little between such layers. So its chains start from this.
"""

from collections.abc import Sequence

import numpy as np

from gmdi.models.arrays import Bools, Floats
from gmdi.models.panel.layers import Layer, Layout, system_of

STEPS = 16


class _Smoother:
    """A layer's covariance K, over rows in their own order."""

    def __init__(self, layer: Layer, layout: Layout) -> None:
        self._system, self._order, self._back = system_of(layer.processes, layout), layout.order, layout.order.argsort()

    def solve(self, y: Floats, seen: Bools, noise: Floats) -> Floats:
        """inverse(K + noise) y."""
        order = self._order
        return (
            self._system.weights(y[None, order], seen[order], noise[None], np.zeros(len(y), int))
            .take(self._back, 1)
            .squeeze(0)
        )

    def times(self, weights: Floats) -> Floats:
        system = self._system
        return (
            system.offsets(system.expected(np.ascontiguousarray(weights[None, self._order])))
            .take(self._back, 1)
            .squeeze(0)
        )


def first_weights(layer: Layer, layout: Layout, target: Floats) -> tuple[Floats, Floats]:
    """A layer's offsets if it were the only one, and the weights of which they are K times."""
    smoother = _Smoother(layer, layout)
    weights = smoother.solve(target, ~np.isnan(target), layer.noise)
    return smoother.times(weights), weights


def refined(y: Floats, own: tuple[Layer, Layout], crossed: Sequence[tuple[Layer, Layout]], start: Floats) -> Floats:
    """From (layers, 2, rows, e), which holds each crossed layer's `first_weights`, to the same at the joint mean."""
    inner, others, seen = _Smoother(*own), [_Smoother(*pair) for pair in crossed], ~np.isnan(y)
    pull = inner.solve(y - start[:, 0].sum(axis=0), seen, own[0].noise)
    noise = np.diag(seen.sum(axis=0) / ((pull**2).sum(axis=0) + 1e-9) + 1e-9)  # of a cell, given all the others
    result, gradient, direction, before = start.copy(), pull - start[:, 1], np.zeros(start.shape), np.inf
    for _ in range(STEPS):
        weights = [each.solve(g @ noise, seen | True, noise) for each, g in zip(others, gradient, strict=True)]
        step = np.array([(each.times(w), w) for each, w in zip(others, weights, strict=True)])
        size = float((step[:, 0] * gradient).sum())
        if size < 1e-3:
            break
        direction, before = step + size / before * direction, size
        bend = inner.solve(direction[:, 0].sum(axis=0), seen, own[0].noise) + direction[:, 1]
        length = size / float((direction[:, 0] * bend).sum())
        result, gradient = result + length * direction, gradient - length * bend
    return result
