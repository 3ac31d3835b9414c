"""The chart of a series. It holds no text of a user's: its caption names the variable.

Importing matplotlib takes a second, so import this module only when there is something to chart.
"""

import io
import math
import re
import threading
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, MaxNLocator, ScalarFormatter

from occasio.methods.arrays import Floats
from occasio.schemas.periods import Calendar
from occasio.tasks.outputs.report.results import Result

_STYLE = {
    "svg.fonttype": "none",
    "font.size": 9,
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
# Shapes and dashes tell the two apart in print without colour.
_LINES: dict[str, dict[str, Any]] = {
    "direct": {"color": "#c2690f", "marker": "s", "markerfacecolor": "white", "linestyle": (0, (2, 2))},
    "composite": {"color": "#14589c", "marker": "o", "linestyle": "solid"},
}
_SCALES = {0: "", 3: ", thousands", 6: ", millions", 9: ", billions", 12: ", trillions"}
_FONTS = "font-family: system-ui, 'Segoe UI', Helvetica, Arial, sans-serif"
_MOST_WHISKERS = 18
# Matplotlib's settings are shared by all threads.
_DRAWING = threading.Lock()


def series_chart(result: Result, calendar: Calendar, confidence: float) -> str:
    """An `svg` element with the level and its percent change, direct beside composite."""
    days = [calendar.first_day(period) for period in result.series]
    x = np.array([(day.year * 12 + day.month) // calendar.months for day in days], dtype=np.float64)
    level, growth = _values(result, "level"), _values(result, "percent_change")
    power = _power(level)
    panels = [(f"Level{_SCALES.get(power, f', × 1e{power}')}", level / 10.0**power)]
    if not np.isnan(growth).all():
        panels.append(("Change from the previous period, %", growth))
    # The salt fixes the ids inside the chart, and keeps them apart from those of the page's other charts.
    with _DRAWING, style.context(["default", {**_STYLE, "svg.hashsalt": ascii(result.variable)}]):
        figure = Figure(figsize=(9, 3.1))
        figure.subplots_adjust(left=0.06, right=0.97, top=0.89, bottom=0.2, wspace=0.2)
        for position, (title, values) in enumerate(panels):
            axes = figure.add_subplot(1, len(panels), position + 1)
            _plot(axes, x, values, _shown(result))
            _label(axes, title, x, list(result.series))
            if position:
                axes.axhline(0, color="#52606d", linewidth=0.8, zorder=1)
        titles = ["Index"] if result.from_quotes else [name.capitalize() for name in _LINES]
        names = [f"{title}, with its {100 * confidence:g}% interval" for title in titles]
        figure.legend(figure.axes[0].lines, names, loc="lower center", ncols=2, frameon=False)
        return _as_svg(figure)


def _shown(result: Result) -> list[str]:
    return [name for name in _LINES if name in result.estimators]


def _values(result: Result, statistic: str) -> Floats:
    """Estimator by (estimate, low, high) by period."""
    figures = [[figures[statistic, name] for figures in result.series.values()] for name in _shown(result)]
    numbers = np.array(
        [[(f.estimate, f.ci_low, f.ci_high) for f in row] for row in figures], dtype=np.float64
    )
    return np.where(np.isfinite(numbers), numbers, np.nan).transpose(0, 2, 1)


def _power(values: Floats) -> int:
    """The power of ten that keeps the axis's numbers short."""
    largest = float(np.abs(np.nan_to_num(values)).max())
    return 0 if largest == 0 or 0.01 <= largest < 10_000 else 3 * math.floor(math.log10(largest) / 3)


def _plot(axes: Axes, x: Floats, values: Floats, estimators: list[str]) -> None:
    few = len(x) <= _MOST_WHISKERS
    aside = (x[-1] - x[0] + 1) * 0.012 * few
    places = (x - aside, x + aside) if len(estimators) == 2 else (x,)
    for name, (estimate, low, high), at in zip(estimators, values, places, strict=True):
        line = _LINES[name]
        colour = line["color"]
        # A band needs a neighbour to reach to, so a period without one gets a whisker.
        gaps = np.pad(np.isnan(low), 1, constant_values=True)
        whisker = few | (gaps[:-2] & gaps[2:])
        axes.vlines(at[whisker], low[whisker], high[whisker], color=colour, linewidth=1.3, alpha=0.7)
        if not few:
            axes.fill_between(at, low, high, color=colour, alpha=0.17, linewidth=0)
        axes.plot(at, estimate, linewidth=1.2, markersize=4.5 if few else 2, **line)


def _label(axes: Axes, title: str, x: Floats, periods: list[str]) -> None:
    ticks = slice(None, None, -math.ceil(len(x) / 6))
    axes.xaxis.set_major_locator(FixedLocator(x[ticks].tolist()))
    axes.set_xticklabels(periods[ticks])
    axes.set_xlim(x[0] - 0.5, x[-1] + 0.5)
    numbers = ScalarFormatter(useOffset=False)
    numbers.set_scientific(False)
    axes.yaxis.set_major_formatter(numbers)
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.grid(axis="y")
    axes.set_title(title, loc="left", y=1.02, fontsize=10, fontweight="bold")


def _as_svg(figure: Figure) -> str:
    written = io.StringIO()
    figure.savefig(written, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    svg = written.getvalue()
    svg = re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :])
    return re.sub(r"\s+", " ", re.sub(r'font-family: [^;"]*', _FONTS, svg))
