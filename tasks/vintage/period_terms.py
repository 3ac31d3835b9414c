"""A vintage's stored contributions with the sample behind them, under any later vintage's keys."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import polars as pl

from occasio.methods.arrays import Ints
from occasio.schemas.settings.whole import Settings
from occasio.sql.catalogue import Vintage
from occasio.sql.contributions import Contributions, load_contributions
from occasio.sql.entry_rows import rows_of
from occasio.sql.history import History
from occasio.sql.occasions import labels_of
from occasio.sql.successions import renaming
from occasio.sql.units import integers


@dataclass(frozen=True)
class PeriodTerms:
    """One period's contributions, with the sample that they came from."""

    settings: Settings
    contributions: Contributions
    sample: pl.DataFrame
    """`unit`, `stratum` (its label), `size`, `design_weight` and `take_all`."""

    def renamed(self, keys: Callable[[Ints], Ints]) -> "PeriodTerms":
        units, sample = (
            rows.with_columns(unit=keys(integers(rows["unit"])))
            for rows in (self.contributions.units, self.sample)
        )
        return PeriodTerms(self.settings, replace(self.contributions, units=units), sample)


def period_terms(
    settings: Settings, contributions: Contributions, sample: pl.DataFrame, labels: Sequence[str]
) -> PeriodTerms:
    """`sample` has the rows that `sql/occasions.py` stores, and `labels` are its strata's."""
    strata = pl.Series(labels, dtype=pl.String).gather(sample["stratum"])
    sample = sample.select("unit", "size", "take_all", stratum=strata, design_weight="weight")
    return PeriodTerms(settings, contributions, sample).renamed(lambda keys: keys)


def load_terms(
    history: History, vintage: Vintage | None, *, as_in: Vintage | None = None
) -> PeriodTerms | None:
    """With the keys that its units have `as_in` a later vintage. None if it stored no contributions."""
    if vintage is None or (contributions := load_contributions(history, vintage)) is None:
        return None
    draw, sample = history.draw(vintage.draw), rows_of(history, "sample_unit", vintage.samples[-1])
    terms = period_terms(vintage.settings, contributions, sample, labels_of(history, draw))
    return terms.renamed(renaming(history, draw, history.draw(as_in.draw)).keys) if as_in else terms
