"""What `init` says when it is done."""

import shlex
from pathlib import Path

from occasio.cli.starter.dialogue import show_choice
from occasio.cli.starter.drafting import Draft
from occasio.cli.starter.folder import Timing, toml
from occasio.cli.terminal import number, show
from occasio.schemas.findings import counted
from occasio.schemas.survey import SETTINGS_FILE


def show_summary(folder: Path, frame: str, timing: Timing, draft: Draft) -> None:
    show(f"Wrote {folder / SETTINGS_FILE} with these guesses:")
    assumed = ", as the file's name gives none" * timing.is_assumed
    show(f"  first period: {timing.period} ({timing.frequency}{assumed})")
    renewed = f", {timing.frame_frequency}" * (timing.frame_frequency != timing.frequency)
    show(f"  first frame: {frame} ({counted(draft.units, 'unit')}{renewed})")
    choices = {"sheet": draft.sheet, "id": draft.id, "size": draft.size, "strata": draft.strata}
    for role, choice in choices.items():
        if choice is not None:
            show_choice(role, choice)
    others = {
        "blank sizes": "take the stratum's median" * draft.has_blank_sizes,
        "least size": number(draft.min_size),
        "PRNs": draft.prn and f"from the column {draft.prn}",
        "enterprise": draft.enterprise,
        "index levels": draft.levels is not None and (", ".join(draft.levels) or "none"),
        "prices.weights_refer_to": draft.weights_refer_to
        and f"{draft.weights_refer_to} (last year's values need previous-year)",
        "sample size": number(draft.sample_size),
    }
    for what, value in others.items():
        if value:
            show(f"  {what}: {value}")
    for note in draft.notes:
        show(f"Note: {note}")
    _show_faults(draft)
    _show_next_steps(folder, frame, timing, draft)


def _show_faults(draft: Draft) -> None:
    if draft.problems:
        show("\nThe frame cannot be drawn from yet:", "yellow")
    for problem in draft.problems:
        show(f"  {problem.describe(confidential=True)}", "yellow")


def _show_next_steps(folder: Path, frame: str, timing: Timing, draft: Draft) -> None:
    steps = [f"Correct the guesses in {SETTINGS_FILE}."]
    if draft.problems:
        settings = " and ".join(f"{mend.key} = {toml(mend.value)}" for mend in draft.mends)
        steps.append(f"Correct {frame}." + f" Where it is right, take the # off {settings}." * bool(settings))
    if draft.levels is None:
        steps.append("Name what to estimate under [estimates].")
    else:
        steps.append("Name the columns of the price quotes under [prices].")
    survey = shlex.quote(str(folder))
    start = f" --period {timing.period}" * (timing.frame_frequency != timing.frequency)
    steps.append(f"Try `occasio check {survey}`, and then draw with `occasio run {survey}{start}`.")
    show("\nNext:")
    for position, step in enumerate(steps, start=1):
        show(f"  {position}. {step}")
