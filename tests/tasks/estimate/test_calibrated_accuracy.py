"""Calibrated domains on a real population, by seeded simulation through the functions of a run."""

import numpy as np
import pytest

from benchmarks.domains import CASES, coverage, median_ratio, study

REPLICATES = 60


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_calibration_makes_the_carriers_flights_precise_and_costs_the_other_figures_little(data_folder):
    found = study(CASES["nonresponse"], REPLICATES)
    for kind, against, at_most in (("level", "direct", 0.1), ("cross", "plain", 1.1), ("all", "plain", 1.25)):
        ratio, error = median_ratio(found["calibrated", kind][0], found[against, kind][0])
        assert ratio < at_most + 3 * error
    for kind in ("level", "change", "cross"):
        errors, margins = found["calibrated", kind]
        assert coverage(errors, margins) > 0.92 - 3 * np.sqrt(0.92 * 0.08 / errors.size)
