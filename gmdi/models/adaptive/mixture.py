"""The adaptive method's draws."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from gmdi.models.adaptive.encoding import Encoding
from gmdi.models.adaptive.observations import Observations
from gmdi.models.arrays import Bools, Floats, Ints, symmetric, triangle
from gmdi.models.kernels.conditioning import Draws, Question, Scratch, condition_rows
from gmdi.models.kernels.lanes import WIDTH, aligned, aligned_empty, to_blocks
from gmdi.models.kernels.latent import Latent, Workspace, draw_rows
from gmdi.models.kernels.rows import Rows, add_log_heights, rows_of
from gmdi.models.kernels.summaries import normalise
from gmdi.models.known import Known
from gmdi.models.mixture import Cells, Conditioned, Draw
from gmdi.models.variables import Variable

MOST_TERMS = 16  # combinations of a row's missing levels, unless one factor alone has more
NO_CELLS = Cells(np.empty(0, int), np.empty(0, int), np.zeros(1, int))
BATCH_ROWS = 2048  # whose levels are drawn at a time


def padded(d: int) -> int:
    """The length of a row of coordinates, with a one after them."""
    return (d // WIDTH + 1) * WIDTH


def workspace(rows: Rows, blocks: int) -> Workspace:
    d, most = rows.lower.shape[1], int(np.diff(rows.starts).max())
    return Workspace(
        aligned((2, blocks, triangle(most + 1), WIDTH), 1.0, np.float32),
        aligned_empty((2, blocks * WIDTH)),
        aligned_empty((d, WIDTH)),
        aligned((3, padded(d)), 0.0),
        np.empty(rows.levels.shape[1], np.int32),
    )


@dataclass(frozen=True)
class AdaptiveMixture:
    """The components of all draws, one after another."""

    variables: list[Variable]
    starts: Ints
    log_weights: Floats
    means: Floats  # (components, d)
    precisions: Floats  # (components, d (d + 1) / 2) their lower triangles
    log_shares: Floats  # (components, levels)
    effects: Floats  # (draws, levels, d)

    @cached_property
    def encoding(self) -> Encoding:
        return Encoding(self.variables)

    @cached_property
    def extent(self) -> tuple[Floats, Floats]:
        """(d,) the coordinates' centre, and how far from it any component and levels put a row."""
        centre, d = np.exp(self.log_weights) @ self.means / len(self.effects), self.means.shape[1]
        sds = np.sqrt(np.diagonal(np.linalg.inv(symmetric(self.precisions, d)), axis1=1, axis2=2))
        shifts = [abs(self.effects[:, a:b]).max(axis=(0, 1)) for a, b in pairwise(self.encoding.level_starts)]
        return centre, (abs(self.means - centre) + 3 * sds).max(axis=0) + sum(shifts)

    def normals(self, known: Known) -> Ints:
        return self._enumerated(self.encoding.levels(known)[0])[1]

    def condition(self, known: Known, cells: Cells) -> Conditioned:
        return self.conditioned(self.encoding.encode(known), cells)

    def conditioned(self, observed: Observations, cells: Cells, offsets: Floats | None = None) -> Conditioned:
        """`offsets` (draws, rows, d) are added to the components' means."""
        latents = self.encoding.latents[cells.variables]
        limits, own = np.tile([-np.inf, np.inf], (len(latents), 1)), (latents >= 0) & (latents < self.means.shape[1])
        limits[own] = np.column_stack([ends[cells.rows[own], latents[own]] for ends in observed[:2]])
        limits[limits[:, 0] == limits[:, 1]] += [-1e-4, 1e-4]
        return Conditioned(*self._condition(self._every_draw, observed, cells, offsets), limits)

    def complete(self, known: Known, draws: Sequence[Draw]) -> Floats:
        observed = self.encoding.encode(known)
        parts = [self.draw_latent(observed.take(draw.rows), draw.number, draw.rng)[1:] for draw in draws]
        levels, latent = (np.concatenate(part) for part in zip(*parts, strict=True))
        return self.encoding.decode(np.concatenate([known.values[draw.rows] for draw in draws]), latent, levels)

    def draw_latent(self, observed: Observations, number: int, rng: Generator) -> Latent:
        """Rows completed from one draw: each missing level given those before it, then the label, then the rest."""
        draw, starts = self._laid_out(number, number + 1), np.r_[0, np.diff(self.starts[number : number + 2])]
        observed, (count, d) = observed._replace(levels=observed.levels.copy()), observed.lower.shape
        for f in self._order:
            missing = np.flatnonzero(observed.levels[:, f] < 0)
            for some in (missing[first : first + BATCH_ROWS] for first in range(0, len(missing), BATCH_ROWS)):
                observed.levels[some, f] = self._draw_levels(draw, starts, observed.take(some), f, rng)
        weights, rows = self._condition(draw, observed, NO_CELLS)[0], rows_of(observed)
        normalise(weights, starts, np.empty((count, 1)))
        latent = Latent(np.empty(count, np.int64), rows.levels, aligned((count, padded(d)), 1.0))
        latent.values[:, :d] = np.where(rows.lower == rows.upper, rows.lower, 0)
        effects = aligned((self.effects.shape[1], padded(d)), 0.0)
        effects[:, :d] = self.effects[number]
        draw_rows(draw.blocks, effects, rows, weights, latent, workspace(rows, 1), rng)
        return latent

    def parameters(self) -> dict[str, object]:
        encoding = self.encoding
        return {
            "columns": [self.variables[j].name for j in encoding.coordinates],
            "draw": np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts)),
            "weight": np.exp(self.log_weights),
            "mean": self.means,
            "covariance": np.linalg.inv(symmetric(self.precisions, encoding.dimensions)).astype(np.float32),
            "factors": [self.variables[j].name for j in encoding.factors for _ in encoding.outcomes[j]],
            "level_probability": np.exp(self.log_shares),
            "level_effect": self.effects,
        }

    def arrays(self) -> dict[str, Floats | Ints]:
        return {field.name: getattr(self, field.name) for field in fields(self)[1:]}

    def _draw_levels(self, draw: Draws, starts: Ints, observed: Observations, f: int, rng: Generator) -> Ints:
        count, (first, last) = len(observed.levels), observed.level_starts[f : f + 2]
        cells = Cells(np.arange(count), np.full(count, len(self.variables) + f), (last - first) * np.arange(count + 1))
        weights, shares, _, _ = self._condition(draw, observed, cells)
        normalise(weights, starts, np.empty((count, 1)))
        below = np.matvec(shares.reshape(count, last - first, -1), weights).cumsum(axis=1, dtype=float)
        return np.asarray(first + (below <= rng.random((count, 1)) * below[:, -1:]).sum(axis=1))

    def _condition(
        self, draws: Draws, observed: Observations, cells: Cells, offsets: Floats | None = None
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Past the variables, `cells.variables` stands for the factors themselves."""
        rows, (enumerated, terms) = rows_of(observed), self._enumerated(observed.levels)
        (count, d), blocks, (latents, outcome_starts, outcomes) = rows.lower.shape, len(draws.blocks), self._targets
        cell_starts = np.searchsorted(cells.rows, np.arange(count + 1))
        shifts = np.empty((0, 0, d), "f") if offsets is None else np.ascontiguousarray(offsets.swapaxes(0, 1))
        targets = latents[cells.variables], cells.starts, outcome_starts[cells.variables], outcomes
        question = Question(enumerated, cell_starts, *targets, shifts)
        q, levels = int(np.diff(rows.starts).max()), rows.level_starts
        most = int(max(terms.max(), np.diff(levels).max(initial=1)))
        sizes = np.array([*[triangle(q + 1)] * 3, q, q, d, d, d * (len(levels) - 1), levels[-1], most, most * q]) + 1
        space, ends = aligned((sizes.sum(), WIDTH), 1.0, np.float32), sizes.cumsum().tolist()
        scratch = Scratch(*(space[end - size : end] for end, size in zip(ends, sizes.tolist(), strict=True)))
        out = tuple(aligned_empty((size, blocks, WIDTH)) for size in (count, *[cells.starts[-1]] * 3))
        condition_rows(draws, rows, question, scratch, out)
        logits, shares, means, sds = (part.reshape(len(part), blocks * WIDTH) for part in out)
        return logits, shares, means, sds

    def _enumerated(self, levels: Ints) -> tuple[Bools, Ints]:
        """Which of each row's missing factors are enumerated, the strongest first; and how many terms that makes."""
        enumerated, terms = np.zeros(levels.shape, bool), np.ones(len(levels), int)
        for f, size in zip(self._order, np.diff(self.encoding.level_starts)[self._order], strict=True):
            enumerated[:, f] = (levels[:, f] < 0) & ((terms == 1) | (terms * size <= MOST_TERMS))
            terms[enumerated[:, f]] *= size
        return enumerated, terms

    @cached_property
    def _order(self) -> Ints:
        """The factors, by how far their effects move a row in a typical component."""
        shares = np.exp(self.log_weights + self.log_shares.T).sum(axis=1) / len(self.effects)
        precision = np.exp(self.log_weights) @ self.precisions[:, np.cumsum(np.arange(self.means.shape[1]) + 1) - 1]
        sizes, starts = shares * ((self.effects**2).mean(axis=0) @ precision), self.encoding.level_starts
        return np.argsort([-sizes[first:last].sum() for first, last in pairwise(starts)])

    @cached_property
    def _targets(self) -> tuple[Ints, Ints, Ints]:
        encoding = self.encoding
        outcomes = [*encoding.outcomes, *map(np.arange, np.diff(encoding.level_starts))]
        latents = np.r_[encoding.latents, encoding.dimensions + np.arange(len(encoding.factors))]
        return latents, np.cumsum([0, *map(len, outcomes)]), np.concatenate(outcomes)

    @cached_property
    def _every_draw(self) -> Draws:
        return self._laid_out(0, len(self.starts) - 1)

    def _laid_out(self, first: int, last: int) -> Draws:
        own, d = slice(self.starts[first], self.starts[last]), self.means.shape[1]
        parts = self.precisions[own], self.means[own], self.log_weights[own, None], self.log_shares[own]
        blocks = to_blocks(np.hstack(parts, dtype=np.float32))
        add_log_heights(blocks, d, aligned((triangle(d + 1), WIDTH), 1.0))
        numbers = np.repeat(np.arange(last - first, dtype=float), np.diff(self.starts[first : last + 1]))
        return Draws(blocks, to_blocks(numbers[:, None])[:, 0], np.ascontiguousarray(self.effects[first:last], "f"))
