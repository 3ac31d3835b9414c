"""Numbers and users' text, as people read them."""

import math
import re

NOTHING = "–"
# Control characters, line breaks, and the marks that reverse the direction of the text after them.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_LONGEST = 1000
_PUNCTUATION = re.compile(r"[\\`*_{}\[\]()<>#!|~&$]")
_ADDRESS = re.compile(r"(?<=:)(?=//)|(?<=www)(?=\.)|(?=@)", re.IGNORECASE)


def decimals(estimate: float | None, error: float | None = None) -> int:
    """Enough for two digits of the standard error, and at most seven of the estimate."""
    if not estimate or not math.isfinite(estimate):
        return decimals(error, error) if error else 0
    wanted = 6 - _magnitude(estimate)
    if error and math.isfinite(error):
        return max(min(wanted, 1 - _magnitude(error)), 0)
    return next((places for places in range(wanted) if round(estimate, places) == estimate), max(wanted, 0))


def amount(value: float | None, places: int = 0, *, signed: bool = False) -> str:
    if value is None or not math.isfinite(value):
        return NOTHING
    unwieldy = abs(value) >= 1e18 or (places > 12 and value != 0)
    digits = f"{abs(value):.4e}" if unwieldy else f"{abs(value):,.{min(places, 12)}f}"
    if not digits.strip("0."):
        return digits
    return ("−" if value < 0 else "+" * signed) + digits


def percent(value: float | None, places: int = 1, *, signed: bool = False) -> str:
    text = amount(value, places, signed=signed)
    return text if text == NOTHING else f"{text}%"


def share(value: float | None, places: int = 1, *, signed: bool = False) -> str:
    """A share as a percentage. A little is never rounded to none, nor nearly all to all."""
    if value is None:
        return NOTHING
    step = 10.0**-places
    if not signed and 0 < 100 * value < step:
        return f"<{percent(step, places)}"
    if not signed and 100 - step < 100 * value < 100:
        return f">{percent(100 - step, places)}"
    return percent(100 * value, places, signed=signed)


def revision(value: float | None, *, signed: bool = True) -> str:
    """A share as a percentage, with two decimals or as many as it takes to show that it is not nil."""
    if not value or not math.isfinite(value):
        return NOTHING if value is None else "none"
    if abs(value) < 1e-8:
        return "<0.000001%"
    return percent(100 * value, max(2, -_magnitude(100 * value)), signed=signed)


def printable(text: str, longest: int = _LONGEST) -> str:
    """On one line, and cut short if it would swamp the page."""
    text = _UNPRINTABLE.sub(lambda found: " " if found[0].isspace() else "\ufffd", text)
    return text if len(text) <= longest else f"{text[: longest - 1]}…"


def label(text: str) -> str:
    return printable(text, 120)


def as_markdown(text: str) -> str:
    """Markdown that shows the text as it is, anywhere but at the start of a line.

    No escape keeps an address from becoming a link, so an invisible word joiner breaks it.
    """
    return _PUNCTUATION.sub(r"\\\g<0>", _ADDRESS.sub("\u2060", printable(text)))


def _magnitude(value: float) -> int:
    return math.floor(math.log10(abs(value)))
