"""What each unit made of a published level and of its change, from two vintages' stored terms.

docs/methodology/estimators.md gives the method. Every result here is microdata until it is summed.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from occasio.schemas.settings.variables import Variable
from occasio.sql.contributions import UnitStatus
from occasio.tasks.vintage.change_parts import ChangePart, excess, parts_of_a_difference, parts_of_a_link
from occasio.tasks.vintage.period_terms import PeriodTerms

_TERMS = ("value", "direct", "published")


@dataclass(frozen=True)
class ExplainedChange:
    """One variable's published figures in a period, and the terms of that period and the one before."""

    variable: Variable
    estimator: str
    figures: pl.DataFrame
    """Rows of the series for this variable and estimator: `domain`, `statistic` and `estimate`."""
    now: PeriodTerms
    before: PeriodTerms | None

    def by_unit(self, breakdown: str = "all") -> pl.DataFrame:
        """A row for each `domain` and `unit`, with its `level`, its `change` and each `ChangePart` of that.

        `status`, `value` and `weight` are the unit's in this period. `excess` is its part of the direct
        change beyond what its stratum's growth would give. A row with no unit holds what no unit accounts
        for. Where a domain has no published change, or the period before no terms, all about change is null.
        """
        published, now, before = self._sides(breakdown)
        units = now.join(before, on=("domain", "unit"), how="full", coalesce=True, suffix="_before")
        units = units.with_columns(
            pl.col(f"{n}{s}" for n in (*_TERMS, "weight") for s in ("", "_before")).fill_null(0.0)
        )
        for suffix, terms in (("", self.now), ("_before", self.before or self.now)):
            facts = _facts(terms, self.variable.name).select("unit", pl.exclude("unit").name.suffix(suffix))
            units = units.join(facts, on="unit", how="left")
        units = units.with_columns(response_change=self._response_change(units["stratum"]))
        units = units.select(
            "domain",
            "unit",
            pl.col("status").fill_null(UnitStatus.NOT_SAMPLED),
            pl.col("level").fill_null(0.0),
            value="own",
            weight="weight",
            change=pl.col("published") - pl.col("published_before"),
            **(parts_of_a_link() if self._is_link else parts_of_a_difference()),
            excess=excess(self.variable),
        )
        return _reconciled(units.sort("domain", "unit"), published)

    def by_domain(self, breakdown: str) -> pl.DataFrame:
        """Each `domain`'s part of the whole population's `change`."""
        if self.variable.is_total:
            domains = self.now.contributions.atoms, (self.before or self.now).contributions.atoms
            own = pl.concat(domains).filter(breakdown=breakdown)["domain"]
            changes = self.figures.filter(pl.col("domain").is_in(own.implode()), statistic="change")
            return changes.select("domain", change="estimate")
        published, now, before = self._sides("all", by_atom=True)
        signed = [
            rows.join(terms.contributions.atoms.filter(breakdown=breakdown), on="atom").select(
                domain="domain_right", change=sign * pl.col("published")
            )
            for rows, terms, sign in ((now, self.now, 1), (before, self.before or self.now, -1))
        ]
        changes = pl.concat(signed).sort("domain", "change").group_by("domain", maintain_order=True).sum()
        return changes if published["change"].count() else changes.clear()

    @property
    def _is_link(self) -> bool:
        """Its change is all in one period's relatives."""
        return self.variable.is_chained

    def _sides(
        self, breakdown: str, *, by_atom: bool = False
    ) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
        """The published figures, and both periods' terms in the figure's own unit.

        A ratio's terms are linearised about the previous level, which is exact: they differ by the change.
        """
        keys = ("domain", "unit", "atom") if by_atom else ("domain", "unit")
        now, before = (self._summed(each or self.now, breakdown, keys) for each in (self.now, self.before))
        published = self._published(pl.concat([now["domain"], before["domain"]]))
        if self.before is None or self._is_link:
            before = before.clear()
        now, before = (rows.join(published, on="domain") for rows in (now, before))
        if self.variable.is_total:
            return published, _as_totals(now, keys), _as_totals(before, keys).drop("level", "own")
        geometric = bool(self.now.settings.prices and self.now.settings.prices.formula == "jevons")
        return published, *_linearised(
            now, before, keys, is_index=self.variable.is_index, geometric=geometric
        )

    def _published(self, domains: pl.Series) -> pl.DataFrame:
        figures = self.figures.filter(pl.col("domain").is_in(domains.unique().implode()))
        level, change = (
            figures.filter(statistic=n).select("domain", **{n: "estimate"}) for n in ("level", "change")
        )
        if self.before is None and not self._is_link:
            change = change.clear()
        return level.drop_nulls().join(change, on="domain", how="left", maintain_order="left")

    def _summed(self, terms: PeriodTerms, breakdown: str, keys: Sequence[str]) -> pl.DataFrame:
        rows = terms.contributions.of(self.variable.name).by_domain(breakdown)
        rows = rows.with_columns(
            published=self.estimator, denominator_published=f"denominator_{self.estimator}"
        )
        if breakdown == "all" and self.variable.is_relatives and terms.settings.estimates.index_weights:
            rows = _at_fixed_weights(rows, terms)
        numbers = pl.col("weight", "direct", "published", "denominator_direct", "denominator_published")
        return rows.group_by(keys, maintain_order=True).agg(
            numbers.sum(), pl.col("value", "denominator").max()
        )

    def _response_change(self, strata: pl.Series) -> pl.Series:
        """For each unit, its stratum's response rate over the one before."""
        now, before = (
            _response_rates(each or self.now, self.variable.name) for each in (self.now, self.before)
        )
        changes = now.join(before, on="stratum").filter(pl.col("rate_right") > 0)
        return strata.replace_strict(changes["stratum"], changes["rate"] / changes["rate_right"], default=1.0)


