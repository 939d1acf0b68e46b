"""Rows under the header that are not data: units, a question's wording, the header again, totals and notes."""

import re
from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from gmdi.errors import BadInput, Notice
from gmdi.tables.cells import Mask, among, blank, floats, listed
from gmdi.tables.gaps import is_no_value
from gmdi.tables.header import HEAD_ROWS, UNIT_NAME, Row, are_values, filled, is_value, is_words, values_under
from gmdi.tables.numbers import looks_numeric
from gmdi.tables.options import ReadOptions
from gmdi.tables.table import Grid

MOST_UNITS_ROWS = 3
_TOTAL = re.compile(
    r"(?i)((grand |sub-?)?totals?( g[eé]n[eé]ral| geral)?|sum|summe|(ins)?gesamt(summe|ergebnis)?|totale|(eind)?totaal"
    r"|suma|razem|average|mean|итого|всего|合計|総計|合计|总计|합계)( \(.*\))?:?"
)
NOTE = re.compile(r"(?is)(```|#\s|\*+\s?\w|(sources?|(foot)?notes?)\s*:|\(\d+ rows?( affected)?\)|©|copyright\b).*")
_NO_ANSWER = re.compile(
    r"(?i)[<>≤≥].*|unk(nown)?|refused|n\.?d\.?|not .*|closed|t(r|race)?|error|tb[ad]|pending|x+|absent|withdrawn|dn[fs]"
)
_HEADING = re.compile(r"(?i)\s*((foot)?notes?|sources?)\s*:\s*")


def require_cells(grid: Grid) -> None:
    if not grid.columns:
        raise BadInput("The table has no columns. Send one with named columns and rows of data.")
    if not grid.columns.rows:
        raise BadInput(f"The table has no rows, only the column names {listed(grid.columns)}. Send rows of data too.")


def trim(grid: Grid, options: ReadOptions, new_rows: bool) -> None:
    """Among `new_rows`, one that is empty, or that happens to be the sum of the others, is a row like any other."""
    require_cells(grid)
    kept, empty = np.ones(grid.columns.rows, bool), _empty_rows(grid)
    units = _units_rows(grid, options)
    kept[: len(units)] = False
    end = _drop_footer(grid, options, kept, empty, new_rows)
    _drop_repeats(grid, [*grid.header_rows, *units], kept)
    if len(grid.columns) > 1 and options.empty_rows != "keep" and (options.empty_rows or not new_rows):
        last = _last_filled(empty, end)
        if last < end:
            message = (
                f"The last {end - last:,} of the rows held nothing but separators, and were dropped. "
                "To have them filled, set empty_rows=keep."
            )
            grid.warnings.append(Notice(code="trailing_rows", message=message))
            kept[last:] = False
        if (options.empty_rows or grid.dialect.format == "xlsx") and (count := int((empty & kept).sum())):
            message = f"Empty rows inside the table ({count:,}) were dropped. To have them filled, set empty_rows=keep."
            grid.warnings.append(Notice(code="empty_rows_dropped", message=message))
            kept &= ~empty
    if lines := [line for row, line in grid.short_lines if kept[row]]:
        message = (
            f"Line {lines[0]} has fewer cells than there are columns (lines like it: {len(lines):,}). "
            "The last columns were read as gaps there; check that the file is whole."
        )
        grid.warnings.append(Notice(code="short_rows", message=message))
    if not kept.all():
        grid.columns.keep(kept)
        require_cells(grid)


def _rows(grid: Grid, start: int, stop: int) -> list[Row]:
    columns = [cells.to_list() for cells in grid.columns.slice(max(start, 0), stop).values()]
    return [[cell or "" for cell in row] for row in zip(*columns, strict=True)]


def _empty_rows(grid: Grid) -> Mask:
    empty = np.ones(grid.columns.rows, bool)
    for cells in grid.columns.values():
        rows = np.flatnonzero(empty)
        empty[rows] = blank(cells if len(rows) == len(cells) else cells.gather(rows))
        if not empty.any():
            break
    return empty


