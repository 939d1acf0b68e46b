"""Average effects on the outcome's own scale. Their variance is by the delta method, given the predictors."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from gmdi.analysis.formulas.analysis import Analysis
from gmdi.analysis.regressions.parameters import mean_and_slope
from gmdi.analysis.regressions.specification import OFFSET, matrix_of
from gmdi.errors import BadInput
from gmdi.models.arrays import Floats
from gmdi.rules.binding import unit_of
from gmdi.rules.expressions import Cell, Level, Node, Scaled
from gmdi.tables.cells import listed

STEP = 1e-5  # of a number's spread, or of its size if that is less, over which its slope is taken
BLOCK_ROWS = 10_000
MOST_LEVELS = 50


class Figures(NamedTuple):
    """Some estimates, each with its gradient by the coefficients."""

    names: list[str]
    values: Floats
    gradients: Floats  # (estimates, terms)


@dataclass(frozen=True)
class AverageEffect:
    """Of one column: of each level against the first if it has levels, and otherwise of one more unit."""

    analysis: Analysis
    column: int
    name: str
    levels: dict[str, float]  # the cell that each has
    is_flag: bool  # a number that is only ever 0 or 1, whose effect has its own name

    @classmethod
    def of(cls, analysis: Analysis, name: str) -> Self:
        """`name` is a column's, or that of a term like `factor(stage)`."""
        if analysis.specification.family == "cox":
            raise BadInput("Cox's model has no mean outcome, so it has no `effects`. Its terms give hazard ratios.")
        names = [column.name for column in analysis.columns]
        named = [each for each in analysis.predictors if each.name == name and len(each.node.columns) == 1]
        j = names.index(name) if name in names else min(named[0].node.columns) if named else -1
        uses = [each for each in analysis.predictors if j in each.node.columns]
        if not uses:
            predictors = sorted({j for each in analysis.predictors for j in each.node.columns})
            choices = listed([names[j] for j in predictors], 10) or "one once there is one"
            raise BadInput(f"`effects` has {name[:80]!r}, which is not one of the predictors. Choose {choices}.")

        column = analysis.columns[j]
        factors = [each for each in uses if each.levels]
        for factor in (each for each in factors if _is_a_column(each.node)):
            if len(factor.levels) > MOST_LEVELS:
                raise BadInput(f"{factor.name!r} has over {MOST_LEVELS} levels, too many for `effects`.")
            unit = unit_of(column) if isinstance(factor.node, Scaled) else 1
            cells = [value * unit for value in factor.level_values]
            return cls(analysis, j, factor.name, dict(zip(factor.levels, cells, strict=True)), False)
        if column.levels:
            return cls(analysis, j, column.name, {level: code for code, level in enumerate(column.levels)}, False)
        if column.type == "integer" and (column.min, column.max) == (0, 1):
            return cls(analysis, j, column.name, {"0": 0, "1": 1}, True)
        if factors:
            raise BadInput(
                f"{column.name!r} has a step at {factors[0].name!r}, so it has no slope. For the effect of that "
                "step, make it a column of the table."
            )
        return cls(analysis, j, column.name, {}, False)

    @np.errstate(all="ignore")  # what is not finite is refused when it is pooled
    def figures(self, cells: Floats, estimates: Floats) -> tuple[Figures, Figures]:
        """The effects and the means, from the cells of the analysed rows."""
        if not self.levels:
            slope = self._slope(cells, estimates)
            if np.isnan(slope).any():
                raise BadInput(f"the formula has no slope at some values of {self.name!r}, as a root has none at zero.")
            return Figures([self.name], slope[:1], slope[None, 1:]), Figures([], slope[:0], slope[None, 1:][:0])
        ones = np.ones(len(cells))
        means = np.array([self._mean(cells, cell * ones, ones, estimates) for cell in self.levels.values()])
        names = [self.name + level for level in self.levels]
        differences = means[1:] - means[0]
        return (
            Figures([self.name] if self.is_flag else names[1:], differences[:, 0], differences[:, 1:]),
            Figures(names, means[:, 0], means[:, 1:]),
        )

    def _slope(self, cells: Floats, estimates: Floats) -> Floats:
        values = cells[:, self.column]
        steps = STEP * np.where(values == 0, values.std(), np.minimum(abs(values), values.std()))
        above = values + steps
        below = values - steps
        is_a_date_in_days = any(_is_in_days(each.node, self.column) for each in self.analysis.predictors)
        weights = (unit_of(self.analysis.columns[self.column]) if is_a_date_in_days else 1) / (above - below)
        return self._mean(cells, above, weights, estimates) - self._mean(cells, below, weights, estimates)

    def _mean(self, cells: Floats, values: Floats, weights: Floats, estimates: Floats) -> Floats:
        """The weighted mean outcome and then its gradient, were the column to have these values."""
        specification = self.analysis.specification
        total = np.zeros(1 + len(estimates))
        for first in range(0, len(cells), BLOCK_ROWS):
            run = slice(first, first + BLOCK_ROWS)
            changed = cells[run].copy()
            changed[:, self.column] = values[run]
            rows = self.analysis.frame(changed).rows
            x = matrix_of(specification.terms, rows)
            means, slopes = mean_and_slope(specification.family, x @ estimates + rows[:, OFFSET])
            total += weights[run] @ np.column_stack([means, x * slopes[:, None]])
        return total / len(cells)


def _is_a_column(node: Node) -> bool:
    node = node.parts[0] if isinstance(node, Scaled) and not node.offset else node
    return isinstance(node, Cell) and not isinstance(node, Level)


def _is_in_days(node: Node, column: int) -> bool:
    """A formula scales a date to days. `predictors` leaves it in seconds."""
    return column in node.columns and not isinstance(node, Cell)
