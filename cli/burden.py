"""The command `burden`."""

from occasio.cli.terminal import HERE, SurveyPath, progress, show, show_table
from occasio.methods.arrays import Floats, divide
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.findings import counted
from occasio.schemas.survey import load_survey
from occasio.tasks.outputs.burden import REST_MONTHS, Spells, StoreBurden, store_burden

_BESIDE = ("Drawn", "If independent")


def burden(survey: SurveyPath = HERE, /, *, months: int = 36) -> None:
    """Show how the surveys of this survey's store burden its units, beside what independent draws would give.

    Args:
        months: How far to look back from the store's latest period.
    """
    opened = load_survey(survey)
    if not 1 <= months <= 1200:
        raise InputError(Problem("", f"--months cannot be {months}", "Give a number from 1 to 1200."))
    with progress("Reading the samples"):
        found = store_burden(opened.store, months)
    if not found.spells:
        raise InputError(Problem("", "Nothing has been drawn yet", "Use `occasio run`."))
    _show_side_by_side(found)
    for name, spells in found.spells.items():
        title = f"Spells and rests in {name}, over {counted(spells.periods, 'period')}"
        show_table(title, ("", *_BESIDE), _spell_lines(spells, REST_MONTHS))
    show("Independent draws have the same probabilities, and are made afresh for each survey and period.")


def _show_side_by_side(found: StoreBurden) -> None:
    if not found.months:
        show("No two surveys of the store ran in the same month.\n")
        return
    show_table(
        f"Units in several surveys at once, on average over {counted(found.months, 'month')}",
        ("Surveys", *_BESIDE),
        [(str(surveys), *_spelled(units, ",.1f")) for surveys, units in found.at_once.items()],
    )
    show_table(
        "Take-some units that two surveys share, in an average month",
        ("Survey", "Other survey", *_BESIDE),
        [(*pair, *_spelled(units, ",.1f")) for pair, units in found.shared.items()],
        text=2,
    )


def _spell_lines(counts: Spells, months: int) -> list[tuple[str, ...]]:
    lines = {
        "Different units asked": (counts.units, ",.0f"),
        "Spells": (counts.spells, ",.0f"),
        "Mean length of a spell, in periods": (divide(counts.requests, counts.spells), ".1f"),
        "Leavers that stayed on the frame": (counts.leavers, ",.0f"),
    }
    if counts.leavers.all():
        lines[f"  back within {months} months"] = (counts.back / counts.leavers, ".1%")
        lines[f"  asked by any survey within {months} months"] = (counts.asked_by_any / counts.leavers, ".1%")
    return [(label, *_spelled(values, form)) for label, (values, form) in lines.items()]


def _spelled(values: Floats, form: str) -> list[str]:
    return [format(value, form) for value in values]
