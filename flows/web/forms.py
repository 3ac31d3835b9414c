"""What each form does: it writes an ordinary input file, or starts a run. None writes the store.

The guard in front of the server turns away a form that another website sends.
"""

import math
from collections.abc import Awaitable, Callable
from functools import wraps
from uuid import UUID

from prefect.client.orchestration import get_client
from prefect.exceptions import ObjectNotFound
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import FormData, UploadFile
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response

from occasio.flows.web.asking import (
    ONE_READER,
    page,
    period_of,
    require_units,
    settings_path,
    site_of,
    survey_of,
)
from occasio.flows.web.records import read_records
from occasio.flows.web.review import anchor_of, number
from occasio.schemas.errors import InputError, Problem
from occasio.sql.history import load_history
from occasio.tasks.desk.deciding import NewDecision, record_decision
from occasio.tasks.desk.uploads import MOST_BYTES, InputKind, Upload, accept_upload, keep_aside, try_upload
from occasio.tasks.release.draft_record import Drafts
from occasio.tasks.run.journal import Action

Form = Callable[[Request, FormData], Response]
_MOST_TEXT = 64_000


def _posted(
    *, units: bool, most_bytes: int = _MOST_TEXT
) -> Callable[[Form], Callable[[Request], Awaitable[Response]]]:
    """Reads a form of a stated size, and shows a refusal as a page. With `units`, that may quote one."""

    def decorate(act: Form) -> Callable[[Request], Awaitable[Response]]:
        @wraps(act)
        async def answer(request: Request) -> Response:
            settings_path(request)
            if units:
                require_units(request)
            if not 0 <= int(request.headers.get("content-length", -1)) <= most_bytes + _MOST_TEXT:
                limit = f"A page takes at most {MOST_BYTES // 10**6} MB. Copy a larger file into its folder."
                return page(request, "refusal", 413, lines=[limit])
            async with request.form(max_files=1, max_fields=20) as form:
                try:
                    return await run_in_threadpool(act, request, form)
                except InputError as error:
                    message = error.details if units else str(error)
                    return page(request, "refusal", 409, lines=message.splitlines())

        return answer

    return decorate


@_posted(units=False)
def run(request: Request, form: FormData) -> Response:
    return _start(request, form, Action.RUN, override=_text(form, "override"))


@_posted(units=False)
def approve(request: Request, form: FormData) -> Response:
    """The run checks the digest again, since it may have to wait behind another."""
    survey, digest = survey_of(request), _text(form, "draft")
    with ONE_READER:
        history = load_history(survey.store, survey.name)
        drafts = Drafts(survey, history)
    if not drafts.is_wanted:
        return RedirectResponse(site_of(request).survey(survey.name), 303)
    if drafts.current is None or drafts.current.digest != digest:
        cause = "The draft has changed since you opened the page, so nothing was approved"
        raise InputError(Problem("", cause, "Read the draft as it is now, and approve that one."))
    fields = {name: _text(form, name) for name in ("draft", "period", "by", "reason")}
    return _start(request, form, Action.APPROVE, **fields)


@_posted(units=True, most_bytes=MOST_BYTES)
def check_file(request: Request, form: FormData) -> Response:
    if not isinstance(file := form.get("file"), UploadFile):
        raise InputError(Problem("", "No file was chosen", "Go back, and choose one."))
    upload = keep_aside(
        survey_of(request), _kind(form), _text(form, "period"), file.filename or "", file.file.read()
    )
    verdict = try_upload(upload)
    status = 422 if verdict.trial.problems else 200
    return page(request, "upload", status, upload=upload, verdict=verdict, number=number)


@_posted(units=True)
def use_file(request: Request, form: FormData) -> Response:
    upload = Upload(survey_of(request), _kind(form), _text(form, "period"), _text(form, "ticket"))
    accept_upload(upload, _text(form, "replaces"))
    return _start(request, form, Action.RUN, override=_text(form, "override"))


@_posted(units=True)
def decide(request: Request, form: FormData) -> Response:
    survey, period = survey_of(request), period_of(request)
    said = {name: _text(form, name) or None for name in ("reason", "decided_by", "variable", "product")}
    kind, unit = _text(form, "decision"), _text(form, "unit_id")
    said["variable"] = (kind == "correct" and _text(form, "column")) or said["variable"]
    with ONE_READER:
        history = load_history(survey.store, survey.name)
        if period not in history.draws:
            raise HTTPException(404, "This period has no sample.")
        new = NewDecision(unit, kind, value=_value(form), **said)
        record_decision(survey, history, history.draws[period], new, _text(form, "seen"))
    site = site_of(request)
    return site.send_on(f"{site.lists(survey.name, period)}#{anchor_of(unit)}", new.decided_by)


def waiting(request: Request) -> Response:
    """Shown until a run that a form has started is over. It has no box to lose the focus of."""
    site, name = site_of(request), survey_of(request).name
    try:
        with get_client(sync_client=True) as client:
            started = client.read_flow_run(request.path_params["run"])
    except ObjectNotFound:
        raise HTTPException(404, "Prefect has no such run.") from None
    if started.state and started.state.is_final():
        return RedirectResponse(site.survey(name), 303)
    return page(request, "waiting", run=started)


def _start(request: Request, form: FormData, action: Action, **parameters: str) -> Response:
    """Each form that is shown has a key of its own, so one that is sent twice makes one run."""
    name = request.path_params["name"]
    with get_client(sync_client=True) as client:
        if (deployed := read_records(client, name, settings_path(request)).forms.get(action)) is None:
            cause = f'The deployment "{action.deployment(name)}" is gone'
            raise InputError(Problem("", cause, "Restart `serve`."))
        started: UUID = client.create_flow_run_from_deployment(
            deployed.deployment, parameters=parameters, idempotency_key=_text(form, "key") or None
        ).id
    site = site_of(request)
    return site.send_on(f"{site.survey(name)}/runs/{started}", parameters.get("by"))


def _text(form: FormData, name: str) -> str:
    value = form.get(name)
    return value.strip() if isinstance(value, str) else ""


def _kind(form: FormData) -> InputKind:
    if (kind := _text(form, "kind")) not in tuple(InputKind):
        raise HTTPException(400, "A file is a frame or responses.")
    return InputKind(kind)


def _value(form: FormData) -> float | None:
    """A browser sends a number with a point, however its user types it."""
    try:
        value = float(text) if (text := _text(form, "value")) else None
    except ValueError:
        value = math.nan
    if value is not None and not math.isfinite(value):
        raise InputError(Problem("", "The value is not a number", "Go back, and give one such as 1250.5."))
    return value
