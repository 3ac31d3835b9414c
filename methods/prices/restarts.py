"""Which units start a new sum of terms, so that the finite population correction fades between links.

The product of two of a unit's terms needs the correction 1 − π² / π₁₂, where π₁₂ is its chance of being
sampled for both links. That is 1 − π only if the sample stands still. With one sum for each unit, a sale and
its end would cancel too well, and the error of the units that come or go in mid-sale would be understated.

Exact corrections would take a stored term for each unit and period. Instead, a sum is closed with the
chance (π / π₁₂ − 1) π / (1 − π), which on average gives two successive terms the right correction.
"""

import zlib

import numpy as np

from occasio.methods.arrays import Bools, Floats, Ints, divide, group_count, locate, uniforms
from occasio.methods.prices.link_errors import LinkErrors
from occasio.methods.prices.unit_weights import FrameSample, Sampled, strata_on_frame


def restarting(before: Ints, drawn: FrameSample, sampled: Sampled, errors: LinkErrors, gap: Ints) -> Bools:
    """For each of the `errors`' rows. `before` holds the keys of the last period's sample."""
    gone = before[locate(before, sampled.key) < 0]
    if not len(gone):
        return np.zeros(len(errors.rows), dtype=np.bool_)
    strata, stayed = len(sampled.stratum_size), sampled.take_some & (locate(sampled.key, before) >= 0)
    left = strata_on_frame(drawn, gone)
    # This estimates π / π₁₂ − 1.
    turnover = divide(group_count(left, strata), group_count(sampled.stratum[stayed], strata))
    # A unit that returns has stayed through all the rotations of its gap.
    risk = (turnover[sampled.stratum] * stayed * (1 + gap))[errors.rows]
    chance = risk * (1 - errors.unobserved) / errors.unobserved
    return _lots(drawn)[errors.rows] < chance


def _lots(drawn: FrameSample) -> Floats:
    """A uniform number for each sampled unit. The sample alone fixes them, so that a rerun gets the same."""
    units = drawn.sample.units
    seed = zlib.crc32(units.astype("<i8").tobytes())
    return uniforms(np.random.Generator(np.random.PCG64(seed)), len(units))
