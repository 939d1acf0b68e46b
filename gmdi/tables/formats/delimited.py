"""CSV and its dialects.

The standard library's reader decides what a file means. Polars reads those blocks of a large file that are so
regular that the two cannot differ.
"""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Literal

import polars as pl

from gmdi.errors import BadInput, Notice
from gmdi.tables.cells import quoted, texts
from gmdi.tables.formats.sniffing import guess_delimiter, has_commented_names, has_row_names, is_padded, unpadded
from gmdi.tables.header import HEAD_ROWS, find_header
from gmdi.tables.names import name_columns
from gmdi.tables.options import ReadLimits, ReadOptions
from gmdi.tables.shelf import Shelf
from gmdi.tables.table import Dialect, Grid
from gmdi.tables.trimming import NOTE, is_prose

BLOCK = 2**22  # characters read at a time
SMALL_BLOCK = 2**14  # below this, starting Polars costs more than it saves
_LONGEST_LINE = 2**24
_SEP_LINE = re.compile(r'"?sep=([^"\r\n])"?[,;\t]*(\r\n?|\n)', re.IGNORECASE)


Quoting = Literal["doubled", "none", "backslash", "unescaped"]  # of a quote inside a quoted cell
_ASSUMED: dict[Quoting, str] = {
    "none": "The file's quotes do not enclose whole cells, so all of them were kept as part of the text.",
    "backslash": "Quotes inside cells have a backslash before them, which was dropped.",
    "unescaped": "Quotes inside quoted cells are not written twice. They were kept as part of the text.",
}


class _Misquoted(BadInput):
    """A fault that another way with quotes may explain."""


def read_delimited(text: io.TextIOWrapper, start: str, options: ReadOptions, limits: ReadLimits) -> Grid:
    """`start` is the beginning of `text`, from which the dialect is told."""
    try:
        return _read(text, start, options, limits, "doubled")
    except _Misquoted as error:
        refusal = error
    first = start.partition("\n")[0]
    has_tabs = "\t" in first and '"' not in first and options.delimiter in (None, "\t")  # often with no quoting at all
    for quoting, message in _ASSUMED.items():
        if quoting != "none" or has_tabs:
            text.seek(0)
            own = options.model_copy(update={"delimiter": "\t"}) if quoting == "none" else options
            with suppress(_Misquoted):
                grid = _read(text, start, own, limits, quoting)
                grid.warnings.append(Notice(code="quotes_kept", message=message))
                return grid
    raise refusal


def _requoted(lines: Iterator[str], quoting: Quoting, delimiter: str) -> Iterator[str]:
    """The lines with each quote inside a cell written twice."""
    if quoting == "backslash":
        return (re.sub(r'\\([\\"])', lambda found: '""' if found[1] == '"' else found[0], line) for line in lines)
    if quoting != "unescaped":
        return lines
    d = re.escape(delimiter)
    # Such a cell ends at the first quote before a delimiter. One that would take in another's opening is left open.
    cell = re.compile(rf'(?:^|(?<={d}))"((?:(?!{d}").)*?)"(?={d}|\r?$)')

    def doubled(found: re.Match[str]) -> str:
        is_sound = '"' not in found[1].replace('""', "")
        return found[0] if is_sound else '"' + found[1].replace('"', '""') + '"'

    def enclosed(found: re.Match[str]) -> str:
        return '"' + found[0].replace('"', '""') + '"'

    opening = re.compile(rf'(?:^|(?<={d}))"[^"{d}]+" +[^"\s{d}][^"\r\n{d}]*(?={d}(?![^"{d}]*"(?:{d}|\r?$))|\r?$)')
    return (cell.sub(doubled, opening.sub(enclosed, line)) if '"' in line else line for line in lines)


