"""Where the data does not bear out what `[estimates]` says of domains, auxiliaries, sums and stocks."""

import re
from collections.abc import Iterator, Sequence

from occasio.schemas.findings import Finding, Topic, counted, listed
from occasio.schemas.settings import nearest
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Draw
from occasio.tasks.estimate.breakdowns import is_on_frame
from occasio.tasks.estimate.figures import Figure
from occasio.tasks.estimate.fitting import Fitted, decomposition_as_given
from occasio.tasks.estimate.inputs import ComparisonPeriods
from occasio.tasks.estimate.window import Window

_SOUNDS_LIKE_A_STOCK = re.compile("employ|staff|headcount|stock|inventor|vacanc", re.IGNORECASE)
_MANY_STAND_INS = 0.25


def check_columns(survey: Survey, draw: Draw, window: Window) -> list[Finding]:
    """Refuse a column that the period lacks, and tell of auxiliary values that had to be stood in for."""
    wanted, last = survey.settings.estimates, window.surveyed[-1]
    lacking = {
        "domains": [
            c for c in wanted.domain_columns if not is_on_frame(c, draw) and c not in last.answers.codes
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
            Topic.AUXILIARY,
            f"{column} is blank, zero or negative for {counted(count, 'unit')}, "
            "so a value in proportion to the size stands in.",
            warning=bool(count > _MANY_STAND_INS * frame_units),
        )
        for column in dict.fromkeys(wanted.auxiliary.values())
        if column in last.auxiliaries and (count := last.auxiliaries[column].stand_ins)
    ]


def remarks_on_sums(fitted: Fitted, overall: Sequence[Figure]) -> Iterator[Finding]:
    """On a sum of parts that the returns contradict, and on a sum over periods that may mean nothing."""
    variable, name = fitted.variable, fitted.variable.name
    if variable.parts and (odd := int(decomposition_as_given(fitted.window, variable).at_odds[:, -1].sum())):
        parts = listed([part.name for part in variable.parts])
        text = f"In {counted(odd, 'return')}, {parts} do not add up to {name}, and were scaled to do so."
        yield Finding(Topic.SUMS, text)
    is_summed = any(each.statistic.only_for == "flows" for each in overall)
    if is_summed and variable.section.stocks is None and _SOUNDS_LIKE_A_STOCK.search(name):
        yield Finding(
            Topic.STOCKS,
            f"{name} is added up over periods. If it is a stock, list it in estimates.stocks to get "
            "means instead; otherwise set estimates.stocks = [].",
        )


def remarks_on_index(fitted: Fitted, reach: ComparisonPeriods) -> Iterator[Finding]:
    window, variable = fitted.window, fitted.variable.name
    if reach.skips and fitted.variable.is_linked_by_relatives:
        text = (
            f"{variable} is chained on to {reach.previous}, since the periods between were skipped. "
            "That is right only if its relatives compare with that period. "
            "If so, accept the unit_id * in the decisions."
        )
        yield Finding(
            Topic.RELATIVES if window.decisions.accept_the_period(variable) else Topic.NEEDS_REVIEW, text
        )
    if not fitted.variable.has_series and window.panel.has_previous:
        text = (
            f"The change in {variable} assumes that its relatives compare with a fixed base. If they compare "
            "with the period or the year before, it is no change in prices. Set estimates.relatives."
        )
        yield Finding(Topic.RELATIVES, text)
