"""Prints the public surface, a fact on each line: `python -m tests.released_surface`.

At a release, keep what it prints in `tests/data/surfaces/`. It uses nothing that release 1 lacks.
"""

import ast
import dataclasses
import importlib
import inspect
import re
import tempfile
from pathlib import Path
from typing import Literal, get_args, get_origin

from pydantic import BaseModel

import occasio.flows
import occasio.tasks
from occasio.cli.main import app
from occasio.schemas.settings import Settings
from occasio.sql.connection import reading
from tests.surveys import SurveyFolder, registers

MANUAL = Path(__file__).parents[1] / "docs"
LIBRARY = ["", ".ohlsson", ".ghosh_vogt", ".knottnerus", ".two_phase.theory", ".prices"]
ELSEWHERE = {
    "occasio.cli.main": ["execute"],
    "occasio.flows.survey": ["run_survey"],
    "occasio.schemas.contracts": ["check_frame", "check_responses", "frame_schema", "responses_schema"],
}


def arguments(name, function):
    """A new argument with a default is an addition. One without changes the line of those required."""
    parameters = inspect.signature(function).parameters.values()
    yield f"{name} requires ({', '.join(each.name for each in parameters if each.default is each.empty)})"
    for place, each in enumerate(parameters):
        if each.kind is not each.KEYWORD_ONLY:
            yield f"{name} takes {each.name} in place {place}"
        if each.kind is not each.POSITIONAL_ONLY:
            yield f"{name} takes {each.name}" + (
                "" if each.default is each.empty else f" = {_shown(each.default)}"
            )


def _shown(default):
    return repr(default.as_posix() if isinstance(default, Path) else default)


def python_names():
    listed = {f"occasio.methods{each}": None for each in LIBRARY} | {"occasio.api": None} | ELSEWHERE
    for path, names in listed.items():
        try:
            module = importlib.import_module(path)
        except ModuleNotFoundError:
            continue
        for name in names or module.__all__:
            yield from _described(f"python {path}.{name}", getattr(module, name))


def _described(name, thing):
    yield name
    if inspect.isclass(thing):
        yield from (
            f"{name} is a {base.__name__}" for base in thing.__mro__[1:-1] if base.__module__ == "builtins"
        )
        fields = [each.name for each in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
        for member in (each for each in {*fields, *vars(thing)} if not each.startswith("_")):
            yield from _described(f"{name}.{member}", vars(thing).get(member))
    if callable(thing) and not (inspect.isclass(thing) and issubclass(thing, Exception)):
        yield from arguments(name, getattr(thing, "fn", thing))


def commands():
    for name in (each for each in app if not each.startswith("-")):
        yield from arguments(f"command {name}", app[name].default_command)
        for argument in app[name].assemble_argument_collection():
            yield from (f"command {name} has {flag}" for flag in argument.names if flag.startswith("-"))


def settings(model=Settings, prefix="setting "):
    required = [name for name, field in model.model_fields.items() if field.is_required()]
    yield f"{prefix}* requires ({', '.join(required)})"
    for name, field in model.model_fields.items():
        kinds = [field.annotation, *get_args(field.annotation)]
        if sections := [each for each in kinds if inspect.isclass(each) and issubclass(each, BaseModel)]:
            yield from settings(sections[0], f"{prefix}{name}.")
            continue
        default = "" if field.is_required() else f" = {field.get_default(call_default_factory=True)!r}"
        yield f"{prefix}{name}{default}"
        for choices in (each for each in kinds if get_origin(each) is Literal):
            yield from (f"{prefix}{name} may be {choice!r}" for choice in get_args(choices))


def outputs_and_views():
    with tempfile.TemporaryDirectory() as folder:
        survey = SurveyFolder(Path(folder) / "trade")
        survey.add(registers(2, units=200)).work()
        for path, content in survey.outputs().items():
            yield f"output {path}"
            if path.endswith(".csv"):
                header = content.decode().splitlines()[0].split(",")
                yield from (f"output {Path(path).name} has {column}" for column in header)
        for (statistic,) in survey.query("SELECT DISTINCT statistic || ', ' || estimator FROM estimates"):
            yield f"output estimates.csv has rows of {statistic}"
        with reading(survey.load().store) as connection:
            columns = connection.execute(
                "SELECT table_name, column_name, data_type, column_index FROM duckdb_columns() "
                "WHERE schema_name = 'main' AND NOT internal"
            ).fetchall()
    yield from (f"view {view} has {column} {kind} in place {place}" for view, column, kind, place in columns)


def states():
    """The runbook's names of states that the source can give."""
    documented = set(
        re.findall(r"`([A-Z][A-Za-z]+)`", next(MANUAL.rglob("runbook.md")).read_text(encoding="utf-8"))
    )
    for package in (occasio.flows, occasio.tasks):
        for path in Path(package.__file__).parent.rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                if isinstance(node, ast.Constant) and node.value in documented:
                    yield f"state {node.value}"


def surface():
    return {*python_names(), *commands(), *settings(), *outputs_and_views(), *states()}


if __name__ == "__main__":
    print(*sorted(surface()), sep="\n")
