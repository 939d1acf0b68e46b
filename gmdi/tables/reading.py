"""A file or a frame, read as a table."""

from pathlib import Path

import polars as pl

from gmdi.errors import BadInput
from gmdi.tables.cells import cells_of, listed
from gmdi.tables.codebooks import codebook_warnings
from gmdi.tables.formats import read_grid
from gmdi.tables.inference import infer
from gmdi.tables.marks import Marks
from gmdi.tables.options import ReadLimits, ReadOptions
from gmdi.tables.shelf import Shelf
from gmdi.tables.table import Dialect, Grid, Table
from gmdi.tables.trimming import require_cells

DEFAULT_OPTIONS, DEFAULT_LIMITS = ReadOptions(), ReadLimits()


def read_table(
    source: bytes | Path, options: ReadOptions = DEFAULT_OPTIONS, limits: ReadLimits = DEFAULT_LIMITS
) -> Table:
    """The table in a file of any format that is read, which is told from its bytes."""
    return _typed(read_grid(source, options, limits), options)


def table_of(frame: pl.DataFrame) -> Table:
    """A frame as a table that keeps its dtypes."""
    grid = Grid(Shelf(cells_of(frame).items()), Dialect(format="arrow"))
    require_cells(grid)
    return _typed(grid, DEFAULT_OPTIONS)


def _typed(grid: Grid, options: ReadOptions) -> Table:
    named = {"text": options.text, "na_in": [text.rpartition(":")[0] for text in options.na_in]}
    for option, names in named.items():
        if unknown := [name for name in names if name not in grid.columns]:
            raise BadInput(
                f"`{option}` names {listed(unknown)}, but the table's columns are {listed(grid.columns, 20)}."
            )
    marks, columns = Marks(grid, options), []
    for name in grid.columns:
        cells = grid.columns[name]
        found = infer(name, cells, marks.of_column(name))
        if found.cells is not cells:
            grid.columns[name] = found.cells
        grid.warnings += found.warnings
        if codebook := grid.codebooks.get(name):
            grid.warnings += codebook_warnings(name, found.cells, codebook)
        spelling = found.column.spelling.model_copy(update={"codebook": codebook})
        columns.append(found.column.model_copy(update={"spelling": spelling}))
    grid.dialect.gap_codes = [*options.na, *options.na_in] or None
    if grid.dialect.format == "csv":
        grid.dialect.decimal = "," if any(column.spelling.decimal == "," for column in columns) else "."
    return Table(grid.columns, columns, grid.dialect, grid.warnings)
