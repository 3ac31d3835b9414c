"""Playing a survey on a population whose values are all known, by the functions that a real one uses."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from occasio.methods.arrays import Floats, Ints
from occasio.methods.rotation.occasion import DrawRequest, Occasion, Rotation, mark_matched
from occasio.methods.rotation.windows import PrnWindows, slide
from occasio.methods.scheme_table import SCHEMES
from occasio.methods.selection.design import Design


@dataclass(frozen=True)
class Period:
    """One period's population, in the order of its unit ids."""

    key: Ints
    design: Design
    values: Floats
    """The variable that steers a two-phase subsample, NaN for a unit that will not respond."""


def play(
    periods: Sequence[Period],
    rotation: Rotation,
    rng: np.random.Generator,
    *,
    prn: Floats | None = None,
    start: float | None = None,
    rotates: Sequence[bool] | None = None,
    replan: Callable[[Occasion], Design] | None = None,
) -> list[Occasion]:
    """Draw every period in turn. `prn` is indexed by key, and is drawn afresh by default.

    `start` replaces that of the rotation's lane. `rotates` says for each period whether the windows move on
    before its draw, as they do by default. `replan` makes each later design from the occasion before,
    as Neyman allocation does.
    """
    lane = rotation.lane if start is None else replace(rotation.lane, start=start)
    rotation = replace(rotation, lane=lane)
    units = max(period.key.max() for period in periods) + 1
    prn = rng.random(units) if prn is None else prn
    windows = PrnWindows.unmoved(units, rest=rotation.rest)
    occasions: list[Occasion] = []
    for number, period in enumerate(periods):
        previous = occasions[-1] if occasions else None
        design = replan(previous) if replan and previous else period.design
        values = periods[number - 1].values[previous.sample.units] if previous else None
        key = period.key
        request = DrawRequest(number, rotation, key, design, prn[key], windows.of(key), rng, previous, values)
        drawn = SCHEMES[rotation.scheme].draw(request)
        occasions.append(mark_matched(drawn, previous.key[previous.sample.units]) if previous else drawn)
        rate = rotation.rate if rotates is None or any(rotates[number + 1 : number + 2]) else 0.0
        windows.put(key, slide(request.placed, design.probability, rate, lane, rest=rotation.rest))
    return occasions
