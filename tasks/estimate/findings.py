"""Routine remarks on one variable's estimates. Those that hold up publication come from `tasks/review`."""

from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from occasio.methods.arrays import Bools, divide
from occasio.methods.estimation.estimator import Estimator
from occasio.schemas.findings import Finding, counted, listed
from occasio.schemas.settings import Settings
from occasio.tasks.estimate.estimate_notes import NOBODY, SILENT, ZERO_DENOMINATOR
from occasio.tasks.estimate.window import Window

_MUCH_IMPUTED = 0.1
_ODDLY_IMPUTED = _LONG_IMPUTED = _MUCH_PRESUMED_CLOSED = 0.02
# Both standard errors are estimates, so a smaller gap is often chance.
WELL_ABOVE = 1.3
# A note on a domain's level, and the topic and wording of the finding that lists those domains.
_FROM_NOTES = {
    NOBODY: ("no-estimate", "{variable} has no estimate, for want of a respondent, in {domains}."),
    ZERO_DENOMINATOR: ("no-estimate", "{variable} has no estimate in {domains}: its denominator is zero."),
    SILENT: (
        "silent-domain",
        "Most units gave no {variable} in {domains}. Their weight went to all respondents of their strata, "
        "so such a domain's total may be far too low and the others' too high. See nonrespondents.csv.",
    ),
    "no standard error": ("thin", "{variable} rests on too few units for a standard error in {domains}."),
}


def remarks_on(
    settings: Settings,
    window: Window,
    variable: str,
    estimator: Estimator,
    rates: Mapping[str, Any],
    estimates: pl.DataFrame,
) -> Iterator[Finding]:
    """`rates` is the variable's row of `response_rates.csv`, and `estimates` has its rows, among others."""
    yield from _thin_strata(window, variable, estimator)
    if rates["response_rate"] < settings.responses.minimum_rate:
        text = f"Only {rates['response_rate']:.0%} of the sample gave a value for {variable}."
        yield Finding("response-rate", text)
    if rates["imputed"]:
        text = f"{variable} is imputed for {counted(rates['imputed'], 'take-all unit')}: see imputed.csv."
        much = max(rates["imputed_share"], _size_share(window, estimator.imputed[:, -1])) > _MUCH_IMPUTED
        yield Finding("imputed", text, warning=much)
        yield from _odd_imputations(settings, variable, estimator)
        yield from _long_imputed(variable, estimator)
        yield from _imputed_as_closed(window, variable, estimator)
    yield from composite_warnings(variable, estimates)
    direct = estimates.filter(variable=variable, estimator="direct")
    yield from _domains_with_notes(variable, direct.filter(statistic="level"))
    overall = dict(direct.filter(domain="all").select("statistic", "estimate").rows())
    if (overall.get("level") or 0) * (overall.get("previous_level") or 0) < 0:
        text = f"{variable} crosses zero, so its percent change says little. Use the change itself."
        yield Finding("change", text, warning=False)


def remarks_on_closures(window: Window) -> Iterator[Finding]:
    """The silent units that count as zeros. No standard error allows for one that has opened again."""
    presumed = window.lined_up(lambda each: each.presumed_closed)[:, -1] == 1
    if not presumed.any():
        return
    text = (
        f"{counted(int(presumed.sum()), 'unit')} gave no answer, and counted as still dead or out of scope, "
        "as when last heard of."
    )
    share, take_all = _size_share(window, presumed), int((presumed & window.panel.take_all[:, -1]).sum())
    if much := share > _MUCH_PRESUMED_CLOSED or take_all > 0:
        text += (
            f" That is {share:.1%} of the frame's size, with {counted(take_all, 'take-all unit')}. "
            "If any has opened again, it is missed. Give those in nonrespondents.csv an answer or a status."
        )
    yield Finding("closed", text, warning=much)


def composite_warnings(variable: str, estimates: pl.DataFrame) -> Iterator[Finding]:
    """The last guard: earlier periods should never make an overall figure much less precise."""
    overall = estimates.filter(variable=variable, domain="all").filter(
        pl.col("statistic") != "previous_level"
    )
    direct, composite = (
        dict(overall.filter(estimator=name).select("statistic", "standard_error").drop_nulls().rows())
        for name in ("direct", "composite")
    )
    times = {name: error / direct[name] for name, error in composite.items() if direct.get(name)}
    if worse := [name for name, factor in times.items() if factor > WELL_ABOVE]:
        yield Finding(
            "composite",
            f"{variable}: the composite's standard error is up to {max(times.values()):,.1f} times the "
            f"direct one's, for {listed(worse)}. See influence.csv for an odd value from an earlier period. "
            "If there is none, publish the direct figures for this period.",
        )


def _odd_imputations(settings: Settings, variable: str, estimator: Estimator) -> Iterator[Finding]:
    """The respondents show how well an ordinary month carries over, but not a shutdown or a windfall."""
    if estimator.observed.is_ratio or settings.estimates.whole_of(variable):
        return
    if (share := estimator.oddly_imputed_share()) > _ODDLY_IMPUTED:
        yield Finding(
            "imputed",
            f"{variable} is imputed from a last answer that was unlike the unit's others. "
            f"If the unit is back to normal, the estimate is off by about {share:.0%}, which the standard "
            "error does not allow for. Chase the units in imputed.csv.",
        )


def _long_imputed(variable: str, estimator: Estimator) -> Iterator[Finding]:
    if (share := estimator.long_imputed_share()) > _LONG_IMPUTED:
        yield Finding(
            "imputed",
            f"{share:.0%} of {variable} is imputed for units whose last answer is older than the window. "
            "Chase the units in imputed.csv.",
        )


def _imputed_as_closed(window: Window, variable: str, estimator: Estimator) -> Iterator[Finding]:
    """A unit that the register has listed anew since its closure, or under a new id, may well be trading."""
    is_zero = estimator.imputed[:, -1] & ~estimator.observed.values[:, -1].any(axis=1)
    share = _size_share(window, is_zero & estimator.observed.out_of_scope.any(axis=1))
    if share > _MUCH_PRESUMED_CLOSED:
        yield Finding(
            "closed",
            f"{variable} is imputed as zero for units with {share:.0%} of the frame's size, since they or "
            "their predecessors were dead or out of scope. Chase the units in imputed.csv.",
        )


def _thin_strata(window: Window, variable: str, estimator: Estimator) -> Iterator[Finding]:
    for remark in estimator.fit.remarks:
        surveyed = window.surveyed[remark.occasion]
        where = f" in {listed([surveyed.labels[code] for code in remark.strata])}" if remark.strata else ""
        when = "" if remark.occasion == -1 else f", for the change from {surveyed.draw.period}"
        yield Finding("thin", f"{variable}{where}{when}: {remark.text.rstrip('.')}.")


def _size_share(window: Window, units: Bools) -> float:
    size, take_all = window.panel.design_size[:, -1], window.panel.take_all[:, -1]
    whole = size[take_all].sum() + window.surveyed[-1].occasion.design.take_some_size.sum()
    return float(divide(size, window.panel.probability[:, -1])[units].sum() / whole)


def _domains_with_notes(variable: str, levels: pl.DataFrame) -> Iterator[Finding]:
    for note, (topic, text) in _FROM_NOTES.items():
        noted = levels.filter(pl.col("note").str.contains(note, literal=True))["domain"].to_list()
        # The whole population loses no weight to others, and its response rate has a finding of its own.
        if domains := [each for each in noted if each != "all" or note != SILENT]:
            yield Finding(topic, text.format(variable=variable, domains=listed(domains)))
