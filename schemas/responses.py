"""A responses file, validated and lined up with the sample."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import get_args

import pandera.polars as pa
import polars as pl

from occasio.schemas.errors import Problem
from occasio.schemas.file_format import Status
from occasio.schemas.findings import Finding, Source, Topic, counted
from occasio.schemas.ids import LOST_ZEROS_REMEDY, in_id_order, zero_twins
from occasio.schemas.links import LINKS, Links
from occasio.schemas.reading import Held, Kind, Table, read_table
from occasio.schemas.rules import LINE, Rule, enforce, finite, id_rules, schema_of, unreadable
from occasio.schemas.settings import Settings

ZEROS = ("out_of_scope", "dead")


@dataclass(frozen=True)
class JointRows:
    """A row for each id in a joint return that holds a sampled unit, whether or not the file has one."""

    links: pl.DataFrame
    """`unit_id`, `link`, `linked_to`, `return_id` and `status`."""
    values: pl.DataFrame
    codes: Mapping[str, pl.Series]


@dataclass(frozen=True)
class Returns:
    """A row for each sampled unit, in the sample's order."""

    status: pl.Series
    values: pl.DataFrame
    """A column for each variable; null unless the unit responded and gave it."""
    source: Source
    findings: tuple[Finding, ...]
    codes: Mapping[str, pl.Series] = field(default_factory=dict)
    """Those of the text columns asked for that the file has."""
    joint: JointRows | None = None
    """Their units have no values until the returns are shared out."""


def responses_schema(settings: Settings) -> pa.DataFrameSchema:
    """The contract of a responses file: the columns that the settings name, their types and their rules."""
    status, known = settings.responses.status, get_args(Status)
    rules = [
        *id_rules(settings.responses.id or settings.frame.id),
        Rule(
            status, ~pl.col(status).is_in(known), f"{status} is not one of {', '.join(known)}", "Correct it."
        ),
        *map(finite, settings.estimates.columns),
        *(_positive(name, status) for name in settings.estimates.indexes if settings.estimates.relatives),
    ]
    return schema_of("responses", _roles(settings), rules, optional=[status] if status == "status" else [])


def _positive(column: str, status: str) -> Rule:
    remedy = "Give the price over the one that it is compared with, times 100. Leave a missing one blank."
    is_used = pl.coalesce(pl.col(f"^{re.escape(status)}$"), pl.lit("responded")) == "responded"
    return Rule(column, (pl.col(column) <= 0) & is_used, f"{column} is zero or negative", remedy)


def _roles(settings: Settings) -> dict[str, Kind]:
    unit, status = settings.responses.id or settings.frame.id, settings.responses.status
    return {unit: "id", status: "status", **dict.fromkeys(settings.estimates.columns, "number")}


def read_responses(
    path: Path,
    settings: Settings,
    file: str,
    checksum: str,
    sampled: pl.Series,
    kept: pl.Series,
    on_frame: Callable[[pl.Series], pl.Series],
    codes: Sequence[str] = (),
) -> Returns:
    """Read the responses of the `sampled` ids.

    Those `kept` on the frame as zeros need no row. `on_frame` picks the ids that the period's frame has.
    `codes` names text columns to read as well, if they are there.
    """
    wanted, variables = settings.responses, settings.estimates.columns
    unit, status = wanted.id or settings.frame.id, wanted.status
    table, data = _read(path, settings, file, codes, lambda name: sampled if name in (unit, *LINKS) else None)
    codes = [name for name in codes if name in table.data.columns]
    members, problems = _links(data, settings, file, sampled, on_frame)
    linked = members["unit_id"].implode()
    inside = (data[unit].is_in(sampled.implode()) | data[unit].is_in(linked)).fill_null(False)
    unanswered = sampled.filter(~sampled.is_in(data[unit].implode()) & ~sampled.is_in(linked))
    problems += _lost_zeros(data.filter(~inside), unit, unanswered, on_frame, file)
    _validate(table, data, inside, settings, file, problems)

    def rows_for(ids: pl.Series, among: pl.DataFrame) -> tuple[pl.DataFrame, dict[str, pl.Series]]:
        rows = ids.to_frame(unit).join(among, on=unit, how="left", maintain_order="left")
        return rows, {name: rows[name].cast(pl.String) for name in codes}

    rows, text = rows_for(sampled, data.filter(~pl.col(unit).is_in(linked)))
    given = pl.select(pl.when(kept).then(pl.lit("dead")).otherwise(rows[status])).to_series()
    final, values, findings = _settle(given, rows.select(variables))
    if outside := int((~inside).sum()):
        findings.append(
            Finding(Topic.RESPONSES, f"Ignored {counted(outside, 'row')} for units outside the sample.")
        )
    joint = None
    if len(members):
        rows, joint_text = rows_for(members["unit_id"], data)
        joint = JointRows(members.with_columns(status=rows[status]), rows.select(variables), joint_text)
    notes = (Finding(Topic.FILE, note, warning=False) for note in table.notes)
    return Returns(final, values, Source(file, checksum, table.detected), (*notes, *findings), text, joint)


