"""A table sent as the request's body, raw or in the multipart field `file`, spooled to disk as it arrives."""

import errno
import tempfile
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Annotated, Any

from anyio import Semaphore, to_thread
from fastapi import Depends, HTTPException, Query, Request
from python_multipart import MultipartParser
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import parse_options_header

from gmdi.app.api.bodies import bounded_body, charset_of
from gmdi.errors import BadInput
from gmdi.tables import ReadOptions

IN_MEMORY = 2**20  # bytes: a smaller table never touches the disk, and a larger one is written in blocks of this size

_FILE = {"type": "string", "format": "binary"}
TAKES_A_TABLE: dict[str, Any] = {  # the OpenAPI for what `Uploaded` reads
    "requestBody": {
        "required": True,
        "description": "CSV, JSON, JSON Lines, Parquet, Arrow IPC, xlsx, SPSS, Stata or SAS, plain, gzipped or zipped.",
        "content": {
            "text/csv": {"schema": {"type": "string"}, "example": "Ozone,Wind,Temp\n41,7.4,67\n,14.3,56\n28,,66\n"},
            "application/octet-stream": {"schema": _FILE},
            "multipart/form-data": {"schema": {"type": "object", "properties": {"file": _FILE}, "required": ["file"]}},
        },
    },
}


@dataclass(frozen=True)
class Upload:
    source: bytes | Path
    options: ReadOptions
    file_name: str | None
    close: Callable[[], Awaitable[None]]  # gives up its bytes and its turn before the route ends


class Turns:
    """Reading a table takes several times its size in memory, so few are read at once, and large ones one by one."""

    def __init__(self) -> None:
        self._small, self._large = Semaphore(4), Semaphore(1)

    def to_read(self, source: bytes | Path) -> Semaphore:
        return self._large if isinstance(source, Path) else self._small


class FileField:
    """Picks the field `file` out of a multipart body."""

    def __init__(self, boundary: bytes) -> None:
        self.boundary = boundary
        self.file_name: str | None = None
        self.charset: str | None = None
        self._header, self._value, self._data = bytearray(), bytearray(), bytearray()
        self._found = self._inside = self._ended = False

    async def blocks(self, body: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
        try:
            parser = MultipartParser(
                self.boundary,
                {
                    "on_header_field": lambda data, start, end: self._header.extend(data[start:end]),
                    "on_header_value": lambda data, start, end: self._value.extend(data[start:end]),
                    "on_header_end": self._end_header,
                    "on_part_data": lambda data, start, end: self._data.extend(data[start:end]),
                    "on_part_begin": self._begin_part,
                    "on_headers_finished": self._end_headers,
                    "on_end": self._end,
                },
            )
            async for block in body:
                parser.write(block)
                yield bytes(self._data)
                self._data.clear()
        except FormParserError:
            self._ended = False
        if not self._ended:
            raise HTTPException(400, "The multipart body is malformed or cut short. Send it again, or send it raw.")
        if not self._found:
            raise BadInput("The form has no field 'file'. Put the table there, or send it as the raw body.")

    def _begin_part(self) -> None:
        self._inside = False

    def _end_header(self) -> None:
        if self._header.lower() == b"content-disposition":
            _, options = parse_options_header(bytes(self._value))
            self._inside = options.get(b"name") == b"file"
            self.file_name = options.get(b"filename", b"").decode(errors="replace")[:255] or None
        elif self._header.lower() == b"content-type":
            self.charset = charset_of(bytes(self._value))
        self._header.clear()
        self._value.clear()

    def _end_headers(self) -> None:
        if self._found or not self._inside:
            raise BadInput("The form takes one field, 'file', with the table. Put options in the query string.")
        self._found = True

    def _end(self) -> None:
        self._ended = True


async def spool(blocks: AsyncIterator[bytes], cleanup: AsyncExitStack) -> bytes | Path:
    buffer = bytearray()
    file: IO[bytes] | None = None
    try:
        async for block in blocks:
            buffer += block
            if len(buffer) > IN_MEMORY:
                file = file or cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
                await to_thread.run_sync(file.write, buffer)
                buffer.clear()
        if file is None:
            return bytes(buffer)
        await to_thread.run_sync(file.write, buffer)
        await to_thread.run_sync(file.flush)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise HTTPException(507, "The disk has no room for the upload. Free some space in TMPDIR.") from None
    return Path(f"/dev/fd/{file.fileno()}")  # it has no name, so even SIGKILL leaves no one's data behind


class _Reading(ReadOptions, extra="ignore"):
    """The query string has the route's other parameters too."""


async def _received(request: Request, options: Annotated[_Reading, Query()]) -> AsyncIterator[Upload]:
    body = bounded_body(request, "max_upload_bytes")
    media_type, parameters = parse_options_header(request.headers.get("content-type"))
    is_form = media_type.lower() == b"multipart/form-data" and b"boundary" in parameters
    field = FileField(parameters[b"boundary"]) if is_form else None
    async with AsyncExitStack() as cleanup:
        source = await spool(field.blocks(body) if field else body, cleanup)
        await cleanup.enter_async_context(request.app.state.turns.to_read(source))
        charset = (field and field.charset) or charset_of(request.headers.get("content-type"))
        yield Upload(source, options.sent_as(charset), field.file_name if field else None, cleanup.aclose)


Uploaded = Annotated[Upload, Depends(_received, scope="function")]
