"""A chained price index with standard errors, from quotes. docs/methodology/prices.md gives the method."""

from occasio.methods.prices.basket import Basket, make_basket
from occasio.methods.prices.figures import Figure
from occasio.methods.prices.index import PriceIndex
from occasio.methods.prices.quotes import Quotes, make_quotes
from occasio.methods.prices.unit_weights import FrameSample

__all__ = ["Basket", "Figure", "FrameSample", "PriceIndex", "Quotes", "make_basket", "make_quotes"]
