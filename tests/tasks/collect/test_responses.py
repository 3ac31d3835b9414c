import pytest

from occasio.schemas.errors import InputError
from occasio.sql.responses import load_answers
from occasio.tasks.collect.responses import validate_responses
from occasio.tasks.history.continuity import open_history
from occasio.tasks.vintage.next_vintage import store_estimates

HEADER = "unit_id,turnover,Exporter\n"


@pytest.fixture
def census(survey):
    survey.set(frame={"strata": None}, design={"sample_size": 3}, estimates={"domains": None})
    survey.put("frames", "2026-01", "unit_id,employees\na,1\nb,1\nc,1\n")
    survey.store()
    return survey.set(estimates={"domains": ["exporter", "stratum"]})


def collect(folder, text):
    survey, path = folder.load(), folder.put("responses", "2026-01", text)
    history = open_history(survey)
    collected = validate_responses(survey, history, history.latest, path)
    store_estimates(survey, history, history.latest, [collected], None)
    return collected


def test_a_domain_that_the_frame_lacks_is_read_from_the_responses_and_stored(census):
    collected = collect(census, HEADER + "c,3,01\na,1,yes\nz,9,no\n")
    stored = load_answers(census.history(), collected.heading)
    assert stored.codes.get("exporter").to_list() == ["yes", None, "01"]
    assert stored.codes.get("stratum") is None


def test_a_changed_code_is_a_new_answer_and_a_new_order_is_not(census):
    collect(census, HEADER + "a,1,yes\nb,2,no\n")
    assert collect(census, HEADER + "b,2,no\na,1,yes\n").repeated
    assert not collect(census, HEADER + "a,1,yes\nb,2,yes\n").repeated


def test_a_domain_in_neither_file_is_refused(census):
    with pytest.raises(InputError, match=r'"exporter", which the frame .* nor does responses/2026-01.csv'):
        collect(census, "unit_id,turnover\na,1\n")
    assert census.query("SELECT count(*) FROM responses") == [(0,)]
