"""The seam between a rotation scheme and the rest: how it draws, and how it estimates totals."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol

from occasio.methods.arrays import Bools, Floats, Ints
from occasio.methods.estimation.panel import Panel
from occasio.methods.rotation.occasion import DrawRequest, Occasion

if TYPE_CHECKING:
    from occasio.methods.estimation.composite import Composite


@dataclass(frozen=True)
class Observed:
    """One variable over a panel, or a ratio's numerator and denominator."""

    values: Floats
    """Units by occasions by 1 or 2 variables: NaN where not observed, for both variables alike.

    Take-all nonrespondents have been imputed. Off the frame a unit is NaN too, and counts as zero.
    """
    out_of_scope: Bools
    """Units by occasions: found dead or out of scope, and so an observed zero."""
    response_rate: Floats
    """Units by occasions: the chance that the unit is observed if sampled; 1 for take-all units."""
    certain: Bools
    """The zeros that could not have been missed, and so stand for no nonrespondent."""
    alive: Bools
    """Known to be in scope, with or without a value, from an answer then or later."""
    is_index: bool
    """The variables are size times price relative, and size."""
    year_before: Floats | None = None
    """Like `values`: what the unit answered a year before each occasion, or NaN."""
    carries_over: bool = True
    """A unit's value on one occasion may stand in for its value on another."""
    earlier: Sequence[Floats] = ()
    """For some periods before the panel, oldest first: the answers as given, or NaN."""

    @property
    def is_ratio(self) -> bool:
        """An index is one too. A zero adds to neither of its totals, and so shows nothing of its spread."""
        return bool(self.values.shape[2] == 2)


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
class Remark:
    """Something that a reader of the estimates should know. It names no unit."""

    text: str
    strata: tuple[int, ...] = ()
    """The strata that it concerns, by their codes on its occasion."""
    occasion: int = -1
    """The panel's column: -1 for the last occasion, and -2 for the previous one."""


@dataclass(frozen=True)
class Fit:
    """A scheme's estimators, fitted to one variable."""

    totals: Callable[[Ints, int], Mapping[str, Totals]]
    """From domain codes (units by occasions, -1 for none) and their number, to totals by estimator.

    `direct` and `composite` are always there. Domains add up to the whole.
    """
    parameters: Mapping[str, float] = field(default_factory=dict)
    """Such as ρ, Q or β."""
    remarks: tuple[Remark, ...] = ()
    linear: "Composite | None" = None
    """The estimators as weights on the values, where the scheme can give them so."""


class Scheme(Protocol):
    """A way to carry a sample from one occasion to the next."""

    @property
    def methods(self) -> tuple[str, ...]:
        """The sampling methods that it runs on."""

    @property
    def whole_frames(self) -> bool:
        """Whether it needs earlier frames whole, and not only their sampled units."""

    def window(self, wanted: int) -> int:
        """How many occasions its estimators look at, given the `window` setting."""

    def needs_responses(self, previous: Occasion) -> bool:
        """Whether the draw after `previous` has to wait for its responses."""

    def draw(self, request: DrawRequest) -> Occasion: ...

    def fit(self, panel: Panel, observed: Observed) -> Fit: ...
