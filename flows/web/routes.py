"""The address of each page, and the function that answers there."""

from prefect.client.orchestration import get_client
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, Response
from starlette.routing import Route

from occasio.flows.web import files, forms
from occasio.flows.web.asking import ONE_READER, period_of, require_units, settings_path, site_of
from occasio.flows.web.records import read_records
from occasio.flows.web.review import review_page
from occasio.flows.web.survey import series_page, survey_page
from occasio.flows.web.surveys import surveys_page


def all_surveys(request: Request) -> Response:
    paths: dict[str, str] = request.app.state.paths
    with get_client(sync_client=True) as client:
        records = {name: read_records(client, name, path) for name, path in paths.items()}
    watch = "watch" in request.query_params
    with ONE_READER:
        return HTMLResponse(surveys_page(site_of(request), paths, records, watch=watch))


def lists_of_units(request: Request) -> Response:
    site, path, period = site_of(request), settings_path(request), period_of(request)
    require_units(request)
    with ONE_READER:
        page = review_page(site, path, period, site.person(request))
    if page is None:
        raise HTTPException(404, "This period has no lists until a run has read its responses.")
    return HTMLResponse(page)


ROUTES = [
    Route("/surveys", all_surveys),
    Route("/surveys/", all_surveys),
    Route("/surveys/{name}", survey_page),
    Route("/surveys/{name}/series", series_page),
    Route("/surveys/{name}/draft", files.draft),
    Route("/surveys/{name}/published", files.published_folder),
    Route("/surveys/{name}/published/", files.published),
    Route("/surveys/{name}/published/{file}", files.published),
    Route("/surveys/{name}/runs/{run:uuid}", forms.waiting),
    Route("/surveys/{name}/{period}/review", lists_of_units),
    Route("/surveys/{name}/{period}/sample.csv", files.sample),
    Route("/surveys/{name}/run", forms.run, methods=["POST"]),
    Route("/surveys/{name}/approve", forms.approve, methods=["POST"]),
    Route("/surveys/{name}/check-file", forms.check_file, methods=["POST"]),
    Route("/surveys/{name}/use-file", forms.use_file, methods=["POST"]),
    Route("/surveys/{name}/{period}/decide", forms.decide, methods=["POST"]),
    Route("/reports/{name}/{period}", files.report_folder),
    Route("/reports/{name}/{period}/report.html", files.report),
]
