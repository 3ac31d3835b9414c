"""A test for a frame that was cleaned with what the survey itself found."""

from collections.abc import Sequence
from dataclasses import dataclass

from scipy.special import bdtrc

from occasio.methods.arrays import Bools, Floats

RECENT_OCCASIONS = 4
FALSE_ALARM_RATE = 0.005
# SPS is only nearly πps, which a very large frame could otherwise turn into an alarm.
_LEAST_EXCESS = 1.1


@dataclass(frozen=True)
class Feedback:
    sampled: int
    expected: float
    p_value: float


def find_feedback(recent: Sequence[tuple[Floats, Bools]]) -> Feedback | None:
    """The strongest sign that the units that left were concentrated in a recent sample, if any.

    Each item holds, for one occasion, those units' inclusion probabilities and whether they were
    sampled. Taking who left as given allows for deaths that depend on size or stratum.
    """
    signs = []
    for probability, sampled in recent:
        by_chance = probability < 1
        count, expected = int(sampled[by_chance].sum()), float(probability[by_chance].sum())
        if count >= max(_LEAST_EXCESS * expected, expected + 1):
            # The binomial tail bounds that of trials with unequal chances (Hoeffding 1956).
            trials = int(by_chance.sum())
            signs.append(Feedback(count, expected, float(bdtrc(count - 1, trials, expected / trials))))
    strongest = min(signs, key=lambda sign: sign.p_value, default=None)
    return strongest if strongest and strongest.p_value * len(recent) < FALSE_ALARM_RATE else None
