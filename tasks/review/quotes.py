"""The quotes for `review.csv`: wrong units, great jumps, restated prices and long imputations."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from occasio.methods.arrays import Ints
from occasio.methods.prices.doubts import imputed_shares, is_systematic, jumps, moves, replacements, restated
from occasio.schemas.findings import Finding, Topic, counted, listed
from occasio.tasks.estimate.prices.linking import LinkedPeriod
from occasio.tasks.review.price_habits import WRONG_UNIT, PriceHabits

_MOVES_INDEX, _MOVES_CELL = 0.25, 10
"""A jump holds up publication if it moves the whole index, or its own finest level, by this many percent."""
_SWAYS_INDEX = 5
"""Even an ordinary jump does if it moves the whole index by this many percent."""
_DRIFTS_INDEX, _MISSED_IN_FULL = 0.1, 1.0
"""The percent that new products may hide: if their steps agree, and if whole units' steps do not."""
_LIKE_PRICE = 0.2
_LONG = 3
_GREAT_MONTH, _TIMES_THE_USUAL_CHANGE = 0.1, 3
"""On a log scale. A longer period is allowed more, by the root of its months."""


def doubtful_quotes(period: LinkedPeriod, habits: PriceHabits, accepted: Ints) -> pl.DataFrame:
    """Without those of the `accepted` units."""
    kinds = [_jumps(period, habits), _restated(period), _replaced(period, habits), _long_imputed(period)]
    rows = pl.concat(kinds, how="diagonal_relaxed")
    rows = rows.unique(["unit", "product"], keep="first", maintain_order=True)
    weights = pl.DataFrame({"unit": period.linked.sampled.key, "weight": period.occasion.sample.weight})
    rows = rows.filter(~pl.col("unit").is_in(accepted)).join(weights, on="unit", maintain_order="left")
    return rows.with_columns(variable=pl.lit(period.settings.name))


def doubt_findings(name: str, rows: pl.DataFrame) -> Iterator[Finding]:
    if len(suspects := rows.filter("suspect")):
        # Rounded, since the exact effect of one quote could give a price away.
        most = max(float(np.abs(suspects["effect_percent"].to_numpy()).max()), 0.1)
        text = (
            f"{name} has {counted(len(suspects), 'doubtful quote')}, with an effect of up to {most:.1f}% "
            "on the index. Check those at the top of review.csv. "
            "Correct them, or accept them in the period's decisions."
        )
        yield Finding(Topic.NEEDS_REVIEW, text)
    if long := rows["value"].null_count():
        text = (
            f"{name} has {counted(long, 'price')} that went on being imputed: see review.csv. "
            "Ask for each, or mark its product as dead and have it replaced."
        )
        yield Finding(Topic.IMPUTED, text, warning=False)


def replacement_doubts(name: str, rows: pl.DataFrame) -> Iterator[Finding]:
    """A doubt if prices have changed along with the products, which an index of matched products misses."""
    new = rows.drop_nulls("step")
    # Outlets that take on the same product at about the same price are one piece of evidence.
    like = pl.when("is_whole").then("unit").otherwise((pl.col("value").log() / _LIKE_PRICE).round() + 0.5)
    steps = new.group_by(like).agg(pl.mean("step"))["step"].sort().to_numpy()
    kinds = [
        (new.filter(is_systematic(steps)), _DRIFTS_INDEX),
        (new.filter("after_clearance", "is_whole"), _MOVES_INDEX),
        (new.filter("is_whole"), _MISSED_IN_FULL),
    ]
    for own, limit in kinds:
        if abs(effect := float(own["effect_percent"].sum())) >= limit:
            text = (
                f"{name} has {counted(len(own), 'new product')} with no previous price, "
                f"{'dearer' if effect > 0 else 'cheaper'} than those that went. If they are no different, "
                f"the index misses about {effect:+.1f}%. See review.csv, and give each its comparable "
                "previous price (prices.previous_price). If the step is all quality, accept their units or "
                "the unit_id * in the period's decisions."
            )
            yield Finding(Topic.NEEDS_REVIEW, text)
            return


