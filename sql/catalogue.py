"""What the store holds for one survey, without any of its units. Quick to load."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TypeVar

from occasio.schemas.findings import NEEDS_REVIEW
from occasio.schemas.settings import Settings
from occasio.sql.connection import Connection, memory_of, reading
from occasio.sql.statements import statement


@dataclass(frozen=True)
class ChainLink:
    """A vintage's place in the chain. 50_prices.sql describes the columns."""

    entry: int
    period: str
    follows: int | None
    anchor: int | None
    basket: int
    linked: bool
    depths: int
    fingerprint: str
    scale: str
    weights_file: str | None
    weights_checksum: str | None


def load_chain(connection: Connection, survey: str) -> dict[int, ChainLink]:
    """Every vintage of the survey's index, by entry and in the order of storing."""
    rows = connection.execute(statement("prices.chain"), {"survey": survey}).fetchall()
    return {row[0]: ChainLink(*row) for row in rows}


def load_scales(connection: Connection) -> dict[int, str]:
    return dict(connection.execute(statement("prices.scales")).fetchall())


@dataclass(frozen=True)
class Approval:
    entry: int
    vintage: int
    """The entry that holds the vintage."""
    approved_by: str
    needed_review: bool


def load_doubts(connection: Connection, survey: str) -> dict[int, list[str]]:
    """The findings that call for review, by the entry of their vintage."""
    values = {"survey": survey, "topic": NEEDS_REVIEW}
    return dict(connection.execute(statement("approvals.doubts"), values).fetchall())


Item = TypeVar("Item")


@dataclass(frozen=True)
class Draw:
    entry: int
    period: str
    number: int
    phase: int
    previous_draw: int | None
    responses_used: int | None
    next_needs_responses: bool
    supersedes: int | None
    override: str | None
    settings_json: str
    columns: list[str]
    file: str
    checksum: str
    settings_file: str

    @cached_property
    def settings(self) -> Settings:
        return _settings(self.settings_json)


@dataclass(frozen=True)
class TopUp:
    entry: int
    draw: int
    round: int
    responses_used: int


@dataclass(frozen=True)
class ResponseSet:
    entry: int
    """The entry that holds the answers, which is an earlier one if the file was only saved again."""
    draw: int
    sample: int
    variables: list[str]
    response_rate: float
    checksum: str
    read_against: int
    """The sample for which the file was read: later than `sample` if a top-up's units have no answers yet."""


@dataclass(frozen=True)
class DecisionSet:
    entry: int
    """The entry that holds the decisions, which is an earlier one if the file was only saved again."""
    draw: int
    checksum: str
    empty: bool
    samples: list[int]
    """The samples that hold any of its units."""


@dataclass(frozen=True)
class Vintage:
    entry: int
    draw: int
    period: str
    number: int
    reason: str
    settings_json: str
    samples: list[int]
    responses: list[int]
    method: int
    occasio_version: str
    decisions: list[int]
    """The sets of decisions that it used, its own period's and earlier ones."""
    rests_on: list[int]
    """The earlier vintages whose levels it used."""
    fingerprint: str | None

    @cached_property
    def settings(self) -> Settings:
        return _settings(self.settings_json)


@dataclass(frozen=True)
class Catalogue:
    """Lists run in the order of storing, superseded entries included."""

    last_entry: int = 0
    seed: str | None = field(default=None, repr=False)
    all_draws: tuple[Draw, ...] = ()
    top_ups: tuple[TopUp, ...] = ()
    response_sets: tuple[ResponseSet, ...] = ()
    vintages: tuple[Vintage, ...] = ()
    approvals: tuple[Approval, ...] = ()
    neighbours: tuple[tuple[int, date], ...] = ()
    """The samples of other surveys on the store, each with the first day of its period."""
    decision_sets: tuple[DecisionSet, ...] = ()
    early_lists: tuple[tuple[int, int], ...] = ()
    """The review lists that were made without a vintage, each as its entry and its draw."""

    @cached_property
    def draws(self) -> dict[str, Draw]:
        """The draw that stands for each period, in period order."""
        return {draw.period: draw for draw in self.all_draws}

    @property
    def latest(self) -> Draw | None:
        return self.all_draws[-1] if self.all_draws else None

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

    def latest_responses(self, draws: Iterable[Draw], known_at: int | None = None) -> list[ResponseSet]:
        """Those of each draw that has any: as they stand, or as they did at the entry `known_at`."""
        known = (each for each in self.response_sets if known_at is None or each.entry <= known_at)
        latest = {each.draw: each for each in known}
        return [latest[draw.entry] for draw in draws if draw.entry in latest]

    def response_set(self, entry: int) -> ResponseSet:
        return next(each for each in self.response_sets if each.entry == entry)

    def decisions_on(self, draw: Draw) -> DecisionSet | None:
        return next((each for each in reversed(self.decision_sets) if each.draw == draw.entry), None)

    def vintage_of(self, draw: Draw) -> Vintage | None:
        return next((each for each in reversed(self.vintages) if each.draw == draw.entry), None)


@lru_cache(maxsize=32)
def _settings(recorded: str) -> Settings:
    """Most entries record the same settings, and a run loads the catalogue many times."""
    return Settings.model_validate_json(recorded)


def load_catalogue(store: Path, survey: str) -> Catalogue:
    if not store.exists():
        return Catalogue()
    with reading(store) as connection:
        memory = memory_of(connection)
        latest = connection.execute(statement("catalogue.latest"), {"survey": survey}).fetchall()
        memory.last_entry = max((entry for _, _, entry in latest), default=0)
        own = {kind: entry for is_own, kind, entry in latest if is_own}
        last_sample = max((entry for _, kind, entry in latest if kind in ("draw", "top-up")), default=0)

        def listed(name: str, make: Callable[..., Item], *as_of: int | None) -> tuple[Item, ...]:
            """A list is read again only once there is a later entry of a kind that it rests on."""
            if not all(as_of):
                return ()
            key = ("catalogue", survey, name)
            read_as_of, items = memory.get(key) or (None, ())
            if read_as_of != as_of:
                rows = connection.execute(statement(f"catalogue.{name}"), {"survey": survey}).fetchall()
                items = tuple(make(*row) for row in rows)
                memory.keep(key, (as_of, items))
            return tuple(items)

        others = max((entry for is_own, _, entry in latest if not is_own), default=0)
        seed = memory.get("seed") or connection.execute(statement("catalogue.seed")).fetchall()
        memory.keep("seed", seed)
        return Catalogue(
            last_entry=memory.last_entry,
            seed=seed[0][0] if seed else None,
            all_draws=listed("draws", Draw, own.get("draw")),
            top_ups=listed("top_ups", TopUp, own.get("top-up")),
            response_sets=listed("response_sets", ResponseSet, own.get("responses")),
            vintages=listed("vintages", Vintage, own.get("vintage")),
            approvals=listed("approvals", Approval, own.get("approval")),
            neighbours=listed("neighbours", lambda entry, day: (entry, day), others),
            decision_sets=listed("decision_sets", DecisionSet, own.get("decisions"), last_sample),
            early_lists=listed("early_lists", lambda entry, draw: (entry, draw), own.get("review")),
        )
