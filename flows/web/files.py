"""The files that the pages serve: reports, samples, and the draft's and the release's. No other is served."""

import mimetypes
from pathlib import Path

from markupsafe import Markup
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response

from occasio.flows.web.asking import ONE_READER, period_of, require_units, settings_path, site_of, survey_of
from occasio.flows.web.site import POLICY
from occasio.sql.history import load_history
from occasio.tasks.outputs.manifest import BESIDE_PUBLISHED, PUBLISHED, PUBLISHED_PAGE
from occasio.tasks.outputs.published.page import content_security_policy, render_page
from occasio.tasks.release.editions import shown_edition

_BANNER = Markup('<nav style="padding:.6rem 0;font-weight:700">{} <a href="{}">{}</a></nav>')


def report(request: Request) -> Response:
    """A period's report, with a link to its survey that the file cannot have: it is also read offline."""
    content = _read(request, f"output/{period_of(request)}/report.html")
    name = request.path_params["name"]
    page = _with_banner(content, _BANNER.format("←", site_of(request).survey(name), name))
    # A report shares its address with the API, so whatever someone writes into the file must not run.
    return HTMLResponse(page, headers={"Content-Security-Policy": f"sandbox; {POLICY}"})


def report_folder(request: Request) -> Response:
    """A browser is sent on to the file, since a report links to its neighbours as files in folders."""
    if "text/html" in request.headers.get("accept", ""):
        return RedirectResponse(site_of(request).report(request.path_params["name"], period_of(request)))
    return report(request)


def sample(request: Request) -> Response:
    require_units(request)
    period = period_of(request)
    return _download(_read(request, f"output/{period}/sample.csv"), f"sample-{period}.csv")


def published(request: Request) -> Response:
    name, survey = request.path_params.get("file", "index.html"), request.path_params["name"]
    if (path := f"published/{name}") not in (PUBLISHED, PUBLISHED_PAGE, *BESIDE_PUBLISHED):
        raise HTTPException(404, "A release has no such file.")
    content, banner = _read(request, path), _BANNER.format("←", site_of(request).survey(survey), survey)
    return _readers_page(content, banner) if path == PUBLISHED_PAGE else _download(content, name)


def published_folder(request: Request) -> Response:
    """The readers' page links to the other files by their bare names."""
    return RedirectResponse(f"{site_of(request).survey(request.path_params['name'])}/published/")


def draft(request: Request) -> Response:
    """The page that approving the draft would publish. It is made afresh, and never written."""
    survey = survey_of(request)
    with ONE_READER:
        history = load_history(survey.store, survey.name)
        if (edition := shown_edition(survey, history)) is None or edition.draft is None:
            raise HTTPException(404, "No draft waits for approval. The survey's page says why.")
        with history.held():
            page = render_page(edition).encode()
    back = f"{site_of(request).survey(survey.name)}?read={edition.draft.digest}#draft"
    return _readers_page(page, _BANNER.format("←", back, "Go back to approve it"))


def _read(request: Request, name: str) -> bytes:
    folder, rest = name.split("/", 1)
    path = (Path(settings_path(request)).parent / folder).resolve() / rest
    # A link in the file's place could lead to any other.
    if not path.is_file() or path.resolve() != path:
        raise HTTPException(404, "There is no such file. A run writes any that is missing.")
    return path.read_bytes()


def _with_banner(page: bytes, banner: Markup) -> bytes:
    return page.replace(b"<body>", b"<body>" + banner.encode(), 1)


def _readers_page(page: bytes, banner: Markup) -> Response:
    """Only the page's own two scripts may run, whatever someone writes into the file."""
    return HTMLResponse(
        _with_banner(page, banner), headers={"Content-Security-Policy": content_security_policy()}
    )


def _download(content: bytes, name: str) -> Response:
    disposition = {"Content-Disposition": f'attachment; filename="{name}"'}
    return Response(content, headers=disposition, media_type=mimetypes.guess_type(name)[0])
