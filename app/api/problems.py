"""Every error as an RFC 9457 problem: ours, the store's and the framework's."""

from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException

from gmdi.app.api.conventions import sent_method
from gmdi.errors import BadInput, Conflict, GmdiError, NotFound, TooLarge
from gmdi.faults import MOST_FAULTS, merged
from gmdi.store import StoreFull, StoreUnavailable, TooMany

MEDIA_TYPE = "application/problem+json"
STATUSES: dict[type[GmdiError], int] = {
    NotFound: 404,
    Conflict: 409,
    TooLarge: 413,
    BadInput: 422,
    TooMany: 429,
    StoreUnavailable: 503,
    StoreFull: 507,
}
MEANINGS = {
    400: "The body is malformed.",
    401: "The service has API keys, and the request has none of them.",
    403: "The service has no API keys, and the request has a foreign `Origin` or `Host`.",
    404: "Nothing of yours has this id.",
    406: "`Accept` rules out every format.",
    409: "Not in the state that things are in, such as a question to a fit that has not succeeded.",
    413: "The body, or the table in it, is past a limit. `detail` names the setting.",
    422: "The table, a parameter or the question cannot be used. `detail` says why.",
    429: "Too many requests or queued fits. Try again after `Retry-After` seconds.",
    503: "Redis or the blob store does not answer. Try again after `Retry-After` seconds.",
    507: "Storage is full. Nothing was stored.",
}
RETRY_SECONDS = 1


class Problem(BaseModel):
    """Why a request was refused (RFC 9457)."""

    type: str = Field(default="about:blank", description="Always `about:blank`: the status tells the kind of problem.")
    title: str = Field(description="The name of the status.", examples=["Unprocessable Entity"])
    status: int = Field(description="The HTTP status.", examples=[422])
    detail: str = Field(
        description="The cause, with its column and row where there is one, and what to do.",
        examples=["Unknown field 'sead'. /docs lists the fields."],
    )


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None) -> Response:
    printable = detail.encode(errors="backslashreplace").decode()  # it may quote text that is not valid Unicode
    body = Problem(title=HTTPStatus(status).phrase, status=status, detail=printable)
    return Response(body.model_dump_json(), status, headers, MEDIA_TYPE)


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """The OpenAPI responses for these problems."""
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {status: {"description": MEANINGS[status], "content": content} for status in statuses}


def answer_errors_as_problems(app: FastAPI) -> None:
    app.exception_handler(GmdiError)(refused)
    app.exception_handler(RequestValidationError)(invalid)
    app.exception_handler(HTTPException)(refused_by_http)


async def refused(_: Request, error: GmdiError) -> Response:
    status = next(STATUSES[kind] for kind in type(error).__mro__ if kind in STATUSES)
    seconds = error.retry_after if isinstance(error, TooMany) else RETRY_SECONDS
    return problem(status, str(error), {"Retry-After": str(seconds)} if status in (429, 503) else None)


async def invalid(_: Request, error: RequestValidationError) -> Response:
    faults = merged(error.errors(), field_at=1)  # after `body`, `query` or `header`
    sentences = [describe(fault) for fault in faults[:MOST_FAULTS]]
    if len(faults) > MOST_FAULTS:
        sentences.append(f"There are {len(faults) - MOST_FAULTS:,} more faults.")
    return problem(422, " ".join(sentences))


def describe(fault: dict[str, Any]) -> str:
    """One of pydantic's errors as a sentence."""
    source, *steps = fault["loc"]
    noun = {"body": "field", "header": "header"}.get(source, "parameter")
    name = ".".join(str(step)[:80] for step in steps)
    if fault["type"] == "extra_forbidden":
        return f"Unknown {noun} {name!r}. /docs lists the {noun}s."
    if fault["type"] == "missing":
        return f"The {noun} {name!r} is required." if steps else "The body is required. Send a JSON object."
    message = fault["msg"].removeprefix("Value error, ").rstrip(".")
    return f"{noun.capitalize()} {name!r}: {message}." if steps else f"The {source}: {message}."


async def refused_by_http(request: Request, error: HTTPException) -> Response:
    detail, headers = error.detail, error.headers
    if detail == "Not Found":
        detail = f"There is nothing at {request.scope['path'][:200]!r}. /docs lists the routes."
    elif detail == "Method Not Allowed":
        detail = f"This address does not take {sent_method(request.scope)}. /docs lists the methods of each route."
        # The router names only the first route that has this path.
        if methods := request.app.openapi()["paths"].get(getattr(request.scope.get("route"), "path", None)):
            headers = {"Allow": ", ".join(methods).upper().replace("GET", "GET, HEAD")}
    return problem(error.status_code, detail, headers)
