"""A file's habits of writing."""

import re
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from gmdi.tables.cells import sample
from gmdi.tables.codebooks import with_labelled_gaps
from gmdi.tables.date_guesses import shown_orders
from gmdi.tables.numbers import EITHER, GRAMMARS
from gmdi.tables.options import DateOrder, DecimalMark, ReadOptions
from gmdi.tables.spelling import is_text
from gmdi.tables.table import Grid

_NA_IN_FULL = r"(?i)^(nam|nam[ií]bi.n?|north(ern)? america)$"


@dataclass
class Marks:
    """What the rest of a file says of its decimal mark, dates and gaps, for a column that leaves them open."""

    grid: Grid
    options: ReadOptions
    usual: DecimalMark | None = None  # of the table that new rows belong to

    def __post_init__(self) -> None:  # now, since each column is rewritten in its turn
        self._heads = [cells for cells in self.grid.columns.slice(0, 200).values() if is_text(cells.dtype)]

    def of_column(self, name: str) -> "Marks":
        if not (self.options.na_in or (self.options.na and self.grid.codebooks)):
            return self
        own = copy(self)
        own.options = self.options.of_column(name)
        if codebook := self.grid.codebooks.get(name):
            own.options = with_labelled_gaps(own.options, codebook)
        return own

    @cached_property
    def date_order(self) -> DateOrder | None:
        """The one that some column's dates show, if none shows the other."""
        shown = {order for head in self._heads for order, cells in shown_orders(head).items() if cells.any()}
        return shown.pop() if len(shown) == 1 else None

    def spells_gaps_na(self, cells: pl.Series) -> bool:
        """Whether a column's `NA` is this file's gap: others have it too, and no row says what it means."""
        if cells.null_count() or self._na_columns <= 1:
            return False
        rows = (self.grid.columns.slice(row, row + 1) for row in cells.eq_missing("NA").arg_true().head(20))
        return not any(re.search(_NA_IN_FULL, str(own[0])) for row in rows for own in row.values())

    @cached_property
    def _na_columns(self) -> int:
        return sum("NA" in head.to_list() for head in self._heads)

    @cached_property
    def shown(self) -> DecimalMark | None:
        cells = [cell.strip() for head in self._heads for cell in head.to_list() if cell]
        point, comma = (re.compile(grammar).fullmatch for grammar in GRAMMARS.values())
        votes = sum(bool(comma(cell)) - bool(point(cell)) for cell in cells if "," in cell or "." in cell)
        return "," if votes > 0 else "." if votes < 0 else self.usual

    def may_be_grouped(self, cells: pl.Series) -> bool:
        """Whether a column that reads as plain numbers may mean something else, as 3.750 does in Germany."""
        if self.grid.dialect.format != "csv" or self.options.decimal == ".":
            return False
        if self.options.decimal == ",":
            return True
        if self.grid.dialect.delimiter == "," and not self._has_commas:
            return False
        return all("." not in cell or re.fullmatch(EITHER, cell) for cell in sample(cells, 20))

    @cached_property
    def _has_commas(self) -> bool:
        return any("," in "".join(filter(None, head.to_list())) for head in self._heads)
