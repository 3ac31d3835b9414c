"""A frame file, validated and put in the order of its unit ids."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandera.polars as pa
import polars as pl

from occasio.methods.arrays import Bools, Floats, Ints
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.findings import Finding, Source, counted
from occasio.schemas.ids import in_id_order
from occasio.schemas.reading import Table, read_table
from occasio.schemas.rules import LINE, Rule, enforce, id_rules, schema_of, unreadable
from occasio.schemas.settings import Settings
from occasio.schemas.streaming import COLUMN, streamed

NO_STRATA = "all"
STRATUM = "stratum"
"""As a domain, the stratum's label, unless the frame has a column of this name."""


@dataclass(frozen=True)
class Frame:
    """Every array has a value for each unit. Sorting by id makes the order of the file's rows irrelevant."""

    ids: pl.Series
    labels: list[str]
    """Of the strata, sorted; `strata` indexes them."""
    strata: Ints
    size: Floats
    size_adjusted: Bools
    forced: Bools
    kept: Bools
    """Gone from the file, and kept on the frame as a zero."""
    columns: pl.DataFrame
    """The file's other columns, as text."""
    source: Source
    lines: pl.Series | None = None
    given_prn: Floats | None = None
    findings: tuple[Finding, ...] = ()


def read_frame(path: Path, settings: Settings, file: str) -> Frame:
    """Read and validate a frame. `file` is how messages spell its path."""
    optional = [] if STRATUM in settings.frame.strata else [STRATUM]
    table = read_table(
        path, settings.frame_roles, optional=optional, file_format=settings.frame.format, name=file
    )
    return frame_of(table, settings, Source(file, "", table.detected))


def frame_of(table: Table, settings: Settings, source: Source) -> Frame:
    """Validate a table that was read with `settings.frame_roles`."""
    wanted, prn = settings.frame, settings.prn.column
    if table.data.is_empty():
        raise InputError(Problem(source.file, "the frame has no units", "Export it again."))
    data = in_id_order(table.data.with_columns(table.lines.alias(LINE)), wanted.id)
    kinds = ((wanted.size, "a number"), (prn, "a number"), (wanted.force, "yes or no"))
    garbled = [p for column, kind in kinds if column for p in unreadable(table, source.file, column, kind)]
    enforce(data, frame_schema(settings), source.file, garbled)
    labels, strata = _stratify(data, wanted.strata, source.file)
    size, adjusted, findings = _sizes(data, strata, settings, source.file)
    nobody = np.zeros(len(data), dtype=np.bool_)
    consumed = [column for column in (wanted.id, wanted.size, prn, LINE) if column]
    return Frame(
        ids=data[wanted.id].alias("unit_id"),
        labels=labels,
        strata=strata,
        size=size,
        size_adjusted=adjusted,
        forced=data[wanted.force].fill_null(False).to_numpy() if wanted.force else nobody,
        kept=nobody,
        columns=data.drop(consumed).cast(pl.String),
        source=source,
        lines=data[LINE],
        given_prn=data[prn].to_numpy() if prn else None,
        findings=(*(Finding("file", note, warning=False) for note in table.notes), *findings),
    )


def frame_schema(settings: Settings) -> pa.DataFrameSchema:
    """The contract of a frame file: the columns that the settings name, their types and their rules."""
    wanted = settings.frame
    rules = id_rules(wanted.id)
    for column in wanted.strata:
        remedy = 'Every unit needs a stratum: fill it in, if need be with a code such as "unknown".'
        rules.append(Rule(column, pl.col(column).is_null(), f"{column} is blank", remedy))
    if name := wanted.size:
        size, what = pl.col(name), "size" if name == "size" else f"the size, {name},"
        rules.append(Rule(name, size.is_infinite(), f"{what} is infinite", "Correct it."))
        if wanted.missing_size is None:
            remedy = 'Fill it in, or set frame.missing_size = "stratum-median".'
            rules.append(Rule(name, size.is_null(), f"{what} is blank", remedy))
        if wanted.min_size is None:
            remedy = "Such a unit could never be selected. Correct it, or set frame.min_size."
            rules.append(Rule(name, size.is_finite() & (size <= 0), f"{what} is zero or negative", remedy))
    if name := settings.prn.column:
        prn = pl.col(name)
        remedy = "A PRN lies strictly between 0 and 1. Correct it, or leave it blank to have one made."
        rules.append(
            Rule(name, prn.is_not_nan() & ((prn <= 0) | (prn >= 1)), f"{name} is out of range", remedy)
        )
    optional = [] if STRATUM in wanted.strata else [STRATUM]
    return schema_of("frame", settings.frame_roles, rules, optional)


def _stratify(data: pl.DataFrame, columns: tuple[str, ...], file: str) -> tuple[list[str], Ints]:
    if not columns:
        return [NO_STRATA], np.zeros(len(data), dtype=np.int64)
    label = (
        data[columns[0]]
        if len(columns) == 1
        else data.select(pl.concat_str(columns, separator="/")).to_series()
    )
    labels = streamed(label, COLUMN.unique()).sort()
    if labels.str.count_matches("/", literal=True).gt(len(columns) - 1).any():
        _refuse_ambiguous_labels(data.select(*columns, LINE), label, file)
    codes = streamed(label, COLUMN.cast(pl.Enum(labels)).to_physical())
    return labels.to_list(), codes.to_numpy().astype(np.int64)


def _refuse_ambiguous_labels(data: pl.DataFrame, label: pl.Series, file: str) -> None:
    first = data.drop(LINE).select(pl.struct(pl.all()).is_first_distinct()).to_series()
    clash = label.filter(first).is_duplicated()
    if clash.any():
        lines = tuple(data[LINE].filter(first).filter(clash).sort())
        cause = f'different strata would share the label "{label.filter(first).filter(clash)[0]}"'
        raise InputError(Problem(file, cause, 'Take the "/" out of their codes.', lines))


def _sizes(
    data: pl.DataFrame, strata: Ints, settings: Settings, file: str
) -> tuple[Floats, Bools, list[Finding]]:
    wanted = settings.frame
    if wanted.size is None:
        return np.ones(len(data)), np.zeros(len(data), dtype=np.bool_), []
    size, findings = data[wanted.size], []
    if blank := size.null_count():
        if not (size > 0).any():
            remedy = "Fill in the sizes, or start the survey at a later period."
            raise InputError(Problem(file, f"{wanted.size} is blank or zero in every row", remedy))
        known = pl.col("size").filter(pl.col("size") > 0).median()
        filled = pl.coalesce("size", known.over("stratum"), known)
        size = pl.DataFrame({"size": size, "stratum": strata}).select(filled).to_series()
        text = f"{counted(blank, 'blank size')} took the median of the stratum."
        findings.append(Finding("size", text, warning=blank > len(size) / 4))
    if wanted.min_size is not None and (small := int((size < wanted.min_size).sum())):
        size = size.clip(lower_bound=wanted.min_size)
        findings.append(Finding("size", f"{counted(small, 'size')} rose to frame.min_size.", warning=False))
    return size.to_numpy(), size.ne_missing(data[wanted.size]).to_numpy(), findings
