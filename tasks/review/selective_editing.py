"""For one variable, the units worth a call: what each one's answer could change, and why."""

import math

import numpy as np
import polars as pl

from occasio.methods.arrays import Floats, Ints
from occasio.tasks.review.screening import Screened

_SHARE_LISTED, _LEAST_LISTED = 0.1, 20
_NEGLIGIBLE = 1e-6


def editing_candidates(screened: Screened) -> pl.DataFrame:
    """Every suspect, the other responses whose correction would matter most, and all that are missing."""
    return pl.concat([_responses(screened), _missing(screened)], how="diagonal_relaxed")


def _responses(screened: Screened) -> pl.DataFrame:
    found, suspect = screened.screen, screened.suspect
    effects = [
        np.where(suspect, each.of_doubt(found.outlying), each.of_correction())
        for _, each in screened.influences
    ]
    score, effect, domain = _where_it_matters_most(screened, effects)
    unchecked = np.flatnonzero(~suspect & ~screened.checks.cleared[:, -1] & (score > _NEGLIGIBLE))
    most = max(math.ceil(_SHARE_LISTED * screened.window.panel.sampled[:, -1].sum()), _LEAST_LISTED)
    rows = np.r_[np.flatnonzero(suspect), unchecked[np.argsort(-score[unchecked], kind="stable")[:most]]]
    when = screened.shown_occasion(suspect)[rows]
    return _table(screened, rows, when, score, effect, domain).with_columns(
        suspect=suspect[rows],
        reason=pl.Series(_reasons(screened, rows, when), dtype=pl.String),
        value=found.value[rows, when],
    )


def _missing(screened: Screened) -> pl.DataFrame:
    """A unit's nonresponse puts at stake all that it was expected to stand for."""
    effects = [each.at_stake(screened.missing[:, -1]) for _, each in screened.influences]
    rows = np.flatnonzero(screened.missing[:, -1])
    last = np.full(len(rows), len(screened.periods) - 1)
    table = _table(screened, rows, last, *_where_it_matters_most(screened, effects))
    checked = screened.checks.cleared[rows, -1]
    return table.with_columns(reason=pl.lit("left blank"), missing=True, checked=checked)


def _table(
    screened: Screened, rows: Ints, when: Ints, score: Floats, effect: Floats, domain: Ints
) -> pl.DataFrame:
    names = pl.Series([name for names, _ in screened.influences for name in names])
    columns = {
        "unit": screened.window.panel.key[rows],
        "expected_value": _expected(screened)[rows, when],
        "previous_value": screened.previous_values(rows, when),
        "weight": screened.screen.weight[rows, when],
        "domain": names.gather(domain[rows]),
        "effect_percent": effect[rows],
        "score": score[rows],
    }
    return pl.DataFrame(columns).with_columns(variable=pl.lit(screened.variable))


def _expected(screened: Screened) -> Floats:
    return np.where(screened.suspect[:, None], screened.screen.expected, screened.screen.predicted)


def _where_it_matters_most(screened: Screened, effects: list[Floats]) -> tuple[Floats, Floats, Ints]:
    """Each unit's score, and its effect and domain where that is highest. Domains count through all sets."""
    score, effect = np.zeros(len(screened.suspect)), np.zeros(len(screened.suspect))
    domain, first = np.zeros(len(score), dtype=np.int64), 0
    for (names, influence), own in zip(screened.influences, effects, strict=True):
        scaled = np.abs(own) * influence.importance()
        higher = scaled > score * (1 + _NEGLIGIBLE)
        score[higher], effect[higher] = scaled[higher], own[higher]
        domain[higher] = first + influence.domain[higher]
        first += len(names)
    return score, effect, domain


def _reasons(screened: Screened, rows: Ints, when: Ints) -> list[str]:
    found, periods = screened.screen, screened.periods.to_list()
    cases = (
        each[rows, when].tolist()
        for each in (found.value, _expected(screened), found.from_past, found.repeated & ~found.outlying)
    )
    reasons = []
    for t, value, expected, from_past, repeated in zip(when.tolist(), *cases, strict=True):
        guide = "its earlier answers suggest" if from_past else "is typical of units like it"
        reason = f"{_compared(value, expected)} what {guide}"
        if repeated:
            reason = "exactly as the time before"
        if t < len(periods) - 1:
            reason = f"its value for {periods[t]}, which the figures still rest on, is {reason}"
        reasons.append(reason)
    return reasons


def _compared(value: float, expected: float) -> str:
    if math.isnan(value):
        return "over a denominator of zero, unlike"
    if value == 0:
        return "zero, unlike"
    if not value * expected > 0:
        return "far from"
    factor = value / expected
    if 0.5 < factor < 2:
        return f"{abs(factor - 1):.0%} {'above' if value > expected else 'below'}"
    times = max(factor, 1 / factor)
    return f"{times:,.{int(times < 10)}f} times" + " smaller than" * (factor < 1)
