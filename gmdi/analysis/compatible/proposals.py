"""The rows that a chain works on, and what one posterior draw proposes for their gaps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import polars as pl
from numpy.random import Generator

from gmdi.analysis.formulas.analysis import Analysis, Frame, columns_of
from gmdi.analysis.queries import observed_cells
from gmdi.answers import Model
from gmdi.answers.completion import draw
from gmdi.answers.imputation import with_drawn
from gmdi.errors import BadInput
from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.distributions import choose
from gmdi.models.known import Known
from gmdi.models.mixture import Draw
from gmdi.models.outliers import without_outliers
from gmdi.models.posterior import Posterior
from gmdi.models.terms.mixture import RegressionMixture
from gmdi.models.terms.nodes import without
from gmdi.tables import Chunked

MOST_CELLS = 4_000_000  # of the table, of which eight copies may be drawn at a time
MOST_GAPPY_CELLS = (
    2_000_000  # of the rows that have a gap in the formula, for each of which up to a dozen proposals are held
)
MOST_DRAWN_CELLS = 20_000_000  # of those rows, in all the imputations
LATTICE_REACH = 32  # steps, each way
REPAIRS = 100  # draws in search of values at which the formula is defined


class Proposals(NamedTuple):
    """The first of each row is what it has at present."""

    values: Floats  # (proposals, rows, columns)
    log_weights: Floats  # (proposals, rows) that make them a sample from the fit, given all that the row shows


@dataclass(frozen=True)
class Setting:
    """Cells are the analysis's columns, and values are whole rows as the model has them."""

    model: Model
    analysis: Analysis
    observed: Floats  # the cells of every row
    known: Known  # the values of every row
    gappy: Ints  # the rows in which the fit fills some cell

    @classmethod
    def of(cls, model: Model, table: Chunked, analysis: Analysis, m: int) -> Self | None:
        """None if the fit fills none of the analysis's cells."""
        observed = observed_cells(table, analysis.columns)
        is_modelled = [column.name in model.declared for column in analysis.columns]
        gappy = np.flatnonzero(np.isnan(observed[:, is_modelled]).any(axis=1))
        if not len(gappy):
            return None
        width = len(model.row_format.columns)
        if table.rows * width > MOST_CELLS or len(gappy) * width > min(MOST_GAPPY_CELLS, MOST_DRAWN_CELLS / m):
            raise BadInput(
                f"{len(gappy):,} rows with gaps, in a table of {table.rows:,} by {width:,}, are too much to draw {m:,} "
                "times under a formula. Lower `m`, fit fewer columns, or use the plain imputations: give `outcome` "
                "and `predictors`."
            )
        return cls(model, analysis, observed, model.row_format.observe(pl.concat(table.chunks())), gappy)

    def frame(self, rows: Ints, values: Floats) -> Frame:
        """Of some rows, which may repeat, once they are completed with these values."""
        return self.analysis.frame(self.cells(rows, values))

    def cells(self, rows: Ints, values: Floats) -> Floats:
        return with_drawn(self.model, self.analysis.columns, self.observed[rows], values)

    def walkable(self, rows: Ints, values: Floats) -> Bools:
        """(rows, columns) the gaps among the predictors that are numbers, and free to take any nearby value."""
        model = self.model
        result = np.zeros(values.shape, bool)
        for j in set(self.other_values) - set(model.book.ruled):
            if (
                j < len(model.modelled)
                and (variable := model.posterior.variables[j]).scale
                and not variable.is_category
            ):
                result[:, j] = np.isnan(self.known.values[rows, j]) & ~np.isin(values[:, j], variable.atom_values)
        return result

    @cached_property
    def response_cells(self) -> list[int]:
        """Those that only the outcome is made from."""
        explanatory = columns_of(self.analysis.explanatory)
        return [j for j in columns_of(self.analysis.responses) if j not in explanatory]

    @cached_property
    def response_values(self) -> list[int]:
        return self._among_values(self.response_cells)

    @cached_property
    def other_values(self) -> list[int]:
        """Of the analysis's other columns."""
        return self._among_values([j for j in range(len(self.analysis.columns)) if j not in self.response_cells])

    @cached_property
    def has_plain_outcome(self) -> bool:
        """Whether the fit readily gives the density of just what the analysis model does, but for a constant factor."""
        analysis = self.analysis
        columns = columns_of(analysis.responses)
        is_selected_on = bool(analysis.where and analysis.where.columns & set(columns))
        needs_quadrature = not set(self.model.terms.inputs) <= set(self.other_values)
        is_one_to_one = analysis.outcome.is_one_to_one and columns == self.response_cells
        return is_one_to_one and not is_selected_on and not needs_quadrature

    @cached_property
    def explained_by_terms(self) -> Bools:
        """(columns,) the outcomes of the fit's own terms; or none, if they or their inputs are under a rule."""
        model = self.model
        is_outcome = np.zeros(self.known.values.shape[1], bool)
        if isinstance(mixture := model.posterior.mixture, RegressionMixture):
            is_outcome[: len(mixture.is_outcome)] = mixture.is_outcome
        is_ruled = is_outcome[model.book.ruled].any() or set(model.book.ruled) & set(model.terms.inputs)
        return is_outcome & (not is_ruled)

    def _among_values(self, cells: Sequence[int]) -> list[int]:
        positions = self.model.row_format.positions
        return [positions[name] for j in cells if (name := self.analysis.columns[j].name) in positions]


