"""What each unit made of a published level and of its change, from two vintages' stored terms.

docs/explaining.md gives the method. Every result here is microdata until it is summed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

import polars as pl

from occasio.methods.arrays import Ints
from occasio.schemas.settings.variables import Variable
from occasio.schemas.settings.whole import Settings
from occasio.sql.catalogue import Vintage
from occasio.sql.contributions import Contributions, UnitStatus, load_contributions
from occasio.sql.entry_rows import rows_of
from occasio.sql.history import History
from occasio.sql.occasions import labels_of
from occasio.sql.successions import renaming
from occasio.sql.units import integers

_FEWEST_PEERS = 5
"""A stratum with fewer units than this shows no growth of its own, and takes its domain's."""
_TERMS = ("value", "direct", "published")


class ChangePart(StrEnum):
    """The parts that sum to a change."""

    CONTINUING = "continuing"
    ROTATION = "rotation"
    FRAME = "frame"
    NONRESPONSE = "nonresponse"
    TREATMENT = "treatment"
    COMPOSITE = "composite"


@dataclass(frozen=True)
class PeriodTerms:
    """One period's contributions, with the sample that they came from."""

    settings: Settings
    contributions: Contributions
    sample: pl.DataFrame
    """`unit`, `stratum` (its label), `size`, `design_weight` and `take_all`."""

    def renamed(self, keys: Callable[[Ints], Ints]) -> "PeriodTerms":
        units, sample = (
            rows.with_columns(unit=keys(integers(rows["unit"])))
            for rows in (self.contributions.units, self.sample)
        )
        return PeriodTerms(self.settings, replace(self.contributions, units=units), sample)


def period_terms(
    settings: Settings, contributions: Contributions, sample: pl.DataFrame, labels: Sequence[str]
) -> PeriodTerms:
    """`sample` has the rows that `sql/occasions.py` stores, and `labels` are its strata's."""
    strata = pl.Series(labels, dtype=pl.String).gather(sample["stratum"])
    sample = sample.select("unit", "size", "take_all", stratum=strata, design_weight="weight")
    return PeriodTerms(settings, contributions, sample).renamed(lambda keys: keys)


def load_terms(
    history: History, vintage: Vintage | None, *, as_in: Vintage | None = None
) -> PeriodTerms | None:
    """With the keys that its units have `as_in` a later vintage. None if it stored no contributions."""
    if vintage is None or (contributions := load_contributions(history, vintage)) is None:
        return None
    draw, sample = history.draw(vintage.draw), rows_of(history, "sample_unit", vintage.samples[-1])
    terms = period_terms(vintage.settings, contributions, sample, labels_of(history, draw))
    return terms.renamed(renaming(history, draw, history.draw(as_in.draw)).keys) if as_in else terms


@dataclass(frozen=True)
class Comparison:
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
            **(_parts_of_a_link() if self._is_link else _parts()),
            excess=_excess(self.variable),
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


def _either(*statuses: UnitStatus) -> pl.Expr:
    return (pl.col("status").is_in(statuses) | pl.col("status_before").is_in(statuses)).fill_null(False)


def _both(*statuses: UnitStatus) -> pl.Expr:
    return (pl.col("status").is_in(statuses) & pl.col("status_before").is_in(statuses)).fill_null(False)


def _after_weighting() -> dict[str, pl.Expr]:
    def change_in(term: Callable[[str], pl.Expr]) -> pl.Expr:
        return term("") - term("_before")

    return {
        ChangePart.TREATMENT: change_in(
            lambda t: pl.col(f"direct{t}") - pl.col(f"weight{t}") * pl.col(f"value{t}")
        ),
        ChangePart.COMPOSITE: change_in(lambda t: pl.col(f"published{t}") - pl.col(f"direct{t}")),
    }


