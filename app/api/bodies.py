"""Reading a request strictly: bounded bodies, JSON whatever it is labelled, and no parameter ignored."""

from collections.abc import AsyncIterator, Callable, Coroutine
from typing import Any

from fastapi import HTTPException, Request, Response
from fastapi.dependencies.utils import get_flat_params
from fastapi.params import Header, Path
from fastapi.routing import APIRoute
from pydantic_core import from_json
from starlette.datastructures import MutableHeaders

from gmdi.errors import BadInput, TooLarge

MOST_FIELDS = 100


async def bounded_body(request: Request, setting: str) -> AsyncIterator[bytes]:
    """The body in pieces, refused on its declared length or else at the first byte past the limit `setting`."""
    limit: int = getattr(request.app.state.settings, setting)
    refusal = f"The body is over the limit of {limit:,} bytes. Send less, or raise GMDI_{setting.upper()}."
    if int(request.headers.get("content-length", 0)) > limit:
        raise TooLarge(refusal)
    received = 0
    async for piece in request.stream():
        received += len(piece)
        if received > limit:
            raise TooLarge(refusal)
        yield piece


class JsonRequest(Request):
    """A request whose body has been parsed. It is JSON even if `curl -d` has called it a form."""

    def __init__(self, request: Request, body: bytes) -> None:
        MutableHeaders(scope=request.scope)["content-type"] = "application/json"
        super().__init__(request.scope, request.receive)
        self._body = body
        try:
            self._json = from_json(body, allow_inf_nan=False) if body else None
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
    """A route that bounds its JSON body and refuses a query parameter that it does not know."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()
        parameters = get_flat_params(self.dependant)
        known = [field.alias for field in parameters if not isinstance(field.field_info, Path | Header)]
        known += [parameter["name"] for parameter in (self.openapi_extra or {}).get("parameters", [])]

        async def strictly(request: Request) -> Response:
            for name in request.query_params:
                if name not in known:
                    raise BadInput(f"Unknown parameter {name[:80]!r}. This route takes: {', '.join(known) or 'none'}.")
            if self.body_field:
                body = b"".join([piece async for piece in bounded_body(request, "max_json_bytes")])
                request = JsonRequest(request, body)
            return await handle(request)

        return strictly
