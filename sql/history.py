"""A survey's history: what the store holds for it, and the one way to read that."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from occasio.schemas.findings import Finding, Topic
from occasio.sql.attaching import Connection
from occasio.sql.catalogue import (
    Approval,
    ChainLink,
    DecisionSet,
    Draw,
    EntryKind,
    Release,
    ResponseSet,
    Review,
    TopUp,
    Vintage,
)
from occasio.sql.connection import Cache, holding, reading
from occasio.sql.statements import statement

if TYPE_CHECKING:
    from occasio.sql.tables import Tables

Item = TypeVar("Item")
Row = dict[str, Any]
_ROW_BYTES = 1000


@dataclass(frozen=True)
class History:
    """Read-only. Lists run in the order of storing, superseded entries included.

    The file is opened for each query, unless it is `held`. Entries never change, so what was read is kept.
    """

    store: Path
    survey: str
    cache: Cache = field(default_factory=Cache, repr=False, compare=False)
    last_entry: int = 0
    last_own_entry: int = 0
    """Other surveys may share the store."""
    seed: str | None = field(default=None, repr=False)
    all_draws: tuple[Draw, ...] = ()
    top_ups: tuple[TopUp, ...] = ()
    response_sets: tuple[ResponseSet, ...] = ()
    vintages: tuple[Vintage, ...] = ()
    approvals: tuple[Approval, ...] = ()
    releases: tuple[Release, ...] = ()
    neighbours: tuple[tuple[int, date], ...] = ()
    """The samples of other surveys on the store, each with the first day of its period."""
    decision_sets: tuple[DecisionSet, ...] = ()
    early_lists: tuple[tuple[int, int], ...] = ()
    """The review lists that were made without a vintage, each as its entry and its draw."""
    pending: Mapping[int, "Tables"] = field(default_factory=dict, repr=False, compare=False)
    """The rows of the entries that are not stored yet."""
    added_columns: "Tables" = field(default_factory=dict, repr=False, compare=False)
    """By name: `unit` and `value`, for columns that every frame is read as having."""

    def as_of(self, entry: int) -> "History":
        """The history as it stood when this entry was the last."""
        lists = (
            "all_draws",
            "top_ups",
            "response_sets",
            "decision_sets",
            "vintages",
            "approvals",
            "releases",
        )
        then: dict[str, Any] = {
            name: tuple(each for each in getattr(self, name) if each.entry <= entry) for name in lists
        }
        for name in ("neighbours", "early_lists"):
            then[name] = tuple(each for each in getattr(self, name) if each[0] <= entry)
        return replace(self, last_entry=min(entry, self.last_entry), **then)

    def with_pending(self, heading: ResponseSet | DecisionSet, tables: "Tables") -> "History":
        """The history as it will stand once these responses or decisions are stored."""
        is_new = heading.entry > self.last_entry
        pending = {**self.pending, heading.entry: tables} if is_new else self.pending
        if isinstance(heading, ResponseSet):
            return replace(self, response_sets=(*self.response_sets, heading), pending=pending)
        return replace(self, decision_sets=(*self.decision_sets, heading), pending=pending)

    def with_added_columns(self, columns: "Tables") -> "History":
        """The history as if every frame had had these columns, in place of any of the same name."""
        draws = (
            replace(draw, columns=list(dict.fromkeys((*draw.columns, *columns)))) for draw in self.all_draws
        )
        return replace(self, all_draws=tuple(draws), added_columns=columns)

    def with_approved(self, vintages: Iterable[Vintage]) -> "History":
        """The history as it will stand once these vintages are approved, leaving aside their release."""
        approvals = (
            Approval(entry, each.entry, "", each.period in self.open_reviews)
            for entry, each in enumerate(vintages, start=self.last_entry + 1)
        )
        return replace(self, approvals=(*self.approvals, *approvals))

    def held(self) -> AbstractContextManager[object]:
        """Keeps the file open for many queries in a row, during which no other program can write to it."""
        return holding(self.store, "shared")

    def connection(self) -> AbstractContextManager[Connection]:
        return reading(self.store)

    def select(self, name: str, **values: object) -> list[Row]:
        """The rows of a statement, asked for as "file.name"."""
        with self.connection() as connection:
            result = connection.execute(statement(name), values)
            columns = [column[0] for column in result.description]
            return [dict(zip(columns, row, strict=True)) for row in result.fetchall()]

    def select_once(self, name: str, **entries: object) -> list[Row]:
        """As `select`, for a statement that reads stored `entries` alone, and so always gives the same."""
        key = (name, repr(entries))
        if (rows := self.cache.get(key)) is None:
            rows = self.select(name, **entries)
            self.cache.keep(key, rows, _ROW_BYTES * len(rows))
        return list(rows)

    def findings(self, *entries: int) -> list[Finding]:
        rows = self.select_once("report.findings", entries=list(entries))
        return [Finding(Topic(row["topic"]), row["text"], row["warning"], row["variable"]) for row in rows]

    @cached_property
    def draws(self) -> dict[str, Draw]:
        """The draw that stands for each period, in period order."""
        return {draw.period: draw for draw in self.all_draws}

    @property
    def latest(self) -> Draw | None:
        return self.all_draws[-1] if self.all_draws else None

    @property
    def published(self) -> Release | None:
        """The release that the published file holds."""
        return self.releases[-1] if self.releases else None

    @property
    def next_release(self) -> int:
        return self.published.number + 1 if self.published else 1

    @property
    def release_entries(self) -> list[int]:
        return [each.entry for each in self.releases]

    def release_of(self, vintage: Vintage) -> Release | None:
        """The release that a vintage's report shows: the last that ended with it, or else the first.

        It also holds the approved vintage that the change is from. Later periods' releases leave it be.
        """
        approved = [each.entry for each in self.approved_vintages.values() if each.period <= vintage.period]
        needed = {vintage.entry, *approved[-2:]}
        holding = [each for each in self.releases if needed <= set(each.vintages)]
        ending = [each for each in holding if each.vintages[-1] == vintage.entry]
        return ending[-1] if ending else next(iter(holding), None)

    def draw(self, entry: int) -> Draw:
        """The draw with this entry, or the one that the top-up with this entry enlarged."""
        entry = next((top_up.draw for top_up in self.top_ups if top_up.entry == entry), entry)
        return next(draw for draw in self.all_draws if draw.entry == entry)

    def lineage(self, draw: Draw | None) -> list[Draw]:
        """The draws up to and including this one, oldest first."""
        return [] if draw is None else [*list(self.draws.values())[: draw.number], draw]

    def sample_of(self, draw: Draw) -> int:
        """The entry that holds the draw's sample as it now stands."""
        return max((top_up.entry for top_up in self.top_ups if top_up.draw == draw.entry), default=draw.entry)

    def responses_to(self, draw: Draw) -> list[ResponseSet]:
        return [each for each in self.response_sets if each.draw == draw.entry]

    def latest_responses(self, draws: Iterable[Draw]) -> list[ResponseSet]:
        """Those of each draw that has any."""
        latest = {each.draw: each for each in self.response_sets}
        return [latest[draw.entry] for draw in draws if draw.entry in latest]

    def response_set(self, entry: int) -> ResponseSet:
        return next(each for each in self.response_sets if each.entry == entry)

    def latest_lists(self, draw: Draw) -> int | None:
        """The entry that holds the period's latest lists, with a vintage or without."""
        entries = [entry for entry, of in self.early_lists if of == draw.entry]
        entries += [each.entry for each in self.vintages if each.draw == draw.entry]
        return max(entries, default=None)

    def decisions_on(self, draw: Draw) -> DecisionSet | None:
        return next((each for each in reversed(self.decision_sets) if each.draw == draw.entry), None)

    def vintage_of(self, draw: Draw) -> Vintage | None:
        return next((each for each in reversed(self.vintages) if each.draw == draw.entry), None)

    def vintage(self, entry: int) -> Vintage:
        return next(each for each in self.vintages if each.entry == entry)

    @cached_property
    def latest_vintages(self) -> dict[str, Vintage]:
        """The latest vintage of each period's standing draw, in period order."""
        latest = {each.draw: each for each in self.vintages}
        return {period: latest[draw.entry] for period, draw in self.draws.items() if draw.entry in latest}

    @cached_property
    def approved_vintages(self) -> dict[str, Vintage]:
        """The vintage that was approved last for each period, in period order. It outlasts a redraw."""
        approved = {approval.vintage for approval in self.approvals}
        return dict(sorted({each.period: each for each in self.vintages if each.entry in approved}.items()))

    @cached_property
    def chain_links(self) -> dict[int, ChainLink]:
        """Every vintage of the survey's price index, by entry and in the order of storing."""
        if not any(each.settings.prices for each in self.vintages):
            return {}
        rows = self.select_once("prices.chain", survey=self.survey, last=self.vintages[-1].entry)
        return {row["entry"]: ChainLink(**row) for row in rows}

    def on_one_scale(self, vintages: Iterable[Vintage]) -> list[Vintage]:
        """The vintages less those of a price index whose scale is not that of the newest among them."""
        given, scales = list(vintages), {entry: link.scale for entry, link in self.chain_links.items()}
        newest = max((each.entry for each in given if each.entry in scales), default=0)
        return [each for each in given if each.entry not in scales or scales[each.entry] == scales[newest]]

    @cached_property
    def unapproved(self) -> list[Vintage]:
        """Each period's latest vintage, unless that is the approved one."""
        return [v for v in self.latest_vintages.values() if self.approved_vintages.get(v.period) != v]

    @cached_property
    def open_reviews(self) -> dict[str, Review]:
        """By period, in order. An approval closes one, and so does a new vintage with no doubt."""
        if not self.vintages:
            return {}
        last = self.vintages[-1].entry
        rows = self.select_once(
            "approvals.doubts", survey=self.survey, topic=Topic.NEEDS_REVIEW.value, last=last
        )
        doubts = {row["entry"]: row["doubts"] for row in rows}
        unsettled = doubts.keys() - {approval.vintage for approval in self.approvals}
        opened_by: dict[str, int] = {}
        for vintage in self.vintages:
            if vintage.entry in unsettled:
                opened_by.setdefault(vintage.period, vintage.entry)
            else:
                opened_by.pop(vintage.period, None)
        return {
            period: Review(vintage, doubts[vintage.entry], opened_by[period])
            for period, vintage in self.latest_vintages.items()
            if vintage.entry in unsettled
        }


