"""A survey as it stands now, for the page of surveys and a run's artifact. Nothing here names a unit."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime

from occasio.schemas.errors import OccasioError
from occasio.schemas.survey import Survey
from occasio.sql.connection import holding
from occasio.sql.history import History
from occasio.tasks.outputs.report.results import Result, load_results
from occasio.tasks.run.agenda import make_agenda
from occasio.tasks.run.failures import transient_fault
from occasio.tasks.run.headlines import Headline, latest_headline, published_headline
from occasio.tasks.run.journal import Action, Ending, last_ending
from occasio.tasks.run.loop import RunRequest
from occasio.tasks.run.next_steps import (
    REMEDIES,
    NextStep,
    Urgency,
    failed_safeguards,
    in_spans,
    next_steps,
    unapproved,
)
from occasio.tasks.run.outcome import RunState


@dataclass(frozen=True)
class Status:
    steps: list[NextStep]
    """The most urgent first."""
    endings: Mapping[Action, Ending] = field(default_factory=dict)
    history: History | None = None
    """None if the settings or the store cannot be read."""
    results: list[Result] = field(default_factory=list)
    """Of the latest period that has estimates."""
    latest: Headline | None = None
    published: Headline | None = None
    published_periods: str = ""
    unapproved: str = ""

    @property
    def state(self) -> str:
        return self.steps[0].title if self.steps else "Up to date"

    @property
    def urgency(self) -> Urgency:
        return self.steps[0].urgency if self.steps else Urgency.WAITING


def load_status(survey: Survey, seen_by_prefect: Mapping[Action, Ending] | None = None) -> Status:
    """It changes nothing, takes no lock and raises nothing. Prefect alone knows of a run that was killed."""
    endings = {
        action: ending
        for action in (Action.RUN, Action.BACKUP, Action.VERIFY)
        if (ending := _later(last_ending(survey, action), (seen_by_prefect or {}).get(action)))
    }
    try:
        with holding(survey.store):
            return _from_the_store(survey, endings)
    except (OccasioError, OSError) as error:
        problems = str(transient_fault(error) if isinstance(error, OSError) else error).splitlines()
    except Exception as error:
        # A library's error may quote a unit.
        problems = [f"An unexpected {type(error).__name__} hides its state. Try `occasio status`."]
    step = NextStep("The store cannot be read", REMEDIES[RunState.FAILED], reasons=problems)
    return Status([step, *failed_safeguards(endings)], endings)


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
        period = max(history.latest_vintages, default=None)
        results = load_results(survey, history, history.draws[period])[0] if period else []
        published, periods = published_headline(history, results[0].variable if results else None)
        return Status(
            next_steps(survey, agenda, request, endings),
            endings,
            history,
            results,
            latest_headline(history, results[0]) if results else None,
            published,
            in_spans(survey, periods),
            _unapproved_in_words(survey, history),
        )


def _unapproved_in_words(survey: Survey, history: History) -> str:
    periods = [each.period for each in unapproved(history)]
    new = in_spans(survey, [period for period in periods if period not in history.approved_vintages])
    revised = in_spans(survey, [period for period in periods if period in history.approved_vintages])
    return "; ".join(filter(None, (new, revised and f"a revision of {revised}")))
