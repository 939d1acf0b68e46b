"""The adaptive method's draws."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gmdi.models.adaptive.encoding import Encoding
from gmdi.models.adaptive.observations import Observations
from gmdi.models.arrays import Bools, Floats, Ints, symmetric, triangle
from gmdi.models.kernels.conditioning import Answer, Draws, Question, Scratch, condition_rows
from gmdi.models.kernels.lanes import WIDTH, aligned, aligned_empty, to_blocks
from gmdi.models.kernels.latent import Latent, Workspace, draw_rows
from gmdi.models.kernels.rows import Rows, add_log_heights, rows_of
from gmdi.models.kernels.summaries import normalise
from gmdi.models.known import Known
from gmdi.models.mixture import Cells, Conditioned, Draw
from gmdi.models.variables import Variable

MOST_TERMS = 16  # combinations of a row's missing levels, unless one factor alone has more
BATCH_ROWS = 2048  # whose levels are drawn at a time
POINT_WIDTH = 1e-4  # on each side of a coordinate that another variable shows, so that its limits hold some mass
NO_CELLS = Cells(np.empty(0, int), np.empty(0, int), np.zeros(1, int))


def padded(d: int) -> int:
    """The length of a row of coordinates, with a one after them, in whole vectors."""
    return (d // WIDTH + 1) * WIDTH


def workspace(rows: Rows, blocks: int) -> Workspace:
    """Room to draw these rows against so many blocks of components."""
    d = rows.lower.shape[1]
    return Workspace(
        factored=aligned((2, blocks, triangle(_most_unknown(rows) + 1), WIDTH), 1.0, np.float32),
        weights=aligned_empty((2, blocks * WIDTH)),
        residuals=aligned_empty((d, WIDTH)),
        scalars=aligned((3, padded(d)), 0.0),
        levels=np.empty(rows.levels.shape[1], np.int32),
    )


def cell_limits(encoding: Encoding, observed: Observations, cells: Cells) -> Floats:
    """(cells, 2) the interval that the row has on each cell's coordinate."""
    latents = encoding.latents[cells.variables]
    has_coordinate = (latents >= 0) & (latents < encoding.dimensions)
    places = cells.rows[has_coordinate], latents[has_coordinate]
    limits = np.tile([-np.inf, np.inf], (len(latents), 1))
    limits[has_coordinate] = np.column_stack([observed.lower[places], observed.upper[places]])
    limits[limits[:, 0] == limits[:, 1]] += [-POINT_WIDTH, POINT_WIDTH]
    return limits


class _Targets(NamedTuple):
    """What can be asked about: the variables, and after them the factors themselves."""

    latents: Ints
    outcome_starts: Ints  # into `outcomes`
    outcomes: Ints  # the term that each level of a target's factor counts towards


