"""A period's basket: from the first frame of its year, and from that year's weights file if there is one."""

from dataclasses import dataclass

import polars as pl

from occasio.methods.arrays import DesignError, Ints
from occasio.methods.prices.basket import Basket, basket_of
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.findings import listed
from occasio.schemas.prices.classification import read_weights
from occasio.sql import units
from occasio.sql.catalogue import ChainLink, Draw
from occasio.sql.history import History
from occasio.sql.price_chain import load_weights
from occasio.sql.successions import renaming
from occasio.tasks.estimate.prices.chain import Chain, weights_file
from occasio.tasks.input_files import settled


@dataclass(frozen=True)
class Weights:
    file: str
    checksum: str
    by_value: dict[str, float]


@dataclass(frozen=True)
class YearBasket:
    basket: Basket
    draw: Draw
    """The draw whose frame it comes from."""
    weights: Weights | None


def load_basket(chain: Chain, draw: Draw, stored: Weights | None) -> YearBasket:
    """A vintage that is made again takes the weights that were `stored` with it."""
    history, prices, source = chain.history, chain.prices, _first_of_year(chain, draw)
    frame = units.frame_rows(history, source, ["unit", "size"])
    text = units.frame_text(history, source, prices.levels)
    levels = [(column.name, _coded(each)) for column in text for each in _from_the_top(chain, column)]
    weights = stored
    if prices.weights and not stored:
        weights = _current(chain, draw, source, levels[-1][1][0])
    keys, size = renaming(history, source, draw).keys(units.integers(frame["unit"])), frame["size"].to_numpy()
    try:
        basket = basket_of(keys, size, levels, weights.by_value if weights else None)
    except DesignError as error:
        cause = f"does not fit the frame for {source.period}: {error.cause}"
        raise chain.survey.setting_error("prices.levels", cause, error.remedy) from None
    return YearBasket(basket, source, weights)


def _first_of_year(chain: Chain, draw: Draw) -> Draw:
    """A level that is added during a year brings a new basket, from the first frame that has it."""
    levels = chain.prices.levels
    for each in chain.history.lineage(draw):
        if each.period[:4] == draw.period[:4] and set(levels) <= set(each.columns):
            return each
    absent = [level for level in levels if level not in draw.columns]
    cause = f"names {listed(absent)}, which the frame for {draw.period} did not have"
    raise chain.survey.setting_error("prices.levels", cause, "A new column can serve from the next frame on.")


def _from_the_top(chain: Chain, column: pl.Series) -> list[pl.Series]:
    """Each unit's code at every level of the column's classification, if it has one, and last its own."""
    column = column.fill_null("(blank)")
    if (tree := chain.survey.settings.estimates.classifications.get(column.name)) is None:
        return [column]
    paths = {code: tree.path(code) for code in column.unique().sort()}
    short, long = (pick(paths.values(), key=len) for pick in (min, max))
    if len(short) < len(long):
        cause = f"has {short[-1]} at level {len(short)} of {tree.file}, and {long[-1]} at level {len(long)}"
        remedy = "A price index needs the frame's codes at one level. Add codes in between."
        raise chain.survey.setting_error("estimates.classifications", cause, remedy)
    return [column.replace(list(paths), level) for level in zip(*paths.values(), strict=True)]


def _coded(column: pl.Series) -> tuple[list[str], Ints]:
    values = column.unique().sort()
    return values.to_list(), units.integers(column.cast(pl.Enum(values)).to_physical())


def _current(chain: Chain, draw: Draw, source: Draw, values: list[str]) -> Weights:
    """From the year's file; from the store, if that has been put away since it was read."""
    survey, prices, year = chain.survey, chain.prices, draw.period[:4]
    if (path := weights_file(survey, prices, draw.period)) is not None:
        with settled(survey, chain.history, path) as hashed:
            file = survey.shown(path)
            by_value = read_weights(path, survey.settings, file, values, f"the frame for {source.period}")
            return Weights(file, hashed.result(), by_value)
    for link in reversed(list(chain.history.chain_links.values())):
        if link.period[:4] == year and link.weights_file:
            return stored_weights(chain.history, link)
    remedy = f"Add the weights for {year}, then run again. To keep last year's, copy their file."
    raise InputError(Problem(str(prices.weights).replace("{period}", year), "there is no such file", remedy))


def stored_weights(history: History, link: ChainLink) -> Weights:
    return Weights(str(link.weights_file), str(link.weights_checksum), load_weights(history, link))