def _read(text: io.TextIOWrapper, start: str, options: ReadOptions, limits: ReadLimits, quoting: Quoting) -> Grid:
    warnings: list[Notice] = []
    declared = _SEP_LINE.match(start)
    sample = list(islice(io.StringIO(start, newline=""), bool(declared), HEAD_ROWS))
    delimiter = options.delimiter or (declared[1] if declared else guess_delimiter(sample))
    padded, quote = delimiter == " " or is_padded(sample, delimiter), None if quoting == "none" else '"'
    lines = (line.lstrip("\ufeff") if number == 0 else line for number, line in enumerate(_lines(text)))
    seen: list[str] = []
    source = _requoted(_noting(lines, seen), quoting, delimiter)
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=padded, quotechar=quote)
    head: list[list[str]] = []
    ends: list[int] = []  # the line that each row ends on
    try:
        for row in islice(reader, max(HEAD_ROWS, options.header_row or 0)):
            if len(row) > limits.max_columns:
                limits.check_shape(0, len(row) - row.count(""))
            head.append([] if declared and not head else row)
            ends.append(reader.line_num)
    except csv.Error as error:
        raise _malformed(ends[-1] + 1 if ends else 1, error) from None
    # Between commas, one cell too many is as likely to be a slip such as 1,200, unless R numbered the rows.
    numbered = all(re.match(r'"[0-9]+"|\s*$', line) for line in sample[1:])
    if (delimiter in " \t" or numbered) and has_row_names(head):
        head[0].insert(0, "")
    if delimiter == " " and has_commented_names(head):
        del head[0][0]
    header = find_header(head, options, warnings)
    width = len(header.names) if header.names else _width(head[header.start :])
    limits.check_shape(0, width - 1)
    skipped = ends[header.start - 1] if header.start else int(bool(declared))
    body = _Body(delimiter, quoting, padded, width, limits, skipped, Shelf((str(j), texts([])) for j in range(width)))
    block = "".join(seen[skipped:]) + text.read(BLOCK)
    while block:
        body.read(block if block.endswith("\n") else block + next(_lines(text), ""), text)
        block = text.read(BLOCK)
    for line, count in body.swallowed[:1]:
        message = (
            f"A quote on line {line} joins {count} lines into one row, though each looks like a row of its own (rows "
            f"like it: {len(body.swallowed):,}). If that quote is text, write it twice and put its cell in quotes."
        )
        warnings.append(Notice(code="lines_joined", message=message))
    dialect = Dialect(format="csv", delimiter=delimiter, header_row=header.number)
    grid = Grid(body.columns, dialect, warnings, header.rows, body.short_lines)
    name_columns(grid, header.names and unpadded(header.names))
    limits.check_shape(body.rows, len(grid.columns))
    return grid


def _width(rows: list[list[str]]) -> int:
    return max(map(len, rows), default=0)


