"""The rows that a fit sees: all of them, or a seeded random sample.

A sample stands for its table only if it is random. So rows are added to it only where the model could not do without
them: one for a level that it lacks, and a few for a column that it hardly has.
"""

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

FEWEST_CELLS = 20  # of a column, from which it can have a scale and a regression
FEWEST_RUNS = 10  # of consecutive rows, in a sample of long groups


def fitted_rows(table: Chunked, design: Design, most: int, rng: Generator) -> tuple[Known, Ints, list[Notice]]:
    """The rows to fit on, their positions, and a warning if they are not all."""
    if table.rows <= most:
        return design.row_format.observe(pl.concat(table.chunks())), np.arange(table.rows), []
    lots = rng.random(table.rows)
    if design.findings.keys.names:
        lots = lots[_leaders(table, design, most)]
    is_sampled = lots <= np.partition(lots, most - 1)[most - 1]
    random = int(is_sampled.sum())
    is_sampled[_needed_rows(table, design, most, lots)] = True

    positions = np.flatnonzero(is_sampled)
    parts = (chunk[np.flatnonzero(is_sampled[first : first + chunk.height])] for first, chunk in table.positioned())
    added = (
        f" with {len(positions) - random:,} more for rare levels and sparse columns," if len(positions) > random else ""
    )
    message = (
        f"The model is fitted on a random {random:,} of the {table.rows:,} rows,{added} and completes them all. Its "
        "credible intervals are those of that many rows. Raise `subsample` to fit on more."
    )
    return design.row_format.observe(pl.concat(parts)), positions, [Notice(code="subsampled", message=message)]


def _leaders(table: Chunked, design: Design, most: int) -> Ints:
    """For each row, the first of those that are sampled with it: its group, or a run of a long one."""
    keys = whole_keys(table, design)
    layout = layout_of(Grouping(keys.shape[1] - 1, True), keys)
    places = np.arange(table.rows)
    series_starts = np.flatnonzero(layout.is_first)[layout.series]
    run_length = max(most // FEWEST_RUNS, 1)
    run_starts = places - (places - series_starts) % run_length
    return np.asarray(layout.order[run_starts][layout.order.argsort()])


def _has_levels(column: Column) -> bool:
    """A flag, or a short run of whole numbers, has levels as much as a category does."""
    if column.type == "integer" and column.min is not None and column.max is not None:
        return column.max - column.min < FEW_VALUES
    return column.levels is not None


def _needed_rows(table: Chunked, design: Design, most: int, lots: Floats) -> Ints:
    """The row of each level that has the smallest lot, and the first few of those that observe a sparse column.

    They are in the sample already, unless the level or the column is very rare.
    """
    is_grouped = bool(design.findings.keys.names)  # whole groups may then lack a column, however common it is
    columns = [
        column
        for column in design.modelled
        if _has_levels(column)
        or (is_grouped and column.unknown)
        or (1 - column.unknown / table.rows) * most < 10 * FEWEST_CELLS
    ]
    values: Floats = np.empty((0, len(columns)))
    rows: Ints = np.empty(0, int)
    for first, chunk in table.positioned() if columns else ():
        values = np.concatenate([values, encode(chunk, columns)])
        rows = np.r_[rows, first + np.arange(chunk.height)]
        by_lot = lots[rows].argsort()
        is_kept = np.zeros(len(rows), bool)
        for column, cells in zip(columns, values.T, strict=True):
            observing = by_lot[~np.isnan(cells[by_lot])]
            is_kept[observing[:FEWEST_CELLS]] = True
            if _has_levels(column):
                is_kept[observing[np.unique(cells[observing], return_index=True)[1]]] = True
        values = values[is_kept]
        rows = rows[is_kept]
    return rows
