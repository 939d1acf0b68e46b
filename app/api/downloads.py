"""Answers: a table in the format asked for, streamed under a safe file name; or JSON."""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Annotated, Any
from urllib.parse import quote

from fastapi import Depends, HTTPException, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, Field

from gmdi.app.api.problems import documented
from gmdi.errors import Notice
from gmdi.library import TableAnswer
from gmdi.tables import MEDIA_TYPES, TableFormat

HELD_BACK = 2**18  # bytes: a shorter answer is sent whole, with its length
WARNINGS_BYTES = 3000  # proxies commonly allow 4 KiB for all of an answer's headers
FORMATS: dict[str, TableFormat] = {media_type.partition(";")[0]: name for name, media_type in MEDIA_TYPES.items()}


def table_answer(description: str, **headers: str) -> dict[int | str, dict[str, Any]]:
    """The OpenAPI response for a table. The keywords describe its headers."""
    schemas: dict[str, Any] = {"csv": {"type": "string"}, "json": {"type": "array", "items": {"type": "object"}}}
    binary = {"type": "string", "format": "binary"}
    return {
        200: {
            "description": description,
            "content": {media_type: {"schema": schemas.get(name, binary)} for media_type, name in FORMATS.items()},
            "headers": {
                name.replace("_", "-"): {"description": meaning, "schema": {"type": "string"}}
                for name, meaning in headers.items()
            },
        }
    } | documented(406)


@dataclass(frozen=True)
class Download:
    format: TableFormat
    spreadsheet_safe: bool

    def of(self, answer: TableAnswer, dataset_name: str | None, what: str) -> Response:
        """Blocks until the first bytes are ready, so that an early failure is still a problem with its own status."""
        headers = {"Content-Disposition": disposition(dataset_name, what, self.format), "Vary": "Accept"}
        if answer.warnings:
            headers["Gmdi-Warnings"] = warnings_header(answer.warnings)
        return streamed(answer.blocks(self.format, self.spreadsheet_safe), headers, MEDIA_TYPES[self.format])


class _Writing(BaseModel, frozen=True):
    format: TableFormat | None = Field(default=None, description="By default what `Accept` asks for, or else CSV.")
    spreadsheet_safe: bool = Field(
        default=False, description="In CSV, put an apostrophe before text that a spreadsheet would run as a formula."
    )


async def choose_download(request: Request, writing: Annotated[_Writing, Query()]) -> Download:
    return Download(
        writing.format or accepted_format(",".join(request.headers.getlist("accept"))), writing.spreadsheet_safe
    )


Wanted = Annotated[Download, Depends(choose_download)]


def accepted_format(accept: str) -> TableFormat:
    """The format named with the highest quality, the first of equals; or else the first that `q=0` leaves."""
    qualities = {}
    for offer in accept.lower().split(","):
        media_type, _, parameters = offer.partition(";")
        stated = re.search(r"\bq\s*=\s*(\d\.?\d*|\.\d+)", parameters)
        qualities[media_type.strip()] = float(stated[1]) if stated else 1.0
    if named := [media_type for media_type, quality in qualities.items() if media_type in FORMATS and quality]:
        return FORMATS[max(named, key=qualities.__getitem__)]
    for media_type, format in FORMATS.items():
        if qualities.get(media_type, qualities.get(media_type.partition("/")[0] + "/*", qualities.get("*/*", 1))):
            return format
    raise HTTPException(406, f"Accept rules out every format. Allow one of {', '.join(FORMATS)}.")


def streamed(blocks: Iterator[bytes], headers: dict[str, str], media_type: str) -> Response:
    start = bytearray()
    for block in blocks:
        start += block
        if len(start) > HELD_BACK:
            return StreamingResponse(chain([bytes(start)], blocks), headers=headers, media_type=media_type)
    return Response(bytes(start), headers=headers, media_type=media_type)


def json_answer(answer: BaseModel) -> Response:
    """Written out in the caller's thread, where a long answer does not hold up the event loop."""
    return Response(answer.model_dump_json(), media_type="application/json")


def disposition(dataset_name: str | None, what: str, extension: str) -> str:
    """A Content-Disposition whose file name has only letters, digits, hyphens and underscores (RFC 6266)."""
    name = re.sub(r"(\.\w{1,8})?(\.gz|\.zip)?$", "", dataset_name or "", count=1)
    stem = "-".join([re.sub(r"[^\w-]+", "_", name)[:60].strip("_-"), what]).lstrip("-")
    plain = re.sub(r"[^\x00-\x7f]+", "_", stem)
    manner = "inline" if extension in ("csv", "json", "html") else "attachment"  # /docs shows only what is inline
    header = f'{manner}; filename="{plain}.{extension}"'
    return header if plain == stem else f"{header}; filename*=UTF-8''{quote(stem)}.{extension}"


def warnings_header(warnings: Sequence[Notice]) -> str:
    """A JSON list in ASCII. If the warnings are too long for a header, the last one counts those left out."""
    shown: list[dict[str, Any]] = []
    for warning in warnings:
        if len(json.dumps([*shown, warning.model_dump()])) > WARNINGS_BYTES:
            message = f"{len(warnings) - len(shown)} more warnings do not fit in this header."
            shown.append(Notice(code="more_warnings", message=message).model_dump())
            break
        shown.append(warning.model_dump())
    return json.dumps(shown)
