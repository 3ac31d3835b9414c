"""The note in Prefect's home folder by which other commands find a running `occasio serve`."""

import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

from filelock import FileLock, Timeout

from occasio.schemas.errors import OccasioError


@dataclass(frozen=True)
class Address:
    """A server on this machine that Occasio has started."""

    url: str
    password: str = field(repr=False)
    surveys: dict[str, str] = field(default_factory=dict)
    """The folders of the surveys whose reports it shows, by name."""

    def is_at(self, url: str) -> bool:
        """Whether the address is this server's, as a profile might spell it."""
        return url.rstrip("/").replace("//localhost:", "//127.0.0.1:") == self.url

    def environment(self) -> dict[str, str]:
        """What a client needs. A web proxy could not reach the server, and must not see its password."""
        exempt = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
        exempt = exempt if exempt == "*" else ",".join(filter(None, (exempt, urlsplit(self.url).hostname)))
        return {
            "PREFECT_API_URL": self.url,
            "PREFECT_API_AUTH_STRING": self.password,
            "no_proxy": exempt,
            "NO_PROXY": exempt,
        }


def prefect_home() -> Path:
    home = Path(os.environ.get("PREFECT_HOME") or "~/.prefect").expanduser().absolute()
    try:
        home.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise OccasioError(f"{home}: {error.strerror}. Set PREFECT_HOME to a folder for Prefect.") from None
    return home


def served_address() -> Address | None:
    """A note counts only while its writer holds the lock: after a crash, the port could be anyone's."""
    try:
        address = Address(**json.loads(_note().read_text(encoding="utf-8")))
        with _lock().acquire(timeout=0):
            return None
    except Timeout:
        return address
    except (OSError, ValueError, TypeError):
        return None


@contextmanager
def only_server() -> Iterator[Callable[[Address], None]]:
    """Claim the home folder for one server. Gives the function that announces it."""
    try:
        held = _lock().acquire(timeout=2)
    except Timeout:
        other = served_address()
        where = f" at {other.url}" if other else ""
        raise OccasioError(
            f"`occasio serve` is already running{where}. Give all the surveys to one `occasio serve`, "
            "or set PREFECT_API_URL to join that one."
        ) from None
    with held:
        _note().unlink(missing_ok=True)
        try:
            yield _announce
        finally:
            _note().unlink(missing_ok=True)


def _announce(address: Address) -> None:
    _note().touch(mode=0o600, exist_ok=False)
    _note().write_text(json.dumps(asdict(address)), encoding="utf-8")


def _note() -> Path:
    return prefect_home() / "occasio-serve.json"


def _lock() -> FileLock:
    return FileLock(prefect_home() / "occasio-serve.lock")
