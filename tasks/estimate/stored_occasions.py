"""The store as a source of occasions. Each is numbered by the entry of its responses."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import polars as pl

from occasio.methods.arrays import Ints, locate
from occasio.schemas.errors import InputError, Problem
from occasio.sql import units
from occasio.sql.catalogue import Draw, ResponseSet
from occasio.sql.entry_rows import rows_of
from occasio.sql.history import History
from occasio.sql.occasions import labels_of, load_design, load_occasion, read_occasions, window_units
from occasio.sql.responses import last_answers, load_answers, read_answers
from occasio.sql.shared_frames import frame_entry
from occasio.sql.successions import Renaming, load_closures, renaming
from occasio.tasks.estimate.breakdowns import BLANK, DomainKey, breakdown_keys, crossed
from occasio.tasks.estimate.decisions import Decisions, load_decisions
from occasio.tasks.estimate.frame_totals import FrameColumns, columns_for
from occasio.tasks.estimate.inputs import ComparisonPeriods, VintageInputs, recorded_inputs
from occasio.tasks.estimate.occasions import Loaded, Occasions
from occasio.tasks.estimate.window import EarlierAnswers, OccasionData


class StoredOccasions(Occasions):
    """Those that a vintage's inputs name. A stored vintage goes by the history as it was then."""

    remedy = "A new column can serve from the next frame on."

    def __init__(self, history: History, inputs: VintageInputs) -> None:
        self._present, self.inputs = history, inputs
        self.survey, self.name = inputs.survey, inputs.stored and inputs.stored.entry
        self.reach = ComparisonPeriods.of_draw(inputs.survey.calendar, history, inputs.draw)
        self.vintages = {each.responses[-1]: each for each in inputs.earlier}
        self._responses = {each.entry: each for each in inputs.responses}
        self.own, self.compared = list(self._responses), list(self.vintages)
        year_before = self.reach.year_before
        self.a_year_before = [
            n for each in inputs.earlier if each.period == year_before for n in each.responses
        ]
        self.breakdown_keys = breakdown_keys(inputs.settings, inputs.draw)
        self.size_column = inputs.draw.settings.frame.size
        self._whole_frame: tuple[int, FrameColumns] | None = None

    @cached_property
    def history(self) -> History:
        return self._present.as_of(self.inputs.stored.entry) if self.inputs.stored else self._present

    def period(self, number: int) -> str:
        return self._draw(number).period

    def columns(self, number: int) -> Sequence[str]:
        return self._draw(number).columns

    def load(self, numbers: Sequence[int], columns: Collection[str]) -> dict[int, Loaded]:
        history, samples = self.history, [self._response_set(each).sample for each in numbers]
        read_occasions(history, set(samples))
        read_answers(history, numbers)
        wanted = window_units(history, samples)
        loaded = {each: self._load(each, wanted, sorted(columns)) for each in sorted(set(numbers))}
        own = [loaded[each].data.answers for each in self.own]
        closures = load_closures(history, np.unique(np.concatenate([e.units[~e.responded] for e in own])))
        for number, answers in zip(self.own, own, strict=True):
            was_closed = np.isin(answers.units, closures.before(history, self._draw(number)))
            loaded[number] = replace(loaded[number], data=replace(loaded[number].data, was_closed=was_closed))
        return loaded

    def domains(self, number: int, key: DomainKey) -> pl.DataFrame:
        history, draw = self.history, self._draw(number)
        if len(key) > 1:
            found = _crosses(history, draw, key)
        elif key[0] in draw.columns:
            found = units.distinct_text(history, draw, key[0]).with_columns(pl.col("value").fill_null(BLANK))
        else:
            strata = rows_of(history, "stratum", draw.entry)
            found = strata.select(value="label", census=pl.col("take_some_n") == 0)
        return found.group_by("value").agg(pl.col("census").all())

    def answers(self, number: int) -> EarlierAnswers:
        responses, renamed = self._response_set(number), self.renaming(number)
        sample = rows_of(self.history, "sample_unit", responses.sample)
        take_some = renamed.keys(units.integers(sample["unit"].filter(~sample["take_all"])))
        answers = renamed.answers(load_answers(self.history, responses))
        return EarlierAnswers(self.period(number), answers, take_some)

    def last_answered(self, units: Ints) -> list[int]:
        history = self.history
        before = history.lineage(self._draw(self.own[0]))[:-1]
        if not (entries := [each.entry for each in history.latest_responses(before)]):
            return []
        found = last_answers(
            history, entries, renaming(history, before[0], self.inputs.draw).with_other_keys(units)
        )
        read_answers(history, found)
        return [each for each in entries if each in found]

    def seen_from(self, number: int) -> "StoredOccasions":
        return StoredOccasions(
            self._present, recorded_inputs(self.survey, self._present, self.vintages[number])
        )

    def renaming(self, number: int) -> Renaming:
        return renaming(self.history, self._draw(number), self.inputs.draw)

    def decisions(self) -> Decisions:
        return load_decisions(self.history, self.inputs.draw, self.inputs.decisions)

    def _response_set(self, number: int) -> ResponseSet:
        return self._responses.get(number) or self.history.response_set(number)

    def _draw(self, number: int) -> Draw:
        return self.history.draw(self._response_set(number).draw)

    def _load(self, number: int, wanted: Ints | None, columns: Sequence[str]) -> Loaded:
        history, draw, responses = self.history, self._draw(number), self._response_set(number)
        units.read_together(history, draw, columns, wanted)
        occasion = load_occasion(history, draw, responses.sample, wanted)
        kept = units.frame_rows(history, draw, ["kept"], wanted)["kept"].to_numpy()
        answers, labels = load_answers(history, responses), labels_of(history, draw)
        data = self._with_frame_totals(OccasionData(draw.period, occasion, labels, answers, kept), draw)
        text = units.frame_text(history, draw, [each for each in columns if each in draw.columns], wanted)
        return Loaded(data, FrameColumns(text, labels, draw.settings.frame.size))

    def _with_frame_totals(self, data: OccasionData, draw: Draw) -> OccasionData:
        """With its auxiliaries and margins. A whole frame is read once for all the draws that share it."""
        history, settings = self.history, self.survey.settings
        auxiliaries, totals = set(settings.estimates.auxiliary.values()), settings.frame_totals
        if not (auxiliaries or totals):
            return data
        entry = frame_entry(history, draw)
        if self._whole_frame is None or self._whole_frame[0] != entry:
            names = sorted({*auxiliaries, *columns_for(totals)} & {*draw.columns})
            text = units.frame_text(history, draw, names)
            self._whole_frame = entry, FrameColumns(text, data.labels, draw.settings.frame.size)
        key, design, _ = load_design(history, draw)
        frame, rows = self._whole_frame[1], locate(data.occasion.key, key)
        return replace(
            data,
            auxiliaries={n: e.restricted_to(rows) for n, e in frame.auxiliaries(auxiliaries, design).items()},
            margins={total: e.restricted_to(rows) for total, e in frame.margins(totals, design).items()},
        )


def _crosses(history: History, draw: Draw, columns: tuple[str, ...]) -> pl.DataFrame:
    rows = units.frame_rows(history, draw, ("stratum", "take_all"))
    text = units.frame_text(history, draw, [column for column in columns if column in draw.columns])
    labels = pl.Series(labels_of(history, draw))
    parts = [
        text[c].fill_null(BLANK) if c in text.columns else labels.gather(rows["stratum"]) for c in columns
    ]
    numbered = {str(number): part for number, part in enumerate(parts)}
    cells = pl.DataFrame({**numbered, "census": rows["take_all"]}).group_by(*numbered).agg(pl.all("census"))
    values = crossed([cells[name] for name in numbered])
    if values.is_duplicated().any():
        label = str(values.filter(values.is_duplicated()).min())
        cause = f'two cells of {"/".join(columns)} would share the label "{label}"'
        raise InputError(Problem(draw.file, cause, 'Take the "/" out of their codes, or drop the cross.'))
    return pl.DataFrame({"value": values, "census": cells["census"]})
