"""Which vintage of a price index was chained on to which. No unit is read."""

from dataclasses import dataclass

from occasio.sql.connection import Connection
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
