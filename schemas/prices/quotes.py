"""A price survey's responses file, which has a row for each unit and product."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandera.polars as pa
import polars as pl

from occasio.schemas.errors import Problem
from occasio.schemas.findings import Finding, Source, Topic, counted
from occasio.schemas.ids import LOST_ZEROS_REMEDY
from occasio.schemas.prices.classification import under_two_parents
from occasio.schemas.reading import LINE, Held, Kind, Table
from occasio.schemas.responses import IMPUTED, NIL, ZEROS, Returns, lost_zeros
from occasio.schemas.returns.conversion import conversion_roles
from occasio.schemas.returns.files import ReturnsFile, open_returns
from occasio.schemas.rules import Rule, at_fault, faults, finite, id_rules, known_status, positive, schema_of
from occasio.schemas.settings import Settings
from occasio.schemas.settings.prices import QUOTES, prices_of

_NONE_KNOWN = pl.DataFrame(schema={"unit_id": pl.String, "product": pl.String})


@dataclass(frozen=True)
class QuotedReturns(Returns):
    """`values` holds each unit's count of prices."""

    quotes: pl.DataFrame = field(default_factory=pl.DataFrame)
    """`row`, the unit's place in the sample, and then `product`, `price`, `previous_price` and `ended`."""


def quotes_schema(settings: Settings) -> pa.DataFrameSchema:
    """The contract of a file of quotes: the columns that the settings name, their types and their rules."""
    status, remedy = settings.responses.status, "Correct it, or leave it blank if there was no price."
    rules = [*id_rules(settings.response_id, may_repeat=True), known_status(status)]
    rules += [rule for name in _price_columns(settings) for rule in (finite(name), positive(name, remedy))]
    converting = conversion_roles(settings)
    optional = [*prices_of(settings.prices).levels, *converting, *(["status"] if status == "status" else [])]
    return schema_of("quotes", {**_roles(settings), status: "status", **converting}, rules, optional)


def read_quotes(
    path: Path,
    settings: Settings,
    file: str,
    checksum: str,
    sampled: pl.Series,
    kept: pl.Series,
    on_frame: Callable[[pl.Series], pl.Series],
    period: str | None = None,
    known: pl.DataFrame = _NONE_KNOWN,
) -> QuotedReturns:
    """Read the quotes of the `sampled` ids. The arguments are those of `read_responses`.

    `known` has the `unit_id` and `product` of the quotes that came before.
    """
    unit, prices = settings.response_id, prices_of(settings.prices)
    read = _read(path, settings, file, period, {unit: sampled, prices.product: known["product"]}.get)
    data = read.data
    inside = data[unit].is_in(sampled.implode()).fill_null(False)
    unanswered = sampled.filter(~sampled.is_in(data[unit].implode()))
    reported, twins = data.filter(inside), lost_zeros(data.filter(~inside), unit, unanswered, on_frame, file)
    _validate(read, inside, [*twins, *_respelled_products(reported, known, settings, file)])
    rows = read.conversion.applied(reported).select(
        row=pl.col(unit).cast(pl.Enum(sampled)).to_physical().cast(pl.Int64),
        product=prices.product,
        price=prices.price,
        previous_price=prices.previous_price or pl.lit(None, pl.Float64),
        status=pl.col(settings.responses.status).fill_null("responded"),
    )
    status, quotes, on_statuses = _settle(rows, kept)
    count = pl.DataFrame({"row": range(len(sampled))}, {"row": pl.Int64}).join(
        quotes.drop_nulls("price").group_by("row").len(QUOTES), on="row", how="left", maintain_order="left"
    )
    layout, findings = read.described(inside, [prices.price])
    return QuotedReturns(
        status,
        count.select(pl.col(QUOTES).cast(pl.Float64)),
        Source(file, checksum, read.table.detected),
        (*findings, *on_statuses),
        layout=layout,
        reported=read.conversion.record(reported),
        quotes=quotes,
    )


def check_quotes(path: Path, settings: Settings, file: str) -> None:
    """Validate a file on its own, as if every unit in it were sampled."""
    validate_quotes(_read(path, settings, file, None).table, settings, file)


def validate_quotes(table: Table, settings: Settings, file: str) -> pl.DataFrame:
    """All of a table's rows, once they have proved sound."""
    read = ReturnsFile(file, settings, None, table, _roles(settings))
    _validate(read, read.everyone, [])
    return read.data


def _price_columns(settings: Settings) -> list[str]:
    return [column for key, column in prices_of(settings.prices).columns.items() if key != "product"]


def _roles(settings: Settings) -> dict[str, Kind]:
    prices = prices_of(settings.prices)
    return {
        **dict.fromkeys((*prices.levels, prices.product), "code"),
        **dict.fromkeys(_price_columns(settings), "number"),
        settings.response_id: "id",
    }