@dataclass(frozen=True)
class AdaptiveMixture:
    """The components of all draws, one after another."""

    variables: list[Variable]
    starts: Ints  # (draws + 1,) where each draw's components start
    log_weights: Floats  # (components,)
    means: Floats  # (components, d)
    precisions: Floats  # (components, d (d + 1) / 2) their lower triangles
    log_shares: Floats  # (components, levels)
    effects: Floats  # (draws, levels, d)

    @cached_property
    def encoding(self) -> Encoding:
        return Encoding(self.variables)

    @cached_property
    def extent(self) -> tuple[Floats, Floats]:
        """(d,) the coordinates' centre, and how far from it any component and levels put a row, to three sds."""
        centre = np.exp(self.log_weights) @ self.means / len(self.effects)
        sds = np.sqrt(np.diagonal(self._covariances(), axis1=1, axis2=2))
        by_components = (abs(self.means - centre) + 3 * sds).max(axis=0)
        by_factors = sum(
            abs(self.effects[:, first:last]).max(axis=(0, 1)) for first, last in pairwise(self.encoding.level_starts)
        )
        return centre, by_components + by_factors

    def normals(self, known: Known) -> Ints:
        levels, _ = self.encoding.levels(known)
        _, terms = self._enumerated(levels)
        return terms

    def condition(self, known: Known, cells: Cells) -> Conditioned:
        return self.conditioned(self.encoding.encode(known), cells)

    def conditioned(self, observed: Observations, cells: Cells, offsets: Floats | None = None) -> Conditioned:
        """`offsets` (draws, rows, d) are added to the components' means."""
        answer = self._answer(self._every_draw, observed, cells, offsets)
        limits = cell_limits(self.encoding, observed, cells)
        return Conditioned(answer.logits, answer.shares, answer.means, answer.sds, limits)

    def complete(self, known: Known, draws: Sequence[Draw]) -> Floats:
        observed = self.encoding.encode(known)
        drawn = [self.draw_latent(observed.take(draw.rows), draw.number, draw.rng) for draw in draws]
        return self.encoding.decode(
            values=np.concatenate([known.values[draw.rows] for draw in draws]),
            latent=np.concatenate([latent.values for latent in drawn]),
            levels=np.concatenate([latent.levels for latent in drawn]),
        )

    def draw_latent(self, observed: Observations, number: int, rng: Generator) -> Latent:
        """Rows completed from one draw: each missing level given those before it, then the label, then the rest."""
        draw = self._laid_out(number, number + 1)
        components = self.starts[number + 1] - self.starts[number]
        observed = observed._replace(levels=observed.levels.copy())
        for factor in self._strongest_first:
            missing = np.flatnonzero(observed.levels[:, factor] < 0)
            for first in range(0, len(missing), BATCH_ROWS):
                batch = missing[first : first + BATCH_ROWS]
                observed.levels[batch, factor] = self._draw_levels(draw, components, observed.take(batch), factor, rng)
        weights = _as_weights(self._answer(draw, observed, NO_CELLS).logits, components)

        rows = rows_of(observed)
        count, d = rows.lower.shape
        latent = Latent(np.empty(count, np.int64), rows.levels, aligned((count, padded(d)), 1.0))
        latent.values[:, :d] = np.where(rows.lower == rows.upper, rows.lower, 0)
        effects = aligned((self.effects.shape[1], padded(d)), 0.0)
        effects[:, :d] = self.effects[number]
        draw_rows(draw.blocks, effects, rows, weights, latent, workspace(rows, blocks=1), rng)
        return latent

    def some_draws(self, draws: slice) -> "AdaptiveMixture":
        starts = self.starts[draws.start : draws.stop + 1]
        components = slice(starts[0], starts[-1])
        names = ("log_weights", "means", "precisions", "log_shares")
        arrays = {name: getattr(self, name)[components] for name in names}
        return replace(self, starts=starts - starts[0], effects=self.effects[draws], **arrays)

    def parameters(self) -> dict[str, object]:
        encoding = self.encoding
        return {
            "columns": [self.variables[j].name for j in encoding.coordinates],
            "draw": np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts)),
            "weight": np.exp(self.log_weights),
            "mean": self.means,
            "covariance": self._covariances().astype(np.float32),
            "factors": [self.variables[j].name for j in encoding.factors for _ in encoding.outcomes[j]],
            "level_probability": np.exp(self.log_shares),
            "level_effect": self.effects,
        }

    def arrays(self) -> dict[str, Floats | Ints]:
        return {field.name: getattr(self, field.name) for field in fields(self) if field.name != "variables"}

    def _covariances(self) -> Floats:
        return np.linalg.inv(symmetric(self.precisions, self.encoding.dimensions))

    def _draw_levels(self, draw: Draws, components: int, observed: Observations, factor: int, rng: Generator) -> Ints:
        """(rows,) a level of a factor that all these rows lack, given the rest of each."""
        count = len(observed.levels)
        first, last = observed.level_starts[factor : factor + 2]
        target = len(self.variables) + factor
        cells = Cells(np.arange(count), np.full(count, target), (last - first) * np.arange(count + 1))
        answer = self._answer(draw, observed, cells)
        probabilities = np.matvec(
            answer.shares.reshape(count, last - first, -1), _as_weights(answer.logits, components)
        )
        cumulative = probabilities.cumsum(axis=1, dtype=float)
        return np.asarray(first + (cumulative <= rng.random((count, 1)) * cumulative[:, -1:]).sum(axis=1))

    def _answer(self, draws: Draws, observed: Observations, cells: Cells, offsets: Floats | None = None) -> Answer:
        """With one axis for the components. `cells.variables` are places among the `_Targets`."""
        rows = rows_of(observed)
        count, d = rows.lower.shape
        enumerated, terms = self._enumerated(observed.levels)
        question = Question(
            enumerated=enumerated,
            cell_starts=np.searchsorted(cells.rows, np.arange(count + 1)),
            latents=self._targets.latents[cells.variables],
            term_starts=cells.starts,
            outcome_starts=self._targets.outcome_starts[cells.variables],
            outcomes=self._targets.outcomes,
            offsets=np.empty((0, 0, d), np.float32)
            if offsets is None
            else np.ascontiguousarray(offsets.swapaxes(0, 1)),
        )
        blocks = len(draws.blocks)
        term_shape = (cells.starts[-1], blocks, WIDTH)
        answer = Answer(
            logits=aligned_empty((count, blocks, WIDTH)),
            shares=aligned_empty(term_shape),
            means=aligned_empty(term_shape),
            sds=aligned(term_shape, 0.0, np.float32),  # an outcome has none, but callers widen them all
        )
        condition_rows(draws, rows, question, _scratch(rows, int(terms.max())), answer)
        return Answer._make(part.reshape(len(part), blocks * WIDTH) for part in answer)

    def _enumerated(self, levels: Ints) -> tuple[Bools, Ints]:
        """Which of each row's missing factors are enumerated, the strongest first; and how many terms that makes."""
        sizes = np.diff(self.encoding.level_starts)
        enumerated = np.zeros(levels.shape, bool)
        terms = np.ones(len(levels), int)
        for factor in self._strongest_first:
            has_room = (terms == 1) | (terms * sizes[factor] <= MOST_TERMS)
            enumerated[:, factor] = (levels[:, factor] < 0) & has_room
            terms[enumerated[:, factor]] *= sizes[factor]
        return enumerated, terms

    @cached_property
    def _strongest_first(self) -> Ints:
        """The factors, by how far their effects move a row in a typical component."""
        level_shares = np.exp(self.log_weights + self.log_shares.T).sum(axis=1) / len(self.effects)
        diagonal = np.cumsum(np.arange(self.encoding.dimensions) + 1) - 1  # of a packed triangle
        typical_precisions = np.exp(self.log_weights) @ self.precisions[:, diagonal]
        strengths = level_shares * ((self.effects**2).mean(axis=0) @ typical_precisions)
        return np.argsort([-strengths[first:last].sum() for first, last in pairwise(self.encoding.level_starts)])

    @cached_property
    def _targets(self) -> _Targets:
        encoding = self.encoding
        outcomes = [*encoding.outcomes, *map(np.arange, np.diff(encoding.level_starts))]
        return _Targets(
            latents=np.r_[encoding.latents, encoding.dimensions + np.arange(len(encoding.factors))],
            outcome_starts=np.cumsum([0, *map(len, outcomes)]),
            outcomes=np.concatenate(outcomes),
        )

    @cached_property
    def _every_draw(self) -> Draws:
        return self._laid_out(0, len(self.starts) - 1)

    def _laid_out(self, first: int, last: int) -> Draws:
        """Some consecutive draws, as the kernels take them."""
        d = self.encoding.dimensions
        components = slice(self.starts[first], self.starts[last])
        entries = [self.precisions, self.means, self.log_weights[:, None], self.log_shares]
        blocks = to_blocks(np.hstack([part[components] for part in entries], dtype=np.float32))
        add_log_heights(blocks, d, aligned((triangle(d + 1), WIDTH), 1.0))
        numbers = np.repeat(np.arange(last - first, dtype=float), np.diff(self.starts[first : last + 1]))
        effects = np.ascontiguousarray(self.effects[first:last], np.float32)
        return Draws(blocks, to_blocks(numbers[:, None])[:, 0], effects)


