"""The command `unit`."""

from collections.abc import Iterator
from typing import Annotated

import numpy as np
from cyclopts import Parameter

from occasio.cli.terminal import HERE, SurveyPath, number, show, show_table
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.settings import Settings
from occasio.schemas.survey import load_survey
from occasio.sql.history import Row
from occasio.tasks.history.continuity import open_history


def unit(unit_id: Annotated[str, Parameter(name="ID")], survey: SurveyPath = HERE, /) -> None:
    """Show a unit's history, and why it was or was not selected.

    Args:
        unit_id: The unit's id, as the frame spells it.
    """
    opened, unit_id = load_survey(survey), unit_id.strip()
    history = open_history(opened)
    draws = history.draws
    with history.held():
        found = history.select("overview.find_unit", id=unit_id)
        if not found or found[0]["unit_id"] != unit_id:
            remedy = f'Did you mean "{found[0]["unit_id"]}"?' if found else "Ids are text: give it exactly."
            raise InputError(
                Problem(opened.shown(opened.store), f'no frame has had a unit "{unit_id}"', remedy)
            )
        known = found[0]
        periods, beside = (
            history.select(f"overview.{name}", survey=opened.name, unit=known["unit"])
            for name in ("unit_history", "selected_beside")
        )
        burden = history.select("overview.burden", id=unit_id)
        successions = history.select("burden.successions", survey=opened.name, id=unit_id)
    show(f"Unit {unit_id} has the {'imported ' * known['imported']}PRN {known['prn']!r}.")
    for row in successions:
        show(f"In {row['period']}, {row['unit_id']} took over the PRN and window of {row['predecessor']}.")
    show("")
    lines = []
    for row in periods:
        chance = number(row["inclusion_probability"] or row["probability"], 3)
        selected = [each for each in beside if each["period"] == row["period"]]
        why = _why(row, known["prn"], draws[row["period"]].settings, selected)
        lines.append((row["period"], row["stratum"], row["size"], chance, _outcome(row), why))
    show_table(opened.name, ("Period", "Stratum", "Size", "Chance", "Outcome ", "Why "), lines, text=2)
    if any(line[-1].startswith("score") for line in lines):
        show("The score is how far the PRN lies past the start of the unit's window, relative to its chance.")
        show("A stratum's lowest scores are drawn, and the cut-off is the highest that was.\n")
        for text in _rules(draws[periods[-1]["period"]].settings, known["prn"]):
            show(f"{text}\n")
    if burden:
        keys = ("survey", "times_selected", "last_selected", "current_spell", "rest")
        headings = ("Survey", "Times selected", "Last", "Current spell", "Periods of rest")
        show_table("Burden", headings, ([row[key] for key in keys] for row in burden))


def _outcome(row: Row) -> str:
    if not row["selected"]:
        return "not selected"
    rotation = "matched" if row["matched"] else "unmatched"
    return ", ".join(filter(None, ("selected", rotation, row["status"])))


def _why(row: Row, prn: float, settings: Settings, beside: list[Row]) -> str:
    method, limit = settings.design.method, settings.design.take_all_size
    if row["stratum"] is None:
        return "not on the frame"
    if row["top_up"]:
        return f"next on the list in top-up {row['top_up']}"
    if row["taken"]:
        reasons = {
            "forced by the frame": row["forced"],
            "at or above take_all_size": limit is not None and row["size"] >= limit,
            "its stratum is a census": row["census"],
            "its probability reached take_all_probability": row["take_all"],
            "as on the first occasion of the pair": True,
        }
        return f"take-all: {next(reason for reason, holds in reasons.items() if holds)}"
    if settings.rotation.scheme != "prn":
        return f"{'drawn' if row['selected'] else 'not drawn'} at random, by {method}"
    score = _score(settings, prn, row["window_start"], row["probability"])
    scores = [_score(settings, r["prn"], r["window_start"], r["inclusion_probability"]) for r in beside]
    cut = 1.0 if method == "poisson" else max(scores)
    side = "within" if row["selected"] else "above"
    remarks = {
        f"score {score:.3g} is {side} the stratum's cut-off {cut:.3g}": True,
        "outside the lane": not _in_lane(settings, prn),
        "too large for the lane": row["probability"] > settings.prn.share,
        "window pushed ahead for rest": settings.rotation.rest and row["ahead"],
        "kept as a zero": row["kept"],
    }
    return "; ".join(remark for remark, holds in remarks.items() if holds)


def _rules(settings: Settings, prn: float) -> Iterator[str]:
    if settings.prn.share < 1:
        place = (
            "The PRN is in the lane, so the window passes it each time round."
            if _in_lane(settings, prn)
            else "The PRN is outside it, so only a window that is longer than the lane can reach the unit."
        )
        lane = settings.plan.lane
        yield f"The windows go round a lane of length {lane.share:g} from {lane.start:g}. {place}"
    if settings.rotation.rest:
        yield (
            "Under rotation.rest, a window that shrinks is pushed ahead, so its front edge never retreats. "
            "A unit that leaves is then behind its window, and rests until that has gone round."
        )


def _in_lane(settings: Settings, prn: float) -> bool:
    return (prn - settings.prn.start) % 1 < settings.prn.share


def _score(settings: Settings, prn: float, start: float, probability: float) -> float:
    u = float(settings.plan.lane.distance(np.array([prn]), np.array([start]))[0])
    return u / probability * ((1 - probability) / (1 - u) if settings.design.method == "pareto" else 1)