def _at_fixed_weights(rows: pl.DataFrame, terms: PeriodTerms) -> pl.DataFrame:
    """Scales each stratum's terms so that its denominator is its weight in `estimates.index_weights`."""
    fixed = {f"stratum={label}": w for label, w in (terms.settings.estimates.index_weights or {}).items()}
    strata = terms.contributions.atoms.filter(breakdown="stratum")
    weights = strata.select(
        "atom", stratum="domain", fixed=pl.col("domain").replace_strict(fixed, default=0.0)
    )
    if weights.is_empty():
        return rows
    covered = pl.col("denominator_published").sum().over("stratum")
    factor = pl.when(pl.col("denominator_direct").sum().over("stratum") != 0).then(pl.col("fixed") / covered)
    scaled = pl.col("weight", "direct", "published", "denominator_direct", "denominator_published")
    return rows.join(weights, on="atom", maintain_order="left").with_columns(scaled * factor.fill_null(0.0))


def _as_totals(rows: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    return rows.select(
        *keys, "weight", *_TERMS, level="published", own="value", scale=pl.lit(None, pl.Float64)
    )


def _linearised(
    now: pl.DataFrame, before: pl.DataFrame, keys: Sequence[str], *, is_index: bool, geometric: bool
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Both periods' terms as `slope * (y - centre * x)`. This period's sum to the change, the others to 0."""
    top, bottom = (pl.col(name).sum().over("domain") for name in ("published", "denominator_published"))
    level, change = pl.col("level"), pl.col("change")
    now = now.with_columns(
        own=pl.col("value") / pl.col("denominator"), share=level * pl.col("published") / top
    )
    if geometric:
        # It is the logarithms of the links that add up.
        logged = 1 + pl.col("value").log()
        now = now.with_columns(
            value=logged, **dict.fromkeys(_TERMS[1:], (pl.col("weight") * logged).fill_null(0.0))
        )
        growth = change / (level - change)
        scale = (level - change) * pl.when(growth != 0).then(growth / growth.log1p()).otherwise(1.0)
    else:
        # An index's level is a multiple of its mean relative.
        scale = level / (top / bottom) if is_index else pl.lit(1.0)
    now = now.with_columns(slope=scale / bottom, centre=top / bottom - change / scale)
    slopes = now.select("domain", "slope").unique("domain")
    before = before.join(slopes, on="domain", maintain_order="left").with_columns(centre=top / bottom)
    pairs = zip(_TERMS, ("denominator", "denominator_direct", "denominator_published"), strict=True)
    terms = {y: pl.col("slope") * (pl.col(y) - pl.col("centre") * pl.col(x)) for y, x in pairs}
    share = pl.col("share") if is_index else pl.col("published") / bottom
    return (
        now.select(
            *keys, "weight", **terms, level=share, own=pl.col("own").fill_nan(None), scale="denominator"
        ),
        before.select(*keys, "weight", **terms, scale="denominator"),
    )


def _facts(terms: PeriodTerms, variable: str) -> pl.DataFrame:
    """What holds for a unit in any domain."""
    units = (
        terms.contributions.of(variable)
        .units.select("unit", "status", "born")
        .unique("unit", maintain_order=True)
    )
    return units.join(terms.sample, on="unit", how="left", maintain_order="left")


def _response_rates(terms: PeriodTerms, variable: str) -> pl.DataFrame:
    """By stratum, the share of the take-some sample's weighted size that has a value."""
    load = pl.col("design_weight") * pl.col("size")
    rate = load.filter(pl.col("status") != UnitStatus.NONRESPONSE).sum() / load.sum()
    return _facts(terms, variable).filter(~pl.col("take_all")).group_by("stratum").agg(rate=rate)


def _reconciled(units: pl.DataFrame, published: pl.DataFrame) -> pl.DataFrame:
    """Adds a row for what is left of a figure, as when a node of a price index moved with its parent."""
    sums = units.group_by("domain").agg(pl.col("level", "change").fill_nan(None).sum())
    left = published.join(sums, on="domain", how="left", suffix="_summed", maintain_order="left").select(
        "domain",
        **{name: pl.col(name) - pl.col(f"{name}_summed").fill_null(0.0) for name in ("level", "change")},
        least=1e-10 * (pl.col("level").abs() + pl.col("change").abs().fill_null(0.0)),
    )
    left = left.filter(pl.max_horizontal(pl.col("level", "change").abs()) > pl.col("least")).drop("least")
    parts = {each.value: pl.col("change") * (each == ChangePart.NONRESPONSE) for each in ChangePart}
    units = pl.concat([units, left.with_columns(**parts)], how="diagonal")
    has_change = pl.col("domain").is_in(published.drop_nulls("change")["domain"].implode())
    return units.with_columns(pl.when(has_change).then(pl.col("change", *ChangePart, "excess")).name.keep())
