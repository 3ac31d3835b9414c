"""What `serve` does: it starts or joins a server, and carries out the runs of the surveys' deployments."""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from ipaddress import ip_address
from urllib.parse import quote, urlsplit

from prefect.settings import get_current_settings

from occasio.flows.server.address_note import Address, only_server, prefect_home, served_address
from occasio.flows.server.connection import check_server, configured_url, environment
from occasio.flows.server.locating import base_path, hyperlinks_of
from occasio.flows.server.own_server import listen, origin_of, own_server
from occasio.flows.server.password import Password, server_password
from occasio.flows.server.reminders import keep_reviews_shown
from occasio.flows.serving.delivery import deliver_patiently
from occasio.flows.serving.deployments import register
from occasio.flows.serving.runner import new_runner, running
from occasio.flows.web.app import page_routes
from occasio.flows.web.site import Site
from occasio.schemas.errors import InputError, OccasioError, Problem
from occasio.schemas.survey import Survey
from occasio.tasks.outputs.hyperlinks import Hyperlinks

DEFAULT_PORT = 4200
Report = Callable[[str], None]


def serve_surveys(
    surveys: Sequence[Survey], host: str | None, port: int | None, show_units: bool, report: Report
) -> None:
    """Run until interrupted."""
    _refuse_twins(surveys)
    url = configured_url()
    interface, password = _interface(host or "127.0.0.1"), None
    with ExitStack() as stack:
        if url and not _is_ours_to_start(url, interface, port):
            if show_units:
                remedy = 'Set PREFECT_API_URL="" for a server of its own, or leave the flag out.'
                raise InputError(Problem("", "--show-units has no page on a server that is joined", remedy))
            if host or port:
                report("Warning: PREFECT_API_URL names a server to join, so --host and --port are not used.")
            if (served := served_address()) and served.is_at(url):
                stack.enter_context(environment(served.environment()))
            check_server()
        else:
            given = get_current_settings().server.api.auth_string
            password = server_password(given.get_secret_value() if given else None)
            stack.enter_context(
                _with_pages(surveys, interface, port or DEFAULT_PORT, password.text, show_units)
            )
        runner, links = new_runner(), hyperlinks_of(None)
        lines = [line for survey in surveys for line in register(runner, survey)]
        stopping = stack.enter_context(running(runner, report))
        paths = [str(survey.path) for survey in surveys]
        threading.Thread(target=keep_reviews_shown, args=(paths, stopping), daemon=True).start()
        for line in [*_way_in(links, password), *lines]:
            report(line)
        report(f"The Prefect UI is at {links.origin}{links.ui.removesuffix('/v2')}. Stop with Ctrl-C.")
        while True:
            time.sleep(1)


@contextmanager
def _with_pages(
    surveys: Sequence[Survey], interface: str, port: int, password: str, show_units: bool
) -> Iterator[None]:
    """Run a server with Prefect's UI and the surveys' pages, where other commands can find it."""
    settings = get_current_settings()
    site = Site(base_path(settings.server.ui.serve_base), show_units)
    pages = page_routes(site, {each.name: str(each.path) for each in surveys}, password)
    deliver_patiently()
    with only_server() as announce, listen(interface, port) as listener:
        ui_settings = {
            # The UI has to call the API by the name that the browser used, or the guard would refuse it.
            "PREFECT_SERVER_UI_API_URL": "/api",
            "PREFECT_UI_URL": settings.ui_url or origin_of(listener),
            # Prefect would otherwise write the UI's files into its installation, which may be read-only.
            "PREFECT_SERVER_UI_STATIC_DIRECTORY": settings.server.ui.static_directory
            or str(prefect_home() / "ui"),
        }
        with environment(ui_settings), own_server(listener, password, pages):
            # The server's own warnings, such as of an alert that was not delivered, belong on the console.
            logging.getLogger("prefect.server").addHandler(logging.StreamHandler())
            folders = {each.name: str(each.folder) for each in surveys}
            announce(Address(f"{origin_of(listener)}/api", password, folders))
            yield


def _way_in(links: Hyperlinks, password: Password | None) -> list[str]:
    """Where to start. Only a password that was generated is shown."""
    if links.surveys is None:
        return []
    page = links.from_outside(links.surveys)
    if password is None or password.file is None:
        return [f"Start at {page}, which shows what each survey needs."]
    return [
        f"Start at {page.removesuffix('/surveys')}/sign-in#{quote(password.text, safe=':')}",
        f"That link signs you in to {page}, which shows what each survey needs.",
        f"The password is {password.text}",
        f"It is kept in {password.file}. Commands on this account find it by themselves.",
    ]


def _refuse_twins(surveys: Sequence[Survey]) -> None:
    first: dict[str, Survey] = {}
    for survey in surveys:
        if (other := first.setdefault(survey.name, survey)) is not survey:
            cause = f'the name "{survey.name}" is also that of {other.path}'
            raise InputError(
                Problem(str(survey.path), cause, "Surveys served together need different names.")
            )


def _interface(host: str) -> str:
    """The IP address to listen on."""
    try:
        return str(ip_address("127.0.0.1" if host == "localhost" else host))
    except ValueError:
        remedy = "Give one of this machine's, or 0.0.0.0 for all of them."
        raise InputError(Problem("", f'--host "{host}" is not an IP address', remedy)) from None


def _is_ours_to_start(url: str, interface: str, port: int | None) -> bool:
    """Whether the address is the very one that `--port` asks for, as in many profiles, and is free."""
    with suppress(ValueError, OccasioError):
        parts = urlsplit(url)
        if port and parts.port == port and parts.hostname in ("127.0.0.1", "localhost", interface):
            listen(interface, port).close()
            return True
    return False
