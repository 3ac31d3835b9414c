"""What is recorded about an input file, and remarks on it that stop nothing."""

import re
from bisect import bisect
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum

_PARTICULARS = re.compile(r'"[^"]*"(, | and [\d,]+ more)?|\d[\d,.]*|s\b')
"""Lists of labels, numbers and plurals."""
_BANDS = (1, 2, 5, 10, 20, 50, 100)


class Topic(StrEnum):
    """What a finding is about. The values are stored, so some are only in older entries."""

    NEEDS_REVIEW = "needs-review"
    """A doubt: a person has to look at the vintage before its figures are published."""
    ALLOCATION = "allocation"
    APPROVAL = "approval"
    AUXILIARY = "auxiliary"
    BACKUP = "backup"
    BLANK = "blank"
    CALIBRATION = "calibration"
    CHANGE = "change"
    CLOSED = "closed"
    COLUMN = "column"
    COMPOSITE = "composite"
    """Only the vintages of methods 2 and 3 have it."""
    CURRENCY = "currency"
    DECISIONS = "decisions"
    DISCLOSURE = "disclosure"
    DOMAINS = "domains"
    EMPTY = "empty"
    EXPORT = "export"
    FAR = "far"
    FEEDBACK = "feedback"
    FILE = "file"
    FRAME = "frame"
    FRAME_CHANGED = "frame-changed"
    GAP = "gap"
    IMPUTED = "imputed"
    INDEX = "index"
    JOINT_LINK = "joint-link"
    KEPT = "kept"
    LANE = "lane"
    LONE = "lone"
    METHOD = "method"
    NO_ESTIMATE = "no-estimate"
    NOTIFY = "notify"
    OUTLIERS = "outliers"
    OVERRIDE = "override"
    PAIR = "pair"
    PREDECESSOR = "predecessor"
    PRN = "prn"
    REDRAW = "redraw"
    REFERENCE = "reference"
    RELATIVES = "relatives"
    RESPONSE_RATE = "response-rate"
    RESPONSES = "responses"
    SERIES = "series"
    SETTINGS = "settings"
    SHORTFALL = "shortfall"
    SILENT_DOMAIN = "silent-domain"
    SIZE = "size"
    STOCKS = "stocks"
    SUMS = "sums"
    THIN = "thin"
    TINY_SIZES = "tiny-sizes"
    TOP_UP = "top-up"
    WAITING = "waiting"


HOLDING = (Topic.COLUMN, Topic.CURRENCY, Topic.JOINT_LINK)
"""A warning on one of these that is stored with a period's responses holds its vintages."""


@dataclass(frozen=True)
class Finding:
    """Names no unit and quotes no unit's value, so it may be shown anywhere."""

    topic: Topic
    text: str
    warning: bool = True
    variable: str | None = None
    """The one variable that it concerns, if it is known to concern no other."""
    cause: str | None = field(default=None, compare=False)
    """Shared, within a topic, by the findings that say one thing of several variables or periods."""

    @property
    def is_doubt(self) -> bool:
        return self.topic == Topic.NEEDS_REVIEW

    @property
    def kind(self) -> tuple[Topic, str, bool]:
        """Equal for findings with one cause: by default, those that differ only in their particulars."""
        return self.topic, self.cause or _PARTICULARS.sub("", self.wording), self.warning

    @property
    def wording(self) -> str:
        return self.text.replace(self.variable, "", 1) if self.variable else self.text


def one_for_each_cause(findings: Iterable[Finding]) -> list[Finding]:
    """A remark that holds for several variables is made once. Each variable keeps its own doubts."""
    groups: dict[object, list[Finding]] = {}
    so_far: Counter[object] = Counter()
    for place, each in enumerate(findings):
        # One variable's remarks, as on two breakdowns, stay apart.
        so_far[each.kind, each.variable] += 1
        key = place if each.is_doubt or not each.variable else (each.kind, so_far[each.kind, each.variable])
        groups.setdefault(key, []).append(each)
    return [_for_all(first, others) if others else first for first, *others in groups.values()]


def without_repeats(findings: Sequence[Finding]) -> list[Finding]:
    """Without the warnings that a doubt quotes."""
    doubts = " ".join(each.text for each in findings if each.is_doubt)
    return [each for each in findings if each.is_doubt or each.text not in doubts]


def _for_all(first: Finding, others: Sequence[Finding]) -> Finding:
    same = "The same" if all(each.wording == first.wording for each in others) else "Much the same"
    text = f"{first.text} {same} goes for {listed([str(each.variable) for each in others], 10)}."
    return replace(first, text=text, variable=None, cause=first.kind[1])


@dataclass(frozen=True)
class Source:
    file: str
    checksum: str
    detected: Mapping[str, str] = field(default_factory=dict)


def counted(count: int, noun: str, plural: str = "") -> str:
    """Such as "1 unit" or "1,200 units"."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def band(share: float) -> str:
    """Such as "20 to 50%". With a published total, the exact share of a few units would give their value."""
    place = bisect(_BANDS, 100 * share)
    if 0 < place < len(_BANDS):
        return f"{_BANDS[place - 1]} to {_BANDS[place]}%"
    return f"over {_BANDS[-1]}%" if place else f"under {_BANDS[0]}%"


def roughly(factor: float) -> str:
    """To one digit, since a change may be one firm's."""
    return f"{float(f'{factor:.1g}'):,g}"


def listed(labels: Sequence[str], most: int = 5) -> str:
    """The first few labels in quotes, and how many more there are."""
    shown = ", ".join(f'"{label}"' for label in labels[:most])
    return shown + (f" and {len(labels) - most:,} more" if len(labels) > most else "")
