"""Operations on one column's cells.

Series here have no name: Polars reads names such as `*` and `^a$` as patterns.
"""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Mask = NDArray[np.bool_]


def texts(cells: Iterable[str | None]) -> pl.Series:
    return pl.Series("", list(cells), pl.String)


def cells_of(frame: pl.DataFrame) -> dict[str, pl.Series]:
    return {cells.name: cells.alias("") for cells in frame.get_columns()}


def frame_of(columns: Mapping[str, pl.Series]) -> pl.DataFrame:
    if "" in columns:  # given a list, Polars would make up a name for it
        return pl.DataFrame(columns)
    return pl.DataFrame([cells.alias(name) for name, cells in columns.items()])


def taken(cells: pl.Series, rows: NDArray[np.number]) -> pl.Series:
    return cells[pl.Series(rows.astype(np.uint32))]


def gaps(cells: pl.Series) -> Mask:
    return cells.is_null().to_numpy()


def blank(cells: pl.Series) -> Mask:
    """Null, or nothing but what Python's `strip` takes off."""
    return ~cells.str.contains(r"[^\s\x1c-\x1f]").fill_null(False).to_numpy()


def floats(cells: pl.Series) -> Floats:
    """NaN wherever a cell is not a plain number."""
    return cells.cast(pl.Float64, strict=False).to_numpy()


def counts(cells: pl.Series) -> dict[str, int]:
    """How often each text occurs, in no particular order."""
    distinct, times = cells.value_counts().get_columns()
    found = dict(zip(distinct.to_list(), times.to_list(), strict=True))
    found.pop(None, None)
    return found


def sample(cells: pl.Series, most: int) -> list[str]:
    """Observed cells from all along the column."""
    if len(cells) > most:
        rows = np.flatnonzero(~gaps(cells))
        cells = taken(cells, rows[np.arange(most) * len(rows) // most] if len(rows) > most else rows)
    return [cell for cell in cells.to_list() if cell is not None]


def matching(cells: pl.Series, pattern: str) -> Mask:
    """Which cells the pattern matches in full."""
    return cells.str.contains(f"^(?:{pattern})$").fill_null(False).to_numpy()


def replaced(cells: pl.Series, changes: Mapping[str, str | None]) -> pl.Series:
    return cells.replace(texts(changes), texts(changes.values())) if changes else cells


def positions(cells: pl.Series, levels: list[str]) -> Floats:
    """Each cell's place among the levels, or NaN."""
    return floats(cells.cast(pl.Enum(levels), strict=False).to_physical())


def among(cells: pl.Series, wanted: Collection[str]) -> Mask:
    return ~np.isnan(positions(cells, list(wanted)))


def quoted(text: object) -> str:
    """A user's text as a message shows it."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(items: Collection[object], most: int = 5) -> str:
    shown = ", ".join(quoted(item) for item in list(items)[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def located(name: str, cells: pl.Series, wrong: Mask) -> str:
    """Opens a message about the first of the wrong cells."""
    row, others = int(wrong.argmax()), int(wrong.sum()) - 1
    more = f" (the first of {others + 1:,} such cells)" if others else ""
    return f"Row {row} of column {quoted(name)} holds {quoted(cells[row])}{more}"
