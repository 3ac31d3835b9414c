"""Domains with too few enterprises on the frame, or in the sample, ever to be shown."""

from collections.abc import Iterator

import polars as pl

from occasio.schemas.findings import Finding, Topic, counted, listed
from occasio.schemas.frame import STRATUM
from occasio.schemas.settings import Settings
from occasio.schemas.survey import Survey
from occasio.sql import units
from occasio.sql.catalogue import Draw
from occasio.sql.entry_rows import rows_of
from occasio.sql.history import History
from occasio.sql.occasions import labels_of
from occasio.tasks.estimate.breakdowns import (
    BLANK,
    BY_LABEL,
    OUTSIDE,
    DomainKey,
    breakdown_keys,
    crossed,
    holders,
    is_on_frame,
)

# A long tail of small domains is no fault in a breakdown: it is refused if they also hold many of the units.
_MOST_THIN_UNITS, _FEW_DOMAINS = 0.25, 10
_COUNTS = {"breakdown": pl.String, "domain": pl.String} | dict.fromkeys(
    ("units", "listed", "sampled"), pl.UInt32
)


def domain_counts(
    settings: Settings, enterprise: str | None, columns: pl.DataFrame, strata: pl.Series, sampled: pl.Series
) -> pl.DataFrame:
    """For each domain of a frame: its `units`, and the enterprises that are `listed` and `sampled`."""
    owner, found = pl.col("owner"), [pl.DataFrame(schema=_COUNTS)]
    rows = pl.DataFrame({"sampled": sampled}).with_columns(
        owner=columns.get_column(enterprise or "", default=pl.lit(None, pl.String))
    )
    for key in (key for key in _keys(settings) if is_on_frame(key, columns.columns)):
        label = "/".join(STRATUM if column == BY_LABEL else column for column in key)
        values = crossed([columns.get_column(column, default=strata).fill_null(BLANK) for column in key])
        coded = rows.with_columns(value=values)
        if (trees := settings.estimates.classifications).keys() & set(key):
            above = [
                (own, each) for own in values.unique() for each in holders(own, key, trees) if each != OUTSIDE
            ]
            codes = pl.DataFrame(above, {"value": pl.String, "holder": pl.String}, orient="row")
            coded = coded.join(codes, "value").with_columns(value="holder")
        counts = coded.group_by(domain=f"{label}=" + pl.col("value")).agg(
            units=pl.len(), listed=_enterprises(owner), sampled=_enterprises(owner.filter("sampled"))
        )
        found.append(counts.sort("domain").select(pl.lit(label).alias("breakdown"), pl.all()))
    return pl.concat(found)


def stored_counts(history: History, draw: Draw, settings: Settings, enterprise: str | None) -> pl.DataFrame:
    """`domain_counts` for a stored draw."""
    wanted = {enterprise, *(column for key in _keys(settings) for column in key)}
    columns = units.frame_text(history, draw, [name for name in draw.columns if name in wanted])
    rows = units.frame_rows(history, draw, ("unit", "stratum"))
    sampled = rows["unit"].is_in(rows_of(history, "sample_unit", history.sample_of(draw))["unit"].implode())
    strata = pl.Series(labels_of(history, draw)).gather(rows["stratum"])
    return domain_counts(settings, enterprise, columns, strata, sampled)


def thin_on_the_frame(survey: Survey, counts: pl.DataFrame) -> pl.DataFrame:
    """The domains that list too few enterprises. Raises for a breakdown that is mostly such domains."""
    least = survey.settings.disclosure.min_count
    for (breakdown,), domains in counts.group_by("breakdown", maintain_order=True):
        thin = domains.filter(pl.col("listed") < least)
        holds_many = thin["units"].sum() > _MOST_THIN_UNITS * int(domains["units"].sum())
        if len(thin) > max(len(domains) / 2, _FEW_DOMAINS) and holds_many:
            raise survey.setting_error(
                "prices.levels" if survey.settings.prices else "estimates.domains",
                f'gives the breakdown "{breakdown}", in which {len(thin):,} of {len(domains):,} domains have '
                f"fewer than {least} enterprises on the frame, so nothing can be approved",
                "Drop it or make it coarser. If it has estimates already, then use `occasio run --revise`.",
            )
    return counts.filter(pl.col("listed") < least).select("domain")


def hidden_by_design(survey: Survey, counts: pl.DataFrame) -> Iterator[Finding]:
    """Which domains are hidden whatever their units answer. Raises as `thin_on_the_frame` does."""
    least, thin = survey.settings.disclosure.min_count, thin_on_the_frame(survey, counts)
    missed = counts.filter(pl.col("sampled") < least).join(thin, "domain", "anti", maintain_order="left")
    for domains, where, remedy in (
        (thin, "on the frame", "Merge them with others, or the cells that shield them are hidden too."),
        (missed, "in the sample", "Make them strata with larger samples, or raise design.sample_size."),
    ):
        if names := domains["domain"].to_list():
            text = (
                f"{counted(len(names), 'domain')} cannot be published, with under {least} enterprises {where}"
            )
            yield Finding(Topic.DISCLOSURE, f"{text}: {listed(names, 20)}. {remedy}")


def _keys(settings: Settings) -> list[DomainKey]:
    return [(level,) for level in settings.prices.levels] if settings.prices else breakdown_keys(settings)


def _enterprises(owner: pl.Expr) -> pl.Expr:
    return owner.drop_nulls().n_unique() + owner.null_count()
