"""The table of paired schemes."""

from dataclasses import dataclass

from occasio.methods.two_phase import subsampling
from occasio.methods.two_phase.sampling_methods import METHODS


@dataclass(frozen=True)
class Paired:
    """A base sample, then a subsample of it beside a fresh sample."""

    own_method: str
    """The method that the paper uses."""
    subsample: subsampling.Subsampler
    beta: float | None
    """How much of the base's values the matched estimator uses; None to estimate that."""
    steered: bool = False
    """Whether the base's responses, and not its sizes, set the subsampling probabilities."""

    @property
    def methods(self) -> tuple[str, ...]:
        others = (name for name, method in METHODS.items() if method.fixed_size and name != self.own_method)
        return (self.own_method, *others)


PAIRED = {
    "des-raj": Paired("pps-wr", subsampling.simple_random, beta=1.0),
    "des-raj-modified": Paired("pps-wr", subsampling.with_replacement, beta=0.0, steered=True),
    "ghangurde-rao": Paired("rhc", subsampling.simple_random, beta=1.0),
    "chotai": Paired("rhc", subsampling.random_groups, beta=1.0),
    "chotai-kulldorff": Paired("rhc", subsampling.random_groups, beta=None),
    "prasad-graham": Paired("rhc", subsampling.random_groups, beta=0.0, steered=True),
}
