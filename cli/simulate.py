"""The command `simulate`."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any

import polars as pl
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

from occasio.cli.terminal import HERE, SurveyPath, console, number, progress, show, show_findings, show_table
from occasio.flows.server.session import prefect_session
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.findings import counted
from occasio.schemas.survey import load_survey
from occasio.tasks.simulate import cluster, preparing, summary
from occasio.tasks.simulate.replicates import BANDS
from occasio.tasks.simulate.summary import BAND_COLUMNS

_BATCHES = 25
_LONG_LABEL = 16
_ACCURACY = {
    "mse_to_first": "MSE ÷\nfirst",
    "mse_to_direct": "MSE ÷\ndirect",
    "bias_in_sd": "Bias ÷\nSD",
    "variance_ratio": "Variance\n÷ MSE",
    "coverage": "Coverage",
}


def simulate(
    survey: SurveyPath = HERE,
    /,
    *,
    population: Path,
    compare: list[str] | None = None,
    replicates: int = 1000,
    seed: int = 1,
    variable: str | None = None,
    period: str | None = None,
    occasions: int | None = None,
    nonresponse: float = 0.0,
    persistence: float = 0.5,
    output: Path | None = None,
    workers: int = 1,
    dask: str | None = None,
    batch_size: int | None = None,
) -> None:
    """Test the survey's design, or several side by side, on a known population by Monte Carlo.

    Args:
        population: A long file with a period column, the frame's columns and the variables.
        compare: One more design, such as pareto, 0.5, neyman:n=400, winsorise, uncalibrated,
            size_power=0.5 or other.toml. Repeatable.
        replicates: How many times to run the survey.
        seed: The same seed gives the same results, on any number of workers.
        variable: Estimate only this total, index or ratio.
        period: The period to estimate. By default, the file's last.
        occasions: How many periods to play, ending on that one. By default, estimates.window, and a year
            more if the file has enough for a change on the year before.
        nonresponse: The chance that a sampled unit does not answer.
        persistence: The share of units that either always answer or never do.
        output: The folder for tables and plots. By default, simulation/ in the survey's folder.
        workers: Run on this many processes of a local Dask cluster.
        dask: Run on the Dask cluster with this scheduler address.
        batch_size: Replicates in each Prefect task.
    """
    opened = load_survey(survey)
    request = preparing.Request(
        population, compare or (), variable, period, occasions, replicates, seed, nonresponse, persistence
    )
    if batch_size is not None and batch_size < 1:
        raise InputError(Problem("", f"--batch-size cannot be {batch_size}", "Give a number from 1 up."))
    with progress(f"Reading {population.name}"):
        cluster.check_cluster(workers, dask)
        prepared = preparing.prepare(opened, request)
    summary.make_folder(folder := output or opened.folder / "simulation")
    span = " to ".join(dict.fromkeys((prepared.periods[0], prepared.periods[-1])))
    show(f"{population.name}, {span}: {counted(len(prepared.ids[0]), 'unit')} on the last frame.")
    show_findings(prepared.findings)
    with _bar(replicates) as on_progress, prefect_session(), cluster.cluster(workers, dask) as scheduler:
        from occasio.flows.simulation import run_simulation

        size = batch_size or max(math.ceil(replicates / max(_BATCHES, 4 * workers)), 10)
        records = run_simulation(
            prepared.experiment, replicates, size, scheduler=scheduler, on_progress=on_progress
        )
    tables = summary.summarise(prepared, records)
    show(f"\nEach figure is followed by its Monte Carlo error, from {replicates:,} replicates.\n")
    _show_accuracy(tables.accuracy, replicates)
    _show_domains(tables.domains)
    _show_samples(tables.samples)
    files = summary.write_results(folder, tables, replicates, opened.settings.estimates.confidence)
    show(f"Wrote {', '.join(files)} in {folder}.")


@contextmanager
def _bar(replicates: int) -> Iterator[Callable[[int], None]]:
    columns = BarColumn(), MofNCompleteColumn(), TimeRemainingColumn(elapsed_when_finished=True)
    with Progress("{task.description}", *columns, console=console()) as bar:
        task = bar.add_task("Starting Prefect", total=replicates)
        yield lambda done: bar.update(task, completed=done, description="Replicates")


def _show_accuracy(accuracy: pl.DataFrame, replicates: int) -> None:
    for rows in accuracy.partition_by("variable", "statistic"):
        variable, statistic = rows["variable"][0], rows["statistic"][0]
        if statistic in ("percent_change", "year_change"):
            continue
        lines: list[tuple[str, ...]] = []
        for design in rows.partition_by("design"):
            lines.append((_folded(design["design"][0]),))
            for row in design.head(2).iter_rows(named=True):
                figures = (_figure(row, name, 3 if name == "coverage" else 2) for name in _ACCURACY)
                lines.append((f"  {row['estimator']}", _rounded(row["rmse"], row["rmse_error"]), *figures))
        title = f"{variable}: {statistic} (truth {number(rows['truth'][0])})"
        show_table(title, ("Design", "Root MSE", *_ACCURACY.values()), lines)
        if missed := replicates - min(rows["replicates"]):
            show(
                f"Warning: up to {counted(missed, 'replicate')} gave no estimate: see accuracy.csv.\n",
                "yellow",
            )


def _show_domains(domains: pl.DataFrame) -> None:
    if domains.is_empty():
        return
    columns = ("mse_to_first", "mse_to_direct", "coverage")
    medians = (
        domains.filter(statistic="level", estimator="composite")
        .group_by("variable", "breakdown", "design", maintain_order=True)
        .agg(pl.len(), (pl.col("rmse") / pl.col("truth").abs()).fill_nan(None).median(), pl.median(*columns))
    )
    for rows in medians.partition_by("variable", "breakdown"):
        lines = [
            (
                _folded(design),
                "" if cv is None else f"{cv:.1%}",
                *("" if v is None else f"{v:.2f}" for v in rest),
            )
            for design, cv, *rest in rows.select("design", "rmse", *columns).rows()
        ]
        variable, breakdown, count = rows.select("variable", "breakdown", "len").row(0)
        title = f"{variable} by {breakdown}: the composite level in the median of {counted(count, 'domain')}"
        show_table(title, ("Design", "Root MSE", *(_ACCURACY[name] for name in columns)), lines)


def _show_samples(samples: pl.DataFrame) -> None:
    rows = [
        (
            _folded(row["design"]),
            _figure(row, "sample_size", 1),
            *(_figure(row, c, 2) for c in ("overlap", *BAND_COLUMNS)),
        )
        for row in samples.iter_rows(named=True)
    ]
    bands = (f"π {low:g}–{high:g}" for low, high in pairwise(BANDS))
    title = "The last sample, and realised ÷ target inclusion by probability π"
    show_table(title, ("Design", "Units", "Overlap", *bands), rows)


def _folded(label: str) -> str:
    """A narrow terminal would otherwise break a long label in the middle of a word."""
    return label.replace(":", ":\n", 1) if len(label) > _LONG_LABEL and console().is_terminal else label


def _figure(row: Mapping[str, Any], column: str, decimals: int) -> str:
    value, error = row[column], row[f"{column}_error"]
    if value is None:
        return ""
    if value >= 10:
        decimals = min(decimals, 1)
    # Rounded up, so that only an exact figure seems to have no error.
    shown = math.ceil(round((error or 0) * 10**decimals, 6)) / 10**decimals
    return f"{value:z.{decimals}f}" + (f"±{shown:.{decimals}f}".replace("±0.", "±.") if shown else "")


def _rounded(value: float | None, error: float | None) -> str:
    """To three digits, with the error as a percentage."""
    if not value or error is None:
        return number(value)
    return f"{number(float(f'{value:.3g}'), 3)}±{error / value:.0%}"
