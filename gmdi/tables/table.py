"""A table as it was understood."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import polars as pl
from pydantic import BaseModel, Field

from gmdi.errors import Notice
from gmdi.tables.cells import cells_of, gaps
from gmdi.tables.columns import Column
from gmdi.tables.options import DecimalMark


class Dialect(BaseModel):
    """How the file was written. What does not apply to its format is null."""

    format: Literal["csv", "json", "jsonl", "parquet", "arrow", "xlsx"] = Field(description="As its bytes show.")
    gzip: bool = Field(default=False, description="Whether it was gzipped.")
    encoding: str | None = Field(default=None, description="The encoding that its text was read in.")
    delimiter: str | None = Field(default=None, description="The character between cells.")
    decimal: DecimalMark | None = Field(default=None, description="A comma if any column has decimal commas.")
    sheet: str | None = Field(default=None, description="The name of the sheet that was read.")
    header_row: int | None = Field(default=None, description="The row that holds the column names, from 1.")


class GapPattern(BaseModel):
    columns: list[str] = Field(description="The columns that are missing together; none for complete rows.")
    rows: int = Field(description="How many rows lack just these.")


@dataclass(frozen=True)
class Table:
    frame: pl.DataFrame  # a gap is null; cells are the source's text, or of the source's own dtype
    columns: list[Column]
    dialect: Dialect
    warnings: list[Notice]


@dataclass
class Grid:
    """What a format's reader finds in a file: named cells, not yet typed or cleaned."""

    columns: dict[str, pl.Series]
    dialect: Dialect
    warnings: list[Notice] = field(default_factory=list)

    @property
    def typed(self) -> bool:
        return self.dialect.format in ("parquet", "arrow")


def gap_patterns(table: Table, most: int = 10) -> list[GapPattern]:
    """The commonest sets of columns that rows lack, commonest first. Ties go by their first rows."""
    gappy = {name: cells for name, cells in cells_of(table.frame).items() if cells.null_count()}
    bits = np.zeros((table.frame.height, len(gappy) // 64 + 1), np.uint64)
    for j, cells in enumerate(gappy.values()):
        bits[:, j // 64] |= gaps(cells).astype(np.uint64) << np.uint64(j % 64)
    keys = bits if bits.shape[1] == 1 else bits.view(f"V{8 * bits.shape[1]}")
    patterns, firsts, rows = np.unique(keys.ravel(), return_index=True, return_counts=True)
    words = patterns.view(np.uint64).reshape(len(rows), bits.shape[1])
    return [
        GapPattern(columns=[name for j, name in enumerate(gappy) if int(words[i, j // 64]) >> j % 64 & 1], rows=rows[i])
        for i in np.lexsort((firsts, -rows))[:most]
    ]
