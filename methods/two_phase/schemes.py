"""The table of schemes."""

from dataclasses import dataclass

from occasio.methods.arrays import DesignError
from occasio.methods.panel import Observed, Panel
from occasio.methods.rotation.occasion import DrawRequest, Occasion
from occasio.methods.scheme import Fit, Scheme
from occasio.methods.two_phase import estimating, subsampling
from occasio.methods.two_phase.drawing import draw_base, draw_second
from occasio.methods.two_phase.sampling_methods import METHODS


class _Unrotated:
    """What the schemes of this package share."""

    whole_frames = True

    def fit(self, panel: Panel, observed: Observed) -> Fit:
        # The previous occasion may have followed another scheme, so each is fitted by its own.
        return estimating.fit(panel, observed, {name: pair.beta for name, pair in PAIRED.items()})


class Independent(_Unrotated):
    """A fresh sample on every occasion."""

    methods = tuple(METHODS)

    def window(self, wanted: int) -> int:
        """The previous occasion, and its base should it be the last of a paired scheme."""
        return 3

    def needs_responses(self, previous: Occasion) -> bool:
        return False

    def draw(self, request: DrawRequest) -> Occasion:
        _check_method(request, self.methods)
        return draw_base(request)


@dataclass(frozen=True)
class Paired(_Unrotated):
    """A base sample, then a subsample of it beside a fresh sample."""

    own_method: str
    """The method that the paper uses."""
    subsample: subsampling.Rule
    beta: float | None
    """How much of the base's values the matched estimator uses; None to estimate that."""
    steered: bool = False
    """Whether the base's responses, and not its sizes, set the subsampling probabilities."""

    @property
    def methods(self) -> tuple[str, ...]:
        others = (name for name, method in METHODS.items() if method.fixed_size and name != self.own_method)
        return (self.own_method, *others)

    def window(self, wanted: int) -> int:
        """A new base is compared with the pair before it."""
        return 3

    def needs_responses(self, previous: Occasion) -> bool:
        return self.steered and previous.phase == 1

    def draw(self, request: DrawRequest) -> Occasion:
        _check_method(request, self.methods)
        rotation, base = request.rotation, request.previous
        if not 0 < rotation.rate < 1:
            raise DesignError(
                f"the rate is {rotation.rate:g}, but {rotation.scheme} needs a matched and an unmatched part",
                'Give a rate between 0 and 1. Scheme "prn" can keep a sample, and "independent" renews it.',
            )
        if base is None or base.phase == 2:
            return draw_base(request)
        return draw_second(request, base, self.subsample, steered=self.steered)


def _check_method(request: DrawRequest, methods: tuple[str, ...]) -> None:
    rotation = request.rotation
    if rotation.method not in methods:
        raise DesignError(
            f"scheme {rotation.scheme} does not run on method {rotation.method}",
            f"Use one of {', '.join(methods)}.",
        )


PAIRED = {
    "des-raj": Paired("pps-wr", subsampling.simple_random, beta=1.0),
    "des-raj-modified": Paired("pps-wr", subsampling.with_replacement, beta=0.0, steered=True),
    "ghangurde-rao": Paired("rhc", subsampling.simple_random, beta=1.0),
    "chotai": Paired("rhc", subsampling.random_groups, beta=1.0),
    "chotai-kulldorff": Paired("rhc", subsampling.random_groups, beta=None),
    "prasad-graham": Paired("rhc", subsampling.random_groups, beta=0.0, steered=True),
}
SCHEMES: dict[str, Scheme] = {**PAIRED, "independent": Independent()}
