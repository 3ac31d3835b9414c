"""A vintage's totals as tables of cells, with those that `estimates.sums` links in one table."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations

import numpy as np
import polars as pl
from scipy.sparse import csr_array, kron

from occasio.methods.arrays import Floats, Ints
from occasio.methods.disclosure.identities import proportions
from occasio.methods.disclosure.table import CellTable, UnitValues
from occasio.schemas.domains import EVERYONE
from occasio.schemas.settings.release import DisclosureSettings
from occasio.schemas.settings.variables import Variable, VariableKind
from occasio.sql.catalogue import Vintage
from occasio.sql.contributions import Contributions, exposed_values
from occasio.sql.entry_rows import fetch, rows_of
from occasio.sql.history import History
from occasio.sql.statements import statement
from occasio.sql.units import integers
from occasio.tasks.release.disclosure.enterprises import enterprises_of

_LIKELY = 0.5
"""A reader can tell that a unit with this probability is in the sample, and roughly what its weight is."""


def totals_of(variable: Variable) -> dict[str, str]:
    """The totals that must be shown for a variable's level to be, by their names in `exposed_values`.

    A ratio shares its totals with any other variable that has the same columns.
    """
    if variable.kind == VariableKind.QUOTES:
        return {"weight": variable.name}
    if variable.is_relatives:
        return {"value": variable.name, "denominator": f"{variable.name} (size)"}
    return dict(zip(("value", "denominator"), variable.columns, strict=False))


def level_cells(history: History, vintage: Vintage, estimator: str) -> pl.DataFrame:
    """`variable`, `domain`, `breakdown` and `estimate` of each level, once for each `total` that it needs."""
    levels = fetch(history, statement("releases.levels"), vintage=vintage.entry, estimator=estimator)
    return levels.join(needed_totals([vintage]).drop("period"), on="variable", maintain_order="left_right")


def needed_totals(vintages: Sequence[Vintage]) -> pl.DataFrame:
    rows = [
        (vintage.period, name, total)
        for vintage in vintages
        for name, variable in vintage.settings.variables.items()
        for total in dict.fromkeys(totals_of(variable).values())
    ]
    return pl.DataFrame(rows, dict.fromkeys(("period", "variable", "total"), pl.String), orient="row")


@dataclass(frozen=True)
class LinkedTotals:
    """A total with all its parts, in every domain that any of them is published in."""

    totals: Sequence[str]
    """The whole first."""
    parts: Mapping[str, Sequence[str]]
    domains: pl.DataFrame
    """`domain` and `breakdown`."""
    atoms: pl.DataFrame
    """`atom` and `domain`, the whole population included."""
    estimated: Mapping[str, Sequence[pl.DataFrame]]
    """Each total's contributions. A ratio has its own, since its respondents and weights may differ."""
    waived: pl.Series
    twins: Mapping[tuple[str, str], Floats]
    """For each of its totals and each other one that is proportional to it: their ratio in each atom."""

    @cached_property
    def cells(self) -> pl.DataFrame:
        """`total`, `domain` and `breakdown`, in the order of the table's cells."""
        return pl.DataFrame({"total": self.totals}).join(
            self.domains, how="cross", maintain_order="left_right"
        )

    @cached_property
    def table(self) -> CellTable:
        """The part is one more column of the atoms, so a whole is the sum of its finest parts."""
        finest = [total for total in self.totals if total not in self.parts]
        holds = np.array(
            [[part in self._finest(total) for part in finest] for total in self.totals], dtype=float
        )
        rows = pl.concat(
            self.estimated[part][0].with_columns(pl.col("atom") + number * self._by_domain.shape[1])
            for number, part in enumerate(finest)
        )
        # The parts of one whole share no atom, and so make one breakdown together.
        whole = {
            part: place for place, total in enumerate(self.totals, 1) for part in self.parts.get(total, ())
        }
        depth = np.repeat([whole.get(total, 0) for total in self.totals], len(self.domains))
        breakdown = depth * len(self.breakdowns) + np.tile(self._breakdown, len(self.totals))
        cells = csr_array(kron(csr_array(holds), self._by_domain, format="csr"))
        return self._table(cells, breakdown, rows, [each for each in self.twins.values() if np.ptp(each)])

    def own_tables(self, total: str) -> list[CellTable]:
        """One total by itself, as each variable estimates it. Their cells are the `domains`."""
        return [self._table(self._by_domain, self._breakdown, rows) for rows in self.estimated[total]]

    @cached_property
    def breakdowns(self) -> list[str]:
        return self.domains["breakdown"].unique(maintain_order=True).to_list()

    def breakdown_names(self, codes: Ints) -> pl.Series:
        return pl.Series(self.breakdowns).gather(codes % len(self.breakdowns))

    @cached_property
    def _breakdown(self) -> Ints:
        return integers(self.domains["breakdown"].cast(pl.Enum(self.breakdowns)).to_physical())

    @cached_property
    def _by_domain(self) -> csr_array:
        pairs = self.atoms.join(self.domains.with_row_index("cell"), on="domain")
        shape = (len(self.domains), int(integers(self.atoms["atom"]).max(initial=0)) + 1)
        return csr_array(
            (np.ones(len(pairs)), (integers(pairs["cell"]), integers(pairs["atom"]))), shape=shape
        )

    def _finest(self, total: str) -> list[str]:
        return [each for part in self.parts.get(total, ()) for each in self._finest(part)] or [total]

    def _table(
        self, cells: csr_array, breakdown: Ints, rows: pl.DataFrame, factors: Sequence[Floats] = ()
    ) -> CellTable:
        occupied, atom = np.unique(integers(rows["atom"]), return_inverse=True)
        own, weighted = rows["x"].to_numpy(), rows["c"].to_numpy()
        contributions = UnitValues(
            atom,
            integers(rows["enterprise"]),
            own,
            weighted,
            self.waived.to_numpy(),
            rows["answered"].to_numpy(),
        )
        cells = cells[:, occupied]
        cells.eliminate_zeros()
        return CellTable(
            cells, breakdown, contributions, [each[occupied % self._by_domain.shape[1]] for each in factors]
        )


