"""How often units have been asked, as of one period, without naming any."""

from dataclasses import dataclass

from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Draw
from occasio.sql.history import History, Row
from occasio.tasks.outputs.report.occasion import CHARTED_PERIODS

_BANDS = ((1, 1), (2, 2), (3, 3), (4, 4), (5, 5), (6, 6), (7, 12), (13, 24), (25, CHARTED_PERIODS))


@dataclass(frozen=True)
class Band:
    """The units with a number of periods in one range. A unit is take-all if it was when last sampled."""

    periods: str
    take_some: int
    take_all: int


@dataclass(frozen=True)
class Burden:
    periods: int
    units: int
    times_selected: list[Band]
    spell: list[Band]
    rest: list[Band]


def load_burden(history: History, draw: Draw) -> Burden:
    samples = [history.sample_of(each) for each in reversed(history.lineage(draw)[-CHARTED_PERIODS:])]
    rows = history.select("report.burden", samples=samples, first=min(samples))
    bands = (_banded(rows, measure) for measure in ("times_selected", "spell", "rest"))
    return Burden(len(samples), sum(row["units"] for row in rows), *bands)


def load_overlap(survey: Survey, history: History, draw: Draw) -> list[Row]:
    if not history.neighbours:
        return []
    return history.select(
        "burden.overlap",
        survey=survey.name,
        sample=history.sample_of(draw),
        first_day=survey.calendar.first_day(draw.period),
        last_day=survey.calendar.last_day(draw.period),
    )


def _banded(rows: list[Row], measure: str) -> list[Band]:
    longest = max((row[measure] for row in rows), default=0)
    bands = []
    for low, limit in _BANDS:
        if low <= (high := min(limit, longest)):
            inside = [row for row in rows if low <= row[measure] <= high]
            counts = (
                sum(row["units"] for row in inside if row["take_all"] == kind) for kind in (False, True)
            )
            bands.append(Band(f"{low}–{high}" if low < high else str(low), *counts))
    return bands
