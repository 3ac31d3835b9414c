"""A survey's own page, and the page of one domain's series. Neither names a unit."""

from typing import Any

from prefect.client.orchestration import get_client
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from occasio.flows.web.asking import ONE_READER, page, settings_path, site_of, survey_of
from occasio.flows.web.records import read_records
from occasio.flows.web.surveys import card_of
from occasio.methods.series import STATISTICS
from occasio.schemas.domains import EVERYONE
from occasio.schemas.survey import Survey
from occasio.sql.history import Row, load_history
from occasio.tasks.desk.uploads import MOST_BYTES, InputKind
from occasio.tasks.outputs.headlines import CHANGES, headlines_of
from occasio.tasks.release.editions import shown_edition, stored_edition
from occasio.tasks.run.agenda import Agenda


def survey_page(request: Request) -> Response:
    """The query's `read` is the digest of the draft that the reader comes from."""
    site, name, path = site_of(request), request.path_params["name"], settings_path(request)
    with get_client(sync_client=True) as client:
        records = read_records(client, name, path)
    shown: dict[str, Any] = {"periods": [], "releases": [], "choices": {}, "doubts": []}
    with ONE_READER:
        card = card_of(site, name, path, records)
        if (survey := card.survey) and (agenda := card.status.agenda):
            with agenda.history.held():
                shown = {
                    "periods": _periods(survey, agenda),
                    "releases": agenda.history.select("overview.releases", survey=survey.name),
                    "choices": _choices(survey, agenda),
                    "doubts": list(agenda.history.open_reviews.values()),
                }
        shown |= {"person": site.person(request), "read": request.query_params.get("read")}
        return page(request, "survey", card=card, most_bytes=MOST_BYTES, **shown)


def _periods(survey: Survey, agenda: Agenda) -> list[Row]:
    """The latest first, each with its row of the view `occasions`. Of those to be drawn, only the next."""
    history, lines = agenda.history, []
    counts = {row["period"]: row for row in history.select("overview.occasions", survey=survey.name)}
    for period, state in agenda.states.items():
        draw, vintage, said = history.draws.get(period), history.latest_vintages.get(period), str(state)
        if vintage:
            said += ", not approved" if vintage in history.unapproved else ", approved"
        has_lists = draw is not None and history.latest_lists(draw) is not None
        row = counts.get(period, {})
        lines.append({"period": period, "state": said, "counts": row, "has_lists": has_lists})
        if draw is None:
            break
    return lines[::-1]


def _choices(survey: Survey, agenda: Agenda) -> dict[InputKind, str]:
    """For each kind of file, the period that the next one is likely for."""
    frames, calendar = survey.frames().files, survey.calendar
    following = calendar.shift(max(frames), 1) if frames else ""
    choices = {InputKind.FRAME: following and survey.settings.frame_calendar.holding(following)}
    if survey.settings.variables and agenda.states:
        history = agenda.history
        open_periods = [*history.open_reviews, *agenda.waiting[:1]]
        choices = {InputKind.RESPONSES: max(open_periods or history.draws or [min(agenda.states)]), **choices}
    return choices


def series_page(request: Request) -> Response:
    """From the draft if one waits, or else from the last release."""
    survey, asked = survey_of(request), request.query_params
    with ONE_READER, (history := load_history(survey.store, survey.name)).held():
        published = history.published
        edition = shown_edition(survey, history) or (published and stored_edition(history, published))
        if not edition:
            raise HTTPException(404, "There are no figures yet. The survey's page says why.")
        domains = edition.rows(edition.vintages[-1].period)["domain"].unique(maintain_order=True).to_list()
        series = headlines_of(edition, domain := asked.get("domain") or EVERYONE.label)
    variable = asked["variable"] if asked.get("variable") in series else next(iter(series))
    headlines = list(series[variable].values())[::-1]
    choices = {"variable": (variable, list(series)), "domain": (domain, domains)}
    changes = [STATISTICS[name] for name in CHANGES if any(name in each.readings for each in headlines)]
    return page(request, "series", edition=edition, choices=choices, headlines=headlines, changes=changes)
