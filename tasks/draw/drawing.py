"""The steps of a draw as plain functions, shared by the flow, the trial draw and the replay."""

import hashlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Protocol

import numpy as np
import polars as pl

from occasio.methods.arrays import Ints
from occasio.methods.rotation.occasion import DrawRequest, Occasion, mark_matched
from occasio.methods.rotation.windows import PrnWindows, hold_front
from occasio.methods.scheme_table import SCHEMES
from occasio.methods.selection.design import Design
from occasio.schemas.errors import InputError
from occasio.schemas.findings import Finding, Topic
from occasio.schemas.frame import Frame, read_frame
from occasio.schemas.reading import read_table
from occasio.schemas.settings import nearest
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import EntryKind
from occasio.sql.ledger import Entry, append, provenance
from occasio.sql.occasions import sample_rows, selection_rows, stratum_rows, window_columns
from occasio.sql.successions import Renaming, succession_rows
from occasio.sql.tables import Tables
from occasio.sql.units import integers, registered, text_slots
from occasio.tasks.draw import coordination, sizing
from occasio.tasks.draw.job import DrawJob, Inheritance, held_by, inherit
from occasio.tasks.draw.register import LinkedFrame, link
from occasio.tasks.draw.steering import Steering
from occasio.tasks.draw.stored_frames import change_of_file, keep_departed, served_again, sharing_tables
from occasio.tasks.history.continuity import settings_file, unrecorded_sample
from occasio.tasks.history.usable_responses import continues
from occasio.tasks.input_files import settled


class Drawing(Protocol):
    """What the way to the next occasion needs to know of a draw, with a store or without."""

    @property
    def survey(self) -> Survey: ...
    @property
    def period(self) -> str: ...
    @property
    def number(self) -> int: ...
    @property
    def seed(self) -> str: ...

    def steering(self) -> Steering | None:
        """None unless the draw has a use for answers, and there are any."""

    def previous_occasion(self) -> Occasion | None:
        """With its whole frame, if it followed the same scheme and method."""

    def previous_sample(self) -> pl.DataFrame | None:
        """Its `unit` and `take_all`, as it was drawn."""


@dataclass(frozen=True)
class Rotated:
    occasion: Occasion
    previous_take_some: int = 0
    retained: int = 0
    """How many of the previous take-some units are sampled again."""


def validate_frame(job: DrawJob, path: Path) -> Frame:
    """The frame in a file, which is not read if the store has it from the previous draw."""
    earlier = job.served_before
    with settled(job.survey, job.history, path) as checksum:
        if earlier and (frame := served_again(job, earlier, checksum.result())):
            return frame
        frame = read_frame(path, job.settings, job.survey.shown(path), held_by(job))
    _refuse_without_disclosure_columns(job, frame)
    source = replace(frame.source, checksum=checksum.result())
    changed = change_of_file(earlier, source) if earlier else ()
    return replace(frame, source=source, findings=(*frame.findings, *changed))


def _refuse_without_disclosure_columns(job: DrawJob, frame: Frame) -> None:
    rules, present = job.settings.disclosure, [job.settings.frame.id, *frame.columns.columns]
    for key, column in rules.columns.items():
        if column not in present:
            cause = f'names "{column}", which {frame.source.file} does not have'
            remedy = f"{nearest(column, present)} Add the column, or correct the setting.".lstrip()
            raise job.survey.setting_error(f"disclosure.{key}", cause, remedy)


def update_prns(job: DrawJob, frame: Frame, ahead: Callable[[], Inheritance] | None = None) -> LinkedFrame:
    past = ahead() if ahead else inherit(job)
    return link(job, keep_departed(job, frame), past)


def allocate(job: Drawing, population: LinkedFrame) -> sizing.Sizes:
    steering = job.steering() if job.survey.settings.design.allocation == "neyman" else None
    return sizing.sample_sizes(job.survey, population.frame, steering)


def take_all(job: Drawing, population: LinkedFrame, sizes: sizing.Sizes) -> Design:
    return sizing.make_design(job.survey, population.frame, sizes)


def draw_sample(job: Drawing, population: LinkedFrame, design: Design) -> Occasion:
    settings = job.survey.settings
    scheme, values = SCHEMES[settings.rotation.scheme], None
    if previous := job.previous_occasion() if scheme.whole_frames else None:
        values = np.full(len(previous.matched), np.nan)
        steering = job.steering() if scheme.needs_responses(previous) else None
        if steering and steering.occasion.number == previous.number:
            values = steering.values(settings)
        previous = Renaming([population.succession]).occasion(previous)
    # The same period gets the same numbers, so drawing it again is no way to shop for a sample.
    rng = keyed_generator(job.seed, settings.name, job.period)
    request = DrawRequest(
        job.number,
        settings.plan,
        population.key,
        design,
        population.prn,
        population.windows,
        rng,
        previous,
        values,
    )
    with sizing.explained(job.survey, population.frame):
        occasion = replace(scheme.draw(request), succession=population.succession)
    if settings.estimates.key is None and scheme.needs_responses(occasion):
        raise job.survey.setting_error(
            "estimates.totals", "is empty, but this scheme needs responses", "Name one."
        )
    return occasion


def placed_windows(job: Drawing, population: LinkedFrame, design: Design) -> PrnWindows:
    return hold_front(population.windows, design.probability, job.survey.settings.plan.lane)


def keyed_generator(*words: str | None) -> np.random.Generator:
    """Random numbers that depend on these words alone. Replaying a stored draw depends on this recipe."""
    entropy = hashlib.sha256(":".join(map(str, words)).encode()).digest()
    return np.random.Generator(np.random.PCG64(int.from_bytes(entropy)))


