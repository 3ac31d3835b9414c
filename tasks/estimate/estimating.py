"""Making a vintage of a period's estimates from the responses in its window."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from occasio.methods.arrays import DesignError, divide
from occasio.methods.estimation.estimator import Estimator
from occasio.methods.fieldwork.imputation import BY_SIZE
from occasio.schemas.findings import Finding, listed
from occasio.schemas.frame import STRATUM
from occasio.schemas.settings import Settings, nearest
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Catalogue, ResponseSet
from occasio.sql.connection import reading
from occasio.sql.ledger import Tables
from occasio.sql.responses import Answers
from occasio.tasks.draw.sizing import by_label
from occasio.tasks.estimate import estimate_rows
from occasio.tasks.estimate.estimate_findings import remarks_on
from occasio.tasks.estimate.estimate_rows import Domains
from occasio.tasks.estimate.window import BY_LABEL, Window, columns_of, load_window
from occasio.tasks.review.decisions import NO_DECISIONS, Decisions
from occasio.tasks.review.reviewing import review_variable
from occasio.tasks.review.worklists import worklists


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
) -> Estimated:
    """Estimate every variable for the last of the `basis`, under the survey's settings."""
    wanted, draw = survey.settings.estimates, catalogue.draw(basis[-1].draw)
    if absent := [column for column in wanted.domain_columns if column not in (*draw.columns, STRATUM)]:
        cause = f"names {listed(absent)}, which the frame for {draw.period} did not have"
        raise survey.setting_error(
            "estimates.domains",
            cause,
            f"{nearest(absent[0], draw.columns)} A new column can serve from the next frame on.".lstrip(),
        )
    columns = [*wanted.domain_columns, *([BY_LABEL] if wanted.indexes else [])]
    with reading(survey.store) as connection:
        window = load_window(connection, catalogue, basis, columns, pending, decisions)
    result = Estimated()
    if draw.number and not window.panel.has_previous:
        text = "The previous period's responses cannot be used, so there is no estimate of change."
        result.findings.append(Finding("change", text))
    for variable in wanted.names:
        _estimate_variable(survey, window, variable, result)
    result.parts |= worklists(window, result.parts["review"])
    return result


def _estimate_variable(survey: Survey, whole: Window, variable: str, result: Estimated) -> None:
    settings = survey.settings
    try:
        window, estimator = fit_variable(settings, whole, variable)
    except DesignError as error:
        result.parts["estimate"].append(estimate_rows.no_estimate(variable, error.cause))
        result.findings.append(Finding("no-estimate", f"{variable} has no estimate: {error.cause}."))
        return
    domain_sets = list(_by_domain(survey, window, variable, estimator))
    for domains in domain_sets:
        result.parts["estimate"].append(estimate_rows.rows(variable, domains, estimator, settings))
        change = domains.found["direct"].get("change")
        if change and change.omits_strata:
            text = (
                f"{variable} has estimates for other strata than in the previous period. "
                "Its change covers only those in both, and its previous level is worked back from that."
            )
            result.findings.append(Finding("change", text))
    rates = _response_rates(variable, estimator)
    result.parts["response_rate"].append(pl.DataFrame([rates]))
    result.parts["imputation"].append(_imputations(variable, window, estimator))
    parameters = [(variable, name, float(value)) for name, value in estimator.fit.parameters.items()]
    schema = {"variable": pl.String, "parameter": pl.String, "value": pl.Float64}
    result.parts["parameter"].append(pl.DataFrame(parameters, schema, orient="row"))
    reviewed = review_variable(settings, window, variable, estimator, domain_sets)
    result.parts["influence"].append(reviewed.influence)
    result.parts["review"].append(reviewed.rows)
    estimates = pl.concat(result.parts["estimate"])
    result.findings += [
        *reviewed.findings,
        *remarks_on(settings, window, variable, estimator, rates, estimates),
    ]


def fit_variable(settings: Settings, whole: Window, variable: str) -> tuple[Window, Estimator]:
    """The estimator over the occasions that have answers for this variable, and those occasions."""
    answered = [each for each in whole.surveyed if _has_answers(each.answers, columns_of(settings, variable))]
    if not answered or answered[-1] is not whole.surveyed[-1]:
        raise DesignError("no unit gave a value")
    window = whole.only(answered)
    responses = window.decisions.applied(window.panel, window.responses(settings, variable), variable)
    return window, Estimator(window.panel, responses)


def _has_answers(answers: Answers, columns: Sequence[str]) -> bool:
    known = np.all([~np.isnan(answers.values_of(column)) for column in columns], axis=0)
    return bool((known & ~answers.zero).any() or known.all())


def _by_domain(survey: Survey, window: Window, variable: str, estimator: Estimator) -> Iterator[Domains]:
    """The whole population, and then each set of domains."""
    wanted, last = survey.settings.estimates, window.surveyed[-1]
    is_index = variable in wanted.indexes
    if is_index and wanted.index_weights is not None:
        frame = f"the frame for {last.draw.period}"
        weights = np.array(
            by_label(survey, "estimates.index_weights", wanted.index_weights, last.labels, frame)
        )
        overall = estimator.estimate_with_weights(window.codes(BY_LABEL), np.c_[weights, weights])
    else:
        overall = estimator.estimate()
    census = np.array([not last.occasion.design.take_some_n.any()])
    yield Domains(["all"], census, np.zeros(window.panel.size.shape, dtype=np.int64), overall)
    by_stratum = is_index and bool(last.draw.settings.frame.strata) and STRATUM not in wanted.domains
    for column in [*([BY_LABEL] if by_stratum else []), *wanted.domain_columns]:
        values, codes = window.domains[column], window.codes(column)
        names = [f"{STRATUM if column == BY_LABEL else column}={value}" for value in values["value"]]
        yield Domains(names, values["census"].to_numpy(), codes, estimator.estimate(codes, len(names)))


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


def _imputations(variable: str, window: Window, estimator: Estimator) -> pl.DataFrame:
    rows = np.flatnonzero(estimator.imputed[:, -1])
    values = estimator.observed.values[rows, -1]
    sources = estimator.imputer.sources(estimator.imputed)[rows, -1]
    origin = ["size" if source == BY_SIZE else window.surveyed[source].draw.period for source in sources]
    value = divide(values[:, 0], values[:, 1]) if values.shape[1] == 2 else values[:, 0]
    columns = {
        "unit": estimator.panel.key[rows],
        "value": value,
        "imputed_from": pl.Series(origin, dtype=pl.String),
    }
    return pl.DataFrame(columns).select(pl.lit(variable).alias("variable"), pl.all())
