import pytest

from occasio.schemas.errors import InputError
from occasio.schemas.frame import read_frame

HEADER = "unit_id,industry,region,employees,prn\n"


def read(survey, rows, header=HEADER):
    return read_frame(
        survey.put("frames", "2026-01", header + rows), survey.load().settings, "frames/2026-01.csv"
    )


def test_every_fault_is_reported_at_once_with_its_lines(survey):
    survey.set(prn={"column": "prn"})
    rows = (
        "z,a,n,,.1\nb,a,n,inf,.1\nc,a,n,-2,.1\nd,a,n,many,.1\ne,a,n,1,1.5\nf,,n,1,.1\nz,a,n,,.1\n,a,n,1,.1\n"
    )
    with pytest.raises(InputError) as raised:
        read(survey, rows)
    assert {problem.cause: problem.lines for problem in raised.value.problems} == {
        "the size, employees, is blank": (2, 8),
        "the size, employees, is infinite": (3,),
        "the size, employees, is zero or negative": (4,),
        "employees is not a number": (5,),
        "prn is out of range": (6,),
        "industry is blank": (7,),
        "unit_id appears more than once": (2, 8),
        "unit_id is blank": (9,),
    }
    assert '"many"' in raised.value.details
    assert "many" not in str(raised.value)


def test_the_checks_cannot_be_switched_off_from_outside(survey):
    from pandera.config import config_context

    with config_context(validation_enabled=False), pytest.raises(InputError, match="is blank"):
        read(survey, "a,a,n,,.1\n")


def test_blank_and_small_sizes_are_mended_on_request(survey):
    survey.set(frame={"missing_size": "stratum-median", "min_size": 2})
    frame = read(survey, "a,x,n,3,\nb,x,n,9,\nc,x,n,,\nd,y,n,,\ne,z,n,0,\nf,z,n,30,\n")
    assert frame.size.tolist() == [3, 9, 6, 9, 2, 30]
    assert frame.size_adjusted.tolist() == [0, 0, 1, 1, 1, 0]


def test_ids_and_strata_stay_text(survey):
    frame = read(survey, "12,NA,n,1,\n0012,1.0,n,1,\nNA,1,n,1,\n123456789012345678,01,n,1,\n")
    assert frame.ids.to_list() == ["0012", "12", "123456789012345678", "NA"]
    assert [frame.labels[code] for code in frame.strata] == ["1", "NA", "01", "1"]


def test_several_columns_make_one_label_unless_that_is_ambiguous(survey):
    survey.set(frame={"strata": ["industry", "region"]})
    assert read(survey, "a,47/1,n,1,\nb,47,s,1,\n").labels == ["47/1/n", "47/s"]
    with pytest.raises(InputError, match='line 2: different strata would share the label "a/b/c"'):
        read(survey, "a,a/b,c,1,\nb,a,b/c,1,\n")


def test_odd_column_names_are_only_names(survey):
    survey.set(frame={"id": "0", "size": "size (k€)", "strata": ["a.*"]}, estimates={"domains": []})
    assert read(survey, "u,2,s,t\n", header="0,size (k€),a.*,1\n").columns.columns == ["a.*", "1"]


def test_a_domain_that_the_frame_lacks_is_left_to_the_responses(survey):
    (note,) = read(survey, "a,x,1\n", "unit_id,industry,employees\n").findings
    assert (note.warning, 'no column "region"' in note.text) == (False, True)
    *_, doubt = read(survey, "a,x,1,n\n", "unit_id,industry,employees,regoin\n").findings
    assert (doubt.warning, 'Did you mean "regoin"?' in doubt.text) == (True, True)


def test_only_a_forced_unit_may_lack_a_size(survey):
    survey.set(frame={"force": "must"})
    header, rows = (
        "unit_id,industry,region,employees,must\n",
        "a,x,n,0,yes\nb,x,n,,yes\nc,x,n,-1,yes\nd,x,n,4,no\n",
    )
    frame = read(survey, rows + "e,x,n,7,yes\n", header)
    assert (frame.size.tolist(), frame.size_adjusted.tolist()) == ([4, 4, 4, 4, 7], [1, 1, 1, 0, 0])
    with pytest.raises(InputError) as raised:
        read(survey, rows + "e,x,n,0,no\nf,x,n,,\n", header)
    assert [problem.lines for problem in raised.value.problems] == [(6,), (7,)]
