"""Large generated registers for the speed benchmarks."""

import numpy as np
import polars as pl


def monthly_frames(units, months, strata, seed=1):
    """Frames in random row order, in which 1% of the units are replaced each month and all sizes drift."""
    rng = np.random.default_rng(seed)
    numbers = rng.permutation(units * 3)
    unit, used = numbers[:units].copy(), units
    stratum, region, size = (
        rng.integers(strata, size=units),
        rng.integers(20, size=units),
        rng.lognormal(1.5, 1.2, units),
    )
    for month in range(months):
        table = pl.DataFrame(
            {"unit": unit, "stratum": stratum, "region": region, "employees": np.ceil(size).astype(int)}
        )
        table = table.select(
            unit_id="B" + pl.col("unit").cast(pl.String).str.zfill(9),
            industry=pl.format("N{}", "stratum"),
            region=pl.format("R{}", "region"),
            employees="employees",
        )
        yield f"{2020 + month // 12}-{month % 12 + 1:02}", table
        replaced = rng.choice(units, units // 100, replace=False)
        unit[replaced], used = numbers[used : used + len(replaced)], used + len(replaced)
        size *= rng.lognormal(0, 0.03, units)
