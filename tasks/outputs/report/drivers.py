"""What drove each variable's change, and how well each domain responded. Only sums over units leave here."""

from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from occasio.schemas.domains import EVERYONE
from occasio.schemas.settings.variables import Variable
from occasio.sql.catalogue import Vintage
from occasio.sql.contributions import UnitStatus
from occasio.sql.entry_rows import rows_of
from occasio.sql.history import History, Row
from occasio.tasks.outputs.report.results import Result
from occasio.tasks.release.editions import Edition
from occasio.tasks.series.own_series import rows_between
from occasio.tasks.series.rows import SERIES_KEY
from occasio.tasks.vintage.change_parts import ChangePart
from occasio.tasks.vintage.explanation import ExplainedChange
from occasio.tasks.vintage.period_terms import load_terms

_PARTS = {
    ChangePart.CONTINUING: "Units that answered both times",
    ChangePart.ROTATION: "Rotation of the sample",
    ChangePart.FRAME: "Births, deaths and new weights",
    ChangePart.NONRESPONSE: "Nonresponse and imputation",
    ChangePart.TREATMENT: "Outlier treatment and decisions",
    ChangePart.COMPOSITE: "What the composite adds",
}
_ADJUSTMENT = "Linking and benchmarks"
# Each with the name of its margin.
_BESIDE_A_LEVEL = {
    "change": "amount_margin",
    "percent_change": "change_margin",
    "year_percent_change": "year_margin",
    "contribution": "contribution_margin",
}
_FEW, _SEVERAL = 3, 10


@dataclass(frozen=True)
class Drivers:
    """In percentage points of the published change."""

    parts: dict[str, float]
    largest: dict[int, float]
    """By a number of units: what that many make, of those that stand out most from their strata."""
    mostly_one: bool
    """One of them makes most of what the first few do."""

    @property
    def main_part(self) -> tuple[str, float]:
        """Linking takes the births' step out again, so the two count as one."""
        parts = dict(self.parts)
        if _ADJUSTMENT in parts:
            net = parts.pop(_ADJUSTMENT) + parts.pop(_PARTS[ChangePart.FRAME], 0.0)
            parts["Births and deaths, with linking and benchmarks"] = net
        return max(parts.items(), key=lambda part: abs(part[1]))


@dataclass(frozen=True)
class DomainTable:
    breakdown: str
    count: int
    rows: list[Row]
    """All of them or, where there are too many, those that contribute most."""
    median_cv: float | None
    leading: Row | None
    """The domain that contributes most."""


@dataclass(frozen=True)
class Explained:
    drivers: Drivers | None
    domains: list[DomainTable]
    lacks_terms: bool
    """This vintage or the one before is of a method that stored no contributions."""


def explain(edition: Edition, vintage: Vintage, results: list[Result], most: int) -> dict[str, Explained]:
    """By variable. `most` is the number of domains to list for a breakdown."""
    history, previous, estimator = edition.history, edition.vintage_before(vintage), results[0].estimator
    now, before = load_terms(history, vintage), load_terms(history, previous, as_in=vintage)
    own = rows_between(history, previous, vintage, estimator)
    shown = _by_domain(history, vintage, edition.rows(vintage.period).filter(estimator=estimator))
    label = pl.col("domain").replace_strict(edition.rules.labels, default=None, return_dtype=pl.String)
    shown, found = (
        shown.with_columns(value=pl.concat_str("value", label, separator=" ", ignore_nulls=True)),
        {},
    )
    for result in results:
        variable, figures = vintage.settings.variables[result.variable], own.filter(variable=result.variable)
        comparison = ExplainedChange(variable, estimator, figures, now, before) if now else None
        lacks_terms = now is None or (previous is not None and before is None and not variable.is_chained)
        drivers = _drivers(comparison, result) if comparison and not lacks_terms else None
        tables = _domain_tables(variable, shown.filter(variable=result.variable), comparison, result, most)
        found[result.variable] = Explained(drivers, list(tables), lacks_terms)
    return found


