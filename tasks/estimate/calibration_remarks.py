"""What calibration did to one variable's weights, and the totals that it could not meet."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from occasio.schemas.domains import Domain
from occasio.schemas.findings import Finding, Topic, counted, listed
from occasio.schemas.settings.estimates import WHOLE_FRAME
from occasio.schemas.survey import Survey
from occasio.sql.tables import Tables
from occasio.tasks.estimate.breakdowns import BLANK
from occasio.tasks.estimate.fitting import Fitted
from occasio.tasks.estimate.window import Window

POOL = "(small domains)"
_MISSED, _FAR_MISSED = 1e-6, 0.05


def refuse_blank_columns(survey: Survey, window: Window) -> None:
    """A frame that was stored before the settings named a column was not checked for it."""
    margins = window.surveyed[-1].margins if survey.settings.estimates.calibrate else {}
    for total in sorted(survey.settings.frame_totals & margins.keys(), key=repr):
        margin = margins[total]
        if list(margin.labels) == ["/".join([BLANK] * len(total.breakdown))] and total.breakdown:
            cause = f'names "{"/".join(total.breakdown)}", which is blank'
        elif not (margin.total.any() or margin.value.any()):
            cause = f'names "{total.amount}", which is blank, zero or no number'
        else:
            continue
        remedy = "Name another column. One that is filled in can serve from the next frame on."
        raise survey.setting_error("estimates.calibrate", f"{cause} in the frame for {window.period}", remedy)


def calibration_tables(fitted: Fitted) -> Tables:
    """A row for each group of each total, with the take-some units' total on the frame and as weighted."""
    if (rows := _groups(fitted)) is None:
        return {}
    return {"calibration": rows.with_columns(missed=pl.col("miss") > _MISSED).drop("miss")}


def remarks_on_calibration(fitted: Fitted) -> Iterator[Finding]:
    """On the missed totals among those that the settings name. The standard errors allow for a miss."""
    if fitted.variable.section.calibrate is None or (table := _groups(fitted)) is None:
        return
    missed = table.filter(pl.col("miss") > _MISSED)
    for own in missed.partition_by("total"):
        rows = own.sort("miss", descending=True, maintain_order=True)
        variable, total, worst = rows.select("variable", "total", "miss").row(0)
        text = (
            f"The weights of {variable} miss the frame's {total} in {counted(len(rows), 'group')}, by up to "
            f"{worst:.1%}: {listed(rows['domain'].to_list())}. Some group has too few respondents for its "
            "total. If that lasts, raise estimates.calibrate_min, or calibrate to fewer totals."
        )
        # A pool that the sample has missed is small by design, and costs the other groups little.
        is_far = (rows["miss"] > _FAR_MISSED) & ~rows["domain"].str.ends_with(POOL)
        if is_far.any():
            yield Finding(Topic.CALIBRATION, text)


def _groups(fitted: Fitted) -> pl.DataFrame | None:
    linear, variable = fitted.estimator.fit.linear, fitted.variable
    if linear is None or linear.calibration is None:
        return None
    groups, rows = linear.calibration.groups[-1], []
    reached, free = groups.reached(), groups.mass[:, -1] > 0
    for start, group, (place, margin) in zip(
        groups.first, groups.group, groups.margins.items(), strict=False
    ):
        total, count = fitted.window.calibrated_to(variable)[place], len(margin.total)
        breakdown, own = "/".join(total.breakdown), group[free] - start
        labels = np.array(margin.labels)
        values = [*(" + ".join(labels[margin.group == each]) for each in range(margin.pool)), POOL]
        least, most = np.full((2, count), np.nan)
        np.fmin.at(least, own, groups.g[free])
        np.fmax.at(most, own, groups.g[free])
        columns = {
            "variable": variable.name,
            "total": total.amount,
            "breakdown": breakdown or WHOLE_FRAME,
            "domain": [Domain(breakdown, value).label if breakdown else WHOLE_FRAME for value in values],
            "respondents": np.bincount(group[groups.cells.respondent[:, -1]] - start, minlength=count),
            "frame_total": margin.total,
            "weighted_total": reached[start : start + count],
            "min_g": least,
            "max_g": most,
            "miss": groups.misses[start : start + count],
        }
        is_used = (pl.col("frame_total") != 0) | (pl.col("respondents") > 0)
        rows.append(pl.DataFrame(columns, nan_to_null=True).filter(is_used))
    return pl.concat(rows)
