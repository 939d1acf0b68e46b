"""The one interface to a fitted model. Values go in and come out in the table's units; NaN is a gap."""

import itertools
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from gmdi.models import margins
from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.kernels import summaries
from gmdi.models.known import Known
from gmdi.models.mixture import Cells, Conditioned, Draw, Mixture

BATCH_NUMBERS = 1 << 22  # conditioned at a time, so that they stay in the processor's cache

# The credible interval is of the mean across draws, and the predictive one of the value itself.
FIGURES = ["mean", "sd", "lower", "upper", "predictive_lower", "predictive_upper", "probability"]
MEAN, SD, CREDIBLE, PREDICTIVE, PROBABILITY = 0, 1, slice(2, 4), slice(4, 6), 6

Lines = Callable[[Floats, int, Floats, bool], Iterator[Floats]]  # as `Posterior.lines`, from rows of values


class Summary(NamedTuple):
    """Gaps and what the posterior says of them, row by row. A category has only its value and probabilities."""

    rows: Ints
    variables: Ints
    value: Floats
    figures: Floats  # (cells, FIGURES)
    share_starts: Ints
    shares: Floats

    def probabilities(self, cells: Ints | Bools, count: int) -> Floats:
        """(cells, count) of the levels of cells of one category."""
        return np.asarray(self.shares[self.share_starts[:-1][cells, None] + np.arange(count)])


class Estimates(NamedTuple):
    """Rows with their wanted gaps filled. The figures and shares of other cells mean nothing."""

    values: Floats  # (rows, variables)
    figures: Floats  # (rows, variables, FIGURES)
    shares: dict[int, Floats]  # (rows, atoms) of some variables that have only a few values


