"""CSV and JSON."""

import io
import re
from collections.abc import Iterator

import numpy as np
import polars as pl

from gmdi.tables.cells import floats, texts
from gmdi.tables.chunked import Chunked
from gmdi.tables.columns import Column
from gmdi.tables.spelling import is_text
from gmdi.tables.values import labels_of
from gmdi.tables.writing.cells import as_typed, written_chunks

_FORMULA = r"^(\s*[=+\-@]|[\t\r])"


def write_csv(table: Chunked, safe: bool, gap: str) -> Iterator[bytes]:
    def lines(columns: list[pl.Series], gap: str) -> bytes:
        frame = pl.DataFrame({str(j): cells for j, cells in enumerate(columns)})
        empty = '""' if len(columns) == 1 else ""  # an empty line would be skipped by most readers
        frame.write_csv(buffer := io.BytesIO(), include_header=False, null_value=gap or empty)
        return buffer.getvalue()

    names = [re.sub(_FORMULA, r"'\1", column.name) if safe else column.name for column in table.columns]
    yield lines([texts([name or None]) for name in names], "")
    for chunk in written_chunks(table):
        columns = [_disarmed(column, cells) if safe else labels_of(cells) for column, cells in chunk]
        yield lines(columns, gap)


def _disarmed(column: Column, cells: pl.Series) -> pl.Series:
    text = labels_of(cells)
    if cells.dtype.is_numeric() or (column.kind != "label" and not column.strays):
        return text
    safe = text.str.replace(_FORMULA, "'${1}")
    return safe if column.kind == "label" else safe.zip_with(pl.Series(np.isnan(floats(text))), text)


def write_json(table: Chunked) -> Iterator[bytes]:
    pending = b"["
    for index, chunk in enumerate(written_chunks(table)):
        if index:
            yield pending
        records = pl.DataFrame({column.name: _json_cells(column, cells) for column, cells in chunk}).write_json()
        pending = (b"," if index else b"[") + records[1:-1].encode()
    yield pending + b"]"


def _json_cells(column: Column, cells: pl.Series) -> pl.Series:
    if is_text(cells.dtype):
        return as_typed(column, cells) if column.kind == "number" else cells
    if isinstance(cells.dtype, pl.Decimal):
        return cells.cast(pl.Float64)
    return cells if cells.dtype.is_numeric() or isinstance(cells.dtype, pl.Boolean) else labels_of(cells)
