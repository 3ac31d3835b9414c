"""The step in a release that gives totals at the base year's prices. It reads shown levels alone."""

from dataclasses import replace

import numpy as np
import polars as pl

from occasio.methods.arrays import Bools
from occasio.schemas.findings import Finding, Topic, counted, listed
from occasio.tasks.release.adjustment.families import SumsByPeriod, sums_in
from occasio.tasks.release.adjustment.outside_figures import outside_figures, revised_outside_figures
from occasio.tasks.release.draft import Draft, ReleaseInputs
from occasio.tasks.series.deflation import Deflation
from occasio.tasks.series.notes import SeriesNote
from occasio.tasks.series.rows import spread
from occasio.tasks.series.series import Series

VOLUME = "_volume"
"""After a total's name."""


def deflate(inputs: ReleaseInputs, draft: Draft) -> Draft:
    if (given := outside_figures(inputs).get("deflators")) is None:
        return draft
    first, base, volumes = inputs.vintages[0].period, str(inputs.rules.release.base), []
    for (name,), rows in given.rows.group_by("variable", maintain_order=True):
        if f"{name}{VOLUME}" in draft.series:
            cause = f"would give {name}{VOLUME}, which is estimated already"
            raise inputs.survey.setting_error("release.deflators", cause, "Rename that variable.")
        if series := draft.series.get(name):
            volumes.append(volume_of(series, rows, base, lambda period: sums_in(inputs, max(period, first))))
    findings, objections = [], []
    if len(revised := revised_outside_figures(inputs, "deflators")):
        periods = listed(revised["period"].unique().sort().to_list())
        text = f"{given.file} revises {counted(len(revised), 'deflator')}, of {periods}, and so the volumes."
        findings.append(Finding(Topic.SERIES, text))
    last = inputs.history.published
    released = last.vintages if last and last.rules.release.deflators else []
    known = {inputs.history.vintage(entry).period for entry in released}
    for each in volumes:
        period, domain = np.nonzero(
            each.level.note.eq_missing(SeriesNote.NO_DEFLATOR).to_numpy().reshape(each.levels.shape)
        )
        if lacking := sorted({each.timeline.periods[place] for place in period.tolist()}):
            labels = listed([each.domains[place].label for place in np.unique(domain)], 3)
            text = (
                f"{given.file} lacks deflators for {listed(lacking)}, so {labels} will have no volume there."
            )
            if known and all(period <= max(known) for period in lacking):
                findings.append(Finding(Topic.SERIES, text))
            else:
                objections.append(text)
    return draft.with_series(volumes).adding(findings=findings, objections=objections)


def volume_of(series: Series, deflators: pl.DataFrame, base: str, sums: SumsByPeriod) -> Series:
    """A total at the prices of the `base` year, from the first period that has a deflator."""
    in_base = pl.col("value").filter(pl.col("period").str.starts_with(base)).mean().over("domain")
    prices, labels = spread(series, deflators, pl.col("value") / in_base), list(series.place)
    own = [series.place[label] for label in deflators["domain"].unique() if label in series.place]
    volumes = np.full(series.levels.shape, np.nan)
    remarks: dict[str, Bools] = {
        note: np.zeros(volumes.shape, dtype=np.bool_) for note in (SeriesNote.IMPLIED, SeriesNote.AS_ONE)
    }
    for place, period in enumerate(series.timeline.periods):
        levels = dict(zip(labels, series.levels[place].tolist(), strict=True))
        deflation = Deflation(levels, {labels[each]: prices[place, each] for each in own}, sums(period))
        volumes[place] = [deflation.volume(label) for label in labels]
        for label, note in deflation.notes.items():
            remarks[note][place, series.place[label]] = True
    variable, name = series.variable, series.variable.name + VOLUME
    section = variable.section.model_copy(update={"stocks": () if variable.is_flow else (name,)})
    volume = series.with_levels(volumes).without_like_for_like()
    level = volume.level.with_note(SeriesNote.NO_DEFLATOR, np.isnan(volumes) & ~np.isnan(series.levels))
    volume = replace(
        volume,
        variable=replace(variable, name=name, section=section),
        level=level,
        remarks={**volume.remarks, **remarks},
    )
    is_early = (np.array(series.timeline.periods) < min(deflators["period"]))[:, None]
    return volume.lacking(np.broadcast_to(is_early, volumes.shape)) if is_early.any() else volume
