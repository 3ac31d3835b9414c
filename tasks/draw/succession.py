"""From the predecessors that a frame names to the units that take over a PRN and a window."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from occasio.methods.arrays import Bools, Floats, Ints, locate
from occasio.methods.rotation.succession import NO_SUCCESSION, Succession, choose_links
from occasio.schemas.errors import InputError
from occasio.schemas.findings import Finding, Topic, counted
from occasio.schemas.frame import Frame
from occasio.schemas.ids import SEPARATOR, link_problem, links_of
from occasio.sql import units
from occasio.sql.catalogue import Draw
from occasio.sql.successions import load_successions
from occasio.tasks.draw.job import DrawJob, Inheritance

SAME_PRN = 1e-12
"""A spreadsheet keeps 15 digits of a PRN."""


def named_links(job: DrawJob, frame: Frame) -> pl.DataFrame:
    """The frame's links, as `links_of` gives them."""
    column = job.settings.frame.predecessor
    if column is None or column not in frame.columns.columns:
        return links_of(frame.ids.clear(), frame.ids.clear())
    return links_of(frame.ids, frame.columns[column])


def find_succession(
    job: DrawJob, frame: Frame, key: Ints, past: Inheritance
) -> tuple[Succession, list[Finding]]:
    """`key` has the numbers of the frame's units, of which those past the register's end are new to it."""
    links = named_links(job, frame)
    if links.is_empty() or job.previous is None:
        return NO_SUCCESSION, []
    links = _with_keys(links, key, past)
    _refuse_unknown(job, job.previous, frame, links.filter(pl.col("earlier").is_null()))
    links = links.filter("arrives", pl.col("earlier").is_not_null())
    row, earlier, later = (units.integers(links[name]) for name in ("row", "earlier", "later"))
    free = _free_to_hand_on(job, key, past)[earlier]
    fits = ~(np.abs(_fixed_prns(frame, row, later, past) - past.prn[earlier]) > SAME_PRN)
    size_before = np.append(past.size, 0.0)[locate(earlier, past.before)]
    usable = np.flatnonzero(free & fits)
    chosen = usable[
        choose_links(earlier[usable], later[usable], size_before[usable], frame.size[row[usable]])
    ]
    succession = Succession(earlier[chosen], later[chosen])
    unserved = ~np.isin(later, succession.successor) & ~np.isin(earlier, succession.predecessor)
    return succession, list(_findings(later[free & ~fits & unserved]))


def _with_keys(links: pl.DataFrame, key: Ints, past: Inheritance) -> pl.DataFrame:
    """Adds the `later` and the `earlier` unit's number, and whether the later `arrives` with this frame."""
    named = past.ids.is_in(links["predecessor"].implode())
    known = pl.DataFrame({"predecessor": past.ids.filter(named), "earlier": named.arg_true()})
    later = key[links["row"].to_numpy()]
    links = links.with_columns(later=later, arrives=locate(later, past.before) < 0)
    return links.join(known, on="predecessor", how="left", maintain_order="left")


def _refuse_unknown(job: DrawJob, previous: Draw, frame: Frame, links: pl.DataFrame) -> None:
    """A link that a unit had on the frame before may date from before the survey, and is let be."""
    column = str(job.settings.frame.predecessor)
    links = links.filter(~pl.col("predecessor").is_in(frame.ids.implode())) if len(links) else links
    staying = links.filter(~pl.col("arrives"))
    if len(staying) and column in previous.columns:
        cells = units.frame_text(job.history, previous, [column], units.integers(staying["later"]))[column]
        before = links_of(staying["unit_id"].unique(maintain_order=True), cells)
        staying = staying.join(before, on=("unit_id", "predecessor"), how="semi")
    if len(unknown := links.join(staying, on=("unit_id", "predecessor"), how="anti")):
        remedy = (
            f'Give the id as an earlier frame had it, with "{SEPARATOR}" between several, or leave it blank.'
        )
        cause = f"{column} names a unit that no frame has had"
        raise InputError(link_problem(unknown, frame.source.file, frame.lines, cause, remedy))


def _free_to_hand_on(job: DrawJob, key: Ints, past: Inheritance) -> Bools:
    """For each registered unit: it has left this survey's frame, and no other has taken its PRN."""
    free: Bools = ~np.isnan(past.windows.shift)
    for succession in load_successions(job.history, job.history.lineage(job.previous)):
        free[succession.predecessor] = False
    free[past.before] = True
    free[key[key < len(free)]] = False
    return free


def _fixed_prns(frame: Frame, row: Ints, key: Ints, past: Inheritance) -> Floats:
    """The PRN that each unit has in the store or in the file, or NaN if it has none yet."""
    prn = np.full(len(row), np.nan) if frame.given_prn is None else frame.given_prn[row]
    registered = key < len(past.prn)
    prn[registered] = past.prn[key[registered]]
    return prn


def _findings(with_other_prn: Ints) -> Iterator[Finding]:
    if count := len(np.unique(with_other_prn)):
        yield Finding(
            Topic.PREDECESSOR,
            f"{counted(count, 'unit')} could not continue a predecessor, having another PRN already: "
            "from the frame, a superseded draw or another survey on the store. They count as births.",
        )
