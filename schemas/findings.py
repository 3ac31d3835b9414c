"""What is recorded about an input file, and remarks on it that stop nothing."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum

_NUMBER = re.compile(r'(?<![\w"])\d[\d,.]*( \w+)?')
"""With the noun that it counts, which may be plural."""


class Topic(StrEnum):
    """What a finding is about. The values are stored, and shown in the view `findings`."""

    NEEDS_REVIEW = "needs-review"
    """A doubt: a person has to look at the vintage before its figures are published."""
    ALLOCATION = "allocation"
    APPROVAL = "approval"
    AUXILIARY = "auxiliary"
    BLANK = "blank"
    CALIBRATION = "calibration"
    CHANGE = "change"
    CLOSED = "closed"
    COLUMN = "column"
    COMPOSITE = "composite"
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
        """Equal for findings with one cause: by default, those that differ only in variable and numbers."""
        wording = self.text.replace(self.variable, "", 1) if self.variable else self.text
        return self.topic, self.cause or _NUMBER.sub("", wording), self.warning


def one_for_each_cause(findings: Iterable[Finding]) -> list[Finding]:
    """A remark that holds for several variables is made once. Each variable keeps its own doubts."""
    groups: dict[object, list[Finding]] = {}
    for place, each in enumerate(findings):
        groups.setdefault(place if each.is_doubt else each.kind, []).append(each)
    merged = []
    for first, *others in groups.values():
        names = [
            name
            for name in dict.fromkeys(each.variable for each in others)
            if name and name != first.variable
        ]
        text = f"{first.text} The same goes for {listed(names, 10)}."
        merged.append(replace(first, text=text, variable=None) if names else first)
    return merged


@dataclass(frozen=True)
class Source:
    file: str
    checksum: str
    detected: Mapping[str, str] = field(default_factory=dict)


def counted(count: int, noun: str, plural: str = "") -> str:
    """Such as "1 unit" or "1,200 units"."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def listed(labels: Sequence[str], most: int = 5) -> str:
    """The first few labels in quotes, and how many more there are."""
    shown = ", ".join(f'"{label}"' for label in labels[:most])
    return shown + (f" and {len(labels) - most:,} more" if len(labels) > most else "")
