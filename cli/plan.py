"""The command `plan`."""

import json
import math
from typing import TYPE_CHECKING

from occasio.cli.terminal import HERE, SurveyPath, number, progress, show, show_findings, show_table
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.findings import counted

if TYPE_CHECKING:
    from occasio.methods.planning.precision import Forecast
    from occasio.methods.planning.rates import Year
    from occasio.schemas.settings import Settings
    from occasio.tasks.plan import Plan

_STRATA_SHOWN = 40
_ROUNDING_ERROR = 1e-9
_TOO_CLOSE = 1.1
"""An efficiency within this factor of 1 gives no verdict."""


def plan(survey: SurveyPath = HERE, /, *, cv: float = 0.02, variable: str | None = None) -> None:
    """Work out a sample size, an allocation and a rotation rate from the last responses. Writes nothing.

    Args:
        cv: The target for the direct estimate's standard error, as a share of the level.
        variable: The total, index or ratio to plan for. By default, the key variable.
    """
    from occasio.schemas.survey import load_survey
    from occasio.tasks.plan import make_plan

    opened = load_survey(survey)
    with progress("Reading the frame and the responses"):
        made = make_plan(opened, cv, variable)
    level = number(float(f"{made.present.respondents.level:.4g}"), 4)
    sources = f"the frame of {made.frame_period} and the responses of {made.responses_period}"
    show(f"{made.variable}, about {level}: from {sources}.")
    show_findings(made.findings)
    _show_sizes(made, opened.settings, cv)
    _show_domains(made, opened.settings)
    _show_powers(made)
    _show_rates(made, opened.settings)
    if opened.settings.frame.size is not None:
        _show_efficiency(made)
    if made.optimal is None:
        least = _percent(made.census.cv)
        cause = f"No sample reaches a CV of {_percent(cv)}: nonresponse leaves {least} even in a census"
        raise InputError(Problem("", cause, "Raise the target, or the response rate."))


def _allocations(made: "Plan", settings: "Settings") -> dict[str, "Forecast"]:
    rule = settings.design.allocation
    named = {"Present": made.present, f"Target,\n{rule}": made.own_rule, "Target,\noptimal": made.optimal}
    return {heading: each for heading, each in named.items() if each is not None}


def _show_sizes(made: "Plan", settings: "Settings", cv: float) -> None:
    columns = _allocations(made, settings)
    counts = [
        made.present.design.unit_count.tolist(),
        *(each.sample_sizes.tolist() for each in columns.values()),
    ]
    rows = list(zip(made.labels, *counts, strict=True))[:_STRATA_SHOWN]
    if rest := len(made.labels) - len(rows):
        rows.append((f"{rest:,} more", *(sum(column[-rest:]) for column in counts)))
    rows += [("Total", *map(sum, counts))] * (len(rows) > 1)
    rows.append(("Take-all", "", *(int(each.design.take_all_count.sum()) for each in columns.values())))
    rows.append(("CV", "", *(_percent(each.cv) for each in columns.values())))
    ranges = (" to ".join(map(_percent, each.cv_range())) for each in columns.values())
    rows.append(("It may be", "", *ranges))
    show_table(f"\nSample sizes, for a target CV of {_percent(cv)}", ("Stratum", "Units", *columns), rows)
    show("The plan rests on one sample. The last row gives a range for the CV that each design really has.")
    if made.own_rule is None or made.optimal is None:
        return
    show("For the target, put this under [design] in place of the present sample size:")
    show(f"sample_size = {made.own_rule.sample_sizes.sum()}")
    if made.optimal.sample_sizes.sum() < made.own_rule.sample_sizes.sum():
        show("or, for the optimal allocation, this in place of the sample size and any allocation or power:")
        sizes = zip(made.labels, made.optimal.sample_sizes, strict=True)
        show(f"sample_size_per_stratum = {{ {', '.join(f'{_toml(label)} = {n}' for label, n in sizes)} }}")
    show()


def _show_domains(made: "Plan", settings: "Settings") -> None:
    columns = _allocations(made, settings)
    for breakdown in made.breakdowns:
        cvs = (
            [_percent(cv) if math.isfinite(cv) else "" for cv in breakdown.cvs(each)]
            for each in columns.values()
        )
        rows = list(zip(breakdown.domains, *cvs, strict=True))
        show_table("Each domain's CV. One with under two respondents has none", ("Domain", *columns), rows)


