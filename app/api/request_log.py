"""Each request gets an id, a line in the log and a count; and a fault of ours is still answered as a problem."""

import logging
import re
import secrets
import time
from http import HTTPMethod

from polars.exceptions import PanicException
from starlette.datastructures import Headers
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from gmdi import logs
from gmdi.app.api.conventions import sent_method
from gmdi.app.api.metrics import Metrics
from gmdi.app.api.problems import problem
from gmdi.errors import GmdiError

log = logging.getLogger("gmdi.api")

CLIENT_LEFT = 499
REQUEST_ID = re.compile(r"[A-Za-z0-9_-]{8,64}")
RECORD_ID = re.compile(r"[0-9a-f]{24}")


class RequestLog:
    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self.app, self.metrics = app, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        offered = Headers(scope=scope).get("x-request-id", "")
        request_id = offered if REQUEST_ID.fullmatch(offered) else secrets.token_hex(8)
        started, status = time.perf_counter(), 0

        async def send_marked(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                marks = [(b"x-request-id", request_id.encode()), (b"x-content-type-options", b"nosniff")]
                message["headers"] = [*message["headers"], *marks]
            await send(message)

        with logs.bound(request_id=request_id):
            try:
                await self.app(scope, receive, send_marked)
            except ClientDisconnect:
                pass
            except (Exception, PanicException) as error:
                # An answer that has begun is left unfinished, so that the client cannot take it for a whole one.
                if isinstance(error.__cause__, GmdiError) and status:
                    log.warning("answer cut short", extra={"cause": type(error.__cause__).__name__})
                else:
                    log.exception("request failed")
                if not status:
                    detail = f"This is a fault in gmdi. Report it with the log's lines for request {request_id}."
                    await problem(500, detail)(scope, receive, send_marked)
            finally:
                self.record(scope, status or CLIENT_LEFT, time.perf_counter() - started)
        return None

    def record(self, scope: Scope, status: int, seconds: float) -> None:
        """By the route's template and well-formed ids. The path and the query are users' text, and stay out."""
        method = sent_method(scope) if sent_method(scope) in HTTPMethod.__members__ else "other"
        route = getattr(scope.get("route"), "path", "none")
        self.metrics.count(method, route, status, seconds)
        state = scope.get("state", {})
        ids = scope.get("path_params", {}) | state.get("created", {})
        fields = {name: value for name, value in ids.items() if RECORD_ID.fullmatch(value)}
        fields |= {"method": method, "route": route, "status": status, "ms": round(1000 * seconds, 1)}
        is_routine = status < 400 and not route.startswith("/v1/")
        log.log(logging.DEBUG if is_routine else logging.INFO, "request", extra=fields | {"owner": state.get("owner")})
