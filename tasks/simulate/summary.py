"""From the replicates' records to a simulation's tables, and the folder that holds them."""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from occasio.methods.planning.monte_carlo import UNKNOWN, Errors, Simulated, mean, ratio_of_means
from occasio.methods.series import PREVIOUS, STATISTICS
from occasio.schemas.atomic import write_atomically
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.writing import csv_bytes
from occasio.tasks.estimate.figures import ESTIMATORS
from occasio.tasks.simulate.experiment import Candidate
from occasio.tasks.simulate.known_domains import DOMAIN_STATISTICS
from occasio.tasks.simulate.plots import accuracy_plot, inclusion_plot
from occasio.tasks.simulate.preparing import Prepared
from occasio.tasks.simulate.replicates import BANDS, CASES, CERTAINTY, Record

BAND_COLUMNS = tuple(f"inclusion_{low:g}_to_{high:g}" for low, high in pairwise(BANDS))
_ROUNDING, _CALIBRATION_ROUNDING = 1e-11, 1e-8
_Cases = dict[tuple[str, ...], tuple[float, Errors]]
"""The truth and the errors, by variable, any domain, statistic and estimator."""


@dataclass(frozen=True)
class Summary:
    """A column `x_error` holds the Monte Carlo standard error of `x`."""

    accuracy: pl.DataFrame
    samples: pl.DataFrame
    inclusion: pl.DataFrame
    domains: pl.DataFrame
    """Empty if the survey has none."""


def summarise(prepared: Prepared, records: Sequence[Record]) -> Summary:
    designs = list(zip(prepared.experiment.candidates, records, strict=True))
    overall, by_domain = ([cases(*design) for design in designs] for cases in (_overall_cases, _domain_cases))
    labels = [candidate.label for candidate, _ in designs]
    return Summary(
        _table(list(_accuracy(labels, overall, ["variable"]))),
        _table([_samples(*design) for design in designs]),
        pl.concat(_inclusion(*design, ids) for design, ids in zip(designs, prepared.ids, strict=True)),
        _table(list(_accuracy(labels, by_domain, ["variable", "breakdown", "domain"]))),
    )


def _table(rows: Sequence[dict[str, Any]]) -> pl.DataFrame:
    return pl.DataFrame(rows, infer_schema_length=None).fill_nan(None)


def _columns(figures: dict[str, Simulated]) -> dict[str, float]:
    pairs = (((name, each.value), (f"{name}_error", each.error)) for name, each in figures.items())
    return dict(column for pair in pairs for column in pair)


def _overall_cases(candidate: Candidate, record: Record) -> _Cases:
    found: _Cases = {}
    for v, variable in enumerate(candidate.variables):
        for c, (statistic, estimator) in enumerate(CASES):
            estimate, standard_error, margin = record.estimates[:, v, c].T
            spans_periods = STATISTICS[statistic].reach not in (None, PREVIOUS)
            optional = spans_periods or estimator not in ("direct", "composite")
            if statistic not in variable.truth or (optional and np.isnan(estimate).all()):
                continue
            error = estimate - variable.truth[statistic]
            # An exact estimate, as from a census, must not miss its interval by a rounding error.
            scale = 100 if STATISTICS[statistic].in_percent else abs(variable.truth["level"])
            error[np.abs(error) <= _ROUNDING * scale] = 0.0
            errors = Errors(error, standard_error, margin)
            found[variable.name, statistic, estimator] = variable.truth[statistic], errors
    return found


def _domain_cases(candidate: Candidate, record: Record) -> _Cases:
    found: _Cases = {}
    for v, variable in enumerate(candidate.variables):
        domains = [domain for each in variable.breakdowns for domain in each.domains]
        cases = product(enumerate(domains), enumerate(DOMAIN_STATISTICS), enumerate(ESTIMATORS[:2]))
        for (d, domain), (s, statistic), (e, estimator) in cases:
            if not np.isnan(truth := float(variable.domain_truth[s, d])):
                error, standard_error, margin = record.domains[:, v, s, e, :, d].astype(np.float64).T
                error[np.abs(error) <= _CALIBRATION_ROUNDING * abs(variable.domain_truth[0, d])] = 0.0
                errors = Errors(error, standard_error, margin)
                found[variable.name, domain.breakdown, domain.label, statistic, estimator] = truth, errors
    return found


def _accuracy(labels: list[str], designs: list[_Cases], subject: list[str]) -> Iterator[dict[str, Any]]:
    """A row for each design and case. `subject` names the columns before the statistic and the estimator."""
    for label, cases in zip(labels, designs, strict=True):
        for case, (truth, errors) in cases.items():
            direct, first = cases[*case[:-1], "direct"], designs[0].get(case)
            figures = {
                "bias": errors.bias(),
                "bias_in_sd": errors.bias_in_sd(),
                "rmse": errors.rmse(),
                "mse": errors.mse(),
                "mse_to_direct": errors.mse_ratio(direct[1]),
                "mse_to_first": errors.mse_ratio(first[1]) if first else UNKNOWN,
                "variance_ratio": errors.variance_ratio(),
                "coverage": errors.coverage(),
            }
            names = dict(zip([*subject, "statistic", "estimator"], case, strict=True))
            yield {"design": label, **names, "truth": truth, "replicates": errors.count, **_columns(figures)}


def _samples(candidate: Candidate, record: Record) -> dict[str, Any]:
    plan, (units, take_some, retained) = candidate.survey.settings.plan, record.counts.T
    figures = {
        "sample_size": mean(units),
        "overlap": ratio_of_means(retained, take_some),
        **{name: ratio_of_means(*record.bands[:, band].T) for band, name in enumerate(BAND_COLUMNS)},
    }
    rate = np.nan if plan.scheme == "independent" else plan.rate
    heading = {"design": candidate.label, "method": plan.method, "scheme": plan.scheme, "rate": rate}
    return {**heading, **_columns(figures)}


def _inclusion(candidate: Candidate, record: Record, ids: pl.Series) -> pl.DataFrame:
    frame, replicates = candidate.frames[-1], len(record.counts)
    target = record.planned / CERTAINTY / replicates
    columns = {
        "unit_id": ids,
        "stratum": pl.Series(frame.labels).gather(frame.strata),
        "target": target,
        "realised": record.selected / replicates,
        "realised_error": np.sqrt(target * (1 - target) / replicates),
    }
    return pl.DataFrame(columns).select(pl.lit(candidate.label).alias("design"), pl.all())


def make_folder(folder: Path) -> None:
    """Fail now, and not after the replicates have run."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        cause = f"the results cannot be written here ({error.strerror})"
        raise InputError(Problem(str(folder), cause, "Give another folder with --output.")) from None


def write_results(folder: Path, summary: Summary, replicates: int, confidence: float) -> list[str]:
    """Write the tables and plots, and give their names."""
    files = {
        "accuracy.csv": csv_bytes(summary.accuracy),
        "samples.csv": csv_bytes(summary.samples),
        "inclusion.csv": csv_bytes(summary.inclusion),
        "accuracy.png": accuracy_plot(summary.accuracy, confidence),
        "inclusion.png": inclusion_plot(summary.inclusion, replicates),
    }
    if len(summary.domains):
        files["domains.csv"] = csv_bytes(summary.domains)
    else:
        (folder / "domains.csv").unlink(missing_ok=True)
    for name, content in files.items():
        write_atomically(folder / name, content)
    return list(files)
