"""What HTTP expects of every route: HEAD wherever there is GET, and addresses that hold behind a proxy's prefix."""

from starlette.types import ASGIApp, Message, Receive, Scope, Send

_ADDRESSES = (b"location", b"content-location")


class Conventions:
    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        prefix, is_head = scope.get("root_path", "").encode(), scope["method"] == "HEAD"

        async def send_adapted(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [
                    (name, prefix + value if name in _ADDRESSES and value.startswith(b"/") else value)
                    for name, value in message["headers"]
                ]
                await send(message)
                if is_head:  # a streamed answer takes this for the client's leaving, and stops
                    await send({"type": "http.response.body"})
            elif not is_head:
                await send(message)

        routed = {**scope, "method": "GET", "sent_method": "HEAD"} if is_head else scope
        return await self.app(routed, receive, send_adapted)


def sent_method(scope: Scope) -> str:
    return str(scope.get("sent_method", scope["method"]))
