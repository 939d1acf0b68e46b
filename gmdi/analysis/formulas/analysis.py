"""A formula that is bound to a table's columns: from their cells to the rows of a regression."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gmdi.analysis.formulas.quantities import Quantity, value_of
from gmdi.analysis.regressions.specification import EVENT, FIRST_PREDICTOR, OFFSET, OUTCOME, STRATUM, Specification
from gmdi.errors import BadInput
from gmdi.models.arrays import Bools, Floats
from gmdi.rules.expressions import Node
from gmdi.tables import Column
from gmdi.tables.cells import quoted


class Frame(NamedTuple):
    rows: Floats  # as a regression takes them, but with NaN for whatever has no value
    is_selected: Bools  # by `where`
    is_analysed: Bools  # selected, and with every value
    is_undefined: Bools  # selected, and lacking a value though no cell is blank


@dataclass(frozen=True)
class Analysis:
    """Cells are (rows, columns) in the model's numbers, with NaN for a blank."""

    columns: list[Column]
    specification: Specification
    outcome: Quantity
    event: Quantity | None
    offsets: list[Quantity]
    strata: list[Quantity]
    predictors: list[Quantity]
    groupings: list[list[Quantity]]  # in the rows, they come after the predictors
    where: Node | None

    @property
    def responses(self) -> list[Quantity]:
        return [self.outcome, self.event] if self.event else [self.outcome]

    @property
    def explanatory(self) -> list[Quantity]:
        return [*self.offsets, *self.strata, *self.predictors, *(each for group in self.groupings for each in group)]

    @property
    def event_level(self) -> str | None:
        """The level that counts as 1, of an outcome or an event with two."""
        levels = self.responses[-1].levels
        return levels[1] if levels else None

    def frame(self, cells: Floats) -> Frame:
        first_group = FIRST_PREDICTOR + len(self.predictors)
        rows = np.zeros((len(cells), first_group + len(self.groupings)), order="F")
        rows[:, OUTCOME] = self.outcome.of(cells)
        rows[:, OFFSET] = sum(offset.of(cells) for offset in self.offsets)
        rows[:, EVENT] = self.event.of(cells) if self.event else 0
        rows[:, STRATUM] = _combined(self.strata, cells)
        for position, predictor in enumerate(self.predictors, FIRST_PREDICTOR):
            rows[:, position] = predictor.of(cells)
        for position, grouping in enumerate(self.groupings, first_group):
            rows[:, position] = _combined(grouping, cells)

        is_selected = value_of(self.where, cells) == 1 if self.where else np.ones(len(cells), bool)
        is_whole = np.isfinite(rows).all(axis=1)
        is_blank = np.isnan(cells[:, columns_of(self.responses + self.explanatory)]).any(axis=1)
        return Frame(rows, is_selected, is_selected & is_whole, is_selected & ~is_whole & ~is_blank)

    def refuse_undefined(self, cells: Floats, is_suspect: Bools) -> None:
        """Name the first of some rows in which a function has no value, though it has its cells."""
        suspects = np.flatnonzero(is_suspect)
        for quantity in self.responses + self.explanatory if len(suspects) else []:
            used = sorted(quantity.node.columns)
            rows = suspects[np.isnan(quantity.of(cells[suspects])) & ~np.isnan(cells[suspects][:, used]).any(axis=1)]
            if not len(rows):
                continue
            columns = [(self.columns[j], cells[rows[0], j]) for j in used]
            values = " and ".join(f"{column.name} is {quoted(column.from_number(cell))}" for column, cell in columns)
            cause = "A logarithm needs a positive number, a root one that is not negative, and a divisor any but zero"
            if quantity.levels:
                cause = "No observed row that is analysed has that level"
            raise BadInput(
                f"{quantity.name!r} has no value in {len(rows):,} of the rows. The first is row {rows[0]}, where "
                f"{values}. {cause}. If it was observed, leave such rows out with `where`. If it was imputed or "
                "shifted, change the term or the shift."
            )

    def check(self, rows: Floats, has_blanks: bool) -> None:
        """Refuse the analysed rows if the family cannot take them, or they cannot show every term."""
        if len(rows) <= len(self.specification.terms):
            which = "have all these columns" if self.where is None else "pass `where` and have all these columns"
            raise BadInput(f"only {len(rows):,} rows {which}, which are too few. Drop predictors.")
        self._check_responses(rows)
        factors = [(OUTCOME, self.outcome), *enumerate(self.predictors, FIRST_PREDICTOR)]
        for position, factor in ((position, each) for position, each in factors if each.levels):
            counts = np.bincount(rows[:, position].astype(int), minlength=len(factor.levels))
            if counts.all():
                continue
            level = f"level {factor.levels[int(counts.argmin())]!r} of {factor.name!r}"
            if has_blanks:
                raise BadInput(
                    f"every row with {level} is blank in another of these columns, or there is none. "
                    "Drop one of the two."
                )
            advice = "Fit again without it in `levels`" if self.where is None else "Leave it out in `where`"
            raise BadInput(f"no row has {level}. {advice}.")

    def _check_responses(self, rows: Floats) -> None:
        outcome = rows[:, OUTCOME]
        name = self.outcome.name
        family = self.specification.family
        if self.event and len(others := rows[~np.isin(rows[:, EVENT], (0, 1)), EVENT]):
            raise BadInput(
                f"the event {self.event.name!r} is {others[0]:g} in some rows, and must be 0 or 1. Say which value is "
                f"the event, as in Surv({name}, {self.event.name} == {others.max():g})."
            )
        if family != "cox" and outcome.min() == outcome.max():
            raise BadInput(f"the outcome {name!r} is the same in every row, so there is nothing to estimate.")
        if family == "binomial" and not np.isin(outcome, (0, 1)).all():
            raise BadInput(
                f"the outcome {name!r} has values other than 0 and 1. Family binomial needs those, or two levels: use "
                "family gaussian, or fit with that column's `type` categorical."
            )
        if family == "poisson" and len(others := outcome[(outcome < 0) | (outcome != outcome.round())]):
            raise BadInput(
                f"the outcome {name!r} is {others[0]:g} in some rows, and family poisson needs counts. For a rate, "
                "give the count and an offset, as in events ~ x + offset(log(years))."
            )


def columns_of(quantities: Sequence[Quantity]) -> list[int]:
    return sorted({j for quantity in quantities for j in quantity.node.columns})


def _combined(factors: Sequence[Quantity], cells: Floats) -> Floats:
    """One code for each combination of levels."""
    codes: Floats = np.zeros(len(cells))
    for factor in factors:
        codes = codes * len(factor.levels) + factor.of(cells)
    return codes
