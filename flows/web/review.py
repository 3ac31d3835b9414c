"""The page of a period's lists of units, with the decisions on them. None of it reaches Prefect."""

import hmac
import secrets
from functools import partial
from typing import Any

import polars as pl

from occasio.flows.web.site import Site
from occasio.schemas.decisions import COLUMNS
from occasio.schemas.errors import InputError
from occasio.schemas.survey import load_survey
from occasio.sql.history import load_history
from occasio.tasks.collect.decision_files import find_decisions, has_unread_decisions
from occasio.tasks.desk.deciding import decisions_in_force, state_of
from occasio.tasks.input_files import Checksums
from occasio.tasks.outputs.files import SAMPLE_COLUMNS, list_files, sample_table
from occasio.tasks.outputs.text import amount, decimals

_MOST_UNITS = 100
_SALT = secrets.token_bytes()


def review_page(site: Site, path: str, period: str, person: str = "") -> str | None:
    """None if the period has no lists."""
    survey = load_survey(path)
    history = load_history(survey.store, survey.name)
    if (draw := history.draws.get(period)) is None or history.latest_lists(draw) is None:
        return None
    with history.held():
        lists, review = list_files(history, draw), history.open_reviews.get(period)
        sample = sample_table(history, draw, history.sample_of(draw))[0]
        try:
            decisions, faults = decisions_in_force(survey, history, draw), []
        except InputError as error:
            decisions = pl.DataFrame(schema=dict.fromkeys(COLUMNS, pl.String))
            faults = error.details.splitlines()
        checksums = Checksums.shared(survey, history)
        are_unread = has_unread_decisions(find_decisions(survey), checksums, history, draw)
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
        number=number,
        decisions=decisions.rows_by_key("unit_id", named=True),
        faults=faults,
        are_unread=are_unread,
        state_of=partial(state_of, decisions),
        anchor_of=anchor_of,
        settings=survey.settings,
        person=person,
    )


def anchor_of(unit_id: str) -> str:
    """A place on the page. It holds no id, since addresses end up in a browser's history."""
    return "unit-" + hmac.new(_SALT, unit_id.encode(), "sha256").hexdigest()[:12]


def number(value: float | None) -> str:
    """To five digits or so, since an expected value has no last one."""
    return amount(value, min(decimals(value), max(5 - len(f"{abs(value or 0):.0f}"), 0)))