def _as_weights(logits: Floats, components: int) -> Floats:
    """Normalise the logits (rows, components and padding) of one draw, in place."""
    normalise(logits, np.array([0, components]), np.empty((len(logits), 1)))
    return logits


def _most_unknown(rows: Rows) -> int:
    return int(np.diff(rows.starts).max())


def _scratch(rows: Rows, most_enumerated: int) -> Scratch:
    """Room to condition on any of these rows. It is cut from one array, since a small question pays for each."""
    d = rows.lower.shape[1]
    unknown = _most_unknown(rows)
    terms = max(most_enumerated, int(np.diff(rows.level_starts).max(initial=1)))
    lengths = {
        "factored": triangle(unknown + 1),
        "covariance": triangle(unknown + 1),
        "inverted": triangle(unknown + 1),
        "scales": unknown,
        "weak_variances": unknown,
        "centre": d,
        "residuals": d,
        "mean_effects": d * rows.levels.shape[1],
        "chances": int(rows.level_starts[-1]),
        "weights": terms,
        "means": terms * unknown,
    }
    space = aligned((sum(lengths.values()) + len(lengths), WIDTH), 1.0, np.float32)
    parts = {}
    for name, length in lengths.items():
        parts[name], space = space[: length + 1], space[length + 1 :]  # one more, so that none is empty
    return Scratch(**parts)
