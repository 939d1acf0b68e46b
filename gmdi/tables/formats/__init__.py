"""A file's format, told from its bytes, and the named cells in it."""

import io
import re
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

from gmdi.errors import BadInput
from gmdi.tables.formats.archives import gunzip, unzip
from gmdi.tables.formats.delimited import read_delimited
from gmdi.tables.formats.encodings import decoded
from gmdi.tables.formats.isolation import read_isolated
from gmdi.tables.formats.records import read_records
from gmdi.tables.formats.workbook import read_workbook
from gmdi.tables.options import ReadLimits, ReadOptions
from gmdi.tables.table import FileFormat, Grid
from gmdi.tables.trimming import require_cells, trim

_SEND = "Send CSV, JSON, JSON Lines, Parquet, Arrow IPC, xlsx, SPSS, Stata or SAS data, plain, gzipped or zipped."
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_TYPED: dict[FileFormat, bytes] = {
    "parquet": rb"PAR1[\x00-\x1f\x7f-\xa0]",
    "arrow": rb"ARROW1\0|\xff{4}",
    "sav": rb"\$FL[23]",
    "dta": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    "xpt": rb"HEADER RECORD\*{3}",
}
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook (.xls) or one with a password",
    b"%PDF-": "a PDF",
    b"\x89PNG": "an image",
    b"\xff\xd8\xff": "an image",
    b"\x89HDF": "an HDF5 file",
    b"FEA1\0": "in version 1 of Feather",
    b"SQLite format": "an SQLite database",
    b"\x1f\x8b": "compressed twice",
    b"BZh91AY": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    b"7z\xbc\xaf": "a 7-Zip archive",
}
_JSON = re.compile(r'\s*(\[\s*([\[\]{"]|$)|\[[-\d.,\s]*\]\s*$|\{\s*("|\}|$))')
_COMMENTS = re.compile(r"\A(?:(?://|/\*|#|```).*\n)+")  # JSON has none: it is refused, not taken for CSV
_MARKUP = re.compile(r"\s*<(!doctype|html|\?xml|table)", re.IGNORECASE)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")


def read_grid(source: bytes | Path, options: ReadOptions, limits: ReadLimits, new_rows: bool = False) -> Grid:
    with ExitStack() as stack:
        file = stack.enter_context(_opened(source))
        is_gzipped, member = _start(file).startswith(b"\x1f\x8b"), None
        if is_gzipped:
            gunzip(file, file := stack.enter_context(tempfile.TemporaryFile()), limits)
        if _start(file).startswith(_ZIP):
            member = unzip(file, spool := stack.enter_context(tempfile.TemporaryFile()), limits)
            file = file if member is None else spool
        limits.check_bytes(file.seek(0, io.SEEK_END))
        grid = _read(file, options, limits)
    grid.dialect.gzip, grid.dialect.member = is_gzipped, member
    if grid.dialect.format in ("csv", "xlsx"):
        trim(grid, options, new_rows)
    require_cells(grid)
    return grid


def _opened(source: bytes | Path) -> BinaryIO:
    if not isinstance(source, Path):
        return io.BytesIO(source)
    try:
        file = source.open("rb")
        if file.seekable():
            return file
        with file:  # a pipe
            return io.BytesIO(file.read())
    except OSError as error:
        raise BadInput(f"{source} cannot be read: {error.strerror}. Check the path.") from None


def _start(file: BinaryIO) -> bytes:
    file.seek(0)
    start = file.read(16)
    file.seek(0)
    return start


def _read(file: BinaryIO, options: ReadOptions, limits: ReadLimits) -> Grid:
    start = _start(file)
    if not start:
        raise BadInput("The file is empty. Send a table with a row of column names and rows of data below it.")
    for format, signature in _TYPED.items():
        if re.match(signature, start):
            return read_isolated(file, format, options, limits)
    if start.startswith(_ZIP):
        return read_workbook(file.read(), options, limits)
    for signature, what in _FOREIGN.items():
        if start.startswith(signature):
            raise BadInput(f"The file is {what}, which cannot be read as a table. {_SEND}")
    return decoded(file, options, lambda text: _read_text(text, options, limits))


def _read_text(text: io.TextIOWrapper, options: ReadOptions, limits: ReadLimits) -> Grid:
    start = text.read(2**16).lstrip("\ufeff")
    text.seek(0)
    if len(_CONTROL.findall(start[:2000])) > max(len(start[:2000]) / 20, 2):
        raise BadInput(f"The file is not text, nor in any other format that can be read as a table. {_SEND}")
    if _MARKUP.match(start):
        raise BadInput(f"The file is HTML or XML, which cannot be read as a table. {_SEND}")
    if _JSON.match(_COMMENTS.sub("", start)) and options.delimiter is None:
        return read_records(text.read().lstrip("\ufeff"), limits)
    return read_delimited(text, start, options, limits)
