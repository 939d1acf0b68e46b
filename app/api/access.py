"""Who may ask, decided before any of the body is read."""

import hashlib
import hmac
import ipaddress
import re

from fastapi import Request, Response
from starlette._utils import get_route_path
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from gmdi.app.api.problems import problem, refused
from gmdi.errors import GmdiError
from gmdi.settings import KEYLESS_OWNER, Settings
from gmdi.store import Watcher

HOST = re.compile(r"(?:\[(?P<ipv6>[0-9a-f:.]+)\]|(?P<name>[\w.-]+))(?::\d*)?")


class Access:
    """With keys, /v1 needs one. With none, nothing is served to another site's web page."""

    def __init__(self, app: ASGIApp, settings: Settings, watcher: Watcher) -> None:
        self.app, self.watcher = app, watcher
        self.owners = [(_digest(key), owner) for key, owner in settings.owners.items()]
        self.names = {"localhost", *(_host_name(host.lower()) for host in [settings.host, *settings.allowed_hosts])}
        self.is_open = settings.allow_open

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = await self.refusal(Request(scope)) if scope["type"] == "http" else None
        await (refusal or self.app)(scope, receive, send)

    async def refusal(self, request: Request) -> Response | None:
        is_api = get_route_path(request.scope).startswith("/v1/")  # as the router sees it, without a prefix
        if not self.owners:
            request.state.owner = KEYLESS_OWNER
            reason = self.foreign(request.headers, is_api)
            return problem(403, reason) if reason else None
        if not is_api:
            return None
        if (owner := self.owner(request.headers.get("authorization", ""))) is None:
            cause = "The key is not one of this service's" if "authorization" in request.headers else "A key is needed"
            return problem(401, f"{cause}. Send yours as `Authorization: Bearer KEY`.", {"WWW-Authenticate": "Bearer"})
        request.state.owner = owner
        try:
            await self.watcher.admit(owner)
        except GmdiError as error:
            return await refused(request, error)
        return None

    def owner(self, authorization: str) -> str | None:
        """Digests of one length are compared, and all of them, so the time taken tells nothing of any key."""
        scheme, _, key = authorization.partition(" ")
        offered = _digest(key.strip())
        matches = [owner for digest, owner in self.owners if hmac.compare_digest(digest, offered)]
        return matches[0] if matches and scheme.lower() == "bearer" else None

    def foreign(self, headers: Headers, is_api: bool) -> str | None:
        """Why the request may come from another site's page, if it may."""
        host, origin = headers.get("host", "").lower(), headers.get("origin", "").lower()
        if not self.is_ours(_host_name(host)):
            return (
                f"A service with no keys does not answer to the host {host[:100]!r}. "
                "Use localhost, list the name in GMDI_ALLOWED_HOSTS, or set GMDI_API_KEYS."
            )
        # A page's <img> or <script> sends no Origin, but the browser still says whose request it is.
        site, mode = headers.get("sec-fetch-site", "none"), headers.get("sec-fetch-mode")
        is_embedded = is_api and site not in ("none", "same-origin") and mode != "navigate"
        if is_embedded or origin not in ("", f"http://{host}", f"https://{host}"):
            return "A service with no keys takes no requests from a page of another Origin. Set GMDI_API_KEYS."
        return None

    def is_ours(self, name: str | None) -> bool:
        if name is None:
            return False
        try:  # an address, unlike a name, cannot be pointed at this machine by someone else's DNS
            return name in self.names or ipaddress.ip_address(name).is_loopback or self.is_open
        except ValueError:
            return False


def _host_name(host: str) -> str | None:
    """A Host header's name or address, without its port."""
    match = HOST.fullmatch(host)
    return (match["ipv6"] or match["name"]) if match else None


def _digest(key: str) -> bytes:
    return hashlib.sha256(key.encode()).digest()
