"""Where the data does not bear out what `[estimates]` says of domains, auxiliaries, sums and stocks."""

import re
from collections.abc import Iterator

import polars as pl

from occasio.schemas.findings import NEEDS_REVIEW, Finding, counted, listed
from occasio.schemas.settings import Settings, nearest
from occasio.schemas.survey import Survey
from occasio.tasks.estimate.breakdowns import is_on_frame
from occasio.tasks.estimate.fitting import decomposition_as_given
from occasio.tasks.estimate.inputs import ComparisonPeriods
from occasio.tasks.estimate.window import Window

_SOUNDS_LIKE_A_STOCK = re.compile("employ|staff|headcount|stock|inventor|vacanc", re.IGNORECASE)
_MANY_STAND_INS = 0.25


def check_columns(survey: Survey, window: Window) -> list[Finding]:
    """Refuse a column that the period lacks, and tell of auxiliary values that had to be stood in for."""
    wanted, last = survey.settings.estimates, window.surveyed[-1]
    draw = last.draw
    lacking = {
        "domains": [
            c for c in wanted.domain_columns if not is_on_frame(c, draw) and last.answers.codes_of(c) is None
        ],
        "auxiliary": [
            c for c in wanted.auxiliary.values() if c not in (*draw.columns, draw.settings.frame.size)
        ],
    }
    for key, absent in lacking.items():
        if absent:
            cause = f"names {listed(absent)}, which the frame for {draw.period} did not have"
            remedy = f"{nearest(absent[0], draw.columns)} A new column can serve from the next frame on."
            raise survey.setting_error(f"estimates.{key}", cause, remedy.lstrip())
    frame_units = last.occasion.design.unit_count.sum()
    return [
        Finding(
            "auxiliary",
            f"{column} is blank, zero or negative for {counted(count, 'unit')}, "
            "so a value in proportion to the size stands in.",
            warning=bool(count > _MANY_STAND_INS * frame_units),
        )
        for column in dict.fromkeys(wanted.auxiliary.values())
        if column in last.auxiliaries and (count := last.auxiliaries[column].stand_ins)
    ]


def remarks_on_sums(
    settings: Settings, window: Window, variable: str, rows: pl.DataFrame
) -> Iterator[Finding]:
    """On a sum of parts that the returns contradict, and on a sum over periods that may mean nothing."""
    wanted = settings.estimates
    if variable in wanted.sums and (
        odd := int(decomposition_as_given(settings, window, variable).at_odds[:, -1].sum())
    ):
        parts = listed(wanted.sums[variable])
        text = f"In {counted(odd, 'return')}, {parts} do not add up to {variable}, and were scaled to do so."
        yield Finding("sums", text)
    is_summed = rows["statistic"].str.ends_with("_total").any()
    if is_summed and wanted.stocks is None and _SOUNDS_LIKE_A_STOCK.search(variable):
        yield Finding(
            "stocks",
            f"{variable} is added up over periods. If it is a stock, list it in estimates.stocks to get "
            "means instead; otherwise set estimates.stocks = [].",
        )


def remarks_on_index(
    settings: Settings, window: Window, variable: str, reach: ComparisonPeriods
) -> Iterator[Finding]:
    wanted = settings.estimates
    if reach.skips and wanted.relatives_of(variable) == "previous-period":
        text = (
            f"{variable} is chained on to {reach.previous}, since the periods between were skipped. "
            "That is right only if its relatives compare with that period. "
            "If so, accept the unit_id * in the decisions."
        )
        yield Finding("relatives" if window.decisions.accept_the_period(variable) else NEEDS_REVIEW, text)
    if variable in wanted.indexes and wanted.relatives is None and window.panel.has_previous:
        text = (
            f"The change in {variable} assumes that its relatives compare with a fixed base. If they compare "
            "with the period or the year before, it is no change in prices. Set estimates.relatives."
        )
        yield Finding("relatives", text)
