"""Taking in a table of responses to a sample that is in no store."""

from dataclasses import dataclass

import polars as pl

from occasio.schemas.errors import InputError, Problem
from occasio.schemas.findings import Finding
from occasio.schemas.frame import STRATUM
from occasio.schemas.reading.names import loose
from occasio.schemas.responses import read_responses
from occasio.schemas.settings import Settings
from occasio.sql.responses import Answers, answers_of
from occasio.tasks.collect.responses import response_rate
from occasio.tasks.draw.memory_draws import Drawn
from occasio.tasks.history.usable_responses import is_enough


@dataclass(frozen=True, repr=False)
class MemoryResponses:
    answers: Answers
    findings: tuple[Finding, ...]
    rate: float
    is_usable: bool


def read_in_memory(
    settings: Settings, drawn: Drawn, table: pl.DataFrame, name: str, *, may_lack: bool = False
) -> MemoryResponses:
    """`name` is what messages call the table. It `may_lack` a variable that was added since."""
    frame, occasion, wanted = drawn.frame, drawn.occasion, settings.estimates
    if may_lack and not settings.responses.question:
        lacking = [column for column in wanted.columns if loose(column) not in map(loose, table.columns)]
        table = table.with_columns(pl.lit(None, pl.Float64).alias(column) for column in lacking)
    codes = [column for column in wanted.domain_columns if column not in (*frame.columns.columns, STRATUM)]
    ids, kept = drawn.sampled_ids, pl.Series(frame.kept[occasion.sample.units])

    def on_frame(others: pl.Series) -> pl.Series:
        return others.filter(others.is_in(frame.ids.implode()))

    returns = read_responses(table, settings, name, "", ids, kept, on_frame, codes, drawn.period)
    if returns.joint is not None:
        remedy = "Give each unit its own share, or use `occasio run`."
        raise InputError(Problem(name, "a joint return can only be shared out in a survey's folder", remedy))
    answers = answers_of(pl.Series(occasion.key[occasion.sample.units]), returns)
    rate = response_rate(returns.status)
    return MemoryResponses(answers, returns.findings, rate, is_enough(rate, settings.responses.minimum_rate))
