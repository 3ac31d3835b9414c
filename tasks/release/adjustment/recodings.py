"""The codes that begin, end or exchange units between two frames, and what that does to a series."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import partial
from itertools import pairwise, product
from typing import Any

import numpy as np
import polars as pl

from occasio.schemas.domains import Domain
from occasio.schemas.findings import Finding, Topic, listed
from occasio.schemas.settings.classification import Classification
from occasio.sql import units
from occasio.sql.catalogue import Draw
from occasio.sql.entry_rows import rows_of
from occasio.sql.history import History
from occasio.sql.occasions import labels_of
from occasio.sql.successions import renaming
from occasio.tasks.estimate.breakdowns import (
    BLANK,
    BY_LABEL,
    OUTSIDE,
    DomainKey,
    breakdown_keys,
    crossed,
    holders,
    is_on_frame,
)
from occasio.tasks.release.adjustment.renewals import draws_of
from occasio.tasks.release.draft import Draft, ReleaseInputs
from occasio.tasks.series.notes import SeriesNote
from occasio.tasks.series.series import Series

RECODED_SHARE = 0.05
"""Where more of a domain's size than this comes from other codes, or goes to them, it has a break."""
CODE_CHANGES: dict[str, Any] = {
    "period": pl.String,
    **dict.fromkeys(("old_draw", "new_draw"), pl.Int32),
    **dict.fromkeys(("breakdown", "domain", "change", "exchange"), pl.String),
}
BEGINS, ENDS, RECODED = "begins", "ends", "recoded"


def mark_recodings(inputs: ReleaseInputs, draft: Draft) -> Draft:
    """Frames are large, so a pair that the release before compared is not read again."""
    before = inputs.rows_before("code_change")
    if inputs.stored:
        changes = rows_of(inputs.history, "code_change", inputs.stored.entry)
    else:
        changes = pl.concat([pl.DataFrame(schema=CODE_CHANGES), *_changes(inputs, before)])
    new = changes.filter(change=RECODED).join(before, ["period", "domain"], "anti", maintain_order="left")
    findings = [
        Finding(
            Topic.SERIES,
            f"Units were recoded in {period}, which breaks the series of {listed(rows['domain'].to_list())}, "
            "unless release.history gives them back-cast.",
        )
        for (period,), rows in new.group_by("period", maintain_order=True)
    ]
    draft = draft.with_every_series(partial(with_lives, changes=changes))
    return draft.adding({"code_change": changes}, findings)


def with_lives(series: Series, changes: pl.DataFrame) -> Series:
    """The series with no level before a code begins or after it ends for good, and with its breaks."""
    periods, born, ended = np.array(series.timeline.periods), dict[int, str](), dict[int, str]()
    eras = np.zeros(series.levels.shape, dtype=np.int64)
    own = changes.filter(pl.col("domain").is_in(list(series.place)))
    for period, label, change, exchange in own.select("period", "domain", "change", "exchange").rows():
        domain = series.place[label]
        if change == BEGINS and ended.pop(domain, None) is None:
            born[domain] = period
        elif exchange is not None:
            eras[:, domain] += periods >= period
        if change == ENDS:
            ended[domain] = period
    outside = np.zeros(series.levels.shape, dtype=np.bool_)
    for domain in born.keys() | ended.keys():
        outside[:, domain] = (periods < born.get(domain, "0")) | (periods >= ended.get(domain, "9"))
    # An index has no level there as it is, and its first link is a true change.
    if outside.any() and not series.variable.is_index:
        series = series.lacking(outside & ~(np.abs(series.levels) > 0))
    return series.divided_into(eras, SeriesNote.RECODED) if eras.any() else series


def _changes(inputs: ReleaseInputs, before: pl.DataFrame) -> Iterator[pl.DataFrame]:
    draws, settings = draws_of(inputs), inputs.vintages[-1].settings
    keys, trees = breakdown_keys(settings), settings.estimates.classifications
    known = before.partition_by("old_draw", "new_draw", "breakdown", as_dict=True)
    if settings.prices:
        # An index takes its codes from the first frame of each year.
        draws = [draws[0], *(new for old, new in pairwise(draws) if old.period[:4] != new.period[:4])]
        keys = [(level,) for level in settings.prices.levels]
    for (old, new), key in product(pairwise(draws), keys):
        if old.checksum != new.checksum and is_on_frame(key, old.columns) and is_on_frame(key, new.columns):
            pair = (old.entry, new.entry, _name_of(key))
            if pair in known:
                yield known[pair]
            else:
                flows = _flows(inputs.history, old, new, key, trees)
                # The row with no domain records that the pair was compared.
                found = [(None, None, None), *changed_codes(flows)]
                yield pl.DataFrame([(new.period, *pair, *row) for row in found], CODE_CHANGES, orient="row")


Flow = tuple[frozenset[str], frozenset[str], float, float]
"""The domains that some units were in and are in, and their size then and now."""


def changed_codes(flows: list[Flow]) -> Iterator[tuple[str, str, str | None]]:
    """Each domain that changed, how, and a name that it shares with those that it exchanged much with."""
    sizes: dict[tuple[int, str], float] = defaultdict(float)
    moved: dict[tuple[int, str], float] = defaultdict(float)
    for was, now, *size in flows:
        for side, (own, other) in enumerate([(was, now), (now, was)]):
            for label in own:
                sizes[side, label] += size[side]
                moved[side, label] += size[side] * bool(other and label not in other)
    recoded = {label for (side, label), size in moved.items() if size > RECODED_SHARE * sizes[side, label]}
    exchanges = {label: {label} for label in recoded}
    for was, now, *size in flows:
        sides = [(side, label) for side, own in enumerate([was - now, now - was]) for label in own]
        if was and now and any(size[side] > RECODED_SHARE * sizes[side, label] for side, label in sides):
            merged = set[str]().union(*(exchanges[label] for label in (was ^ now) & recoded))
            exchanges |= dict.fromkeys(merged, merged)
    for label in sorted({label for _, label in sizes}):
        change = BEGINS if (0, label) not in sizes else ENDS if (1, label) not in sizes else RECODED
        if change != RECODED or label in recoded:
            yield label, change, min(exchanges[label]) if label in recoded else None


def _name_of(key: DomainKey) -> str:
    return "/".join(key).replace(BY_LABEL, BY_LABEL[1:])


def _flows(
    history: History, old: Draw, new: Draw, key: DomainKey, trees: Mapping[str, Classification]
) -> list[Flow]:
    def labels(code: str | None) -> frozenset[str]:
        values = [] if code is None else holders(code, key, trees)
        return frozenset(Domain(_name_of(key), each).label for each in values if each != OUTSIDE)

    then, now = _coded_units(history, old, key), _coded_units(history, new, key)
    then = then.with_columns(unit=renaming(history, old, new).keys(units.integers(then["unit"])))
    both = then.join(now, "unit", "full").group_by("code", "code_right").agg(pl.sum("size", "size_right"))
    return [(labels(was), labels(code), size, later) for was, code, size, later in both.rows()]


def _coded_units(history: History, draw: Draw, key: DomainKey) -> pl.DataFrame:
    rows = units.frame_rows(history, draw, ("unit", "size", "stratum"))
    text = units.frame_text(history, draw, [column for column in key if column in draw.columns])
    strata = pl.Series(labels_of(history, draw))
    parts = [text[c].fill_null(BLANK) if c in text.columns else strata.gather(rows["stratum"]) for c in key]
    return rows.select(pl.col("unit").cast(pl.Int64), "size", code=crossed(parts))
