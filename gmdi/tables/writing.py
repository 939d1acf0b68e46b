"""A table as the bytes of a file, a chunk at a time."""

import io
import json
import re
import tempfile
from collections.abc import Iterator
from datetime import date, datetime
from itertools import chain
from pathlib import Path
from typing import Literal

import numpy as np
import polars as pl

from gmdi.errors import BadInput
from gmdi.tables.cells import cells_of, floats, quoted, texts
from gmdi.tables.chunked import Chunked
from gmdi.tables.columns import Column
from gmdi.tables.dates import date_cells, seconds
from gmdi.tables.numbers import unread
from gmdi.tables.spelling import Spelling, is_date, is_text, stored
from gmdi.tables.values import empty_cells, labels_of, natural_dtype, widened

TableFormat = Literal["csv", "json", "parquet", "xlsx"]

MEDIA_TYPES: dict[TableFormat, str] = {
    "csv": "text/csv; charset=utf-8",
    "json": "application/json",
    "parquet": "application/vnd.apache.parquet",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}

_SHEET_ROWS, _SHEET_COLUMNS, _CELL_CHARACTERS = 1_048_575, 16_384, 32_767
_FORMULA = r"^(\s*[=+\-@]|[\t\r])"


def check_writable(table: Chunked, format: TableFormat) -> None:
    """Refuses, before any byte is sent, a table that the format cannot hold."""
    if format != "xlsx":
        return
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


def write_table(table: Chunked, format: TableFormat, spreadsheet_safe: bool = False, gap: str = "") -> Iterator[bytes]:
    """In CSV, `spreadsheet_safe` puts an apostrophe before what would run as a formula, and `gap` spells a gap."""
    check_writable(table, format)
    if format == "csv":
        return _csv(table, spreadsheet_safe, gap)
    return {"json": _json, "parquet": _parquet, "xlsx": _xlsx}[format](table)


def _chunks(table: Chunked) -> Iterator[list[tuple[Column, pl.Series]]]:
    for frame in table.chunks():
        if frame.height:
            cells = cells_of(frame)
            yield [(column, _without_nan(widened(cells[column.name], column))) for column in table.columns]


def _without_nan(cells: pl.Series) -> pl.Series:
    return cells.fill_nan(None) if cells.dtype.is_float() and unread(cells, floats(cells)).any() else cells


def _text(cells: pl.Series) -> pl.Series:
    if stored(cells.dtype) is not None:
        return labels_of(cells)
    return texts(_foreign_text(value) for value in cells.to_list())


def _foreign_text(value: object) -> str | None:
    if isinstance(value, list | dict):
        return json.dumps(value, default=_foreign_text, ensure_ascii=False)
    return None if value is None else value.hex() if isinstance(value, bytes) else str(value)


def _typed(column: Column, cells: pl.Series) -> pl.Series:
    """Cells that a source with no types wrote as text, as the numbers or dates that they are."""
    if not column.spelling.text or not is_text(cells.dtype) or column.kind == "label" or column.censored:
        return cells
    dtype = natural_dtype(column)
    if column.kind == "date":
        numbers = seconds(cells, column.spelling.order)
        dates = date_cells(np.nan_to_num(numbers), Spelling(), dtype)
        return dates.scatter(np.flatnonzero(np.isnan(numbers)), None)
    typed = cells.cast(dtype, strict=False)
    return typed if typed.null_count() == cells.null_count() else cells.cast(pl.Float64).cast(dtype)


def _csv(table: Chunked, safe: bool, gap: str) -> Iterator[bytes]:
    def lines(columns: list[pl.Series], gap: str) -> bytes:
        frame = pl.DataFrame({str(j): cells for j, cells in enumerate(columns)})
        empty = '""' if len(columns) == 1 else ""  # an empty line would be skipped by most readers
        frame.write_csv(buffer := io.BytesIO(), include_header=False, null_value=gap or empty)
        return buffer.getvalue()

    names = [re.sub(_FORMULA, r"'\1", column.name) if safe else column.name for column in table.columns]
    yield lines([texts([name or None]) for name in names], "")
    for chunk in _chunks(table):
        columns = [
            _text(cells).str.replace(_FORMULA, "'${1}") if safe and _is_label(column, cells) else _text(cells)
            for column, cells in chunk
        ]
        yield lines(columns, gap)


def _is_label(column: Column, cells: pl.Series) -> bool:
    return column.kind == "label" and not cells.dtype.is_numeric()


def _json(table: Chunked) -> Iterator[bytes]:
    pending = b"["
    for index, chunk in enumerate(_chunks(table)):
        if index:
            yield pending
        records = pl.DataFrame({column.name: _json_cells(column, cells) for column, cells in chunk}).write_json()
        pending = (b"," if index else b"[") + records[1:-1].encode()
    yield pending + b"]"


def _json_cells(column: Column, cells: pl.Series) -> pl.Series:
    if is_text(cells.dtype):
        return _typed(column, cells) if column.kind == "number" else cells
    if isinstance(cells.dtype, pl.Decimal):
        return cells.cast(pl.Float64)
    return cells if cells.dtype.is_numeric() or isinstance(cells.dtype, pl.Boolean) else _text(cells)


def _parquet(table: Chunked) -> Iterator[bytes]:
    frames = (pl.DataFrame({column.name: _typed(column, cells) for column, cells in chunk}) for chunk in _chunks(table))
    first, second = next(frames, None), next(frames, None)
    if first is None:
        first = pl.DataFrame({column.name: _typed(column, empty_cells(column, 0)) for column in table.columns})
    if second is None:
        buffer = io.BytesIO()
        first.write_parquet(buffer)
        yield buffer.getvalue()
        return
    with tempfile.TemporaryDirectory() as folder:  # Parquet's index comes last, so the file is made before it is sent
        parts = []
        for index, frame in enumerate(chain([first, second], frames)):
            parts.append(Path(folder, f"{index}.parquet"))
            frame.write_parquet(parts[-1], compression="lz4", statistics=False)
        pl.scan_parquet(parts, glob=False).sink_parquet(Path(folder, "table"))
        yield from _blocks(Path(folder, "table"))


def _xlsx(table: Chunked) -> Iterator[bytes]:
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
            for chunk in _chunks(table):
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
        yield from _blocks(path)


def _sheet_cells(column: Column, cells: pl.Series) -> list[object]:
    """What a sheet cannot hold exactly goes in as text: long integers, time zones, and dates before March 1900."""
    typed = _typed(column, cells)
    if typed.dtype.is_numeric():
        held = np.abs(floats(typed)) < (1e15 if typed.dtype.is_integer() else np.inf)
        typed = labels_of(typed).cast(pl.Float64) if not typed.dtype.is_integer() else typed
    elif is_date(typed.dtype) and not getattr(typed.dtype, "time_zone", None):
        held = (seconds(typed, None) >= -2_203_891_200) & (seconds(typed, None) < 253_402_300_800)
    else:
        return typed.to_list() if isinstance(typed.dtype, pl.Boolean) else _text(cells).to_list()
    others = np.flatnonzero(~held)
    values: list[object] = typed.clone().scatter(others, None).to_list()
    for row, text in zip(others, _text(cells.gather(others)).to_list(), strict=True):
        values[row] = text
    return values


def _blocks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while block := file.read(2**20):
            yield block
