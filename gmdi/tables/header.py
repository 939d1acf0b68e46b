"""Which of a file's first rows names the columns, if any does."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import accumulate, pairwise, zip_longest
from typing import NamedTuple

import numpy as np

from gmdi.errors import BadInput, Notice
from gmdi.tables.cells import floats, listed, quoted, texts
from gmdi.tables.dates import date_shape
from gmdi.tables.gaps import is_no_value
from gmdi.tables.numbers import UNIT, looks_numeric
from gmdi.tables.options import ReadOptions

Row = Sequence[str]

HEAD_ROWS = 60  # how far down a header is looked for
UNIT_NAME = re.compile(
    rf"{UNIT}|[(\[].*[)\]]|s|h|K|V|[lL]|\w+/\w+|:?---+:?|(?i:units?|(year|month|week|day|hour|minute|second)s"
    r"|inch(es)?|feet|miles|pounds|(kilo|centi|milli)?(met(er|re)|gram|lit(er|re))s?|tonnes|degrees|per ?cent|dollars)"
)
_YEAR = re.compile(r"(1[6-9]|2[01])[0-9]{2}")


class Header(NamedTuple):
    names: list[str] | None
    rows: list[Row]  # that gave the names
    number: int  # of the row of names, from 1; or 0
    start: int  # the index of the first row under it


def find_header(head: Sequence[Row], options: ReadOptions, warnings: list[Notice]) -> Header:
    if options.header_row == 0:
        return Header(None, [], 0, 0)
    rows = [(index, row) for index, row in enumerate(head) if filled(row)]
    if options.header_row is not None:
        if options.header_row > len(head) or not filled(names := head[options.header_row - 1]):
            raise BadInput(f"Row {options.header_row} holds no column names. Correct header_row, which counts from 1.")
        return Header(list(names), [names], options.header_row, options.header_row)
    if not rows:
        raise BadInput("The file holds no table. Send one with a row of column names and rows of data below it.")
    cells = [row for _, row in rows]
    at = _after_preamble(rows, options) or _header_among(cells)
    number, names, below = rows[at][0] + 1, cells[at], cells[at + 1 :]
    below = [row for row in below if filled(row) != filled(names)]  # the header may come again
    upper = _group_row(cells, at, options)
    has_groups = upper == at - 1 and len(filled(cells[at - 1])) > 1 and _are_counted(_numbers_in(names))
    if not has_groups and _is_data(names, below, options):
        header = Header(None, [], 0, number - 1)
        message = (
            f"Row {number} looks like data ({listed(names)}), so the columns were named column_1, column_2 and so on. "
            f"If it holds their names, set header_row={number}."
        )
        warnings.append(Notice(code="no_header", message=message))
    elif upper is not None:
        at, number, both = upper, rows[upper + 1][0] + 1, cells[upper : upper + 2]
        header = Header(_joined(*both), both, number, number)
        message = (
            f"The column names were joined from rows {rows[at][0] + 1} and {number}, as in "
            f"{quoted(_joined(*both)[-1])}. To take them from one row, set header_row."
        )
        warnings.append(Notice(code="two_header_rows", message=message))
    else:
        header = Header(list(names), [names], number, number)
        has_numbers = _has_values_alike(names, below, options) and not _are_counted(_numbers_in(names))
        if has_numbers or _resembles(names, below, options):
            message = (
                f"Row {number} was taken as the column names, though it may be data: {listed(names)}. "
                "If the table has no names, set header_row=0."
            )
            warnings.append(Notice(code="numeric_header", message=message))
    if at:
        message = (
            f"The table was taken to start in row {rows[at][0] + 1}, and what is above it was skipped, starting with "
            f"{quoted(filled(cells[0])[0])}. If the column names are in another row, set header_row."
        )
        warnings.insert(0, Notice(code="rows_above_header", message=message))
    return header


def filled(row: Row) -> list[str]:
    return [cell for cell in row if cell and not cell.isspace()]


def is_value(cell: str) -> bool:
    return looks_numeric(cell) or date_shape(cell.strip()) is not None


def is_words(row: Row) -> bool:
    return not any(is_value(cell) for cell in filled(row))


def values_under(rows: Sequence[Row], j: int, options: ReadOptions) -> list[str]:
    return [row[j].strip() for row in rows if j < len(row) and not is_no_value(row[j], options)]


def are_values(cells: Sequence[str]) -> bool:
    """Whether they are numbers or dates, but for a few strays."""
    return sum(map(is_value, cells)) > 0.8 * len(cells)


def _after_preamble(rows: Sequence[tuple[int, Row]], options: ReadOptions) -> int:
    """Where the names are, if a blank line parts them from lines such as `Station,Oslo`; otherwise 0."""
    starts = [at for at in range(1, len(rows)) if rows[at][0] > rows[at - 1][0] + 1]
    if len(starts) != 1:
        return 0
    at, cells = starts[0], [row for _, row in rows]
    above, names, below = cells[:at], cells[at], cells[at + 1 :]
    if len(below) <= at or any(len(filled(row)) > 2 or is_value(row[0]) for row in above):
        return 0
    if not is_words(names) or any(is_no_value(name, options) or UNIT_NAME.fullmatch(name) for name in names):
        return 0
    return at if all(len(row) == len(names) and not is_words(row) for row in below[:3]) and len(names) > 1 else 0


def _header_among(rows: Sequence[Row]) -> int:
    at = 0
    while at < len(rows) - 1 and _is_comment(rows[at], rows[at + 1 :]):
        at += 1
    lengths = Counter(len(row) for row in rows[at:] if len(row) > 1)
    width = max(lengths, key=lambda length: (lengths[length], -length), default=1)
    if len(filled(rows[at])) == len(rows[at]) >= width:
        return at
    sizes = [len(filled(row[:width])) for row in rows]
    fullest = sizes.index(max(sizes[at:]), at)
    for index in range(at, fullest):
        if sizes[index] == sizes[fullest] - 1 and not rows[index][0].strip():
            return index  # only the column of row labels has no name
    if is_words(rows[fullest]) and not all(is_words(row) for row in rows[fullest + 1 :]):
        return fullest
    # A title is much shorter than the names. If what follows it is values alone, it was the names after all.
    index = next(index for index in range(at, fullest + 1) if 2 * sizes[index] > sizes[fullest])
    if index > at and (all(map(is_value, filled(rows[index]))) or _names_values(rows[index - 1], rows[index:])):
        return index - 1
    return index


def _names_values(row: Row, below: Sequence[Row]) -> bool:
    """Whether the row has a name above each number of the next, which looks like data."""
    names = [name for name, cell in zip_longest(row, below[0], fillvalue="") if looks_numeric(cell)]
    return len(filled(names)) == len(names) > 1 and _has_values_alike(below[0], below[1:6], ReadOptions())


def _is_comment(row: Row, below: Sequence[Row]) -> bool:
    if row[0].startswith("```"):
        return True
    if not row[0].startswith(("#", "//")):
        return False
    following = below[0]
    if following[0].startswith(("#", "//")):
        return not all(later[0].startswith(("#", "//")) for later in below)
    if len(row) != len(following) or len(filled(row)) < len(filled(following)) - 1:
        return True
    return row[0].startswith("# ") and is_words(following) and not all(is_words(later) for later in below)


def _has_values_alike(row: Row, below: Sequence[Row], options: ReadOptions) -> bool:
    """Whether the row has numbers or dates, and above a column of them no word that the column lacks."""
    if is_words(row) or not below:
        return False
    words = [j for j, cell in enumerate(row) if not is_value(cell) and not is_no_value(cell, options)]
    columns = {j: values_under(below, j, options) for j in words}
    return not any(are_values(own) and row[j].strip() not in own for j, own in columns.items())


def _resembles(row: Row, below: Sequence[Row], options: ReadOptions) -> bool:
    """Whether most of the row's cells come again in their columns, or are numbers within their range."""
    alike = 0
    for j, cell in enumerate(map(str.strip, row)):
        column = values_under(below, j, options)
        alike += cell in column or (looks_numeric(cell) and len(column) >= 5 and _lies_among(cell, column, 0))
    return 2 * alike > len(filled(row))


