"""An occasion as rows of the store, and back again."""

from collections.abc import Collection, Sequence

import numpy as np
import polars as pl

from occasio.methods.arrays import Floats, Ints, group_sum, locate
from occasio.methods.rotation.occasion import Occasion, Selections
from occasio.methods.rotation.windows import PrnWindows, on_circle
from occasio.methods.scheme_table import SCHEMES
from occasio.methods.selection.design import Design, Sample
from occasio.sql.catalogue import Draw
from occasio.sql.entry_rows import read_in_one_go, rows_of
from occasio.sql.history import History
from occasio.sql.shared_frames import take_some_measure
from occasio.sql.successions import renaming
from occasio.sql.units import frame_rows, integers, units_in_strata

_PER_STRATUM = ("unit_count", "take_all_count", "take_some_n", "shortfall")


def stratum_rows(design: Design, labels: list[str]) -> pl.DataFrame:
    power = {"size_power": design.size_power, "take_some_measure": design.take_some_measure}
    return pl.DataFrame(
        {
            "label": labels,
            "total_size": group_sum(design.strata, design.size, design.stratum_count),
            "take_some_size": design.take_some_size,
            **{name: getattr(design, name) for name in _PER_STRATUM},
            **(power if design.size_power != 1 else {}),
        }
    )


def sample_rows(occasion: Occasion, top_up: Ints | None = None) -> pl.DataFrame:
    """`top_up` is the round in which each unit was added, 0 for the draw itself."""
    sample, design = occasion.sample, occasion.design
    return pl.DataFrame(
        {
            "unit": occasion.key[sample.units],
            "stratum": design.strata[sample.units],
            "size": design.size[sample.units],
            "inclusion_probability": sample.inclusion_probability,
            "weight": sample.weight,
            "take_all": sample.take_all,
            "matched": occasion.matched,
            "top_up": np.zeros_like(sample.units) if top_up is None else top_up,
        }
    )


def selection_rows(selections: Selections | None) -> pl.DataFrame:
    if selections is None:
        return pl.DataFrame()
    return pl.DataFrame(
        {
            "unit": selections.key,
            "part": selections.part,
            "stratum": selections.stratum,
            "weight": selections.weight,
            "detail": pl.Series(selections.detail.tolist(), dtype=pl.List(pl.Float64)),
        }
    )


def labels_of(history: History, draw: Draw) -> list[str]:
    return rows_of(history, "stratum", draw.entry)["label"].to_list()


def load_design(history: History, draw: Draw, units: Ints | None = None) -> tuple[Ints, Design, Floats]:
    """The keys, design and shifts of a stored frame: whole, or only for those among `units`."""
    key, design, windows = load_prn_windows(history, draw, units)
    return key, design, windows.shift


def load_prn_windows(
    history: History, draw: Draw, units: Ints | None = None
) -> tuple[Ints, Design, PrnWindows]:
    """As `load_design`, with all that the next draw needs to know of the windows."""
    places = ("shift", "ahead") if draw.settings.rotation.rest else ("shift",)
    rows = frame_rows(history, draw, ("unit", "stratum", "size", "take_all", *places), units)
    strata = rows_of(history, "stratum", draw.entry)
    design = Design(
        size=rows["size"].to_numpy(),
        strata=integers(rows["stratum"]),
        take_all=rows["take_all"].to_numpy(),
        take_some_size=strata["take_some_size"].to_numpy(),
        **{name: integers(strata[name]) for name in _PER_STRATUM},
        take_some_measure=take_some_measure(strata),
        size_power=draw.settings.design.size_power,
    )
    return integers(rows["unit"]), design, PrnWindows(*(rows[name].to_numpy() for name in places))


def window_columns(windows: PrnWindows) -> dict[str, Floats]:
    return {name: values for name, values in vars(windows).items() if values is not None}


def load_occasion(history: History, draw: Draw, sample: int, units: Ints | None = None) -> Occasion:
    """A stored occasion, with its sample as it stood in the entry `sample`."""
    key, design, shift = load_design(history, draw, units)
    rows = rows_of(history, "sample_unit", sample)
    stretch = None if sample == draw.entry else rows_of(history, "top_up", sample)["stretch"][0].to_numpy()
    return Occasion(
        number=draw.number,
        rotation=draw.settings.plan,
        key=key,
        design=design,
        sample=Sample(
            units=locate(integers(rows["unit"]), key),
            inclusion_probability=rows["inclusion_probability"].to_numpy(),
            weight=rows["weight"].to_numpy(),
            take_all=rows["take_all"].to_numpy(),
            shortfall=design.shortfall,
        ),
        matched=rows["matched"].to_numpy(),
        phase=draw.phase,
        selections=_load_selections(history, draw),
        offset=on_circle(draw.settings.prn.start + shift),
        stretch=stretch,
    )


def read_occasions(history: History, samples: Collection[int]) -> None:
    """Get these samples and their draws ready for `load_occasion`, with a query for each table."""
    draws = [history.draw(sample) for sample in samples]
    sharing = [draw.entry for draw in draws if draw.settings.shares_frames]
    read_in_one_go(history, "sample_unit", samples)
    for table in ("stratum", "selection"):
        read_in_one_go(history, table, (draw.entry for draw in draws))
    for table in ("shared_frame", "own_window"):
        read_in_one_go(history, table, sharing)


def window_units(history: History, samples: Sequence[int]) -> Ints | None:
    """The units whose frame rows an estimate from these samples, its own last, needs; None for all."""
    if SCHEMES[history.draw(samples[-1]).settings.rotation.scheme].whole_frames:
        return None
    units = []
    for sample in samples:
        draw = history.draw(sample)
        rows = rows_of(history, "sample_unit", sample)
        planned = np.flatnonzero(rows_of(history, "stratum", draw.entry)["take_some_n"].to_numpy())
        missed = np.setdiff1d(planned, rows["stratum"].to_numpy()[~rows["take_all"].to_numpy()])
        units.append(integers(rows["unit"]))
        if len(missed):
            units.append(units_in_strata(history, draw, missed))
    span = renaming(
        history, min(map(history.draw, samples), key=lambda draw: draw.number), history.draw(samples[-1])
    )
    return span.with_other_keys(np.unique(np.concatenate(units)))


def _load_selections(history: History, draw: Draw) -> Selections | None:
    rows = rows_of(history, "selection", draw.entry)
    if rows.is_empty():
        return None
    key, part, stratum = (integers(rows[name]) for name in ("unit", "part", "stratum"))
    return Selections(key, part, stratum, rows["weight"].to_numpy(), np.array(rows["detail"].to_list()))