def _last_filled(empty: Mask, end: int) -> int:
    """How many of the first `end` rows are left when the empty ones at the bottom are taken off."""
    if end == 0 or not empty[end - 1]:
        return end
    return int(np.flatnonzero(~empty[:end]).max(initial=-1)) + 1


def _units_rows(grid: Grid, options: ReadOptions) -> list[Row]:
    if options.units_rows is not None:
        return _rows(grid, 0, options.units_rows)
    head = _rows(grid, 0, HEAD_ROWS) if grid.header_rows else []
    for count in range(min(MOST_UNITS_ROWS, len(head) - 2), 0, -1):
        if all(_describes_columns(row, head[count:], options) for row in head[:count]):
            for row in head[:count]:
                message = (
                    f"A row under the column names holds units or a wording, not data, and was dropped: "
                    f"{listed(filled(row))}. To keep it, set units_rows=0."
                )
                grid.warnings.append(Notice(code="units_row", message=message))
            return head[:count]
    return []


def _describes_columns(row: Row, below: Sequence[Row], options: ReadOptions) -> bool:
    """Whether the row has units above numbers or sentences above levels, and nothing that the rows below might have."""
    cells = {j: cell.strip() for j, cell in enumerate(row) if not is_no_value(cell, options)}
    if len(marks := filled(row)) > 1 and all(re.fullmatch("[-–—]+", cell.strip()) for cell in marks):
        return not any(marks[0] in other for other in below)  # a rule or "no unit", unless gaps are spelt so
    if not is_words(row) or any(map(_NO_ANSWER.fullmatch, cells.values())):
        return False
    columns = {j: values_under(below, j, options) for j in cells}
    if any(cell in columns[j] for j, cell in cells.items()):
        return False
    units = [cell for j, cell in cells.items() if are_values(columns[j])]
    if len(set(units)) > 1 or len(units) == len(cells) > 1 or any(map(UNIT_NAME.fullmatch, units)):
        return True
    regular = [j for j in cells if are_values(columns[j]) or len(columns[j]) >= 3 * len(set(columns[j])) > 0]
    sentences = [j for j in regular if _is_sentence(cells[j], columns[j]) or cells[j].startswith('{"')]
    return len(cells) > 1 and 2 * len(sentences) >= len(regular) > 0


def _is_sentence(cell: str, others: Sequence[str]) -> bool:
    """Beside the cells around it."""
    is_worded = len(cell.split()) > 3 or (" " in cell and (cell.endswith("?") or ": " in cell))
    return is_worded and len(cell) > 1.5 * max(map(len, others), default=0)


def _drop_repeats(grid: Grid, headings: Sequence[Row], kept: Mask) -> None:
    """Files that were joined end to end, or printed by the page, have their header again."""
    names, repeats = list(grid.columns), np.zeros(len(kept), bool)
    for heading in (own for own in headings if len(filled(own)) > 1):
        j = max(j for j, cell in enumerate(heading) if cell.strip())  # a byte-order mark may cling to the first
        cells = grid.columns[names[j]]
        rows = np.flatnonzero(cells.str.starts_with(heading[j].strip()).fill_null(False).to_numpy() & kept)
        for name, cell in zip(names, heading, strict=True):
            if len(rows):
                own = grid.columns[name].gather(rows).fill_null("").str.strip_chars('\ufeff" ')
                rows = rows[(own == cell.strip('\ufeff" ')).to_numpy()]
        repeats[rows] = True
    if repeats.any():
        message = f"The header comes again among the data. Those rows ({repeats.sum():,}) were dropped."
        grid.warnings.append(Notice(code="repeated_header", message=message))
        kept &= ~repeats


