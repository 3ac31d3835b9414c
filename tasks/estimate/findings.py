"""The warnings on one variable's estimates. Most doubts that hold a period come from `tasks/review`."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from occasio.methods.arrays import Bools, divide
from occasio.methods.estimation.estimator import Estimator
from occasio.schemas.domains import Domain
from occasio.schemas.findings import Finding, Topic, band, counted, listed
from occasio.schemas.frame import STRATUM
from occasio.schemas.settings import Settings
from occasio.schemas.settings.estimates import EstimateSettings
from occasio.schemas.settings.fields import nearest
from occasio.tasks.estimate.calibration_remarks import refuse_blank_columns
from occasio.tasks.estimate.figures import Note, NotedFigure
from occasio.tasks.estimate.fitting import Fitted, decomposition_as_given
from occasio.tasks.estimate.inputs import ComparisonPeriods, VintageInputs
from occasio.tasks.estimate.occasions import Occasions
from occasio.tasks.estimate.window import Window

_MUCH_IMPUTED = 0.1
_MISSTATED = 0.05
"""The share of a total that an imputation may put at stake before the period is held."""
_IMPUTED_FROM_OUTLIERS = _LONG_IMPUTED = _MUCH_PRESUMED_CLOSED = 0.02
# What a default does that an earlier release's did not, and the setting that keeps the earlier method.
_NEW_DEFAULTS = {
    "impute": ("imputes for every nonrespondent", 'impute = "take-all"'),
    "calibrate": ("calibrates the weights to the domains' sizes", "calibrate = {}"),
}
# A note on a domain's level, and the topic and wording of the finding that lists those domains.
_FROM_NOTES = {
    Note.NOBODY: (Topic.NO_ESTIMATE, "{variable} has no estimate, for want of a respondent, in {domains}."),
    Note.NONRESPONSE: (
        Topic.SILENT_DOMAIN,
        "Most units gave no {variable} in {domains}, so such a domain's figures rest on other units, and are "
        "marked as unreliable. Chase the units in nonrespondents.csv.",
    ),
}


def remarks_on(settings: Settings, fitted: Fitted, rates: Mapping[str, Any]) -> Iterator[Finding]:
    """`rates` is the variable's row of `response_rates.csv`."""
    variable, window, estimator = fitted.variable.name, fitted.window, fitted.estimator
    yield from _thin_strata(window, variable, estimator)
    if rates["response_rate"] < settings.responses.minimum_rate:
        text = (
            f"Only {rates['response_rate']:.0%} of the sample gave a value for {variable}. "
            "Chase the rest, or write 0 where a blank means none."
        )
        yield _doubt(window, variable, Topic.RESPONSE_RATE, text)
    take_all = estimator.imputed & window.panel.take_all
    if count := int(take_all[:, -1].sum()):
        if max(estimator.share_of(take_all), _size_share(window, take_all[:, -1])) > _MUCH_IMPUTED:
            text = f"{variable} is imputed for {counted(count, 'take-all unit')}: see imputed.csv."
            yield Finding(Topic.IMPUTED, text)
        if fitted.variable.is_total and fitted.variable.whole is None:
            yield from _imputed_from_outliers(window, variable, estimator)
        yield from _long_imputed(variable, estimator)
        yield from _imputed_as_closed(window, variable, estimator)


def remarks_on_notes(
    variable: str, tables: Sequence[tuple[Sequence[Domain], Sequence[NotedFigure]]]
) -> Iterator[Finding]:
    """Lists the domains whose direct levels have a note. `tables` starts with the whole population's."""
    levels = [(domains, figures[0]) for domains, figures in tables]
    for note, (topic, text) in _FROM_NOTES.items():
        # The whole population loses no weight to others, and its response rate has a finding of its own.
        among = levels[1:] if note == Note.NONRESPONSE else levels
        if noted := [
            domains[d].label for domains, level in among for d in np.flatnonzero(level.has(note)).tolist()
        ]:
            yield Finding(topic, text.format(variable=variable, domains=listed(noted)))


