"""`index.html`: a release as one page for its readers, which needs no network."""

import base64
import hashlib
from functools import cache
from importlib.resources import files

import polars as pl
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from occasio.methods.series import STATISTICS
from occasio.schemas.domains import EVERYONE, Domain
from occasio.tasks.outputs import text
from occasio.tasks.outputs.headlines import CHANGES, latest_headlines
from occasio.tasks.outputs.published.quality import quality_table
from occasio.tasks.release.editions import Edition
from occasio.tasks.series.notes import SeriesNote

_MOST_REVISIONS = 12
_INDENT = "\N{EM SPACE}"


def render_page(edition: Edition) -> str:
    """The page of a release or of the draft. It links to the other files by their bare names."""
    vintage, revised = edition.vintages[-1], edition.revisions()
    overall = revised.filter(pl.col("statistic").is_in(["level", *CHANGES]), domain=EVERYONE.label)
    # The volumes come first.
    headlines = sorted(
        latest_headlines(edition), key=lambda each: each.variable in vintage.settings.variables
    )
    quality = quality_table(edition)
    whole = quality.filter(domain=EVERYONE.label).partition_by("variable", as_dict=True)
    cvs = quality.filter(pl.col("domain") != EVERYONE.label, indicator="cv")
    return (
        _template_environment()
        .get_template("index.html.j2")
        .render(
            edition=edition,
            settings=vintage.settings,
            period=vintage.period,
            headlines=headlines,
            revised=len(revised),
            revisions=overall.sort("period", descending=True, maintain_order=True)
            .head(_MOST_REVISIONS)
            .to_dicts(),
            causes=edition.table("release_revision")["cause"].unique(maintain_order=True).to_list(),
            quality={name: dict(rows["indicator", "value"].rows()) for (name,), rows in whole.items()},
            median_cvs=dict(cvs.group_by("variable").agg(pl.median("value")).rows()),
            data=_series_data(edition) | {"headline": headlines[0].variable if headlines else None},
            scripts=_scripts(),
            policy=content_security_policy(),
        )
    )


@cache
def content_security_policy() -> str:
    """The policy under which the page works: it may run its own two scripts, and fetch nothing."""
    digests = (base64.b64encode(hashlib.sha256(each.encode()).digest()).decode() for each in _scripts())
    allowed = " ".join(f"'sha256-{each}'" for each in digests)
    return (
        f"default-src 'none'; script-src {allowed}; style-src 'unsafe-inline'; img-src data:; base-uri 'none'"
    )


def _series_data(edition: Edition) -> dict[str, object]:
    """What the page's script reads. Each series is a string, which is parsed only when a reader picks it."""
    figures = edition.figures
    lists = {
        column: figures[column].drop_nulls().unique(maintain_order=True).to_list()
        for column in ("period", "variable", "domain", "statistic", "status", "note")
    }
    numbered = figures.with_columns(pl.col(c).cast(pl.Enum(each)).to_physical() for c, each in lists.items())
    point = (
        pl.col("period", "estimate", "ci_low", "ci_high", "status", "note").cast(pl.String).fill_null("null")
    )
    series = numbered.group_by(
        key=pl.concat_str("variable", "domain", "statistic", separator=" "), maintain_order=True
    ).agg(points=pl.concat_str(point, separator=",").str.join("],["))
    return {
        **lists,
        "titles": [STATISTICS[each].title for each in lists["statistic"]],
        "names": _domain_names(edition, lists["domain"]),
        "series": dict(series.rows()),
    }


def _domain_names(edition: Edition, labels: list[str]) -> list[tuple[int, str, str]]:
    """Each domain's place, breakdown and name. A code of a classification is indented under its parent."""
    trees, found = edition.vintages[-1].settings.estimates.classifications, []
    for place, domain in enumerate(map(Domain.of_label, labels)):
        value = domain.value or "All"
        path = trees[domain.breakdown].path(value) if domain.breakdown in trees else [value]
        name = f"{_INDENT * (len(path) - 1)}{value} {edition.rules.labels.get(domain.label, '')}".rstrip()
        found.append(((domain != EVERYONE, "/" in domain.breakdown, domain.breakdown, path), place, name))
    return [(place, order[2], name) for order, place, name in sorted(found)]


@cache
def _scripts() -> tuple[Markup, ...]:
    """The chart library, as its package ships it, and the script that shows a series."""
    paths = (files("plotly") / "package_data/plotly.min.js", files(__package__) / "templates/series.js.j2")
    return tuple(Markup(path.read_text(encoding="utf-8")) for path in paths)


@cache
def _template_environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(figure=_as_published, label=text.label, share=text.share)
    environment.globals.update(STATISTICS=STATISTICS, CHANGES=CHANGES, SeriesNote=SeriesNote)
    return environment


def _as_published(value: float | None, least: int = 0, *, signed: bool = False) -> str:
    """A figure with the decimals that rounding left it, and at least so many."""
    return text.amount(value, max(text.decimals(value), least), signed=signed)
