"""One sign-in for the pages and for Prefect's UI.

A browser gives the password once, and gets a cookie for the pages. The form's script also puts it where
Prefect's UI looks for it. A program sends it with each request, as it does to Prefect's API.
"""

import base64
import hmac
import re
import secrets
from hashlib import sha256
from urllib.parse import parse_qsl

from starlette.requests import Request
from starlette.responses import HTMLResponse, PlainTextResponse, RedirectResponse, Response

from occasio.flows.web.site import Site

_MOST_BYTES = 8192


class Door:
    """Knows who has given the password."""

    def __init__(self, site: Site, password: str) -> None:
        self._site, self._password = site, password.encode()
        # A browser sends a cookie to every port of a host, so it must not be of use against the API.
        self._ticket = hmac.new(self._password, b"occasio pages", sha256).hexdigest()

    def admits(self, request: Request) -> bool:
        basic = b"Basic " + base64.b64encode(self._password)
        given = request.headers.get("authorization", "").encode("latin-1")
        ticket = request.cookies.get(_cookie_name(request), "").encode()
        return hmac.compare_digest(given, basic) or hmac.compare_digest(ticket, self._ticket.encode())

    def turn_away(self, request: Request) -> Response:
        """A browser gets the form, which leads back to the page that it asked for."""
        if "text/html" not in request.headers.get("accept", ""):
            challenge = {"WWW-Authenticate": 'Basic realm="Occasio"'}
            return PlainTextResponse("This page takes the UI's user and password.", 401, challenge)
        # The address as the browser spelt it, since a survey's name may hold any character.
        return self._form(request.scope["raw_path"].decode("latin-1"), 401)

    async def sign_in(self, request: Request) -> Response:
        if request.method != "POST":
            return self._form(self._site.surveys, 200)
        if not 0 < int(request.headers.get("content-length", 0)) <= _MOST_BYTES:
            return PlainTextResponse("This is no sign-in form.", 400)
        fields = dict(parse_qsl((await request.body()).decode(errors="replace")))
        page = fields.get("page", "")
        if not re.match(rf"{re.escape(self._site.base)}/(surveys|reports)/", page):
            page = self._site.surveys
        if not hmac.compare_digest(fields.get("password", "").strip().encode(), self._password.strip()):
            return self._form(page, 401, refused=True)
        response = RedirectResponse(page, 303)
        is_secure = request.headers.get("origin", "").startswith("https:")
        response.set_cookie(_cookie_name(request), self._ticket, httponly=True, secure=is_secure)
        return response

    def _form(self, page: str, status: int, *, refused: bool = False) -> Response:
        nonce = secrets.token_urlsafe()
        policy = (
            f"default-src 'none'; style-src 'unsafe-inline'; script-src 'nonce-{nonce}'; "
            "base-uri 'none'; form-action 'self'"
        )
        form = self._site.render("sign_in", page=page, refused=refused, nonce=nonce)
        return HTMLResponse(form, status, {"Content-Security-Policy": policy})


def _cookie_name(request: Request) -> str:
    """Two servers on one host keep their own."""
    return f"occasio-{request.scope['server'][1]}"
