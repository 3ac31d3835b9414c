"""Occasio's own model for a series: chosen at a review, and estimated again until the next."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from occasio.schemas.periods import Calendar, calendar_of
from occasio.schemas.working_days import leap_factors, weekday_contrasts
from occasio.tasks.release.adjustment.x13 import x13_date

NATIONAL_DAYS, NATIONAL_WEEK = "national-td", "national-td1"
_EFFECTS = {
    "Trading Day$Mon": "tdnolpyear",
    "1-Coefficient Trading Day$Weekday": "td1nolpyear",
    "User-defined Trading Day$Mon": NATIONAL_DAYS,
    "User-defined Trading Day$Weekday": NATIONAL_WEEK,
    "Leap Year$Leap Year": "lpyear",
    **{f"Easter[{days}]$Easter[{days}]": f"easter[{days}]" for days in range(1, 26)},
}
"""Each calendar effect, by the key of its coefficient among X-13's diagnostics."""
_MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
# X-13 would lower its limit for a short search, down to 1.96. This is about its limit for ten years.
_CRITICAL = 3.9


@dataclass(frozen=True)
class Model:
    """The regressors beside the airline model, which unlike an automatic one is the same in every run."""

    calendar_effects: Sequence[str] = ()
    outliers: Sequence[str] = ()
    """Each is a kind and a period, as in "LS 2020-03"."""
    is_held: bool = False
    """Otherwise the calendar effects are only candidates, which X-13 tests."""
    search_from: str | None = None
    """The first period in which X-13 looks for more outliers, if it does."""

    def specification(self, periods: Sequence[str], country: str | None, *, in_logs: bool) -> str:
        national = [each for each in self.calendar_effects if each in (NATIONAL_DAYS, NATIONAL_WEEK)]
        effects = [each for each in self.calendar_effects if each not in national]
        variables = [kind + x13_date(period) for kind, period in map(str.split, self.outliers)]
        lists = {"variables": variables + effects} if self.is_held else {"variables": variables}
        lists["aictest"] = [] if self.is_held else effects + ["user"] * len(national)
        regression = [f"{key}=(\n" + "\n".join(names) + "\n)" for key, names in lists.items() if names]
        regression += [_national(effect, country or "", periods) for effect in national]
        blocks = {
            "transform": f"function={'log' if in_logs else 'none'}",
            "regression": "\n".join(regression) or None,
            "arima": "model=(0 1 1)(0 1 1)",
            "estimate": "maxiter=5000",
            "outlier": self.search_from and f"span=({x13_date(self.search_from)},)",
            "x11": f"mode={'mult' if in_logs else 'add'} sigmalim=(1.8 2.8) save=d11",
        }
        if self.is_held and self.search_from:
            blocks["outlier"] = f"{blocks['outlier']} critical={_CRITICAL}"
        return "\n".join(f"{name}{{{arguments}}}" for name, arguments in blocks.items() if arguments)


def candidates(
    periods: Sequence[str], breaks: Sequence[str], country: str | None, *, is_flow: bool
) -> list[Model]:
    """The models to try at a review, the fullest first. The calendar moves only flows."""
    days = [NATIONAL_DAYS, NATIONAL_WEEK] if country else ["tdnolpyear"]
    # The leap day is out of the levels already. Its regressor puts back what a series shows to be too much.
    leap = ["lpyear"] if leap_factors(periods).max() > 1 else []
    calendars = [(each, *more) for each in days * is_flow for more in ([*leap, "easter"], leap, [])]
    plain = Model(outliers=_shifts(periods, breaks), search_from=periods[0])
    models = [*(replace(plain, calendar_effects=each) for each in calendars), plain]
    return list(dict.fromkeys([*models, replace(plain, outliers=()), Model()]))


def held(found: Model, reviewed: str, periods: Sequence[str], breaks: Sequence[str]) -> Model:
    """The model of the last review, less any outlier in its last period, whose kind could not be told yet."""
    outliers = [each for each in found.outliers if each[3:] < reviewed and each[3:] not in breaks]
    search_from = max(reviewed, periods[0]) if reviewed <= periods[-1] else None
    return Model(found.calendar_effects, (*outliers, *_shifts(periods, breaks)), True, search_from)


def found_in(diagnostics: Mapping[str, str], calendar: Calendar) -> Model:
    """The calendar effects and the outliers that a run kept."""
    effects = [name for key, name in _EFFECTS.items() if key in diagnostics]
    return Model(effects, sorted(_outliers(diagnostics, calendar), key=lambda each: each[3:]))


def _outliers(diagnostics: Mapping[str, str], calendar: Calendar) -> Iterator[str]:
    for key in diagnostics:
        if found := re.fullmatch(r"(?:Auto)?Outlier\$(AO|LS|TC)(\d{4})\.(\w+)", key):
            kind, year, part = found.groups()
            place = int(part) - 1 if part.isdigit() else _MONTHS.index(part.title())
            yield f"{kind} {calendar.within(year)[place]}"


def _shifts(periods: Sequence[str], breaks: Sequence[str]) -> tuple[str, ...]:
    """A known break is a level shift. X-13 takes none in the last period, where an outlier does the same."""
    return tuple(f"{'AO' if each == periods[-1] else 'LS'} {each}" for each in breaks if each in periods[1:])


def _national(effect: str, country: str, periods: Sequence[str]) -> str:
    """A country's regressors, which have to reach over X-13's forecasts."""
    calendar, names = calendar_of(periods[0]), "Mon Tue Wed Thu Fri Sat"
    reach = calendar.between(periods[0], calendar.shift(periods[-1], 12 // calendar.months))
    values = np.array([weekday_contrasts(country, period) for period in reach])
    if effect == NATIONAL_WEEK:
        names, values = "Weekday", values @ np.array([[1.0]] * 5 + [[-2.5]])
    data = "\n".join(" ".join(f"{value:.4f}" for value in row) for row in values.tolist())
    return f"user=({names}) usertype=td start={x13_date(periods[0])} data=(\n{data}\n)"
