"""The page of a period's lists of units. It is read from the store, and none of it reaches Prefect."""

from typing import Any

import polars as pl

from occasio.flows.web.site import Site
from occasio.schemas.survey import load_survey
from occasio.sql.history import load_history
from occasio.tasks.outputs.files import SAMPLE_COLUMNS, latest_lists, list_files, sample_table
from occasio.tasks.outputs.text import amount, decimals

_MOST_UNITS = 100


def review_page(site: Site, path: str, period: str) -> str | None:
    """None if the period has no lists."""
    survey = load_survey(path)
    history = load_history(survey.store, survey.name)
    if (draw := history.draws.get(period)) is None or latest_lists(history, draw) is None:
        return None
    with history.held():
        lists, review = list_files(history, draw), history.open_reviews.get(period)
        sample = sample_table(history, draw, history.sample_of(draw))[0]
    # The names and numbers to call are among the frame's other columns.
    contacts = sample.select("unit_id", pl.exclude(SAMPLE_COLUMNS))

    def first_units(name: str) -> list[dict[str, Any]]:
        rows = lists[name].head(_MOST_UNITS)
        known = contacts.join(rows, on="unit_id", how="semi").rows_by_key("unit_id", named=True, unique=True)
        return [{**row, "contact": known.get(row["unit_id"], {})} for row in rows.iter_rows(named=True)]

    return site.render(
        "review",
        name=survey.name,
        period=period,
        doubts=review.doubts if review else [],
        review=first_units("review"),
        nonrespondents=first_units("nonrespondents"),
        counts={name: len(rows) for name, rows in lists.items()},
        number=_number,
    )


def _number(value: float | None) -> str:
    """To five digits or so, since an expected value has no last one."""
    return amount(value, min(decimals(value), max(5 - len(f"{abs(value or 0):.0f}"), 0)))
