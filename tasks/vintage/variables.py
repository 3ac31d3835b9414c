"""Making a vintage of totals, ratios and indexes of relatives from the responses in a period's window."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from occasio.methods.arrays import DesignError, divide
from occasio.methods.estimation.estimator import Estimator
from occasio.methods.series import PREVIOUS, STATISTICS
from occasio.schemas.domains import EVERYONE, REST, Domain
from occasio.schemas.findings import Finding, Topic
from occasio.schemas.settings.variables import Variable
from occasio.schemas.survey import Survey
from occasio.sql.entry_rows import fetch
from occasio.sql.history import History
from occasio.sql.ledger import Tables
from occasio.sql.statements import statement
from occasio.tasks.estimate.breakdowns import breakdown_keys
from occasio.tasks.estimate.calibration_remarks import calibration_tables, remarks_on_calibration
from occasio.tasks.estimate.compared_periods import EstimatedPeriod
from occasio.tasks.estimate.domain_estimates import DomainEstimates, estimate_breakdowns, estimate_overall
from occasio.tasks.estimate.domain_figures import rest_figures, with_like_for_like
from occasio.tasks.estimate.figures import ESTIMATORS, Figure, Note, figure_rows, without_error
from occasio.tasks.estimate.findings import (
    check_columns,
    remarks_on,
    remarks_on_closures,
    remarks_on_index,
    remarks_on_notes,
    remarks_on_sums,
)
from occasio.tasks.estimate.fitting import Fitted, fit
from occasio.tasks.estimate.inputs import ComparisonPeriods, VintageInputs
from occasio.tasks.estimate.period_figures import period_figures
from occasio.tasks.estimate.relatives_figures import relatives_figures
from occasio.tasks.estimate.series_figures import spanning_figures
from occasio.tasks.estimate.stored_periods import (
    EarlierPeriod,
    EarlierVintage,
    StoredPeriod,
    Terms,
    terms_as_arrays,
)
from occasio.tasks.estimate.treatments import remarks_on_outliers, treated_tables
from occasio.tasks.estimate.window import Window
from occasio.tasks.estimate.window_loading import load_window
from occasio.tasks.review.doubts import doubts
from occasio.tasks.review.influence import influence_rows
from occasio.tasks.review.screening import screen_variable
from occasio.tasks.review.selective_editing import editing_candidates
from occasio.tasks.review.worklists import worklists
from occasio.tasks.threads import side_by_side
from occasio.tasks.vintage.contributions import contribution_rows, contribution_tables


@dataclass
class Estimated:
    """The tables and the findings of a vintage."""

    parts: dict[str, list[pl.DataFrame]] = field(default_factory=lambda: defaultdict(list))
    findings: list[Finding] = field(default_factory=list)
    terms: Terms = field(default_factory=dict)
    """What is worth keeping: the period's own, and those of any earlier one that was refitted."""
    fitted: Fitted | None = None
    """Of one variable's part, unless it has no estimate."""

    def add(self, tables: Tables) -> None:
        for name, rows in tables.items():
            self.parts[name].append(rows)

    def tables(self) -> Tables:
        return {table: pl.concat(frames) for table, frames in self.parts.items()}


def estimate_variables(history: History, inputs: VintageInputs) -> Estimated:
    survey, draw, entries = inputs.survey, inputs.draw, [each.entry for each in inputs.earlier]
    window = load_window(history, inputs, breakdown_keys(survey.settings, draw))
    remedy = "A new column can serve from the next frame on."
    on_columns = check_columns(survey, window, draw.columns, draw.settings.frame.size, remedy)
    levels = fetch(history, statement("series.levels"), vintages=entries, first=min(entries, default=0))
    earlier = [
        EarlierVintage(history, inputs, window, each, levels.filter(entry=each.entry))
        for each in inputs.earlier
    ]
    reach = ComparisonPeriods.of_draw(survey.calendar, history, draw)
    result = estimate_window(survey, window, reach, earlier)
    result.findings[:0] = on_columns
    result.add(worklists(window, result.parts.pop("review", [])))
    result.add(contribution_tables(window, result.parts.pop("contribution", [])))
    return result


