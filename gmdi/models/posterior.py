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
from gmdi.models.variables import Variable

BATCH_NUMBERS = 1 << 22  # conditioned at a time, so that they stay in the processor's cache

# The credible interval is of the mean across draws, and the predictive one of the value itself.
FIGURES = ["mean", "sd", "lower", "upper", "predictive_lower", "predictive_upper", "probability"]
MEAN = 0
SD = 1
CREDIBLE = slice(2, 4)
PREDICTIVE = slice(4, 6)
PROBABILITY = 6

Lines = Callable[[Floats, int, Floats, bool], Iterator[Floats]]  # as `Posterior.lines`, from rows of values


class Summary(NamedTuple):
    """Gaps and what the posterior says of them, row by row. A category has only its value and probabilities."""

    rows: Ints
    variables: Ints
    value: Floats  # each cell's best single one
    figures: Floats  # (cells, FIGURES)
    share_starts: Ints  # (cells + 1,) where each one's part of `shares` starts
    shares: Floats  # the probabilities of their atoms

    def probabilities(self, cells: Ints | Bools, count: int) -> Floats:
        """(cells, count) of the levels of cells of one category."""
        return np.asarray(self.shares[self.share_starts[:-1][cells, None] + np.arange(count)])


class Estimates(NamedTuple):
    """Rows with their wanted gaps filled. The figures and shares of other cells mean nothing."""

    values: Floats  # (rows, variables)
    figures: Floats  # (rows, variables, FIGURES)
    shares: dict[int, Floats]  # (rows, atoms) of some variables that have only a few values


class _Batch(NamedTuple):
    """The posterior, given each of some rows."""

    cells: Cells
    conditioned: Conditioned  # with its logits turned into weights within each draw
    log_likelihoods: Floats  # (rows, draws) of the observed cells


