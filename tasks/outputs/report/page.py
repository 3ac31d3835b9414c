"""`report.html`: one page, made from the store's history up to its period and from nothing later."""

from dataclasses import replace

from markupsafe import Markup

from occasio.schemas.findings import Topic
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Draw, Vintage
from occasio.sql.entry_rows import rows_of
from occasio.sql.history import History
from occasio.tasks.outputs.report.burden import load_burden, load_overlap
from occasio.tasks.outputs.report.occasion import RECENT_PERIODS, load_overview
from occasio.tasks.outputs.report.publication import load_publication
from occasio.tasks.outputs.report.rendering import render_html
from occasio.tasks.outputs.report.results import Result, load_results

# The most that the page lists of each thing. It says where the rest is.
_MOST = {"variables": 10, "charts": 6, "domains": 25, "strata": 60, "rows": 40, "periods": RECENT_PERIODS}


def render_report(survey: Survey, history: History, draw: Draw) -> str:
    with history.held():
        overview = load_overview(survey, history, draw, most_strata=_MOST["strata"])
        results, revisions = load_results(history, draw)
        publication = load_publication(history, draw, results)
        burden = load_burden(history, draw)
        overlap = load_overlap(survey, history, draw)
        vintage, domains = overview.vintage, []
        if vintage is not None:
            domains = history.select("report.domains", vintage=vintage.entry, most=_MOST["domains"])
        winsorising = rows_of(history, "winsorising", vintage.entry).to_dicts() if vintage else []
    # The reader's notes tell of a file's layout, and the same data in another layout must give the same page.
    findings = [each for each in overview.findings if each.warning or each.topic != Topic.FILE]
    return render_html(
        "report",
        name=survey.name,
        period=draw.period,
        settings=draw.settings,
        overview=replace(overview, findings=findings),
        results=results,
        revisions=revisions,
        publication=publication,
        charts=_charts(survey, vintage, results[: _MOST["charts"]]) if vintage else {},
        domains=domains,
        winsorising=winsorising,
        burden=burden,
        overlap=overlap,
        most=_MOST,
    )


def _charts(survey: Survey, vintage: Vintage, results: list[Result]) -> dict[str, Markup]:
    from occasio.tasks.outputs.report.charts import series_chart

    confidence = vintage.settings.estimates.confidence
    return {
        result.variable: Markup(series_chart(result, survey.calendar, confidence))
        for result in results
        if result.level.estimate is not None
    }