def rotate(job: Drawing, occasion: Occasion) -> Rotated:
    """Split the sample into matched and unmatched units, against the previous sample as it was drawn."""
    if (earlier := job.previous_sample()) is None:
        return Rotated(occasion)
    sampled = occasion.succession.renamed(integers(earlier["unit"]))
    take_some = sampled[~earlier["take_all"].to_numpy()]
    retained = int(np.isin(take_some, occasion.key[occasion.sample.units]).sum())
    return Rotated(mark_matched(occasion, sampled), len(take_some), retained)


def select(job: Drawing, population: LinkedFrame) -> Rotated:
    """All the steps from allocation to rotation, outside any flow."""
    design = take_all(job, population, allocate(job, population))
    return rotate(job, draw_sample(job, population, design))


def findings_of(
    job: DrawJob, population: LinkedFrame, design: Design, at_gate: Iterable[Finding]
) -> list[Finding]:
    frame, settings = population.frame, job.settings
    findings = [*frame.findings, *population.findings, *at_gate]
    if job.previous and not continues(job.previous.settings, settings):
        text = "The scheme or method has changed, so this period has no estimate of change."
        findings.append(Finding(Topic.SERIES, text))
    findings += lane_findings(job, population, design)
    return [*findings, *sizing.design_findings(job.survey, frame.labels, design)]


def lane_findings(job: DrawJob, population: LinkedFrame, design: Design) -> list[Finding]:
    """The units that are too large for the lane, and what a change to the rules for windows costs."""
    findings = coordination.too_large(job.settings.plan.lane, design)
    if unchanged := coordination.under_earlier_rules(job):
        as_before = link(unchanged, population.frame, inherit(unchanged))
        now = rotate(job, draw_sample(job, population, design))
        # A sample size that was set for the new power may not work under the old one.
        with suppress(InputError):
            otherwise = select(unchanged, as_before)
            replaced = len(np.setdiff1d(otherwise.occasion.sample.units, now.occasion.sample.units))
            counts = now.previous_take_some, now.retained, otherwise.retained, replaced
            findings.append(coordination.switch_cost(job, *counts))
    return findings


def store_draw(
    job: DrawJob, population: LinkedFrame, rotated: Rotated, at_gate: list[Finding]
) -> list[Finding]:
    """Store the whole draw in one transaction, and return what was found on the way."""
    _protect_fielded_sample(job, population, rotated.occasion.sample.units)
    findings = findings_of(job, population, rotated.occasion.design, at_gate)
    tables = {
        "seed": pl.DataFrame({"seed": [job.seed] if job.history.seed is None else []}),
        **provenance(population.frame.source, findings),
        **draw_tables(job, population, rotated),
    }
    append(job.history, Entry(EntryKind.DRAW, job.period, tables))
    return findings


def _protect_fielded_sample(job: DrawJob, population: LinkedFrame, sampled: Ints) -> None:
    """After a store is lost or restored, the output file may be the last record of the real sample."""
    path = job.survey.output(job.period) / "sample.csv"
    if job.supersedes is None and path.is_file():
        fielded = read_table(path, {"unit_id": "id"}, name=job.survey.shown(path)).data["unit_id"]
        if population.shared is None:
            drawn = population.frame.ids.gather(sampled)
        else:
            drawn = registered(job.history, population.key[sampled])["unit_id"]
        if not fielded.sort().equals(drawn):
            raise unrecorded_sample(job.survey, job.period)


def draw_tables(job: DrawJob, population: LinkedFrame, rotated: Rotated) -> Tables:
    frame, occasion, calendar = population.frame, rotated.occasion, job.survey.calendar
    heading = {
        "first_day": calendar.first_day(job.period),
        "last_day": calendar.last_day(job.period),
        "number": job.number,
        "phase": occasion.phase,
        "previous_draw": job.previous and job.previous.entry,
        "responses_used": job.responses and job.responses.entry,
        "next_needs_responses": SCHEMES[job.settings.rotation.scheme].needs_responses(occasion),
        "supersedes": job.supersedes and job.supersedes.entry,
        "reason": job.reason,
        "override": job.override,
        "settings": job.settings.for_the_record(),
        "settings_file": settings_file(job.survey),
        "columns": frame.columns.columns,
        **asdict(population.changes),
        "previous_take_some": rotated.previous_take_some,
        "retained": rotated.retained,
    }
    return {
        "register": population.newcomers,
        "draw": pl.DataFrame([heading], schema_overrides={"columns": pl.List(pl.String)}),
        **_frame_tables(job, population, occasion.design),
        "departure": population.departures,
        "succession": succession_rows(population.succession),
        "sample_unit": sample_rows(occasion),
        "selection": selection_rows(occasion.selections),
    }


def _frame_tables(job: DrawJob, population: LinkedFrame, design: Design) -> Tables:
    frame, strata = population.frame, stratum_rows(design, population.frame.labels)
    as_drawn = pl.DataFrame(
        {
            "unit": population.key.astype(np.int32),
            **window_columns(placed_windows(job, population, design)),
            "take_all": design.take_all,
        }
    )
    if population.shared is not None:
        return sharing_tables(job, population.shared, strata, as_drawn)
    as_read = {
        "stratum": frame.strata.astype(np.int32),
        "size": frame.size,
        "size_adjusted": frame.size_adjusted,
        "forced": frame.forced,
        "kept": frame.kept,
        **dict(zip(text_slots(frame.columns.width), frame.columns, strict=True)),
    }
    return {"stratum": strata, "frame_unit": as_drawn.hstack(pl.DataFrame(as_read))}