def joint_doubts(period: LinkedPeriod, explained: Ints) -> Iterator[Finding]:
    """Where many quotes are off together, none stands out. The `explained` units are suspect or accepted."""
    linked, prices = period.linked, period.settings
    unexplained = ~np.isin(linked.sampled.key, explained)
    whole, by_cell = moves(linked, unexplained)
    levels = np.log([period.earlier[number].level[0] for number in sorted(period.earlier)])
    usual = np.median(np.abs(np.diff(levels))) if len(levels) > 1 else 0.0
    great = _GREAT_MONTH * np.sqrt(12 / period.rules.periods_per_year)
    remedy = (
        "Check the quotes' unit of measure. If it is real, accept the unit_id * in the period's decisions."
    )
    if abs(whole) > max(great, _TIMES_THE_USUAL_CHANGE * usual):
        yield Finding(
            Topic.NEEDS_REVIEW, f"{prices.name} moves by about {np.expm1(whole):+.0%} in one link. {remedy}"
        )
    elif len(cells := linked.basket.paths[-1][np.abs(by_cell) >= np.log(max(prices.jump, 2))]):
        where = listed([linked.basket.names[node] for node in cells])
        yield Finding(Topic.NEEDS_REVIEW, f"{prices.name} doubles or halves in {where}. {remedy}")
    places, effects = restated(linked)
    effects = effects[unexplained[linked.compared.row[places]]]
    if abs(effects.sum()) >= _MOVES_INDEX:
        text = (
            f"{prices.name} has {counted(len(effects), 'previous price')} unlike the stored one, worth "
            f"{effects.sum():+.1f}% on the index. See review.csv. "
            "The column must hold the price of the period just before: leave it blank otherwise. "
            "If they adjust for quality, accept their units or the unit_id * in the period's decisions."
        )
        yield Finding(Topic.NEEDS_REVIEW, text)


def _restated(period: LinkedPeriod) -> pl.DataFrame:
    linked = period.linked
    places, effects = restated(linked)
    return period.products.described(linked.quotes.key[places]).with_columns(
        value=linked.quotes.price[places],
        previous_value=linked.compared.previous_price[places],
        expected_value=linked.compared.stored_price[places],
        effect_percent=effects,
        suspect=False,
        reason=pl.lit("its previous price is not the stored one, which is shown as expected"),
    )


def _jumps(period: LinkedPeriod, habits: PriceHabits) -> pl.DataFrame:
    linked, factor = period.linked, min(period.settings.jump, WRONG_UNIT)
    found = jumps(linked, period.rules.averaging, factor)
    price, previous = linked.quotes.price[found.places], linked.compared.previous_price[found.places]
    rows = period.products.described(linked.quotes.key[found.places]).with_columns(
        value=price, previous_value=previous, expected_value=found.expected, effect_percent=found.effect
    )
    ordinary, effect = habits.are_ordinary(rows), np.abs(found.effect)
    moves_a_figure = (effect >= _MOVES_INDEX) | (np.abs(found.cell_effect) >= _MOVES_CELL)
    matters = np.where(ordinary, effect >= _SWAYS_INDEX, moves_a_figure)
    reasons = [
        _jump_reason(relative) + ", as is ordinary for this survey" * is_ordinary
        for relative, is_ordinary in zip(price / previous, ordinary.tolist(), strict=True)
    ]
    return rows.with_columns(
        suspect=matters | (np.maximum(price / previous, previous / price) >= WRONG_UNIT),
        reason=pl.Series(reasons, dtype=pl.String),
    )


def _replaced(period: LinkedPeriod, habits: PriceHabits) -> pl.DataFrame:
    quotes, found = period.linked.quotes, replacements(period.linked, period.before.prices)
    on_sale = pl.col("unit").is_in(habits.dropped_on_sale(period.answers.quotes).implode())
    ending = pl.when(on_sale).then(pl.lit("on the sale price")).otherwise(pl.lit("on the price"))
    return period.products.described(quotes.key[found.places]).with_columns(
        value=quotes.price[found.places],
        previous_value=found.old_price,
        effect_percent=found.effect,
        step=found.step,
        is_whole=found.is_whole,
        after_clearance=on_sale,
        suspect=False,
        reason=pl.format("new, in place of a product that ended {} shown as previous", ending),
    )


def _jump_reason(relative: float) -> str:
    if 1 / WRONG_UNIT < relative < WRONG_UNIT:
        return f"the price {'rose' if relative > 1 else 'fell'} by {abs(relative - 1):.0%}"
    size = f"{relative:,.0f} times" if relative > 1 else f"1/{1 / relative:,.0f} of"
    return f"about {size} the previous price: check its unit of measure"


def _long_imputed(period: LinkedPeriod) -> pl.DataFrame:
    imputed = period.linked.imputed
    rows = period.products.described(imputed.key).with_columns(
        expected_value=imputed.price, score=imputed_shares(period.linked), periods=imputed.imputed_for
    )
    long = rows.filter(pl.col("periods") >= min(_LONG, period.rules.periods_per_year))
    reasons = [f"imputed for {counted(periods, 'period')}" for periods in long["periods"]]
    return long.drop("periods").with_columns(reason=pl.Series(reasons, dtype=pl.String), suspect=False)
