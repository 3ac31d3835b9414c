from tests.schemas.reading.files import text_of, workbook_of

HEADER = ["unit_id", "industry", "region", "employees"]
UNITS = [[11 + i, (111, 1110)[i % 2], "north", size] for i, size in enumerate([5, 12, 40, 7, 150, 23, 9, 61])]


def put_workbook(survey, folder, period, rows, formats):
    (survey.path / folder).mkdir(exist_ok=True)
    (survey.path / folder / f"{period}.xlsx").write_bytes(workbook_of(rows, formats=formats))


def test_a_new_survey_takes_ids_and_codes_as_displayed(survey):
    put_workbook(
        survey.set(design={"sample_size": 8}),
        "frames",
        "2026-01",
        [HEADER, *UNITS],
        {"A": "0000", "B": "0000"},
    )
    survey.store()
    assert survey.read("2026-01").select("unit_id", "stratum").row(0) == ("0011", "0111")


def test_a_survey_that_holds_the_short_ids_keeps_them_and_is_told(survey):
    survey.set(design={"sample_size": 8}).put("frames", "2026-01", text_of([HEADER, *UNITS]))
    survey.store()
    survey.set(design={"sample_size": 9})
    put_workbook(
        survey, "frames", "2026-02", [HEADER, *UNITS, [19, 111, "north", 1]], {"A": "0000", "B": "0000"}
    )
    answers = [["unit_id", "turnover"], *([unit[0], 10] for unit in UNITS)]
    put_workbook(survey, "responses", "2026-01", answers, {"A": "0000"})
    told = [finding.text for finding in survey.store() if "read without them" in finding.text]
    assert sorted(text.split()[3] for text in told) == ["industry", "unit_id", "unit_id"]
    assert survey.query("SELECT unit_id FROM prns ORDER BY 1") == [(str(unit),) for unit in range(11, 20)]
    assert set(survey.read("2026-02")["stratum"]) == {"111", "1110"}
    assert survey.estimate("2026-01")["estimate"] == 80