class Proposer:
    """One of the fit's posterior draws."""

    def __init__(self, setting: Setting, number: int, rng: Generator) -> None:
        self._setting = setting
        self._model = setting.model
        self._number = number
        self._rng = rng

    def values(self, known: Known, times: int = 1) -> Floats:
        """(times, rows, columns) the rows, completed so many times."""
        count = len(known.values)
        if not count:
            return np.empty((times, *known.values.shape))
        repeated = known.take(np.tile(np.arange(count), times))
        return draw(self._model, repeated, [Draw(self._number, self._rng)]).reshape(times, count, -1)

    def first_values(self) -> Floats:
        """A plain imputation, but that a gap is drawn again if it gives a logarithm of zero, or the like."""
        setting = self._setting
        values = setting.known.values.copy()
        every_row = np.arange(len(values))
        values[setting.gappy] = self.values(setting.known.take(setting.gappy))[0]
        is_undefined = setting.frame(every_row, values).is_undefined
        setting.analysis.refuse_undefined(setting.observed, is_undefined)
        for _ in range(REPAIRS):
            if not len(rows := np.flatnonzero(is_undefined)):
                return values
            values[rows] = self.values(setting.known.take(rows))[0]
            is_undefined[rows] = setting.frame(rows, values[rows]).is_undefined
        setting.analysis.refuse_undefined(setting.cells(every_row, values), is_undefined)
        return values

    def proposals(self, known: Known, present: Floats, times: int) -> Proposals:
        """So many fresh ones.

        To draw an input of the fit's terms in the light of its outcomes takes a quadrature. It is far quicker to draw
        it blind twice as often, and to weigh it by them.
        """
        inputs = self._model.terms.inputs
        is_explained = self._setting.explained_by_terms
        if not is_explained.any() or not np.isnan(known.values[:, inputs]).any():
            values = np.concatenate([present[None], self.values(known, times)])
            return Proposals(values, np.zeros(values.shape[:2]))

        times *= 2
        blind = np.concatenate([present[None], self.values(without(known, is_explained), times)])
        repeated = known.take(np.tile(np.arange(len(present)), 1 + times))
        with_inputs = with_columns(repeated, inputs, blind[..., inputs].reshape(-1, len(inputs)))
        values = self.values(with_inputs).reshape(blind.shape)
        values[0] = present
        evidence = self._evidence(with_inputs, repeated)
        without_outcomes = without(evidence, is_explained[: evidence.values.shape[1]])
        log_weights = self._posterior.log_density(evidence) - self._posterior.log_density(without_outcomes)
        return Proposals(values, log_weights.reshape(1 + times, -1))

    def lattices(self, rows: Ints, present: Floats, step: float) -> Proposals:
        """They lie in even steps along one gap of each row, on both sides of its present value.

        They reach where the fit would hardly ever draw, such as a tail that the gaps hid from it.
        """
        known = self._setting.known.take(rows)
        columns = choose(np.where(self._setting.walkable(rows, present), 0, -np.inf), self._rng)
        multiples = np.r_[0 : LATTICE_REACH + 1, -LATTICE_REACH:0][:, None]
        values = np.repeat(present[None], len(multiples), axis=0)
        is_allowed = np.ones(values.shape[:2], bool)
        for j in np.unique(columns).tolist():
            chosen = np.flatnonzero(columns == j)
            sizes = step * np.nanstd(self._setting.known.values[:, j]) * self._rng.uniform(0.8, 1.2, len(chosen))
            sizes = np.ceil(sizes) if self._model.modelled[j].type == "integer" else sizes
            moved = present[chosen, j] + multiples * sizes
            lower, upper = known.bounds[j][chosen].T if j in known.bounds else (-np.inf, np.inf)
            least, most = self._model.posterior.variables[j].limits
            is_allowed[:, chosen] = (moved >= np.maximum(lower, least)) & (moved <= np.minimum(upper, most))
            values[:, chosen, j] = np.where(is_allowed[:, chosen], moved, present[chosen, j])

        width = values.shape[2]
        log_densities = self._log_densities(np.tile(rows, len(values)), values.reshape(-1, width), range(width))
        return Proposals(values, np.where(is_allowed, log_densities.reshape(is_allowed.shape), -np.inf))

    def outcome_log_densities(self, rows: Ints, values: Floats) -> Floats:
        """Of each completed row's outcome, given the analysis's other columns and nothing else."""
        others = self._with_outer_groups(self._setting.other_values)
        with_outcome = [*others, *self._setting.response_values]
        return self._log_densities(rows, values, with_outcome) - self._log_densities(rows, values, others)

    def margin(self, column: int, points: Floats) -> Floats:
        """One column's log density."""
        evidence = np.full((len(points), len(self._model.posterior.variables)), np.nan)
        evidence[:, column] = points
        return self._posterior.log_density(Known(evidence))

    def _log_densities(self, rows: Ints, values: Floats, columns: Sequence[int]) -> Floats:
        """Of some columns of completed rows."""
        shown = np.full(values.shape, np.nan)
        shown[:, columns] = values[:, columns]
        return self._posterior.log_density(self._evidence(Known(shown), self._setting.known.take(rows)))

    def _evidence(self, completed: Known, observed: Known) -> Known:
        """An outlier that was observed is left out, as it is from a draw. A proposal counts however far it is."""
        variables = self._model.posterior.variables
        cells = observed.values[:, : len(variables)]
        values = completed.values.copy()
        values[:, : len(variables)][np.isnan(without_outliers(cells, variables)) & ~np.isnan(cells)] = np.nan
        return self._model.evidence_of(replace(completed, values=values))

    def _with_outer_groups(self, columns: list[int]) -> list[int]:
        """A label of an inner group means nothing without those."""
        row_format = self._model.row_format
        groups = [row_format.positions[name] for name in row_format.keys.group]
        depth = max((place + 1 for place, j in enumerate(groups) if j in columns), default=0)
        return [*columns, *groups[:depth]]

    @cached_property
    def _posterior(self) -> Posterior:
        number = self._number % self._model.posterior.draws
        return Posterior(self._model.posterior.mixture.some_draws(slice(number, number + 1)))


def with_columns(known: Known, columns: Sequence[int], values: Floats | float) -> Known:
    """The rows with other values (rows, columns) in some columns, and none of the bounds that those had."""
    changed = known.values.copy()
    changed[:, columns] = values
    return replace(known, values=changed, bounds={j: each for j, each in known.bounds.items() if j not in columns})
