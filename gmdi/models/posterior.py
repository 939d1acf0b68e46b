"""The one interface to a fitted model. Values go in and come out in the table's units; NaN is a gap."""

import itertools
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from gmdi.models import margins
from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.kernels import summaries
from gmdi.models.mixture import Cells, Conditioned, Draw, Mixture

BATCH_NUMBERS = 1 << 22  # conditioned at a time, so that they stay in the processor's cache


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
        self.mixture, self.variables, self.draws = mixture, mixture.variables, len(mixture.starts) - 1
        self._outcomes = np.array([variable.outcomes for variable in self.variables])
        self._has_coordinate = np.array([variable.has_coordinate for variable in self.variables])
        self._is_category = np.array([variable.is_category for variable in self.variables])
        self._limits = np.array([variable.limits for variable in self.variables]).T

    def summarise(self, values: Floats, wanted: Bools, level: float | None) -> Iterator[Summary]:
        """The `wanted` gaps of `values` (rows, variables), a batch of rows at a time. With no `level`, only values."""
        starts, (centres, units, tables) = self.mixture.starts, self._margins
        for rows, cells, conditioned in self._batches(values, wanted):
            means, squares, shares = summaries.moments(conditioned, starts, cells, tables)
            mean, unit = means.mean(axis=1), units[cells.variables]
            share_starts = np.r_[0, np.cumsum(np.diff(tables.atom_starts)[cells.variables])]
            value, probability = self._values(cells, centres[cells.variables] + unit * mean, shares, share_starts)
            if level is None:
                yield Summary(rows[cells.rows], cells.variables, value)
                continue
            tails = np.array([1 - level, 1 + level]) / 2
            z, outcomes = summaries.quantiles(conditioned, starts, cells, tables, shares, tails)
            predictive = np.full_like(z, np.nan)
            for j in set(cells.variables.tolist()):
                variable, own = self.variables[j], cells.variables == j
                if not variable.is_category:
                    predictive[own] = margins.quantile_values(variable, z[own], outcomes[own])
            centre = np.where(self._is_category, np.nan, centres)[cells.variables]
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
                share_starts=share_starts,
                shares=shares,
            )

    def draw(self, values: Floats, draws: Sequence[Draw]) -> Floats:
        """Rows of `values`, with gaps drawn from each of the posterior draws in turn. The rest means nothing."""
        return self.mixture.complete(values, [draw._replace(number=draw.number % self.draws) for draw in draws])

    def log_density(self, values: Floats) -> Floats:
        """Of each row's observed cells. An atom or a level counts with its probability, which may be zero."""
        result, nothing = np.zeros(len(values)), np.zeros(values.shape, bool)
        for rows in self._split(values, np.flatnonzero(~np.isnan(values).all(axis=1)), nothing):
            evidence = self._condition(values[rows], nothing[rows])[2]
            result[rows] = special.logsumexp(evidence, axis=1) - np.log(self.draws)
        for variable, column in zip(self.variables, values.T, strict=True):
            result[~np.isnan(column)] += margins.log_jacobian(variable, column[~np.isnan(column)])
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
                line = self._cell(conditioned, cells, cell).line(points, cumulative)
                yield np.reshape(next(factors), (-1, 1)) * line

    def marginal_cdfs(self, axes: Sequence[tuple[int, Floats]]) -> list[Floats]:
        """The posterior mean CDF of each (variable, points), in ascending order of variables."""
        nothing = np.full((1, len(self.variables)), np.nan)
        wanted = np.isin(np.arange(len(self.variables)), [j for j, _ in axes])[None]
        cells, conditioned, _ = self._condition(nothing, wanted)
        return [self._cell(conditioned, cells, i).line(points, True).mean(axis=0) for i, (_, points) in enumerate(axes)]

    def point_masses(self, j: int, given: Floats) -> Floats:
        """The probability of each atom of a variable."""
        cells, conditioned, _ = self._condition(given[None], np.arange(len(given))[None] == j)
        return np.asarray(self._cell(conditioned, cells, 0).atom_masses().mean(axis=0))

    def _cell(self, conditioned: Conditioned, cells: Cells, cell: int) -> margins.Cell:
        own, starts = (slice(*cells.starts[cell : cell + 2]), slice(self.mixture.starts[-1])), self.mixture.starts
        weights = conditioned.logits[cells.rows[cell], own[1]] * conditioned.shares[own]
        normals = weights, conditioned.means[own], conditioned.sds[own]
        return margins.Cell(self.variables[cells.variables[cell]], starts, *normals, conditioned.limits[cell])

    def _values(self, cells: Cells, means: Floats, shares: Floats, share_starts: Ints) -> tuple[Floats, Floats]:
        """Each cell's best single value, and that value's probability if it is a level."""
        values, probabilities = means.copy(), np.full(len(means), np.nan)
        for j in set(cells.variables.tolist()):
            variable, own = self.variables[j], cells.variables == j
            if variable.is_category:
                table = shares[share_starts[:-1][own, None] + np.arange(len(variable.atoms))]
                values[own], probabilities[own] = variable.atom_values[table.argmax(axis=1)], table.max(axis=1)
            elif variable.type == "integer":
                values[own] = variable.nearest_possible(values[own])
        return values, probabilities

    def _batches(self, values: Floats, wanted: Bools) -> Iterator[tuple[Ints, Cells, Conditioned]]:
        for rows in self._split(values, np.flatnonzero(wanted.any(axis=1)), wanted):
            yield rows, *self._condition(values[rows], wanted[rows])[:2]

    def _split(self, values: Floats, rows: Ints, wanted: Bools) -> list[Ints]:
        if not len(rows):
            return []
        terms = wanted[rows] @ self._outcomes + wanted[rows] @ (1 * self._has_coordinate) * self.mixture.normals(
            values[rows]
        )
        numbers = np.cumsum(1 + 3 * terms) * self.mixture.starts[-1]
        return np.split(rows, np.flatnonzero(np.diff(numbers // BATCH_NUMBERS)) + 1)

    def _condition(self, values: Floats, wanted: Bools) -> tuple[Cells, Conditioned, Floats]:
        """The wanted cells, the components with their logits turned into weights, and each draw's log evidence."""
        rows, variables = (np.ascontiguousarray(index) for index in np.nonzero(wanted))
        terms = self._outcomes[variables] + self._has_coordinate[variables] * self.mixture.normals(values)[rows]
        cells = Cells(rows, variables, np.r_[0, np.cumsum(terms)])
        conditioned = self.mixture.condition(values, cells)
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
    def _margins(self) -> tuple[Floats, Floats, summaries.Margins]:
        return margins.tabulate(self.variables)