def _is_data(row: Row, below: Sequence[Row], options: ReadOptions) -> bool:
    """Names may be numbers too, but then they differ, run in order, and are unlike the numbers under them."""
    cells = {j: cell.strip() for j, cell in enumerate(row) if not is_no_value(cell, options)}
    columns = {j: values_under(below, j, options) for j in cells}
    recurring = [j for j, cell in cells.items() if cell in columns[j]]
    if is_words(row):
        return len(recurring) >= max(0.75 * len(cells), 2)
    if not _has_values_alike(row, below, options):
        return any(date_shape(cell) and columns[j] and all(map(date_shape, columns[j])) for j, cell in cells.items())
    numbers = {j: cell for j, cell in _numbers_in(row).items() if j in cells}
    if len(set(cells.values())) < len(cells) or any(not is_value(cells[j]) for j in recurring):
        return True
    if len(recurring) == len(cells):
        return True
    if any(date_shape(cell) and not any(map(date_shape, columns[j])) for j, cell in cells.items()):
        return False  # dates that name columns of something else
    if not numbers:
        return True
    is_run = _in_order(row, numbers) and 2 * sum(_in_order(other, numbers) for other in below) < len(below)
    if _are_counted(numbers):
        are_years = all(columns[j] and all(map(_YEAR.fullmatch, columns[j])) for j in numbers)
        return are_years and not (is_run and len(numbers) >= 3)
    margin = 0 if is_run and len(numbers) >= 3 else 1
    among = sum(_lies_among(cell, columns[j], margin) for j, cell in numbers.items())
    return not ((is_run and len(numbers) >= 5) or (2 * among < len(numbers) and _in_order(row, numbers)))


