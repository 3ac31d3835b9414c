"""Making a vintage of totals, ratios and indexes of relatives from the responses in a period's window."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from occasio.methods.arrays import DesignError, divide
from occasio.methods.estimation.estimator import Estimator
from occasio.methods.series import PREVIOUS, STATISTICS
from occasio.schemas.domains import EVERYONE, REST, Domain
from occasio.schemas.findings import Finding, Topic
from occasio.schemas.settings.variables import Variable
from occasio.schemas.survey import Survey
from occasio.tasks.estimate.calibration_remarks import calibration_tables, remarks_on_calibration
from occasio.tasks.estimate.compared_periods import ComparedPeriod, EarlierPeriod, Kept
from occasio.tasks.estimate.domain_estimates import DomainEstimates, estimate_breakdowns, estimate_overall
from occasio.tasks.estimate.domain_figures import rest_figures, with_like_for_like
from occasio.tasks.estimate.figures import ESTIMATORS, Note, NotedFigure, figure_rows, without_error
from occasio.tasks.estimate.findings import (
    check_columns,
    remarks_on,
    remarks_on_closures,
    remarks_on_index,
    remarks_on_new_defaults,
    remarks_on_notes,
    remarks_on_sums,
)
from occasio.tasks.estimate.fitting import fit
from occasio.tasks.estimate.inputs import ComparisonPeriods
from occasio.tasks.estimate.occasions import Occasions
from occasio.tasks.estimate.period_figures import period_figures
from occasio.tasks.estimate.relatives_figures import relatives_figures
from occasio.tasks.estimate.series_figures import spanning_figures
from occasio.tasks.estimate.stored_occasions import StoredOccasions
from occasio.tasks.estimate.stored_periods import kept_in_store
from occasio.tasks.estimate.terms import all_terms
from occasio.tasks.estimate.treatments import treated_tables
from occasio.tasks.estimate.window import Window
from occasio.tasks.review.doubts import doubts
from occasio.tasks.review.influence import influence_rows
from occasio.tasks.review.screening import screen_variable
from occasio.tasks.review.selective_editing import editing_candidates
from occasio.tasks.threads import side_by_side
from occasio.tasks.vintage.contributions import contribution_rows, contribution_tables
from occasio.tasks.vintage.estimates import Estimates, response_rate_row


def estimate_variables(occasions: StoredOccasions, window: Window) -> Estimates:
    """A vintage's estimates, which compare the period with the stored vintages before it."""
    on_columns = check_columns(occasions, window)
    result = estimate_window(occasions, window, kept_in_store(occasions))
    result.findings[:0] = [*on_columns, *remarks_on_new_defaults(occasions.inputs)]
    result.add(contribution_tables(window, result.parts.pop("contribution", [])))
    return result


def estimate_window(occasions: Occasions, window: Window, kept: Mapping[int, Kept]) -> Estimates:
    """Every variable's `estimate_variable`, beside the compared occasions of which something is `kept`."""
    survey, reach = occasions.survey, occasions.reach
    earlier = [EarlierPeriod(occasions, number, window, each) for number, each in kept.items()]
    result = Estimates(findings=list(remarks_on_closures(window)))
    if reach.previous and not window.panel.has_previous:
        text = "The previous period's responses cannot be used, so there is no estimate of change."
        result.findings.append(Finding(Topic.CHANGE, text))

    def part_of(variable: Variable) -> Estimates:
        part = estimate_variable(survey, variable, window, _past(variable, reach, earlier))
        return replace(part, findings=[replace(each, variable=variable.name) for each in part.findings])

    for part in side_by_side(part_of, list(survey.settings.variables.values())):
        result.add(part.tables())
        result.findings += part.findings
        result.terms |= part.terms
    return result


@dataclass(frozen=True)
class VariableHistory:
    """What one variable's figures reach back to."""

    reach: ComparisonPeriods
    periods: Sequence[ComparedPeriod]
    """Those that measured the same thing."""
    changed_kind: bool = False
    """The previous period's vintage took the variable for another kind."""


def _past(variable: Variable, reach: ComparisonPeriods, earlier: Sequence[EarlierPeriod]) -> VariableHistory:
    periods, changed_kind = [], False
    for each in earlier:
        if (then := each.variables.get(variable.name)) is None:
            continue
        changed_kind |= each.period == reach.previous and then.kind != variable.kind
        if variable.has_series and then.definition == variable.definition:
            with suppress(DesignError):
                periods.append(each.compared(then))
    return VariableHistory(reach, periods, changed_kind)


