"""The `occasio` command. Only the command that is asked for is imported, so the light ones start fast."""

import gc
import sys
from collections.abc import Sequence

from cyclopts import App, CycloptsError, Parameter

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
# Each command's module, and its line in the list of commands, which imports none of them.
_COMMANDS = {
    "demo": ("demo", "Run and release 14 months of a generated survey."),
    "init": ("init", "Start a survey's folder from a frame file."),
    "check": ("check", "Try the settings and the waiting files, and write nothing."),
    "run": ("run", "Draw and estimate whatever is due."),
    "status": ("status", "Show each period's figures, and what to do next."),
    "unit": ("unit", "Say why a unit was or was not selected."),
    "burden": ("burden", "Show how the store's surveys burden its units."),
    "serve": ("serve", "Serve the pages, Prefect's UI and the schedules."),
    "top-up": ("run", "Add units in place of those that are dead or out of scope."),
    "redraw": ("run", "Supersede the latest draw, and keep the old one."),
    "approve": ("history", "Publish the draft release."),
    "verify": ("history", "Check the seals, and make every draw and estimate again."),
    "backup": ("history", "Make a checked copy of the store."),
    "export": ("export", "Write microdata, or the release with its hidden values."),
    "plan": ("plan", "Find the smallest sample that meets targets."),
    "simulate": ("simulate", "Test designs on a known population."),
}
for _order, (_name, (_module, _line)) in enumerate(_COMMANDS.items()):
    app.command(f"occasio.cli.{_module}:{_name.replace('-', '_')}", _name, help=_line, sort_key=_order)


@private_files()
def execute(arguments: Sequence[str]) -> int:
    """Run a command line, and give its exit status: 0 done, 2 bad input or settings, 1 anything else."""
    try:
        if arguments and arguments[0] in _COMMANDS:
            app[arguments[0]].help = None  # Its own help is its docstring.
        app(list(arguments), exit_on_error=False)
    except KeyboardInterrupt:
        return 130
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