def remarks_on_closures(window: Window) -> Iterator[Finding]:
    """The silent units that count as zeros. No standard error allows for one that has opened again."""
    presumed = window.lined_up(lambda each: each.presumed_closed)[:, -1] == 1
    share, take_all = _size_share(window, presumed), int((presumed & window.panel.take_all[:, -1]).sum())
    if share > _MUCH_PRESUMED_CLOSED or take_all:
        yield Finding(
            Topic.CLOSED,
            f"{counted(int(presumed.sum()), 'unit')} gave no answer, and counted as still dead or out of "
            f"scope. That is {band(share)} of the frame's size, with {counted(take_all, 'take-all unit')}. "
            "If any has opened again, it is missed. Give those in nonrespondents.csv an answer or a status.",
        )


def remarks_on_new_defaults(inputs: VintageInputs) -> Iterator[Finding]:
    """Tells the first period after an upgrade that its defaults differ from those of the period before."""
    if not inputs.earlier or (before := inputs.earlier[-1]).method >= inputs.method:
        return
    now, then = inputs.settings, before.settings.variables
    unlike = {key for name in then.keys() & now.variables for key in now.variables[name].unlike(then[name])}
    keys = [key for key in _NEW_DEFAULTS if f"estimates.{key}" in unlike]
    if new := [_NEW_DEFAULTS[key] for key in keys if _is_default(now.estimates, key)]:
        effects, lines = (" and ".join(each) for each in zip(*new, strict=True))
        yield Finding(
            Topic.METHOD,
            f"From {inputs.draw.period} on, Occasio {effects} by default, so the change from {before.period} "
            "is partly one of method. `occasio run --revise` estimates every period the new way. "
            f"To keep the old way, first put {lines} under [estimates].",
        )


def _is_default(section: EstimateSettings, key: str) -> bool:
    return bool(getattr(section, key) == EstimateSettings.model_fields[key].default)


def _doubt(window: Window, variable: str, topic: Topic, text: str, *, holds: bool = True) -> Finding:
    """A finding that `holds` the period until it is accepted as a whole, and is otherwise a warning."""
    if not holds or window.decisions.accept_the_period(variable):
        return Finding(topic, text)
    return Finding(Topic.NEEDS_REVIEW, f"{text} To leave it so, accept the unit_id * in the decisions.")


def _imputed_from_outliers(window: Window, variable: str, estimator: Estimator) -> Iterator[Finding]:
    """The respondents show how well an ordinary month carries over, but not a shutdown or a windfall."""
    if (share := estimator.carried_outliers_share()) > _IMPUTED_FROM_OUTLIERS:
        text = (
            f"{variable} is imputed from a last answer that was unlike the unit's others. "
            f"If the unit is back to normal, the estimate is off by {band(share)}, which the standard "
            "error does not allow for. Chase the units in imputed.csv."
        )
        yield _doubt(window, variable, Topic.IMPUTED, text, holds=share > _MISSTATED)


def _long_imputed(variable: str, estimator: Estimator) -> Iterator[Finding]:
    if (share := estimator.long_imputed_share()) > _LONG_IMPUTED:
        yield Finding(
            Topic.IMPUTED,
            f"{band(share)} of {variable} is imputed for units whose last answer is older than the window. "
            "Chase the units in imputed.csv.",
        )


def _imputed_as_closed(window: Window, variable: str, estimator: Estimator) -> Iterator[Finding]:
    """A unit that the register has listed anew since its closure, or under a new id, may well be trading."""
    is_zero = estimator.imputed[:, -1] & ~estimator.observed.values[:, -1].any(axis=1)
    share = _size_share(window, is_zero & estimator.observed.out_of_scope.any(axis=1))
    if share > _MUCH_PRESUMED_CLOSED:
        text = (
            f"{variable} is imputed as zero for units with {band(share)} of the frame's size, since they or "
            "their predecessors were dead or out of scope. Chase the units in imputed.csv."
        )
        yield _doubt(window, variable, Topic.CLOSED, text, holds=share > _MISSTATED)