class Posterior:
    def __init__(self, mixture: Mixture) -> None:
        self.mixture, self.variables, self.draws = mixture, mixture.variables, len(mixture.starts) - 1
        self._outcomes = np.array([variable.outcomes for variable in self.variables])
        self._has_coordinate = np.array([variable.has_coordinate for variable in self.variables])
        self._is_category = np.array([variable.is_category for variable in self.variables])
        self._limits = np.array([variable.limits for variable in self.variables]).T

    def summarise(self, known: Known, wanted: Bools, level: float | None) -> Iterator[Summary]:
        """The `wanted` gaps (rows, variables), a batch of rows at a time. With no `level` there are no intervals."""
        starts, (centres, units, tables) = self.mixture.starts, self._margins
        for rows, cells, conditioned in self._batches(known, wanted):
            means, squares, shares = summaries.moments(conditioned, starts, cells, tables)
            mean, unit = means.mean(axis=1), units[cells.variables]
            share_starts = np.r_[0, np.cumsum(np.diff(tables.atom_starts)[cells.variables])]
            value, probability = self._values(cells, centres[cells.variables] + unit * mean, shares, share_starts)
            centre = np.where(self._is_category, np.nan, centres)[cells.variables]
            limits = self._limits[:, cells.variables]  # an integer's scale is half a step wider
            figures = np.full((len(mean), len(FIGURES)), np.nan)
            figures[:, MEAN], figures[:, PROBABILITY] = (centre + unit * mean).clip(*limits), probability.clip(max=1)
            figures[:, SD] = 0 * centre + unit * np.sqrt(np.maximum(squares - mean**2, 0))
            if level is not None:
                tails = np.array([1 - level, 1 + level]) / 2
                figures[:, CREDIBLE] = (centre + unit * np.quantile(means, tails, axis=1)).clip(*limits).T
                z, outcomes = summaries.quantiles(conditioned, starts, cells, tables, shares, tails)
                for j in set(cells.variables.tolist()):
                    variable, own = self.variables[j], cells.variables == j
                    if not variable.is_category:
                        figures[own, PREDICTIVE] = margins.quantile_values(variable, z[own], outcomes[own])
            yield Summary(rows[cells.rows], cells.variables, value, figures, share_starts, shares)

    def estimate(self, known: Known, wanted: Bools, level: float | None, kept: Collection[int] = ()) -> Estimates:
        """`summarise`, laid out as the rows are. The shares are those of the `kept` variables."""
        values, figures = known.values.copy(), np.full((*wanted.shape, len(FIGURES)), np.nan)
        counts = np.diff(self._margins[2].atom_starts) * [variable.scale is None for variable in self.variables]
        shares = {j: np.zeros((len(values), count)) for j, count in enumerate(counts.tolist()) if count and j in kept}
        for summary in self.summarise(known, wanted, level):
            cells = summary.rows, summary.variables
            values[cells], figures[cells] = summary.value, summary.figures
            for j, own in shares.items():
                own[summary.rows[summary.variables == j]] = summary.probabilities(summary.variables == j, own.shape[1])
        return Estimates(values, figures, shares)

    def draw(self, known: Known, draws: Sequence[Draw]) -> Floats:
        """The rows, with gaps drawn from each of the posterior draws in turn. The rest means nothing."""
        return self.mixture.complete(known, [draw._replace(number=draw.number % self.draws) for draw in draws])

    def log_density(self, known: Known) -> Floats:
        """Of each row's observed cells. An atom or a level counts with its probability, which may be zero."""
        values, says_something = known.values, ~np.isnan(known.values).all(axis=1)
        for bounds in known.bounds.values():
            says_something |= np.isfinite(bounds).any(axis=1)
        result, nothing = np.zeros(len(values)), np.zeros(values.shape, bool)
        for rows in self._split(known, np.flatnonzero(says_something), nothing):
            evidence = self._condition(known.take(rows), nothing[rows])[2]
            result[rows] = special.logsumexp(evidence, axis=1) - np.log(self.draws)
        for variable, column in zip(self.variables, values.T, strict=True):
            result[~np.isnan(column)] += margins.log_jacobian(variable, column[~np.isnan(column)])
        return result

    def grid(
        self, axes: Sequence[tuple[int, Floats]], given: Floats, cumulative: bool = False, lines: Lines | None = None
    ) -> Iterator[Floats]:
        """Each draw's density on a grid of (variable, points), by the chain rule: a (draws, points) line at a time."""
        *leading, (last, points) = axes
        prefixes = np.array(list(itertools.product(*(points for _, points in leading))), float)
        values = np.tile(given, (len(prefixes), 1))
        values[:, [j for j, _ in leading]] = prefixes
        before = self.grid(leading, given, lines=lines) if leading else [np.ones((1, 1))]
        own = lines(values, last, points, cumulative) if lines else self.lines(Known(values), last, points, cumulative)
        for factor, line in zip((factor for each in before for factor in each.T), own, strict=True):
            yield np.reshape(factor, (-1, 1)) * line

    def lines(self, known: Known, j: int, points: Floats, cumulative: bool) -> Iterator[Floats]:
        """(draws, points) for each row: the density or the CDF of one of its gaps."""
        wanted = np.tile(np.arange(len(self.variables)) == j, (len(known.values), 1))
        for _, cells, conditioned in self._batches(known, wanted):
            yield from (
                self._cell(conditioned, cells, cell).line(points, cumulative) for cell in range(len(cells.rows))
            )

    def marginal_cdfs(self, axes: Sequence[tuple[int, Floats]]) -> list[Floats]:
        """The posterior mean CDF of each (variable, points), in ascending order of variables."""
        nothing = Known(np.full((1, len(self.variables)), np.nan))
        wanted = np.isin(np.arange(len(self.variables)), [j for j, _ in axes])[None]
        cells, conditioned, _ = self._condition(nothing, wanted)
        return [self._cell(conditioned, cells, i).line(points, True).mean(axis=0) for i, (_, points) in enumerate(axes)]

    def point_masses(self, j: int, row: Known) -> Floats:
        """The probability of each atom of a variable."""
        cells, conditioned, _ = self._condition(row, np.arange(len(self.variables))[None] == j)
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

    def _batches(self, known: Known, wanted: Bools) -> Iterator[tuple[Ints, Cells, Conditioned]]:
        for rows in self._split(known, np.flatnonzero(wanted.any(axis=1)), wanted):
            yield rows, *self._condition(known.take(rows), wanted[rows])[:2]

    def _split(self, known: Known, rows: Ints, wanted: Bools) -> list[Ints]:
        if not len(rows):
            return []
        normals = self.mixture.normals(known.take(rows))
        terms = wanted[rows] @ self._outcomes + wanted[rows] @ (1 * self._has_coordinate) * normals
        numbers = np.cumsum(1 + 3 * terms) * self.mixture.starts[-1]
        return np.split(rows, np.flatnonzero(np.diff(numbers // BATCH_NUMBERS)) + 1)

    def _condition(self, known: Known, wanted: Bools) -> tuple[Cells, Conditioned, Floats]:
        """The wanted cells, the components with their logits turned into weights, and each draw's log evidence."""
        rows, variables = (np.ascontiguousarray(index) for index in np.nonzero(wanted))
        terms = self._outcomes[variables] + self._has_coordinate[variables] * self.mixture.normals(known)[rows]
        cells = Cells(rows, variables, np.r_[0, np.cumsum(terms)])
        conditioned = self.mixture.condition(known, cells)
        evidence = np.empty((len(wanted), self.draws))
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
