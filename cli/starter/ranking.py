"""Ranks a frame's columns for each role, by their values and their names, and says where it is unsure.

A telling name is worth about 3 points, and values of the right kind 1. Under half a point is a close call.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import polars as pl

from occasio.cli.starter import vocabulary as words
from occasio.cli.starter.profiles import Profile
from occasio.schemas.findings import counted

_CLOSE = 0.5
_SKEWED = 1.15
_MOST_CLASSES = 30
_MOST_STRATA = 500
_UNITS_PER_STRATUM = 5


@dataclass(frozen=True)
class Candidate:
    name: str
    score: float
    """One of 0 or less is offered, but not chosen."""
    evidence: str
    doubt: str = ""


@dataclass(frozen=True)
class Choice:
    chosen: tuple[str, ...]
    candidates: tuple[Candidate, ...] = ()
    """The best first."""
    doubt: str = ""

    @property
    def name(self) -> str | None:
        return next(iter(self.chosen), None)

    @property
    def runners_up(self) -> list[Candidate]:
        return [each for each in self.candidates if each.name not in self.chosen]


def choose_id(columns: list[Profile]) -> Choice:
    choice = _best(columns, _as_id)
    if choice.chosen:
        return choice
    nearest = max(columns, key=lambda column: (not column.has_fractions, column.distinct))
    return Choice((nearest.name,), choice.candidates, "no column looks like an id that is full and unique")


def choose_size(columns: list[Profile]) -> Choice:
    choice = _best(columns, _as_size)
    if choice.candidates and not choice.chosen:
        return Choice((), choice.candidates, "no column is plainly a size")
    return choice


def choose_strata(columns: list[Profile]) -> Choice:
    """Any strata give sound estimates, so a close call is no reason to ask."""
    choice = _best(columns, _as_stratum)
    return Choice(choice.chosen, choice.candidates)


def choose_prn(columns: list[Profile]) -> str | None:
    named = (each for each in columns if words.words_of(each.name) in ("prn", "permanent random number"))
    return next((each.name for each in named if len(each.numbers)), None)


def choose_levels(columns: list[Profile]) -> list[str]:
    """A price index's classification: columns of product groups, each nested in the one before."""
    named = [each for each in columns if each.says(words.PRODUCT_LEVEL) and not _is_size_class(each)]
    levels: list[Profile] = []
    for column in sorted(named, key=lambda each: each.distinct):
        if column.blanks or not 1 < column.distinct <= len(column.values) / 2:
            continue
        if not levels or _is_nested(column, levels[-1]):
            levels.append(column)
    return [each.name for each in levels]


def _is_nested(fine: Profile, broad: Profile) -> bool:
    return broad.distinct < fine.distinct == pl.DataFrame([fine.values, broad.values]).n_unique()


def _best(columns: Iterable[Profile], judge: Callable[[Profile], Candidate | None]) -> Choice:
    ranked = tuple(sorted(filter(None, map(judge, columns)), key=lambda candidate: -candidate.score))
    if not ranked or ranked[0].score <= 0:
        return Choice((), ranked)
    best, *others = ranked
    is_close = others and others[0].score > best.score - _CLOSE
    return Choice((best.name,), ranked, best.doubt or (f"{others[0].name} fits as well" if is_close else ""))


def _as_id(column: Profile) -> Candidate | None:
    """An id with a few blanks or repeats is a fault to mend, and no reason to take the firms' names."""
    is_named = column.is_called(words.ID) or _is_serial(column)
    if column.are_dates or (not column.is_called(words.ID) and column.says(words.PLACE_OR_TIME)):
        return None
    if not is_named and len(column.numbers) and (column.has_fractions or _worth(column, words.SIZES)):
        return None
    if column.distinct < (0.8 if is_named else 1) * len(column.values):
        return None
    is_compact = column.share(r"\s") < 0.05
    score, doubt = (
        1.0 + is_compact + 0.3 * (is_compact and column.has_one_length) + 0.3 * (not column.position),
        "",
    )
    if is_named:
        score += (3 if column.is_called(words.ID) else 2.4) + 0.9 * column.says(words.UNIT)
    elif is_compact and not column.says(words.NAME):
        doubt = "its name does not say that it is an id"
    else:
        score, doubt = (
            1.0 + 0.5 * column.says(words.NAME),
            "it holds names, and a renamed unit would be a new one",
        )
    if column.says(words.OTHER_PARTY) or (_worth(column, words.STRATA) and not column.says(words.UNIT)):
        score, doubt = score / 3, "its name suggests something other than the unit"
    elif column.counts_rows and not column.says(words.UNIT):
        score, doubt = score * 0.7, "it counts the rows, and an id has to stay with its unit in later frames"
    faults = [counted(n, noun) for n, noun in ((column.blanks, "blank"), (column.repeats, "repeat")) if n]
    if faults:
        return Candidate(column.name, score - 2, " and ".join(faults), "it is not full and unique")
    return Candidate(column.name, score, "full and unique", doubt)