def check_responses(path: Path, settings: Settings, file: str) -> None:
    """Validate a file on its own, as if every unit in it were sampled."""
    table, data = _read(path, settings, file)
    _, problems = _links(data, settings, file, pl.Series(dtype=pl.String), lambda ids: ids)
    _validate(table, data, pl.repeat(True, len(data), eager=True), settings, file, problems)


def _links(
    data: pl.DataFrame,
    settings: Settings,
    file: str,
    sampled: pl.Series,
    on_frame: Callable[[pl.Series], pl.Series],
) -> tuple[pl.DataFrame, list[Problem]]:
    """The members of the joint returns that hold a sampled unit, and what is wrong with any link."""
    unit, roles = settings.responses.id or settings.frame.id, _roles(settings)
    links = Links(
        data, unit, [name for name in LINKS if name in data.columns and name not in roles], sampled, on_frame
    )
    has_amount = pl.any_horizontal(False, *(pl.col(name) != 0 for name in settings.estimates.columns))
    return links.members(), list(links.problems(file, data.filter(has_amount)[unit]))


def _read(
    path: Path, settings: Settings, file: str, codes: Sequence[str] = (), held: Held | None = None
) -> tuple[Table, pl.DataFrame]:
    """The table as read, and its rows with their lines and a status column."""
    wanted, status = settings.responses, settings.responses.status
    roles = _roles(settings)
    text: dict[str, Kind] = {
        name: "id" if name in LINKS else "code" for name in (*codes, *LINKS) if name not in roles
    }
    table = read_table(
        path,
        roles | text,
        optional=[*text, *([status] if status == "status" else [])],
        file_format=wanted.format,
        name=file,
        setting="responses.format",
        held=held,
    )
    data = table.data.with_columns(table.lines.alias(LINE))
    if status not in data.columns:
        data = data.with_columns(pl.lit(None, pl.String).alias(status))
    return table, data


def _validate(
    table: Table, data: pl.DataFrame, inside: pl.Series, settings: Settings, file: str, found: list[Problem]
) -> None:
    """Only the values of the rows `inside` the sample have to be sound."""
    unit, variables = settings.responses.id or settings.frame.id, settings.estimates.columns
    problems = [
        *unreadable(table, file, settings.responses.status, f"one of {', '.join(get_args(Status))}"),
        *(problem for name in variables for problem in unreadable(table, file, name, "a number", inside)),
        *found,
    ]
    checked = in_id_order(data.with_columns(pl.when(inside).then(pl.col(name)) for name in variables), unit)
    enforce(checked, responses_schema(settings), file, problems)


def _settle(given: pl.Series, values: pl.DataFrame) -> tuple[pl.Series, pl.DataFrame, list[Finding]]:
    """A unit has responded when it gave a value and its status does not say otherwise."""
    has_value = values.select(pl.any_horizontal(pl.all().is_not_null())).to_series()
    has_amount = values.select(pl.any_horizontal(pl.all().fill_null(0) != 0)).to_series()
    claimed = given.fill_null("responded")
    responded = (claimed == "responded") & has_value
    status = pl.select(
        pl.when((claimed == "responded") & ~has_value).then(pl.lit("nonresponse")).otherwise(claimed)
    )
    doubts = {
        "marked as responded gave no value, and count as nonresponse": given.eq_missing("responded")
        & ~has_value,
        "marked as nonresponse have values, which are not used": (claimed == "nonresponse") & has_amount,
        "marked as dead or out of scope have values, and count as zero": claimed.is_in(ZEROS) & has_amount,
    }
    findings = [
        Finding(Topic.RESPONSES, f"{counted(int(rows.sum()), 'unit')} {text}.")
        for text, rows in doubts.items()
        if rows.any()
    ]
    used = values.select(pl.when(responded).then(pl.all()).name.keep())
    return status.to_series().alias("status"), used, findings


def _lost_zeros(
    outside: pl.DataFrame,
    unit: str,
    unanswered: pl.Series,
    on_frame: Callable[[pl.Series], pl.Series],
    file: str,
) -> list[Problem]:
    twins = zero_twins(outside[unit].drop_nulls(), unanswered)
    if not twins.is_empty():
        twins = twins.filter(~pl.col("new").is_in(on_frame(twins["new"]).implode()))
    if twins.is_empty():
        return []
    rows = twins.join(outside.select(pl.col(unit).alias("new"), LINE), on="new").sort(LINE)
    cause = f"{unit} differs from a sampled unit's id only in its leading zeros"
    evidence = f'"{rows["new"][0]}" for "{rows["missing"][0]}"'
    return [Problem(file, cause, LOST_ZEROS_REMEDY, tuple(rows[LINE].head(50)), len(rows), evidence)]
