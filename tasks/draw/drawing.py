"""The steps of a draw as plain functions, shared by the flow, the trial draw and the replay."""

import hashlib
import json
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

from occasio.methods.arrays import Floats
from occasio.methods.rotation.lanes import on_circle
from occasio.methods.rotation.occasion import DrawRequest, Occasion
from occasio.methods.rotation.prn_windows import mark_matched
from occasio.methods.rotation.scheme_table import SCHEMES
from occasio.methods.selection.design import Design
from occasio.schemas.findings import Finding, Source
from occasio.schemas.frame import Frame, read_frame
from occasio.schemas.reading import read_table
from occasio.sql.connection import reading
from occasio.sql.ledger import Tables, append, rows_of
from occasio.sql.occasions import labels_of, load_occasion, sample_rows, selection_rows, stratum_rows
from occasio.sql.responses import load_answers
from occasio.sql.units import integers, text_slots
from occasio.tasks.collect.usable_responses import continues
from occasio.tasks.draw import sizing
from occasio.tasks.draw.carried_over import Inheritance, inherit
from occasio.tasks.draw.departed_units import keep_departed
from occasio.tasks.draw.job import DrawJob
from occasio.tasks.draw.register import Population, link
from occasio.tasks.run.history_guards import settings_file, unrecorded_sample
from occasio.tasks.run.input_files import Checksums, settled


@dataclass(frozen=True)
class Rotated:
    occasion: Occasion
    previous_take_some: int = 0
    retained: int = 0
    """How many of the previous take-some units are sampled again."""


def validate_frame(job: DrawJob, path: Path) -> Frame:
    with settled(job.survey, path, Checksums(job.survey)) as checksum:
        frame = read_frame(path, job.settings, job.survey.shown(path))
    return replace(frame, source=replace(frame.source, checksum=checksum.result()))


def update_prns(job: DrawJob, frame: Frame, ahead: Callable[[], Inheritance] | None = None) -> Population:
    past = ahead() if ahead else inherit(job)
    return link(job, keep_departed(job, frame), past)


def allocate(job: DrawJob, population: Population) -> sizing.Sizes:
    neyman = job.settings.design.allocation == "neyman"
    return sizing.sample_sizes(job.survey, population.frame, load_evidence(job) if neyman else None)


def take_all(job: DrawJob, population: Population, sizes: sizing.Sizes) -> Design:
    return sizing.make_design(job.survey, population.frame, sizes)


def draw_sample(job: DrawJob, population: Population, design: Design) -> Occasion:
    settings = job.settings
    scheme = SCHEMES[settings.rotation.scheme]
    previous, values = _previous_occasion(job) if scheme.whole_frames else (None, None)
    # The same period gets the same numbers, so drawing it again is no way to shop for a sample.
    rng = keyed_generator(job.seed, settings.name, job.period)
    offset = on_circle(settings.prn.start + population.shift)
    request = DrawRequest(
        job.number, settings.plan, population.key, design, population.prn, offset, rng, previous, values
    )
    with sizing.explained(job.survey, population.frame):
        occasion = scheme.draw(request)
    if settings.estimates.key is None and scheme.needs_responses(occasion):
        raise job.survey.setting_error(
            "estimates.totals", "is empty, but this scheme needs responses", "Name one."
        )
    return occasion


def keyed_generator(*words: str | None) -> np.random.Generator:
    """Random numbers that depend on these words alone. Replaying a stored draw depends on this recipe."""
    entropy = hashlib.sha256(":".join(map(str, words)).encode()).digest()
    return np.random.Generator(np.random.PCG64(int.from_bytes(entropy)))


def rotate(job: DrawJob, occasion: Occasion) -> Rotated:
    """Split the sample into matched and unmatched units, against the previous sample as it was drawn."""
    if job.previous is None:
        return Rotated(occasion)
    with reading(job.survey.store) as connection:
        earlier = rows_of(connection, "sample_unit", job.previous.entry, ("unit", "take_all"))
    take_some = integers(earlier.filter(~pl.col("take_all"))["unit"])
    retained = int(np.isin(take_some, occasion.key[occasion.sample.units]).sum())
    return Rotated(mark_matched(occasion, integers(earlier["unit"])), len(take_some), retained)


def select(job: DrawJob, population: Population) -> Rotated:
    """All the steps from allocation to rotation, outside any flow."""
    design = take_all(job, population, allocate(job, population))
    return rotate(job, draw_sample(job, population, design))


