import importlib
import inspect
import re

import pytest


@pytest.mark.parametrize(
    "name", ["", ".ohlsson", ".ghosh_vogt", ".knottnerus", ".prices", ".two_phase.theory"]
)
def test_every_public_function_lists_its_parameters(name):
    module = importlib.import_module(f"occasio.methods{name}")
    for function in filter(inspect.isfunction, (getattr(module, each) for each in module.__all__)):
        [section] = re.findall(r"\nParameters\n-+\n(.*?)(?:\n\n|\Z)", function.__doc__, flags=re.DOTALL)
        assert re.findall(r"(?m)^(\w+)\n    \S", section) == list(inspect.signature(function).parameters)
