"""A responses file, validated and lined up with the sample."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import pandera.polars as pa
import polars as pl

from occasio.schemas.errors import InputError, Problem
from occasio.schemas.findings import Finding, Source, Topic, counted
from occasio.schemas.ids import LOST_ZEROS_REMEDY, zero_twins
from occasio.schemas.links import LINKS, Links
from occasio.schemas.reading import Held, Kind, Questions, Readable
from occasio.schemas.returns.conversion import conversion_roles
from occasio.schemas.returns.files import Layout, ReturnsFile, open_returns
from occasio.schemas.returns.long_files import (
    long_file_rules,
    one_row_each,
    refuse_if_long,
    with_every_question,
)
from occasio.schemas.rules import LINE, at_fault, faults, finite, id_rules, known_status, positive, schema_of
from occasio.schemas.settings import Settings

ZEROS = ("out_of_scope", "dead")
NIL, IMPUTED = "nil", "imputed"
WITH_VALUES = ("responded", NIL, IMPUTED)
"""The statuses of a unit in scope whose values are used."""
UNHEARD = ("nonresponse", IMPUTED)
"""The statuses that no response rate counts."""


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
    layout: Layout = field(default_factory=Layout)
    reported: pl.DataFrame = field(default_factory=pl.DataFrame)
    """The values that came with days, a currency or a quantity, as `Conversion.record` gives them."""


def responses_schema(settings: Settings) -> pa.DataFrameSchema:
    """The contract of a responses file: the columns that the settings name, their types and their rules."""
    responses = settings.responses
    if responses.question and responses.value:
        return _schema(settings, {responses.question: "text", responses.value: "number"}, is_long=True)
    return _schema(settings, _variables(settings), is_long=False)


def _schema(settings: Settings, answers: Mapping[str, Kind], *, is_long: bool) -> pa.DataFrameSchema:
    unit, status, estimates = settings.response_id, settings.responses.status, settings.estimates
    remedy = "Give the price over the one that it is compared with, times 100. Leave a missing one blank."
    is_used = pl.coalesce(pl.col(f"^{re.escape(status)}$"), pl.lit("responded")).is_in(["responded", IMPUTED])
    rules = [
        *id_rules(unit, may_repeat=is_long),
        known_status(status),
        *(finite(name) for name, kind in answers.items() if kind == "number"),
        *(positive(name, remedy, is_used) for name in estimates.indexes if estimates.relatives),
    ]
    converting = conversion_roles(settings)
    optional = [*converting, *([status] if status == "status" else [])]
    return schema_of("responses", {unit: "id", status: "status", **answers, **converting}, rules, optional)


def _variables(settings: Settings) -> dict[str, Kind]:
    return dict.fromkeys(settings.estimates.columns, "number")


def read_responses(
    path: Readable,
    settings: Settings,
    file: str,
    checksum: str,
    sampled: pl.Series,
    kept: pl.Series,
    on_frame: Callable[[pl.Series], pl.Series],
    codes: Sequence[str] = (),
    period: str | None = None,
) -> Returns:
    """Read the responses of the `sampled` ids.

    Those `kept` on the frame as zeros need no row. `on_frame` picks the ids that the period's frame has.
    `codes` names text columns to read as well, if they are there. Without a `period`, no row is held to one.
    """
    unit, status = settings.response_id, settings.responses.status
    variables = settings.estimates.columns
    read = _read(path, settings, file, period, codes, dict.fromkeys((unit, *LINKS), sampled).get)
    codes = [name for name in codes if name in read.table.data.columns]
    members, problems = _links(read, sampled, on_frame)
    ids, linked = read.data[unit], members["unit_id"].implode()
    inside = (ids.is_in(sampled.implode()) | ids.is_in(linked)).fill_null(False)
    unanswered = sampled.filter(~sampled.is_in(ids.implode()) & ~sampled.is_in(linked))
    problems += lost_zeros(read.data.filter(~inside), unit, unanswered, on_frame, file)
    _validate(read, inside, codes, problems)
    layout, findings = read.described(inside, _answer_columns(read))
    reported = read.data.filter(inside)
    data = _by_unit(read, read.conversion.applied(reported))
    findings += _overruled_values(data.filter(~pl.col(unit).is_in(linked)), settings)
    data = _nil_as_zero(data, settings)

    def rows_for(ids: pl.Series, among: pl.DataFrame) -> tuple[pl.DataFrame, dict[str, pl.Series]]:
        rows = ids.to_frame(unit).join(among, on=unit, how="left", maintain_order="left")
        return rows, {name: rows[name].cast(pl.String) for name in codes}

    rows, text = rows_for(sampled, data.filter(~pl.col(unit).is_in(linked)))
    given = pl.select(pl.when(kept).then(pl.lit("dead")).otherwise(rows[status])).to_series()
    final, values = _settle(given, rows.select(variables))
    joint = None
    if len(members):
        rows, joint_text = rows_for(members["unit_id"], data)
        joint = JointRows(members.with_columns(status=rows[status]), rows.select(variables), joint_text)
    source, record = Source(file, checksum, read.table.detected), read.conversion.record(reported)
    return Returns(final, values, source, tuple(findings), text, joint, layout, record)


def check_responses(path: Path, settings: Settings, file: str) -> None:
    """Validate a file on its own, as if every unit in it were sampled."""
    read = _read(path, settings, file, None)
    _, problems = _links(read, pl.Series(dtype=pl.String), lambda ids: ids)
    _validate(read, read.everyone, (), problems)


def _links(
    read: ReturnsFile, sampled: pl.Series, on_frame: Callable[[pl.Series], pl.Series]
) -> tuple[pl.DataFrame, list[Problem]]:
    """The members of the joint returns that hold a sampled unit, and what is wrong with any link."""
    columns = [name for name in LINKS if name in read.data.columns and read.roles[name] == "id"]
    columns = [name for name in columns if name != read.unit]
    data = _by_unit(read, read.data) if columns else read.data
    links = Links(data, read.unit, columns, sampled, on_frame)
    with_amounts = data.filter(_has_amount(read.settings))[read.unit]
    return links.members(), list(links.problems(read.name, with_amounts))


def _read(
    path: Readable,
    settings: Settings,
    file: str,
    period: str | None,
    codes: Sequence[str] = (),
    held: Held | None = None,
) -> ReturnsFile:
    """One setting serves every period, so a survey of long files may have had wide ones before."""
    responses, variables = settings.responses, _variables(settings)
    unit: dict[str, Kind] = {settings.response_id: "id"}
    text: dict[str, Kind] = {
        name: "id" if name in LINKS else "code"
        for name in (*codes, *LINKS)
        if name not in (*unit, *variables, responses.status)
    }
    opened = partial(open_returns, path, settings, file, period, optional=text, held=held)
    if responses.question and responses.value:
        asked = variables | {name: kind for name, kind in text.items() if name not in LINKS}
        try:
            long = opened(unit | text, questions=Questions(responses.question, responses.value, asked))
        except InputError:
            with suppress(InputError):
                return opened(unit | variables | text)
            raise
        return with_every_question(long)
    try:
        return opened(unit | variables | text)
    except InputError:
        refuse_if_long(path, settings, file)
        raise


def _is_long(read: ReturnsFile) -> bool:
    return read.settings.responses.question in read.roles


def _answer_columns(read: ReturnsFile) -> Sequence[str]:
    return [str(read.settings.responses.value)] if _is_long(read) else read.settings.estimates.columns


def _by_unit(read: ReturnsFile, rows: pl.DataFrame) -> pl.DataFrame:
    return one_row_each(rows, read.unit) if _is_long(read) else rows


def _validate(read: ReturnsFile, inside: pl.Series, codes: Sequence[str], found: list[Problem]) -> None:
    """Only the values of the rows `inside` the sample have to be sound."""
    settings, variables, is_long = read.settings, _variables(read.settings), _is_long(read)
    if is_long:
        rows = read.data.filter(inside)
        found = [*faults(rows, read.name, long_file_rules(rows, settings, codes)), *found]
    read.enforce(_schema(settings, variables, is_long=is_long), variables, inside, found)


def _overruled_values(rows: pl.DataFrame, settings: Settings) -> list[Finding]:
    """A warning if units have amounts that their statuses set aside: one of the two is a mistake."""
    is_overruled = pl.col(settings.responses.status).is_in([NIL, "dead", "nonresponse"])
    count = len(rows.filter(_has_amount(settings), is_overruled))
    text = (
        f"The values of {counted(count, 'unit')} marked as nil, dead or nonresponse are not used. "
        "If a value is right, clear its status."
    )
    return [Finding(Topic.RESPONSES, text, cause="unused values")] if count else []


def _has_amount(settings: Settings) -> pl.Expr:
    return pl.any_horizontal(False, *(pl.col(name) != 0 for name in settings.estimates.columns))


def _nil_as_zero(rows: pl.DataFrame, settings: Settings) -> pl.DataFrame:
    """A unit with a nil return has amounts of zero, and no price to give a relative of."""
    is_nil, estimates = rows[settings.responses.status].eq_missing(NIL), settings.estimates
    return rows.with_columns(
        pl.when(is_nil).then(0.0 if name in estimates.amounts else None).otherwise(name).alias(name)
        for name in estimates.columns
    )


def _settle(given: pl.Series, values: pl.DataFrame) -> tuple[pl.Series, pl.DataFrame]:
    """A unit has responded when it gave a value and its status does not say otherwise."""
    has_value = values.select(pl.any_horizontal(pl.all().is_not_null())).to_series()
    claimed = given.fill_null("responded")
    empty = claimed.is_in(["responded", IMPUTED]) & ~has_value
    status = pl.select(pl.when(empty).then(pl.lit("nonresponse")).otherwise(claimed)).to_series()
    used = values.select(pl.when(status.is_in(WITH_VALUES)).then(pl.all()).name.keep())
    return status.alias("status"), used


def lost_zeros(
    outside: pl.DataFrame,
    unit: str,
    unanswered: pl.Series,
    on_frame: Callable[[pl.Series], pl.Series],
    file: str,
) -> list[Problem]:
    """The rows `outside` the sample that are an `unanswered` unit's, but for the zeros of its id."""
    twins = zero_twins(outside[unit].drop_nulls(), unanswered)
    if not twins.is_empty():
        twins = twins.filter(~pl.col("new").is_in(on_frame(twins["new"]).implode()))
    if twins.is_empty():
        return []
    rows = twins.join(outside.select(pl.col(unit).alias("new"), LINE), on="new").sort(LINE)
    cause = f"{unit} differs from a sampled unit's id only in its leading zeros"
    evidence = f'"{rows["new"][0]}" for "{rows["missing"][0]}"'
    return at_fault(rows, "new", Problem(file, cause, LOST_ZEROS_REMEDY, evidence=evidence))
