"""A chunk's cells, as text or typed, for any format's writer."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from gmdi.tables.cells import cells_of, floats
from gmdi.tables.chunked import Chunked
from gmdi.tables.columns import Column
from gmdi.tables.dates import date_cells, seconds
from gmdi.tables.numbers import unread
from gmdi.tables.spelling import Spelling, is_text
from gmdi.tables.values import natural_dtype, widened


def written_chunks(table: Chunked) -> Iterator[list[tuple[Column, pl.Series]]]:
    for frame in table.chunks():
        if frame.height:
            cells = cells_of(frame)
            yield [(column, _without_nan(widened(cells[column.name], column))) for column in table.columns]


def _without_nan(cells: pl.Series) -> pl.Series:
    return cells.fill_nan(None) if cells.dtype.is_float() and unread(cells, floats(cells)).any() else cells


def as_typed(column: Column, cells: pl.Series) -> pl.Series:
    """Cells that a source with no types wrote as text, as the numbers or dates that they are."""
    if (
        not column.spelling.text
        or not is_text(cells.dtype)
        or column.kind == "label"
        or column.censored
        or column.strays
    ):
        return cells
    dtype = natural_dtype(column)
    if column.kind == "date":
        numbers = seconds(cells, column.spelling)
        dates = date_cells(np.nan_to_num(numbers), Spelling(), dtype)
        return dates.scatter(np.flatnonzero(np.isnan(numbers)), None)
    typed = cells.cast(dtype, strict=False)
    return typed if typed.null_count() == cells.null_count() else cells.cast(pl.Float64).cast(dtype)


def blocks_of(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while block := file.read(2**20):
            yield block
