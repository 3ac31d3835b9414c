"""The `occasio` command. Each command imports what it needs as it runs, so the light ones start fast."""

import gc
import sys
from collections.abc import Callable, Sequence

from cyclopts import App, CycloptsError, Parameter

from occasio.cli import burden, check, demo, export, history, init, plan, run, serve, simulate, status, unit
from occasio.cli.terminal import complain
from occasio.schemas.errors import OccasioError
from occasio.schemas.permissions import private_files


def _version() -> str:
    from importlib.metadata import version

    return version("occasio")


app = App(
    name="occasio",
    help="Runs a repeated business or price survey, from frame to composite estimate.",
    help_format="plaintext",
    version=_version,
    default_parameter=Parameter(negative=()),
    result_action="return_value",
)
_COMMANDS: tuple[Callable[..., None], ...] = (
    demo.demo,
    init.init,
    check.check,
    run.run,
    status.status,
    unit.unit,
    burden.burden,
    serve.serve,
    run.top_up,
    run.redraw,
    history.approve,
    history.verify,
    history.backup,
    export.export,
    plan.plan,
    simulate.simulate,
)
for _order, _command in enumerate(_COMMANDS):
    app.command(_command, sort_key=_order)


@private_files()
def execute(arguments: Sequence[str]) -> int:
    """Run a command line, and give its exit status: 0 done, 2 bad input or settings, 1 anything else."""
    try:
        app(list(arguments), exit_on_error=False)
    except CycloptsError:
        return 2
    except OccasioError as error:
        complain(error.details)
        return error.exit_status
    except OSError as error:
        complain(f"{error.filename}: {error.strerror}." if error.filename else str(error))
        return 1
    return 0


def collect_seldom() -> None:
    """For a whole process: Prefect brings millions of objects, which each full collection searches."""
    gc.set_threshold(50_000, 20, 100)


def main() -> None:
    collect_seldom()
    status = execute(sys.argv[1:])
    # Otherwise the interpreter would search every object once more as it ends.
    gc.freeze()
    sys.exit(status)
