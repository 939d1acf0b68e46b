"""Columns' names: making them distinct, and finding a column by one."""

import difflib
from collections import defaultdict
from collections.abc import Sequence
from itertools import count

from gmdi.errors import BadInput, Notice
from gmdi.tables.cells import blank, listed, quoted
from gmdi.tables.columns import Column
from gmdi.tables.table import Grid

LISTED = 12


def name_columns(grid: Grid, names: Sequence[str] | None) -> None:
    """Give the columns these names in place of their numbers. One with neither a name nor a value goes."""
    keys = list(grid.columns)
    names = names or [f"column_{j + 1}" for j in range(len(keys))]
    kept = [j for j, name in enumerate(names) if name.strip() or not blank(grid.columns[keys[j]]).all()]
    new = distinct([names[j] for j in kept], grid.warnings)
    grid.columns.rename({keys[j]: name for j, name in zip(kept, new, strict=True)})
    grid.header_rows = [[row[j] if j < len(row) else "" for j in kept] for row in grid.header_rows]


def distinct(names: Sequence[str], warnings: list[Notice]) -> list[str]:
    """The first column with a name keeps it, and the others are numbered: size, size_2."""
    taken, result = set(names), []
    renamed: dict[str, list[str]] = defaultdict(list)
    for name in names:
        numbered = (f"{name.strip() or 'column'}_{n}" for n in count(len(renamed[name]) + 1))
        result.append(next(own for own in numbered if own not in taken) if renamed[name] else name)
        renamed[name].append(result[-1])
        taken.add(result[-1])
    for name, (_, *others) in renamed.items():
        if others:
            what = f"is named {quoted(name)}" if name else "has no name"
            message = (
                f"More than one column {what}, so the later ones became {listed(others)}. "
                "If the names are in another row, set header_row."
            )
            warnings.append(Notice(code="duplicate_names", column=name, message=message))
    return result


def find(columns: Sequence[Column], name: str) -> Column:
    for column in columns:
        if column.name == name:
            return column
    names = [column.name for column in columns]
    if near := difflib.get_close_matches(name[:200], names, n=1):
        raise BadInput(f"There is no column {name!r}. Did you mean {near[0]!r}?")
    listed = ", ".join(map(repr, names[:LISTED])) + (", …" if len(names) > LISTED else "")
    raise BadInput(f"There is no column {name!r}. The columns are {listed}.")
