"""Finding out where people reach Prefect's UI, the page of surveys and the reports."""

from contextlib import suppress
from functools import cache
from urllib.parse import quote, urlsplit

import httpx
from prefect.client.base import ServerType
from prefect.client.orchestration import get_client
from prefect.settings import get_current_settings

from occasio.flows.server.address_note import served_address
from occasio.flows.server.connection import shown_url
from occasio.schemas.survey import Survey
from occasio.tasks.outputs.hyperlinks import Hyperlinks


def hyperlinks_of(survey: Survey | None) -> Hyperlinks:
    """For the server that this process reports to."""
    settings = get_current_settings()
    url, served = (settings.api.url or "").rstrip("/"), served_address()
    origin, base, ui = _ui_of(url, settings.ui_url or "", is_chosen="ui_url" in settings.model_fields_set)
    pages = served.surveys if served and served.url == url else {}
    reports = survey.settings.schedule.reports_url if survey else None
    if survey and not reports and pages.get(survey.name) == str(survey.folder):
        reports = f"{base}/reports/{quote(survey.name, safe='')}"
    return Hyperlinks(origin, ui, f"{base}/surveys" if pages else None, reports)


def base_path(serve_base: str) -> str:
    """What Prefect's setting puts before every page: nothing, or such as "/prefect"."""
    return f"/{serve_base.strip('/')}".removesuffix("/v2").rstrip("/")


@cache
def _ui_of(api: str, guess: str, *, is_chosen: bool) -> tuple[str, str, str]:
    """The UI's origin, its base path, and the path of its pages. Only the server knows the last two.

    The server at `api` is asked once. An address that was chosen here comes before the server's own.
    """
    address, base, version = guess, "", ""
    with get_client(sync_client=True) as client, suppress(httpx.HTTPError, ValueError, KeyError):
        if client.server_type != ServerType.CLOUD:
            version = "/v2"
            told = client.request("GET", "/admin/settings").json()
            address = guess if is_chosen else told["ui_url"] or guess
            base = base_path(told["server"]["ui"]["serve_base"])
    parts = urlsplit(shown_url(address).rstrip("/").removesuffix("/v2"))
    path = parts.path.removesuffix(base) + base
    return f"{parts.scheme}://{parts.netloc}", path, path + version
