"""The command `plan`."""

import math
from pathlib import Path

import polars as pl

from occasio.cli.terminal import HERE, SurveyPath, progress, show, show_findings, show_table, toml
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.findings import counted
from occasio.schemas.settings import Settings
from occasio.schemas.survey import load_survey
from occasio.tasks.history.continuity import open_history
from occasio.tasks.plan.planning import Planning
from occasio.tasks.plan.request import PlanRequest

_STRATA_SHOWN = 40
_DOMAINS_SHOWN = 5
_ROUNDING_ERROR = 1e-9
_TOO_CLOSE = 1.1
"""An efficiency within this factor of 1 gives no verdict."""


def plan(
    survey: SurveyPath = HERE,
    /,
    *,
    cv: list[str] | None = None,
    change: list[str] | None = None,
    year_change: list[str] | None = None,
    variable: list[str] | None = None,
    sample_size: int | None = None,
    frame: Path | None = None,
    since: str | None = None,
    output: Path | None = None,
    details: bool = False,
) -> None:
    """Work out the smallest sample that meets targets for precision, from the stored responses.

    Args:
        cv: A target for a level's standard error, as a share of it: 0.01 for the whole, region=0.05 for each
            region, region=north=0.03 for one, or pay:region=0.1 for one variable. Repeatable.
            By default, 0.02.
        change: The same for the change on the previous period, also as a share of the level.
        year_change: The same for the change on a year before.
        variable: A total, index or ratio that the targets hold for. Repeatable. By default, the key variable.
        sample_size: Give the best that this many units can do, in proportion to the targets.
        frame: The frame file to plan for. By default, the latest.
        since: Leave out the responses before this period.
        output: The folder for strata.csv and domains.csv. By default, plan/ in the survey's folder.
        details: Also compare powers of the size, rotation rates, and PPS with simple random sampling.
    """
    opened = load_survey(survey)
    request = PlanRequest(
        _targets(cv), _targets(change), _targets(year_change), variable or (), sample_size, frame, since
    )
    with progress("Planning"):
        made = Planning(opened, open_history(opened), request)
    made.write(folder := output or opened.folder / "plan")
    _show_answer(made)
    show(f"\nThe tables are in {folder}: strata.csv and domains.csv.")
    if details:
        _show_powers(made, opened.settings)
        _show_rates(made.rates(), opened.settings)
        if opened.settings.frame.size is not None:
            _show_efficiency(made)
    if made.out_of_reach:
        raise InputError(Problem("", made.out_of_reach, "Raise the target, or the response rate."))


def _targets(given: list[str] | None) -> dict[str, float]:
    found = {}
    for each in given or ():
        key, _, number = each.rpartition("=")
        try:
            found[key or "all"] = float(number)
        except ValueError:
            raise InputError(
                Problem("", f'"{each}" is no target', "Write it like 0.01 or region=0.05.")
            ) from None
    return found


def _show_answer(made: Planning) -> None:
    total, present = (made.strata[name].sum() for name in ("sample_size", "present_sample_size"))
    targets = made.domains.drop_nulls("target").with_columns(ratio=pl.col("cv") / pl.col("target"))
    met = f"meets {targets.filter(pl.col('ratio') < 1.0001).height:,} of {counted(targets.height, 'target')}"
    show(f"A sample of {total:,} {met}." + f" The present design has {present:,}." * bool(present), "bold")
    span = " to ".join(dict.fromkeys((made.periods[0], made.periods[-1])))
    show(f"It is planned on {made.frame.source.file}, from the responses of {span}.")
    show("\nPut this under [design], in place of the sample size and any `allocation` or `power`:")
    sizes = made.strata.select("stratum", "sample_size").rows()
    show(f"sample_size_per_stratum = {{ {', '.join(f'{toml(label)} = {n}' for label, n in sizes)} }}\n")
    drivers = targets.filter(pl.col("cost_share") >= 0.005).sort(
        "cost_share", descending=True, maintain_order=True
    )
    rows = [
        (
            *(row[name] for name in ("domain", "variable", "statistic")),
            *(_percent(row[name]) for name in ("target", "cv", "present_cv")),
            f"{row['cost_share']:.0%}",
        )
        for row in drivers.head(_DOMAINS_SHOWN).rows(named=True)
    ]
    if rows:
        headings = ("Domain", "Variable", "Figure", "Target", "Planned", "Present", "Share")
        show_table("The targets that drive the cost", headings, rows, text=3)
    if switch := made.switch():
        usual = "" if switch.otherwise is None else f" The present design would add {switch.otherwise:,}."
        show(f"The switch adds {counted(switch.planned, 'unit')} and drops {switch.dropped:,}.{usual}")
    show_findings(made.findings)


def _show_powers(made: Planning, settings: Settings) -> None:
    if sizes := made.sizes_by_power():
        rows = [(f"{p:g}" + " (present)" * (p == settings.design.size_power), n) for p, n in sizes.items()]
        show_table("\nThe sample that the targets need, by design.size_power", ("Power", "Sample"), rows)


def _show_rates(errors: dict[float, list[float]], settings: Settings) -> None:
    if not errors:
        show("Too few units have been carried on, and answered again, to tell what the rotation rate does.\n")
        return
    rows = [(_rate(rate, settings.rotation.rate), *map(_percent, each)) for rate, each in errors.items()]
    figures = ("Level", "Change", "On year")[: len(rows[0]) // 2]
    headings = (f"{figure},\n{estimator}" for figure in figures for estimator in ("direct", "composite"))
    show_table("Standard errors under the plan, as a share of the level", ("Rate", *headings), rows)


def _rate(rate: float, present: float) -> str:
    is_small_fraction = 0 < rate < 0.1 and abs(1 / rate - round(1 / rate)) < _ROUNDING_ERROR
    return (f"1/{round(1 / rate)}" if is_small_fraction else f"{rate:g}") + " (present)" * (rate == present)


def _show_efficiency(made: Planning) -> None:
    found = made.against_simple_random()
    if not found:
        show("No stratum has a sampling error by which to compare PPS with simple random sampling.")
        return
    rows = [
        (label, n, math.ceil(round(e.equivalent_srs_size, 6)), *map(_decimals, (e.efficiency, e.delta)))
        for label, (n, e) in list(found.items())[:_STRATA_SHOWN]
    ]
    title = "PPS against simple random sampling (SRS) with a ratio estimator, among take-some units"
    show_table(title, ("Stratum", "PPS sample", "Equal SRS", "Efficiency", "δ"), rows)
    efficiency = sum(e.ratio_variance for _, e in found.values()) / sum(
        e.pps_variance for _, e in found.values()
    )
    verdict = "PPS is better" if efficiency > 1 else "SRS is better"
    if 1 / _TOO_CLOSE < efficiency < _TOO_CLOSE:
        verdict = "There is little to choose"
    over = counted(len(found), "stratum", "strata")
    show(f"{verdict}: over {over}, SRS has {efficiency:.2f} times the variance of PPS.")


def _percent(share: float | None) -> str:
    if share is None:
        return ""
    return f"{100 * share:#.3g}".rstrip(".") + "%" if _ROUNDING_ERROR <= share < 1 else f"{share:.0%}"


def _decimals(value: float) -> str:
    return f"{value:.2f}" if math.isfinite(value) else ""
