"""What a vintage says of one variable's responses: their influence, whom to call, and the doubts."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from occasio.methods.estimation.estimator import Estimator
from occasio.schemas.findings import Finding
from occasio.schemas.settings import Settings
from occasio.tasks.estimate.period_figures import Domains
from occasio.tasks.estimate.window import Window
from occasio.tasks.review.doubts import doubts
from occasio.tasks.review.influence import influence_rows
from occasio.tasks.review.screening import Grouping, screen_variable
from occasio.tasks.review.selective_editing import editing_candidates


@dataclass(frozen=True)
class Reviewed:
    influence: pl.DataFrame
    rows: pl.DataFrame
    """The variable's candidates for both lists, which `worklists` ranks."""
    findings: list[Finding]


def review_variable(
    settings: Settings,
    window: Window,
    variable: str,
    estimator: Estimator,
    domains: Sequence[Domains],
    year_before: Estimator | None,
) -> Reviewed:
    """`domains` starts with the whole population."""
    domain_sets = [Grouping(each.names, each.codes) for each in domains]
    screened = screen_variable(settings, window, variable, domain_sets, estimator)
    change = domains[0].found["direct"].get("change")
    file = settings.decisions.path.replace("{period}", window.surveyed[-1].draw.period)
    found = doubts(screened, estimator, change, file, year_before, settings.estimates.auxiliary.get(variable))
    return Reviewed(influence_rows(screened), editing_candidates(screened), list(found))
