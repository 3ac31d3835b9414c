"""A price survey's responses file, which has a row for each unit and product."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import get_args

import pandera.polars as pa
import polars as pl

from occasio.schemas.errors import Problem
from occasio.schemas.file_format import Status
from occasio.schemas.findings import Finding, Source, Topic, counted
from occasio.schemas.prices.faults import at_fault, under_two_parents
from occasio.schemas.reading import Kind, Table, read_table
from occasio.schemas.responses import ZEROS, Returns, _lost_zeros
from occasio.schemas.rules import LINE, Rule, enforce, finite, schema_of, unreadable
from occasio.schemas.settings import Settings
from occasio.schemas.settings.prices import QUOTES, prices_of

_STATUSES = f"one of {', '.join(get_args(Status))}"


@dataclass(frozen=True)
class QuotedReturns(Returns):
    """`values` holds each unit's count of prices."""

    quotes: pl.DataFrame = field(default_factory=pl.DataFrame)
    """`row`, the unit's place in the sample, and then `product`, `price`, `previous_price` and `ended`."""


def quotes_schema(settings: Settings) -> pa.DataFrameSchema:
    """The contract of a file of quotes: the columns that the settings name, their types and their rules."""
    unit, status = settings.responses.id or settings.frame.id, settings.responses.status
    rules = [
        Rule(unit, pl.col(unit).is_null(), f"{unit} is blank", "Give every row its id, or remove the row."),
        Rule(status, ~pl.col(status).is_in(get_args(Status)), f"{status} is not {_STATUSES}", "Correct it."),
    ]
    for name in _price_columns(settings):
        remedy = "Correct it, or leave it blank if there was no price."
        too_low = pl.col(name).is_finite() & (pl.col(name) <= 0)
        rules += [finite(name), Rule(name, too_low, f"{name} is zero or negative", remedy)]
    return schema_of("quotes", _roles(settings), rules, _optional(settings))


def read_quotes(
    path: Path,
    settings: Settings,
    file: str,
    checksum: str,
    sampled: pl.Series,
    kept: pl.Series,
    on_frame: Callable[[pl.Series], pl.Series],
    codes: Sequence[str] = (),
) -> QuotedReturns:
    """Read the quotes of the `sampled` ids. The arguments are those of `read_responses`."""
    unit, prices = settings.responses.id or settings.frame.id, prices_of(settings.prices)
    table = _read(path, settings, file)
    data = _rows(table, settings)
    inside = data[unit].is_in(sampled.implode()).fill_null(False)
    unanswered = sampled.filter(~sampled.is_in(data[unit].implode()))
    twins = _lost_zeros(data.filter(~inside), unit, unanswered, on_frame, file)
    _validate(table, data, inside, settings, file, twins)
    rows = data.filter(inside).select(
        row=pl.col(unit).cast(pl.Enum(sampled)).to_physical().cast(pl.Int64),
        product=prices.product,
        price=prices.price,
        previous_price=prices.previous_price or pl.lit(None, pl.Float64),
        status=pl.col(settings.responses.status).fill_null("responded"),
    )
    status, quotes, findings = _settle(rows, kept)
    count = pl.DataFrame({"row": range(len(sampled))}, {"row": pl.Int64}).join(
        quotes.drop_nulls("price").group_by("row").len(QUOTES), on="row", how="left", maintain_order="left"
    )
    if outside := int((~inside).sum()):
        findings.append(
            Finding(Topic.RESPONSES, f"Ignored {counted(outside, 'row')} for units outside the sample.")
        )
    notes = (Finding(Topic.FILE, note, warning=False) for note in table.notes)
    source, values = Source(file, checksum, table.detected), count.select(pl.col(QUOTES).cast(pl.Float64))
    return QuotedReturns(status, values, source, (*notes, *findings), quotes=quotes)


def check_quotes(path: Path, settings: Settings, file: str) -> None:
    """Validate a file on its own, as if every unit in it were sampled."""
    validate_quotes(_read(path, settings, file), settings, file)


def validate_quotes(table: Table, settings: Settings, file: str) -> pl.DataFrame:
    """All of a table's rows, once they have proved sound."""
    data = _rows(table, settings)
    _validate(table, data, pl.repeat(True, len(data), eager=True), settings, file, [])
    return data