def _thin_strata(window: Window, variable: str, estimator: Estimator) -> Iterator[Finding]:
    for remark in estimator.fit.remarks:
        surveyed = window.surveyed[remark.occasion]
        where = f" in {listed([surveyed.labels[code] for code in remark.strata])}" if remark.strata else ""
        when = "" if remark.occasion == -1 else f", for the change from {surveyed.period}"
        yield Finding(Topic.THIN, f"{variable}{where}{when}: {remark.text.rstrip('.')}.")


def _size_share(window: Window, units: Bools) -> float:
    size, take_all = window.panel.design_size[:, -1], window.panel.take_all[:, -1]
    whole = size[take_all].sum() + window.surveyed[-1].occasion.design.take_some_size.sum()
    return float(divide(size, window.panel.probability[:, -1])[units].sum() / whole)


_MANY_STAND_INS = 0.25


def check_columns(occasions: Occasions, window: Window) -> list[Finding]:
    """Refuse a column that the period lacks, and warn if many auxiliary values had to be stood in for."""
    survey, columns, size = occasions.survey, occasions.columns(occasions.own[-1]), occasions.size_column
    wanted, last = survey.settings.estimates, window.surveyed[-1]
    lacking = {
        "domains": [c for c in wanted.domain_columns if c not in (*columns, STRATUM, *last.answers.codes)],
        "auxiliary": [c for c in wanted.auxiliary.values() if c not in (*columns, size)],
        "calibrate": [
            *(c for c in wanted.calibration_codes if c not in (*columns, STRATUM)),
            *(c for c in wanted.calibration_amounts if c not in (*columns, size)),
        ],
    }
    for key, absent in lacking.items():
        if absent:
            cause = f"names {listed(absent)}, which the frame for {window.period} did not have"
            guess = nearest(absent[0], columns) if columns else ""
            raise survey.setting_error(f"estimates.{key}", cause, f"{guess} {occasions.remedy}".lstrip())
    refuse_blank_columns(survey, window)
    many = _MANY_STAND_INS * last.occasion.design.unit_count.sum()
    return [
        Finding(
            Topic.AUXILIARY,
            f"{column} is blank, zero or negative for {counted(count, 'unit')}, "
            "so a value in proportion to the size stands in.",
        )
        for column in dict.fromkeys(wanted.auxiliary.values())
        if column in last.auxiliaries and (count := last.auxiliaries[column].stand_ins) > many
    ]


def remarks_on_sums(fitted: Fitted) -> Iterator[Finding]:
    """On a sum of parts that the returns contradict."""
    variable, name = fitted.variable, fitted.variable.name
    if variable.parts and (
        unbalanced := int(decomposition_as_given(fitted.window, variable).at_odds[:, -1].sum())
    ):
        parts = listed([part.name for part in variable.parts])
        text = (
            f"In {counted(unbalanced, 'return')}, {parts} do not add up to {name}, and were scaled to do so."
        )
        yield Finding(Topic.SUMS, text)


def remarks_on_index(fitted: Fitted, reach: ComparisonPeriods) -> Iterator[Finding]:
    window, variable = fitted.window, fitted.variable.name
    if reach.skips and fitted.variable.is_linked_by_relatives:
        text = (
            f"{variable} is chained on to {reach.previous}, since the periods between were skipped. "
            "That is right only if its relatives compare with that period."
        )
        yield _doubt(window, variable, Topic.RELATIVES, text)
    if not fitted.variable.has_series and window.panel.has_previous:
        text = (
            f"The change in {variable} assumes that its relatives compare with a fixed base. If they compare "
            "with the period or the year before, it is no change in prices. Set estimates.relatives."
        )
        yield Finding(Topic.RELATIVES, text)
