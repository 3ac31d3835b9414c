"""An office's own specification for X-13ARIMA-SEATS. Each of its blocks takes effect, or is refused."""

import re
from collections.abc import Iterable
from pathlib import Path

from occasio.schemas.errors import InputError, Problem, raise_any
from occasio.schemas.survey import Survey

_SAVED = {"x11": "d11", "seats": "s11", "force": "(saa rnd)"}
_LONGEST_LINE = 132
_REFUSED = {
    r"\b(series|composite)\s*\{": (
        "it has a block that gives the data",
        "Remove it: Occasio supplies each series.",
    ),
    r"\b(history|slidingspans|identify)\s*\{": (
        "it has a block whose results no release keeps",
        "Remove it.",
    ),
    r"\bx11regression\s*\{": ("x11regression gives no calendar adjusted series", "Use regression{} instead."),
    r"\btype\s*=\s*(summary|trend)": ("it asks X-11 for no seasonal adjustment", "Remove that argument."),
    r"\bfile\s*=": (
        "it reads another file, which a release could not keep",
        "Give the values with data=(...).",
    ),
    r"\bappend[fb]cst\s*=\s*yes": ("it appends forecasts or backcasts", "Remove that argument."),
    r"[^\t\n -~]": ("it has a character that X-13 cannot read", "Use plain ASCII outside comments."),
    rf"(?m)^.{{{_LONGEST_LINE + 1},}}": (f"a line is over {_LONGEST_LINE} characters long", "Break it."),
}


def read_specifications(survey: Survey, names: Iterable[str]) -> dict[str, str]:
    """The text of each of these files, by its name in the settings."""
    return {
        name: read_specification(survey.folder / name, survey.shown(survey.folder / name)) for name in names
    }


def read_specification(path: Path, file: str) -> str:
    """The office's specification without its comments, saving the adjusted series and no other table."""
    if not path.is_file():
        raise InputError(Problem(file, "there is no such file", "Add it, or remove it from [release]."))
    raw = path.read_bytes()
    wide = raw.startswith((b"\xff\xfe", b"\xfe\xff"))
    lines = raw.decode("utf-16" if wide else "utf-8-sig", errors="replace").splitlines()
    text = "\n".join(re.sub(r"(\"[^\"]*\"|'[^']*')|#.*", _unless_comment, line).rstrip() for line in lines)
    problems = [
        Problem(file, cause, remedy, (text.count("\n", 0, found.start()) + 1,))
        for pattern, (cause, remedy) in _REFUSED.items()
        if (found := re.search(pattern, text, re.IGNORECASE))
    ]
    text = re.sub(r"\bsave\s*=\s*(\([^)]*\)|\w+)", "", text, flags=re.IGNORECASE)
    text = re.sub(r"\b(x11|seats|force)\s*\{", _saving, text, flags=re.IGNORECASE)
    if len(re.findall(r"\b(x11|seats)\s*\{", text, re.IGNORECASE)) != 1:
        problems.append(Problem(file, "it needs one method of adjustment", "Give either x11{} or seats{}."))
    raise_any(problems)
    return text.strip()


def _unless_comment(found: re.Match[str]) -> str:
    return found[1] or ""


def _saving(block: re.Match[str]) -> str:
    return f"{block[0]}save={_SAVED[block[1].lower()]}\n"