def _parts() -> dict[str, pl.Expr]:
    """Weights are taken back to the previous response rate, so that nonresponse nets out in one part."""
    weight, value, value_before = pl.col("weight"), pl.col("value"), pl.col("value_before")
    steady = weight * pl.when(pl.col("take_all")).then(1.0).otherwise("response_change")
    change = steady * value - pl.col("weight_before") * value_before
    stays = _both(UnitStatus.REPORTED) & (weight != 0) & (pl.col("weight_before") != 0)
    continuing = pl.when(stays).then(steady * (value - value_before)).otherwise(0.0)
    on_the_frame = pl.col("born").fill_null(False) | _either(UnitStatus.OFF_FRAME)
    rotates = pl.col("stratum").is_null() | pl.col("stratum_before").is_null()
    part = (
        pl.when(on_the_frame)
        .then(pl.lit(ChangePart.FRAME.value))
        .when(rotates)
        .then(pl.lit(ChangePart.ROTATION.value))
        .when(_either(UnitStatus.NONRESPONSE, UnitStatus.IMPUTED))
        .then(pl.lit(ChangePart.NONRESPONSE.value))
        .otherwise(pl.lit(ChangePart.FRAME.value))
    )
    rest = {each: pl.when(part == each.value).then(change - continuing).otherwise(0.0) for each in ChangePart}
    return {
        ChangePart.CONTINUING: continuing,
        ChangePart.ROTATION: rest[ChangePart.ROTATION],
        ChangePart.FRAME: rest[ChangePart.FRAME],
        ChangePart.NONRESPONSE: rest[ChangePart.NONRESPONSE] + (weight - steady) * value,
        **_after_weighting(),
    }


def _parts_of_a_link() -> dict[str, pl.Expr]:
    """A relative compares a unit with itself, so neither rotation nor new weights are any part of it."""
    term, imputed = pl.col("weight") * pl.col("value"), pl.col("status") == UnitStatus.IMPUTED
    return {
        ChangePart.CONTINUING: pl.when(imputed).then(0.0).otherwise(term),
        ChangePart.ROTATION: pl.lit(0.0),
        ChangePart.FRAME: pl.lit(0.0),
        ChangePart.NONRESPONSE: pl.when(imputed).then(term).otherwise(0.0),
        **_after_weighting(),
    }


def _usual(values: pl.Expr, otherwise: float) -> pl.Expr:
    """The median among a unit's peers, which one large unit cannot move."""
    known = pl.when(values.is_finite()).then(values)
    groups = (["domain", pl.coalesce("stratum", "stratum_before")], ["domain"])
    medians = (pl.when(known.count().over(g) >= _FEWEST_PEERS).then(known.median().over(g)) for g in groups)
    return pl.coalesce(*medians, otherwise)


def _excess(variable: Variable) -> pl.Expr:
    """A unit that enters or leaves the sample counts only as far as it is unlike its peers, for its size."""
    now, before = (pl.col(f"direct{t}") / pl.col(f"weight{t}") for t in ("", "_before"))
    growth = _usual(pl.when(before > 0).then(now / before), 1.0) if variable.is_total else pl.lit(1.0)
    sizes = (pl.coalesce(f"scale{t}", f"size{t}") for t in ("", "_before"))
    unusual = [
        (pl.col(f"weight{t}") * (value - size * _usual(value / size, 0.0))).fill_nan(0.0).fill_null(0.0)
        for t, value, size in zip(("", "_before"), (now, before), sizes, strict=True)
    ]
    comes_or_goes = (
        pl.col("born").fill_null(False)
        | _either(UnitStatus.OFF_FRAME)
        | ((pl.col("weight") == 0) | (pl.col("weight_before") == 0))
        & _both(UnitStatus.REPORTED)
        & pl.lit(not variable.is_chained)
    )
    return (
        pl.when(now.is_finite() & before.is_finite())
        .then(pl.col("weight") * (now - growth * before))
        .when(comes_or_goes)
        .then(pl.col("direct") - pl.col("direct_before"))
        .otherwise(unusual[0] - growth * unusual[1])
    )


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
