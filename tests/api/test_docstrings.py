"""Every public name is documented, with examples that run, and the import is light."""

import doctest
import inspect
import re
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

from occasio import api
from testkit.series_surveys import approve
from testkit.surveys import SurveyFolder, registers

PUBLIC = {name: getattr(api, name) for name in api.__all__} | {
    f"{kind.__name__}.{name}": getattr(member, "fget", member)
    for kind in (api.RotatingSample, api.StoredSurvey)
    for name, member in vars(kind).items()
    if not name.startswith("_")
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """It holds the survey `trade`, which the examples open."""
    survey = SurveyFolder(tmp_path_factory.mktemp("examples") / "trade").add(registers(2))
    survey.store()
    approve(survey, reason="checked")
    return survey.path.parent


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_lists_its_parameters_and_its_example_runs(name, folder, monkeypatch):
    thing = PUBLIC[name]
    text = inspect.cleandoc(thing.__doc__)
    sections = dict(re.findall(r"^(\w+)\n-+\n(.*?)(?=^\w+\n-+\n|\Z)", text, flags=re.MULTILINE | re.DOTALL))
    parameters = inspect.signature(thing.__init__ if inspect.isclass(thing) else thing).parameters
    listed = re.findall(r"^\*?(\w+)$", sections.get("Parameters", ""), flags=re.MULTILINE)
    assert listed == [each for each in parameters if each not in ("self", "kwargs")]
    assert f"`{name.split('.')[-1]}" in (Path(__file__).parents[2] / "docs/reference/python.md").read_text(
        "utf-8"
    )

    monkeypatch.chdir(folder)
    names = {"pl": pl, **{each: getattr(api, each) for each in api.__all__}}
    result = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, names, name, None, 0))
    assert (result.failed, result.attempted > 0) == (0, True)


@pytest.mark.slow
def test_neither_prefect_nor_matplotlib_is_loaded_and_a_sample_leaves_no_file(folder, tmp_path):
    program = """
import sys
from occasio.api import RotatingSample, open_survey
panel = RotatingSample(sample_size=5)
panel.estimate(panel.draw({"unit_id": range(20)}).select("unit_id", y="prn"), totals="y")
survey = open_survey(sys.argv[1])
survey.estimate(), survey.contributions(published=True), survey.series(published=True)
assert not {"prefect", "matplotlib"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program, folder / "trade"], cwd=tmp_path, check=True)
    assert list(tmp_path.iterdir()) == []