def _read(
    path: Path, settings: Settings, file: str, period: str | None, held: Held | None = None
) -> ReturnsFile:
    """The levels come from the frame. A file that repeats them is only checked against itself."""
    levels = prices_of(settings.prices).levels
    return open_returns(path, settings, file, period, _roles(settings), levels, held)


def _validate(read: ReturnsFile, inside: pl.Series, found: list[Problem]) -> None:
    """Only the rows `inside` the sample have to be sound."""
    settings, rows = read.settings, read.data.filter(inside)
    unit, prices = read.unit, prices_of(settings.prices)
    product, is_named = prices.product, pl.col(prices.product).is_not_null()
    rules = [
        Rule(
            unit,
            ~is_named & pl.col(prices.price).is_not_null(),
            f"{product} is blank beside a price",
            "Give the product the same code in every period.",
        ),
        Rule(
            product,
            is_named & (pl.len().over(unit, product) > 1),
            f"{product} appears more than once for one unit",
            "Keep one row for each unit and product.",
        ),
    ]
    problems = [*faults(rows, read.name, rules), *found]
    for level in (level for level in prices.levels if level in rows.columns):
        problems += under_two_parents(rows, unit, level, read.name)
    read.enforce(quotes_schema(settings), _price_columns(settings), inside, problems)


def _respelled_products(
    rows: pl.DataFrame, known: pl.DataFrame, settings: Settings, file: str
) -> list[Problem]:
    """A product that returns as 7 for 007, or 1.1 for 1.10, would be taken as new, and lose its link."""
    prices, key = prices_of(settings.prices), ["unit_id", "product"]
    given = rows.select(
        LINE,
        unit_id=settings.response_id,
        product=prices.product,
        is_linked=pl.col(prices.previous_price).is_not_null() if prices.previous_price else False,
    )
    bare = pl.col("product").str.to_lowercase().str.replace(r"^0+(.)", "${1}")
    bare = bare.str.replace(r"^([0-9]*)(?:\.0+|(\.[0-9]*[1-9])0+)$", "${1}${2}")
    new, missing = (
        one.join(other, on=key, how="anti").with_columns(bare=bare)
        for one, other in ((given.filter(~pl.col("is_linked")), known), (known, given))
    )
    twins = new.join(missing, on=["unit_id", "bare"], suffix="_before").unique(LINE).sort(LINE)
    cause = f"{prices.product} differs from one that the unit quoted before only in its zeros or its case"
    remedy = f"{LOST_ZEROS_REMEDY} If it is another product, add a row that marks the old one as dead."
    return [
        replace(problem, evidence=f'{problem.evidence} for "{twins["product_before"][0][:80]}"')
        for problem in at_fault(twins, "product", Problem(file, cause, remedy))
    ]


def _settle(rows: pl.DataFrame, kept: pl.Series) -> tuple[pl.Series, pl.DataFrame, list[Finding]]:
    """A status beside a product is that product's. On a row with no product, it is the unit's."""
    status, has_price = pl.col("status"), pl.col("price").is_not_null()
    stated = status.filter(pl.col("product").is_null(), status != "responded").min().over("row")
    gone = pl.lit(kept.gather(rows["row"]))
    rows = rows.with_columns(status=pl.when(gone).then(pl.lit("dead")).otherwise(pl.coalesce(stated, status)))
    by_unit = rows.group_by("row").agg(
        pl.when((has_price & (status == "responded")).any())
        .then(pl.lit("responded"))
        .when((has_price & (status == IMPUTED)).any())
        .then(pl.lit(IMPUTED))
        .when(status.is_in(ZEROS).all())
        .then(status.min())
        .when((status == NIL).any() & status.is_in([NIL, *ZEROS]).all())
        .then(pl.lit(NIL))
        .alias("status")
    )
    units = kept.to_frame("kept").with_columns(row=pl.int_range(pl.len()))
    units = units.join(by_unit, on="row", how="left", maintain_order="left")
    final = units.select(
        status=pl.when("kept").then(pl.lit("dead")).otherwise(status.fill_null("nonresponse"))
    )
    findings, is_used = [], status.is_in(["responded", IMPUTED])
    if unused := len(rows.filter(has_price, ~is_used)):
        text = f"Left out {counted(unused, 'price')} marked as nonresponse, nil, dead or out of scope."
        findings.append(Finding(Topic.RESPONSES, text, cause="unused prices"))
    quotes = rows.drop_nulls("product").select(
        "row", "product", pl.when(is_used).then(pl.col("price", "previous_price")), ended=status.is_in(ZEROS)
    )
    return final.to_series(), quotes.sort("row", "product"), findings
