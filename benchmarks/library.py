"""`RotatingSample.estimate` in a survey's 24th month, on generated data: `python benchmarks/library.py`.

It uses documented names alone, so that any version can run it. The times are the processor's.
"""

import copy
import time
import warnings

import numpy as np
import polars as pl

from occasio.api import RotatingSample

_OPTIONS = {
    "totals": "turnover",
    "domains": "region",
    "settings": {"estimates.calibrate": {"size": ["region"]}},
}


def before_the_24th_estimate(sampled):
    rng, count = np.random.default_rng(1), 6 * sampled
    frame = pl.DataFrame(
        {
            "unit_id": np.arange(count),
            "industry": rng.integers(max(4, sampled // 100), size=count),
            "region": rng.integers(5 if sampled < 1000 else 20, size=count),
            "employees": np.ceil(rng.lognormal(2, 1.3, count)),
        }
    )
    usual = frame["employees"].to_numpy() * rng.lognormal(4, 0.5, count)
    panel = RotatingSample(
        strata="industry", size="employees", sample_size=sampled, rate=1 / 24, seed=1, first_period="2024-01"
    )
    for month in range(1, 25):
        ids = panel.draw(frame)["unit_id"].cast(int).to_numpy()
        ids = ids[rng.random(len(ids)) > 0.15]
        responses = pl.DataFrame({"unit_id": ids, "turnover": usual[ids] * rng.lognormal(0, 0.15, len(ids))})
        # A version that keeps its work has then made every figure that the 24th month uses.
        if month < 24:
            panel.estimate(responses, **_OPTIONS)
    return panel, responses


def seconds_to_estimate(panel, responses):
    panel, started = copy.deepcopy(panel), time.process_time()
    panel.estimate(responses, **_OPTIONS)
    return time.process_time() - started


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for sampled in (240, 10_000):
        ready = before_the_24th_estimate(sampled)
        print(f"{sampled:,} units: {min(seconds_to_estimate(*ready) for _ in range(3)):.3f} s", flush=True)
