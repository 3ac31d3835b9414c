"""The pages as one application beside Prefect's, with what they share: password, headers and errors."""

import base64
import hmac
from collections.abc import Mapping

from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.middleware.base import BaseHTTPMiddleware, RequestResponseEndpoint
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import BaseRoute, Mount, Route

from occasio.flows.web.routes import ROUTES
from occasio.flows.web.site import POLICY, Site
from occasio.schemas.errors import OccasioError
from occasio.sql.attaching import PATIENCE

_HEADERS = {
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
    "Content-Security-Policy": POLICY,
}


def page_routes(site: Site, paths: Mapping[str, str], password: str | None) -> list[BaseRoute]:
    """The routes that take /surveys and /reports from Prefect's UI. `paths` are the settings, by survey."""
    pages = Starlette(
        routes=[Mount(site.base, routes=ROUTES)],
        middleware=[Middleware(BaseHTTPMiddleware, dispatch=_answer)],
    )
    pages.state.site, pages.state.paths, pages.state.password = site, paths, password
    ours = ("/surveys", "/surveys/{rest:path}", "/reports/{rest:path}")
    return [Route(site.base + path, pages) for path in ours]


async def _answer(request: Request, page: RequestResponseEndpoint) -> Response:
    if not _knows_password(request):
        challenge = {"WWW-Authenticate": 'Basic realm="Occasio"'}
        return PlainTextResponse("This page takes the UI's user and password.", 401, challenge)
    # A page says that a store is held, rather than keep its reader waiting.
    PATIENCE.set(3)
    try:
        response = await page(request)
    except OccasioError as error:
        response = PlainTextResponse(str(error), 503)
    except Exception as error:
        # A library's error may quote a unit, and the server would log it.
        response = PlainTextResponse(f"An unexpected {type(error).__name__} stopped this page.", 500)
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)
    return response


def _knows_password(request: Request) -> bool:
    if (password := request.app.state.password) is None:
        return True
    expected = b"Basic " + base64.b64encode(password.encode())
    return hmac.compare_digest(request.headers.get("authorization", "").encode("latin-1"), expected)
