"""Figures that explain a breakdown: changes that leave out recoding, and the part that no domain shows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from occasio.methods.panel import domain_on
from occasio.methods.series import PREVIOUS, STATISTICS, from_levels
from occasio.schemas.findings import Finding, Topic, counted
from occasio.tasks.estimate.domain_estimates import DomainEstimates
from occasio.tasks.estimate.figures import Note, NotedFigure, without_error
from occasio.tasks.estimate.period_figures import period_figures


def with_like_for_like(
    figures: list[NotedFigure], estimates: DomainEstimates
) -> tuple[list[NotedFigure], list[Finding]]:
    """Where units moved between domains, add the changes with every unit in its present domain throughout."""
    estimator, breakdown, name = (
        estimates.fitted.estimator,
        estimates.breakdown,
        estimates.fitted.variable.name,
    )
    if breakdown is None or breakdown.asked or not estimator.panel.has_previous:
        return figures, []
    old, new, count = estimates.codes[:, -2], estimates.codes[:, -1], len(breakdown.domains)
    moved = (old != new) & (old >= 0) & (new >= 0)
    if not moved.any():
        return figures, []
    codes = np.where(estimator.panel.size > 0, domain_on(-1, estimates.codes), -1)
    alike = replace(estimates, codes=codes, found=estimator.estimate(codes, count))
    added = [
        replace(each, statistic=statistic, listed=each.listed & ~estimates.absent[:, 1])
        for each in period_figures(alike)
        if (statistic := STATISTICS.get(f"like_for_like_{each.statistic.name}"))
    ]
    touched, changes = np.isin(np.arange(count), [old[moved], new[moved]]), from_levels(PREVIOUS)
    noted = [each.noted(Note.MOVED, touched) if each.statistic in changes else each for each in figures]
    text = (
        f"{name} by {breakdown.label}: {counted(int(moved.sum()), 'recently sampled unit')} moved between "
        "domains, which shows as change. like_for_like_change leaves that out."
    )
    if breakdown.layer:
        return [*noted, *added], []
    usual, steady = (each.found["composite"]["change"] for each in (estimates, alike))
    gap = np.abs(usual.estimate - np.nan_to_num(steady.estimate))
    matters = bool((gap > 2 * np.nan_to_num(steady.standard_error)).any())
    return [*noted, *added], [Finding(Topic.DOMAINS, text)] * matters


def rest_figures(overall: Sequence[NotedFigure], by_domain: Sequence[NotedFigure]) -> list[NotedFigure]:
    """What a total's domains lack of the overall figures. Where they add up, it gets no row."""
    shown = {(each.statistic, each.estimator): each for each in by_domain}
    levels = [each.numbers.estimate for each in overall if each.statistic.reach is None]
    least, figures = 1e-9 * np.abs(np.nan_to_num(levels)).max(), []
    for each in overall:
        if not each.statistic.in_percent and (parts := shown.get((each.statistic, each.estimator))):
            rest = each.numbers.estimate - np.nansum(parts.numbers.estimate * parts.listed)
            figure = NotedFigure(
                each.statistic, each.estimator, without_error(rest), listed=np.abs(rest) > least
            )
            figures.append(figure.noted(Note.REST))
    return figures
