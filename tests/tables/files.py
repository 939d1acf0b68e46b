"""Files as other programs write them, and a table's content in plain Python."""

import io
import json

import numpy as np
import xlsxwriter

from gmdi.tables import Chunked, ReadOptions, Table, encode, fill, read_table, write_table


def read(source, **options) -> Table:
    return read_table(source.encode() if isinstance(source, str) else source, ReadOptions(**options))


def column_of(cells, name="x", **options) -> Table:
    """A two-column CSV whose first column has these cells."""
    lines = [f'"{cell}",{2.5 * row}' for row, cell in enumerate(cells)]
    return read("\n".join([f"{name},other", *lines]), **options)


def written(table: Table, format="csv", frame=None, **options) -> bytes:
    return b"".join(write_table(Chunked.of(table.frame if frame is None else frame, table.columns), format, **options))


def records(table: Table) -> list[dict]:
    return json.loads(written(table, "json"))


def numbers(table: Table) -> list[float | None]:
    """The first column, as the model sees it."""
    return [None if np.isnan(value) else value for value in encode(table.frame, table.columns[:1])[:, 0]]


def filled(table: Table, number: float):
    """The frame with every gap of the first column filled with this number."""
    return fill(table.frame, table.columns[:1], np.full((table.frame.height, 1), number))


def codes(table: Table) -> list[str]:
    return [warning.code for warning in table.warnings]


def workbook(sheets: dict[str, list[list]], top=0, left=0) -> bytes:
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"default_date_format": "yyyy-mm-dd", "strings_to_formulas": False}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for i, row in enumerate(rows):
                sheet.write_row(top + i, left, row)
    return buffer.getvalue()
