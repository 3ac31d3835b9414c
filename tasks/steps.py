"""Making a step a Prefect task. `order.py` has the steps of a period, in their order."""

from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from prefect import State, Task
from prefect.cache_policies import NO_CACHE
from prefect.runtime import flow_run
from prefect.states import Failed

from occasio.schemas.errors import OccasioError, TransientError
from occasio.tasks.draw.job import DrawJob
from occasio.tasks.progress import doing
from occasio.tasks.run import failures
from occasio.tasks.run.outcome import failure_state

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def step(name: str, work: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Gives a function that does the work as a task. Its first argument is a survey or a draw's job.

    The arguments and the result are microdata, so Prefect is not shown them, to search, hash or keep.
    """

    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        first: Any = args[0]
        survey = first.survey if isinstance(first, DrawJob) else first
        period = first.period if isinstance(first, DrawJob) else _period_asked_for(survey)
        results: list[Result] = []
        errors: list[OccasioError] = []

        def attempt() -> State[Any] | None:
            doing(f"{period}: {name}")
            try:
                results.append(failures.guarded(survey, period, lambda: work(*args, **kwargs)))
            except OccasioError as error:
                # Prefect would log an error that is raised as unexpected, with its traceback.
                errors.append(error)
                return Failed(name=failure_state(error), message=str(error), data=error)
            return None

        state = _task(name, attempt)(return_state=True)
        if not results:
            if not errors:
                state.result()
            raise errors[-1]
        return results.pop()

    return call


def _task(name: str, attempt: Callable[[], State[Any] | None]) -> Task[[], Any]:
    return Task(
        attempt,
        name=name,
        task_run_name=name,
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=len(failures.RETRY_SECONDS),
        retry_delay_seconds=failures.RETRY_SECONDS,
        retry_condition_fn=_is_transient,
    )


def _period_asked_for(survey: Any) -> str:
    """It names the file of details, and a form takes any text."""
    period: str = flow_run.parameters.get("period") or ""
    return period if survey.calendar.is_period(period) else "run"


def _is_transient(task: object, task_run: object, state: State[Any]) -> bool:
    return isinstance(state.data, TransientError)
