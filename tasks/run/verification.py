"""Verifying a store: its seals, and every draw, top-up and vintage made again from the stored inputs."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sized
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from occasio.methods.estimation import METHOD_VERSION
from occasio.methods.series import STATISTICS
from occasio.schemas.errors import OccasioError, TransientError
from occasio.schemas.findings import counted
from occasio.schemas.survey import Survey
from occasio.schemas.writing import csv_bytes
from occasio.sql.catalogue import Draw, Release, TopUp, Vintage
from occasio.sql.connection import holding, reading
from occasio.sql.entry_rows import rows_of
from occasio.sql.history import History
from occasio.sql.releases import stored_table
from occasio.sql.seals import broken_seals
from occasio.sql.tables import Tables
from occasio.tasks.collect.top_up import top_up_tables
from occasio.tasks.draw.drawing import draw_tables, select
from occasio.tasks.draw.job import DrawJob, inherit
from occasio.tasks.draw.register import link
from occasio.tasks.draw.stored_frames import stored_frame
from occasio.tasks.estimate.inputs import recorded_inputs
from occasio.tasks.estimate.stored_periods import remember_terms
from occasio.tasks.history.continuity import open_history, require_store
from occasio.tasks.outputs.files import output_tables, published_bytes
from occasio.tasks.outputs.manifest import DRAFT, PUBLISHED, SERIES, Manifest, read_published
from occasio.tasks.progress import doing
from occasio.tasks.release.composing import compose, recorded_release
from occasio.tasks.release.draft_record import RELEASE_METHOD
from occasio.tasks.release.editions import shown_edition
from occasio.tasks.release.lost import lost_files
from occasio.tasks.run.journal import Action, noted
from occasio.tasks.run.outcome import STORE_IS_SOUND, RunState
from occasio.tasks.run.restore import AHEAD, outputs_ahead
from occasio.tasks.series.own_series import own_series
from occasio.tasks.vintage.next_vintage import estimate_from

# Another machine or library version may round differently in the last digits.
_TOLERANCE = 1e-8


@dataclass(frozen=True)
class Check:
    name: str
    run: Callable[[], list[str]]
    """Gives a sentence for each difference."""


def checks(survey: Survey, history: History) -> Iterator[Check]:
    """Everything to verify, superseded draws and vintages included."""
    for draw in history.all_draws:
        yield _replayed(history, f"{draw.period} draw", draw.entry, partial(_draw, survey, history, draw))
    for top_up in history.top_ups:
        name = f"{history.draw(top_up.draw).period} top-up {top_up.round}"
        yield _replayed(history, name, top_up.entry, partial(_top_up, survey, history, top_up))
    for vintage in (each for each in history.vintages if each.method == METHOD_VERSION):
        name = f"{vintage.period} vintage {vintage.number}"
        yield _replayed(history, name, vintage.entry, partial(_vintage, survey, history, vintage))
    if (release := history.published) and release.method == RELEASE_METHOD:
        yield Check(f"release {release.number}", partial(_release, survey, history, release))


def sealed_only(history: History) -> list[str]:
    """A sentence for each other method whose vintages only their seals vouch for."""
    made_by = Counter((v.method, v.occasio_version) for v in history.vintages if v.method != METHOD_VERSION)
    return [
        f"{counted(count, 'vintage')} of method {method} passed by the seals alone, since this Occasio "
        f"estimates by method {METHOD_VERSION}. Occasio {version} reproduces the figures."
        for (method, version), count in made_by.items()
    ]


def _replayed(history: History, name: str, entry: int, make: Callable[[], Tables]) -> Check:
    def run() -> list[str]:
        tables = make()
        differing = [t for t, rows in tables.items() if not _agree(rows, rows_of(history, t, entry))]
        return [f"{name}: the table {table} is not what the stored inputs give." for table in differing]

    return Check(name, run)


def _draw(survey: Survey, history: History, draw: Draw) -> Tables:
    if history.seed is None:
        raise OccasioError("the store has lost its seed")
    job = DrawJob(
        replace(survey, settings=draw.settings),
        draw.period,
        history,
        draw.entry,
        None if draw.previous_draw is None else history.draw(draw.previous_draw),
        None if draw.responses_used is None else history.response_set(draw.responses_used),
        history.seed,
    )
    frame = stored_frame(history, draw)
    population = link(job, frame, inherit(job))
    tables = draw_tables(job, population, select(job, population))
    return {
        **tables,
        "draw": tables["draw"].drop("settings", "settings_file", "supersedes", "reason", "override"),
    }


def _top_up(survey: Survey, history: History, top_up: TopUp) -> Tables:
    responses = history.response_set(top_up.responses_used)
    return top_up_tables(survey, history, history.draw(top_up.draw), responses)[0] or {
        "top_up": pl.DataFrame()
    }


def _vintage(survey: Survey, history: History, vintage: Vintage) -> Tables:
    inputs = recorded_inputs(survey, history, vintage)
    estimated = estimate_from(history, inputs)
    remember_terms(history, inputs, estimated.terms)
    tables = estimated.tables()
    # Notes are wording, and near ties in a ranking may fall either way.
    rankings = ("influence", "review", "nonrespondent")
    return {name: rows.drop("note", strict=False) for name, rows in tables.items() if name not in rankings}


def _release(survey: Survey, history: History, release: Release) -> list[str]:
    made = compose(recorded_release(survey, history, release))[1]
    if _agree(made.drop("note"), stored_table(history, release)):
        return []
    return [f"Release {release.number}: its table is not what its vintages and rules give."]


def _outputs(survey: Survey, history: History) -> list[str]:
    """An output that is out of date is left to the next run, which writes it anew."""

    def differences(tables: Mapping[str, pl.DataFrame]) -> Iterator[str]:
        for name, table in tables.items():
            if (path := survey.folder / name).is_file() and path.read_bytes() != csv_bytes(table):
                yield f"{name} differs from the store: delete it, and run again."

    found, manifest = list[str](), Manifest(survey, history)
    with history.held():
        for period, draw in history.draws.items():
            if not manifest.is_outdated(period, manifest.period_keys[period]):
                tables = output_tables(survey, history, draw)
                found += differences({f"output/{period}/{name}.csv": tables[name] for name in tables})
        if not manifest.is_outdated(SERIES, manifest.series_key):
            found += differences({SERIES: own_series(history)})
        if not manifest.is_outdated(DRAFT, manifest.draft_key) and (
            edition := shown_edition(survey, history)
        ):
            found += differences({DRAFT: edition.file()})
    return found


def _published_differences(survey: Survey, history: History) -> list[str]:
    if (content := read_published(survey)) is None or lost_files(survey, history):
        return []
    if (release := history.published) is None:
        return [f"{PUBLISHED} is there, but the store has no approval: approve its periods again."]
    # A file from before format 3 lacks the last columns, until a run writes it anew.
    if content != published_bytes(history) and (release.method or b",release\n" in content):
        return [f"{PUBLISHED} differs from release {release.number}: run again, which makes it anew."]
    return []


def _agree(made: pl.DataFrame, stored: pl.DataFrame) -> bool:
    if len(made) != len(stored):
        return False
    return made.is_empty() or all(_same(column, stored[column.name], made) for column in made)


def _same(made: pl.Series, stored: pl.Series, table: pl.DataFrame) -> bool:
    if made.dtype == pl.List(pl.Float64):
        made, stored = made.explode(), stored.explode()
    if not made.dtype.is_float():
        return made.cast(stored.dtype).equals(stored)
    # A change or an error near zero is only as exact as the levels that it comes from.
    floor = _TOLERANCE * _levels(table) if "statistic" in table.columns else 1e-12
    same_shape = len(made) == len(stored)
    return same_shape and bool(np.isclose(made, stored, rtol=_TOLERANCE, atol=floor, equal_nan=True).all())


def _levels(estimates: pl.DataFrame) -> np.ndarray:
    if "estimate" not in estimates.columns:
        # The errors of the series stand apart from their levels, so they have to give their own scale.
        scale = 100 * pl.col("standard_error").max().over("variable", "statistic")
    else:
        level = (
            pl.col("estimate").filter(pl.col("statistic") == "level").abs().max().over("variable", "domain")
        )
        in_percent = [name for name, each in STATISTICS.items() if each.in_percent]
        scale = pl.when(pl.col("statistic").is_in(in_percent)).then(100.0).otherwise(level)
    return estimates.select(scale.fill_null(0.0)).to_series().to_numpy()


class Unverified(OccasioError):
    """The store is not as it should be. Why a replay failed may quote a unit, so that stays in `details`."""

    def __init__(self, differences: list[str], evidence: list[str]) -> None:
        advice = "Verification failed. If the store was changed, restore it from a backup."
        super().__init__("\n".join([*differences, advice]))
        self._details = "\n".join([*differences, *evidence, advice])

    @property
    def details(self) -> str:
        return self._details


def verify_store(survey: Survey) -> list[str]:
    """Raise on any difference, and otherwise say what was verified."""
    with noted(survey, Action.VERIFY, RunState.VERIFIED), holding(survey.store):
        require_store(survey)
        return _verified(survey)


def _verified(survey: Survey) -> list[str]:
    # Altered rows could mislead the replay, so it only runs behind intact seals.
    if altered := altered_rows(survey.store):
        raise Unverified(altered, [])
    history, differences, evidence = open_history(survey, may_lag=True), [], []
    for check in checks(survey, history):
        doing(f"Verifying {check.name}")
        try:
            differences += check.run()
        except TransientError:
            raise
        except OccasioError as error:
            differences.append(f"{check.name} could not be made again.")
            evidence.append(f"{check.name}: {error.details}")
    if differences:
        raise Unverified(differences, evidence)
    remarks = _verified_files(survey, history)
    counts: dict[str, Sized] = {
        "draw": history.all_draws,
        "top-up": history.top_ups,
        "vintage": history.vintages,
    }
    counts |= {"release": history.releases} if history.releases else {}
    verified = ", ".join(counted(len(entries), noun) for noun, entries in counts.items())
    return [*sealed_only(history), *remarks, f"Verified {verified}: all is as stored."]


def _verified_files(survey: Survey, history: History) -> list[str]:
    """Raises if an output or the published file is not what a sound store gives."""
    if outputs_ahead(survey, history):
        return [f"{AHEAD} They were not compared. `occasio run` sets them aside, and makes them again."]
    doing("Verifying the output files")
    if differences := _outputs(survey, history) + _published_differences(survey, history):
        raise OccasioError("\n".join([*differences, STORE_IS_SOUND]))
    lost = f"The store has lost the last release, so {PUBLISHED} was not compared. Approve the draft."
    return [lost] * bool(lost_files(survey, history))


def altered_rows(store: Path) -> list[str]:
    with reading(store) as connection:
        return broken_seals(connection)
