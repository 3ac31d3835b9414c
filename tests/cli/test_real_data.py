import pytest

from benchmarks.real_surveys import SURVEYS, make, truth
from occasio.tasks.history.continuity import open_history

pytestmark = pytest.mark.usefixtures("data_folder")


@pytest.mark.parametrize("file", SURVEYS)
@pytest.mark.slow
def test_real_panels_pass_the_gate_and_land_near_the_truth(file, tmp_path, capsys):
    survey, periods = make(tmp_path / "survey", file, capsys)
    findings = survey.store()
    assert list(open_history(survey.load()).draws) == list(periods)
    assert not [finding for finding in findings if finding.topic == "feedback"]
    last = max(periods)
    for row in survey.read(last, "estimates").filter(domain="all", statistic="level").rows(named=True):
        assert (
            abs(row["estimate"] - truth(survey, last, periods[last], row["variable"]))
            < 4 * row["standard_error"]
        )