def _show_powers(made: "Plan") -> None:
    if not made.by_power:
        return
    present, advised = made.present.design.size_power, made.advised_power
    rows = [
        (f"{power:g}" + " (present)" * (power == present), _percent(cv))
        for power, cv in made.by_power.items()
    ]
    show_table("The power of the size, at the present sample size", ("Power", "CV"), rows)
    if advised == present:
        show("No other power is clearly better.\n")
    else:
        show(f"Put size_power = {advised:g} under [design]. `occasio check` counts the units it replaces.\n")


def _show_rates(made: "Plan", settings: "Settings") -> None:
    scheme = settings.rotation.scheme
    if made.rates is None:
        show("Too few take-some units have answered twice running to tell what the rotation rate does.\n")
        return
    title = f"Standard errors at the present size as a share of the level, scheme {scheme}"
    if (correlation := made.rates.correlation) is not None:
        title += f"\nThe correlation between occasions is {correlation:.2f}"
    yearly = made.rates.yearly
    rows = [
        (_rate(rate, settings.rotation.rate), *map(_percent, (*errors, *yearly.get(rate, ()))))
        for rate, errors in made.rates.errors.items()
    ]
    figures = ("Level", "Change", *["On year"] * bool(yearly))
    headings = (f"{figure},\n{estimator}" for figure in figures for estimator in ("direct", "composite"))
    show_table(title, ("Rate", *headings), rows)
    if yearly and made.year:
        _explain_yearly(made.year, settings)


def _explain_yearly(year: "Year", settings: "Settings") -> None:
    if year.correlation is None:
        show("Too few units have answered a year apart, so the yearly change assumes a fading correlation.")
    else:
        show(f"The correlation between a unit's answers a year apart is {year.correlation:.2f}.")
    if settings.rotation.frequency in (None, settings.frequency):
        show(
            f"A small unit's overlap with the sample of a year before is 1 - {year.periods} × rate. "
            f"If the change on the year is the headline, choose a rate near 1/{2 * year.periods}.\n"
        )
    else:
        show(f"The rate is {settings.rotation.frequency}, and the errors are means over the year.\n")


def _rate(rate: float, present: float) -> str:
    is_small_fraction = 0 < rate < 0.1 and abs(1 / rate - round(1 / rate)) < _ROUNDING_ERROR
    return (f"1/{round(1 / rate)}" if is_small_fraction else f"{rate:g}") + " (present)" * (rate == present)


def _show_efficiency(made: "Plan") -> None:
    found = made.present.comparisons()
    if made.present.relative(sum(each.pps_variance for each in found.values())) < _ROUNDING_ERROR:
        show("No stratum has a sampling error by which to compare PPS with simple random sampling.")
        return
    n = made.present.design.take_some_n
    rows = [
        (
            made.labels[code],
            int(n[code]),
            math.ceil(round(each.equivalent_srs_size, 6)),
            *map(_decimals, (each.efficiency, each.delta)),
        )
        for code, each in list(found.items())[:_STRATA_SHOWN]
    ]
    title = "PPS against simple random sampling (SRS) with a ratio estimator, among take-some units"
    show_table(title, ("Stratum", "PPS sample", "Equal SRS", "Efficiency", "δ"), rows)
    efficiency = sum(e.ratio_variance for e in found.values()) / sum(e.pps_variance for e in found.values())
    verdict = "PPS is better" if efficiency > 1 else "SRS is better"
    if 1 / _TOO_CLOSE < efficiency < _TOO_CLOSE:
        verdict = "There is little to choose"
    over = counted(len(found), "stratum", "strata")
    show(f"{verdict}: over {over}, SRS has {efficiency:.2f} times the variance of PPS.")


def _percent(share: float) -> str:
    return f"{100 * share:#.3g}".rstrip(".") + "%" if _ROUNDING_ERROR <= share < 1 else f"{share:.0%}"


def _decimals(value: float) -> str:
    return f"{value:.2f}" if math.isfinite(value) else ""


def _toml(label: str) -> str:
    """JSON's escapes are TOML's too. The terminal would hide the control characters that JSON leaves."""
    quoted = json.dumps(label, ensure_ascii=False)
    return "".join(f"\\u{ord(c):04x}" if "\x7f" <= c <= "\x9f" else c for c in quoted)
