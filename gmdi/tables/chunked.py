"""A table that is read a chunk at a time, so that no step needs all of it in memory."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

import polars as pl

from gmdi.tables.columns import Column

CHUNK_CELLS = 250_000  # part of the stored format: a chunk's random numbers follow from its position


def chunk_rows(columns: int) -> int:
    return max(CHUNK_CELLS // columns, 1)


@dataclass(frozen=True)
class Chunked:
    columns: list[Column]
    rows: int
    chunks: Callable[[], Iterator[pl.DataFrame]]  # from the first row, each time that it is called

    @classmethod
    def of(cls, frame: pl.DataFrame, columns: list[Column]) -> Self:
        return cls(columns, frame.height, lambda: frame.iter_slices(chunk_rows(frame.width)))

    def positioned(self) -> Iterator[tuple[int, pl.DataFrame]]:
        """Each chunk, with the position of its first row."""
        first = 0
        for chunk in self.chunks():
            yield first, chunk
            first += chunk.height
