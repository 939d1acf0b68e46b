"""Answers each request on standard input, within limits on memory and time, until that closes."""

import io
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import polars as pl

from gmdi.errors import BadInput, TooLarge
from gmdi.tables.formats.reader.columnar import read_columnar
from gmdi.tables.formats.reader.labelled import read_labelled
from gmdi.tables.formats.reader.messages import Reply, Request, damaged

MOST_SECONDS = 600
SPARE_BYTES = 2**29  # for the libraries' own needs


def main() -> None:
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")  # if memory runs out, this process goes first
    with os.fdopen(os.dup(1), "wb") as replies:
        os.dup2(2, 1)  # a library's chatter is no reply
        for line in sys.stdin.buffer:
            _answer(Request.model_validate_json(line), replies)


def _answer(request: Request, replies: BinaryIO) -> None:
    try:
        with _confined(2 * request.limits.max_decompressed_bytes + SPARE_BYTES):
            names, columns = (read_columnar if request.format in ("parquet", "arrow") else read_labelled)(request)
            _send(replies, Reply(names=names))
            size = 0
            for cells, codebook in columns:
                request.limits.check_bytes(size := size + _size(cells))
                cells.to_frame("cells").write_ipc_stream(stream := io.BytesIO())
                _send(replies, Reply(size=stream.tell(), codebook=codebook), stream.getbuffer())
        return
    except BadInput as error:
        refusal = error
    except MemoryError:
        refusal = request.limits.too_large()
    except (Exception, pl.exceptions.PanicException):  # a damaged file can fail in any way at all
        refusal = damaged(request.format)
    _send(replies, Reply(refusal=str(refusal), is_too_large=isinstance(refusal, TooLarge)))


def _send(replies: BinaryIO, reply: Reply, cells: bytes | memoryview = b"") -> None:
    replies.writelines([reply.model_dump_json().encode(), b"\n", cells])
    replies.flush()


def _size(cells: pl.Series) -> int:
    """A dictionary holds a text once, however many cells show it; whatever is done next spells it out in each."""
    if isinstance(cells.dtype, pl.Binary):
        return int(cells.bin.size().cast(pl.Int64).sum())
    if isinstance(cells.dtype, pl.String | pl.Categorical | pl.Enum):
        return int(cells.cast(pl.String).str.len_bytes().cast(pl.Int64).sum())
    return int(cells.estimated_size())


@contextmanager
def _confined(more_bytes: int) -> Iterator[None]:
    """Only Linux enforces such a limit on memory."""
    if sys.platform != "linux":
        yield
        return
    import resource

    before = resource.getrlimit(resource.RLIMIT_DATA)
    used = int(Path("/proc/self/statm").read_text().split()[5]) * resource.getpagesize()
    with suppress(ValueError, OverflowError):  # there is a lower limit already
        resource.setrlimit(resource.RLIMIT_DATA, (used + more_bytes, before[1]))
    signal.alarm(MOST_SECONDS)
    try:
        yield
    finally:
        signal.alarm(0)
        resource.setrlimit(resource.RLIMIT_DATA, before)


if __name__ == "__main__":
    main()
