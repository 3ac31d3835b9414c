"""The SQL in `queries/`, `migrations/` and `views/`."""

import re
from functools import cache
from importlib.resources import files
from importlib.resources.abc import Traversable


@cache
def statement(name: str) -> str:
    """The statement that follows `-- name: x` in `queries/file.sql`, asked for as "file.x"."""
    file, wanted = name.split(".")
    text = (files("occasio.sql") / "queries" / f"{file}.sql").read_text(encoding="utf-8")
    _, *pieces = re.split(r"^-- name: (\w+)\n", text, flags=re.MULTILINE)
    found: dict[str, str] = dict(zip(pieces[::2], pieces[1::2], strict=True))
    return found[wanted]


@cache
def migrations() -> list[str]:
    """The scripts that make format 1, 2 and so on, in order. The last ends by making all views anew.

    A folder's files together are one script.
    """
    *earlier, last = map(_script, _by_name(files("occasio.sql") / "migrations"))
    return [*earlier, f"{last}\n{_script(files('occasio.sql') / 'views')}"]


def _script(source: Traversable) -> str:
    if source.is_dir():
        return "\n".join(map(_script, _by_name(source)))
    return source.read_text(encoding="utf-8")


def _by_name(folder: Traversable) -> list[Traversable]:
    numbered = (each for each in folder.iterdir() if re.fullmatch(r"\d+_\w+(\.sql)?", each.name))
    return sorted(numbered, key=lambda each: each.name)


def identifier(name: str) -> str:
    """One of the store's own table or column names. Users' text is always bound, never spliced in."""
    if not re.fullmatch(r"[a-z][a-z_0-9]*", name):
        raise ValueError(f"{name!r} is not a name in the store")
    return f'"{name}"'
