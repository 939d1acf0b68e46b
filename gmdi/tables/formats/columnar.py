"""Parquet and Arrow IPC, which keep their own column types."""

import io
import struct
from collections.abc import Iterator
from contextlib import contextmanager

import polars as pl

from gmdi.errors import BadInput
from gmdi.tables.cells import cells_of
from gmdi.tables.options import ReadLimits
from gmdi.tables.table import Dialect, Grid


def read_parquet(data: bytes, limits: ReadLimits) -> Grid:
    with _refusing("Parquet"):
        return Grid(_columns(pl.read_parquet(io.BytesIO(data)), limits), Dialect(format="parquet"))


def read_arrow(data: bytes, limits: ReadLimits) -> Grid:
    with _refusing("Arrow"):
        read = pl.read_ipc if data.startswith(b"ARROW1") else pl.read_ipc_stream
        return Grid(_columns(read(io.BytesIO(data)), limits), Dialect(format="arrow"))


def _columns(frame: pl.DataFrame, limits: ReadLimits) -> dict[str, pl.Series]:
    limits.check_shape(frame.height, frame.width)
    return cells_of(frame)


@contextmanager
def _refusing(format: str) -> Iterator[None]:
    try:
        yield
    except BadInput:
        raise
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError, ValueError, LookupError, struct.error):
        raise BadInput(f"The {format} file is damaged or cut short. Write it and send it again.") from None
