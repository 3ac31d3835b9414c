"""Which domains add up to which.

It is read from a vintage's atoms, the finest cells that its domains are made of. So breakdowns, crosses,
nested columns and trees of codes are all alike here.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from occasio.schemas.domains import EVERYONE, REST, Domain
from occasio.sql.catalogue import Vintage
from occasio.sql.entry_rows import rows_of
from occasio.sql.history import History


@dataclass(frozen=True)
class Sum:
    """A domain, and domains of one breakdown that share no unit and together make it up. All are labels."""

    whole: str
    parts: tuple[str, ...]


def load_sums(history: History, vintage: Vintage) -> list[Sum]:
    """The sums among a vintage's domains. Without atoms, it is only known that each breakdown makes `all`."""
    atoms = rows_of(history, "atom", vintage.entry)
    if atoms.is_empty():
        domains = rows_of(history, "estimate", vintage.entry, ["breakdown", "domain"])
        is_part = (pl.col("domain") != EVERYONE.label) & ~pl.col("domain").str.ends_with(REST)
        atoms = domains.filter(is_part).unique(maintain_order=True).with_row_index("atom")
    return sums_of(atoms)


def sums_of(atoms: pl.DataFrame) -> list[Sum]:
    """The sums that follow from rows of `atom`, `breakdown` and `domain`, with the larger wholes first.

    Of two domains with the same atoms, the first is the whole. A sum for `all` ends with the `(rest)`.
    """
    held, known = (
        {label: frozenset(own) for label, own in atoms.group_by(key, maintain_order=True).agg("atom").rows()}
        for key in ("domain", "breakdown")
    )
    held = {EVERYONE.label: frozenset(atoms["atom"]), **held}
    breakdowns = dict(atoms.select("domain", "breakdown").unique().rows())
    holders: dict[int, list[str]] = defaultdict(lambda: [EVERYONE.label])
    inside: dict[tuple[str, str], list[str]] = defaultdict(list)
    for domain in sorted(list(held)[1:], key=lambda label: -len(held[label])):
        for whole in holders[min(held[domain])]:
            if held[domain] <= held[whole]:
                inside[whole, breakdowns[domain]].append(domain)
        for atom in held[domain]:
            holders[atom].append(domain)
    sums = [
        Sum(whole, (*parts, Domain(breakdown, REST).label) if whole == EVERYONE.label else parts)
        for (whole, breakdown), candidates in inside.items()
        for parts in _partitions(held[whole] & known[breakdown], candidates, held)
    ]
    return sorted(sums, key=lambda each: -len(held[each.whole]))


def _partitions(
    whole: frozenset[int], candidates: Sequence[str], held: Mapping[str, frozenset[int]]
) -> Iterator[tuple[str, ...]]:
    """Ways to make up the whole from the largest candidates. There are several where those overlap."""
    used: set[str] = set()
    for first in candidates:
        if first in used or any(held[first] <= held[each] for each in used):
            continue
        parts, taken = [], set[int]()
        for each in (first, *candidates):
            if taken.isdisjoint(held[each]):
                parts.append(each)
                taken |= held[each]
        used.update(parts)
        if taken == whole:
            yield tuple(parts)
