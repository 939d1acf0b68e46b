"""Excel workbooks (xlsx)."""

import math
import tempfile
from collections.abc import Iterator
from datetime import date, datetime
from pathlib import Path

import numpy as np
import polars as pl

from gmdi.errors import BadInput
from gmdi.tables.cells import floats, quoted
from gmdi.tables.chunked import Chunked
from gmdi.tables.columns import Column
from gmdi.tables.dates import seconds
from gmdi.tables.spelling import is_date
from gmdi.tables.values import labels_of
from gmdi.tables.writing.cells import as_typed, blocks_of, written_chunks

_SHEET_ROWS, _SHEET_COLUMNS, _CELL_CHARACTERS = 1_048_575, 16_384, 32_767


def check_sheet(table: Chunked) -> None:
    if table.rows > _SHEET_ROWS or len(table.columns) > _SHEET_COLUMNS:
        raise BadInput(
            f"A sheet holds {_SHEET_ROWS:,} rows of {_SHEET_COLUMNS:,} columns, and this table has {table.rows:,} of "
            f"{len(table.columns):,}. Ask for csv or parquet."
        )
    for column in table.columns:
        if max(column.spelling.longest, len(column.name)) > _CELL_CHARACTERS:
            raise BadInput(
                f"Column {quoted(column.name)} has text longer than the {_CELL_CHARACTERS:,} characters that a sheet's "
                "cell holds. Ask for csv or parquet."
            )


def write_xlsx(table: Chunked) -> Iterator[bytes]:
    import xlsxwriter  # slow to import, and seldom needed

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.xlsx")
        with xlsxwriter.Workbook(path, {"constant_memory": True, "tmpdir": folder, "use_zip64": True}) as book:
            sheet, bold = book.add_worksheet(), book.add_format({"bold": True})
            days, times = (book.add_format({"num_format": code}) for code in ("yyyy-mm-dd", "yyyy-mm-dd hh:mm:ss"))
            sheet.freeze_panes(1, 0)
            for j, column in enumerate(table.columns):
                sheet.set_column(j, j, min(max(len(column.name) + 2, 19 if column.kind == "date" else 10), 40))
                sheet.write_string(0, j, column.name, bold)
            done = 0
            for chunk in written_chunks(table):
                columns = [_sheet_cells(column, cells) for column, cells in chunk]
                for i, row in enumerate(zip(*columns, strict=True), done + 1):
                    for j, value in enumerate(row):
                        if isinstance(value, str):
                            sheet.write_string(i, j, value)  # never a formula or a link
                        elif isinstance(value, date):
                            sheet.write_datetime(i, j, value, times if isinstance(value, datetime) else days)
                        elif value is not None:
                            sheet.write(i, j, value)
                done += len(columns[0])
        yield from blocks_of(path)


def _sheet_cells(column: Column, cells: pl.Series) -> list[object]:
    """What a sheet cannot hold exactly goes in as text: long integers, time zones, and dates before March 1900."""
    if column.strays and column.kind == "number":
        return [text if math.isnan(number) else number for text, number in zip(cells, floats(cells), strict=True)]
    typed = as_typed(column, cells)
    if typed.dtype.is_numeric():
        held = np.abs(floats(typed)) < (1e15 if typed.dtype.is_integer() else np.inf)
        typed = labels_of(typed).cast(pl.Float64) if not typed.dtype.is_integer() else typed
    elif is_date(typed.dtype) and not getattr(typed.dtype, "time_zone", None):
        held = (seconds(typed) >= -2_203_891_200) & (seconds(typed) < 253_402_300_800)
    else:
        return typed.to_list() if isinstance(typed.dtype, pl.Boolean) else labels_of(cells).to_list()
    others = np.flatnonzero(~held)
    values: list[object] = typed.clone().scatter(others, None).to_list()
    for row, text in zip(others, labels_of(cells.gather(others)).to_list(), strict=True):
        values[row] = text
    return values
