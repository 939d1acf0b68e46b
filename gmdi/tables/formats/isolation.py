"""Reading a binary format in a process of its own, which a damaged file may crash without harm to this one."""

import atexit
import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from queue import Empty, Full, Queue
from typing import BinaryIO

import polars as pl

from gmdi.errors import BadInput, TooLarge
from gmdi.tables.formats.reader.messages import Reply, Request, damaged
from gmdi.tables.names import distinct
from gmdi.tables.options import ReadLimits, ReadOptions
from gmdi.tables.shelf import Shelf
from gmdi.tables.table import Dialect, FileFormat, Grid

Reader = subprocess.Popen[bytes]

_COMMAND = [sys.executable, "-P", "-m", "gmdi.tables.formats.reader"]
_FRUGAL = {"POLARS_MAX_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "ARROW_DEFAULT_MEMORY_POOL": "system"}
_SMALL = 2**26  # bytes: a reader that has sent more is not kept, since it may hold on to its memory
_idle: Queue[Reader] = Queue(2)  # starting one takes half a second


def read_isolated(file: BinaryIO, format: FileFormat, options: ReadOptions, limits: ReadLimits) -> Grid:
    with tempfile.TemporaryDirectory() as folder:
        with (path := Path(folder, "table")).open("wb") as copy:
            shutil.copyfileobj(file, copy)
        request = Request(path=path, format=format, encoding=options.encoding, limits=limits)
        reader, is_fit = _reader(), False
        try:
            grid, last, sent = _ask(reader, request)
            is_fit = sent < _SMALL and not last.is_too_large
        except (ValueError, BrokenPipeError):  # it has died
            raise damaged(format) from None
        finally:
            _release(reader, is_fit)
    if last.refusal:
        raise (TooLarge if last.is_too_large else BadInput)(last.refusal)
    return grid


def _ask(reader: Reader, request: Request) -> tuple[Grid, Reply, int]:
    """The columns, the last reply, and the bytes that were sent."""
    assert reader.stdin and reader.stdout
    os.write(reader.stdin.fileno(), request.model_dump_json().encode() + b"\n")
    grid, sent = Grid(Shelf(), Dialect(format=request.format)), 0
    reply = Reply.model_validate_json(reader.stdout.readline())
    for name in distinct(reply.names, grid.warnings):
        if (reply := Reply.model_validate_json(reader.stdout.readline())).refusal:
            break
        if len(stream := reader.stdout.read(reply.size)) < reply.size:
            raise BrokenPipeError
        grid.columns[name] = cells = pl.read_ipc_stream(stream).to_series().alias("")
        if len(cells) != grid.columns.rows:
            raise damaged(request.format)
        grid.codebooks |= {name: reply.codebook} if reply.codebook else {}
        sent += reply.size
    return grid, reply, sent


def _reader() -> Reader:
    with suppress(Empty):
        while (reader := _idle.get_nowait()).poll() is not None:
            _end(reader)
        return reader
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("GMDI_", "AWS_"))}
    return subprocess.Popen(
        _COMMAND,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=environment | _FRUGAL,
    )


def _release(reader: Reader, is_fit: bool) -> None:
    with suppress(Full):
        if is_fit:
            _idle.put_nowait(reader)
            return
    _end(reader)


def _end(reader: Reader) -> None:
    with reader:
        reader.kill()


@atexit.register
def _end_idle() -> None:
    while not _idle.empty():
        _end(_idle.get())
