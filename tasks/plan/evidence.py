"""The frame to plan for, and the stored samples with their answers, put in its strata and domains."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.sparse import csr_array, vstack

from occasio.methods.arrays import Floats, Ints, locate
from occasio.methods.estimation.auxiliary import auxiliary_of
from occasio.methods.planning.model import PastValues
from occasio.methods.planning.population import DomainCells, PastSamples, Units
from occasio.schemas.domains import EVERYONE, Domain
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.frame import STRATUM, read_frame
from occasio.schemas.reading.numbers import parse_numbers
from occasio.schemas.settings.variables import Variable
from occasio.schemas.survey import Survey, required_file
from occasio.sql import units
from occasio.sql.catalogue import Draw, ResponseSet
from occasio.sql.history import History
from occasio.sql.successions import renaming
from occasio.tasks.collect.decision_files import decisions_for
from occasio.tasks.draw import sizing
from occasio.tasks.draw.job import DrawJob, held_by, inherit, new_job
from occasio.tasks.draw.register import LinkedFrame, link
from occasio.tasks.draw.stored_frames import keep_departed, stored_frame
from occasio.tasks.estimate.breakdowns import crossed
from occasio.tasks.estimate.frame_totals import FrameColumns
from occasio.tasks.estimate.inputs import VintageInputs
from occasio.tasks.estimate.occasions import load_window
from occasio.tasks.estimate.stored_occasions import StoredOccasions
from occasio.tasks.estimate.window import Window
from occasio.tasks.history.usable_responses import usable_responses
from occasio.tasks.plan.request import PlanRequest


def responses_to_use(survey: Survey, history: History, since: str | None) -> list[ResponseSet]:
    """Each period's usable responses, oldest first."""
    if since is not None and not survey.calendar.is_period(since):
        raise InputError(Problem("", f'"{since}" is not a period', "Write it as the responses are named."))
    draws = (draw for draw in history.lineage(history.latest) if draw.period >= (since or ""))
    found = [usable_responses(history, draw, survey.settings.responses.minimum_rate) for draw in draws]
    if not any(found):
        remedy = (
            "Store some with `occasio run`, or try the design on a known population with `occasio simulate`."
        )
        raise InputError(Problem("", "There are no responses to plan from yet", remedy))
    return [each for each in found if each]


def next_draw(survey: Survey, history: History, request: PlanRequest) -> tuple[DrawJob, LinkedFrame]:
    """The next draw, on the frame that is asked for or else on the latest, as the settings now read it."""
    found, last, wanted = survey.frames(), history.all_draws[-1], survey.settings.frame
    job = new_job(survey, history, survey.calendar.shift(last.period, 1))
    period = max((survey.settings.frame_calendar.holding(last.period), *found.files, *found.conflicts))
    has_file = request.frame is not None or period in {*found.files, *found.conflicts}
    if not has_file and wanted == last.settings.frame:
        frame = stored_frame(history, last)
    else:
        path = request.frame or required_file(found, wanted.path_for(period), period)
        frame = read_frame(path, survey.settings, survey.shown(path), held_by(job))
    return job, link(job, keep_departed(job, frame), inherit(job))


@dataclass(frozen=True)
class _Period:
    window: Window
    draw: Draw
    rows: Ints
    """The sampled units' rows in the window's panel."""
    keys: Ints
    """Theirs at the last draw."""
    text: pl.DataFrame
    """Their rows of the frame's other columns."""
    guessed: pl.Series

    def column(self, name: str) -> pl.Series:
        """Null if the frame lacked it."""
        return self.text.get_column(name, default=pl.Series(name, [None] * len(self.rows), pl.String))


