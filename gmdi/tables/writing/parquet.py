"""Parquet, sent a row group at a time."""

import io
from collections.abc import Iterator
from itertools import chain
from typing import Any

import polars as pl

from gmdi.tables.chunked import Chunked
from gmdi.tables.values import empty_cells
from gmdi.tables.writing.cells import as_typed, written_chunks


class _Outbox(io.RawIOBase):
    """A file that holds only what has not been sent."""

    def __init__(self) -> None:
        self.unsent: list[bytes] = []

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self.unsent.append(bytes(data))
        return len(self.unsent[-1])

    def take(self) -> bytes:
        block, self.unsent = b"".join(self.unsent), []
        return block


def write_parquet(table: Chunked) -> Iterator[bytes]:
    frames = (pl.DataFrame({c.name: as_typed(c, cells) for c, cells in chunk}) for chunk in written_chunks(table))
    first, second = next(frames, None), next(frames, None)
    if first is None:
        first = pl.DataFrame({column.name: as_typed(column, empty_cells(column, 0)) for column in table.columns})
    if second is None or "Int128" in str(first.schema):  # only Polars writes those
        pl.concat([first, *([] if second is None else [second]), *frames]).write_parquet(buffer := io.BytesIO())
        yield buffer.getvalue()
        return
    import pyarrow.parquet as pq  # slow to import

    with pq.ParquetWriter(outbox := _Outbox(), first.to_arrow().schema, compression="zstd") as writer:
        for frame in chain([first, second], frames):
            writer.write_table(frame.to_arrow())
            yield outbox.take()
    yield outbox.take()
