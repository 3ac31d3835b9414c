"""Each unit's terms in a vintage's levels. They are microdata, and never reach Prefect or a report."""

from dataclasses import dataclass
from enum import StrEnum

import polars as pl

from occasio.sql.catalogue import Vintage
from occasio.sql.entry_rows import rows_of
from occasio.sql.history import History

FIRST_METHOD_WITH_TERMS = 3


class UnitStatus(StrEnum):
    """How a unit stands in one variable's estimate for one period."""

    REPORTED = "reported"
    IMPUTED = "imputed"
    OUT_OF_SCOPE = "out-of-scope"
    NONRESPONSE = "nonresponse"
    NOT_SAMPLED = "not-sampled"
    """On the frame, and in an earlier sample of the window."""
    OFF_FRAME = "off-frame"


@dataclass(frozen=True)
class Contributions:
    """All that a vintage's levels are made of.

    `units` has a row for each variable and unit that is in the period's sample or the one before, or has a
    term in the composite. A unit has further rows where its earlier values count in another atom. These have
    no value and no weight, and its first row is the one that holds those. The columns are:

    - `variable`, `unit` (its number in the register) and `atom`;
    - `status`, a `UnitStatus`, and `born`: the previous period's frame did not list the unit;
    - `value`: its own, as reported or imputed, before any treatment. Null if it has none in this period;
    - `weight`: the direct estimator's final one, after nonresponse and calibration;
    - `taken_off`: what winsorising or a decision took off `weight * value`;
    - `direct` and `composite`: its contributions, which over a domain's atoms sum to the domain's total;
    - `denominator`, `denominator_taken_off`, `denominator_direct` and `denominator_composite`: the same for
      a ratio's second total. They are null for a total.

    An index of relatives is the ratio of size times relative to size. In a price index `value` is the unit's
    link, `denominator` is 1, and `weight` is its share in the link of the whole index.

    `atoms` has `atom`, `breakdown` and `domain`, labelled as in the estimates. The whole population, `all`,
    holds every atom and is not listed. Nor is an atom listed in a breakdown that has no domain for it.
    """

    units: pl.DataFrame
    atoms: pl.DataFrame

    @staticmethod
    def from_stored(units: pl.DataFrame, atoms: pl.DataFrame) -> "Contributions":
        """From the tables `contribution` and `atom`, which leave out what follows from the rest."""
        direct = {
            f"{prefix}direct": (pl.col("weight") * pl.col(own)).fill_null(0.0) - pl.col(f"{prefix}taken_off")
            for prefix, own in (("", "value"), ("denominator_", "denominator"))
        }
        return Contributions(units.with_columns(**direct), atoms)

    def of(self, variable: str) -> "Contributions":
        return Contributions(self.units.filter(variable=variable), self.atoms)

    def by_domain(self, breakdown: str) -> pl.DataFrame:
        """`units` with the `domain` of each row. Those in no domain of the breakdown are left out."""
        if breakdown == "all":
            return self.units.with_columns(domain=pl.lit("all"))
        domains = self.atoms.filter(breakdown=breakdown).select("atom", "domain")
        return self.units.join(domains, on="atom", maintain_order="left")


def load_contributions(history: History, vintage: Vintage) -> Contributions | None:
    """A vintage's terms as stored, with no refit. None for one of method 1 or 2, which stored none.

    `occasio run --revise` gives such a period a vintage that has them.
    """
    if vintage.method < FIRST_METHOD_WITH_TERMS:
        return None
    return Contributions.from_stored(*(rows_of(history, t, vintage.entry) for t in ("contribution", "atom")))


def exposed_values(history: History, vintage: Vintage, estimator: str) -> Contributions | None:
    """What disclosure control needs of a vintage, for `direct` or `composite`. None as `load_contributions`.

    `atoms` is as in `Contributions`. `units` has `variable`, `total`, `unit`, `atom`, `answered`, `x` and
    `c`: x is the unit's own value (0 if it has none in this period), and c its contribution to the total of
    every domain that holds the atom. Rows in which both are 0 are left out, unless that is the unit's answer.
    A unit may have several rows, and one that has left the frame may still have a c.

    `total` is "value", and for a ratio or an index of relatives also "denominator": both need protection.
    A price index has only "weight", in which x and c are both the unit's share in the whole index.
    """
    if (found := load_contributions(history, vintage)) is None:
        return None
    totals = {"value": ("value", estimator), "denominator": ("denominator", f"denominator_{estimator}")}
    if vintage.settings.prices:
        totals = {"weight": ("weight", "weight")}
    rows = pl.concat(
        found.units.select(
            "variable",
            pl.lit(total).alias("total"),
            "unit",
            "atom",
            answered=(pl.col("status") == UnitStatus.REPORTED) & pl.col(x).is_not_null(),
            x=pl.col(x).fill_null(0.0),
            c=pl.col(c),
        )
        for total, (x, c) in totals.items()
    )
    counts = (pl.col("x") != 0) | (pl.col("c") != 0) | (pl.col("answered") & (not vintage.settings.prices))
    return Contributions(rows.filter(counts), found.atoms)
