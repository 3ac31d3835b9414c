"""How a run ended: the name of its state, and what an operator is told."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from occasio.schemas.errors import InputError, OccasioError
from occasio.schemas.survey import Survey
from occasio.tasks.history.standing import Review, latest_vintages
from occasio.tasks.history.usable_responses import usable_responses
from occasio.tasks.input_files import JsonCache
from occasio.tasks.run.agenda import Agenda, overdue_period
from occasio.tasks.run.failures import BadInput, Failure

NEW_REVIEW = "Needs review"
"""How the message of a `NeedsReview` run begins when someone is to be notified."""
_OLD_REVIEW = "Still needs review"
_BAD_INPUT_TO = {"draw": "BadFrame", "estimate": "BadResponses"}
_MOST_DOUBTS = 3


@dataclass(frozen=True)
class Outcome:
    """All of it may be shown in Prefect."""

    state: str
    message: str
    error: OccasioError | None = None
    """Set if the state is a failure."""
    done: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


@dataclass
class Work:
    """What a run has done so far."""

    done: list[tuple[str, str]] = field(default_factory=list)
    """The kind and the period of each step that succeeded."""
    said: list[str] = field(default_factory=list)
    """The same in words."""
    failures: dict[str, OccasioError] = field(default_factory=dict)
    """By the kind of step."""
    overrode: bool = False


class Alerts(JsonCache):
    """The reviews of which a run of the deployment has told. If this is lost, they are told once more."""

    def __init__(self, survey: Survey) -> None:
        super().__init__(survey.scratch / "alerts.json")

    def untold(self, reviews: Iterable[Review]) -> list[Review]:
        return [review for review in reviews if self.notes.get(review.period) != review.opened_by]

    def record(self, reviews: Iterable[Review]) -> None:
        if (told := {review.period: review.opened_by for review in reviews}) != self.notes:
            self.notes = told
            self.save()


def failure_state(error: OccasioError, kind: str = "") -> str:
    """`Failed` is kept for what is not the fault of a file or a request."""
    return _BAD_INPUT_TO.get(kind, "BadInput") if error.exit_status == 2 else "Failed"


def failed(error: OccasioError, state: str = "") -> Outcome:
    return Outcome(state or failure_state(error), str(error), error, problems=str(error).splitlines())


def outcome_of(
    survey: Survey,
    agenda: Agenda,
    work: Work,
    reviews: Mapping[str, Review],
    untold: list[Review],
    moment: datetime | None,
) -> Outcome:
    """`untold` are the reviews that nobody has been notified of. Without a `moment`, nothing is overdue."""
    errors = [*work.failures.values(), *([InputError(*agenda.problems)] if agenda.problems else [])]
    # A frame or responses that were refused are not late as well.
    overdue = _overdue(survey, agenda, moment) if moment and not errors else {}
    warnings = [finding.text for finding in agenda.findings if finding.warning]
    done = [f"Done: {', '.join(f'{kind} {period}' for kind, period in work.done)}."] * bool(work.done)
    waiting = [f"Waiting for responses: {', '.join(agenda.waiting)}."] * bool(agenda.waiting)
    in_doubt = _in_doubt(reviews, untold)
    problems = [*(line for error in errors for line in str(error).splitlines()), *overdue.values()]

    def ending(state: str, sentences: list[str], error: OccasioError | None = None) -> Outcome:
        return Outcome(state, " ".join(sentences), error, work.said, problems, warnings)

    if errors:
        state, error = _failure(work, errors)
        return ending(state, [str(error), *done, *in_doubt], error)
    # Whoever overrides the gate is watching, and wants to see that it worked.
    if overdue and not untold and not work.overrode:
        text = " ".join(overdue.values())
        return ending(next(iter(overdue)), [*done, text, *in_doubt], Failure(text))
    rest = [*(done or ["Nothing was due."]), *overdue.values(), *waiting, *warnings]
    if untold or _is_current(reviews, agenda, work):
        return ending("NeedsReview", [*in_doubt, *rest])
    if any(finding.topic in ("file", "frame-changed") for finding in agenda.findings):
        return ending("CheckFiles", [*rest, *in_doubt])
    return ending(
        "WaitingForResponses" if waiting else "Completed" if done else "NothingDue", rest + in_doubt
    )


def overdue_responses(survey: Survey, agenda: Agenda, moment: datetime) -> list[str]:
    """The periods that lack enough responses although `responses.due_days` have passed since their end.

    A period that never got any is let go once the estimates have moved a whole window beyond it.
    """
    settings, calendar, catalogue = survey.settings, survey.calendar, agenda.catalogue
    if settings.responses.due_days is None or not settings.variables:
        return []
    today = moment.astimezone(ZoneInfo(settings.schedule.timezone)).date()
    estimated = max(latest_vintages(catalogue), default="")
    return [
        period
        for period in agenda.waiting
        if today > calendar.last_day(period) + timedelta(days=settings.responses.due_days)
        and usable_responses(catalogue, catalogue.draws[period], settings.responses.minimum_rate) is None
        and calendar.shift(period, settings.estimates.window) > estimated
    ]


def _overdue(survey: Survey, agenda: Agenda, moment: datetime) -> dict[str, str]:
    """What is late, by the name of its state."""
    late, settings = {}, survey.settings
    if period := overdue_period(survey, agenda, moment):
        expected = settings.frame.path.replace("{period}", period)
        late["FrameOverdue"] = f"The frame for {period} is overdue. Put it at {expected}."
    if periods := overdue_responses(survey, agenda, moment):
        expected = ", ".join(settings.responses.path.replace("{period}", each) for each in periods)
        late["ResponsesOverdue"] = (
            f"The responses for {', '.join(periods)} are overdue: none or too few are in. "
            f"Put them at {expected}."
        )
    if late:
        # The file may be there under a wrong name.
        hints = [finding.text for finding in agenda.findings if finding.topic == "file"]
        last = next(reversed(late))
        late[last] = " ".join([late[last], *hints])
    return late


def _failure(work: Work, errors: list[OccasioError]) -> tuple[str, OccasioError]:
    kind = BadInput if all(error.exit_status == 2 for error in errors) else Failure
    error = kind("\n".join(map(str, errors)), "\n".join(each.details for each in errors))
    return failure_state(error, next(iter(work.failures), "")), error


def _is_current(reviews: Mapping[str, Review], agenda: Agenda, work: Work) -> bool:
    """An old period's doubt is listed, and bars its approval, but does not colour every later run."""
    estimated = {period for kind, period in work.done if kind == "estimate"}
    return bool(reviews.keys() & {*estimated, max(latest_vintages(agenda.catalogue), default="")})


def _in_doubt(reviews: Mapping[str, Review], untold: list[Review]) -> list[str]:
    sentences = []
    if untold:
        sentences.append(f"{NEW_REVIEW}: {', '.join(review.period for review in untold)}.")
        doubts = [f"{review.period}: {doubt}" for review in untold for doubt in review.doubts]
        sentences += doubts[-_MOST_DOUBTS:]
    if known := [period for period, review in reviews.items() if review not in untold]:
        sentences.append(f"{_OLD_REVIEW}: {', '.join(known)}.")
    return sentences
