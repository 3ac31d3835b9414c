"""The page /surveys: each survey's state and next step. It names no unit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import ClassVar
from zoneinfo import ZoneInfo

from occasio.flows.web.records import Records
from occasio.flows.web.site import Site
from occasio.schemas.errors import OccasioError
from occasio.schemas.settings.operations import ScheduleSettings
from occasio.schemas.survey import Survey, load_survey
from occasio.tasks.outputs.hyperlinks import Hyperlinks
from occasio.tasks.run.journal import Action
from occasio.tasks.run.next_steps import NextStep, Urgency, by_urgency, step_for
from occasio.tasks.run.outcome import RunState
from occasio.tasks.run.status import Status, load_status


@dataclass(frozen=True)
class Card:
    """One survey's part of the page."""

    site: Site
    name: str
    status: Status
    records: Records
    survey: Survey | None = None
    """None if its settings cannot be read."""

    FORMS: ClassVar = {
        Action.TOP_UP: "Top up",
        Action.REDRAW: "Redraw",
        Action.BACKUP: "Back up",
        Action.VERIFY: "Verify",
    }
    """The rarer actions, which Prefect's own forms serve."""

    @property
    def schedule(self) -> ScheduleSettings:
        return self.survey.settings.schedule if self.survey else ScheduleSettings()

    def form(self, action: Action | None) -> str | None:
        form = self.records.forms.get(action) if action else None
        return self.site.form(form.deployment, form.parameters) if form else None

    def report(self, period: str) -> str:
        return Hyperlinks(reports=self.schedule.reports_url).report(period) or self.site.report(
            self.name, period
        )

    def when(self, moment: datetime) -> str:
        """The store's times are in UTC, and do not say so."""
        moment = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
        return f"{moment.astimezone(ZoneInfo(self.schedule.timezone)):%Y-%m-%d %H:%M %Z}"


def surveys_page(
    site: Site, paths: Mapping[str, str], records: Mapping[str, Records], *, watch: bool = False
) -> str:
    """Only to `watch` is it renewed by itself, since that takes the keyboard's focus."""
    cards = [card_of(site, name, path, records[name]) for name, path in paths.items()]
    cards.sort(key=lambda card: (-card.status.urgency, card.name))
    return site.render(
        "surveys",
        cards=cards,
        needing=[card for card in cards if card.status.urgency > Urgency.WAITING],
        now=f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
        watch=watch,
    )


def card_of(site: Site, name: str, path: str, records: Records) -> Card:
    """One survey's trouble never takes the others off the page."""
    try:
        survey = load_survey(path)
    except (OccasioError, OSError) as error:
        step = step_for(RunState.BAD_SETTINGS, str(error).splitlines())
        return Card(site, name, Status([step], records.endings), records)
    status, remedy = load_status(survey, records.endings), "Switch it on again on its deployment's page."
    off = [
        NextStep(f"The {what} is switched off", remedy, Urgency.ROUTINE)
        for action, what in ((Action.RUN, "schedule"), (Action.BACKUP, "backup"))
        if action in records.forms and records.forms[action].is_off
    ]
    status = replace(status, steps=by_urgency([*status.steps, *off]))
    return Card(site, name, status, records, survey)