class PastEvidence:
    """The frame's `cells` and the `past` samples, with a row of `domains` for each of the labelled ones."""

    def __init__(self, job: DrawJob, population: LinkedFrame, responses: Sequence[ResponseSet]) -> None:
        self._survey, self._history, self._frame = job.survey, job.history, population.frame
        frame, settings = population.frame, job.settings
        self.borrows_sizes = False
        """The size is new, and the past frames lack it."""
        self._periods = [self._load(each) for each in responses]
        # A successor goes under the key that its predecessor had at the last draw.
        key = population.succession.renamed(population.key)
        past = pl.concat(map(_sample_rows, self._periods))
        self._place = locate(units.integers(past["key"]), key)
        size = self._past_sizes()
        self._known = size > 0

        strata = np.zeros(len(past), dtype=np.int64)
        if settings.frame.strata:
            labels = crossed([self._past_text(column) for column in settings.frame.strata])
            codes = range(len(frame.labels))
            strata = units.integers(labels.replace_strict(frame.labels, codes, default=len(codes)))
        self.domains, now, then = self._memberships(strata)
        self.cells = DomainCells(Units(key, frame.size, frame.size_adjusted, frame.strata, now))
        self.past = PastSamples(
            size=size[self._known],
            strata=strata[self._known],
            domains=then[:, self._known],
            **{each.name: each.to_numpy() for each in past.filter(self._known)},
        )

    def values(self, variable: Variable) -> tuple[Floats, PastValues]:
        """What the variable is estimated against on the frame, and its past answers."""
        frame, past, weights = self._frame, self.past, self._survey.settings.estimates.index_weights
        base = np.r_[frame.size, past.size]
        strata = np.r_[frame.strata, past.strata]
        if (column := variable.auxiliary) and column in frame.columns.columns:
            text = self._past_text(column, any_value=True).filter(self._known)
            base = auxiliary_of(
                _numbers(pl.concat([frame.columns[column], text])), base, strata, base < 0
            ).values
        now, then = np.split(base, [len(frame.size)])
        top, bottom = np.hstack([_answers(each, variable) for each in self._periods])[:, self._known]
        if not variable.is_relatives:
            return now, PastValues(top, then, None if variable.is_total else bottom)
        given = weights and sizing.by_label(self._survey, "estimates.index_weights", weights, frame.labels)
        return now, PastValues(then * top, then, then * bottom, np.array(given) if given else None)

    def _load(self, responses: ResponseSet) -> _Period:
        history, last = self._history, self._history.all_draws[-1]
        draw = history.draw(responses.draw)
        inputs = VintageInputs(self._survey, draw, [responses], decisions_for(history, draw, 1))
        window = load_window(StoredOccasions(history, inputs))
        rows = np.flatnonzero(window.panel.sampled[:, 0])
        key, wanted = window.panel.key[rows], self._survey.settings.frame_roles
        stored = units.frame_rows(history, draw, ["unit", "size_adjusted"], key)
        order = locate(key, units.integers(stored["unit"]))
        text = units.frame_text(history, draw, [c for c in draw.columns if c in wanted], key)
        keys = renaming(history, draw, last).keys(key)
        guessed = stored["size_adjusted"][order]
        return _Period(window, draw, rows, keys, text[order] if text.width else text, guessed)

    def _past_sizes(self) -> Floats:
        """As they were known then: today's size may well be made from those very answers. NaN for none."""
        wanted = self._survey.settings.frame
        if wanted.size is None:
            return np.ones(len(self._place))
        found = [
            each.window.panel.design_size[each.rows, 0]
            if each.draw.settings.frame.size == wanted.size
            else _numbers(each.column(wanted.size))
            for each in self._periods
        ]
        size, today = np.concatenate(found), np.append(self._frame.size, np.nan)[self._place]
        self.borrows_sizes = bool(np.mean(size > 0) < 0.5)
        return np.maximum(np.where(size > 0, size, today), wanted.min_size or 0)

    def _past_text(self, column: str, *, any_value: bool = False) -> pl.Series:
        """A column for the past rows: as it was, or as it is now if it is new or its code has gone."""
        now = self._frame.columns[column]
        then = pl.concat([each.column(column) for each in self._periods])
        today = now.gather(pl.Series(self._place).replace(-1, None))
        stands = then.is_not_null() & (any_value or then.is_in(now.unique().implode()).fill_null(False))
        return then.zip_with(stands, today)

    def _memberships(self, past_strata: Ints) -> tuple[list[Domain], csr_array, csr_array]:
        """The domains that the frame has, and their members on the frame and among the past rows."""
        frame, settings = self._frame, self._survey.settings
        names = [name for name in settings.estimates.domain_columns if name in frame.columns.columns]
        text = pl.DataFrame([pl.concat([frame.columns[name], self._past_text(name)]) for name in names])
        columns, strata = FrameColumns(text, [*frame.labels, ""], None), np.r_[frame.strata, past_strata]
        breakdowns = dict.fromkeys(
            [*settings.estimates.domain_sets, *[(STRATUM,)] * bool(settings.frame.strata)]
        )
        domains, members = [EVERYONE], [csr_array(np.ones((1, len(strata))))]
        for breakdown in filter(columns.has, breakdowns):
            values, codes = columns.domains(breakdown, strata)
            on_frame = np.unique(codes[: len(frame.size)])
            domains += [Domain("/".join(breakdown), values[code]) for code in on_frame]
            members.append(csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))[on_frame])
        both = csr_array(vstack(members, format="csr"))
        return domains, both[:, : len(frame.size)], both[:, len(frame.size) :]


def _sample_rows(period: _Period) -> pl.DataFrame:
    panel, occasion = period.window.panel, period.window.panel.occasions[0]
    in_sample = locate(panel.key[period.rows], occasion.key[occasion.sample.units])
    # Independent samples meet only in their largest units, which do not stand for the rest.
    is_linked = occasion.phase == 2 or occasion.rotation.scheme == "prn"
    rows = {
        "key": period.keys,
        "occasion": np.full(len(in_sample), occasion.number),
        "weight": occasion.sample.weight[in_sample],
        "take_all": occasion.sample.take_all[in_sample],
        "guessed": period.guessed,
        "matched": occasion.matched[in_sample] & is_linked,
    }
    return pl.DataFrame(rows)


def _answers(period: _Period, variable: Variable) -> Floats:
    """The values after any decision and their denominators, which are 1 if there are none, as two rows."""
    window = period.window
    given = window.decisions.applied(window.panel, window.responses(variable), variable.name)
    bottom = np.ones_like(given.values) if given.denominator is None else given.denominator
    both = np.array([given.values, bottom])
    both[:, given.out_of_scope] = 0
    both[:, np.isnan(both).any(axis=0) | np.asarray(given.office_made)] = np.nan
    return both[:, period.rows, 0]


def _numbers(text: pl.Series) -> Floats:
    """0 for a blank."""
    return text.cast(pl.Float64, strict=False).fill_null(parse_numbers(text)).fill_null(0).to_numpy()
