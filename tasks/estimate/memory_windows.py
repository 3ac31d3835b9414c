"""Windows over occasions that are all in memory, by the rules that `window_loading` applies to a store."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from occasio.methods.arrays import Ints
from occasio.methods.panel import line_up
from occasio.methods.scheme_table import SCHEMES
from occasio.schemas.periods import CALENDARS
from occasio.schemas.settings.whole import Settings
from occasio.tasks.estimate.breakdowns import Breakdown, DomainKey
from occasio.tasks.estimate.window import EarlierAnswers, OccasionData, Window


def with_closures(surveyed: Iterable[OccasionData]) -> Iterator[OccasionData]:
    """Marks who was closed when last heard of. That ends with an answer, or on leaving the frame."""
    closed = np.zeros(0, dtype=np.int64)
    for each in surveyed:
        answers = each.answers
        if len(closed):
            closed = np.intersect1d(closed, each.occasion.key)
            each = replace(each, was_closed=np.isin(answers.units, closed))
            closed = np.setdiff1d(closed, answers.units[~answers.nonresponding])
        closed = np.r_[closed, answers.units[answers.zero]]
        yield each


def last_window(
    settings: Settings, surveyed: Sequence[OccasionData], breakdowns: Mapping[DomainKey, Breakdown]
) -> Window:
    """The window that ends on the last of these occasions, which are under the same keys."""
    first = surveyed[-1].occasion.number + 1
    first -= SCHEMES[settings.rotation.scheme].window(settings.estimates.window)
    year = 12 // CALENDARS[settings.frequency].months
    a_year_on = {
        each.occasion.number + year: EarlierAnswers(each.period, each.answers)
        for each in (surveyed if year > 1 else ())
    }
    own = [
        replace(each, year_before=a_year_on.get(each.occasion.number))
        for each in surveyed
        if each.occasion.number >= first
    ]
    window = Window(own, line_up([each.occasion for each in own]), breakdowns)
    if not (before := surveyed[: -len(own)]) or not len(lacking := window.long_nonrespondents()):
        return window
    return replace(window, earlier=list(_last_answers(before, lacking))[::-1])


def _last_answers(before: Sequence[OccasionData], units: Ints) -> Iterator[EarlierAnswers]:
    """The occasions, the latest first, that hold a unit's last answer with some pattern of blanks."""
    known: set[tuple[int, ...]] = set()
    for each in reversed(before):
        answers, sample = each.answers, each.occasion.sample
        rows = np.flatnonzero(answers.responded & np.isin(answers.units, units))
        blanks = (np.isnan(column[rows]).tolist() for column in answers.values.values())
        if patterns := set(zip(answers.units[rows].tolist(), *blanks, strict=True)) - known:
            known |= patterns
            yield EarlierAnswers(each.period, answers, answers.units[~sample.take_all])
