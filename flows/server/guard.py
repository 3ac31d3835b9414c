"""Keeping other websites, open in the operator's browser, away from the Prefect server.

Whoever can call its API can run any code as the operator. CORS alone only hides answers: it stops neither
a form's POST nor a websocket. A site that points its own name at this machine does not know the password.
"""

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from starlette.websockets import WebSocketClose


class OwnPagesOnly:
    """Lets through programs that are not browsers, the server's own pages, and links to them."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_unframed(message: Message) -> None:
            # In a frame, another site could steer the operator's clicks.
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message)["X-Frame-Options"] = "DENY"
            await send(message)

        if scope["type"] == "lifespan" or (reason := self._objection(scope)) is None:
            await self.app(scope, receive, send_unframed)
        else:
            refusal = PlainTextResponse(reason, 403) if scope["type"] == "http" else WebSocketClose(1008)
            await refusal(scope, receive, send)

    def _objection(self, scope: Scope) -> str | None:
        headers = Headers(scope=scope)
        host = headers.get("host", "").lower()
        own = (f"http://{host}", f"https://{host}")
        foreign = headers.get("sec-fetch-site") in ("cross-site", "same-site") and not _is_link(
            scope, headers
        )
        if foreign or headers.get("origin", own[0]).lower() not in own:
            return "This server takes no requests from other websites."
        return None


def _is_link(scope: Scope, headers: Headers) -> bool:
    opens_page = scope.get("method") == "GET" and headers.get("sec-fetch-dest") == "document"
    return opens_page and not scope["path"].startswith("/api")
