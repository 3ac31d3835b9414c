"""What a period's estimation gives, be it of totals or of prices."""

from collections import defaultdict
from dataclasses import dataclass, field

import polars as pl

from occasio.methods.arrays import Bools, Floats
from occasio.schemas.findings import Finding
from occasio.sql.tables import Tables
from occasio.tasks.estimate.terms import VariableTerms


@dataclass
class Estimates:
    """The tables and the findings of a vintage, or of one variable's part of it."""

    parts: dict[str, list[pl.DataFrame]] = field(default_factory=lambda: defaultdict(list))
    """By table. The candidates for `review` are ranked once all variables have given theirs."""
    findings: list[Finding] = field(default_factory=list)
    terms: dict[str, VariableTerms] = field(default_factory=dict)
    """By variable, for later periods to compare."""

    def add(self, tables: Tables) -> None:
        for name, rows in tables.items():
            self.parts[name].append(rows)

    def tables(self) -> Tables:
        return {table: pl.concat(frames) for table, frames in self.parts.items()}


def response_rate_row(
    variable: str, seen: Bools, out_of_scope: Bools, stands_for: Floats, imputed: int, imputed_share: float
) -> pl.DataFrame:
    """A row of `response_rates.csv`, from the sampled units and the part of the frame's size of each."""
    row = {
        "variable": variable,
        "sampled": len(seen),
        "responded": int((seen & ~out_of_scope).sum()),
        "out_of_scope": int(out_of_scope.sum()),
        "imputed": imputed,
        "response_rate": float(seen.mean()),
        "weighted_response_rate": float(stands_for[seen].sum() / stands_for.sum()),
        "imputed_share": imputed_share,
    }
    return pl.DataFrame([row])
