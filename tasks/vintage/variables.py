"""Making a vintage of a period's estimates from the responses in its window."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from occasio.methods.arrays import DesignError, divide
from occasio.methods.estimation.estimator import Estimator
from occasio.schemas.findings import Finding
from occasio.schemas.frame import STRATUM
from occasio.schemas.settings import Settings
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Catalogue, ResponseSet, Vintage
from occasio.sql.ledger import Tables
from occasio.sql.responses import Answers
from occasio.tasks.draw.sizing import by_label
from occasio.tasks.estimate.breakdowns import BY_LABEL
from occasio.tasks.estimate.decisions import NO_DECISIONS, Decisions
from occasio.tasks.estimate.domain_rows import REST, rest_rows, with_like_for_like
from occasio.tasks.estimate.findings import remarks_on, remarks_on_closures
from occasio.tasks.estimate.fitting import fit_variable
from occasio.tasks.estimate.history import Past, load_history
from occasio.tasks.estimate.inputs import ComparisonPeriods
from occasio.tasks.estimate.period_figures import (
    Domains,
    FixedWeights,
    in_fixed_order,
    no_estimate,
    period_rows,
)
from occasio.tasks.estimate.relatives_figures import relatives_rows, with_assumption
from occasio.tasks.estimate.series_figures import (
    IN_SERIES_ALONE,
    Published,
    series_errors,
    spanning_rows,
    with_gap_note,
)
from occasio.tasks.estimate.setting_remarks import check_columns, remarks_on_index, remarks_on_sums
from occasio.tasks.estimate.treatments import remarks_on_outliers, treated_tables
from occasio.tasks.estimate.window import Window
from occasio.tasks.review.reviewing import review_variable
from occasio.tasks.review.worklists import worklists
from occasio.tasks.vintage.price_index import estimate_index


@dataclass
class Estimated:
    parts: dict[str, list[pl.DataFrame]] = field(default_factory=lambda: defaultdict(list))
    findings: list[Finding] = field(default_factory=list)

    def tables(self) -> Tables:
        return {table: pl.concat(frames) for table, frames in self.parts.items()}


def estimate_period(
    survey: Survey,
    catalogue: Catalogue,
    basis: Sequence[ResponseSet],
    pending: Mapping[int, Answers],
    decisions: Decisions = NO_DECISIONS,
    earlier: Sequence[Vintage] = (),
    *,
    replaying: int | None = None,
) -> Estimated:
    """Estimate every variable for the last of the `basis`. `earlier` are the vintages that it rests on.

    `replaying` is the entry of a stored vintage that is being made again.
    """
    if survey.settings.prices:
        return Estimated(*estimate_index(survey, catalogue, basis, pending, decisions, replaying))
    wanted, draw = survey.settings.estimates, catalogue.draw(basis[-1].draw)
    window, past = load_history(survey, catalogue, basis, pending, decisions, earlier, replaying)
    result = Estimated(findings=[*check_columns(survey, window), *remarks_on_closures(window)])
    if draw.number and not window.panel.has_previous:
        text = "The previous period's responses cannot be used, so there is no estimate of change."
        result.findings.append(Finding("change", text))
    elif past.reach.skips:
        text = f"The changes are from {past.reach.previous}, since the periods between were skipped."
        result.findings.append(Finding("change", text))
    for variable in wanted.names:
        _estimate_variable(survey, window, past, variable, result)
    result.parts |= worklists(window, result.parts["review"])
    return result


def _estimate_variable(survey: Survey, whole: Window, past: Past, variable: str, result: Estimated) -> None:
    settings = survey.settings
    try:
        window, estimator = fit_variable(settings, whole, variable)
    except DesignError as error:
        result.parts["estimate"].append(no_estimate(variable, error.cause))
        result.findings.append(Finding("no-estimate", f"{variable} has no estimate: {error.cause}."))
        return
    domain_sets, published = (
        list(_by_domain(survey, window, variable, estimator)),
        past.published(settings, variable),
    )
    first = len(result.parts["estimate"])
    for domains in domain_sets:
        rows = _rows(settings, variable, domains, window, estimator, published, past.reach, result)
        rows = with_gap_note(rows, past.reach)
        result.parts["estimate"].append(in_fixed_order(rows, domains.names))
        if domains.key is not None and variable in settings.estimates.totals:
            result.parts["estimate"].append(rest_rows(result.parts["estimate"][first], rows, domains.label))
        change = domains.found["direct"].get("change")
        if change and change.omits_strata:
            text = (
                f"{variable} has estimates for other strata than in the previous period. "
                "Its change covers only those in both, and its previous level is worked back from that."
            )
            result.findings.append(Finding("change", text))
    rates = _response_rates(variable, estimator)
    result.parts["response_rate"].append(pl.DataFrame([rates]))
    for table, treated in treated_tables(settings, window, variable, estimator).items():
        result.parts[table].append(treated)
    parameters = [(variable, name, float(value)) for name, value in estimator.fit.parameters.items()]
    schema = {"variable": pl.String, "parameter": pl.String, "value": pl.Float64}
    result.parts["parameter"].append(pl.DataFrame(parameters, schema, orient="row"))
    year_before = next((each.estimator for each in published if each.period == past.reach.year_before), None)
    reviewed = review_variable(settings, window, variable, estimator, domain_sets, year_before)
    result.parts["influence"].append(reviewed.influence)
    result.parts["review"].append(reviewed.rows)
    estimates = pl.concat(result.parts["estimate"][first:]).filter(
        ~pl.col("domain").str.ends_with(f"={REST}")
    )
    result.findings += [
        *reviewed.findings,
        *remarks_on_index(settings, window, variable, past.reach),
        *remarks_on_outliers(variable, estimator),
        *remarks_on_sums(settings, window, variable, estimates),
        *remarks_on(settings, window, variable, estimator, rates, estimates),
    ]


def _rows(
    settings: Settings,
    variable: str,
    domains: Domains,
    window: Window,
    estimator: Estimator,
    published: Sequence[Published],
    reach: ComparisonPeriods,
    result: Estimated,
) -> pl.DataFrame:
    """One set of domains' rows. What goes with them is added to the `result`."""
    rows = period_rows(variable, domains, estimator, settings)
    periods = [Published(window, estimator, rows.filter(statistic="level")), *published]
    if settings.estimates.relatives_of(variable):
        rows, between_levels = relatives_rows(variable, domains, periods, reach, settings)
        result.parts["series_error"].append(series_errors(between_levels))
        return rows
    if (spanning := spanning_rows(variable, domains, periods, reach, settings)) is not None:
        in_series = pl.col("statistic").is_in(IN_SERIES_ALONE)
        result.parts["series_error"].append(series_errors(spanning.filter(in_series)))
        rows = pl.concat([rows, spanning.filter(~in_series)])
    rows, findings = with_like_for_like(rows, variable, domains, estimator, settings)
    result.findings += findings
    return with_assumption(rows) if variable in settings.estimates.indexes else rows


