"""`quality.csv`: how precise the latest figures are, how many answered, and how the headlines get revised."""

import numpy as np
import polars as pl
from scipy.special import stdtr

from occasio.methods.arrays import Floats, remembered
from occasio.schemas.domains import EVERYONE
from occasio.sql.entry_rows import rows_of
from occasio.sql.releases import first_published
from occasio.tasks.outputs.headlines import CHANGES
from occasio.tasks.release.editions import Edition

_COLUMNS = {"variable": pl.String, "domain": pl.String, "indicator": pl.String, "value": pl.Float64}
_FEWEST_TO_TEST = 4


@remembered
def quality_table(edition: Edition) -> pl.DataFrame:
    """All but the rates of response are worked out from published figures alone."""
    latest = edition.figures.filter(period=edition.vintages[-1].period)
    levels = latest.filter(statistic="level")
    errors = latest.filter(pl.col("statistic").is_in(list(CHANGES)))
    parts = [
        _rates(edition).join(
            levels.drop_nulls("estimate"), ["variable", "domain"], "semi", maintain_order="left"
        ),
        levels.with_columns(indicator=pl.lit("cv"), value="cv"),
        errors.with_columns(indicator=pl.col("statistic") + "_standard_error", value="standard_error"),
        _revisions(edition),
    ]
    return pl.concat(part.select(list(_COLUMNS)) for part in parts).drop_nulls("value")


def _rates(edition: Edition) -> pl.DataFrame:
    """Those of the whole alone, since the domains' would give a hidden one's by subtraction.

    Imputed units are counted. Their share of the total could be one enterprise's value.
    """
    rates = rows_of(edition.history, "response_rate", edition.vintages[-1].entry).select(
        "variable",
        "response_rate",
        "weighted_response_rate",
        imputation_rate=pl.col("imputed") / pl.col("sampled"),
    )
    return rates.unpivot(index="variable", variable_name="indicator").with_columns(
        pl.col("value").round(2), domain=pl.lit(EVERYONE.label)
    )


def _revisions(edition: Edition) -> pl.DataFrame:
    """Of the overall growth rates that it shows, from the first release that showed each."""
    estimator, rows = edition.rules.release.estimator, []
    first = first_published(edition.history, edition.number, estimator, list(CHANGES))
    both = edition.figures.filter(domain=EVERYONE.label).drop_nulls("estimate")
    both = both.join(first, ["period", "variable", "statistic"], maintain_order="left")
    for (variable, statistic), own in both.group_by("variable", "statistic", maintain_order=True):
        for name, value in revision_measures(own["first"].to_numpy(), own["estimate"].to_numpy()).items():
            rows.append((variable, EVERYONE.label, f"{statistic}_{name}", round(value, 3) + 0.0))
    return pl.DataFrame(rows, _COLUMNS, orient="row")


def revision_measures(first: Floats, latest: Floats) -> dict[str, float]:
    """The usual summaries of a series' revisions, and the p-value of a t-test that their mean is zero.

    Revisions of neighbouring periods are often alike, so the test allows for a first-order autocorrelation.
    """
    revisions, count = np.round(latest - first, 12), len(first)
    measures = {
        "revision_periods": count,
        "mean_revision": revisions.mean(),
        "mean_absolute_revision": np.abs(revisions).mean(),
    }
    if latest.any():
        measures["relative_revision"] = np.abs(revisions).sum() / np.abs(latest).sum()
    if count >= _FEWEST_TO_TEST and np.ptp(revisions) > 0:
        centred = revisions - revisions.mean()
        alike = max(centred[1:] @ centred[:-1] / (centred @ centred), 0.0)
        error = np.sqrt(revisions.var(ddof=1) * (1 + alike) / (1 - alike) / count)
        freedom = (count - 1) * (1 - alike**2) / (1 + alike**2)
        measures["revision_p_value"] = 2 * stdtr(freedom, -abs(revisions.mean()) / error)
    return {name: float(value) for name, value in measures.items()}
