"""A survey's own page, and the page of one domain's series. Neither names a unit."""

from dataclasses import dataclass

from occasio.flows.web.site import Site
from occasio.flows.web.surveys import Card
from occasio.methods.series import STATISTICS
from occasio.schemas.domains import EVERYONE
from occasio.schemas.survey import Survey
from occasio.sql.history import Row, load_history
from occasio.tasks.desk.uploads import MOST_BYTES, InputKind
from occasio.tasks.outputs.headlines import CHANGES, headlines_of
from occasio.tasks.release.editions import shown_edition, stored_edition
from occasio.tasks.run.agenda import Agenda
from occasio.tasks.run.journal import Action


@dataclass(frozen=True)
class PeriodLine:
    period: str
    state: str
    counts: Row
    """Its row of the view `occasions`. Empty until it is drawn."""
    has_lists: bool


def survey_page(card: Card, person: str, read: str | None) -> str:
    """`read` is the digest of the draft that the reader comes from."""
    survey, agenda = card.survey, card.status.agenda
    shown: dict[str, object] = {"periods": [], "releases": [], "choices": {}, "doubts": []}
    if survey and agenda:
        history = agenda.history
        with history.held():
            shown = {
                "periods": _periods(survey, agenda),
                "releases": history.select("overview.releases", survey=survey.name),
                "choices": _choices(survey, agenda),
                "doubts": list(history.open_reviews.values()),
            }
    return card.site.render(
        "survey",
        card=card,
        name=card.name,
        person=person,
        read=read,
        most_bytes=MOST_BYTES,
        Action=Action,
        **shown,
    )


def _periods(survey: Survey, agenda: Agenda) -> list[PeriodLine]:
    """The latest first. Of those that are not drawn, only the next is listed."""
    history, lines = agenda.history, []
    counts = {row["period"]: row for row in history.select("overview.occasions", survey=survey.name)}
    for period, state in agenda.states.items():
        draw, vintage = history.draws.get(period), history.latest_vintages.get(period)
        approval = (
            "" if vintage is None else ", not approved" if vintage in history.unapproved else ", approved"
        )
        has_lists = draw is not None and history.latest_lists(draw) is not None
        lines.append(PeriodLine(period, f"{state}{approval}", counts.get(period, {}), has_lists))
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


def series_page(site: Site, survey: Survey, variable: str | None, domain: str | None) -> str | None:
    """From the draft if one waits, or else from the last release. None if there is neither."""
    history = load_history(survey.store, survey.name)
    with history.held():
        edition = shown_edition(survey, history) or (
            history.published and stored_edition(history, history.published)
        )
        if not edition:
            return None
        domains = edition.rows(edition.vintages[-1].period)["domain"].unique(maintain_order=True).to_list()
        series = headlines_of(edition, domain := domain or EVERYONE.label)
    variable = variable if variable in series else next(iter(series))
    headlines = list(series[str(variable)].values())[::-1]
    return site.render(
        "series",
        name=survey.name,
        edition=edition,
        choices={"variable": (variable, list(series)), "domain": (domain, domains)},
        headlines=headlines,
        changes=[STATISTICS[name] for name in CHANGES if any(name in each.readings for each in headlines)],
    )
