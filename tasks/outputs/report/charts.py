"""The charts of a series. They hold no text of a user's: their captions name the variable.

Each is as wide as a phone, so that its labels keep their size there. Importing matplotlib takes a second,
so import this module only when there is something to chart.
"""

import io
import math
import re
import threading
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, MaxNLocator, ScalarFormatter

from occasio.methods.arrays import Floats
from occasio.schemas.periods import Calendar
from occasio.tasks.outputs.headlines import Headline
from occasio.tasks.outputs.report.results import Result

_STYLE = {
    "svg.fonttype": "none",
    "font.size": 12.5,
    "text.parse_math": False,
    "text.color": "#1c2733",
    "axes.edgecolor": "#9aa5b1",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.spines.left": False,
    "axes.axisbelow": True,
    "grid.color": "#e4e8ec",
    "xtick.color": "#52606d",
    "ytick.color": "#52606d",
    "ytick.left": False,
}
# Shapes and dashes tell two lines apart in print without colour.
_LINES: tuple[dict[str, Any], ...] = (
    {"color": "#14589c", "marker": "o", "linestyle": "solid"},
    {"color": "#c2690f", "marker": "s", "markerfacecolor": "white", "linestyle": (0, (2, 2))},
)
_SCALES = {0: "", 3: ", thousands", 6: ", millions", 9: ", billions", 12: ", trillions"}
_FONTS = "font-family: system-ui, 'Segoe UI', Helvetica, Arial, sans-serif"
_MOST_WHISKERS = 18
# Matplotlib's settings are shared by all threads.
_DRAWING = threading.Lock()


def series_charts(result: Result, calendar: Calendar) -> dict[str, Markup]:
    """The published level and its percent change, with their intervals, by their captions."""
    level, growth = (_values(result.series, each) for each in ("level", "percent_change"))
    return _level_and_change(list(result.series), calendar, level, growth, result.variable)


def seasonal_charts(result: Result, calendar: Calendar) -> dict[str, Markup]:
    """The same, for the seasonally adjusted series over the unadjusted. Empty without an adjustment."""
    if result.adjusted_growth.estimate is None:
        return {}
    series = result.series
    level, growth = (
        np.concatenate([_values(series, each) for each in (f"seasonally_adjusted_{s}", s)])
        for s in ("level", "percent_change")
    )
    level[:, 1:] = growth[:, 1:] = np.nan
    return _level_and_change(list(series), calendar, level, growth, f"adjusted {result.variable}")


def _level_and_change(
    periods: list[str], calendar: Calendar, level: Floats, growth: Floats, salt: str
) -> dict[str, Markup]:
    power = _power(level)
    title = f"Level{_SCALES.get(power, f', × 1e{power}')}"
    charts = {title: line_chart(periods, calendar, level / 10.0**power, salt=f"level {salt}")}
    if not np.isnan(growth).all():
        chart = line_chart(periods, calendar, growth, salt=f"change {salt}", from_zero=True)
        charts["Change from the previous period, %"] = chart
    return charts


def line_chart(
    periods: list[str], calendar: Calendar, lines: Floats, *, salt: str, from_zero: bool = False
) -> Markup:
    """An `svg` element. `lines` are one or two, by (estimate, low, high), by period; the first is blue.

    The `salt` fixes the ids inside the chart, and keeps them apart from those of the page's other charts.
    """
    return _drawn(tuple(periods), calendar, lines.tobytes(), salt, from_zero)


# An approval writes each report again, with the charts that it had as a draft.
@lru_cache(maxsize=256)
def _drawn(periods: tuple[str, ...], calendar: Calendar, values: bytes, salt: str, from_zero: bool) -> Markup:
    lines = np.frombuffer(values).reshape(-1, 3, len(periods))
    days = [calendar.first_day(period) for period in periods]
    x = np.array([(day.year * 12 + day.month) // calendar.months for day in days], dtype=np.float64)
    with _DRAWING, style.context(["default", {**_STYLE, "svg.hashsalt": ascii(salt)}]):
        figure = Figure(figsize=(5, 2.7))
        figure.subplots_adjust(left=0.135, right=0.945, top=0.96, bottom=0.13)
        axes = figure.add_subplot()
        _plot(axes, x, lines)
        _label(axes, x, periods)
        if from_zero:
            axes.axhline(0, color="#52606d", linewidth=0.8, zorder=1)
        return Markup(_as_svg(figure))


def _values(series: Mapping[str, Headline], statistic: str) -> Floats:
    """One line for `line_chart`."""
    figures = [headline[statistic] for headline in series.values()]
    numbers = np.array([[(f.estimate, f.ci_low, f.ci_high) for f in figures]], dtype=np.float64)
    return np.where(np.isfinite(numbers), numbers, np.nan).transpose(0, 2, 1)


def _power(values: Floats) -> int:
    """The power of ten that keeps the axis's numbers short."""
    largest = float(np.abs(np.nan_to_num(values)).max())
    return 0 if largest == 0 or 0.01 <= largest < 10_000 else 3 * math.floor(math.log10(largest) / 3)


def _plot(axes: Axes, x: Floats, lines: Floats) -> None:
    few = len(x) <= _MOST_WHISKERS
    for line, (estimate, low, high) in zip(_LINES, lines, strict=False):
        colour = line["color"]
        # A band needs a neighbour to reach to, so a period without one gets a whisker.
        gaps = np.pad(np.isnan(low), 1, constant_values=True)
        whisker = few | (gaps[:-2] & gaps[2:])
        axes.vlines(x[whisker], low[whisker], high[whisker], color=colour, linewidth=1.3, alpha=0.7)
        if not few:
            axes.fill_between(x, low, high, color=colour, alpha=0.17, linewidth=0)
        axes.plot(x, estimate, linewidth=1.2, markersize=4.5 if few else 2, **line)


def _label(axes: Axes, x: Floats, periods: tuple[str, ...]) -> None:
    ticks = slice(None, None, -math.ceil(len(x) / 4))
    axes.xaxis.set_major_locator(FixedLocator(x[ticks].tolist()))
    axes.set_xticklabels(periods[ticks])
    axes.set_xlim(x[0] - 0.5, x[-1] + 0.5)
    numbers = ScalarFormatter(useOffset=False)
    numbers.set_scientific(False)
    axes.yaxis.set_major_formatter(numbers)
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.grid(axis="y")


def _as_svg(figure: Figure) -> str:
    written = io.StringIO()
    figure.savefig(written, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    svg = written.getvalue()
    svg = re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :])
    return re.sub(r"\s+", " ", re.sub(r'font-family: [^;"]*', _FONTS, svg))
