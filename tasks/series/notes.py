"""The notes that a series adds to those of its vintages."""

from enum import StrEnum


class SeriesNote(StrEnum):
    LACKS_LEVEL = "no estimate: the series lacks a level that it needs"
    NEW_FRAME = "a new frame in {period}: the births that the old one missed add about {part:.1%} overall"
    NEW_SCOPE = "a break: the new frame has another scope"
    BREAK = "a break: its levels were made by unlike methods"
    RECODED = "a break: units were recoded between domains"
    REGROUPED = "a break: the classification puts other codes under it"
    LINKED = "includes an allowance for births"
    BENCHMARKED = "benchmarked"
    BACK_SERIES = "uses the back series"
    IMPLIED = "deflated by the prices of a broader domain"
    AS_ONE = "its hidden parts are deflated as one"
    NO_DEFLATOR = "no estimate: a deflator is missing"
    NO_BASE = "no estimate: it has no positive mean in the base year"
    FILLED_BASE = "the base year's missing levels are estimated from those that are shown"
    OUTSIDE_ADJUSTMENT = "not adjusted: too many later levels are missing"
    CLOSED = "not adjusted: it is zero at this time of most years"
    NO_SEASON = "no stable season, so only calendar effects are taken out"