def estimate_window(
    survey: Survey, window: Window, reach: ComparisonPeriods, earlier: Sequence[EarlierPeriod]
) -> Estimated:
    """Every variable's `estimate_variable`, wherever the window came from."""
    result = Estimated(findings=list(remarks_on_closures(window)))
    if reach.previous and not window.panel.has_previous:
        text = "The previous period's responses cannot be used, so there is no estimate of change."
        result.findings.append(Finding(Topic.CHANGE, text))
    elif reach.skips:
        text = f"The changes are from {reach.previous}, since the periods between were skipped."
        result.findings.append(Finding(Topic.CHANGE, text))

    def part_of(variable: Variable) -> Estimated:
        past = _past(variable, reach, earlier)
        part = estimate_variable(survey, variable, window, past)
        terms = {(each.period, variable.name): each.arrays for each in past.periods if each.was_refitted}
        if part.fitted and variable.has_series:
            terms[window.period, variable.name] = terms_as_arrays(part.fitted)
        return Estimated(part.parts, [replace(each, variable=variable.name) for each in part.findings], terms)

    for part in side_by_side(part_of, list(survey.settings.variables.values())):
        result.add(part.tables())
        result.findings += part.findings
        result.terms |= part.terms
    return result


@dataclass(frozen=True)
class Past:
    """What one variable's figures reach back to."""

    reach: ComparisonPeriods
    periods: Sequence[StoredPeriod]
    """Those that measured the same thing."""
    changed_kind: bool = False
    """The previous period's vintage took the variable for another kind."""


def _past(variable: Variable, reach: ComparisonPeriods, earlier: Sequence[EarlierPeriod]) -> Past:
    periods, changed_kind = [], False
    for each in earlier:
        if (then := each.settings.variables.get(variable.name)) is None:
            continue
        changed_kind |= each.period == reach.previous and then.kind != variable.kind
        if variable.has_series and then.definition == variable.definition:
            with suppress(DesignError):
                periods.append(StoredPeriod(then, each))
    return Past(reach, periods, changed_kind)


def estimate_variable(survey: Survey, variable: Variable, window: Window, past: Past) -> Estimated:
    """One variable's part of a vintage. `review` is still to be ranked, and `contribution` to get atoms."""
    settings, name, result = survey.settings, variable.name, Estimated()
    rows = partial(figure_rows, name, confidence=settings.estimates.confidence, previous=past.reach.previous)
    try:
        fitted = fit(variable, window)
    except DesignError as error:
        blank = without_error(np.array([np.nan]))
        blanks = [Figure(STATISTICS["level"], each, blank).noted(Note.NOT_FITTED) for each in ESTIMATORS[:2]]
        result.add({"estimate": rows([EVERYONE], blanks, cause=error.cause)})
        result.findings.append(Finding(Topic.NO_ESTIMATE, f"{name} has no estimate: {error.cause}."))
        return result
    result.fitted, overall = fitted, estimate_overall(survey, fitted)
    tables: list[tuple[list[Domain], list[Figure]]] = []
    for estimates in (overall, *estimate_breakdowns(overall)):
        figures = _figures(estimates, past, result)
        tables.append((estimates.domains, figures))
        result.add({"estimate": rows(estimates.domains, figures)})
        if estimates.breakdown and variable.is_total:
            rest = Domain(estimates.breakdown.label, REST)
            result.add({"estimate": rows([rest], rest_figures(tables[0][1], figures))})
    rates, screened = (
        _response_rates(name, fitted.estimator),
        screen_variable(fitted.window, variable, fitted.estimator),
    )
    parameters = [(name, each, float(value)) for each, value in fitted.estimator.fit.parameters.items()]
    schema = {"variable": pl.String, "parameter": pl.String, "value": pl.Float64}
    result.add(
        {
            "response_rate": pl.DataFrame([rates]),
            **treated_tables(fitted),
            **(calibration := calibration_tables(fitted)),
            "parameter": pl.DataFrame(parameters, schema, orient="row"),
            "influence": influence_rows(screened),
            "review": editing_candidates(screened),
            "contribution": contribution_rows(fitted),
        }
    )
    year_before = next((each.magnitude for each in past.periods if each.period == past.reach.year_before), 0)
    result.findings += [
        *doubts(settings, screened, overall, year_before),
        *remarks_on_index(fitted, past.reach),
        *remarks_on_outliers(name, fitted.estimator),
        *remarks_on_calibration(calibration),
        *remarks_on_sums(fitted, tables[0][1]),
        *remarks_on(settings, fitted, rates, tables[0][1]),
        *remarks_on_notes(name, tables),
    ]
    return result


