"""What is recorded about an input file, and remarks on it that stop nothing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

NEEDS_REVIEW = "needs-review"
"""The topic of a vintage's findings that a person has to look at before the figures are published."""


@dataclass(frozen=True)
class Finding:
    """Names no unit and quotes no unit's value, so it may be shown anywhere."""

    topic: str
    text: str
    warning: bool = True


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
