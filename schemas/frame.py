"""A frame file, validated and put in the order of its unit ids."""

from collections.abc import Iterator
from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np
import pandera.polars as pa
import polars as pl

from occasio.methods.arrays import Bools, Floats, Ints
from occasio.schemas.classification_file import code_rules
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.findings import Finding, Source, Topic, counted
from occasio.schemas.ids import impossible_links, in_id_order, links_of
from occasio.schemas.prices.classification import classification_problems
from occasio.schemas.reading import LINE, Held, Readable, Table, read_table
from occasio.schemas.reading.text import COLUMN, streamed
from occasio.schemas.rules import Rule, enforce, faults, filled, finite, id_rules, schema_of, unreadable
from occasio.schemas.settings import Settings
from occasio.schemas.settings.release import DisclosureSettings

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
    stored: "Stored | None" = None


@dataclass(frozen=True)
class Stored:
    """Of a frame that comes from the store: the entry that holds its rows, and its units' numbers."""

    entry: int
    key: Ints


def read_frame(path: Readable, settings: Settings, file: str, held: Held | None = None) -> Frame:
    """Read and validate a frame. `file` is how messages spell its path."""
    roles, optional = settings.frame_roles, _may_be_absent(settings)
    table = read_table(
        path, roles, optional=optional, file_format=settings.frame.format, name=file, held=held
    )
    return frame_of(table, settings, Source(file, "", table.detected))


def optional_columns(settings: Settings) -> list[str]:
    """The questionnaire may ask for a domain, and a frame without changed ids needs no predecessors."""
    roles, wanted = settings.frame_roles, settings.frame
    named = (STRATUM, *settings.estimates.domain_columns, *filter(None, [wanted.predecessor]))
    needed = (
        *wanted.strata,
        *settings.estimates.classifications,
        *(settings.prices.levels if settings.prices else ()),
    )
    needed += tuple(name for name in settings.estimates.calibration_codes if name != STRATUM)
    return [name for name in dict.fromkeys(named) if name not in needed and roles.get(name, "code") == "code"]


def _may_be_absent(settings: Settings) -> list[str]:
    """Also the columns that only `[disclosure]` names: the draw refuses the setting, not the file."""
    others = settings.model_copy(update={"disclosure": DisclosureSettings()}).frame_roles
    return [*optional_columns(settings), *(column for column in settings.frame_roles if column not in others)]


def frame_of(table: Table, settings: Settings, source: Source) -> Frame:
    """Validate a table that was read with `settings.frame_roles`."""
    wanted, prn = settings.frame, settings.prn.column
    if table.data.is_empty():
        raise InputError(Problem(source.file, "the frame has no units", "Export it again."))
    data = in_id_order(table.rows, wanted.id)
    problems = list(unreadable(table, source.file, settings.frame_roles))
    if wanted.predecessor and wanted.predecessor in data.columns:
        links = links_of(data[wanted.id], data[wanted.predecessor])
        problems += impossible_links(links, wanted.predecessor, source.file, data[LINE])
    problems += classification_problems(data, settings.prices, source.file)
    problems += faults(data, source.file, code_rules(settings.estimates.classifications))
    problems += _blank_columns(data, settings, source.file)
    enforce(data, frame_schema(settings), source.file, problems)
    labels, strata = _stratify(data, wanted.strata, source.file)
    nobody = np.zeros(len(data), dtype=np.bool_)
    forced = data[wanted.force].fill_null(False).to_numpy() if wanted.force else nobody
    size, adjusted, findings = _sizes(data, strata, settings, source.file)
    findings += _absent_columns(table.data.columns, settings)
    consumed = [column for column in (wanted.id, wanted.size, prn, LINE) if column]
    return Frame(
        ids=data[wanted.id].alias("unit_id"),
        labels=labels,
        strata=strata,
        size=size,
        size_adjusted=adjusted,
        forced=forced,
        kept=nobody,
        columns=data.drop(consumed).cast(pl.String),
        source=source,
        lines=data[LINE],
        given_prn=data[prn].to_numpy() if prn else None,
        findings=(*(Finding(Topic.FILE, note, warning=False) for note in table.notes), *findings),
    )


