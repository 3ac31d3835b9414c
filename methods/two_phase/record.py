"""The layout of a second occasion's `Selections`. It is stored, so no number here may ever change."""

from enum import IntEnum


class Part(IntEnum):
    """What a row is. The first three have a row for each take-some draw of the base."""

    GONE = 0
    """The unit has left the frame, or is now take-all."""
    RESTING = 1
    MATCHED = 2
    UNMATCHED = 3
    ENTRANT = 4
    """A draw from the units that the base could not have had as take-some: births, above all."""


class Detail(IntEnum):
    """The columns of `detail`. Those from `CALIBRATION` on are 0 except in matched rows."""

    MEASURE = 0
    """The measure of size by which the row was drawn from its frame."""
    FACTOR = 1
    """The variance factor of that draw."""
    PORTION = 2
    """The share of its stratum's direct estimate that the row's part supplies."""
    CALIBRATION = 3
    """The base size of the stratum's continuing units, over the base's estimate of it."""
    EXPANSION = 4
    SUBSAMPLE_SHARE = 5
    SUBSAMPLE_FACTOR = 6
