"""What `check` can say about the next draw's lane without a new frame."""

from contextlib import suppress

from occasio.schemas.errors import InputError
from occasio.schemas.findings import Finding
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Catalogue
from occasio.sql.connection import reading
from occasio.tasks.draw import drawing
from occasio.tasks.draw.coordination import overlapping_lanes, under_earlier_rules
from occasio.tasks.draw.job import new_job
from occasio.tasks.draw.stored_frames import frame_to_draw_from


def check_lanes(survey: Survey, catalogue: Catalogue, *, draw_is_due: bool) -> list[Finding]:
    """Unless a trial draw speaks for itself, the latest frame stands in for the next."""
    findings, latest = list(overlapping_lanes(survey)), catalogue.latest
    if draw_is_due or latest is None:
        return findings
    job = new_job(survey, catalogue, survey.calendar.shift(latest.period, 1))
    if survey.settings.prn.share < 1 or under_earlier_rules(job):
        with reading(survey.store) as connection:
            frame = frame_to_draw_from(connection, latest)
        population = drawing.update_prns(job, frame)
        # A design that was written for the next frame's strata may not fit this one.
        with suppress(InputError):
            design = drawing.take_all(job, population, drawing.allocate(job, population))
            findings += drawing.lane_findings(job, population, design)
    return findings
