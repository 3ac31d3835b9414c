"""Getting an operator's form through while Prefect's database is busy.

The server answers 503 when another writer has its SQLite file. Prefect's Python client then asks again,
but its UI does not, and the run that the operator asked for is never made.
"""

import asyncio
from http import HTTPStatus

from starlette.requests import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_PAUSES_IN_SECONDS = (0.1, 0.2, 0.5, 1, 2, 4, 8)


class PatientForms:
    """Asks again for a new run. A refused request was rolled back, so no run is made twice."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not scope["path"].endswith("/create_flow_run"):
            await self.app(scope, receive, send)
            return
        body = await Request(scope, receive).body()
        answer = await self._answer(scope, body, receive)
        for pause in _PAUSES_IN_SECONDS:
            if answer[0]["status"] != HTTPStatus.SERVICE_UNAVAILABLE:
                break
            await asyncio.sleep(pause)
            answer = await self._answer(scope, body, receive)
        for message in answer:
            await send(message)

    async def _answer(self, scope: Scope, body: bytes, receive: Receive) -> list[Message]:
        unread: list[Message] = [{"type": "http.request", "body": body}]
        answer: list[Message] = []

        async def read() -> Message:
            return unread.pop() if unread else await receive()

        async def keep(message: Message) -> None:
            answer.append(message)

        try:
            await self.app(dict(scope), read, keep)
        except Exception:
            # Starlette raises an error again after it has answered for it.
            if not answer:
                raise
        return answer
