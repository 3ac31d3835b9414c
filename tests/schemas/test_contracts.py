import polars as pl
import pytest
from pandera.errors import SchemaErrors

from occasio.schemas.contracts import check_frame, check_responses, frame_schema, responses_schema
from occasio.schemas.errors import InputError

FRAME = pl.DataFrame({"unit_id": ["c", "a", "b"], "industry": "x", "region": "n", "employees": [3.0, 1, 2]})


def failed_checks(schema, table):
    with pytest.raises(SchemaErrors) as raised:
        schema.validate(table, lazy=True)
    return {getattr(each.check, "name", each.check) for each in raised.value.schema_errors}


def test_the_frames_schema_has_the_files_own_names_and_types(survey):
    schema = frame_schema(survey.path)
    assert schema.name == "frame"
    assert {name: column.dtype.type for name, column in schema.columns.items()} == dict(FRAME.schema)
    assert schema.validate(FRAME).equals(FRAME)


def test_the_schema_finds_faults_in_any_row_order(survey):
    bad = FRAME.with_columns(unit_id=pl.Series(["c", "a", "c"]), employees=pl.Series([0.0, None, 2]))
    assert failed_checks(frame_schema(survey.path), bad) == {
        "unit_id appears more than once",
        "the size, employees, is blank",
        "the size, employees, is zero or negative",
    }
    assert failed_checks(frame_schema(survey.path), FRAME.drop("industry")) == {"column_in_dataframe"}


def test_the_responses_schema_knows_the_statuses(survey):
    table = pl.DataFrame(
        {"unit_id": ["a", "b"], "status": ["dead", "gone"], "turnover": [None, float("inf")]}
    )
    assert failed_checks(responses_schema(survey.path), table) == {
        "status is not one of responded, nonresponse, out_of_scope, dead, nil, imputed",
        "turnover is infinite",
    }


def test_a_file_is_checked_without_a_store(survey):
    check_frame(survey.path, survey.put("frames", "good", FRAME))
    with pytest.raises(InputError, match=r"bad.csv, line 3: turnover is not a number"):
        check_responses(survey.path, survey.put("responses", "bad", "unit_id,turnover\na,1\nb,much\n"))
    assert not survey.load().store.exists()