def estimate_variable(survey: Survey, variable: Variable, window: Window, past: VariableHistory) -> Estimates:
    """One variable's part of a vintage. `review` is still to be ranked, and `contribution` to get atoms."""
    settings, name, result = survey.settings, variable.name, Estimates()
    rows = partial(figure_rows, name, confidence=settings.estimates.confidence, previous=past.reach.previous)
    try:
        fitted = fit(variable, window)
    except DesignError as error:
        blank = without_error(np.array([np.nan]))
        blanks = [
            NotedFigure(STATISTICS["level"], each, blank).noted(Note.NOT_FITTED) for each in ESTIMATORS[:2]
        ]
        result.add({"estimate": rows([EVERYONE], blanks, cause=error.cause)})
        result.findings.append(Finding(Topic.NO_ESTIMATE, f"{name} has no estimate: {error.cause}."))
        return result
    overall = estimate_overall(survey, fitted)
    by_breakdown = [(each, period_figures(each)) for each in (overall, *estimate_breakdowns(overall))]
    levels = pl.concat(rows(estimates.domains, figures[:2]) for estimates, figures in by_breakdown)
    own = ComparedPeriod(
        variable, window.period, levels, window.surveyed[-1], lambda: fitted, all_terms(fitted)
    )
    if variable.has_series:
        result.terms[name] = own.all_terms
    tables: list[tuple[list[Domain], list[NotedFigure]]] = []
    for estimates, of_the_window in by_breakdown:
        figures = _figures(estimates, of_the_window, own, past, result)
        result.add({"estimate": rows(estimates.domains, figures)})
        if estimates.breakdown and estimates.breakdown.layer:
            # The finest codes of a classification have the remarks, and what is left over.
            continue
        tables.append((estimates.domains, figures))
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
            "response_rate": rates,
            **treated_tables(fitted),
            **calibration_tables(fitted),
            "parameter": pl.DataFrame(parameters, schema, orient="row"),
            "influence": influence_rows(screened),
            "review": editing_candidates(screened),
            "contribution": contribution_rows(fitted),
        }
    )
    year_before = next(
        (each.all_terms.magnitude for each in past.periods if each.period == past.reach.year_before), 0
    )
    result.findings += [
        *doubts(settings, screened, overall, year_before),
        *remarks_on_index(fitted, past.reach),
        *remarks_on_calibration(fitted),
        *remarks_on_sums(fitted),
        *remarks_on(settings, fitted, rates.row(0, named=True)),
        *remarks_on_notes(name, tables),
    ]
    return result


def _figures(
    estimates: DomainEstimates,
    figures: list[NotedFigure],
    own: ComparedPeriod,
    past: VariableHistory,
    result: Estimates,
) -> list[NotedFigure]:
    """A window's `figures` in one breakdown, with those that span periods. Their errors join the `result`."""
    variable, reach, levels, periods = own.variable, past.reach, figures[:2], [own, *past.periods]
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
        result.add({"series_error": _error_rows(variable, estimates.domains, figure)})
    return [_with_general_notes(each, variable, past) for each in figures]


def _error_rows(variable: Variable, domains: Sequence[Domain], change: NotedFigure) -> pl.DataFrame:
    """The series works a change out from its own levels, and needs only the error."""
    numbers = change.numbers
    columns = {
        "variable": [variable.name] * len(domains),
        "domain": [each.label for each in domains],
        "statistic": [change.statistic.name] * len(domains),
        "estimator": [change.estimator] * len(domains),
        "standard_error": numbers.standard_error,
        "margin": numbers.interval(variable.section.confidence)[1] - numbers.estimate,
    }
    return pl.DataFrame(columns, nan_to_null=True)


def _with_general_notes(figure: NotedFigure, variable: Variable, past: VariableHistory) -> NotedFigure:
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


def _response_rates(variable: str, estimator: Estimator) -> pl.DataFrame:
    panel, observed, sampled = estimator.panel, estimator.observed, estimator.panel.sampled[:, -1]
    seen, zero = (estimator.seen & ~observed.office_made)[sampled, -1], observed.out_of_scope[sampled, -1]
    stands_for = divide(panel.size[sampled, -1], panel.probability[sampled, -1])
    imputed = int(estimator.imputed[:, -1].sum())
    return response_rate_row(variable, seen, zero, stands_for, imputed, estimator.imputed_share())
