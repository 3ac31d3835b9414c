"""The statistics as a library: NumPy arrays in, results out. docs/reference/python.md lists its names."""

import sys

from occasio.methods import ghosh_vogt, knottnerus, ohlsson, prices
from occasio.methods.arrays import DesignError
from occasio.methods.parameters import list_parameters
from occasio.methods.selection.conditional_poisson import conditional_poisson
from occasio.methods.selection.design import Sample
from occasio.methods.selection.order_sampling import pareto, poisson, sequential_poisson
from occasio.methods.selection.random_groups import rao_hartley_cochran
from occasio.methods.selection.systematic import randomized_systematic
from occasio.methods.selection.with_replacement import pps_with_replacement
from occasio.methods.two_phase import theory

__all__ = [
    "DesignError",
    "Sample",
    "conditional_poisson",
    "ghosh_vogt",
    "knottnerus",
    "ohlsson",
    "pareto",
    "poisson",
    "pps_with_replacement",
    "prices",
    "randomized_systematic",
    "rao_hartley_cochran",
    "sequential_poisson",
]

list_parameters(sys.modules[__name__], ghosh_vogt, knottnerus, ohlsson, prices, theory)
