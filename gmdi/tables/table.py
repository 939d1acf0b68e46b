"""A table as it was understood."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
import polars as pl
from pydantic import BaseModel, Field

from gmdi.errors import Notice
from gmdi.tables.cells import frame_of, gaps
from gmdi.tables.chunked import Chunked, chunk_rows
from gmdi.tables.columns import Column
from gmdi.tables.options import DecimalMark
from gmdi.tables.shelf import Shelf
from gmdi.tables.spelling import Codebook

SLAB_CHUNKS = 32  # taken off the shelf together
FileFormat = Literal["csv", "json", "jsonl", "parquet", "arrow", "xlsx", "sav", "dta", "sas7bdat", "xpt"]


class Dialect(BaseModel):
    """How the file was written. What does not apply to its format is null."""

    format: FileFormat = Field(description="As its bytes show.")
    gzip: bool = Field(default=False, description="Whether it was gzipped.")
    member: str | None = Field(default=None, description="The file that was read from a zip archive.")
    encoding: str | None = Field(default=None, description="The encoding that its text was read in.")
    delimiter: str | None = Field(default=None, description="The character between cells.")
    decimal: DecimalMark | None = Field(default=None, description="A comma if any column has decimal commas.")
    sheet: str | None = Field(default=None, description="The name of the sheet that was read.")
    header_row: int | None = Field(default=None, description="The row that holds the column names, from 1; or 0.")
    gap_codes: list[str] | None = Field(default=None, description="Further spellings of a gap, from `na` and `na_in`.")


class GapPattern(BaseModel):
    columns: list[str] = Field(description="The columns that are missing together; none for complete rows.")
    rows: int = Field(description="How many rows lack just these.")


@dataclass(frozen=True)
class Table:
    cells: Shelf  # a gap is null; cells are the source's text, or of the source's own dtype
    columns: list[Column]
    dialect: Dialect
    warnings: list[Notice]

    @cached_property
    def frame(self) -> pl.DataFrame:
        return frame_of(self.cells)

    @property
    def chunked(self) -> Chunked:
        """Unlike `frame`, it never has all of a large table in memory."""
        size, rows = chunk_rows(len(self.columns)), self.cells.rows
        step = size * SLAB_CHUNKS

        def chunks() -> Iterator[pl.DataFrame]:
            for first in range(0, rows, step):
                yield from frame_of(self.cells.slice(first, first + step)).iter_slices(size)

        return Chunked(self.columns, rows, chunks)


@dataclass
class Grid:
    """What a format's reader finds in a file: named cells, not yet typed or cleaned."""

    columns: Shelf
    dialect: Dialect
    warnings: list[Notice] = field(default_factory=list)
    header_rows: Sequence[Sequence[str]] = ()  # as the file has them
    short_lines: Sequence[tuple[int, int]] = ()  # the row and the line of each that lacks its last cells
    codebooks: dict[str, Codebook] = field(default_factory=dict)

    @property
    def typed(self) -> bool:
        return self.dialect.format not in ("csv", "json", "jsonl", "xlsx")


def gap_patterns(table: Table, most: int = 10) -> list[GapPattern]:
    """The commonest sets of columns that rows lack, commonest first. Ties go by their first rows."""
    gappy = [column.name for column in table.columns if column.missing]
    bits = np.zeros((table.cells.rows, len(gappy) // 64 + 1), np.uint64)
    for j, name in enumerate(gappy):
        bits[:, j // 64] |= gaps(table.cells[name]).astype(np.uint64) << np.uint64(j % 64)
    keys = bits if bits.shape[1] == 1 else bits.view(f"V{8 * bits.shape[1]}")
    patterns, firsts, rows = np.unique(keys.ravel(), return_index=True, return_counts=True)
    words = patterns.view(np.uint64).reshape(len(rows), bits.shape[1])
    return [
        GapPattern(columns=[name for j, name in enumerate(gappy) if int(words[i, j // 64]) >> j % 64 & 1], rows=rows[i])
        for i in np.lexsort((firsts, -rows))[:most]
    ]
