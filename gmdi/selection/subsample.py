"""The rows that a fit sees: all of them, or a seeded sample that loses no rare level and no sparse column."""

import numpy as np
import polars as pl
from numpy.random import Generator

from gmdi.errors import Notice
from gmdi.models.arrays import Floats, Ints
from gmdi.models.known import Known
from gmdi.models.panel.layers import Grouping, layout_of
from gmdi.selection.design import Design
from gmdi.selection.keys.identifiers import whole_keys
from gmdi.selection.variables.readings import FEW_VALUES
from gmdi.tables import Chunked, Column, encode

ROWS_PER_LEVEL = 5
STRETCHES = 10  # the fewest in a sample of long groups


def fitted_rows(table: Chunked, design: Design, most: int, rng: Generator) -> tuple[Known, Ints, list[Notice]]:
    """The rows to fit on, and their positions."""
    if table.rows <= most:
        return design.row_format.observe(pl.concat(table.chunks())), np.arange(table.rows), []
    keys = rng.random(table.rows)
    turns = keys[_leaders(table, design, most)] if design.findings.keys.names else keys
    sampled = turns <= np.partition(turns, most - 1)[most - 1]
    sampled[_spare_rows(table, design, most, keys)] = True
    rows = np.flatnonzero(sampled)
    parts = (chunk[np.flatnonzero(sampled[first : first + chunk.height])] for first, chunk in table.positioned())
    message = (
        f"The model is fitted on a random {len(rows):,} of the {table.rows:,} rows, and completes them all. Its "
        "credible intervals are those of that many rows. Raise `subsample` to fit on more."
    )
    return design.row_format.observe(pl.concat(parts)), rows, [Notice(code="subsampled", message=message)]


def _leaders(table: Chunked, design: Design, most: int) -> Ints:
    """For each row, the first of those that are sampled with it: its group, or a stretch of a long one."""
    keys = whole_keys(table, design)
    layout, rows = layout_of(Grouping(keys.shape[1] - 1, True), keys), np.arange(table.rows)
    firsts, size = np.flatnonzero(layout.is_first)[layout.series], max(most // STRETCHES, 1)
    return np.asarray(layout.order[rows - (rows - firsts) % size][layout.order.argsort()])


def _has_levels(column: Column) -> bool:
    """A flag, or a short run of whole numbers, has levels as much as a category does."""
    if column.type == "integer" and column.min is not None and column.max is not None:
        return column.max - column.min < FEW_VALUES
    return column.levels is not None


def _spare_rows(table: Chunked, design: Design, most: int, keys: Floats) -> Ints:
    """The rows with the smallest random keys among those of each level, and among those that observe a sparse number.

    They are in the sample already, unless the level or the column is rare.
    """
    enough = max(100, most // (2 * len(design.modelled)))
    columns = [c for c in design.modelled if _has_levels(c) or (1 - c.unknown / table.rows) * most < 2 * enough]
    values, rows = np.empty((0, len(columns))), np.empty(0, int)
    for first, chunk in table.positioned() if columns else ():
        values, rows = np.concatenate([values, encode(chunk, columns)]), np.r_[rows, first + np.arange(chunk.height)]
        order, kept = keys[rows].argsort(), np.zeros(len(rows), bool)
        for column, cells in zip(columns, values.T, strict=True):
            seen = order[~np.isnan(cells[order])]
            if _has_levels(column):
                seen = seen[cells[seen].argsort(kind="stable")]
                kept[seen[np.arange(len(seen)) - cells[seen].searchsorted(cells[seen]) < ROWS_PER_LEVEL]] = True
            else:
                kept[seen[:enough]] = True
        values, rows = values[kept], rows[kept]
    return rows
