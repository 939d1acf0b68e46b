"""A file or a frame, read as a table."""

from pathlib import Path

import polars as pl

from gmdi.errors import BadInput
from gmdi.tables.cells import cells_of, frame_of, listed
from gmdi.tables.formats import read_grid
from gmdi.tables.inference import infer
from gmdi.tables.layout import require_cells
from gmdi.tables.numbers import Marks
from gmdi.tables.options import ReadLimits, ReadOptions
from gmdi.tables.table import Dialect, Grid, Table

DEFAULT_OPTIONS, DEFAULT_LIMITS = ReadOptions(), ReadLimits()


def read_table(
    source: bytes | Path, options: ReadOptions = DEFAULT_OPTIONS, limits: ReadLimits = DEFAULT_LIMITS
) -> Table:
    """The table in a file of any format that is read, which is told from its bytes."""
    return _typed(read_grid(source, options, limits), options)


def table_of(frame: pl.DataFrame) -> Table:
    """A frame as a table that keeps its dtypes."""
    grid = Grid(cells_of(frame), Dialect(format="arrow"))
    require_cells(grid)
    return _typed(grid, DEFAULT_OPTIONS)


def _typed(grid: Grid, options: ReadOptions) -> Table:
    if unknown := [name for name in options.text if name not in grid.columns]:
        raise BadInput(f"`text` names {listed(unknown)}, but the table's columns are {listed(grid.columns, 20)}.")
    marks, columns = Marks(grid, options), []
    for name in grid.columns:
        found = infer(name, grid.columns[name], marks)
        grid.columns[name] = found.cells  # frees a large column as it goes
        grid.warnings += found.warnings
        columns.append(found.column)
    if grid.dialect.format == "csv":
        grid.dialect.decimal = "," if any(column.spelling.decimal == "," for column in columns) else "."
    return Table(frame_of(grid.columns), columns, grid.dialect, grid.warnings)
