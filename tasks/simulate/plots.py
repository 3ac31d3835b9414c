"""A simulation's two plots, as PNG. Bars and bands are two Monte Carlo errors either way."""

import io
import math
import warnings
from typing import Any

import numpy as np
import polars as pl
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

_COLOURS = {"direct": "#d55e00", "composite": "#0072b2"}
_MOST_VARIABLES = 6
_MOST_POINTS = 20_000
# A variable's name is never read as a formula.
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "font.size": 9,
}


def accuracy_plot(accuracy: pl.DataFrame, confidence: float) -> bytes:
    """A row of panels for the level and the changes of each variable."""
    variables = accuracy["variable"].unique(maintain_order=True).head(_MOST_VARIABLES)
    shown = accuracy.filter(
        pl.col("variable").is_in(variables.implode()),
        pl.col("statistic").is_in(["level", "change", "year_change"]),
    )
    groups = shown.partition_by("variable", "statistic")
    designs = shown["design"].unique(maintain_order=True).to_list()
    panels = {
        "rmse": ("Root mean squared error", 0.0),
        "bias_in_sd": ("Bias ÷ SD", 0.0),
        "variance_ratio": ("Variance estimate ÷ MSE", 1.0),
        "coverage": ("Coverage", confidence),
    }
    with rc_context(_STYLE):
        figure = Figure(figsize=(11, 0.4 + len(groups) * (1 + 0.32 * len(designs))), layout="constrained")
        grid = figure.subplots(len(groups), len(panels), sharey=True, squeeze=False)
        for row, rows in zip(grid, groups, strict=True):
            for axes, (column, (title, ideal)) in zip(row, panels.items(), strict=True):
                _dots(axes, rows, column, designs, ideal)
                axes.set_xlabel(title)
            row[0].set_title(f"{rows['variable'][0]}: {rows['statistic'][0]}", loc="left", weight="bold")
        grid[0, 0].set_yticks(range(len(designs)), designs)
        grid[0, 0].set_ylim(len(designs) - 0.5, -0.5)
        title = "Bars: ± 2 Monte Carlo errors"
        figure.legend(
            *grid[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=2, title=title
        )
        return _png(figure)


def inclusion_plot(inclusion: pl.DataFrame, replicates: int) -> bytes:
    """A panel for each design, with a point for each take-some unit."""
    groups = inclusion.partition_by("design")
    columns = min(len(groups), 3)
    rows = math.ceil(len(groups) / columns)
    with rc_context(_STYLE):
        figure = Figure(figsize=(max(3.7 * columns, 6), 0.7 + 2.8 * rows), layout="constrained")
        first = None
        for place, units in enumerate(groups, start=1):
            axes = figure.add_subplot(rows, columns, place, sharex=first, sharey=first)
            first = first or axes
            _departures(axes, units.filter(pl.col("target") < 1), replicates)
            axes.set_title(units["design"][0], loc="left", weight="bold")
        figure.suptitle("The band, ± 2 Monte Carlo errors, holds about 95% of the units of an exact design")
        figure.supxlabel("Target inclusion probability")
        figure.supylabel("Realised − target")
        return _png(figure)


def _dots(axes: Axes, rows: pl.DataFrame, column: str, designs: list[str], ideal: float) -> None:
    axes.axvline(ideal, color="0.5", linewidth=0.8)
    for shift, (estimator, colour) in zip((-0.15, 0.15), _COLOURS.items(), strict=True):
        own = rows.filter(estimator=estimator)
        place = [designs.index(design) + shift for design in own["design"]]
        value, error = own[column].to_numpy(), own[f"{column}_error"].to_numpy()
        axes.errorbar(value, place, xerr=2 * error, fmt="o", markersize=4, color=colour, label=estimator)
    axes.grid(axis="y", color="0.92")
    axes.locator_params(axis="x", nbins=4)


def _departures(axes: Axes, units: pl.DataFrame, replicates: int) -> None:
    units = units.sort("target").gather_every(len(units) // _MOST_POINTS + 1)
    target = units["target"].to_numpy()
    line = np.linspace(0, target.max(initial=0), 200)
    band = 2 * np.sqrt(line * (1 - line) / replicates)
    axes.fill_between(line, -band, band, color="0.88", linewidth=0)
    axes.axhline(0, color="0.5", linewidth=0.8)
    axes.plot(target, units["realised"].to_numpy() - target, ".", markersize=2.5, color=_COLOURS["composite"])


def _png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure.savefig(buffer, format="png", dpi=110, metadata={"Software": None})
    return buffer.getvalue()
