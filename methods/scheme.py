"""The seam between a rotation scheme and the rest: how it draws, and how it estimates totals."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, TypeVar

from occasio.methods.arrays import Ints
from occasio.methods.panel import Observed, Panel
from occasio.methods.rotation.occasion import DrawRequest, Occasion
from occasio.methods.totals import Remark, Totals, WeightedValues

if TYPE_CHECKING:
    from occasio.methods.composite.estimators import Composite

Value = TypeVar("Value")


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
    weighted_values: Callable[[], Mapping[str, WeightedValues]] = dict
    """For a scheme that is not `linear`: the terms of `direct` and `composite`, at the fitted parameters."""

    def as_direct(self) -> "Fit":
        """The same fit, with the direct estimator in the composite's place."""
        if (linear := self.linear) is not None:
            return Fit.of_weights(replace(linear, estimators=_direct_for_composite(linear.estimators)))
        return replace(
            self,
            totals=lambda domains, count: _direct_for_composite(self.totals(domains, count)),
            weighted_values=lambda: _direct_for_composite(self.weighted_values()),
        )

    @staticmethod
    def of_weights(composite: "Composite") -> "Fit":
        return Fit(composite.totals, composite.parameters, composite.thin.remarks(), composite)


def _direct_for_composite(by_estimator: Mapping[str, Value]) -> dict[str, Value]:
    return {**by_estimator, "composite": by_estimator["direct"]}


@dataclass(frozen=True)
class Scheme:
    """A way to carry a sample from one occasion to the next."""

    methods: tuple[str, ...]
    """The sampling methods that it runs on."""
    draw: Callable[[DrawRequest], Occasion]
    fit: Callable[[Panel, Observed], Fit]
    whole_frames: bool = False
    """It needs earlier frames whole, and looks no further back than the pair before the last occasion."""
    steered: bool = False

    def window(self, wanted: int) -> int:
        """How many occasions its estimators look at, given the `window` setting."""
        return 3 if self.whole_frames else wanted

    def needs_responses(self, previous: Occasion) -> bool:
        """Whether the draw after `previous` has to wait for its responses."""
        return self.steered and previous.phase == 1