def readable_values(history: History, vintage: Vintage, estimator: str) -> Contributions | None:
    """`exposed_values`, in which x is weighted too where the weight is no protection.

    Its `atoms` list the whole population too.
    """
    if (exposed := exposed_values(history, vintage, estimator)) is None:
        return None
    sample = rows_of(history, "sample_unit", vintage.samples[-1], ["unit", "inclusion_probability"])
    likely = sample.filter(pl.col("inclusion_probability") >= _LIKELY)["unit"]
    x = pl.when(pl.col("unit").is_in(likely.implode()), pl.col("x") != 0).then("c").otherwise("x")
    rows = exposed.units.with_columns(x=x, value="x").cast({"unit": pl.Int64, "atom": pl.Int64})
    everyone = rows.select(pl.col("atom").unique(), breakdown=pl.lit("all"), domain=pl.lit(EVERYONE.label))
    return Contributions(rows, pl.concat([everyone, exposed.atoms], how="vertical_relaxed"))


def linked_totals(
    history: History, vintages: Sequence[Vintage], estimator: str, rules: DisclosureSettings
) -> list[list[LinkedTotals]]:
    """For each of one period's vintages, all with the first one's enterprises.

    A vintage of an older method stored no contributions, and has no tables.
    """
    values = [readable_values(history, each, estimator) for each in vintages]
    if values[0] is None:
        return [[] for _ in vintages]
    everyone = pl.concat(each.units["unit"] for each in values if each)
    owners = enterprises_of(history, vintages[0], rules, integers(everyone))
    return [
        list(_linked(level_cells(history, vintage, estimator), vintage, exposed, owners)) if exposed else []
        for vintage, exposed in zip(vintages, values, strict=True)
    ]


def _linked(
    levels: pl.DataFrame, vintage: Vintage, exposed: Contributions, owners: pl.DataFrame
) -> Iterator[LinkedTotals]:
    waived = owners.unique("enterprise").sort("enterprise")["waived"]
    rows = exposed.units.join(owners, "unit", maintain_order="left")
    atoms = exposed.atoms.select("atom", "domain")
    estimated: dict[str, list[pl.DataFrame]] = {}
    for name, variable in vintage.settings.variables.items():
        for role, total in totals_of(variable).items():
            estimated.setdefault(total, []).append(rows.filter(variable=name, total=role))
    section = vintage.settings.estimates

    def with_parts(total: str) -> list[str]:
        return [total, *(each for part in section.sums.get(total, ()) for each in with_parts(part))]

    for totals in (with_parts(each) for each in estimated if section.whole_of(each) is None):
        domains = levels.filter(pl.col("total").is_in(totals)).select("domain", "breakdown")
        twins = {
            (own, other): ratios
            for own, other in permutations(filter(estimated.get, section.amounts), 2)
            if own in totals
            and (ratios := _ratios(estimated[own][0], estimated[other][0], atoms["atom"])) is not None
        }
        yield LinkedTotals(
            totals, section.sums, domains.unique(maintain_order=True), atoms, estimated, waived, twins
        )


def _ratios(own: pl.DataFrame, other: pl.DataFrame, atoms: pl.Series) -> Floats | None:
    first, second = (each.filter("answered").select("unit", "atom", "value") for each in (own, other))
    pairs, count = first.join(second, ["unit", "atom"]), int(integers(atoms).max(initial=0)) + 1
    return proportions(
        integers(pairs["atom"]), pairs["value"].to_numpy(), pairs["value_right"].to_numpy(), count
    )
