"""What X-13ARIMA-SEATS is told to do with each series: Occasio's specification, or the office's own."""

import re
from pathlib import Path

from occasio.schemas.errors import InputError, Problem

# The airline model gives the same result in every run, which the automatic choice of a model does not.
_FOR_ALL = """\
transform{function=auto}
arima{model=(0 1 1)(0 1 1)}
outlier{}
x11{save=d11}"""
_CALENDAR_EFFECTS = "regression{aictest=(td easter)}"
_ADJUSTED_TABLE = {"x11": "d11", "seats": "s11"}
_LONGEST_LINE = 132
_REFUSED = {
    r"\b(series|composite)\s*\{": (
        "it has a block that gives the data",
        "Remove it: Occasio supplies each series.",
    ),
    r"\bfile\s*=": (
        "it reads another file, which a release could not keep",
        "Give the values with data=(...).",
    ),
    r"\bappend[fb]cst\s*=\s*yes": ("it appends forecasts or backcasts", "Remove that argument."),
    r"[^\t\n -~]": ("it has a character that X-13 cannot read", "Use plain ASCII outside comments."),
    rf"(?m)^.{{{_LONGEST_LINE + 1},}}": (f"a line is over {_LONGEST_LINE} characters long", "Break it."),
}


def default_specification(*, is_flow: bool) -> str:
    """Trading days and Easter move what adds up over a period, and not a stock or a price."""
    return f"{_CALENDAR_EFFECTS}\n{_FOR_ALL}" if is_flow else _FOR_ALL


def read_specification(path: Path, file: str) -> str:
    """The office's specification without its comments, saving the adjusted series and no other table."""
    if not path.is_file():
        raise InputError(Problem(file, "there is no such file", "Add it, or remove release.x13_spec."))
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
    text, methods = re.subn(r"\b(x11|seats)\s*\{", _saving, text, flags=re.IGNORECASE)
    if methods != 1:
        problems.append(Problem(file, "it needs one method of adjustment", "Give either x11{} or seats{}."))
    if problems:
        raise InputError(*problems)
    return text.strip()


def _unless_comment(found: re.Match[str]) -> str:
    return found[1] or ""


def _saving(block: re.Match[str]) -> str:
    return f"{block[0]}save={_ADJUSTED_TABLE[block[1].lower()]}\n"
