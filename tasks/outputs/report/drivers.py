"""What drove each variable's change, and how well each domain responded. Only sums over units leave here."""

from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from occasio.schemas.settings.variables import Variable
from occasio.sql.catalogue import Vintage
from occasio.sql.contributions import UnitStatus
from occasio.sql.entry_rows import fetch
from occasio.sql.history import History, Row
from occasio.sql.statements import statement
from occasio.tasks.outputs.report.results import Result
from occasio.tasks.release.headlines import compared_with
from occasio.tasks.vintage.change_parts import ChangePart
from occasio.tasks.vintage.explanation import Comparison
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


def explain(history: History, vintage: Vintage, results: list[Result], most: int) -> dict[str, Explained]:
    """By variable. `most` is the number of domains to list for a breakdown."""
    previous = compared_with(history, vintage)
    now, before = load_terms(history, vintage), load_terms(history, previous, as_in=vintage)
    entries = [each.entry for each in (previous, vintage) if each]
    figures = fetch(
        history,
        statement("report.domains"),
        vintages=entries,
        vintage=vintage.entry,
        estimator=results[0].estimator,
        as_stored=results[0].changes_as_stored,
    )
    found = {}
    for result in results:
        variable, own = vintage.settings.variables[result.variable], figures.filter(variable=result.variable)
        comparison = Comparison(variable, result.estimator, _as_series(own), now, before) if now else None
        lacks_terms = now is None or (previous is not None and before is None and not variable.is_chained)
        drivers = _drivers(comparison, result) if comparison and not lacks_terms else None
        tables = list(_domain_tables(variable, own, comparison, result, most))
        found[result.variable] = Explained(drivers, tables, lacks_terms)
    return found


def _as_series(figures: pl.DataFrame) -> pl.DataFrame:
    figures = figures.select("domain", "change", level="estimate")
    return figures.unpivot(index="domain", variable_name="statistic", value_name="estimate")


def _in_points(result: Result) -> float | None:
    """The factor that takes a part of the overall change to percentage points."""
    level, change = result.own("level").estimate, result.own("change").estimate
    return None if level is None or change is None or level == change else 100 / abs(level - change)


def _drivers(comparison: Comparison, result: Result) -> Drivers | None:
    if (factor := _in_points(result)) is None:
        return None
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
        shown | ({_ADJUSTMENT: added} if (added := result.added_by_release) else {}),
        {count: factor * float(ranked.head(count).sum()) for count in counts},
        bool(counts) and bool((few > 2 / 3 * float(few.sum())).any()),
    )


def _domain_tables(
    variable: Variable, figures: pl.DataFrame, comparison: Comparison | None, result: Result, most: int
) -> Iterator[DomainTable]:
    factor = _in_points(result)
    for rows in figures.filter(pl.col("domain") != "all").partition_by("breakdown"):
        breakdown = rows["breakdown"][0]
        if variable.is_total:
            rows = rows.with_columns(contribution=pl.col("change") * pl.lit(factor, pl.Float64))
        elif comparison and factor and not result.from_quotes:
            points = comparison.by_domain(breakdown).select("domain", contribution=factor * pl.col("change"))
            rows = rows.drop("contribution").join(points, on="domain", how="left", maintain_order="left")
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


def _response_rates(comparison: Comparison | None, breakdown: str) -> pl.DataFrame:
    """As overall: the share of the sampled units that gave a value, or proved dead or out of scope."""
    if comparison is None:
        return pl.DataFrame(schema={"domain": pl.String, "sampled": pl.UInt32, "response_rate": pl.Float64})
    terms = comparison.now.contributions.of(comparison.variable.name)
    sampled = terms.units.unique("unit", keep="first").join(comparison.now.sample, on="unit", how="semi")
    observed = pl.col("status").is_in([UnitStatus.REPORTED, UnitStatus.OUT_OF_SCOPE])
    by_domain = sampled.join(terms.atoms.filter(breakdown=breakdown), on="atom").group_by("domain")
    return by_domain.agg(sampled=pl.len(), response_rate=observed.mean())