def frame_schema(settings: Settings) -> pa.DataFrameSchema:
    """The contract of a frame file: the columns that the settings name, their types and their rules."""
    wanted = settings.frame
    remedy = 'Every unit needs a stratum: fill it in, if need be with a code such as "unknown".'
    rules = [*id_rules(wanted.id), *(filled(column, remedy) for column in wanted.strata)]
    if name := wanted.size:
        size, what = pl.col(name), "size" if name == "size" else f"the size, {name},"
        by_chance = ~pl.col(wanted.force).fill_null(False) if wanted.force else pl.lit(True)
        rules.append(Rule(name, size.is_infinite(), f"{what} is infinite"))
        if wanted.missing_size is None:
            remedy = 'Fill it in, or set frame.missing_size = "stratum-median".'
            rules.append(Rule(name, size.is_null() & by_chance, f"{what} is blank", remedy))
        if wanted.min_size is None:
            remedy = "Such a unit could never be selected. Correct it, or set frame.min_size."
            rules.append(
                Rule(name, size.is_finite() & (size <= 0) & by_chance, f"{what} is zero or negative", remedy)
            )
    if name := settings.prn.column:
        prn = pl.col(name)
        remedy = "A PRN lies strictly between 0 and 1. Correct it, or leave it blank to have one made."
        rules.append(
            Rule(name, prn.is_not_nan() & ((prn <= 0) | (prn >= 1)), f"{name} is out of range", remedy)
        )
    numbers = (column for column, kind in settings.frame_roles.items() if kind == "number")
    rules += [finite(column) for column in numbers if column not in (wanted.size, settings.prn.column)]
    return schema_of("frame", settings.frame_roles, rules, _may_be_absent(settings))


def _blank_columns(data: pl.DataFrame, settings: Settings, file: str) -> Iterator[Problem]:
    wanted = settings.estimates
    for column in (*wanted.calibration_amounts, *wanted.calibration_codes):
        if column in data.columns and data[column].is_null().all():
            remedy = "Fill it in, or take it out of estimates.calibrate."
            yield Problem(file, f"{column} is blank in every row, so nothing can be calibrated to it", remedy)


def _absent_columns(present: list[str], settings: Settings) -> Iterator[Finding]:
    unused = [column for column in present if column not in settings.frame_roles]
    for column in optional_columns(settings):
        if column not in (*present, STRATUM):
            is_link = column == settings.frame.predecessor
            outcome = "every new id is a birth" if is_link else "this domain is looked for in the responses"
            alike = get_close_matches(column.lower(), unused, n=1, cutoff=0.75)
            hint = f' Did you mean "{alike[0]}"?' if alike else ""
            yield Finding(
                Topic.COLUMN, f'The frame has no column "{column}", so {outcome}.{hint}', bool(alike)
            )


def _stratify(data: pl.DataFrame, columns: tuple[str, ...], file: str) -> tuple[list[str], Ints]:
    if not columns:
        return [NO_STRATA], np.zeros(len(data), dtype=np.int64)
    label = data.select(pl.concat_str(columns, separator="/") if len(columns) > 1 else columns).to_series()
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
    if wanted.missing_size is not None and (blank := size.null_count()):
        if not (size > 0).any():
            remedy = "Fill in the sizes, or start the survey at a later period."
            raise InputError(Problem(file, f"{wanted.size} is blank or zero in every row", remedy))
        known = pl.col("size").filter(pl.col("size") > 0).median()
        or_median = pl.coalesce("size", known.over("stratum"), known)
        size = pl.DataFrame({"size": size, "stratum": strata}).select(or_median).to_series()
        if blank > len(size) / 4:
            findings.append(
                Finding(Topic.SIZE, f"{counted(blank, 'blank size')} took the median of the stratum.")
            )
    if wanted.min_size is not None:
        size = size.clip(lower_bound=wanted.min_size)
    # The rules let only a forced unit through without a size. It needs none to be drawn, but the
    # estimators divide by it.
    if lacking := len(size) - int((size > 0).sum()):
        smallest = min(size.filter(size > 0).bottom_k(1), default=1.0)
        size = size.fill_null(0.0).clip(lower_bound=smallest)
        text = f"{counted(lacking, 'forced unit')} without a positive size took the smallest on the frame."
        # In an index a size is a weight.
        findings += [Finding(Topic.SIZE, text)] * bool(settings.estimates.indexes or settings.prices)
    return size.to_numpy(), size.ne_missing(data[wanted.size]).to_numpy(), findings
