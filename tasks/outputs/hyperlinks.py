"""Where an artifact or an alert sends its reader."""

from dataclasses import dataclass
from urllib.parse import quote

from markupsafe import Markup

OVERVIEW_KEY = "occasio-overview"


@dataclass(frozen=True)
class Hyperlinks:
    """Paths have no host, so that they hold under any name by which people reach the UI.

    What the methods give is quoted, and goes into Markdown as it is.
    """

    origin: str = ""
    """The scheme and host, for a reader who is outside the UI."""
    ui: str = ""
    """Where the pages of Prefect's UI begin."""
    surveys: str | None = None
    """The page of all surveys, which only `serve` has."""
    reports: str | None = None
    """Where the survey's `output/` is shown: a path, or an address on the office's own web server."""

    def report(self, period: str) -> Markup | None:
        return _quoted(f"{self.reports}/{period}/report.html") if self.reports else None

    def run(self, run: object = "") -> Markup:
        return _quoted(f"{self.ui}/runs/flow-run/{run}")

    def all_surveys(self) -> Markup:
        return _quoted(self.surveys or f"{self.ui}/artifacts/key/{OVERVIEW_KEY}")

    def from_outside(self, link: str) -> str:
        return f"{self.origin}{link}" if link.startswith("/") else str(link)


def _quoted(link: str) -> Markup:
    return Markup(quote(link, safe=":/%[]"))