class Posterior:
    def __init__(self, mixture: Mixture) -> None:
        self.mixture = mixture
        self.variables = mixture.variables
        self.draws = len(mixture.starts) - 1
        self._outcomes = np.array([variable.outcomes for variable in self.variables])
        self._has_coordinate = np.array([variable.has_coordinate for variable in self.variables])
        self._is_category = np.array([variable.is_category for variable in self.variables])
        self._limits = np.array([variable.limits for variable in self.variables]).T

    def summarise(self, known: Known, wanted: Bools, level: float | None) -> Iterator[Summary]:
        """The `wanted` gaps (rows, variables), a batch of rows at a time. With no `level` there are no intervals."""
        for rows, batch in self._batches(known, wanted):
            yield self._summary(rows, batch, level)

    def estimate(self, known: Known, wanted: Bools, level: float | None, kept: Collection[int] = ()) -> Estimates:
        """`summarise`, laid out as the rows are. The shares are those of the `kept` variables."""
        values = known.values.copy()
        figures = np.full((*wanted.shape, len(FIGURES)), np.nan)
        shares = {
            j: np.zeros((len(values), atoms))
            for j, atoms in enumerate(self._listed_atoms.tolist())
            if atoms and j in kept and self.variables[j].scale is None
        }
        for summary in self.summarise(known, wanted, level):
            values[summary.rows, summary.variables] = summary.value
            figures[summary.rows, summary.variables] = summary.figures
            for j, probabilities in shares.items():
                cells = summary.variables == j
                probabilities[summary.rows[cells]] = summary.probabilities(cells, probabilities.shape[1])
        return Estimates(values, figures, shares)

    def draw(self, known: Known, draws: Sequence[Draw]) -> Floats:
        """The rows, with gaps drawn from each of the posterior draws in turn. The rest means nothing."""
        return self.mixture.complete(known, [draw._replace(number=draw.number % self.draws) for draw in draws])

    def log_density(self, known: Known) -> Floats:
        """Of each row's observed cells. An atom or a level counts with its probability, which may be zero."""
        seen = ~np.isnan(known.values)
        says_something = seen.any(axis=1)
        for bounds in known.bounds.values():
            says_something |= np.isfinite(bounds).any(axis=1)

        log_densities = np.zeros(len(seen))
        no_cells = np.zeros(seen.shape, bool)
        for rows in self._split(known, np.flatnonzero(says_something), no_cells):
            batch = self._condition(known.take(rows), no_cells[rows])
            log_densities[rows] = special.logsumexp(batch.log_likelihoods, axis=1) - np.log(self.draws)
        for j, variable in enumerate(self.variables):
            log_densities[seen[:, j]] += margins.log_jacobian(variable, known.values[seen[:, j], j])
        return log_densities

    def grid(
        self, axes: Sequence[tuple[int, Floats]], given: Floats, cumulative: bool = False, lines: Lines | None = None
    ) -> Iterator[Floats]:
        """Each draw's density on a grid of (variable, points): a (draws, points) line along the last axis at a time.

        By the chain rule, a line is the density of a point of the leading axes, times the last's given that point.
        """
        *leading, (last, points) = axes
        leading_points = np.array(list(itertools.product(*(axis_points for _, axis_points in leading))), float)
        rows = np.tile(given, (len(leading_points), 1))
        rows[:, [j for j, _ in leading]] = leading_points

        leading_lines = self.grid(leading, given, lines=lines) if leading else [np.ones((1, 1))]
        leading_densities = (density for line in leading_lines for density in line.T)
        if lines:
            conditional_lines = lines(rows, last, points, cumulative)
        else:
            conditional_lines = self.lines(Known(rows), last, points, cumulative)
        for density, line in zip(leading_densities, conditional_lines, strict=True):
            yield np.reshape(density, (-1, 1)) * line

    def lines(self, known: Known, j: int, points: Floats, cumulative: bool) -> Iterator[Floats]:
        """(draws, points) for each row: the density or the CDF of its gap in variable j."""
        for rows, batch in self._batches(known, self._wanting([j], len(known.values))):
            for cell in range(len(rows)):
                yield self._cell(batch, cell).line(points, cumulative)

    def marginal_cdfs(self, axes: Sequence[tuple[int, Floats]]) -> list[Floats]:
        """The posterior mean CDF of each (variable, points), in ascending order of variables."""
        empty_row = Known(np.full((1, len(self.variables)), np.nan))
        batch = self._condition(empty_row, self._wanting([j for j, _ in axes], rows=1))
        return [
            self._cell(batch, cell).line(points, cumulative=True).mean(axis=0) for cell, (_, points) in enumerate(axes)
        ]

    def point_masses(self, j: int, row: Known) -> Floats:
        """The probability of each atom of a variable."""
        batch = self._condition(row, self._wanting([j], rows=1))
        return np.asarray(self._cell(batch, 0).atom_masses().mean(axis=0))

    @cached_property
    def reach(self) -> Floats:
        """(2, variables) the values past which the fitted data say little."""
        return np.array([_reach(variable) for variable in self.variables]).T

    def _summary(self, rows: Ints, batch: _Batch, level: float | None) -> Summary:
        variables = batch.cells.variables
        draw_means, mean_squares, shares = summaries.moments(
            batch.conditioned, self.mixture.starts, batch.cells, self._tabulated.margins
        )
        means = draw_means.mean(axis=1)
        sds = np.sqrt(np.maximum(mean_squares - means**2, 0))

        # Those are relative to each variable's centre and unit.
        centres = self._tabulated.centres[variables]
        units = self._tabulated.units[variables]
        limits = self._limits[:, variables]  # an integer's scale is half a step wider
        figures = np.full((len(variables), len(FIGURES)), np.nan)
        figures[:, MEAN] = (centres + units * means).clip(*limits)
        figures[:, SD] = units * sds
        if level is not None:
            tails = np.array([1 - level, 1 + level]) / 2
            figures[:, CREDIBLE] = (centres + units * np.quantile(draw_means, tails, axis=1)).clip(*limits).T
            figures[:, PREDICTIVE] = self._quantiles(batch, shares, tails)
        figures[self._is_category[variables]] = np.nan

        share_starts = np.r_[0, np.cumsum(self._listed_atoms[variables])]
        summary = Summary(rows[batch.cells.rows], variables, centres + units * means, figures, share_starts, shares)
        self._choose_possible_values(summary)
        return summary

    def _quantiles(self, batch: _Batch, shares: Floats, tails: Floats) -> Floats:
        """(cells, tails) of each number's predictive distribution."""
        z, outcomes = summaries.quantiles(
            batch.conditioned, self.mixture.starts, batch.cells, self._tabulated.margins, shares, tails
        )
        quantiles = np.full(z.shape, np.nan)
        for variable, cells in self._by_variable(batch.cells.variables):
            if not variable.is_category:
                quantiles[cells] = margins.quantile_values(variable, z[cells], outcomes[cells])
        return quantiles

    def _choose_possible_values(self, summary: Summary) -> None:
        """In place of its mean, a category gets its likeliest level, and an integer its nearest possible value."""
        for variable, cells in self._by_variable(summary.variables):
            if variable.is_category:
                probabilities = summary.probabilities(cells, len(variable.atoms))
                summary.value[cells] = variable.atom_values[probabilities.argmax(axis=1)]
                summary.figures[cells, PROBABILITY] = probabilities.max(axis=1).clip(max=1)
            elif variable.type == "integer":
                summary.value[cells] = variable.nearest_possible(summary.value[cells])

    def _by_variable(self, variables: Ints) -> Iterator[tuple[Variable, Bools]]:
        """Each variable that some cells are of, and which cells those are."""
        for j in set(variables.tolist()):
            yield self.variables[j], variables == j

    def _cell(self, batch: _Batch, cell: int) -> margins.Cell:
        cells, conditioned, _ = batch
        terms = slice(cells.starts[cell], cells.starts[cell + 1])
        components = slice(self.mixture.starts[-1])  # without the padding
        return margins.Cell(
            variable=self.variables[cells.variables[cell]],
            starts=self.mixture.starts,
            weights=conditioned.logits[cells.rows[cell], components] * conditioned.shares[terms, components],
            means=conditioned.means[terms, components],
            sds=conditioned.sds[terms, components],
            limits=conditioned.limits[cell],
        )

    def _wanting(self, variables: list[int], rows: int) -> Bools:
        wanted = np.zeros((rows, len(self.variables)), bool)
        wanted[:, variables] = True
        return wanted

    def _batches(self, known: Known, wanted: Bools) -> Iterator[tuple[Ints, _Batch]]:
        """The rows that have a wanted cell, some at a time."""
        for rows in self._split(known, np.flatnonzero(wanted.any(axis=1)), wanted):
            yield rows, self._condition(known.take(rows), wanted[rows])

    def _split(self, known: Known, rows: Ints, wanted: Bools) -> list[Ints]:
        """Into batches. In each component, a row has a logit, and each of its terms a share, a mean and an sd."""
        if not len(rows):
            return []
        wanted_coordinates = (wanted[rows] & self._has_coordinate).sum(axis=1)
        terms = wanted[rows] @ self._outcomes + wanted_coordinates * self.mixture.normals(known.take(rows))
        numbers = np.cumsum(1 + 3 * terms) * self.mixture.starts[-1]
        return np.split(rows, np.flatnonzero(np.diff(numbers // BATCH_NUMBERS)) + 1)

    def _condition(self, known: Known, wanted: Bools) -> _Batch:
        rows, variables = map(np.ascontiguousarray, np.nonzero(wanted))
        normals = np.where(self._has_coordinate[variables], self.mixture.normals(known)[rows], 0)
        cells = Cells(rows, variables, np.r_[0, np.cumsum(self._outcomes[variables] + normals)])
        conditioned = self.mixture.condition(known, cells)
        log_likelihoods = np.empty((len(wanted), self.draws))
        summaries.normalise(conditioned.logits, self.mixture.starts, log_likelihoods)
        return _Batch(cells, conditioned, log_likelihoods)

    @cached_property
    def _tabulated(self) -> margins.Tabulated:
        return margins.tabulate(self.variables)

    @cached_property
    def _listed_atoms(self) -> Ints:
        """(variables,) how many of their atoms have their probabilities worked out."""
        return np.diff(self._tabulated.margins.atom_starts)


def _reach(variable: Variable) -> tuple[float, float]:
    """Half the range of its ordinary values further each way, but within its bounds, and taking in every atom."""
    low, high = (-np.inf, np.inf) if variable.is_category else variable.span
    lower, upper = (variable.scale.lower, variable.scale.upper) if variable.scale else variable.span
    margin = (high - low) / 2
    return min([max(low - margin, lower), *variable.atoms]), max([min(high + margin, upper), *variable.atoms])
