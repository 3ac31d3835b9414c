"""`report.html`."""

from html import escape

from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Catalogue, Draw


def render_report(survey: Survey, catalogue: Catalogue, draw: Draw) -> str:
    return f"<!doctype html><title>{escape(survey.name)} {draw.period}</title>"