@dataclass
class _Body:
    """The rows under the header, gathered block by block."""

    delimiter: str
    quoting: Quoting
    padded: bool
    width: int
    limits: ReadLimits
    line: int  # how many lines have been read
    columns: Shelf
    rows: int = 0
    blank_lines: int = 0  # since the last row; in a table of one column they are gaps, unless they end the file
    short_lines: list[tuple[int, int]] = field(default_factory=list)
    follows_blank: bool = False  # no whole row has come since a blank line
    swallowed: list[tuple[int, int]] = field(
        default_factory=list
    )  # where a row starts that may be several, and how many

    def read(self, block: str, rest: io.TextIOWrapper) -> None:
        is_plain = len(block) > SMALL_BLOCK and self.quoting == "doubled" and not self.padded
        columns = self._read_regular(block) if is_plain else None
        self.columns.append(self._read_any(block, rest) if columns is None else columns)

    def _read_regular(self, block: str) -> list[pl.Series] | None:
        """None unless every line is one row with a cell for each column."""
        delimiter, lines = self.delimiter, block.count("\n") + (not block.endswith("\n"))
        if self.width < 2 or not delimiter.isascii() or block.startswith("\ufeff"):
            return None
        if "\r" in block and block.count("\r") != block.count("\r\n"):
            return None
        cell = rf'(?:"(?:[^"\n]|"")*"|[^"\n{pl.escape_regex(delimiter)}]*)'
        if '"' in block:
            row = rf"^{cell}(?:{pl.escape_regex(delimiter)}{cell})*\r?$"
            split = texts(block.removesuffix("\n").split("\n"))
            bare = split.str.replace_all('"[^"]*"', "").str.count_matches(delimiter, literal=True)
            if not split.str.contains(row).all() or (bare != self.width - 1).any():
                return None
        elif block.count(delimiter) != lines * (self.width - 1):
            return None
        self.limits.check_shape(self.rows + lines, self.width - 1)
        schema = {str(j): pl.String for j in range(self.width)}
        try:
            # A first line of our own keeps Polars from taking the block's first bytes for a compressed file's.
            data = (delimiter.join(schema) + "\n" + block).encode()
            frame = pl.read_csv(data, separator=delimiter, schema=schema, null_values=[""] if '""' in block else None)
        except pl.exceptions.PolarsError:
            return None
        if frame.height != lines:
            return None
        self.line, self.rows = self.line + lines, self.rows + lines
        return [cells.alias("") for cells in frame.get_columns()]

    def _read_any(self, block: str, rest: io.TextIOWrapper) -> list[pl.Series]:
        """Reads on into `rest` if the block ends inside a quoted cell."""
        lines = io.StringIO(block, newline="").readlines()
        source = _requoted(chain(lines, _lines(rest)), self.quoting, self.delimiter)
        if self.padded:
            closing = re.compile(rf'(?<=[^"{re.escape(self.delimiter)} ]") +(?={re.escape(self.delimiter)}|\r?$)')
            source = (closing.sub("", line) if '" ' in line and self.delimiter != " " else line for line in source)
        quote = None if self.quoting == "none" else '"'
        reader = csv.reader(
            source, delimiter=self.delimiter, skipinitialspace=self.padded, quotechar=quote, strict=True
        )
        rows: list[list[str]] = []
        read = 0
        try:
            for row in reader:
                if len(row) != self.width or self.width == 1:
                    self._add_irregular(row, self.line + read + 1, rows)
                else:
                    rows.append(row)
                    self.follows_blank = False
                if reader.line_num > read + 1 and self._are_rows(spanned := lines[read : reader.line_num]):
                    self.swallowed.append((self.line + read + 1, len(spanned)))
                if (read := reader.line_num) >= len(lines):
                    break
        except csv.Error as error:
            raise _malformed(self.line + read + 1, error) from None
        self.line, self.rows = self.line + read, self.rows + len(rows)
        self.limits.check_shape(self.rows, self.width - 1)
        cells = texts([cell or None for column in zip(*rows, strict=True) for cell in column])
        return [cells.slice(j * len(rows), len(rows)) for j in range(self.width)]

    def _are_rows(self, lines: list[str]) -> bool:
        is_whole = (line.count(self.delimiter) == self.width - 1 for line in lines)
        return len(lines) > 1 and len(lines) * (self.width - 1) > 2 and all(is_whole)

    def _add_irregular(self, row: list[str], line: int, rows: list[list[str]]) -> None:
        if not row or (len(row) == 1 and (row[0].isspace() or row[0] == "\x1a" or (self.width > 1 and not row[0]))):
            self.blank_lines += self.width == 1
            self.follows_blank = True
            return
        is_note = NOTE.fullmatch(row[0]) and all(cell[:1] in ("", " ") for cell in row[1:])
        if len(row) > self.width and (is_note or (self.follows_blank and self.width > 1 and is_prose(row))):
            row = [self.delimiter.join(row)]  # a sentence under the data
        if any(cell.strip() for cell in row[self.width :]):
            raise _Misquoted(
                f"Line {line} has {len(row)} cells, but the header names {self.width}. Put quotes around any cell that "
                f"holds {quoted(self.delimiter)}, or set delimiter or header_row if they were misjudged."
            )
        self.limits.check_shape(self.rows + len(rows) + self.blank_lines, self.width - 1)
        if len(row) < self.width:
            self.short_lines.append((self.rows + len(rows), line))
        rows += [[""]] * self.blank_lines
        rows.append(row[: self.width] + [""] * (self.width - len(row)))
        self.blank_lines = 0


def _lines(text: io.TextIOWrapper) -> Iterator[str]:
    while line := text.readline(_LONGEST_LINE):
        if len(line) == _LONGEST_LINE:
            raise BadInput(
                f"A line is longer than {_LONGEST_LINE:,} characters. Send a table with a line for each row."
            )
        yield line


def _noting(lines: Iterator[str], seen: list[str]) -> Iterator[str]:
    for line in lines:
        seen.append(line)
        yield line


def _malformed(line: int, error: csv.Error) -> BadInput:
    if "field limit" in str(error):
        return BadInput(
            f"A cell that starts on line {line} is longer than {csv.field_size_limit():,} characters. "
            "Close its quote if one is open, or shorten it."
        )
    return _Misquoted(
        f"The row on line {line} has a quote that is not closed at the end of its cell. Close it, and write "
        'each quote inside a quoted cell twice ("").'
    )
