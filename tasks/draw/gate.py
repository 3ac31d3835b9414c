"""The gate before a draw, which stops a frame that differs implausibly from the one before."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from occasio.methods.arrays import locate
from occasio.methods.rotation.feedback import RECENT_OCCASIONS, find_feedback
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.findings import Finding, Topic, counted, listed
from occasio.schemas.ids import LOST_ZEROS_REMEDY, zero_twins
from occasio.sql import units
from occasio.sql.catalogue import Draw
from occasio.sql.entry_rows import rows_of
from occasio.sql.occasions import load_design
from occasio.tasks.draw.job import DrawJob
from occasio.tasks.draw.register import LinkedFrame

_WITH_A_REASON = "run again with the reason as `override` in a custom run, or as --override"
OVERRIDE = f"If it is right, {_WITH_A_REASON}"
# So few units may come or go whatever their share, and may be twins by coincidence.
_A_FEW = 2


def check_frame(job: DrawJob, population: LinkedFrame) -> list[Finding]:
    """Raise on an implausible frame, unless the job overrides that; return the warnings."""
    doubts, findings = list(_id_doubts(population)), []
    if len(population.twins) > _A_FEW:
        raise InputError(*doubts)
    if job.previous is not None:
        doubts += _gap(job, job.previous, population)
    if job.previous is not None and population.shared is None:
        doubts += _implausible_changes(job, job.previous, population)
        doubts += _code_doubts(job, job.previous, population)
        findings = _feedback(job, population)
    if doubts and not job.override:
        raise InputError(*doubts)
    return [
        *(Finding(Topic.OVERRIDE, f"Let through by an override: {doubt.cause}.") for doubt in doubts),
        *findings,
    ]


def _id_doubts(population: LinkedFrame) -> Iterator[Problem]:
    frame, twins = population.frame, population.twins
    if len(twins):
        places = frame.ids.search_sorted(twins["new"])
        lines = () if frame.lines is None else tuple(frame.lines.gather(places).sort().head(50))
        remedy = LOST_ZEROS_REMEDY + (f" {OVERRIDE}." if len(twins) <= _A_FEW else "")
        evidence = f'"{twins["new"][0]}" for "{twins["missing"][0]}"'
        cause = "a new id differs from one that is gone only in its leading zeros"
        yield Problem(frame.source.file, cause, remedy, lines, len(twins), evidence)


def _gap(job: DrawJob, previous: Draw, population: LinkedFrame) -> Iterator[Problem]:
    expected = job.survey.calendar.shift(previous.period, 1)
    if job.period != expected and not job.settings.gate.allow_gaps and job.supersedes is None:
        missing = job.settings.frame_calendar.holding(expected)
        cause = f"{missing} has no frame, and could never be drawn after {job.period}"
        remedy = f"Add that frame. To skip it, set gate.allow_gaps = true, or {_WITH_A_REASON}."
        yield Problem(population.frame.source.file, cause, remedy)


def _implausible_changes(job: DrawJob, previous: Draw, population: LinkedFrame) -> Iterator[Problem]:
    frame, changes = population.frame, population.changes
    before = rows_of(job.history, "stratum", previous.entry)
    count, now = int(before["unit_count"].sum()), len(frame.size)
    new, growth = changes.births + changes.returns, frame.size.sum() / float(before["total_size"].sum()) - 1
    vanished = before.filter(~pl.col("label").is_in(frame.labels))
    stranded = int(vanished["unit_count"].sum())
    earlier, wanted = previous.settings.frame, job.settings.frame
    resized = f"the frame has {'grown' if now > count else 'shrunk'} to {now:,} units from {count:,}"
    measures = [
        ("count_change", abs(now - count), count, resized),
        ("births", new, now, f"{new:,} of its {now:,} units are new"),
        ("deaths", changes.deaths, count, f"{changes.deaths:,} of the {count:,} units have left"),
    ]
    if earlier.strata == wanted.strata:
        cause = f"strata with {stranded:,} units have vanished ({listed(vanished['label'].to_list())})"
        measures.append(("vanished_strata", stranded, count, cause))
    shares = [(key, affected / whole, cause) for key, affected, whole, cause in measures if affected > _A_FEW]
    if wanted.size is not None and earlier.size == wanted.size:
        cause = f"the total size has {'risen' if growth > 0 else 'fallen'}"
        shares.append(("size_change", abs(growth), cause))
    for key, share, cause in shares:
        if share > (limit := getattr(job.settings.gate, key)):
            cause = f"{cause}: {share:.0%} since {previous.period}, where the limit is {limit:.0%}"
            remedy = f"Check that the file is complete. {OVERRIDE}. The limit is gate.{key}."
            yield Problem(frame.source.file, cause, remedy)


def _code_doubts(job: DrawJob, previous: Draw, population: LinkedFrame) -> Iterator[Problem]:
    frame = population.frame
    for column in dict.fromkeys((*job.settings.frame.strata, *job.settings.estimates.domain_columns)):
        if column not in previous.columns or column not in frame.columns.columns:
            continue
        before = units.distinct_text(job.history, previous, column)["value"].drop_nulls()
        # Most frames have no code with a leading zero, which spares a pass over the new one.
        if before.str.starts_with("0").any() or frame.columns[column].str.starts_with("0").any():
            now = frame.columns[column].unique().drop_nulls()
            new, gone = now.filter(~now.is_in(before.implode())), before.filter(~before.is_in(now.implode()))
            for code, earlier in zero_twins(new, gone).head(1).rows():
                cause = f'{column} has "{code}" where {previous.period} had "{earlier}"'
                remedy = f"{LOST_ZEROS_REMEDY} {OVERRIDE}."
                yield Problem(frame.source.file, f"{cause}, so leading zeros were lost", remedy)


def _feedback(job: DrawJob, population: LinkedFrame) -> list[Finding]:
    if not population.changes.deaths:
        return []
    left, recent = np.setdiff1d(population.departures["unit"], population.succession.predecessor), []
    if job.previous is not None and job.settings.frame.keep_departed:
        # A unit that was kept as a zero leaves on independent evidence.
        rows = units.frame_rows(job.history, job.previous, ("unit", "kept"), left)
        left = units.integers(rows.filter(~pl.col("kept"))["unit"])
    # A frame that served a year may have been cleaned with what any of its months found.
    served = job.settings.frame_calendar.months // job.survey.calendar.months
    for draw in job.history.lineage(job.previous)[-max(RECENT_OCCASIONS, served) :]:
        key, design, _ = load_design(job.history, draw, left)
        sampled = units.integers(rows_of(job.history, "sample_unit", draw.entry, ["unit"])["unit"])
        recent.append((design.probability, locate(key, sampled) >= 0))
    if (sign := find_feedback(recent)) is None:
        return []
    return [
        Finding(
            Topic.FEEDBACK,
            f"Possible survey feedback: {counted(sign.sampled, 'unit')} that left the frame had recently "
            f"been sampled, where chance would give {sign.expected:.0f}. If the survey's own findings "
            "removed them, the totals are too high. Set frame.keep_departed = true, so that a unit which was "
            "reported dead stays as a zero, and use `occasio redraw`. If a later period is drawn already, "
            "put such units back in the next frame.",
        )
    ]
