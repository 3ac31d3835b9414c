"""Reading a report as its reader does."""

import re
from xml.etree import ElementTree


class Report:
    """A period's page, read by a strict parser, so that an unbalanced tag fails any test."""

    def __init__(self, survey, period):
        self.html = (survey.path / "output" / period / "report.html").read_text(encoding="utf-8")
        self.body = ElementTree.fromstring(self.html[self.html.index("<body>") : self.html.index("</html>")])

    def section(self, name):
        return self.body.find(f".//section[@id='{name}']")

    def text(self, name):
        return text_of(self.section(name))

    def tables(self, name):
        """Each table of a section as rows of cells, without its headings."""
        return [
            [[text_of(cell) for cell in row] for row in body] for body in self.section(name).iter("tbody")
        ]

    @property
    def charts(self):
        return self.body.findall(".//{*}svg")


def text_of(element):
    return " ".join("".join(element.itertext()).split())


def shows(cell, value):
    """Whether a cell holds the value, rounded to the digits that it shows."""
    digits = re.sub("[,%+]", "", cell).replace("−", "-")
    return abs(float(digits) - value) <= 0.5001 * 10.0 ** -len(digits.partition(".")[2])
