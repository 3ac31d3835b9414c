"""The templates. Every value put into one is escaped for its format, so users' text stays text."""

from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from occasio.methods.series import STATISTICS
from occasio.schemas.findings import counted
from occasio.tasks.outputs import text


def render_html(template: str, **values: object) -> str:
    return _environment(html=True).get_template(f"{template}.html.j2").render(values)


def render_markdown(template: str, **values: object) -> str:
    return _environment(html=False).get_template(f"{template}.md.j2").render(values)


@cache
def _environment(*, html: bool) -> Environment:
    environment = Environment(
        loader=PackageLoader("occasio.tasks.outputs.report"),
        autoescape=html,
        finalize=_in_html if html else _in_markdown,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    filters = (text.amount, text.decimals, text.label, text.percent, text.revision, text.share, counted)
    environment.filters.update({each.__name__: each for each in filters})
    environment.globals["STATISTICS"] = STATISTICS
    return environment


def _in_html(value: object) -> str:
    return value if isinstance(value, Markup) else text.printable(str(value))


def _in_markdown(value: object) -> str:
    return value if isinstance(value, Markup) else text.as_markdown(str(value))
