"""A survey as it stands now, for `occasio status`, the page of surveys and a run's artifact.

Nothing here names a unit.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime

from occasio.schemas.errors import OccasioError
from occasio.schemas.survey import Survey
from occasio.sql.connection import holding
from occasio.sql.history import History
from occasio.tasks.outputs.headlines import Headline, Headlines, Revision, headlines_of, revisions_of
from occasio.tasks.release.editions import Edition, shown_edition, stored_edition
from occasio.tasks.run.agenda import Agenda, make_agenda
from occasio.tasks.run.backup import Backup, last_backup
from occasio.tasks.run.failures import transient_fault
from occasio.tasks.run.journal import Action, Ending, last_ending
from occasio.tasks.run.loop import RunRequest
from occasio.tasks.run.next_steps import (
    REMEDIES,
    NextStep,
    Urgency,
    failed_safeguards,
    in_spans,
    next_steps,
    waiting_in_words,
)
from occasio.tasks.run.outcome import RunState


@dataclass(frozen=True)
class Status:
    steps: list[NextStep]
    """The most urgent first."""
    endings: Mapping[Action, Ending] = field(default_factory=dict)
    agenda: Agenda | None = None
    """None if the settings or the store cannot be read."""
    edition: Edition | None = None
    """The draft if one waits and is up to date, or else the last release."""
    headlines: Headlines = field(default_factory=dict)
    revisions: Sequence[Revision] = ()
    """The edition's, like the headlines."""
    published: Headline | None = None
    """The last release's first variable, in its last period."""
    published_periods: str = ""
    unapproved: str = ""
    backup: Backup | None = None
    """The last one that still exists."""

    @property
    def history(self) -> History | None:
        return self.agenda.history if self.agenda else None

    @property
    def latest(self) -> Headline | None:
        """The edition's first variable, in its last period."""
        return _first(self.edition, self.headlines) if self.edition else None

    @property
    def state(self) -> str:
        return self.steps[0].title if self.steps else "Up to date"

    @property
    def urgency(self) -> Urgency:
        return self.steps[0].urgency if self.steps else Urgency.WAITING


def read_status(survey: Survey, seen_by_prefect: Mapping[Action, Ending] | None = None) -> Status:
    """It changes nothing and takes no lock. Prefect alone knows of a run that was killed."""
    with holding(survey.store):
        return _from_the_store(survey, _endings(survey, seen_by_prefect or {}))


def load_status(survey: Survey, seen_by_prefect: Mapping[Action, Ending] | None = None) -> Status:
    """As `read_status`, but a failure to read it is the survey's state."""
    try:
        return read_status(survey, seen_by_prefect)
    except (OccasioError, OSError) as error:
        problems = str(transient_fault(error) if isinstance(error, OSError) else error).splitlines()
    except Exception as error:
        # A library's error may quote a unit.
        problems = [f"An unexpected {type(error).__name__} hides its state. Try `occasio status`."]
    step = NextStep("The store cannot be read", REMEDIES[RunState.FAILED], reasons=problems)
    endings = _endings(survey, seen_by_prefect or {})
    return Status([step, *failed_safeguards(endings)], endings, backup=last_backup(survey))


def _endings(survey: Survey, seen_by_prefect: Mapping[Action, Ending]) -> dict[Action, Ending]:
    return {
        action: ending
        for action in (Action.RUN, Action.APPROVE, Action.BACKUP, Action.VERIFY)
        if (ending := _later(last_ending(survey, action), seen_by_prefect.get(action)))
    }


def _later(noted: Ending | None, seen: Ending | None) -> Ending | None:
    if noted is None or seen is None or noted.time > seen.time:
        return noted or seen
    if noted.state == seen.state:
        return noted.model_copy(update={"run": seen.run, "time": seen.time})
    return seen.model_copy(update={"scheduled": noted.scheduled})


def _from_the_store(survey: Survey, endings: Mapping[Action, Ending]) -> Status:
    last = endings.get(Action.RUN)
    # A worker's schedule is in prefect.yaml, so only its runs tell of it.
    scheduled = survey.settings.schedule.cron is not None or (last is not None and last.scheduled)
    request = RunRequest(moment=datetime.now(UTC) if scheduled else None)
    agenda = make_agenda(survey, until=request.until(survey))
    history = agenda.history
    with history.held():
        release = stored_edition(history, history.published) if history.published else None
        edition = shown_edition(survey, history) or release
        return Status(
            next_steps(survey, agenda, request, endings),
            endings,
            agenda,
            edition,
            headlines_of(edition) if edition else {},
            revisions_of(edition) if edition else [],
            _first(release, headlines_of(release)) if release else None,
            in_spans(survey, [each.period for each in release.vintages] if release else []),
            waiting_in_words(survey, history),
            last_backup(survey),
        )


def _first(edition: Edition, headlines: Headlines) -> Headline | None:
    period = edition.vintages[-1].period
    return next((each[period] for each in headlines.values() if period in each), None)
