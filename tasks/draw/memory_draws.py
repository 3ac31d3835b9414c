"""Drawing one occasion after another with no store, by the steps in `drawing` and `register`."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from occasio.methods.arrays import Floats
from occasio.methods.rotation.occasion import Occasion
from occasio.methods.rotation.windows import PrnWindows, slide
from occasio.schemas.findings import Finding
from occasio.schemas.frame import Frame
from occasio.schemas.survey import Survey
from occasio.sql.occasions import sample_rows
from occasio.sql.responses import Answers
from occasio.tasks.draw import drawing, sizing
from occasio.tasks.draw.register import Changes, LinkedFrame, check_given_prns, new_units, register_keys
from occasio.tasks.draw.steering import Steering
from occasio.tasks.history.unit_columns import unclaimed, without_stratum


@dataclass(frozen=True, repr=False)
class Register:
    """Every unit that a frame has had, by its number."""

    ids: pl.Series
    prn: Floats
    windows: PrnWindows
    """As they stand for the next draw. That of a unit off the frame waits for its return."""


@dataclass(frozen=True, repr=False)
class Drawn:
    period: str
    frame: Frame
    occasion: Occasion
    prn: Floats
    """Of the sampled units."""
    findings: list[Finding]

    @property
    def sampled_ids(self) -> pl.Series:
        return self.frame.ids.gather(self.occasion.sample.units)


@dataclass(frozen=True)
class MemoryDraw:
    survey: Survey
    period: str
    seed: str = field(repr=False)
    previous: Drawn | None
    answered: tuple[Drawn, Answers] | None
    """The latest responses on the key variable, if the draw has a use for them."""

    @property
    def number(self) -> int:
        return self.previous.occasion.number + 1 if self.previous else 0

    def steering(self) -> Steering | None:
        if self.answered is None:
            return None
        drawn, answers = self.answered
        return Steering(drawn.occasion, drawn.frame.labels, answers)

    def previous_occasion(self) -> Occasion | None:
        return self.previous.occasion if self.previous else None

    def previous_sample(self) -> pl.DataFrame | None:
        return sample_rows(self.previous.occasion) if self.previous else None


def empty_register(survey: Survey) -> Register:
    windows = PrnWindows.unmoved(0, rest=survey.settings.rotation.rest)
    return Register(pl.Series("unit_id", dtype=pl.String), np.zeros(0), windows)


def draw_in_memory(job: MemoryDraw, frame: Frame, register: Register) -> tuple[Drawn, Register]:
    """The sample, and the register for the period after. The one that is given stays as it is."""
    survey, settings = job.survey, job.survey.settings
    population, register = _linked(job, frame, register)
    occasion = drawing.select(job, population).occasion
    design = occasion.design
    plan, placed = settings.plan, drawing.placed_windows(job, population, design)
    rate = plan.rate if settings.rotation.is_due(job.period, survey.calendar.shift(job.period, 1)) else 0.0
    register.windows.put(population.key, slide(placed, design.probability, rate, plan.lane, rest=plan.rest))
    findings = [*frame.findings, *population.findings, *sizing.design_findings(survey, frame.labels, design)]
    return Drawn(job.period, frame, occasion, population.prn[occasion.sample.units], findings), register


def _linked(job: MemoryDraw, frame: Frame, register: Register) -> tuple[LinkedFrame, Register]:
    key, new = register_keys(
        frame.ids, register.ids, job.previous.occasion.key if job.previous else np.arange(0)
    )
    newcomers = new_units(job.seed, frame, key, new, np.full(len(new), np.nan))
    register = Register(
        pl.concat([register.ids, newcomers["unit_id"]]),
        np.append(register.prn, newcomers["prn"].to_numpy()),
        register.windows.each(lambda values: np.pad(values, (0, len(new)))),
    )
    prn, windows = register.prn[key], register.windows.of(key)
    findings = check_given_prns(job.survey.settings, frame, prn)
    return LinkedFrame(frame, key, prn, windows, Changes(len(new)), findings=findings), register


def sample_in_memory(survey: Survey, drawn: Drawn) -> pl.DataFrame:
    """The rows of `sample.csv`."""
    frame, label = drawn.frame, pl.col("stratum")
    rows = sample_rows(drawn.occasion).with_columns(
        unit_id=drawn.sampled_ids,
        stratum=pl.Series(frame.labels).gather(frame.strata[drawn.occasion.sample.units]),
        prn=drawn.prn,
    )
    ours = rows.select(
        "unit_id",
        "stratum",
        pl.when("take_all").then(label + "/take-all").otherwise(label).alias("design_stratum"),
        *("size", "prn", "inclusion_probability", "weight", "take_all"),
        rotation=pl.when("matched").then(pl.lit("matched")).otherwise(pl.lit("unmatched")),
    )
    names, units = without_stratum(frame.columns.columns, survey.settings), drawn.occasion.sample.units
    return ours.with_columns(
        frame.columns[name].gather(units).alias(unclaimed(name, set(ours.columns), names)) for name in names
    )
