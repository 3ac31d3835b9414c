"""Estimated totals with their covariances, which is what every scheme's estimators give."""

from dataclasses import dataclass

from occasio.methods.arrays import Floats, Ints


@dataclass(frozen=True)
class UnitTerms:
    """The units' own terms in a variance, which show how few of them carry it."""

    domain: Ints
    values: Floats
    """Three layers, by terms, by the columns of a covariance matrix.

    A term is the square of the first layer, less that of the second for a level or the third for a change.
    """


@dataclass(frozen=True)
class Totals:
    """Estimated totals, for each domain, of the previous and the current occasion.

    A covariance matrix is ordered like `estimate[domain].ravel()`.
    """

    estimate: Floats
    """Domains by (previous, current) by variables. NaN for a previous occasion that is not there."""
    covariance: Floats
    degrees_of_freedom: Floats
    joint_covariance: Floats | None = None
    """Takes the place of `covariance` for statistics that involve both occasions."""
    fallback_covariance: Floats | None = None
    """Never negative, and too large: for when the proper estimate of a variance is negative."""
    terms: UnitTerms | None = None


@dataclass(frozen=True)
class WeightedValues:
    """The last occasion's total by one estimator, term by term."""

    weights: Floats
    """Units by occasions."""
    terms: Floats
    """Units by occasions by variables: each weight times its value, whether observed or imputed."""

    def __add__(self, other: "WeightedValues") -> "WeightedValues":
        return WeightedValues(self.weights + other.weights, self.terms + other.terms)


@dataclass(frozen=True)
class Remark:
    """Something that a reader of the estimates should know. It names no unit."""

    text: str
    strata: tuple[int, ...] = ()
    """The strata that it concerns, by their codes on its occasion."""
    occasion: int = -1
    """The panel's column: -1 for the last occasion, and -2 for the previous one."""
