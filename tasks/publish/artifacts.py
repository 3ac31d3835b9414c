"""What the Prefect UI shows of a period.

More people see Prefect than the survey's folder. So there are counts and estimates for the whole
population here, but no size or estimate of a stratum or domain, which may have a single unit.
"""

import base64
import hashlib
import json
import re
import unicodedata
from collections.abc import Iterator
from typing import Any

import httpx
from prefect.artifacts import Artifact, ImageArtifact, MarkdownArtifact, TableArtifact

from occasio.schemas.errors import PassingError
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import load_catalogue
from occasio.sql.connection import reading
from occasio.sql.overview import select
from occasio.tasks.publish.report.occasion import Overview, load_overview
from occasio.tasks.publish.report.rendering import render_markdown
from occasio.tasks.publish.report.results import Result, load_results
from occasio.tasks.publish.report.text import as_markdown, label

_MOST_STRATA, _MOST_LINES = 200, 25
_COUNTS = {
    "Units": "units",
    "Planned": "planned",
    "Sample": "sample_size",
    "Take-all": "take_all",
    "Matched": "matched",
    "Unmatched": "unmatched",
}


def publish_draw(survey: Survey, period: str) -> None:
    """The period's summary and its strata."""
    _publish(survey, period, with_chart=False)


def publish_estimates(survey: Survey, period: str) -> None:
    """New versions of the summary and the strata, and a chart unless the period is held back."""
    _publish(survey, period, with_chart=True)


def artifact_key(name: str, period: str, subject: str) -> str:
    """Such as `retail-2026-01-summary`. Prefect allows only a-z, digits and dashes in a key."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    slug = re.sub("[^a-z0-9]+", "-", plain.lower()).strip("-")
    # Two names that are spelled alike here must not become versions of each other's artifacts.
    mark = "" if slug == name else hashlib.sha256(name.encode()).hexdigest()[:6]
    return "-".join(filter(None, (slug, period.lower(), subject, mark)))


def _publish(survey: Survey, period: str, *, with_chart: bool) -> None:
    try:
        for artifact in list(_artifacts(survey, period, with_chart=with_chart)):
            artifact.create()
    except httpx.HTTPError as error:
        answered = isinstance(error, httpx.HTTPStatusError) and f"status {error.response.status_code}"
        raise PassingError(
            f"{period}: Prefect's server did not take the artifacts ({answered or type(error).__name__}). "
            f"Check the server. The period is stored, and its report is in output/{period}."
        ) from None


def _artifacts(survey: Survey, period: str, *, with_chart: bool) -> Iterator[Artifact]:
    catalogue = load_catalogue(survey.store, survey.name)
    draw = catalogue.draws[period]
    with reading(survey.store) as connection:
        overview = load_overview(connection, survey, catalogue, draw, most_strata=_MOST_STRATA)
        results, _ = load_results(connection, catalogue, draw)
        files = {
            row["file"]: json.loads(row["detected"])
            for row in select(connection, "report.files", draw=draw.entry)
        }

    def heading(subject: str, description: str) -> dict[str, Any]:
        key = artifact_key(survey.name, period, subject)
        named = description if key.startswith(survey.name) else f"{description} ({survey.name})"
        return {"key": key, "description": as_markdown(named)}

    summary = render_markdown(
        "summary", period=period, overview=overview, results=results, files=files, most=_MOST_LINES
    )
    yield TableArtifact(table=_strata(overview), **heading("strata", _strata_title(overview)))
    charted = next((result for result in results if result.level.estimate is not None), None)
    if with_chart and charted and overview.vintage:
        image = _chart(survey, charted, overview.vintage.settings.estimates.confidence)
        title = f"Series of {label(charted.variable)}, vintage {overview.vintage.number}"
        yield ImageArtifact(image_url=image, **heading("chart", title))
    yield MarkdownArtifact(markdown=summary, **heading("summary", overview.state.title))


def _strata(overview: Overview) -> list[dict[str, str | int]]:
    counts = {**_COUNTS, **({"Answered": "answered"} if overview.responses else {})}
    return [
        {"Stratum": label(row["label"]), **{title: row[column] for title, column in counts.items()}}
        for row in overview.strata
    ]


def _strata_title(overview: Overview) -> str:
    shown, count = len(overview.strata), overview.counts["strata"]
    if shown == count:
        return "Allocation and rotation"
    return f'Allocation and rotation in the {shown} largest of {count:,} strata; the view "strata" has all'


def _chart(survey: Survey, result: Result, confidence: float) -> str:
    from occasio.tasks.publish.report.charts import series_chart

    svg = series_chart(result, survey.calendar, confidence)
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"