def _figures(estimates: DomainEstimates, past: Past, result: Estimated) -> list[Figure]:
    """The figures in one breakdown, with the direct level first. What goes with them joins the `result`."""
    variable, reach, figures = estimates.fitted.variable, past.reach, period_figures(estimates)
    rows = partial(figure_rows, variable.name, estimates.domains, confidence=variable.section.confidence)
    levels = figures[:2]
    periods = [EstimatedPeriod(estimates.fitted, rows(levels)), *past.periods]
    if variable.relatives:
        pairs = [relatives_figures(estimates, level, periods, reach) for level in levels]
        figures, between_levels = (
            [each for part in side for each in part] for side in zip(*pairs, strict=True)
        )
    else:
        spanning = [f for each in ESTIMATORS[:2] for f in spanning_figures(estimates, periods, reach, each)]
        # `estimates.csv` measures a change from the revised previous level, and the series from the stored.
        between_levels = [each for each in spanning if each.statistic.reach == PREVIOUS]
        figures += [each for each in spanning if each.statistic.reach != PREVIOUS]
        figures, findings = with_like_for_like(figures, estimates)
        result.findings += findings
    for figure in between_levels:
        # The series works a change out from its own levels, and needs only the error.
        margin = pl.col("ci_high") - pl.col("estimate")
        heads = ("variable", "domain", "statistic", "estimator", "standard_error")
        result.add({"series_error": rows([replace(figure, notes={})]).select(*heads, margin=margin)})
    if (change := estimates.found["direct"].get("change")) and change.omits_strata:
        text = (
            f"{variable.name} has estimates for other strata than in the previous period. "
            "Its change covers only those in both, and its previous level is worked back from that."
        )
        result.findings.append(Finding(Topic.CHANGE, text))
    return [_with_general_notes(each, variable, past) for each in figures]


def _with_general_notes(figure: Figure, variable: Variable, past: Past) -> Figure:
    """The notes that follow from the settings and the calendar, and so hold in every domain."""
    on_previous = figure.statistic.reach == PREVIOUS
    if on_previous and past.changed_kind:
        return figure.withheld(Note.REDEFINED)
    notes = {
        Note.NOT_THE_QUOTIENT: figure.statistic.reach is None and variable.departs_from_its_totals,
        Note.ASSUMES_FIXED_BASE: figure.statistic.is_change and not variable.has_series,
        Note.GAP: on_previous and past.reach.skips,
    }
    return replace(figure, notes={**figure.notes, **{note: ~figure.blank for note in notes if notes[note]}})


def _response_rates(variable: str, estimator: Estimator) -> dict[str, Any]:
    """The weighted rate is the share of the frame's size that the observed units stand for."""
    panel, zero = estimator.panel, estimator.observed.out_of_scope[:, -1]
    sampled, seen = panel.sampled[:, -1], (estimator.seen & ~estimator.observed.office_made)[:, -1]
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
