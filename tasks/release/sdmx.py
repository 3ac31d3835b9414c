"""A release's rows as an SDMX-CSV data message, by the field guide of version 2.1."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import combinations, pairwise

import polars as pl

from occasio.schemas.domains import EVERYONE, Domain
from occasio.schemas.periods import calendar_of
from occasio.schemas.settings.fields import nearest
from occasio.schemas.settings.sdmx import SdmxSettings
from occasio.sql.catalogue import Vintage
from occasio.tasks.release.draft import ReleaseInputs
from occasio.tasks.series.figures import FigureStatus

TOTAL = "_T"
_HEAD, _TAIL = ("STRUCTURE", "STRUCTURE_ID", "ACTION"), ("OBS_VALUE", "OBS_STATUS", "CONF_STATUS")
_OUR_COLUMNS = (*_HEAD, "FREQ", "INDICATOR", "STATISTIC", "TIME_PERIOD", *_TAIL)
_FREQUENCIES = {1: "M", 3: "Q", 12: "A"}
_OBSERVATION_STATUSES = {FigureStatus.UNRELIABLE: "U", FigureStatus.HISTORY: "E", FigureStatus.BREAK: "B"}


def sdmx_message(rows: pl.DataFrame, vintages: Sequence[Vintage], options: SdmxSettings) -> pl.DataFrame:
    """One observation for each of the rows, which are of one estimator."""
    message = _in_our_terms(rows, vintages, options)
    return (
        message.with_columns(pl.col(c).replace(codes) for c, codes in options.codes.items() if c in message)
        .rename(options.names, strict=False)
        .with_columns(pl.lit(value).alias(column) for column, value in options.constants.items())
    )


def check_sdmx(inputs: ReleaseInputs, rows: pl.DataFrame) -> None:
    """Refuse names and codes that do not fit the file, or by which one figure would replace another."""
    options, error = inputs.rules.release.sdmx, inputs.survey.setting_error
    if not (options.names or options.codes or options.constants):
        return
    ours = _in_our_terms(rows.unique(["variable", "domain", "statistic"]), inputs.vintages, options)
    coded = [column for column in ours.columns if column not in (*_HEAD, "OBS_VALUE")]
    for key, named, known in (
        ("names", options.names, [*coded, "OBS_VALUE"]),
        ("codes", options.codes, coded),
    ):
        if unknown := [column for column in named if column not in known]:
            cause = f'has "{unknown[0]}", which is no column that can be changed'
            raise error(f"release.sdmx.{key}", cause, nearest(unknown[0], known))
    columns = Counter([*(options.names.get(column, column) for column in ours.columns), *options.constants])
    if twice := [column for column, count in columns.items() if count > 1]:
        raise error("release.sdmx", f'gives two columns the name "{twice[0]}"', "Give each its own.")
    for column in (each for each in options.codes if each not in _TAIL):
        codes = ours[column].unique().replace(options.codes[column])
        if codes.is_duplicated().any():
            cause = f'gives two values of {column} the code "{codes.filter(codes.is_duplicated())[0]}"'
            raise error("release.sdmx.codes", cause, "Give each its own, or one would replace the other.")


def _in_our_terms(rows: pl.DataFrame, vintages: Sequence[Vintage], options: SdmxSettings) -> pl.DataFrame:
    """The action R clears a value at the receiver where the cell is empty. Under M it would stay."""
    settings, is_blank = vintages[-1].settings, pl.col("estimate").is_null()
    is_hidden = pl.col("status").eq_missing(FigureStatus.CONFIDENTIAL)
    keys = _dimensions(rows["domain"].unique(maintain_order=True).to_list(), vintages)
    flow = re.sub(r"[^A-Z0-9]+", "_", settings.name.upper())
    return rows.join(keys, "domain", maintain_order="left").select(
        pl.lit("dataflow").alias("STRUCTURE"),
        pl.lit(options.structure or f"OCCASIO:{flow}(1.0)").alias("STRUCTURE_ID"),
        pl.lit("R").alias("ACTION"),
        pl.lit(_FREQUENCIES[calendar_of(vintages[-1].period).months]).alias("FREQ"),
        pl.col("variable").alias("INDICATOR"),
        *keys.drop("domain").columns,
        STATISTIC="statistic",
        TIME_PERIOD="period",
        OBS_VALUE="estimate",
        OBS_STATUS=pl.when(is_blank & is_hidden)
        .then(pl.lit("Q"))
        .when(is_blank)
        .then(pl.lit("O"))
        .otherwise(pl.col("status").replace_strict(_OBSERVATION_STATUSES, default="A").fill_null("A")),
        CONF_STATUS=pl.when(is_hidden).then(pl.lit("C")).otherwise(pl.lit("F")),
    )


def _dimensions(labels: Sequence[str], vintages: Sequence[Vintage]) -> pl.DataFrame:
    """Each `domain`, with its code in every column that any of them is broken down by."""
    crosses = {"/".join(key): key for each in vintages for key in each.settings.estimates.domain_sets}
    domains = [Domain.among(label, crosses) for label in labels]
    known = {(each.breakdown, each.value) for each in domains}
    codes = [
        {} if each == EVERYONE else _split(each, crosses.get(each.breakdown, (each.breakdown,)), known)
        for each in domains
    ]
    table = {"domain": list(labels)}
    for column in dict.fromkeys(column for each in codes for column in each):
        name = re.sub(r"\W", "_", column.upper())
        while name in (*_OUR_COLUMNS, *table):
            name += "_"
        table[name] = [each.get(column, TOTAL) for each in codes]
    return pl.DataFrame(table)


def _split(domain: Domain, columns: Sequence[str], known: Collection[object]) -> dict[str, str]:
    """A domain's code in each column. Where a code holds a "/" too, the `known` domains tell where to cut."""
    pieces = str(domain.value).split("/")
    ways = [
        dict(zip(columns, ("/".join(pieces[a:b]) for a, b in pairwise((0, *cuts, None))), strict=True))
        for cuts in combinations(range(1, len(pieces)), len(columns) - 1)
    ]
    # What a cross leaves over has one word for all its columns.
    whole = dict.fromkeys(columns, str(domain.value))
    return max(ways, key=lambda way: sum(pair in known for pair in way.items()), default=whole)