def _is_serial(column: Profile) -> bool:
    """`Plant Code` and `VAT number`, but not `Number of plants` or `no_employees`."""
    counts = column.is_called(words.COUNT) or (
        _worth(column, words.SIZES) and words.SERIAL.match(words.words_of(column.name))
    )
    return column.is_called(words.SERIAL) and not counts


def _as_size(column: Profile) -> Candidate | None:
    worth = _worth(column, words.SIZES)
    if not column.positive_share or column.distinct < 2 or _is_no_amount(column, is_named=bool(worth)):
        return None
    is_skewed, lacking = column.skew >= _SKEWED, 1 - column.positive_share
    if not worth and (not is_skewed or (column.has_one_length and not column.has_fractions)):
        return None
    score = (worth or 0.2) + is_skewed - 2 * lacking
    score += 0.55 * column.says(words.TOTAL) - 0.55 * column.says(words.PART) + _latest_year(column) / 10**5
    doubts = {
        "its name does not say that it is a size": not worth,
        "its values are more even than sizes tend to be": not is_skewed,
        "many units have no positive value": lacking > 0.25,
    }
    positive = column.numbers[column.numbers > 0]
    evidence = f"{'skewed, ' * is_skewed}from about {positive.min():,.10g} to {positive.max():,.10g}"
    evidence += f", {lacking:.0%} not positive" * (lacking >= 0.005)
    return Candidate(
        column.name, score, evidence, next((text for text, holds in doubts.items() if holds), "")
    )


def _is_no_amount(column: Profile, *, is_named: bool) -> bool:
    """Ids, codes, years, places and rates. Sizes may be padded with zeros, or be those of a year."""
    if column.is_called(words.ID) or _is_serial(column) or column.says(words.NOT_AN_AMOUNT):
        return True
    if column.says(words.CLASS) and column.distinct <= _MOST_CLASSES:
        return True
    if column.are_years or column.are_classes or column.counts_rows or column.share("%$") > 0.5:
        return True
    patterns = (words.PLACE_OR_TIME, words.YEAR, *words.STRATA.values())
    return not is_named and (column.has_leading_zeros or any(map(column.says, patterns)))


def _latest_year(column: Profile) -> int:
    """Of the same measure in several years, the latest is the best."""
    return max(map(int, re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", column.heading)), default=2100)


def _as_stratum(column: Profile) -> Candidate | None:
    most = min(max(len(column.values) // _UNITS_PER_STRATUM, 2), _MOST_STRATA)
    if not 2 <= column.distinct <= most or column.are_dates or column.blanks > len(column.values) / 10:
        return None
    worth = 2.0 if _is_size_class(column) else _worth(column, words.STRATA)
    if not worth and len(column.numbers) and not column.are_classes:
        return None
    evidence = counted(column.distinct, "value")
    if column.blanks:
        return Candidate(column.name, worth / 10 - 0.5, f"{evidence}, but {counted(column.blanks, 'blank')}")
    return Candidate(column.name, worth - (0 if worth else 0.45) - column.distinct / most / 10, evidence)


def _is_size_class(column: Profile) -> bool:
    is_amount = len(column.numbers) and not (column.are_classes or column.says(words.CLASS))
    return _worth(column, words.SIZES) > 2 and not is_amount


def _worth(column: Profile, patterns: Mapping[float, re.Pattern[str]]) -> float:
    return max((worth for worth, pattern in patterns.items() if column.says(pattern)), default=0.0)
