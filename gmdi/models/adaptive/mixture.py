"""The adaptive method's draws."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from numpy.random import Generator

from gmdi.models.arrays import Floats, Ints
from gmdi.models.encoding import Encoding
from gmdi.models.kernels.lanes import WIDTH, aligned_empty
from gmdi.models.kernels.rows import TILE, Layout, Rows, complete_rows, condition_rows, rows_of, to_quadratic_forms
from gmdi.models.mixture import Conditioned
from gmdi.models.observations import Observations


def triangle(size: int) -> int:
    return size * (size + 1) // 2


def symmetric(lower: Floats, d: int) -> Floats:
    """The matrices (..., d, d) that have these lower triangles."""
    i, j = np.sort(np.indices((d, d)), axis=0)
    return lower[..., j * (j + 1) // 2 + i].astype(float)


def entries(layout: Layout) -> int:
    """The length of a component."""
    return int(triangle(layout.coordinates[-1] + 1) + layout.states[-1] + 2 * len(layout.has_rest) + 1)


def to_blocks(components: Floats) -> Floats:
    """From (components, entries) to (blocks, entries, 16). Copies of the last one fill the last block."""
    whole, extra = divmod(len(components), WIDTH)
    blocks = aligned_empty((whole + bool(extra), components.shape[1], WIDTH))
    blocks[:whole] = components[: whole * WIDTH].reshape(whole, WIDTH, components.shape[1]).transpose(0, 2, 1)
    if extra:
        blocks[-1] = components[-1, :, None]
        blocks[-1, :, :extra] = components[whole * WIDTH :].T
    return blocks


def row_workspace(rows: Rows, blocks: int) -> Floats:
    return aligned_empty((blocks, triangle(int(np.diff(rows.gap_starts).max()) + 1), WIDTH))


def normal_component(mean: Floats, precision: Floats, layout: Layout) -> Floats:
    """One normal, with all of the weight, whose states are left to their codes."""
    d, pull = len(mean), precision @ mean
    constant = mean @ pull + d * np.log(2 * np.pi) - np.linalg.slogdet(precision)[1]
    component = np.zeros(entries(layout), np.float32)
    component[: triangle(d + 1)] = np.concatenate([precision[np.tri(d, dtype=bool)], -pull, [constant]])
    return component


def complete(components: Floats, rows: Rows, layout: Layout, rng: Generator) -> tuple[Floats, Ints]:
    """The rows' coordinates and states, with the gaps drawn from one mixture."""
    blocks, count = to_blocks(components), len(rows.states)
    blocks[-1, triangle(layout.coordinates[-1] + 1) - 1, (len(components) - 1) % WIDTH + 1 :] = 1e30
    z, states = rows.values[:count].astype(float), np.empty_like(rows.states)
    complete_rows(blocks, rows, layout, rng, np.empty(count, np.int64), z, states, row_workspace(rows, len(blocks)))
    return z, states


@dataclass(frozen=True)
class AdaptiveMixture:
    """The components of all draws, one after another."""

    encoding: Encoding
    starts: Ints
    log_weights: Floats
    means: Floats  # (components, d)
    precisions: Floats  # (components, d (d + 1) / 2) their lower triangles
    state_factors: Floats  # (components, ...) what gives each state its own probability

    def condition(self, observed: Observations, cell_of: Ints, share_starts: Ints) -> Conditioned:
        rows = rows_of(observed)
        cells, blocks = len(share_starts) - 1, len(self._blocks)
        out = aligned_empty((len(rows.states) + 2 * cells + share_starts[-1], blocks, WIDTH))
        a, b, c = len(rows.states), len(rows.states) + cells, len(rows.states) + 2 * cells
        parts = out[:a], out[a:b], out[b:c], out[c:]
        scratch = aligned_empty((4, max(self._blocks.shape[1], TILE), WIDTH))
        condition_rows(self._blocks, rows, self.encoding.layout, cell_of, share_starts, parts, scratch)
        return Conditioned(*(part.reshape(len(part), blocks * WIDTH) for part in parts))

    def complete(self, observed: Observations, draw: int, rng: Generator) -> tuple[Floats, Ints]:
        own = np.arange(*self.starts[draw : draw + 2])
        return complete(self._blocks[own // WIDTH, :, own % WIDTH], rows_of(observed), self.encoding.layout, rng)

    def parameters(self) -> dict[str, object]:
        return {
            "columns": [self.encoding.variables[owner].name for owner in self.encoding.owners],
            "draw": np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts)),
            "weight": np.exp(self.log_weights),
            "mean": self.means,
            "covariance": np.linalg.inv(symmetric(self.precisions, self.encoding.dimensions)).astype(np.float32),
        }

    def arrays(self) -> dict[str, Floats | Ints]:
        return {field.name: getattr(self, field.name) for field in fields(self)[1:]}

    @cached_property
    def _blocks(self) -> Floats:
        weights = self.log_weights[:, None]
        blocks = to_blocks(np.hstack([self.precisions, self.means, weights, self.state_factors, weights], dtype="f"))
        to_quadratic_forms(blocks, self.encoding.dimensions, aligned_empty(blocks.shape[1:], np.float64))
        return blocks
