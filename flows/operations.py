"""The flows behind the UI's forms for approving, topping up, drawing again, backing up and verifying.

Their parameters are plain text, which the UI shows as plain boxes. Those that may be left out default to "".
"""

from collections.abc import Callable
from typing import Any, ParamSpec

from prefect import Flow, State, flow

from occasio.flows.naming import rename, run_name, submission
from occasio.flows.occasion import draw_occasion, finished, top_up_occasion
from occasio.flows.results import NoResults
from occasio.flows.run_wrapper import conduct, filled_in
from occasio.schemas.errors import InputError, OccasioError, Problem
from occasio.schemas.survey import Survey
from occasio.tasks.progress import say, tell
from occasio.tasks.release.approval import ApprovalRequest
from occasio.tasks.run.agenda import StepKind
from occasio.tasks.run.backup import back_up
from occasio.tasks.run.failures import clear_problem
from occasio.tasks.run.journal import Action
from occasio.tasks.run.locking import run_lock
from occasio.tasks.run.outcome import Outcome, RunState, failed, failure_state
from occasio.tasks.run.requests import approve, to_redraw, to_top_up
from occasio.tasks.run.verification import verify_store
from occasio.tasks.steps import step

Arguments = ParamSpec("Arguments")
FORMS: dict[Action, Flow[..., State[Any]]] = {}
"""Each flow by its action, which follows the survey's name in the name of its deployment."""


def _form(
    name: str, action: Action
) -> Callable[[Callable[Arguments, State[Any]]], Flow[Arguments, State[Any]]]:
    def decorate(work: Callable[Arguments, State[Any]]) -> Flow[Arguments, State[Any]]:
        made = flow(
            name=name, flow_run_name=run_name(action), persist_result=False, result_serializer=NoResults()
        )(work)
        FORMS[action] = made
        return made

    return decorate


@_form("approve-period", Action.APPROVE)
def approve_period(
    survey: str,
    by: str,
    period: str = "",
    reason: str = "",
    vintage: str = "",
    earlier: bool = False,
    draft: str = "",
    review: bool = False,
) -> State[Any]:
    """Approve the draft release that you have read, and put it in published/series.csv.

    Args:
        survey: The path of the survey's survey.toml.
        by: Your name, which is recorded.
        period: Such as 2026-01. Give this, or `draft`, or both.
        reason: Required if a vintage needs review. Name no unit, as Prefect keeps what is typed here.
        vintage: The number of the vintage that you have read. Nothing is approved if there is a later one.
        earlier: Approve every earlier period that waits too.
        draft: The digest of the draft that you have read. Just that draft is approved, or nothing.
        review: Choose the seasonal models anew, and revise the adjusted figures outside the window too.
    """

    def work(opened: Survey) -> Outcome:
        if (number := filled_in(vintage)) and not number.isdecimal():
            raise InputError(Problem("", "The vintage is not a number", "Give one such as 2, or none."))
        if not (filled_in(draft) or filled_in(period)):
            # A form may have been open for a month, and does not show which period is the latest by now.
            raise InputError(
                Problem("", "The form names no draft and no period", "Fill in `draft` or `period`.")
            )
        read, sent = int(number) if number else None, submission().moment
        request = ApprovalRequest(
            by.strip(), filled_in(period), filled_in(reason), read, earlier, filled_in(draft), sent, review
        )
        with run_lock(opened):
            approved, findings = step("approve", approve)(opened, request)
        rename(opened.name, [approved], Action.APPROVE)
        tell(findings)
        done = [finding.text for finding in findings if not finding.warning]
        return _completed(RunState.APPROVED, done, [each.text for each in findings if each.warning])

    return conduct(survey, Action.APPROVE, work)


@_form("top-up-sample", Action.TOP_UP)
def top_up_sample(survey: str, period: str = "") -> State[Any]:
    """Add the next units on the list in place of those that the responses put out of scope or dead.

    Args:
        survey: The path of the survey's survey.toml.
        period: Such as 2026-01. Leave it empty for the latest drawn period that has a responses file.
    """

    def work(opened: Survey) -> Outcome:
        with run_lock(opened):
            chosen, file = to_top_up(opened, filled_in(period), submission())
            rename(opened.name, [chosen], Action.TOP_UP)
            state = top_up_occasion(str(opened.path), chosen, str(file), return_state=True)
        return _of_subflow(opened, chosen, state, StepKind.ESTIMATE)

    return conduct(survey, Action.TOP_UP, work)


@_form("redraw-sample", Action.REDRAW)
def redraw_sample(survey: str, reason: str, period: str = "", override: str = "") -> State[Any]:
    """Supersede the latest draw with one from its present frame file and settings. The old one is kept.

    Args:
        survey: The path of the survey's survey.toml.
        reason: Why the draw was wrong. Name no unit, as Prefect keeps what is typed here.
        period: The period that you mean, as a safeguard. It has to be the latest.
        override: A reason to let the frame through the gate.
    """

    def work(opened: Survey) -> Outcome:
        with run_lock(opened):
            chosen, file = to_redraw(opened, filled_in(period), reason, submission())
            rename(opened.name, [chosen], Action.REDRAW)
            state = draw_occasion(
                str(opened.path), chosen, str(file), filled_in(override), reason.strip(), return_state=True
            )
        return _of_subflow(opened, chosen, state, StepKind.DRAW)

    return conduct(survey, Action.REDRAW, work)


@_form("back-up-store", Action.BACKUP)
def back_up_store(survey: str) -> State[Any]:
    """Make a checked copy of the store in schedule.backup_to, and keep the latest schedule.backup_keep.

    Args:
        survey: The path of the survey's survey.toml.
    """

    def work(opened: Survey) -> Outcome:
        with run_lock(opened):
            sentences = step("backup", back_up)(opened, None, opened.settings.schedule.backup_keep or None)
        say(" ".join(sentences))
        return _completed(RunState.BACKED_UP, sentences)

    # Missed backups would be copies of one moment, and push out all the older ones.
    return conduct(survey, Action.BACKUP, work, catches_up=True)


@_form("verify-store", Action.VERIFY)
def verify_history(survey: str) -> State[Any]:
    """Check the store's seals, and make every draw and estimate again from the stored inputs.

    Args:
        survey: The path of the survey's survey.toml.
    """

    def work(opened: Survey) -> Outcome:
        with run_lock(opened):
            sentences = step("verify", verify_store)(opened)
        say(" ".join(sentences))
        return _completed(RunState.VERIFIED, sentences)

    return conduct(survey, Action.VERIFY, work, catches_up=True)


def _of_subflow(survey: Survey, period: str, state: State[Any], kind: StepKind) -> Outcome:
    try:
        message = finished(state)
    except OccasioError as error:
        return failed(error, failure_state(error, kind))
    clear_problem(survey, period)
    return _completed(RunState(state.name or RunState.COMPLETED), [message])


def _completed(state: RunState, done: list[str], remarks: list[str] | None = None) -> Outcome:
    return Outcome(state, " ".join([*done, *(remarks or [])]), done=done, remarks=remarks or [])
