"""Excel workbooks (xlsx)."""

import io
import re
import zipfile
from collections.abc import Iterator
from datetime import date, timedelta

import fastexcel
import numpy as np
import polars as pl

from gmdi.errors import BadInput, Notice
from gmdi.tables.cells import floats, listed, matching, quoted
from gmdi.tables.formats.workbook_size import check_workbook
from gmdi.tables.header import HEAD_ROWS, find_header
from gmdi.tables.names import name_columns
from gmdi.tables.options import ReadLimits, ReadOptions
from gmdi.tables.shelf import Shelf
from gmdi.tables.table import Dialect, Grid

_MAIN = "xl/workbook.xml"
_EXTENSIONS = re.compile(rb"<\w+:workbookPr\b(?![^<>]*date1904)[^<>]*/>")
_MIDNIGHT = re.compile(r"^([0-9]{4}-[0-9]{2}-[0-9]{2}) 00:00:00$")


def read_workbook(data: bytes, options: ReadOptions, limits: ReadLimits) -> Grid:
    try:
        check_workbook(data, limits)
        data, is_1904 = _with_plain_epoch(data)
        book = fastexcel.read_excel(data)
        sheet, columns, warnings = _chosen(book, options)
        columns = list(_exact(columns, _load(book, sheet, "float")[0]))
    except (BadInput, KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # a damaged file can fail in any way at all, and the reader's panics are not Exceptions
        raise BadInput(
            "The file is a zip archive, but not an xlsx workbook that can be read. Save it as xlsx and send it again."
        ) from None
    top = max(HEAD_ROWS, options.header_row or 0)
    head = [[cell or "" for cell in row] for row in zip(*(cells.head(top).to_list() for cells in columns), strict=True)]
    header = find_header(head, options, warnings)
    day_zero = date(1904, 1, 1) if is_1904 else date(1899, 12, 31)
    cells = Shelf((str(j), _as_shown(cells.slice(header.start), day_zero)) for j, cells in enumerate(columns))
    grid = Grid(cells, Dialect(format="xlsx", sheet=sheet, header_row=header.number), warnings, header.rows)
    name_columns(grid, header.names and [_MIDNIGHT.sub(r"\1", name) for name in header.names])
    limits.check_shape(cells.rows, len(cells))
    return grid


def _with_plain_epoch(data: bytes) -> tuple[bytes, bool]:
    """And whether it counts days from 1904. The reader forgets that on meeting Excel's extensions, so they go."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        main = archive.read(_MAIN) if _MAIN in archive.namelist() else b""
        if not re.search(rb"""date1904\s*=\s*["'](1|true)""", main):
            return data, False
        with zipfile.ZipFile(rewritten := io.BytesIO(), "w") as copy:
            for name in dict.fromkeys(archive.namelist()):
                copy.writestr(name, _EXTENSIONS.sub(b"", main) if name == _MAIN else archive.read(name))
    return rewritten.getvalue(), True


def _load(book: fastexcel.ExcelReader, sheet: str, dtype: fastexcel.DType) -> tuple[list[pl.Series], bool]:
    """The sheet's columns, and whether it is visible."""
    loaded = book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=dtype)
    columns = loaded.to_polars().get_columns() if loaded.width else []
    return [cells.alias("") for cells in columns], loaded.visible == "visible"


def _chosen(book: fastexcel.ExcelReader, options: ReadOptions) -> tuple[str, list[pl.Series], list[Notice]]:
    """The sheet that the user names, or else the visible one with the most cells."""
    names = book.sheet_names
    if options.sheet is not None:
        numbered = {str(number): name for number, name in enumerate(names, 1)} | {name: name for name in names}
        if options.sheet not in numbered:
            raise BadInput(
                f"The workbook has no sheet {quoted(options.sheet)}. Set sheet to one of {listed(names, 20)}."
            )
        names = [numbered[options.sheet]]
    best: tuple[tuple[bool, int], str, list[pl.Series]] = ((False, 0), "", [])
    filled = []
    for name in names:
        columns, visible = _load(book, name, "string")
        if size := sum(len(cells) - cells.null_count() for cells in columns):
            filled.append(name)
            best = max(best, ((visible, size), name, columns), key=lambda sheet: sheet[0])
    _, name, columns = best
    if not filled:
        raise BadInput(f"There are no cells in the sheets {listed(names)}. Send a workbook that holds a table.")
    if len(filled) == 1:
        return name, columns, []
    message = (
        f"Of the sheets {listed(filled)}, the largest visible one was read: {quoted(name)}. To read another, set sheet."
    )
    return name, columns, [Notice(code="sheet_guessed", message=message)]


def _exact(as_text: list[pl.Series], as_numbers: list[pl.Series]) -> Iterator[pl.Series]:
    """The cells as text, with the digits put back that the reader's own text of a number drops."""
    for cells, numbers in zip(as_text, as_numbers, strict=True):
        rows = np.flatnonzero((floats(cells) < floats(numbers)) | (floats(cells) > floats(numbers)))
        yield cells.scatter(rows, numbers.gather(rows).cast(pl.String)) if len(rows) else cells


def _as_shown(cells: pl.Series, day_zero: date) -> pl.Series:
    """A workbook keeps a date as that day's midnight, and a time or a duration as that long after its day zero."""
    first_month = "|".join(str(day_zero + timedelta(days)) for days in range(32))
    time = matching(cells, rf"({first_month}) [0-9]{{2}}:[0-9:.]+")
    if time.any() and not (matching(cells, r"[0-9-]{10} [0-9:.]+") & ~time).any():
        rows = np.flatnonzero(time)
        return cells.clone().scatter(rows, [_elapsed(cell, day_zero) for cell in cells.gather(rows)])
    midnight = matching(cells, _MIDNIGHT.pattern)
    if midnight.any() and not (matching(cells, r"[0-9-]{10} [0-9:.]+") & ~midnight).any():
        return cells.str.strip_suffix(" 00:00:00")
    return cells


def _elapsed(moment: str, day_zero: date) -> str:
    days = (date.fromisoformat(moment[:10]) - day_zero).days
    return f"{24 * days + int(moment[11:13]):02}{moment[13:]}"
