"""The state of a chained index as rows of the store, and back again."""

import numpy as np
import polars as pl

from occasio.methods.arrays import Floats, Ints
from occasio.methods.prices.chain import ChainedUnits, ChainState, Linked, Nodes, Position
from occasio.methods.prices.chained_errors import ErrorTerms
from occasio.methods.prices.quotes import Carried, quote_key, unit_and_product
from occasio.methods.prices.restarts import Moments
from occasio.sql.catalogue import ChainLink
from occasio.sql.entry_rows import rows_of
from occasio.sql.history import History
from occasio.sql.tables import Tables
from occasio.sql.units import integers


class Products:
    """Numbers the products of some tables in the order of their names, which the methods then go by."""

    def __init__(self, *tables: pl.DataFrame) -> None:
        self._names = pl.concat([table["product"] for table in tables]).unique().sort()
        self._coded = pl.Enum(self._names)

    def codes(self, table: pl.DataFrame) -> Ints:
        return integers(table["product"].cast(self._coded).to_physical())

    def keys(self, table: pl.DataFrame) -> Ints:
        return quote_key(integers(table["unit"]), self.codes(table))

    def described(self, keys: Ints) -> pl.DataFrame:
        unit, product = unit_and_product(keys)
        return pl.DataFrame({"unit": unit, "product": self._names.gather(product)})


def load_weights(history: History, link: ChainLink) -> dict[str, float]:
    return dict(rows_of(history, "price_weight", link.entry).rows())


def load_position(history: History, link: ChainLink) -> Position:
    level = rows_of(history, "price_node", link.entry, ["level"])["level"].to_numpy()
    terms = rows_of(history, "price_term", link.entry, ["term"])["term"].to_numpy()
    total = terms.reshape(link.depths, -1)
    return Position(level, total, _load_restarts(history, link, total)[1])


def _load_restarts(history: History, link: ChainLink, total: Floats) -> tuple[Floats, Moments]:
    """Each row's survival, and the moments. They are stored only if some sum may have restarted."""
    if (rows := rows_of(history, "price_moment", link.entry)).is_empty():
        return np.ones(total.shape[1]), Moments.without_restarts(total)
    moments = (rows[name].to_numpy().reshape(total.shape) for name in ("early", "late", "rest"))
    return rows["survival"].head(total.shape[1]).to_numpy(), Moments(*moments)


def load_prices(history: History, link: ChainLink, responses: int) -> pl.DataFrame:
    """The quoted and imputed prices that a vintage hands on: `unit`, `product`, `price` and `periods`."""
    quoted = rows_of(history, "quote", responses, ["unit", "product", "price"]).drop_nulls("price")
    imputed = rows_of(history, "price_imputation", link.entry)
    return pl.concat([quoted.with_columns(periods=0), imputed], how="vertical_relaxed")


def carried(prices: pl.DataFrame, products: Products) -> Carried:
    key = products.keys(prices)
    order = np.argsort(key, kind="stable")
    return Carried(key[order], prices["price"].to_numpy()[order], integers(prices["periods"])[order])


def load_state(history: History, link: ChainLink) -> ChainState:
    """All of a vintage's state but its prices, whose keys depend on the products that they will meet."""
    nodes, units, terms = (rows_of(history, f"price_{name}", link.entry) for name in ("node", "unit", "term"))
    first, total = terms.head(len(terms) // link.depths), terms["term"].to_numpy().reshape(link.depths, -1)
    return ChainState(
        Nodes(
            tuple(nodes["name"]),
            integers(nodes["origin"]),
            nodes["level"].to_numpy(),
            nodes["growth"].to_numpy(),
        ),
        ChainedUnits(
            integers(units["unit"]),
            units["growth"].to_numpy(),
            integers(units["gap"]),
            units["entrant"].to_numpy(),
        ),
        terms=ErrorTerms(
            integers(first["unit"]),
            integers(terms["node"]).reshape(link.depths, -1),
            total,
            first["in_basket"].to_numpy(),
            *_load_restarts(history, link, total),
        ),
    )


def state_tables(linked: Linked, products: Products) -> Tables:
    units, terms, imputed = linked.state.units, linked.state.terms, linked.imputed
    return {
        "price_node": _node_rows(linked),
        "price_unit": pl.DataFrame(
            {"unit": units.key, "growth": units.growth, "gap": units.gap, "entrant": units.entrant}
        ),
        "price_imputation": products.described(imputed.key).with_columns(
            price=imputed.price, periods=imputed.imputed_for
        ),
        "price_term": pl.DataFrame(
            {
                "unit": np.tile(terms.unit, len(terms.paths)),
                "node": terms.paths.ravel(),
                "term": terms.total.ravel(),
                "in_basket": np.pad(terms.in_basket, (0, terms.total.size - len(terms.unit))),
            }
        ),
        **({"price_moment": _moment_rows(terms)} if (terms.survival < 1).any() else {}),
    }


def _moment_rows(terms: ErrorTerms) -> pl.DataFrame:
    survival = np.pad(terms.survival, (0, terms.total.size - len(terms.unit)))
    return pl.DataFrame(
        {"survival": survival, **{name: v.ravel() for name, v in vars(terms.moments).items()}}
    )


def _node_rows(linked: Linked) -> pl.DataFrame:
    nodes, found = linked.state.nodes, linked.aggregated

    def spread(values: Floats) -> Floats:
        result = np.full(len(nodes.names), np.nan)
        result[linked.codes] = values
        return result

    columns = {
        "name": nodes.names,
        "origin": nodes.origin,
        "level": nodes.level,
        "growth": nodes.growth,
        "link": spread(np.where(linked.has_links, found.link, np.nan)),
        "imputed": spread(found.imputed.astype(np.float64)) == 1,
        "basket_share": spread(linked.basket.weight / linked.basket.weight[0]),
        "share": spread(found.weight / found.weight[0]),
    }
    return pl.DataFrame(columns, nan_to_null=True)