def _numbers_in(row: Row) -> dict[int, str]:
    return {j: cell.strip() for j, cell in enumerate(row) if looks_numeric(cell)}


def _are_counted(numbers: dict[int, str]) -> bool:
    """Years, or columns that are numbered."""
    cells = list(numbers.values())
    is_numbered = any(cells == [str(first + j) for j in range(max(len(cells), 2))] for first in (0, 1))
    return is_numbered or all(map(_YEAR.fullmatch, cells))


def _in_order(row: Row, places: dict[int, str]) -> bool:
    steps = [b - a for a, b in pairwise(floats(texts(row[j].strip() for j in places if j < len(row))).tolist())]
    return all(step > 0 for step in steps) or all(step < 0 for step in steps)


@np.errstate(all="ignore")
def _lies_among(cell: str, others: Sequence[str], margin: float) -> bool:
    """Within their range, or `margin` times that beyond it."""
    number, *rest = floats(texts([cell, *others]))
    if np.isnan(number) or len(known := np.array(rest)[np.isfinite(rest)]) < 5:
        return True
    return bool(known.min() - margin * np.ptp(known) <= number <= known.max() + margin * np.ptp(known))


def _group_row(rows: Sequence[Row], at: int, options: ReadOptions) -> int | None:
    """Where names repeat, the upper of two rows that together tell them apart."""
    names = [name.strip() for name in rows[at]][: max((j + 1 for j, name in enumerate(rows[at]) if name), default=0)]
    uppers = [at - 1, at]
    if len(set(names)) == len(names):
        below = rows[at + 1] if at + 1 < len(rows) else []
        are_names = len(set(below)) < len(below) == len(filled(below)) and not any(map(UNIT_NAME.fullmatch, below))
        uppers = [at] if are_names and "" in names else []
    for upper in uppers:
        if upper < 0 or upper + 2 >= len(rows):
            continue
        joined, lower = filled(_joined(*rows[upper : upper + 2])), rows[upper + 1]
        numbers = [j for j in range(len(lower)) if are_values(values_under(rows[upper + 2 :], j, options))]
        is_heading = upper < at or (numbers and all(_heads(j, rows[upper + 1 :], options) for j in numbers))
        if is_heading and len(set(joined)) == len(joined) >= len(names) - 1:
            return upper
    return None


def _heads(j: int, rows: Sequence[Row], options: ReadOptions) -> bool:
    """Whether the first row has a word there, or a year that is unlike the numbers under it."""
    cell = rows[0][j].strip()
    if _YEAR.fullmatch(cell):
        return not _lies_among(cell, values_under(rows[1:], j, options), 1)
    return bool(cell) and not is_value(cell)


def _joined(groups: Row, names: Row) -> list[str]:
    """A group's name holds until the next one, as over merged cells."""
    padded = [group.strip() for group in groups] + [""] * len(names)
    spread = accumulate(padded, lambda last, own: str(own or last))
    owners = zip(spread, padded, (name.strip() for name in names), strict=False)
    return [" ".join(dict.fromkeys(filter(None, [group if name else own, name]))) for group, own, name in owners]
