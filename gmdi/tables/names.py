"""Finding a column by its name."""

import difflib
from collections.abc import Sequence

from gmdi.errors import BadInput
from gmdi.tables.columns import Column

LISTED = 12


def find(columns: Sequence[Column], name: str) -> Column:
    for column in columns:
        if column.name == name:
            return column
    names = [column.name for column in columns]
    if near := difflib.get_close_matches(name[:200], names, n=1):
        raise BadInput(f"There is no column {name!r}. Did you mean {near[0]!r}?")
    listed = ", ".join(map(repr, names[:LISTED])) + (", …" if len(names) > LISTED else "")
    raise BadInput(f"There is no column {name!r}. The columns are {listed}.")
