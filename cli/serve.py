"""The command `serve`."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter, validators

from occasio.cli.terminal import HERE, show
from occasio.flows.server.connection import configured_url, quiet
from occasio.flows.server.session import interruptible
from occasio.schemas.survey import load_survey

Port = Annotated[int | None, Parameter(validator=validators.Number(gte=1, lte=65535))]


def serve(*surveys: Path, port: Port = None, host: str | None = None, show_units: bool = False) -> None:
    """Start Prefect's server and UI, or join the one in PREFECT_API_URL, and run surveys on their schedules.

    Its server has the password in PREFECT_SERVER_API_AUTH_STRING, or else one that it generates and prints.

    Args:
        surveys: Each survey's folder, or its survey.toml. By default the current folder.
        port: The server's port. By default 4200.
        host: The IP address to listen on. By default 127.0.0.1.
        show_units: Also show the lists of units to review and to chase.
    """
    opened = {survey.path: survey for survey in map(load_survey, surveys or [HERE])}
    with suppress(KeyboardInterrupt), interruptible(), quiet():
        # A fault in Prefect's own settings would otherwise come from the import, as a traceback.
        configured_url()
        from occasio.flows.serving.serve import serve_surveys

        serve_surveys(list(opened.values()), host, port, show_units, _report)
    show("Stopped.")


def _report(line: str) -> None:
    show(line, "yellow" if line.startswith("Warning") else "")
