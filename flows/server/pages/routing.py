"""Answering for the pages, behind the password. No other file of a survey is served."""

import asyncio
import base64
import hmac
from collections.abc import Callable, Mapping
from pathlib import Path

from markupsafe import Markup
from prefect.settings import get_current_settings
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers
from starlette.responses import HTMLResponse, PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from occasio.flows.server.locating import base_path
from occasio.flows.server.pages.records import read_records
from occasio.flows.server.pages.review import review_page
from occasio.flows.server.pages.site import Site
from occasio.flows.server.pages.surveys import surveys_page
from occasio.schemas.errors import OccasioError
from occasio.schemas.periods import CALENDARS

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; base-uri 'none'; form-action 'none'"
_HEADERS = {
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
    "Content-Security-Policy": _POLICY,
}
# A report shares its address with the API, so whatever someone writes into the file must not run.
_REPORT_HEADERS = {**_HEADERS, "Content-Security-Policy": f"sandbox; {_POLICY}"}


class WithPages:
    """Passes on all that is not under /surveys or /reports. `paths` are the surveys' settings, by name."""

    def __init__(
        self, app: ASGIApp, paths: Mapping[str, str], password: str | None, show_units: bool
    ) -> None:
        self.app, self.paths, self.password = app, paths, password
        self.site = Site(
            base_path(get_current_settings().server.ui.serve_base), show_units and bool(password)
        )
        # Readers that overlapped would keep a store from its writer.
        self._one_reader = asyncio.Lock()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        parts = scope.get("path", "").removeprefix(f"{self.site.base}/").removeprefix("/").split("/")
        if scope["type"] == "http" and parts[0] in ("surveys", "reports"):
            response = await self._answer(scope, parts)
            await response(scope, receive, send)
        else:
            await self.app(scope, receive, send)

    async def _answer(self, scope: Scope, parts: list[str]) -> Response:
        headers = Headers(scope=scope)
        if not self._knows_password(headers):
            challenge = {"WWW-Authenticate": 'Basic realm="Occasio"'}
            return PlainTextResponse("This page takes the UI's user and password.", 401, challenge)
        if scope["method"] != "GET":
            return PlainTextResponse("This page can only be read.", 405, {"Allow": "GET"})
        match parts:
            case ["surveys"] | ["surveys", ""]:
                records = {name: await read_records(name, path) for name, path in self.paths.items()}
                return await self._from_the_stores(lambda: surveys_page(self.site, self.paths, records))
            case ["surveys", name, period, "review"] if name in self.paths and _is_period(period):
                if not self.site.show_units:
                    return PlainTextResponse("The lists of units take `occasio serve --show-units`.", 404)
                return await self._from_the_stores(lambda: review_page(self.site, self.paths[name], period))
            case ["reports", name, period, *rest] if name in self.paths and _is_period(period):
                if not rest and "text/html" in headers.get("accept", ""):
                    # A report links to its neighbours as files in folders.
                    return RedirectResponse(self.site.report(name, period))
                if rest in ([], ["report.html"]) and (
                    page := await run_in_threadpool(self._report, name, period)
                ):
                    return HTMLResponse(page, headers=_REPORT_HEADERS)
        return PlainTextResponse("There is no such page. A run writes any report that is missing.", 404)

    async def _from_the_stores(self, make: Callable[[], str | None]) -> Response:
        try:
            async with self._one_reader:
                page = await run_in_threadpool(make)
        except OccasioError as error:
            return PlainTextResponse(str(error), 503)
        except Exception as error:
            # A library's error may quote a unit, and the server would log it.
            return PlainTextResponse(f"An unexpected {type(error).__name__} stopped this page.", 500)
        if page is None:
            return PlainTextResponse("This period has no lists until a run has read its responses.", 404)
        return HTMLResponse(page, headers=_HEADERS)

    def _knows_password(self, headers: Headers) -> bool:
        if self.password is None:
            return True
        expected = b"Basic " + base64.b64encode(self.password.encode())
        return hmac.compare_digest(headers.get("authorization", "").encode("latin-1"), expected)

    def _report(self, name: str, period: str) -> bytes | None:
        """With a link to the surveys, which the file cannot have: it is also read where no server is."""
        try:
            path = (Path(self.paths[name]).parent / "output").resolve() / period / "report.html"
            # A link in the report's place could lead to any file.
            if path.resolve() != path or not path.is_file():
                return None
            link = Markup('<nav><a href="{}">← All surveys</a></nav>').format(self.site.surveys).encode()
            return path.read_bytes().replace(b"<body>", b"<body>" + link, 1)
        except (OSError, RuntimeError):
            return None


def _is_period(text: str) -> bool:
    return any(calendar.is_period(text) for calendar in CALENDARS.values())