def _drop_footer(grid: Grid, options: ReadOptions, kept: Mask, empty: Mask, new_rows: bool) -> int:
    """Gives where the rest ends."""
    end, start = len(kept), int(kept.argmax())
    if options.footer_rows:
        end = max(_last_filled(empty, end) - options.footer_rows, start)
    elif options.footer_rows is None and end > 2:
        for _ in range(HEAD_ROWS):
            if (last := _last_filled(empty, end)) <= start + 1:
                break
            *above, row = _rows(grid, max(last - HEAD_ROWS, start), last)
            if not (_is_footer(grid, row, above) or (not new_rows and _is_sum(grid, row, last))):
                break
            end = last - 1
            message = (
                f"A row at the end holds a total or a note, not data, and was dropped: {listed(filled(row))}. "
                "To keep it, set footer_rows=0."
            )
            grid.warnings.append(Notice(code="footer_row", message=message))
    kept[end:] = False
    return end


def _is_footer(grid: Grid, row: Row, above: Sequence[Row]) -> bool:
    label, *others = filled(row)
    if _is_under_heading([*above, row]) or (others and label == row[0] and _is_aside(row, above)):
        return True
    if _TOTAL.fullmatch(label.strip()):
        is_footer = any(map(looks_numeric, others)) and all(looks_numeric(cell) or len(cell) < 4 for cell in others)
    elif NOTE.fullmatch(label.strip()):
        is_alone = not others or (":" in label and is_words(others))
        is_footer = label == row[0] and is_alone and (len(row) > 1 or label == "```")
    else:
        is_footer = label == row[0] and not others and len(row) > 1 and _is_remark(label.strip(), above)
    # A word that other rows have too is a level.
    return is_footer and among(grid.columns[list(grid.columns)[row.index(label)]], [label]).sum() == 1


def _is_under_heading(rows: Sequence[Row]) -> bool:
    """Whether the last rows, which have no values past their first cells, follow a line such as `Notes:`."""
    last = takewhile(lambda row: is_words(row[1:]), reversed(rows))
    return any(_HEADING.fullmatch(row[0]) and not filled(row[1:]) for row in last) and not all(map(is_words, rows))


def _is_aside(row: Row, above: Sequence[Row]) -> bool:
    """A sentence that its commas have split, or a phrase and its value with only numbers above them."""
    if " " not in row[0].strip() or any(_NO_ANSWER.fullmatch(cell.strip()) for cell in row):
        return False
    if is_prose(filled(row)):
        return not any(cell.startswith(" ") for other in above if not is_prose(filled(other)) for cell in other)
    columns = {j: values_under(above, j, ReadOptions()) for j, cell in enumerate(row) if cell.strip()}
    return all(
        not looks_numeric(row[j]) and sum(map(looks_numeric, own)) > 0.8 * len(own) for j, own in columns.items()
    )


def is_prose(row: Row) -> bool:
    return bool(row) and len(row[0].split()) > 2 and all(cell.startswith(" ") for cell in row[1:])


def _is_remark(text: str, above: Sequence[Row]) -> bool:
    """Words alone in the first column: set off by an empty row, or under numbers, or a sentence among labels."""
    data = max((index + 1 for index, row in enumerate(above) if filled(row[1:])), default=0)
    labels = filled([row[0].strip() for row in above[:data]])
    if not data or is_value(text):
        return False
    is_set_off = any(not filled(row) for row in above[data:])
    is_name = not re.search(r"[0-9:]", text) and all(word[0].isupper() or len(word) < 4 for word in text.split())
    return (" " in text and (is_set_off or are_values(labels))) or (_is_sentence(text, labels) and not is_name)


def _is_sum(grid: Grid, row: Row, end: int) -> bool:
    """Whether each number in the row, of two or more, is the total of the several above it, whatever its label."""
    totals = 0
    for name, cell in zip(grid.columns, row, strict=True):
        if looks_numeric(cell):
            numbers = floats(grid.columns[name].head(end))
            above = numbers[:-1][np.isfinite(numbers[:-1])]
            with np.errstate(over="ignore", invalid="ignore"):
                if not np.isclose(above.sum(), numbers[-1], rtol=1e-6, atol=0):
                    return False
            totals += bool(np.count_nonzero(above) >= 5 and numbers[-1])
    return totals > 1
