"""The SQL in `queries/` and `migrations/`."""

import re
from functools import cache
from importlib.resources import files


@cache
def statement(name: str) -> str:
    """The statement that follows `-- name: x` in `queries/file.sql`, asked for as "file.x"."""
    file, wanted = name.split(".")
    text = (files("occasio.sql") / "queries" / f"{file}.sql").read_text(encoding="utf-8")
    _, *pieces = re.split(r"^-- name: (\w+)\n", text, flags=re.MULTILINE)
    found: dict[str, str] = dict(zip(pieces[::2], pieces[1::2], strict=True))
    return found[wanted]


def migrations() -> list[str]:
    """The scripts that make format 1, 2 and so on, in order."""
    folder = files("occasio.sql") / "migrations"
    scripts = sorted((each for each in folder.iterdir() if each.name.endswith(".sql")), key=lambda f: f.name)
    return [script.read_text(encoding="utf-8") for script in scripts]


def identifier(name: str) -> str:
    """One of the store's own table or column names. Users' text is always bound, never spliced in."""
    if not re.fullmatch(r"[a-z][a-z_0-9]*", name):
        raise ValueError(f"{name!r} is not a name in the store")
    return f'"{name}"'
