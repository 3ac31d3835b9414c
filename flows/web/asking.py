"""What a request to a page names: its survey and its period, and whether it may see units."""

import threading

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, Response

from occasio.flows.web.site import Site
from occasio.schemas.periods import CALENDARS
from occasio.schemas.survey import Survey, load_survey

ONE_READER = threading.Lock()
"""Readers that overlapped would keep a store from its writer."""


def site_of(request: Request) -> Site:
    site: Site = request.app.state.site
    return site


def settings_path(request: Request) -> str:
    path: str | None = request.app.state.paths.get(request.path_params["name"])
    if path is None:
        raise HTTPException(404, "No survey of this name is served here.")
    return path


def page(request: Request, template: str, status: int = 200, **values: object) -> Response:
    """A page about the survey that the request names."""
    return HTMLResponse(site_of(request).render(template, name=request.path_params["name"], **values), status)


def survey_of(request: Request) -> Survey:
    return load_survey(settings_path(request))


def period_of(request: Request) -> str:
    period: str = request.path_params["period"]
    if not any(calendar.is_period(period) for calendar in CALENDARS.values()):
        raise HTTPException(404, "This address names no period.")
    return period


def require_units(request: Request) -> None:
    if not site_of(request).show_units:
        raise HTTPException(404, "Pages that show or take units need `occasio serve --show-units`.")
