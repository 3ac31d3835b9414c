"""From the replicates' records to a simulation's tables, and the folder that holds them."""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from occasio.methods.planning.monte_carlo import UNKNOWN, Errors, Simulated, mean, ratio_of_means
from occasio.methods.series import PREVIOUS, STATISTICS
from occasio.schemas.atomic import write_atomically
from occasio.schemas.domains import EVERYONE
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.writing import csv_bytes
from occasio.tasks.estimate.figures import ESTIMATORS
from occasio.tasks.simulate.experiment import CandidateDesign
from occasio.tasks.simulate.plots import accuracy_plot, inclusion_plot
from occasio.tasks.simulate.preparing import Prepared
from occasio.tasks.simulate.replicates import BANDS, CERTAINTY, Record
from occasio.tasks.simulate.variables import Case

BAND_COLUMNS = tuple(f"inclusion_{low:g}_to_{high:g}" for low, high in pairwise(BANDS))
_ROUNDING = 1e-8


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
    labels, errors = [each.label for each, _ in designs], [dict(_errors(*design)) for design in designs]
    accuracy, is_overall = _table(list(_accuracy(labels, errors))), pl.col("domain") == EVERYONE.label
    return Summary(
        accuracy.filter(is_overall).drop("breakdown", "domain"),
        _table([_samples(*design) for design in designs]),
        pl.concat(_inclusion(*design, ids) for design, ids in zip(designs, prepared.ids, strict=True)),
        accuracy.filter(~is_overall),
    )


def _table(rows: Sequence[dict[str, Any]]) -> pl.DataFrame:
    return pl.DataFrame(rows, infer_schema_length=None).fill_nan(None)


def _columns(figures: dict[str, Simulated]) -> dict[str, float]:
    pairs = (((name, each.value), (f"{name}_error", each.error)) for name, each in figures.items())
    return dict(column for pair in pairs for column in pair)


def _errors(candidate: CandidateDesign, record: Record) -> Iterator[tuple[Case, tuple[float, Errors]]]:
    """A case that spans periods, or that is a two-phase part's, is left out if no replicate gave it."""
    truths = {each.name: each.truth for each in candidate.variables}
    for place, case in enumerate(candidate.cases):
        estimate, standard_error, margin = record.estimates[:, place].T
        statistic, truth = STATISTICS[case.statistic], truths[case.variable]
        is_usual = statistic.reach in (None, PREVIOUS) and case.estimator in ESTIMATORS[:2]
        if is_usual or not np.isnan(estimate).all():
            error = estimate - truth[case.domain, case.statistic]
            # An exact estimate, as from a census, must not miss its interval by a rounding error.
            scale = 100 if statistic.in_percent else abs(truth[case.domain, "level"])
            error[np.abs(error) <= _ROUNDING * scale] = 0.0
            yield case, (truth[case.domain, case.statistic], Errors(error, standard_error, margin))


def _accuracy(labels: list[str], designs: list[dict[Case, tuple[float, Errors]]]) -> Iterator[dict[str, Any]]:
    """A row for each design and case."""
    for label, cases in zip(labels, designs, strict=True):
        for case, (truth, errors) in cases.items():
            figures = {
                "bias": errors.bias(),
                "bias_in_sd": errors.bias_in_sd(),
                "rmse": errors.rmse(),
                "mse": errors.mse(),
                "mse_to_direct": errors.mse_ratio(cases[case._replace(estimator="direct")][1]),
                "mse_to_first": errors.mse_ratio(designs[0][case][1]) if case in designs[0] else UNKNOWN,
                "variance_ratio": errors.variance_ratio(),
                "coverage": errors.coverage(),
            }
            where = {"breakdown": case.domain.breakdown, "domain": case.domain.label}
            what = {"statistic": case.statistic, "estimator": case.estimator, "truth": truth}
            heading = {"design": label, "variable": case.variable, **where, **what}
            yield {**heading, "replicates": errors.count, **_columns(figures)}


def _samples(candidate: CandidateDesign, record: Record) -> dict[str, Any]:
    plan, (units, take_some, retained) = candidate.survey.settings.plan, record.counts.T
    figures = {
        "sample_size": mean(units),
        "overlap": ratio_of_means(retained, take_some),
        **{name: ratio_of_means(*record.bands[:, band].T) for band, name in enumerate(BAND_COLUMNS)},
    }
    rate = np.nan if plan.scheme == "independent" else plan.rate
    heading = {"design": candidate.label, "method": plan.method, "scheme": plan.scheme, "rate": rate}
    return {**heading, **_columns(figures)}


def _inclusion(candidate: CandidateDesign, record: Record, ids: pl.Series) -> pl.DataFrame:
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
