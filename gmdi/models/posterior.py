"""The one interface to a fitted model. Values go in and come out in the table's units; NaN is a gap."""

import itertools
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special

from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.kernels import summaries
from gmdi.models.kernels.summaries import REACH, STEPS, Cells, Margins
from gmdi.models.mixture import Conditioned, Mixture
from gmdi.models.variables import FARTHEST, Variable

BATCH_NUMBERS = 1 << 20  # conditioned at a time, so that they stay in the processor's cache


class Draw(NamedTuple):
    """Which posterior draw completes which rows, and with what random numbers."""

    number: int
    rng: Generator
    rows: slice = slice(None)


class Summary(NamedTuple):
    """Gaps and what the posterior says of them, row by row. A category has only its value and probabilities."""

    rows: Ints
    variables: Ints
    value: Floats
    mean: Floats = np.empty(0)
    sd: Floats = np.empty(0)
    credible: Floats = np.empty(0)  # (cells, 2) quantiles of the mean across draws
    predictive: Floats = np.empty(0)  # (cells, 2) quantiles of the value itself
    probability: Floats = np.empty(0)  # of a category's value
    share_starts: Ints = np.empty(0, int)
    shares: Floats = np.empty(0)

    def probabilities(self, cell: int) -> Floats:
        return self.shares[self.share_starts[cell] : self.share_starts[cell + 1]]


