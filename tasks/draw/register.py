"""Linking a frame to its history: PRNs, births, deaths, returns, and where each unit's window stands."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from occasio.methods.arrays import Floats, Ints, locate
from occasio.methods.rotation.succession import NO_SUCCESSION, Succession
from occasio.methods.rotation.windows import PrnWindows
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.findings import Finding, Topic
from occasio.schemas.frame import Frame, Stored
from occasio.schemas.ids import pair_ids, zero_twins
from occasio.schemas.settings import Settings
from occasio.sql import units
from occasio.sql.occasions import window_columns
from occasio.tasks.draw.job import DrawJob, Inheritance
from occasio.tasks.draw.succession import SAME_PRN, find_succession


@dataclass(frozen=True)
class Changes:
    births: int
    deaths: int = 0
    returns: int = 0
    stratum_moves: int = 0


@dataclass(frozen=True)
class LinkedFrame:
    """A frame whose units have their permanent numbers."""

    frame: Frame
    key: Ints
    prn: Floats
    windows: PrnWindows
    changes: Changes
    newcomers: pl.DataFrame = field(default_factory=pl.DataFrame)
    """The rows to add to the register."""
    departures: pl.DataFrame = field(default_factory=pl.DataFrame)
    succession: Succession = NO_SUCCESSION
    twins: pl.DataFrame = field(default_factory=pl.DataFrame)
    """New ids that differ from an absent one only in their leading zeros."""
    findings: tuple[Finding, ...] = ()
    shared: Stored | None = None
    """Where the frame is stored already, if it is the previous draw's."""


def link(job: DrawJob, frame: Frame, past: Inheritance) -> LinkedFrame:
    """Give each unit its old PRN, its predecessor's, or a new one if the store has never seen it."""
    if frame.stored is not None and frame.stored.entry < job.entry:
        key = frame.stored.key
        return LinkedFrame(frame, key, past.prn[key], past.windows.of(key), Changes(0), shared=frame.stored)
    key, new = register_keys(frame.ids, past.ids, past.before)
    succession, findings = find_succession(job, frame, key, past)
    # A successor is looked up under its predecessor's number.
    former = succession.renamed(key)
    inherited = np.append(past.prn, np.full(len(new), np.nan))[former[new]]
    newcomers = new_units(job.seed, frame, key, new, inherited)
    prn = np.append(past.prn, newcomers["prn"].to_numpy())[key]
    windows = past.windows.each(lambda values: np.append(values, np.full(len(new), np.nan))[former])
    departures, changes = _changes(frame, former, succession, past, births=int(np.isnan(windows.shift).sum()))
    return LinkedFrame(
        frame,
        key,
        prn,
        windows.each(lambda values: np.nan_to_num(values, copy=False)),
        changes,
        newcomers,
        departures,
        succession,
        _twins(frame, former, past, len(new)),
        (*findings, *check_given_prns(job.settings, frame, prn)),
    )


def register_keys(ids: pl.Series, known: pl.Series, before: Ints) -> tuple[Ints, Ints]:
    """Each unit's number in the register, and the positions of the units that are new to it."""
    key, away = np.full(len(ids), -1), np.ones(len(known), dtype=np.bool_)
    # The previous frame is in id order already, which leaves only a few ids to be sorted.
    here, there = pair_ids(ids, known.gather(before))
    key[here], away[before] = before[there], False
    rest, others = np.flatnonzero(key < 0), np.flatnonzero(away)
    here, there = pair_ids(ids.gather(rest), known.gather(others))
    key[rest[here]] = others[there]
    new = np.flatnonzero(key < 0)
    key[new] = len(known) + np.arange(len(new))
    return key, new


def new_units(seed: str, frame: Frame, key: Ints, new: Ints, inherited: Floats) -> pl.DataFrame:
    """The rows to add to the register. A PRN is `inherited`, or else given, or else made."""
    ids = frame.ids.gather(new)
    given = np.full(len(new), np.nan) if frame.given_prn is None else frame.given_prn[new]
    prn = np.where(np.isnan(inherited), given, inherited)
    lacking = np.isnan(prn)
    prn[lacking] = units.make_prns(seed, ids.filter(lacking))
    return pl.DataFrame({"unit": key[new], "unit_id": ids, "prn": prn, "imported": ~np.isnan(given)})


def _changes(
    frame: Frame, former: Ints, succession: Succession, past: Inheritance, *, births: int
) -> tuple[pl.DataFrame, Changes]:
    """Who left since the previous frame, with the windows to take up if they return; and the counts."""
    if not len(past.before):
        return pl.DataFrame(), Changes(births)
    now = locate(past.before, former)
    stayed, dead = now >= 0, past.before[now < 0]
    code = {label: code for code, label in enumerate(frame.labels)}
    recoded = np.array([code.get(label, -1) for label in past.labels])
    moves = int((stayed & (recoded[past.strata] != frame.strata[now])).sum())
    changes = Changes(births, len(dead), len(former) - births - int(stayed.sum()), moves)
    left = np.concatenate([dead, succession.predecessor])
    return pl.DataFrame({"unit": left, **window_columns(past.windows.of(left))}), changes


def _twins(frame: Frame, former: Ints, past: Inheritance, new: int) -> pl.DataFrame:
    familiar = np.pad(past.familiar, (0, new))
    strangers = frame.ids.filter(~familiar[former])
    familiar[former] = False
    return zero_twins(strangers, past.ids.filter(familiar[: len(past.ids)]))


def check_given_prns(settings: Settings, frame: Frame, prn: Floats) -> tuple[Finding, ...]:
    if frame.given_prn is None:
        return ()
    changed = np.abs(frame.given_prn - prn) > SAME_PRN
    if changed.any():
        lines = () if frame.lines is None else tuple(frame.lines.filter(changed).sort().head(50))
        cause = f"{settings.prn.column} is not the PRN that the unit has in the store"
        remedy = "A PRN never changes. Put back the value in the view `prns`, or leave it blank."
        raise InputError(Problem(frame.source.file, cause, remedy, lines, int(changed.sum())))
    # The Dvoretzky-Kiefer-Wolfowitz bound: uniform numbers exceed this once in 100,000 frames.
    below = np.cumsum(np.histogram(prn, bins=100, range=(0, 1))[0]) / len(prn)
    if np.abs(below - np.arange(1, 101) / 100).max() > 2.47 / np.sqrt(len(prn)):
        text = "The imported PRNs are not spread evenly from 0 to 1, so the weights are wrong."
        return (Finding(Topic.PRN, f"{text} Start a new store without prn.column, or with uniform numbers."),)
    return ()
