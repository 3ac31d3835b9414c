"""The designs that `--compare` names: another survey's settings, or this one's with a few words changed."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from occasio.methods.scheme_table import SCHEMES
from occasio.methods.selection.allocation import RULES
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.settings import METHODS, Conflict, Settings, nearest
from occasio.schemas.survey import SETTINGS_FILE, Survey, load_survey

_VALUES: dict[str, Any] = {"untreated": "none", "uncalibrated": {}}
"""For the words that are not the setting's own value."""
_WORDS = {
    **dict.fromkeys(METHODS, ("design", "method")),
    **dict.fromkeys(SCHEMES, ("rotation", "scheme")),
    **dict.fromkeys(RULES, ("design", "allocation")),
    **dict.fromkeys(("winsorise", "untreated"), ("estimates", "outliers")),
    "uncalibrated": ("estimates", "calibrate"),
}


def label_of(settings: Settings) -> str:
    """The words that would name this design."""
    rate = "" if settings.rotation.scheme == "independent" else f":{settings.rotation.rate:g}"
    treatment = ":winsorise" if settings.estimates.outliers == "winsorise" else ""
    power = "" if settings.design.size_power == 1 else f":size_power={settings.design.size_power:g}"
    return f"{settings.design.method}:{settings.rotation.scheme}{rate}{power}{treatment}"


def variant(survey: Survey, words: str) -> Survey:
    """`words` is a path, or joins with colons a method, scheme, allocation, rate, treatment and `n=` size."""
    if words not in _WORDS and (words.endswith(".toml") or (Path(words) / SETTINGS_FILE).is_file()):
        return load_survey(words)
    try:
        changes = [_change(word.strip()) for word in words.split(":")]
        if len({key for _, key, _ in changes}) < len(changes):
            raise Conflict("", "one setting is given twice", "Give --compare once for each design.")
        return with_changes(survey, *changes)
    except Conflict as conflict:
        cause = f"{conflict.key} {conflict.cause}".strip()
        raise InputError(Problem(f"--compare {words}", cause, conflict.remedy)) from None


def with_changes(survey: Survey, *changes: tuple[str, str, Any]) -> Survey:
    """The survey with each (section, key, value) set, and a setting that this makes pointless removed."""
    settings = survey.settings.model_dump(exclude_unset=True)
    for section, key, value in changes:
        settings.setdefault(section, {})[key] = value
    design = settings["design"]
    if design.get("sample_size") is not None:
        design.pop("sample_size_per_stratum", None)
    if design.get("allocation") != "power":
        design.pop("power", None)
    if settings.get("rotation", {}).get("scheme", "prn") != "prn":
        for section, key in (("prn", "share"), ("rotation", "frequency"), ("rotation", "rest")):
            settings.get(section, {}).pop(key, None)
        for section, key in (("design", "size_power"), ("estimates", "calibrate")):
            if all((section, key) != change[:2] for change in changes):
                settings.get(section, {}).pop(key, None)
    try:
        return replace(survey, settings=Settings.model_validate(settings))
    except ValidationError as error:
        first = error.errors()[0]
        if isinstance(conflict := first.get("ctx", {}).get("error"), Conflict):
            raise conflict from None
        remedy = f"{first['msg'].replace('Input', 'It')}."
        raise Conflict(str(first["loc"][1]), f"cannot be {first['input']}", remedy) from None


def _change(word: str) -> tuple[str, str, Any]:
    if word in _WORDS:
        return *_WORDS[word], _VALUES.get(word, word)
    if re.fullmatch(r"n=[0-9]{1,12}", word):
        return "design", "sample_size", int(word[2:])
    if found := re.fullmatch(r"(size_power=)?(-?([0-9]+\.?[0-9]*|\.[0-9]+))", word):
        section, key = ("design", "size_power") if found[1] else ("rotation", "rate")
        return section, key, float(found[2])
    guess = nearest(word, _WORDS).strip()
    remedy = f"{guess} Write a design like pareto, rhc:chotai:0.5, neyman:n=400 or other.toml.".strip()
    raise Conflict("", f'"{word}" is no method, scheme, allocation, rate or size', remedy)