def load_history(store: Path, survey: str) -> History:
    if not store.exists():
        with holding(store) as hold:
            return History(store, survey, hold.cache)
    with holding(store) as hold, reading(store) as connection:
        latest = connection.execute(statement("catalogue.latest"), {"survey": survey}).fetchall()
        own = {kind: entry for is_own, kind, entry in latest if is_own}
        last_sample = max(
            (entry for _, kind, entry in latest if kind in (EntryKind.DRAW, EntryKind.TOP_UP)), default=0
        )

        def listed(name: str, make: Callable[..., Item], *as_of: int | None) -> tuple[Item, ...]:
            """A list is read again only once there is a later entry of a kind that it rests on."""
            if not all(as_of):
                return ()
            key = ("catalogue", survey, name)
            read_as_of, items = hold.cache.get(key) or (None, ())
            if read_as_of != as_of:
                rows = connection.execute(statement(f"catalogue.{name}"), {"survey": survey}).fetchall()
                items = tuple(make(*row) for row in rows)
                hold.cache.keep(key, (as_of, items))
            return tuple(items)

        others = max((entry for is_own, _, entry in latest if not is_own), default=0)
        seed = hold.cache.get("seed") or connection.execute(statement("catalogue.seed")).fetchall()
        hold.cache.keep("seed", seed)
        return History(
            store,
            survey,
            hold.cache,
            last_entry=max((entry for _, _, entry in latest), default=0),
            last_own_entry=max(own.values(), default=0),
            seed=seed[0][0] if seed else None,
            all_draws=listed("draws", Draw, own.get(EntryKind.DRAW)),
            top_ups=listed("top_ups", TopUp, own.get(EntryKind.TOP_UP)),
            response_sets=listed("response_sets", ResponseSet, own.get(EntryKind.RESPONSES)),
            vintages=listed("vintages", Vintage, own.get(EntryKind.VINTAGE)),
            approvals=listed("approvals", Approval, own.get(EntryKind.APPROVAL)),
            releases=listed("releases", Release, own.get(EntryKind.RELEASE) or own.get(EntryKind.APPROVAL)),
            neighbours=listed("neighbours", lambda entry, day: (entry, day), others),
            decision_sets=listed("decision_sets", DecisionSet, own.get(EntryKind.DECISIONS), last_sample),
            early_lists=listed(
                "early_lists", lambda entry, draw: (entry, draw), own.get(EntryKind.EARLY_LISTS)
            ),
        )
