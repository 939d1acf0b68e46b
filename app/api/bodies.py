"""Reading a request strictly: bounded bodies, JSON whatever it is labelled, and no parameter ignored."""

import gzip
import io
import json
import zlib
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import suppress
from typing import Any, get_origin

from fastapi import HTTPException, Request, Response
from fastapi.dependencies.utils import get_flat_params
from fastapi.params import Header, Path
from fastapi.routing import APIRoute
from pydantic_core import from_json
from python_multipart.multipart import parse_options_header
from starlette.datastructures import MutableHeaders, QueryParams

from gmdi.errors import BadInput, TooLarge
from gmdi.tables.options import is_text_encoding

MOST_FIELDS = 100


async def bounded_body(request: Request, setting: str) -> AsyncIterator[bytes]:
    """The body in blocks, refused on its declared length or else at the first byte past the limit `setting`."""
    limit: int = getattr(request.app.state.settings, setting)
    refusal = f"The body is over the limit of {limit:,} bytes. Send less, or raise GMDI_{setting.upper()}."
    if int(request.headers.get("content-length", 0)) > limit:
        raise TooLarge(refusal)
    received = 0
    async for block in request.stream():
        received += len(block)
        if received > limit:
            raise TooLarge(refusal)
        yield block


def charset_of(content_type: str | bytes | None) -> str | None:
    name = parse_options_header(content_type)[1].get(b"charset", b"").decode("latin-1")
    return name.lower().replace("windows-", "cp") or None  # Python knows only some of them by that name


def _unpacked(body: bytes, limit: int) -> bytes:
    if not body.startswith(b"\x1f\x8b"):
        return body
    try:
        body = gzip.GzipFile(fileobj=io.BytesIO(body)).read(limit + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise HTTPException(400, "The gzipped body is damaged or cut short. Compress it and send it again.") from None
    if len(body) > limit:
        raise TooLarge(f"Unpacked, the body is over the limit of {limit:,} bytes. Raise GMDI_MAX_JSON_BYTES.")
    return body


def _text(body: bytes, charset: str | None) -> str:
    with suppress(UnicodeError):
        return body.decode(json.detect_encoding(body))
    return body.decode(charset if charset and is_text_encoding(charset) else "utf-8")


class JsonRequest(Request):
    """A request whose body has been parsed. It is JSON even if `curl -d` has called it a form."""

    def __init__(self, request: Request, body: bytes) -> None:
        charset = charset_of(request.headers.get("content-type"))
        body = _unpacked(body, request.app.state.settings.max_json_bytes)
        MutableHeaders(scope=request.scope)["content-type"] = "application/json"
        super().__init__(request.scope, request.receive)
        self._body = body
        try:
            self._json = from_json(_text(body, charset), allow_inf_nan=False) if body else None
        except ValueError as error:
            raise HTTPException(400, f"The body is not JSON: {error}. Send a JSON object, as /docs shows.") from None
        # An object's keys are fields or columns. Validation would spend a kilobyte on each unknown one.
        if _most_keys(self._json) > max(limit := request.app.state.settings.max_columns, MOST_FIELDS):
            raise TooLarge(
                f"An object has more keys than the limit of {limit:,}. Send fewer, or raise GMDI_MAX_COLUMNS."
            )


def _most_keys(value: object) -> int:
    return max([len(value), *map(_most_keys, value.values())]) if isinstance(value, dict) else 0


class StrictRoute(APIRoute):
    """A route that bounds its JSON body and refuses a query parameter that it would have to ignore."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()
        fields = [field for field in get_flat_params(self.dependant) if not isinstance(field.field_info, Path | Header)]
        repeatable = {field.alias: get_origin(field.field_info.annotation) is list for field in fields}

        async def strictly(request: Request) -> Response:
            _refuse_ignored(request.query_params, repeatable)
            if self.body_field:
                body = b"".join([block async for block in bounded_body(request, "max_json_bytes")])
                request = JsonRequest(request, body)
            return await handle(request)

        return strictly


def _refuse_ignored(query: QueryParams, repeatable: dict[str, bool]) -> None:
    """`repeatable` has each parameter that the route takes."""
    for name in query:
        if name not in repeatable:
            raise BadInput(f"Unknown parameter {name[:80]!r}. This route takes: {', '.join(repeatable) or 'none'}.")
        if not repeatable[name] and len(set(query.getlist(name))) > 1:
            raise BadInput(f"The parameter {name!r} has several values. Give it one.")
