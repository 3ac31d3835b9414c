"""`report.html`: one page, made from the history up to its period, with a link to the next."""

from dataclasses import dataclass, replace

from markupsafe import Markup

from occasio.schemas.findings import Topic
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Draw, Vintage
from occasio.sql.entry_rows import rows_of
from occasio.sql.history import History
from occasio.tasks.estimate.decisions import load_decisions
from occasio.tasks.outputs.manifest import periods_beside
from occasio.tasks.outputs.report.burden import load_burden, load_overlap
from occasio.tasks.outputs.report.drivers import explain
from occasio.tasks.outputs.report.occasion import RECENT_PERIODS, folded, load_overview
from occasio.tasks.outputs.report.publication import describe_source, load_publication
from occasio.tasks.outputs.report.rendering import render_html
from occasio.tasks.outputs.report.results import Result, load_results
from occasio.tasks.outputs.report.suppression import load_suppression
from occasio.tasks.release.editions import Edition, NoEdition, edition_of

# The most that the page lists of each thing. It says where the rest is.
_MOST = {"variables": 10, "charts": 6, "domains": 25, "strata": 60, "rows": 40, "periods": RECENT_PERIODS}


@dataclass(frozen=True)
class InForce:
    """The decisions that bear on one variable in the period."""

    variable: str
    accepted: int
    weight_one: int
    whole_period: bool


def render_report(survey: Survey, history: History, draw: Draw) -> str:
    with history.held():
        overview = load_overview(survey, history, draw, most_strata=_MOST["strata"])
        vintage = overview.vintage
        found = edition_of(survey, history, vintage) if vintage else NoEdition([])
        edition, no_figures = (found, []) if isinstance(found, Edition) else (None, found.reasons)
        results, revisions = load_results(history, vintage, edition) if vintage else ([], [])
        publication = load_publication(history, draw)
        source = describe_source(edition, draw.period) if edition else None
        suppression = load_suppression(edition, draw.period) if edition else []
        burden = load_burden(history, draw)
        overlap = load_overlap(survey, history, draw)
        shown = results[: _MOST["variables"]]
        explained = explain(edition, vintage, shown, _MOST["domains"]) if vintage and edition else {}
        in_force = _in_force(history, draw, vintage) if vintage else []
        winsorising = rows_of(history, "winsorising", vintage.entry).to_dicts() if vintage else []
    # The reader's notes tell of a file's layout, and the same data in another layout must give the same page.
    findings = [each for each in overview.findings if each.warning or each.topic != Topic.FILE]
    return render_html(
        "report",
        name=survey.name,
        period=draw.period,
        beside=periods_beside(history, draw.period),
        settings=draw.settings,
        overview=replace(overview, findings=findings),
        folded=folded,
        results=results,
        source=source,
        no_figures=no_figures,
        explained=explained,
        in_force=in_force,
        revisions=revisions,
        publication=publication,
        charts=_charts(survey, results[: _MOST["charts"]]) if vintage else {},
        winsorising=winsorising,
        suppression=suppression,
        burden=burden,
        overlap=overlap,
        most=_MOST,
    )


def _in_force(history: History, draw: Draw, vintage: Vintage) -> list[InForce]:
    decisions, found = load_decisions(history.as_of(vintage.entry), draw, vintage.decisions), []
    for name in vintage.settings.variables:
        alone = set(decisions.at_weight_one(name))
        accepted = set(decisions.accepted(name)) - alone
        found.append(InForce(name, len(accepted), len(alone), decisions.accept_the_period(name)))
    return [each for each in found if each.accepted or each.weight_one or each.whole_period]


def _charts(survey: Survey, results: list[Result]) -> dict[str, dict[str, dict[str, Markup]]]:
    from occasio.tasks.outputs.report.charts import seasonal_charts, series_charts

    return {
        result.variable: {
            "seasonal": seasonal_charts(result, survey.calendar),
            "plain": series_charts(result, survey.calendar),
        }
        for result in results
        if result.level.estimate is not None
    }
