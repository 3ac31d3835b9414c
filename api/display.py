"""How an object shows in a notebook."""

from collections.abc import Mapping
from html import escape

import polars as pl


def as_html(title: str, facts: Mapping[str, object], rows: pl.DataFrame) -> str:
    """A line of facts over a table, which polars escapes."""
    line = "; ".join(f"{name}: {value}" for name, value in facts.items() if value)
    table = rows._repr_html_() if len(rows) else ""
    return f"<div><p><b>{escape(title)}</b><br>{escape(line)}</p>{table}</div>"
