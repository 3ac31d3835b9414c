"""The reports of the surveys that `serve` is given, at /reports/NAME/PERIOD. No other file is served."""

import base64
import hmac
import re
from collections.abc import Mapping
from pathlib import Path
from urllib.parse import quote

from prefect.settings import get_current_settings
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers
from starlette.responses import HTMLResponse, PlainTextResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from occasio.flows.server.address_note import served_address
from occasio.schemas.periods import CALENDARS
from occasio.schemas.survey import Survey

_PREFIX = "/reports/"
_HEADERS = {
    # The page shares its address with the API, so whatever someone writes into the file must not run.
    "Content-Security-Policy": "sandbox; default-src 'none'; style-src 'unsafe-inline'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def reports_address(survey: Survey) -> str | None:
    """Where the survey's reports open, if this run reports to a `serve` that was given the survey.

    It has no host, so it holds under any name by which people reach the UI.
    """
    served, url = served_address(), get_current_settings().api.url or ""
    if served and served.url == url.rstrip("/") and served.surveys.get(survey.name) == str(survey.folder):
        return _PREFIX + quote(survey.name, safe="")
    return None


class WithReports:
    """Answers for the reports, and passes everything else on. `folders` are the surveys', by name."""

    def __init__(self, app: ASGIApp, folders: Mapping[str, str], password: str | None) -> None:
        self.app, self.folders, self.password = app, folders, password

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and scope["path"].startswith(_PREFIX):
            response = await run_in_threadpool(self._answer, scope)
            await response(scope, receive, send)
        else:
            await self.app(scope, receive, send)

    def _answer(self, scope: Scope) -> Response:
        if not self._knows_password(Headers(scope=scope)):
            challenge = {"WWW-Authenticate": 'Basic realm="Occasio reports"'}
            return PlainTextResponse("The reports take the UI's user and password.", 401, challenge)
        if scope["method"] != "GET":
            return PlainTextResponse("A report can only be read.", 405, {"Allow": "GET"})
        name, _, period = scope["path"].removeprefix(_PREFIX).partition("/")
        if (page := self._page(name, period)) is None:
            return PlainTextResponse("There is no such report. A run writes any that is missing.", 404)
        return HTMLResponse(page, headers=_HEADERS)

    def _knows_password(self, headers: Headers) -> bool:
        if self.password is None:
            return True
        expected = b"Basic " + base64.b64encode(self.password.encode())
        return hmac.compare_digest(headers.get("authorization", "").encode("latin-1"), expected)

    def _page(self, name: str, period: str) -> bytes | None:
        if name not in self.folders or not any(each.is_period(period) for each in CALENDARS.values()):
            return None
        try:
            path = (Path(self.folders[name]) / "output").resolve() / period / "report.html"
            # A link in the report's place could lead to any file.
            if path.resolve() != path or not path.is_file():
                return None
            # Here a period's address is not that of its file.
            return re.sub(rb'href="\.\./([\w-]+)/report\.html"', rb'href="\1"', path.read_bytes())
        except (OSError, RuntimeError):
            return None
