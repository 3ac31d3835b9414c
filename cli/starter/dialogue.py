"""Asking where `init` is unsure."""

import sys
from dataclasses import replace

from occasio.cli.starter.ranking import Choice
from occasio.cli.terminal import show

_OFFERED = 8


def confirmed(role: str, choice: Choice, *, may_be_none: bool = False) -> Choice:
    """At a terminal, a doubtful choice is put to the user. Elsewhere it stands, with its doubt."""
    offered = choice.candidates[:_OFFERED]
    if not (choice.doubt and offered and _is_terminal()):
        return choice
    show(f"Which is the {role}? The guess is {choice.name or 'none'}, but {choice.doubt}.", "bold")
    answers: dict[str, tuple[str, ...]] = {"": choice.chosen}
    for number, candidate in enumerate(offered, start=1):
        show(f"  {number}  {candidate.name} ({candidate.evidence})")
        answers[str(number)] = (candidate.name,)
    if may_be_none:
        show("  0  none")
        answers["0"] = ()
    try:
        while (answer := input("Type a number, or press Enter for the guess: ").strip()) not in answers:
            show("That is not one of the numbers.")
    except EOFError:
        return choice
    return replace(choice, chosen=answers[answer], doubt="")


def _is_terminal() -> bool:
    return sys.stdin is not None and sys.stdin.isatty() and sys.stdout.isatty()
