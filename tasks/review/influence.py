"""The rows of `influence.csv`: the responses that most move each direct and composite level."""

import numpy as np
import polars as pl

from occasio.methods.arrays import Bools, Floats, Ints, rank_in_group
from occasio.methods.fieldwork.influence import Influence
from occasio.schemas.decisions import ACCEPT, WEIGHT_ONE
from occasio.tasks.review.screening import Screened, nil_returns

_LISTED_OVERALL, _LISTED_PER_DOMAIN = 10, 3


def influence_rows(screened: Screened) -> pl.DataFrame:
    return pl.concat(_rows(screened, names, influence) for names, influence in screened.influences)


def _rows(screened: Screened, domains: list[str], influence: Influence) -> pl.DataFrame:
    found, panel = screened.screen, screened.window.panel
    direct, composite = influence.on_direct(), influence.on_composite()
    suspect = screened.suspect | influence.suspects()
    top = _most_influential(
        influence.domain, len(domains), np.maximum(np.abs(direct), np.abs(composite)), suspect
    )
    when = screened.shown_occasion(suspect)[top]
    alone, cleared = screened.checks.alone[top, when], screened.checks.cleared[top, when]
    cleared &= ~nil_returns(screened.window)[top, when]
    decision = np.where(alone, WEIGHT_ONE, np.where(cleared, ACCEPT, ""))
    columns = {
        "domain": pl.Series(domains).gather(influence.domain[top]),
        "unit": panel.key[top],
        "value": found.value[top, when],
        "typical_value": found.typical[top, when],
        "previous_value": screened.previous_values(top, when),
        "weight": found.weight[top, when],
        "effect_percent": direct[top] + 0.0,
        "suspect": suspect[top],
        "composite_effect_percent": composite[top] + 0.0,
        "value_period": screened.periods.gather(when),
        "in_sample": panel.sampled[top, -1],
        "decision": pl.Series(decision, dtype=pl.String).replace("", None),
    }
    return pl.DataFrame(columns, nan_to_null=True).select(
        pl.lit(screened.variable).alias("variable"), pl.all()
    )


def _most_influential(domain: Ints, count: int, magnitude: Floats, suspect: Bools) -> Ints:
    """The first few units of each domain, with its suspects at their head."""
    rows = np.flatnonzero((domain >= 0) & ((magnitude > 0) | suspect))
    order = rows[np.lexsort((-magnitude[rows], ~suspect[rows], domain[rows]))]
    most = _LISTED_OVERALL if count == 1 else _LISTED_PER_DOMAIN
    return order[rank_in_group(domain[order], count) < most]
