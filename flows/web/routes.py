"""The address of each page, and the function that answers there. No other file of a survey is served."""

import threading
from pathlib import Path

from markupsafe import Markup
from prefect.client.orchestration import get_client
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response
from starlette.routing import Route

from occasio.flows.web.records import read_records
from occasio.flows.web.review import review_page
from occasio.flows.web.site import POLICY, Site
from occasio.flows.web.surveys import surveys_page
from occasio.schemas.periods import CALENDARS

# Readers that overlapped would keep a store from its writer.
_ONE_READER = threading.Lock()


def all_surveys(request: Request) -> Response:
    paths: dict[str, str] = request.app.state.paths
    with get_client(sync_client=True) as client:
        records = {name: read_records(client, name, path) for name, path in paths.items()}
    with _ONE_READER:
        return HTMLResponse(surveys_page(_site(request), paths, records))


def lists_of_units(request: Request) -> Response:
    site, path, period = _site(request), _settings_path(request), _period(request)
    if not site.show_units:
        raise HTTPException(404, "The lists of units take `occasio serve --show-units`.")
    with _ONE_READER:
        page = review_page(site, path, period)
    if page is None:
        raise HTTPException(404, "This period has no lists until a run has read its responses.")
    return HTMLResponse(page)


def report(request: Request) -> Response:
    """A period's report, with a link to the surveys that the file cannot have: it is also read offline."""
    path = (Path(_settings_path(request)).parent / "output").resolve() / _period(request) / "report.html"
    # A link in the report's place could lead to any file.
    if not path.is_file() or path.resolve() != path:
        raise HTTPException(404, "There is no such report. A run writes any that is missing.")
    link = Markup('<nav><a href="{}">← All surveys</a></nav>').format(_site(request).surveys).encode()
    page = path.read_bytes().replace(b"<body>", b"<body>" + link, 1)
    # A report shares its address with the API, so whatever someone writes into the file must not run.
    return HTMLResponse(page, headers={"Content-Security-Policy": f"sandbox; {POLICY}"})


def report_folder(request: Request) -> Response:
    """A browser is sent on to the file, since a report links to its neighbours as files in folders."""
    if "text/html" in request.headers.get("accept", ""):
        return RedirectResponse(_site(request).report(request.path_params["name"], _period(request)))
    return report(request)


ROUTES = [
    Route("/surveys", all_surveys),
    Route("/surveys/", all_surveys),
    Route("/surveys/{name}/{period}/review", lists_of_units),
    Route("/reports/{name}/{period}", report_folder),
    Route("/reports/{name}/{period}/report.html", report),
]


def _site(request: Request) -> Site:
    site: Site = request.app.state.site
    return site


def _settings_path(request: Request) -> str:
    path: str | None = request.app.state.paths.get(request.path_params["name"])
    if path is None:
        raise HTTPException(404, "No survey of this name is served here.")
    return path


def _period(request: Request) -> str:
    period: str = request.path_params["period"]
    if not any(calendar.is_period(period) for calendar in CALENDARS.values()):
        raise HTTPException(404, "This address names no period.")
    return period
