"""What the gate saw in a file."""

from dataclasses import dataclass
from enum import StrEnum


class HoldCause(StrEnum):
    """The values are stored, and shown in the view `holds`."""

    VANISHED = "vanished"
    BLANKED = "blanked"
    CLOSED = "closed"
    CUT_SHORT = "cut-short"
    REPEATED = "repeated"
    CONSTANT = "constant"
    FACTOR = "factor"
    OTHER_PERIOD = "other-period"
    COLUMN_GONE = "column-gone"
    QUANTITY = "quantity"
    WEIGHTS = "weights"
    # These were found when the file was read or the sample drawn, and have their findings' topics.
    COLUMN = "column"
    CURRENCY = "currency"
    JOINT_LINK = "joint-link"
    FEEDBACK = "feedback"
    PRN = "prn"


@dataclass(frozen=True)
class Hold:
    cause: HoldCause
    count: int
    out_of: int
    text: str
    """What was seen, and what to correct. It names no unit."""
    column: str | None = None
    """None for a fault of the whole file."""
