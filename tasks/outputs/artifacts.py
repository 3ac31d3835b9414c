"""What the Prefect UI shows of a period.

More people see Prefect than the survey's folder. So there are counts and estimates for the whole
population here, but no size or estimate of a stratum or domain, which may have a single unit.
"""

import hashlib
import json
import math
import re
import unicodedata
from collections.abc import Iterator
from typing import Any

import httpx
from prefect.artifacts import Artifact, MarkdownArtifact, TableArtifact

from occasio.schemas.errors import TransientError
from occasio.schemas.survey import Survey
from occasio.sql.history import History, load_history
from occasio.tasks.outputs.hyperlinks import Hyperlinks
from occasio.tasks.outputs.manifest import Manifest
from occasio.tasks.outputs.report.occasion import Overview, load_overview
from occasio.tasks.outputs.report.rendering import render_markdown
from occasio.tasks.outputs.report.results import Result, load_results
from occasio.tasks.outputs.text import as_markdown, label
from occasio.tasks.release.draft_record import WITHHELD
from occasio.tasks.release.editions import Edition, NoEdition, edition_of

_MOST_STRATA, _MOST_LINES, _CHARTED_PERIODS = 200, 25, 13
_SCALES = {0: "", 3: ", thousands", 6: ", millions", 9: ", billions", 12: ", trillions"}
_COUNTS = {
    "Units": "units",
    "Planned": "planned",
    "Sample": "sample_size",
    "Take-all": "take_all",
    "Matched": "matched",
    "Unmatched": "unmatched",
}


def publish_period(survey: Survey, period: str, links: Hyperlinks | None = None) -> None:
    """The period's summary and strata, and its chart once it has estimates."""
    history = load_history(survey.store, survey.name)
    try:
        for artifact in list(_artifacts(survey, history, period, links or Hyperlinks())):
            artifact.create()
    except httpx.HTTPError as error:
        answered = isinstance(error, httpx.HTTPStatusError) and f"status {error.response.status_code}"
        raise TransientError(
            f"{period}: Prefect's server did not take the artifacts ({answered or type(error).__name__}). "
            f"Check the server. The period is stored, and its report is in output/{period}."
        ) from None
    Manifest(survey, history).record_artifacts(period)


def artifact_key(name: str, period: str, subject: str) -> str:
    """Such as `retail-2026-01-summary`. Prefect allows only a-z, digits and dashes in a key."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    slug = re.sub("[^a-z0-9]+", "-", plain.lower()).strip("-")
    # Two names that are spelled alike here must not become versions of each other's artifacts.
    mark = "" if slug == name else hashlib.sha256(name.encode()).hexdigest()[:6]
    return "-".join(filter(None, (slug, period.lower(), subject, mark)))


def _artifacts(survey: Survey, history: History, period: str, links: Hyperlinks) -> Iterator[Artifact]:
    draw = history.draws[period]
    with history.held():
        overview = load_overview(survey, history, draw, most_strata=_MOST_STRATA)
        vintage = overview.vintage
        found = edition_of(survey, history, vintage) if vintage else NoEdition([])
        found = NoEdition([WITHHELD.text]) if isinstance(found, Edition) and found.is_withheld else found
        edition, no_figures = (found, []) if isinstance(found, Edition) else (None, found.reasons)
        results = load_results(history, vintage, edition)[0] if vintage else []
        files = {
            row["file"]: json.loads(row["detected"])
            for row in history.select("report.files", draw=draw.entry)
        }

    def heading(subject: str, description: str) -> dict[str, Any]:
        key = artifact_key(survey.name, period, subject)
        named = description if key.startswith(survey.name) else f"{description} ({survey.name})"
        return {"key": key, "description": as_markdown(named)}

    shown = {"period": period, "overview": overview, "results": results, "most": _MOST_LINES}
    shown |= {"edition": edition, "no_figures": no_figures}
    summary = render_markdown("summary", **shown, files=files, links=links, yearly=has_yearly(results))
    strata = heading("strata", _strata_title(overview))
    # A table has no other place for a link.
    strata["description"] += f" · [All surveys]({links.all_surveys()})"
    yield TableArtifact(table=_strata(overview), **strata)
    charted = next((result for result in results if result.level.estimate is not None), None)
    if charted and vintage and edition:
        title = f"Series of {label(charted.variable)}, in {edition.name}"
        chart = _chart(charted, vintage.settings.estimates.confidence)
        chart += "\n" + render_markdown("report_link", period=period, links=links)
        yield MarkdownArtifact(markdown=chart, **heading("chart", title))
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


def has_yearly(results: list[Result]) -> bool:
    return any(result.year_growth.estimate is not None for result in results)


def _chart(result: Result, confidence: float) -> str:
    """The UI draws Mermaid charts itself. Under an image, it would print the whole of the image's data."""
    recent = list(result.series.items())[-_CHARTED_PERIODS:]
    known = {period: each for period, each in recent if each["level"].estimate is not None}
    levels = [figures["level"] for figures in known.values()]
    largest = max(abs(each.estimate or 0.0) for each in levels)
    power = min(3 * int(math.log10(largest) // 3), max(_SCALES)) if largest >= 10_000 else 0

    def line(bound: str) -> str:
        values = (each.estimate if getattr(each, bound) is None else getattr(each, bound) for each in levels)
        return ", ".join(f"{(value or 0.0) / 10**power:.6f}" for value in values)

    return render_markdown(
        "chart",
        result=result,
        series=known,
        yearly=has_yearly([result]),
        lines=[line(bound) for bound in ("ci_low", "ci_high", "estimate")],
        scale=_SCALES[power],
        confidence=f"{100 * confidence:g}%",
    )
