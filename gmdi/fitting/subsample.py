"""The rows that a fit sees: all of them, or a seeded sample that loses no rare level and no sparse column."""

import numpy as np
from numpy.random import Generator

from gmdi.errors import Notice
from gmdi.fitting.design import Design
from gmdi.models.adaptive.choices import FEW_VALUES
from gmdi.models.arrays import Floats, Ints
from gmdi.tables import Chunked, Column, encode

ROWS_PER_LEVEL = 5


def fitted_rows(table: Chunked, design: Design, most: int, rng: Generator) -> tuple[Floats, Ints, list[Notice]]:
    """The values (rows, modelled columns) of the rows to fit on, and those rows' positions."""
    if table.rows <= most:
        return np.concatenate([encode(chunk, design.modelled) for chunk in table.chunks()]), np.arange(table.rows), []
    keys = rng.random(table.rows)
    sampled = keys <= np.partition(keys, most - 1)[most - 1]
    parts, spares = [], _Spares(design, max(100, most // (2 * len(design.specs))))
    first = 0
    for chunk in table.chunks():
        values, rows = encode(chunk, design.modelled), first + np.arange(chunk.height)
        parts.append(values[sampled[rows]])
        spares.offer(values, rows, keys)
        first += chunk.height
    extra = ~sampled[spares.rows]
    values, rows = np.concatenate([*parts, spares.values[extra]]), np.r_[np.flatnonzero(sampled), spares.rows[extra]]
    message = (
        f"The model is fitted on a random {len(rows):,} of the {table.rows:,} rows, and completes them all. Its "
        "credible intervals are those of that many rows. Raise `subsample` to fit on more."
    )
    return values[rows.argsort()], np.sort(rows), [Notice(code="subsampled", message=message)]


def _has_levels(column: Column) -> bool:
    """A flag, or a short run of whole numbers, has levels as much as a category does."""
    if column.type == "integer" and column.min is not None and column.max is not None:
        return column.max - column.min < FEW_VALUES
    return column.levels is not None


class _Spares:
    """The rows with the smallest random keys among those of each level, and among those that observe each number.

    They are in the sample already, unless the level or the column is rare.
    """

    def __init__(self, design: Design, rows_per_column: int) -> None:
        self.rows_per_column = rows_per_column
        self.has_levels = list(map(_has_levels, design.modelled))
        self.values: Floats = np.empty((0, len(design.specs)))
        self.rows: Ints = np.empty(0, int)

    def offer(self, values: Floats, rows: Ints, keys: Floats) -> None:
        values, rows = np.concatenate([self.values, values]), np.concatenate([self.rows, rows])
        order = keys[rows].argsort()
        kept = np.zeros(len(rows), bool)
        for column, has_levels in zip(values.T, self.has_levels, strict=True):
            seen = order[~np.isnan(column[order])]
            if has_levels:
                seen = seen[column[seen].argsort(kind="stable")]
                kept[seen[np.arange(len(seen)) - column[seen].searchsorted(column[seen]) < ROWS_PER_LEVEL]] = True
            else:
                kept[seen[: self.rows_per_column]] = True
        self.values, self.rows = values[kept], rows[kept]