def _fixed_weights(survey: Survey, window: Window) -> FixedWeights | None:
    if (table := survey.settings.estimates.index_weights) is None:
        return None
    last = window.surveyed[-1]
    frame = f"the frame for {last.draw.period}"
    weights = by_label(survey, "estimates.index_weights", table, last.labels, frame)
    place = {label: number for number, label in enumerate(last.labels)}
    known = window.domain_sets[BY_LABEL].values
    return FixedWeights(np.array(weights), np.array([place.get(label, -1) for label in known]))


def _by_domain(survey: Survey, window: Window, variable: str, estimator: Estimator) -> Iterator[Domains]:
    """The whole population, and then each set of domains."""
    wanted, last = survey.settings.estimates, window.surveyed[-1]
    is_index = variable in wanted.indexes
    if fixed := _fixed_weights(survey, window) if is_index else None:
        overall = estimator.estimate_with_weights(fixed.strata(window.codes(BY_LABEL)), fixed.on_both)
    else:
        overall = estimator.estimate()
    compared = [window.surveyed[t] for t in window.panel.targets[[0, -1]]]
    census = np.array([[not each.occasion.design.take_some_n.any() for each in compared]])
    everyone = np.zeros(window.panel.size.shape, dtype=np.int64)
    yield Domains(["all"], census, everyone, overall, np.zeros_like(census), fixed_weights=fixed)
    by_stratum = is_index and bool(last.draw.settings.frame.strata) and STRATUM not in wanted.domains
    for key in [*([BY_LABEL] if by_stratum else []), *wanted.domains]:
        of, codes = window.domain_sets[key], window.codes(key)
        if not len(of.values):
            continue
        absent, whole = (
            np.stack([ask(each.draw) for each in compared], axis=1) for ask in (of.absent, of.census)
        )
        found = estimator.estimate(codes, len(of.values), asked=of.asked, absent=absent)
        yield Domains(of.names, whole | census, codes, found, absent, key, of.label, of.asked)


def _response_rates(variable: str, estimator: Estimator) -> dict[str, Any]:
    """The weighted rate is the share of the frame's size that the observed units stand for."""
    panel, zero = estimator.panel, estimator.observed.out_of_scope[:, -1]
    sampled, seen = panel.sampled[:, -1], estimator.seen[:, -1]
    stands_for = divide(panel.size[:, -1], panel.probability[:, -1])
    return {
        "variable": variable,
        "sampled": int(sampled.sum()),
        "responded": int((seen & ~zero).sum()),
        "out_of_scope": int(zero.sum()),
        "imputed": int(estimator.imputed[:, -1].sum()),
        "response_rate": float(seen.sum() / sampled.sum()),
        "weighted_response_rate": float(stands_for[seen].sum() / stands_for[sampled].sum()),
        "imputed_share": estimator.imputed_share(),
    }