def _price_columns(settings: Settings) -> list[str]:
    return [column for key, column in prices_of(settings.prices).columns.items() if key != "product"]


def _roles(settings: Settings) -> dict[str, Kind]:
    prices = prices_of(settings.prices)
    return {
        **dict.fromkeys((*prices.levels, prices.product), "code"),
        **dict.fromkeys(_price_columns(settings), "number"),
        settings.responses.id or settings.frame.id: "id",
        settings.responses.status: "status",
    }


def _optional(settings: Settings) -> list[str]:
    """The levels come from the frame. A file that repeats them is only checked against itself."""
    return [
        *prices_of(settings.prices).levels,
        *(["status"] if settings.responses.status == "status" else []),
    ]


def _read(path: Path, settings: Settings, file: str) -> Table:
    return read_table(
        path,
        _roles(settings),
        optional=_optional(settings),
        file_format=settings.responses.format,
        name=file,
        setting="responses.format",
    )


def _rows(table: Table, settings: Settings) -> pl.DataFrame:
    """With their lines, and a status column."""
    status = settings.responses.status
    absent = [] if status in table.data.columns else [pl.lit(None, pl.String).alias(status)]
    return table.data.with_columns(table.lines.alias(LINE), *absent)


def _validate(
    table: Table, data: pl.DataFrame, inside: pl.Series, settings: Settings, file: str, found: list[Problem]
) -> None:
    """Only the rows `inside` the sample have to be sound."""
    numbers = _price_columns(settings)
    problems = [
        *unreadable(table, file, settings.responses.status, _STATUSES),
        *(problem for name in numbers for problem in unreadable(table, file, name, "a number", inside)),
        *_across_columns(data.filter(inside), settings, file),
        *found,
    ]
    checked = data.with_columns(pl.when(inside).then(pl.col(name)) for name in numbers)
    enforce(checked, quotes_schema(settings), file, problems)


def _across_columns(rows: pl.DataFrame, settings: Settings, file: str) -> Iterator[Problem]:
    unit, prices = settings.responses.id or settings.frame.id, prices_of(settings.prices)
    product, named = prices.product, pl.col(prices.product).is_not_null()
    yield from at_fault(
        rows.filter(~named, pl.col(prices.price).is_not_null()),
        unit,
        Problem(
            file, f"{product} is blank beside a price", "Give the product the same code in every period."
        ),
    )
    yield from at_fault(
        rows.filter(named, pl.len().over(unit, product) > 1),
        product,
        Problem(
            file, f"{product} appears more than once for one unit", "Keep one row for each unit and product."
        ),
    )
    for level in (level for level in prices.levels if level in rows.columns):
        yield from under_two_parents(rows, unit, level, file)


def _settle(rows: pl.DataFrame, kept: pl.Series) -> tuple[pl.Series, pl.DataFrame, list[Finding]]:
    """A status beside a product is that product's. On a row with no product, it is the unit's."""
    status, has_price = pl.col("status"), pl.col("price").is_not_null()
    stated = status.filter(pl.col("product").is_null(), status != "responded").min().over("row")
    gone = pl.lit(kept.gather(rows["row"]))
    rows = rows.with_columns(status=pl.when(gone).then(pl.lit("dead")).otherwise(pl.coalesce(stated, status)))
    by_unit = rows.group_by("row").agg(
        pl.when((has_price & (status == "responded")).any())
        .then(pl.lit("responded"))
        .when(status.is_in(ZEROS).all())
        .then(status.min())
        .alias("status")
    )
    units = kept.to_frame("kept").with_columns(row=pl.int_range(pl.len()))
    units = units.join(by_unit, on="row", how="left", maintain_order="left")
    final = units.select(
        status=pl.when("kept").then(pl.lit("dead")).otherwise(status.fill_null("nonresponse"))
    )
    findings = []
    if unused := len(rows.filter(has_price, status != "responded")):
        text = f"Left out {counted(unused, 'price')} marked as nonresponse, dead or out of scope."
        findings.append(Finding(Topic.RESPONSES, text))
    quotes = rows.drop_nulls("product").select(
        "row",
        "product",
        pl.when(status == "responded").then(pl.col("price", "previous_price")),
        ended=status.is_in(ZEROS),
    )
    return final.to_series(), quotes.sort("row", "product"), findings
