"""Rows that explain a set of domains: changes that leave out recoding, and the part that no domain shows."""

from dataclasses import replace

import numpy as np
import polars as pl

from occasio.methods.composite.estimators import domain_on
from occasio.methods.estimation.estimator import Estimator
from occasio.schemas.findings import Finding, counted
from occasio.schemas.settings import Settings
from occasio.tasks.estimate.period_figures import NUMBERS, Domains, period_rows, with_note

REST = "(rest)"
_CHANGES = ("change", "percent_change")
_ADDITIVE = pl.col("statistic").str.contains("percent").not_()


def with_like_for_like(
    rows: pl.DataFrame, variable: str, domains: Domains, estimator: Estimator, settings: Settings
) -> tuple[pl.DataFrame, list[Finding]]:
    """Where units moved between domains, add the changes with every unit in its present domain throughout."""
    if domains.key is None or domains.asked or not estimator.panel.has_previous:
        return rows, []
    old, new = domains.codes[:, -2], domains.codes[:, -1]
    moved = (old != new) & (old >= 0) & (new >= 0)
    if not moved.any():
        return rows, []
    codes = np.broadcast_to(domain_on(-1, domains.codes), domains.codes.shape)
    codes = np.where(estimator.panel.size > 0, codes, -1)
    alike = replace(domains, codes=codes, found=estimator.estimate(codes, len(domains.names)))
    names = pl.Series(domains.names)
    added = period_rows(variable, alike, estimator, settings).filter(
        pl.col("statistic").is_in(_CHANGES),
        pl.col("domain").is_in(names.filter(~domains.absent[:, 1]).implode()),
    )
    touched = pl.col("domain").is_in(names.gather(np.union1d(old[moved], new[moved])).implode())
    noted = with_note(
        rows,
        touched & pl.col("statistic").is_in(_CHANGES),
        "units moved between domains: see like_for_like_change",
    )
    text = (
        f"{variable} by {domains.label}: {counted(int(moved.sum()), 'recently sampled unit')} moved between "
        "domains, which shows as change. like_for_like_change leaves that out."
    )
    usual, steady = (each.found["composite"]["change"] for each in (domains, alike))
    matters = np.abs(usual.estimate - np.nan_to_num(steady.estimate)) > 2 * np.nan_to_num(
        steady.standard_error
    )
    renamed = added.with_columns(statistic="like_for_like_" + pl.col("statistic"))
    return pl.concat([noted, renamed]), [Finding("domains", text, warning=bool(matters.any()))]


def rest_rows(overall: pl.DataFrame, rows: pl.DataFrame, label: str) -> pl.DataFrame:
    """What a total's domains lack of the overall figures, as a domain of its own; no rows if they add up."""
    case = ("statistic", "estimator")
    shown = rows.group_by(case).agg(shown=pl.sum("estimate"))
    scale = overall.filter(statistic="level")["estimate"].abs().max() or 0.0
    rest = overall.filter(_ADDITIVE).join(shown, on=case, maintain_order="left")
    return (
        rest.with_columns(
            *(pl.lit(None, pl.Float64).alias(name) for name in NUMBERS[1:]),
            domain=pl.lit(f"{label}={REST}"),
            estimate=pl.col("estimate") - pl.col("shown"),
            note=pl.lit("the part of the overall figure that no domain with an estimate holds"),
        )
        .filter(pl.col("estimate").abs() > 1e-9 * pl.lit(scale))
        .drop("shown")
    )
