"""The links in a responses file, by which several units share a return, or several rows make up a unit."""

from collections.abc import Callable, Iterator, Mapping

import polars as pl

from occasio.schemas.errors import Problem
from occasio.schemas.rules import LINE, at_fault

REPORTED_WITH, PART_OF = LINKS = ("reported_with", "part_of")
_LINK = dict.fromkeys(("unit_id", "link", "linked_to"), pl.String)
_NO_LINKS = pl.DataFrame(schema={LINE: pl.Int64, **_LINK})


class Links:
    """Every link leads towards the row that heads a joint return, whose id names that return."""

    def __init__(
        self,
        data: pl.DataFrame,
        unit: str,
        columns: list[str],
        sampled: pl.Series,
        on_frame: Callable[[pl.Series], pl.Series],
    ) -> None:
        """`data` is the file's rows, and `columns` those of the `LINKS` that it has."""
        given = [
            data.select(LINE, unit_id=pl.col(unit), link=pl.lit(name), linked_to=pl.col(name)).drop_nulls()
            for name in columns
        ]
        self._rows = pl.concat(given).sort(LINE, "link") if given else _NO_LINKS
        self._towards = dict(self._rows.select("unit_id", "linked_to").rows())
        named = pl.concat([self._rows["unit_id"], self._rows["linked_to"]]).unique()
        self._on_frame = set(on_frame(named)) if len(named) else set()
        self._in_file = set(named.filter(named.is_in(data[unit].implode())))
        self._heads = {each: _head(each, self._towards) for each in named.sort()}
        self._wanted = {self._heads[each] for each in named.filter(named.is_in(sampled.implode()))} - {None}

    def members(self) -> pl.DataFrame:
        """A row for each id in the joint returns that hold a sampled unit."""
        kinds = dict(self._rows.select("unit_id", "link").rows())
        rows = [
            (each, kinds.get(each), self._towards.get(each), head)
            for each, head in self._heads.items()
            if head in self._wanted
        ]
        return pl.DataFrame(rows, {**_LINK, "return_id": pl.String}, orient="row")

    def problems(self, file: str, with_amounts: pl.Series) -> Iterator[Problem]:
        """`with_amounts` holds the ids of the rows that give a value other than zero."""
        unit, link, target = pl.col("unit_id"), pl.col("link"), pl.col("linked_to")
        circling = [each for each, head in self._heads.items() if head is None]
        wanted = unit.is_in(self.members()["unit_id"].implode())
        on_frame = pl.Series(list(self._on_frame), dtype=pl.String).implode()
        in_file = pl.Series(list(self._in_file), dtype=pl.String).implode()
        # A new parent company can report for units on the frame, but a part has to add up to one of them.
        leads_on = target.is_in(in_file) & ((link == REPORTED_WITH) | target.is_in(unit.implode()))
        faults = [
            (target == unit, "names the row's own unit", "Leave it blank, or name the other unit."),
            (
                ~target.is_in(on_frame) & ~leads_on,
                "names an unknown unit",
                "Give the id that the unit has on the period's frame.",
            ),
            (
                unit.is_in(pl.Series(circling, dtype=pl.String).implode()) & (target != unit),
                "leads round in a circle",
                "Leave it blank in the row of the unit that holds the figures.",
            ),
            (
                (link == PART_OF) & (link.n_unique().over(LINE) > 1),
                f"is given as well as {REPORTED_WITH}",
                "Keep one of the two.",
            ),
            (
                (link == PART_OF) & wanted & unit.is_in(on_frame) & (target != unit),
                "is given for a unit that is on the frame itself, and would count twice",
                f"Leave it blank. If the unit's figures are inside another's return, use {REPORTED_WITH}.",
            ),
            (
                (link == REPORTED_WITH) & wanted & unit.is_in(with_amounts.implode()),
                "is given in a row that has figures of its own",
                "Put the joint figures in the other unit's row, and leave these blank.",
            ),
        ]
        for broken, cause, remedy in faults:
            for rows in self._rows.filter(broken).partition_by("link"):
                evidence = '"{unit_id}" to "{linked_to}"'.format(**rows.row(0, named=True))
                problem = Problem(file, f"{rows['link'][0]} {cause}", remedy, evidence=evidence)
                yield from at_fault(rows, "unit_id", problem)


def _head(start: str, towards: Mapping[str, str]) -> str | None:
    """Where the links from an id end; None if they never do."""
    visited = set()
    while start in towards:
        if start in visited:
            return None
        visited.add(start)
        start = towards[start]
    return start
