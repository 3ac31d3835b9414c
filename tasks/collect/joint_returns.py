"""Adding up a joint return's rows, and sharing the sum among the frame's units that it covers."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from occasio.methods.arrays import Bools, Floats, Ints, divide, group_sum, locate
from occasio.schemas.findings import Finding, Topic, counted
from occasio.schemas.links import PART_OF, REPORTED_WITH
from occasio.schemas.responses import IMPUTED, ZEROS, JointRows, Returns
from occasio.schemas.settings import Settings
from occasio.sql import units
from occasio.sql.catalogue import Draw
from occasio.sql.history import History
from occasio.sql.responses import Answers, last_heard_of_jointly, load_answers, units_of
from occasio.sql.successions import renaming

_PERIODS_BACK = 12


@dataclass(frozen=True)
class _Members:
    """The rows of the joint returns, with what the store knows of them."""

    rows: JointRows
    group: Ints
    """The joint return, counted from 0."""
    unit: Ints
    """-1 for a row that is no unit of the frame, and so gets no share."""
    size: Floats
    earlier: dict[str, Answers]
    """By period, the latest first."""

    def total(self, values: Floats | Bools) -> Floats:
        """For each row, the sum over its joint return."""
        return group_sum(self.group, values, 1)[self.group]


def share_out(
    history: History, draw: Draw, settings: Settings, returns: Returns, sampled: Ints
) -> tuple[Returns, pl.DataFrame]:
    """The returns with each `sampled` unit's share in place, and the record of how they were shared."""
    if returns.joint is None:
        return returns, pl.DataFrame()
    members = _look_up(history, draw, returns.joint)
    values, record = {}, []
    for variable in returns.values.columns:
        values[variable], shared_by = _share(members, settings, variable)
        columns: dict[str, pl.Expr | pl.Series] = {
            "variable": pl.lit(variable),
            "reported": members.rows.values[variable],
            "value": pl.Series(values[variable], nan_to_null=True),
            "shared_by": shared_by,
        }
        record.append(members.rows.links.select("return_id", "unit_id", "link", "linked_to", **columns))
    shares = pl.DataFrame(values, nan_to_null=True)
    return _put_in(returns, members, shares, sampled), pl.concat(record)


def lapsed_links(history: History, draw: Draw, answers: Answers, joint: JointRows | None) -> list[Finding]:
    """A warning if a return may still cover a unit whose link is not repeated. A link lasts one period."""
    before = [each.entry for each in history.latest_responses(history.lineage(draw)[:-1])]
    if not (before and (lapsed := last_heard_of_jointly(history, before, answers))):
        return []
    linked = units_of(history, joint.links["unit_id"])["unit"].to_list() if joint else []
    on_frame = units.frame_rows(history, draw, ["kept"], np.setdiff1d(lapsed, linked).astype(np.int64))
    if not (count := int((~on_frame["kept"]).sum())):
        return []
    text = (
        f"{counted(count, 'unit')} last came inside another unit's return, and gave nothing now. "
        f"If that return still covers such a unit, it is counted twice. Repeat its row with {REPORTED_WITH}, "
        "or give it its own value or the status dead. The view joint_returns has the earlier links."
    )
    return [Finding(Topic.JOINT_LINK, text)]


def _look_up(history: History, draw: Draw, rows: JointRows) -> _Members:
    known = units_of(history, rows.links["unit_id"])
    listed = units.frame_rows(history, draw, ["unit", "size", "kept"], units.integers(known["unit"]))
    found = rows.links.join(
        known.join(listed.filter(~pl.col("kept")), on="unit"), on="unit_id", how="left", maintain_order="left"
    )
    earlier = {
        each.period: renaming(history, each, draw).answers(load_answers(history, latest))
        for each in reversed(history.lineage(draw)[-_PERIODS_BACK - 1 : -1])
        for latest in history.responses_to(each)[-1:]
    }
    group = units.integers(found["return_id"].rank("dense")) - 1
    unit, size = units.integers(found["unit"].fill_null(-1)), found["size"].fill_null(0).to_numpy()
    return _Members(rows, group, unit, size, earlier)


