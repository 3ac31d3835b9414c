"""The password of the server that `serve` starts."""

import secrets
from dataclasses import dataclass, field
from pathlib import Path

from occasio.flows.server.address_note import prefect_home
from occasio.schemas.errors import InputError, Problem


@dataclass(frozen=True)
class Password:
    text: str = field(repr=False)
    """The user, a colon and the secret, as Prefect takes them."""
    file: Path | None
    """Where a generated one is kept. None if the user has set it."""


def server_password(given: str | None) -> Password:
    """The one that the user has set, or else this account's own, which is generated when first needed."""
    if given:
        _check(given, "PREFECT_SERVER_API_AUTH_STRING", "leave it unset")
        return Password(given, None)
    file = prefect_home() / "occasio-password"
    file.touch(mode=0o600)
    file.chmod(0o600)
    if not (text := file.read_text(encoding="utf-8", errors="replace").strip()):
        file.write_text(text := new_password(), encoding="utf-8")
    _check(text, str(file), "delete the file to get a new one")
    return Password(text, file)


def new_password() -> str:
    # Letters and digits alone survive a double click, and a terminal's idea of where a link ends.
    return f"occasio:{secrets.token_hex(16)}"


def _check(text: str, place: str, remedy: str) -> None:
    if not text.isascii() or not text.split(":", 1)[-1].strip():
        cause = "the password is blank" if text.isascii() else "Prefect cannot take this password"
        raise InputError(Problem(place, cause, f'Write it as "user:password" in ASCII, or {remedy}.'))
