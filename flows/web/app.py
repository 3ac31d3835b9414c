"""The pages as one application beside Prefect's, with what they share: password, headers and errors."""

from collections.abc import Mapping

from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.middleware.base import BaseHTTPMiddleware, RequestResponseEndpoint
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import BaseRoute, Mount, Route

from occasio.flows.web.routes import ROUTES
from occasio.flows.web.signing_in import Door
from occasio.flows.web.site import POLICY, Site
from occasio.schemas.errors import OccasioError
from occasio.sql.attaching import PATIENCE

_HEADERS = {
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
    "Content-Security-Policy": POLICY,
}


def page_routes(site: Site, paths: Mapping[str, str], password: str) -> list[BaseRoute]:
    """The routes that take the pages' addresses from Prefect's UI. `paths` are the settings, by survey."""
    door = Door(site, password)
    pages = Starlette(
        routes=[Route(site.sign_in, door.sign_in, methods=["GET", "POST"]), Mount(site.base, routes=ROUTES)],
        middleware=[Middleware(BaseHTTPMiddleware, dispatch=_answer)],
    )
    pages.state.site, pages.state.paths, pages.state.door = site, paths, door
    ours = (site.sign_in, site.surveys, site.surveys + "/{rest:path}", site.base + "/reports/{rest:path}")
    return [Route(path, pages) for path in ours]


async def _answer(request: Request, page: RequestResponseEndpoint) -> Response:
    state = request.app.state
    may_enter = request.scope["path"] == state.site.sign_in or state.door.admits(request)
    # A page says that a store is held, rather than keep its reader waiting.
    PATIENCE.set(3)
    try:
        response = await page(request) if may_enter else state.door.turn_away(request)
    except OccasioError as error:
        response = PlainTextResponse(str(error), 503)
    except Exception as error:
        # A library's error may quote a unit, and the server would log it.
        response = PlainTextResponse(f"An unexpected {type(error).__name__} stopped this page.", 500)
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)
    return response
