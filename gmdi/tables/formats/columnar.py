"""Parquet and Arrow IPC, which keep their own column types."""

import io
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import polars as pl

from gmdi.errors import BadInput
from gmdi.tables.cells import cells_of, quoted
from gmdi.tables.formats.columnar_size import check_arrow, check_parquet
from gmdi.tables.options import ReadLimits
from gmdi.tables.table import Dialect, Grid

_TO_PARQUET = """
import io, sys, arro3.io
parquet = io.BytesIO()
arro3.io.write_parquet(arro3.io.{reader}(io.BytesIO(sys.stdin.buffer.read())), parquet)
sys.stdout.buffer.write(parquet.getbuffer())
"""


def read_parquet(data: bytes, limits: ReadLimits) -> Grid:
    with _refusing("Parquet"):
        check_parquet(data, limits)
        return Grid(_columns(pl.read_parquet(io.BytesIO(data)), limits), Dialect(format="parquet"))


def read_arrow(data: bytes, limits: ReadLimits) -> Grid:
    with _refusing("Arrow"):
        check_arrow(data, limits)
        return Grid(_columns(_arrow_frame(data), limits), Dialect(format="arrow"))


def _arrow_frame(data: bytes) -> pl.DataFrame:
    reader = "read_ipc" if data.startswith(b"ARROW1") else "read_ipc_stream"
    try:
        frame: pl.DataFrame = getattr(pl, reader)(io.BytesIO(data))
    except pl.exceptions.ComputeError as error:
        if "dictionary key" not in str(error):
            raise
        # pandas leaves the key -1 under a categorical's gap. Arrow allows that, but Polars does not. The library that
        # does may end its process on a damaged file, so it gets one of its own.
        command = [sys.executable, "-P", "-c", _TO_PARQUET.format(reader=reader)]
        frame = pl.read_parquet(
            subprocess.run(command, input=data, capture_output=True, check=True, timeout=300).stdout
        )
    return frame


def _columns(frame: pl.DataFrame, limits: ReadLimits) -> dict[str, pl.Series]:
    limits.check_shape(frame.height, frame.width)
    columns = cells_of(frame)
    # A dictionary holds a text once, however many cells show it; whatever is done next spells it out in each.
    limits.check_bytes(sum(_text_bytes(cells) for cells in columns.values()))
    return columns


def _text_bytes(cells: pl.Series) -> int:
    if isinstance(cells.dtype, pl.Binary):
        return int(cells.bin.size().cast(pl.Int64).sum())
    if isinstance(cells.dtype, pl.String | pl.Categorical | pl.Enum):
        return int(cells.cast(pl.String).str.len_bytes().cast(pl.Int64).sum())
    return 0


@contextmanager
def _refusing(format: str) -> Iterator[None]:
    try:
        yield
    except (BadInput, KeyboardInterrupt, SystemExit):
        raise
    except pl.exceptions.DuplicateError as error:
        raise BadInput(f"Two columns have one name ({quoted(error)}). Give each column a name of its own.") from None
    except BaseException:  # a damaged file can fail in any way at all, and the readers' panics are not Exceptions
        raise BadInput(f"The {format} file is damaged or cut short. Write it and send it again.") from None