class Posterior:
    def __init__(self, mixture: Mixture) -> None:
        self.mixture, self.encoding = mixture, mixture.encoding
        self.variables = self.encoding.variables
        self.draws = len(mixture.starts) - 1
        self._states = np.array([variable.states for variable in self.variables])
        self._is_category = np.array([variable.is_category for variable in self.variables])
        self._limits = np.array([variable.limits for variable in self.variables]).T

    def summarise(self, values: Floats, wanted: Bools, level: float | None) -> Iterator[Summary]:
        """The `wanted` gaps of `values` (rows, variables), a batch of rows at a time. With no `level`, only values."""
        starts = self.mixture.starts
        for rows, cells, conditioned in self._batches(values, wanted):
            means, squares, shares = summaries.moments(conditioned, starts, cells, self._margins)
            mean, unit = means.mean(axis=1), self._units[cells.variables]
            value, probability = self._values(cells, mean, shares)
            if level is None:
                yield Summary(rows[cells.rows], cells.variables, value)
                continue
            tails = np.array([1 - level, 1 + level]) / 2
            z, states = summaries.quantiles(conditioned, starts, cells, self._margins, shares, tails)
            predictive = np.full_like(z, np.nan)
            for j in set(cells.variables.tolist()):
                variable, own = self.variables[j], cells.variables == j
                if not variable.is_category:
                    predictive[own] = variable.value(z[own], states[own] if variable.atoms else None)
            centre = np.where(self._is_category, np.nan, self._centres)[cells.variables]
            figures = centre[:, None] + unit[:, None] * np.column_stack([mean, np.quantile(means, tails, axis=1).T])
            figures = figures.clip(*self._limits[:, cells.variables, None])  # an integer's scale is half a step wider
            yield Summary(
                rows[cells.rows],
                cells.variables,
                value,
                mean=figures[:, 0],
                sd=0 * centre + unit * np.sqrt(np.maximum(squares - mean**2, 0)),
                credible=figures[:, 1:],
                predictive=predictive,
                probability=probability,
                share_starts=cells.share_starts,
                shares=shares,
            )

    def draw(self, values: Floats, draws: Sequence[Draw]) -> Floats:
        """Rows of `values`, completed from each of the posterior draws in turn."""
        observed = self.encoding.encode(values)
        parts = [self.mixture.complete(observed.take(d.rows), d.number % self.draws, d.rng) for d in draws]
        z, states = (np.concatenate(part) for part in zip(*parts, strict=True))
        return self.encoding.decode(np.concatenate([values[draw.rows] for draw in draws]), z, states)

    def log_density(self, values: Floats) -> Floats:
        """Of each row's observed cells. An atom or a level counts with its probability, which may be zero."""
        result, nothing = np.zeros(len(values)), np.zeros(values.shape, bool)
        for rows in self._split(np.flatnonzero(~np.isnan(values).all(axis=1)), nothing):
            evidence = self._condition(values[rows], nothing[rows])[2]
            result[rows] = special.logsumexp(evidence, axis=1) - np.log(self.draws)
        for variable, column in zip(self.variables, values.T, strict=True):
            rest = ~np.isnan(column) & ~np.isin(column, variable.atoms)
            if variable.scale is None:
                result[rest] = -np.inf
            else:
                on_bound = np.isin(column[rest], [variable.scale.lower, variable.scale.upper])
                at = np.where(on_bound, variable.inside(column[rest]), column[rest])
                result[rest] += variable.scale.log_jacobian(at, variable.scale.forward(at))
        return result

    def grid(self, axes: Sequence[tuple[int, Floats]], given: Floats, cumulative: bool = False) -> Iterator[Floats]:
        """Each draw's density on a grid of (variable, points), by the chain rule: a (draws, points) line at a time."""
        *leading, (last, points) = axes
        prefixes = np.array(list(itertools.product(*(points for _, points in leading))), float)
        values, wanted = np.tile(given, (len(prefixes), 1)), np.zeros((len(prefixes), len(given)), bool)
        values[:, [j for j, _ in leading]], wanted[:, last] = prefixes, True
        factors = (factor for line in self.grid(leading, given) for factor in line.T) if leading else iter([1.0])
        for _, cells, conditioned in self._batches(values, wanted):
            for cell in range(len(cells.rows)):
                line = self._line(self.variables[last], conditioned, cells, cell, points, cumulative)
                yield np.reshape(next(factors), (-1, 1)) * line

    def marginal_cdfs(self, axes: Sequence[tuple[int, Floats]]) -> list[Floats]:
        """The posterior mean CDF of each (variable, points), in ascending order of variables."""
        nothing = np.full((1, len(self.variables)), np.nan)
        wanted = np.isin(np.arange(len(self.variables)), [j for j, _ in axes])[None]
        cells, conditioned, _ = self._condition(nothing, wanted)
        return [
            self._line(self.variables[j], conditioned, cells, cell, points, True).mean(axis=0)
            for cell, (j, points) in enumerate(axes)
        ]

    def _line(
        self, variable: Variable, conditioned: Conditioned, cells: Cells, cell: int, points: Floats, cumulative: bool
    ) -> Floats:
        """One cell's density or CDF under each draw (draws, points)."""
        starts, atoms = self.mixture.starts, variable.atom_values
        weights = conditioned.logits[cells.rows[cell], : starts[-1]]
        centres, sds = conditioned.means[cell, : starts[-1]], conditioned.sds[cell, : starts[-1]]
        shares = weights * conditioned.shares[cells.share_starts[cell] : cells.share_starts[cell + 1], : starts[-1]]
        result = np.zeros((self.draws, len(points)))
        if variable.atoms and (cumulative or variable.scale is None or variable.type == "integer"):
            nearest = np.floor(points + 0.5) if variable.type == "integer" else points
            counted = atoms[:, None] <= points if cumulative else atoms[:, None] == nearest
            result += np.add.reduceat(shares[: len(atoms)], starts[:-1], axis=1).T @ counted
        if variable.scale is not None:
            at = np.floor(points) + 0.5 if cumulative and variable.type == "integer" else points
            rest = (shares[-1] if variable.atoms else weights, centres, sds)
            result += _curves(variable, rest, starts, at, cumulative)
        return np.minimum(result, 1) if cumulative else result

    def _values(self, cells: Cells, means: Floats, shares: Floats) -> tuple[Floats, Floats]:
        """Each cell's best single value, and that value's probability if it is a level."""
        values = self._centres[cells.variables] + self._units[cells.variables] * means
        probabilities = np.full(len(means), np.nan)
        for j in set(cells.variables.tolist()):
            variable, own = self.variables[j], cells.variables == j
            if variable.is_category:
                table = shares[cells.share_starts[:-1][own, None] + np.arange(variable.states)]
                values[own], probabilities[own] = variable.atom_values[table.argmax(axis=1)], table.max(axis=1)
            elif variable.type == "integer":
                values[own] = variable.nearest_possible(values[own])
        return values, probabilities

    def _batches(self, values: Floats, wanted: Bools) -> Iterator[tuple[Ints, Cells, Conditioned]]:
        for rows in self._split(np.flatnonzero(wanted.any(axis=1)), wanted):
            yield rows, *self._condition(values[rows], wanted[rows])[:2]

    def _split(self, rows: Ints, wanted: Bools) -> list[Ints]:
        if not len(rows):
            return []
        numbers = np.cumsum(1 + wanted[rows] @ (2 + self._states)) * self.mixture.starts[-1]
        return np.split(rows, np.flatnonzero(np.diff(numbers // (4 * BATCH_NUMBERS))) + 1)

    def _condition(self, values: Floats, wanted: Bools) -> tuple[Cells, Conditioned, Floats]:
        """The wanted cells, the components with their logits turned into weights, and each draw's log evidence."""
        rows, variables = (np.ascontiguousarray(index) for index in np.nonzero(wanted))
        cells = Cells(rows, variables, np.concatenate([[0], np.cumsum(self._states[variables])]))
        cell_of = np.full(values.shape, -1)
        cell_of[rows, variables] = np.arange(len(rows))
        ordered = cell_of.take(self.encoding.order, axis=1)
        conditioned = self.mixture.condition(self.encoding.encode(values), ordered, cells.share_starts)
        evidence = np.empty((len(values), self.draws))
        summaries.normalise(conditioned.logits, self.mixture.starts, evidence)
        return cells, conditioned, evidence

    @cached_property
    def reach(self) -> Floats:
        """(2, variables) the values past which the fitted data say little: half their range further, or a bound."""
        low, high = np.array([(-np.inf, np.inf) if v.is_category else v.span for v in self.variables]).T
        lower, upper = np.array([(v.scale.lower, v.scale.upper) if v.scale else v.span for v in self.variables]).T
        least, most = np.array([(min(v.atoms or [np.inf]), max(v.atoms or [-np.inf])) for v in self.variables]).T
        margin = (high - low) / 2
        return np.array([np.fmax(low - margin, lower).clip(max=least), np.fmin(high + margin, upper).clip(min=most)])

    @cached_property
    def _centres(self) -> Floats:
        return np.array([float(v.scale.inverse(np.zeros(()))) if v.scale else v.atoms[0] for v in self.variables])

    @cached_property
    def _units(self) -> Floats:
        """A power of two near each variable's range. In these units a square neither overflows nor vanishes."""
        return np.ldexp(0.5, np.frexp([v.span[1] - v.span[0] for v in self.variables])[1])

    @cached_property
    def _margins(self) -> Margins:
        z = np.linspace(-REACH, REACH, STEPS + 1)
        frames = list(zip(self.variables, self._centres, self._units, strict=True))
        positions = [v.scale.forward(v.atom_values) if v.scale else v.atom_values for v in self.variables]
        return Margins(
            tables=np.array([(_table(v, z) - centre) / unit for v, centre, unit in frames]),
            is_linear=np.array([v.scale is not None and v.scale.is_linear for v in self.variables]),
            has_scale=np.array([v.scale is not None for v in self.variables]),
            atom_starts=np.cumsum([0, *(len(v.atoms) for v in self.variables)]),
            atoms=np.concatenate([(v.atom_values - centre) / unit for v, centre, unit in frames]),
            atom_coordinates=np.clip(np.concatenate(positions), -FARTHEST, FARTHEST),
        )


def _curves(
    variable: Variable, normals: tuple[Floats, Floats, Floats], starts: Ints, points: Floats, cumulative: bool
) -> Floats:
    """The continuous part's density or CDF under each draw (draws, points), in the variable's own units."""
    assert variable.scale is not None
    z = variable.scale.forward(points)
    curves = summaries.curves(normals, starts, np.clip(z, -FARTHEST, FARTHEST), cumulative)
    if cumulative:
        return curves
    curves = curves * np.exp(np.minimum(variable.scale.log_jacobian(points, z), 700))
    for low, high in variable.scale.edges(widest=(variable.span[1] - variable.span[0]) / 100):
        if (inside := (points >= low) & (points <= high)).any():
            curves[:, inside] = np.diff(_curves(variable, normals, starts, np.array([low, high]), True)) / (high - low)
    return curves


def _table(variable: Variable, z: Floats) -> Floats:
    scale = variable.scale
    if scale is None:
        return np.zeros_like(z)
    return scale.origin + scale.unit * (scale.centre + scale.spread * z) if scale.is_linear else scale.inverse(z)