def _share(members: _Members, settings: Settings, variable: str) -> tuple[Floats, pl.Series]:
    """Each unit's value, NaN if the return is not complete, and what it was shared by."""
    counts, reported = _reported(members.rows, variable)
    whole, gets_share = members.total(reported), members.unit >= 0
    estimated = settings.variables.get(variable)
    if estimated and estimated.is_relatives:
        # Price relatives do not add up: every unit gets their mean.
        mean = divide(whole, members.total(counts), np.nan)
        return np.where(gets_share, mean, np.nan), pl.Series([None] * len(mean), dtype=pl.String)
    # The parts of a sum are shared as their whole is, so that each unit's still add up.
    key, source = _key(members, estimated.top.name if estimated else variable)
    value = np.where(
        gets_share & (members.total(counts) > 0), whole * divide(key, members.total(key)), np.nan
    )
    shared = ~np.isnan(value) & (members.total(gets_share) > 1)
    return value, pl.select(pl.when(pl.Series(shared)).then(pl.Series(source, dtype=pl.String))).to_series()


def _reported(rows: JointRows, variable: str) -> tuple[Bools, Floats]:
    """The rows that a return is the sum of, and their values. One that is missing leaves the sum unknown."""
    status, link = rows.links["status"].fill_null("responded"), rows.links["link"].fill_null("")
    blank = rows.values.select(pl.all_horizontal(pl.all().is_null())).to_series()
    # A unit that has split need have no figures of its own.
    only_a_heading = (link == "") & blank & (status == "responded")
    counts = (~(status.is_in(ZEROS) | (link == REPORTED_WITH) | only_a_heading)).to_numpy()
    values = np.where(status == "nonresponse", np.nan, rows.values[variable].to_numpy())
    return counts, np.where(counts, values, 0.0)


def _key(members: _Members, variable: str) -> tuple[Floats, np.ndarray]:
    """The values of the latest period in which all of a return's units had one, or else their sizes."""
    key, source = members.size.copy(), np.full(len(members.size), "size", dtype=object)
    for period, answers in members.earlier.items():
        place = locate(np.maximum(members.unit, 0), answers.units)
        given = np.where(answers.zero, np.nan, answers.values_of(variable))
        last = np.where(members.unit < 0, 0.0, np.where(place >= 0, given[place], np.nan))
        usable = (source == "size") & (members.total(last) > 0) & (members.total(last < 0) == 0)
        key[usable], source[usable] = last[usable], period
    return key, source


def _put_in(returns: Returns, members: _Members, shares: pl.DataFrame, sampled: Ints) -> Returns:
    links = members.rows.links
    place = np.where(members.unit >= 0, locate(np.maximum(members.unit, 0), sampled), -1)
    answered = shares.select(pl.any_horizontal(pl.all().is_not_null())).to_series().to_numpy()
    # With no figures to share, the dead stay dead, unless a part of theirs lives on and does not answer.
    is_zero = links["status"].is_in(ZEROS).fill_null(False).to_numpy()
    lives_on = members.total((links["link"] == PART_OF).fill_null(False).to_numpy() & ~is_zero) > 0
    stays = is_zero & links["link"].is_null().to_numpy() & ~lives_on
    status = np.where(answered, "responded", np.where(stays, links["status"].to_numpy(), "nonresponse"))
    partly_made_up = members.total((links["status"] == IMPUTED).fill_null(False).to_numpy()) > 0
    status = np.where(answered & partly_made_up, IMPUTED, status)
    chosen = np.flatnonzero(place >= 0)
    missing = int((status[chosen] == "nonresponse").sum())
    text = f"No value for {counted(missing, 'unit')}, whose joint return is missing or incomplete."

    def put(column: pl.Series, values: pl.Series) -> pl.Series:
        return column.clone().scatter(place[chosen], values.gather(chosen))

    def inherited(name: str) -> pl.Series:
        """A unit that gave no code has that of the first row of its return that did."""
        code = pl.col("code")
        rows = links.with_columns(code=members.rows.codes[name])
        return rows.select(code.fill_null(code.drop_nulls().first().over("return_id"))).to_series()

    return replace(
        returns,
        status=put(returns.status, pl.Series(status.tolist())),
        values=pl.DataFrame([put(column, shares[column.name]) for column in returns.values]),
        codes={name: put(column, inherited(name)) for name, column in returns.codes.items()},
        findings=(*returns.findings, *[Finding(Topic.RESPONSES, text)] * bool(missing)),
    )
