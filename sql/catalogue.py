"""The headings of the store's entries, a class for each kind. They hold no unit, and are quick to load."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property, lru_cache

from occasio.schemas.settings import Settings
from occasio.schemas.settings.release import ReleaseRules
from occasio.schemas.settings.stored import with_old_defaults


class EntryKind(StrEnum):
    DRAW = "draw"
    TOP_UP = "top-up"
    RESPONSES = "responses"
    DECISIONS = "decisions"
    VINTAGE = "vintage"
    EARLY_LISTS = "review"
    APPROVAL = "approval"
    RELEASE = "release"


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


@dataclass(frozen=True)
class Approval:
    entry: int
    vintage: int
    """The entry that holds the vintage."""
    approved_by: str
    needed_review: bool


@dataclass(frozen=True)
class Release:
    """One state of the published file."""

    entry: int
    period: str
    """The one whose approval made it."""
    number: int
    vintages: list[int]
    """The entries of those that it publishes, in period order."""
    rules_json: str = field(repr=False)
    method: int
    inputs: str | None
    """A digest of what it was made from. None before format 4."""
    protected: list[str]
    """The periods whose cells it holds."""

    @cached_property
    def rules(self) -> ReleaseRules:
        return with_old_defaults(ReleaseRules, self.rules_json)


def cell_entries(releases: Iterable[Release]) -> dict[str, int]:
    """For each period that any of these releases protected, the entry of the last to do so."""
    return {period: release.entry for release in releases for period in release.protected}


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

    @property
    def is_chained(self) -> bool:
        """Its level is a product of links, so an error in any earlier period is in it in full."""
        return any(variable.is_chained for variable in self.settings.variables.values())


@lru_cache(maxsize=32)
def _settings(recorded: str) -> Settings:
    """Most entries record the same settings, and a run loads the history many times."""
    return with_old_defaults(Settings, recorded)


@dataclass(frozen=True)
class Review:
    """A period whose latest vintage is in doubt, and not approved."""

    vintage: Vintage
    doubts: list[str]
    opened_by: int
    """The entry of the vintage since which the period has been in doubt. Late returns do not move it."""

    @property
    def period(self) -> str:
        return self.vintage.period
