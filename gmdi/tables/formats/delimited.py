"""CSV and its dialects.

The standard library's reader decides what a file means. Polars reads those blocks of a large file that are so
regular that the two cannot differ.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, islice

import polars as pl

from gmdi.errors import BadInput, Notice
from gmdi.tables.cells import quoted, texts
from gmdi.tables.dates import date_shape
from gmdi.tables.gaps import USUAL_GAPS
from gmdi.tables.layout import HEAD_ROWS, find_header, named
from gmdi.tables.numbers import looks_numeric
from gmdi.tables.options import ReadLimits, ReadOptions
from gmdi.tables.table import Dialect, Grid

BLOCK = 2**22  # characters read at a time
SMALL_BLOCK = 2**14  # below this, starting Polars costs more than it saves
_LONGEST_LINE = 2**24
_SEP_LINE = re.compile(r'"?sep=([^"\r\n])"?[,;\t]*(\r\n?|\n)', re.IGNORECASE)


class _OpenQuote(BadInput):
    """A cell starts with a quote and does not end with one."""


def read_delimited(text: io.TextIOWrapper, start: str, options: ReadOptions, limits: ReadLimits) -> Grid:
    """`start` is the beginning of `text`, from which the dialect is told."""
    try:
        return _read(text, start, options, limits, quoting=True)
    except _OpenQuote:
        first = start.partition("\n")[0]
        if "\t" not in first or '"' in first or options.delimiter not in (None, "\t"):
            raise
    text.seek(0)  # many programs write tabs with no quoting at all
    grid = _read(text, start, options.model_copy(update={"delimiter": "\t"}), limits, quoting=False)
    message = "The file's quotes do not enclose whole cells, so all of them were kept as part of the text."
    grid.warnings.append(Notice(code="quotes_kept", message=message))
    return grid


def _read(text: io.TextIOWrapper, start: str, options: ReadOptions, limits: ReadLimits, quoting: bool) -> Grid:
    warnings: list[Notice] = []
    declared = _SEP_LINE.match(start)
    sample = list(islice(io.StringIO(start, newline=""), bool(declared), HEAD_ROWS))
    delimiter = options.delimiter or (declared[1] if declared else _delimiter(sample))
    padded, quote = delimiter == " " or _is_padded(sample, delimiter), '"' if quoting else None
    lines = (line.lstrip("\ufeff") if number == 0 else line for number, line in enumerate(_lines(text)))
    seen: list[str] = []
    reader = csv.reader(_noting(lines, seen), delimiter=delimiter, skipinitialspace=padded, quotechar=quote)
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
    if (delimiter in " \t" or numbered) and _has_row_names(head):
        head[0].insert(0, "")
    if delimiter == " " and _has_commented_names(head):
        del head[0][0]
    at = find_header(head, options, warnings)
    width = len(head[at]) if at >= 0 else max(map(len, head), default=0)
    limits.check_shape(0, width - 1)
    skipped = ends[at] if at >= 0 else int(bool(declared))
    body = _Body(delimiter, quote, padded, width, limits, skipped)
    block = "".join(seen[skipped:]) + text.read(BLOCK)
    while block:
        body.read(block if block.endswith("\n") else block + next(_lines(text), ""), text)
        block = text.read(BLOCK)
    columns = named(_unpadded(head[at]) if at >= 0 else None, body.columns())
    limits.check_shape(body.rows, len(columns))
    if body.short_lines:
        message = (
            f"Line {body.short_lines[0]} has fewer cells than there are columns (lines like it: "
            f"{len(body.short_lines):,}). The last columns were read as gaps there; check that the file is whole."
        )
        warnings.append(Notice(code="short_rows", message=message))
    return Grid(columns, Dialect(format="csv", delimiter=delimiter, header_row=at + 1), warnings)


@dataclass
class _Body:
    """The rows under the header, gathered block by block."""

    delimiter: str
    quote: str | None
    padded: bool
    width: int
    limits: ReadLimits
    line: int  # how many lines have been read
    rows: int = 0
    blank_lines: int = 0  # since the last row; in a table of one column they are gaps, unless they end the file
    short_lines: list[int] = field(default_factory=list)
    blocks: list[list[pl.Series]] = field(default_factory=list)

    def read(self, block: str, rest: io.TextIOWrapper) -> None:
        columns = self._read_regular(block) if len(block) > SMALL_BLOCK else None
        self.blocks.append(self._read_any(block, rest) if columns is None else columns)

    def columns(self) -> list[pl.Series]:
        if not self.blocks:
            return [texts([]) for _ in range(self.width)]
        return [parts[0] if len(parts) == 1 else pl.concat(parts) for parts in zip(*self.blocks, strict=True)]

    def _read_regular(self, block: str) -> list[pl.Series] | None:
        """None unless every line is one row with a cell for each column."""
        delimiter, lines = self.delimiter, block.count("\n") + (not block.endswith("\n"))
        if self.padded or not self.quote or self.width < 2 or not delimiter.isascii() or block.startswith("\ufeff"):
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
        source: Iterator[str] = chain(lines, _lines(rest))
        if self.padded:
            closing = re.compile(rf'(?<=[^"{re.escape(self.delimiter)} ]") +(?={re.escape(self.delimiter)}|\r?$)')
            source = (closing.sub("", line) if '" ' in line and self.delimiter != " " else line for line in source)
        reader = csv.reader(
            source, delimiter=self.delimiter, skipinitialspace=self.padded, quotechar=self.quote, strict=True
        )
        rows: list[list[str]] = []
        read = 0
        try:
            for row in reader:
                if len(row) != self.width or self.width == 1:
                    self._add_irregular(row, self.line + read + 1, rows)
                else:
                    rows.append(row)
                if (read := reader.line_num) >= len(lines):
                    break
        except csv.Error as error:
            raise _malformed(self.line + read + 1, error) from None
        self.line, self.rows = self.line + read, self.rows + len(rows)
        self.limits.check_shape(self.rows, self.width - 1)
        cells = texts([cell or None for column in zip(*rows, strict=True) for cell in column])
        return [cells.slice(j * len(rows), len(rows)) for j in range(self.width)]

    def _add_irregular(self, row: list[str], line: int, rows: list[list[str]]) -> None:
        if not row or (len(row) == 1 and (row[0].isspace() or row[0] == "\x1a" or (self.width > 1 and not row[0]))):
            self.blank_lines += self.width == 1
            return
        if any(cell.strip() for cell in row[self.width :]):
            raise BadInput(
                f"Line {line} has {len(row)} cells, but the header names {self.width}. Put quotes around any cell that "
                f"holds {quoted(self.delimiter)}, or set delimiter or header_row if they were misjudged."
            )
        self.limits.check_shape(self.rows + len(rows) + self.blank_lines, self.width - 1)
        if len(row) < self.width and not row[0].startswith("```"):
            self.short_lines.append(line)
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
    return _OpenQuote(
        f"The row on line {line} has a quote that is not closed at the end of its cell. Close it, and write "
        'each quote inside a quoted cell twice ("").'
    )


def _delimiter(sample: list[str]) -> str:
    """The one that splits the most rows into the same number of cells."""
    lines = [line for line in sample if line.strip() and not line.startswith(("# ", "```"))]
    joined, scores = "".join(lines), {}
    candidates = [delimiter for delimiter in "\t;|," if delimiter in joined]
    if candidates == [","] and "," in lines[0]:
        return ","
    for delimiter in candidates:
        widths = [len(row) for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True)]
        width, rows = Counter(width for width in widths if width > 1).most_common(1)[0] if max(widths) > 1 else (1, 0)
        if widths[0] > 1 or 2 * rows >= len(widths):
            scores[delimiter] = rows, widths[0] == width
    best = max(scores, key=lambda delimiter: scores[delimiter], default=None)
    if best == "," and "," not in lines[0] and all(looks_numeric(line) for line in lines[1:] if "," in line):
        return ";"  # one column, with decimal commas
    return best or (" " if _is_spaced(lines) else ",")


def _is_spaced(lines: list[str]) -> bool:
    rows = [re.findall(r'"[^"]*"|\S+', line) for line in lines]
    if len(rows) < 2 or len(rows[0]) < 2 or {len(row) - len(rows[0]) for row in rows[1:]} not in ({0}, {1}):
        return False
    numbers = sum(looks_numeric(cell) or cell in USUAL_GAPS for row in rows[1:] for cell in row)
    return numbers > len(rows) - 1 and not any(date_shape(line.strip()) for line in lines)


def _has_row_names(head: list[list[str]]) -> bool:
    """R's write.table starts each row with its name, for which the header has no cell."""
    rows = [row for row in head[1:] if row]
    return (
        len(head) > 1
        and len(head[0]) > 1
        and {len(row) for row in rows} == {len(head[0]) + 1}
        and len({row[0] for row in rows}) == len(rows)
        and all(row[-1] and any(map(looks_numeric, row)) for row in rows)
    )


def _has_commented_names(head: list[list[str]]) -> bool:
    """NumPy's savetxt puts a # before the names."""
    return (
        len(head) > 1 and head[0][:1] == ["#"] and len(head[0]) == len(head[1]) + 1 and any(map(looks_numeric, head[1]))
    )


def _is_padded(sample: list[str], delimiter: str) -> bool:
    """Whether spaces follow the delimiters as a habit."""
    bare = re.sub(r'"[^"]*"', '"', "".join(sample))
    return 2 * bare.count(delimiter + " ") > bare.count(delimiter) or f'{delimiter} "' in bare


def _unpadded(names: list[str]) -> list[str]:
    """Names are kept as they are, unless they are padded as a habit."""
    padded = sum(name != name.strip() for name in names)
    return [name.strip() for name in names] if padded >= max(len(names) - names.count("") - 1, 2) else names