def _by_domain(history: History, vintage: Vintage, rows: pl.DataFrame) -> pl.DataFrame:
    """A row for each variable and domain: its level's, with its changes beside it."""
    estimate = pl.col("estimate")
    rows = rows.with_columns(
        margin=pl.max_horizontal(pl.col("ci_high") - estimate, estimate - pl.col("ci_low"))
    )
    breakdowns = rows_of(history, "estimate", vintage.entry, ("domain", "breakdown")).unique()
    table = rows.filter(statistic="level").join(breakdowns, "domain", maintain_order="left")
    for statistic, margin in _BESIDE_A_LEVEL.items():
        beside = rows.filter(statistic=statistic).select(
            *SERIES_KEY, **{statistic: estimate, margin: pl.col("margin")}
        )
        table = table.join(beside, SERIES_KEY, "left", maintain_order="left")
    return table.with_columns(value=pl.col("domain").str.slice(pl.col("breakdown").str.len_chars() + 1))


def _in_points(level: float | None, change: float | None) -> float | None:
    """The factor that takes a part of the overall change to percentage points."""
    return None if level is None or change is None or level == change else 100 / abs(level - change)


def _own_overall(comparison: ExplainedChange) -> tuple[float | None, float | None]:
    """The survey's own level and change, which the units' parts add up to."""
    figures = dict(comparison.figures.filter(domain=EVERYONE.label).select("statistic", "estimate").rows())
    return figures.get("level"), figures.get("change")


def _drivers(comparison: ExplainedChange, result: Result) -> Drivers | None:
    level, change = _own_overall(comparison)
    if (factor := _in_points(level, change)) is None or change is None or result.growth.estimate is None:
        return None
    added = result.growth.estimate - factor * change
    rows = comparison.by_unit()
    ranked = rows.drop_nulls("unit").sort(pl.col("excess").abs(), descending=True, maintain_order=True)[
        "change"
    ]
    # In a small sample, a few units' sum would come close to giving each of them away.
    counts = [count for count in (_FEW, _SEVERAL) if len(ranked) >= 2 * count]
    few = ranked.head(_FEW).abs()
    parts = {part: factor * float(rows[part].sum()) for part in ChangePart}
    shown = {_PARTS[p]: made for p, made in parts.items() if abs(made) > 1e-9 or p == ChangePart.CONTINUING}
    return Drivers(
        shown | ({_ADJUSTMENT: added} if abs(added) > 1e-9 else {}),
        {count: factor * float(ranked.head(count).sum()) for count in counts},
        bool(counts) and bool((few > 2 / 3 * float(few.sum())).any()),
    )


def _domain_tables(
    variable: Variable, figures: pl.DataFrame, comparison: ExplainedChange | None, result: Result, most: int
) -> Iterator[DomainTable]:
    factor = _in_points(result.level.estimate, result.headline["change"].estimate)
    for rows in figures.filter(pl.col("domain") != "all").partition_by("breakdown"):
        breakdown = rows["breakdown"][0]
        if variable.is_total:
            rows = rows.with_columns(contribution=pl.col("change") * pl.lit(factor, pl.Float64))
        elif comparison and factor and not result.from_quotes:
            parts = comparison.by_domain(breakdown).select("domain", part="change")
            rows = rows.join(parts, on="domain", how="left", maintain_order="left").with_columns(
                contribution=pl.when(pl.col("change").is_not_null()).then(factor * pl.col("part"))
            )
        rows = rows.join(
            _response_rates(comparison, breakdown), on="domain", how="left", maintain_order="left"
        )
        by_weight = rows.sort(
            pl.col("contribution").abs(),
            pl.col("estimate").abs(),
            descending=True,
            nulls_last=True,
            maintain_order=True,
        )
        leading = by_weight.drop_nulls("contribution").head(1 if len(rows) > 1 else 0).to_dicts()
        shown = rows if len(rows) <= most else by_weight.head(most)
        median = rows.select(pl.median("cv")).item()
        yield DomainTable(breakdown, len(rows), shown.to_dicts(), median, next(iter(leading), None))


def _response_rates(comparison: ExplainedChange | None, breakdown: str) -> pl.DataFrame:
    """As overall: the share of the sampled units that gave a value, or proved dead or out of scope."""
    if comparison is None:
        return pl.DataFrame(schema={"domain": pl.String, "sampled": pl.UInt32, "response_rate": pl.Float64})
    terms = comparison.now.contributions.of(comparison.variable.name)
    sampled = terms.units.unique("unit", keep="first").join(comparison.now.sample, on="unit", how="semi")
    observed = pl.col("status").is_in([UnitStatus.REPORTED, UnitStatus.OUT_OF_SCOPE])
    by_domain = sampled.join(terms.atoms.filter(breakdown=breakdown), on="atom").group_by("domain")
    return by_domain.agg(sampled=pl.len(), response_rate=observed.mean())