def findings_of(
    job: DrawJob, population: Population, design: Design, at_gate: Iterable[Finding]
) -> list[Finding]:
    frame, settings = population.frame, job.settings
    findings = [*frame.findings, *population.findings, *at_gate]
    if settings.design.allocation == "neyman" and job.responses is None:
        findings.append(
            Finding("allocation", "With no responses yet, Neyman allocation is proportional to size.")
        )
    if job.previous and not continues(job.previous.settings, settings):
        findings.append(
            Finding("series", "The scheme or method has changed, so this period has no estimate of change.")
        )
    if job.supersedes:
        findings.append(Finding("redraw", "This draw supersedes an earlier one for the period."))
    return [*findings, *sizing.design_findings(job.survey, frame.labels, design)]


def store_draw(
    job: DrawJob, population: Population, rotated: Rotated, at_gate: list[Finding]
) -> list[Finding]:
    """Store the whole draw in one transaction, and return what was found on the way."""
    _protect_fielded_sample(job, population.frame.ids.gather(rotated.occasion.sample.units))
    findings = findings_of(job, population, rotated.occasion.design, at_gate)
    tables = {
        "seed": pl.DataFrame({"seed": [job.seed] if job.catalogue.seed is None else []}),
        **provenance(population.frame.source, findings),
        **draw_tables(job, population, rotated),
    }
    append(job.survey.store, job.survey.name, job.period, {"draw": tables}, after=job.catalogue.last_entry)
    return findings


def _protect_fielded_sample(job: DrawJob, drawn: pl.Series) -> None:
    """After a store is lost or restored, the output file may be the last record of the real sample."""
    path = job.survey.output(job.period) / "sample.csv"
    if job.supersedes is None and path.is_file():
        fielded = read_table(path, {"unit_id": "id"}, name=job.survey.shown(path)).data["unit_id"]
        if not fielded.sort().equals(drawn):
            raise unrecorded_sample(job.survey, job.period)


def provenance(source: Source | None, findings: Iterable[Finding]) -> Tables:
    files = [] if source is None else [{**asdict(source), "detected": json.dumps(dict(source.detected))}]
    return {"input_file": pl.DataFrame(files), "finding": pl.DataFrame([asdict(each) for each in findings])}


def draw_tables(job: DrawJob, population: Population, rotated: Rotated) -> Tables:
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
    per_unit = {
        "unit": population.key.astype(np.int32),
        "stratum": frame.strata.astype(np.int32),
        "size": frame.size,
        "shift": population.shift,
        "size_adjusted": frame.size_adjusted,
        "forced": frame.forced,
        "kept": frame.kept,
        "take_all": occasion.design.take_all,
        **dict(zip(text_slots(frame.columns.width), frame.columns, strict=True)),
    }
    return {
        "register": population.newcomers,
        "draw": pl.DataFrame([heading], schema_overrides={"columns": pl.List(pl.String)}),
        "stratum": stratum_rows(occasion.design, frame.labels),
        "frame_unit": pl.DataFrame(per_unit),
        "departure": population.departures,
        "sample_unit": sample_rows(occasion),
        "selection": selection_rows(occasion.selections),
    }


def load_evidence(job: DrawJob) -> sizing.Evidence | None:
    if job.responses is None:
        return None
    with reading(job.survey.store) as connection:
        sample = rows_of(connection, "sample_unit", job.responses.sample)
        answers = load_answers(connection, job.responses)
        labels = labels_of(connection, job.catalogue.draw(job.responses.draw))
    estimates = job.settings.estimates
    values = answers.values_of(estimates.key)
    # A unit that is out of scope is a zero in a total, but has no part in an index.
    left_out = answers.zero & (estimates.key in estimates.indexes)
    usable = ~np.isnan(values) & ~left_out & ~sample["take_all"].to_numpy()
    strata, size, probability = sample.filter(usable).select("stratum", "size", "inclusion_probability")
    return sizing.Evidence(labels, integers(strata), size.to_numpy(), probability.to_numpy(), values[usable])


def _previous_occasion(job: DrawJob) -> tuple[Occasion | None, Floats | None]:
    previous = job.previous
    if previous is None or not continues(previous.settings, job.settings):
        return None, None
    with reading(job.survey.store) as connection:
        occasion = load_occasion(connection, previous, previous.entry)
        if job.responses is None or job.responses.draw != previous.entry or not previous.next_needs_responses:
            return occasion, np.full(len(occasion.sample.units), np.nan)
        values = load_answers(connection, job.responses).values_of(job.settings.estimates.key)
    if job.settings.estimates.key in job.settings.estimates.indexes:
        values = values * occasion.design.size[occasion.sample.units]
    return occasion, values
