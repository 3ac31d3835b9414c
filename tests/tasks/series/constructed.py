"""A `Series` from bare levels, with no survey behind it."""

import numpy as np
import polars as pl

from occasio.schemas.domains import Domain
from occasio.schemas.periods import calendar_of
from occasio.schemas.settings import Settings
from occasio.tasks.series.loading import VintageRows, one_series
from occasio.tasks.series.rows import as_rows
from occasio.tasks.series.timeline import Timeline

FREQUENCIES = {1: "monthly", 3: "quarterly", 12: "annual"}


def constructed(levels, first="2025-Q1", error=1.0, name="y", **estimates):
    """`levels` has a list for each domain's label, with None for no row. All figures have the one `error`."""
    calendar, count = calendar_of(first), len(next(iter(levels.values())))
    periods = [calendar.shift(first, step) for step in range(count)]
    settings = Settings(
        name="s",
        frequency=FREQUENCIES[calendar.months],
        design={"sample_size": 1},
        estimates=estimates or {"totals": [name]},
    )
    variable, timeline = settings.variables[name], Timeline(calendar, periods, {}, dict.fromkeys(periods, 1))
    # A vintage's own changes and sums must not be passed on, so these are nonsense.
    others = [
        (each.name, place, 1e9) for each in variable.statistics for place in timeline.spans(each.reach)[0]
    ]
    rows = [
        (periods[place], label, Domain.of_label(label).breakdown, statistic, float(value))
        for label, own in levels.items()
        for statistic, place, value in [*(("level", *each) for each in enumerate(own)), *others]
        if own[place] is not None
    ]
    figures = pl.DataFrame(rows, ["period", "domain", "breakdown", "statistic", "estimate"], orient="row")
    figures = figures.with_columns(
        standard_error=error,
        ci_low=pl.col("estimate") - 2 * error,
        ci_high=pl.col("estimate") + 2 * error,
        note=pl.lit(None, pl.String),
    )
    errors = figures.clear().with_columns(margin=pl.lit(np.nan))
    return one_series(variable, "composite", timeline, VintageRows(figures, errors))


def column(series, statistic, name="estimate", domain="all"):
    """By period."""
    return dict(as_rows([series]).filter(statistic=statistic, domain=domain).select("period", name).rows())
