"""The page /surveys: each survey's state and next step. It names no unit."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from occasio.flows.web.records import Records
from occasio.flows.web.site import Site
from occasio.schemas.errors import OccasioError
from occasio.schemas.settings.operations import ScheduleSettings
from occasio.schemas.survey import load_survey
from occasio.tasks.outputs.hyperlinks import Hyperlinks
from occasio.tasks.run.journal import Action
from occasio.tasks.run.next_steps import NextStep, Urgency, by_urgency, step_for
from occasio.tasks.run.outcome import RunState
from occasio.tasks.run.status import Status, load_status

_BUTTONS = {
    Action.RUN: "Run",
    Action.APPROVE: "Approve",
    Action.TOP_UP: "Top up",
    Action.REDRAW: "Redraw",
    Action.BACKUP: "Back up",
    Action.VERIFY: "Verify",
}


@dataclass(frozen=True)
class Card:
    """One survey's part of the page."""

    site: Site
    name: str
    status: Status
    records: Records
    schedule: ScheduleSettings = field(default_factory=ScheduleSettings)

    def form(self, action: Action | None, fields: Mapping[str, str] | None = None) -> str | None:
        if action is None or (form := self.records.forms.get(action)) is None:
            return None
        return self.site.form(form.deployment, {**form.parameters, **(fields or {})})

    def report(self, period: str) -> str:
        return Hyperlinks(reports=self.schedule.reports_url).report(period) or self.site.report(
            self.name, period
        )

    def when(self, moment: datetime) -> str:
        return f"{moment.astimezone(ZoneInfo(self.schedule.timezone)):%Y-%m-%d %H:%M %Z}"


def surveys_page(site: Site, paths: Mapping[str, str], records: Mapping[str, Records]) -> str:
    cards = [_card(site, name, path, records[name]) for name, path in paths.items()]
    cards.sort(key=lambda card: (-card.status.urgency, card.name))
    return site.render(
        "surveys",
        cards=cards,
        needing=[card for card in cards if card.status.urgency > Urgency.WAITING],
        now=f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
        buttons=_BUTTONS,
        Action=Action,
    )


def _card(site: Site, name: str, path: str, records: Records) -> Card:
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
    return Card(site, name, status, records, survey.settings.schedule)
