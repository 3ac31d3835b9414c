"""Making a step a Prefect task. `order.py` has the steps of a period, in their order."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from prefect import State, Task
from prefect.cache_policies import NO_CACHE
from prefect.runtime import flow_run
from prefect.utilities.annotations import opaque

from occasio.schemas.errors import PassingError
from occasio.tasks.draw.job import DrawJob
from occasio.tasks.publish import artifacts, outputs
from occasio.tasks.run.failures import guarded
from occasio.tasks.run.progress import doing

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
RETRY_SECONDS = [2.0, 6.0, 20.0]


class _Step(Task[Arguments, Result]):
    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        # Prefect would search every stratum's label and every past draw for futures.
        return super().__call__(*map(opaque, args), **kwargs)


def step(name: str, work: Callable[Arguments, Result]) -> Task[Arguments, Result]:
    """A task for a function whose first argument is a survey or a draw's job.

    Its arguments and result are microdata, so they are never hashed or persisted.
    """

    @wraps(work)
    def run(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        first: Any = args[0]
        period = flow_run.parameters.get("period") or "run"
        doing(f"{period}: {name}")
        return guarded(
            first.survey if isinstance(first, DrawJob) else first, period, lambda: work(*args, **kwargs)
        )

    return _Step(
        run,
        name=name,
        task_run_name=name,
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=len(RETRY_SECONDS),
        retry_delay_seconds=RETRY_SECONDS,
        retry_condition_fn=_may_pass,
    )


def _may_pass(task: object, task_run: object, state: State[Any]) -> bool:
    return isinstance(state.data, PassingError)


write_outputs = step("write-outputs", outputs.write_outputs)
publish_draw = step("publish-artifacts", artifacts.publish_draw)
publish_estimates = step("publish-artifacts", artifacts.publish_estimates)
