"""The step in a release that gives totals at the base year's prices. It reads shown levels alone."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import isnan, nan
from statistics import fmean

import numpy as np
import polars as pl

from occasio.schemas.domains import EVERYONE, REST, Domain
from occasio.schemas.findings import Finding, Topic, counted, listed
from occasio.tasks.release.adjustment.families import SumsByPeriod, sums_in
from occasio.tasks.release.adjustment.outside_figures import outside_figures, revised_outside_figures
from occasio.tasks.release.draft import Draft, ReleaseInputs
from occasio.tasks.series.hierarchy import Sum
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
        if lacking := sorted({each.timeline.periods[place] for place in period}):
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
    remarks = {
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


@dataclass
class Deflation:
    """One period's volumes. All is by domains' labels, with NaN for a level or a price that is not known."""

    levels: Mapping[str, float]
    given: Mapping[str, float]
    """The deflators, where 1 is the base year."""
    sums: Sequence[Sum]
    notes: dict[str, SeriesNote] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._breakdowns = {Domain.of_label(label).breakdown for label in self.given}
        self._parts: dict[str, list[str]] = {}
        self._holders: dict[str, list[str]] = {}
        self._prices: dict[str, float] = {}
        # The smaller wholes come first. Of two ways to make one up, the broader has the fewer parts.
        for each in reversed(self.sums):
            parts = [part for part in each.parts if not part.endswith(REST)]
            for part in parts:
                self._holders.setdefault(part, []).append(each.whole)
            serves = all(self._is_among_the_deflated(part) or part in self._parts for part in parts)
            if parts and serves and len(parts) <= len(self._parts.get(each.whole, parts)):
                self._parts[each.whole] = parts
        self._rank = {each.whole: place for place, each in enumerate(self.sums)}

    def volume(self, label: str) -> float:
        level = self.levels.get(label, nan)
        return level / self.price(label) if level and not isnan(level) else level

    def price(self, label: str) -> float:
        """The deflator that a domain's level is divided by."""
        if label not in self._prices:
            if label in self._parts:
                self._prices[label] = self._implied(label)
            elif self._is_among_the_deflated(label) or label == EVERYONE.label:
                self._prices[label] = self.given.get(self._nearest_deflated(label), nan)
            else:
                holder = self._holders.get(label, [EVERYONE.label])[0]
                self._prices[label] = self.price(holder)
                if label in self.levels and (holder in self._parts or holder == EVERYONE.label):
                    self.notes[label] = SeriesNote.IMPLIED
        return self._prices[label]

    def _implied(self, label: str) -> float:
        """The level over its parts' volumes. The hidden parts count as one cell, at their mean price."""
        parts, level = list(self._shown_or_finest(label)), self.levels.get(label, nan)
        shown = [part for part in parts if not isnan(self.levels.get(part, nan))]
        if not shown and label in self.given:
            return self.given[label]
        others = [self.price(part) for part in parts if part not in shown] or [
            self.price(each) for each in parts if self.levels[each]
        ]
        if isnan(level) or not level:
            return fmean(others or [nan])
        if len(shown) < len(parts) and len(set(others)) > 1:
            self.notes[label] = SeriesNote.AS_ONE
        remainder = level - sum(self.levels[part] for part in shown)
        volume = sum(map(self.volume, shown)) + remainder / fmean(others or [nan])
        return level / volume if volume else nan

    def _shown_or_finest(self, label: str) -> Iterator[str]:
        for part in self._parts[label]:
            is_opened = isnan(self.levels.get(part, nan)) and part in self._parts
            yield from self._shown_or_finest(part) if is_opened else [part]

    def _nearest_deflated(self, label: str) -> str:
        """Itself if it has a deflator, or else the smallest domain with one that holds it."""
        if label in self.given:
            return label
        above = [self._nearest_deflated(each) for each in self._holders.get(label, [])]
        return max(
            (each for each in above if each in self.given), key=self._rank.__getitem__, default=EVERYONE.label
        )

    def _is_among_the_deflated(self, label: str) -> bool:
        return Domain.of_label(label).breakdown in self._breakdowns
