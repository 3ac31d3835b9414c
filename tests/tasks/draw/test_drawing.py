import hashlib

import numpy as np
import polars as pl
import pytest

from occasio.methods.planning.simulation import Period, play
from occasio.methods.rotation.occasion import Rotation
from occasio.methods.selection.design import make_design
from occasio.schemas.errors import InputError
from occasio.tasks.draw.job import new_job, read_ahead
from occasio.tasks.history.continuity import open_history
from occasio.tasks.outputs.files import SAMPLE_COLUMNS
from testkit.surveys import SurveyFolder, registers


def small(ids, sizes=1, industry="a", **more):
    return pl.DataFrame(
        {"unit_id": list(ids), "industry": industry, "region": "n", "employees": sizes, **more}
    )


def topics(findings):
    return [finding.topic for finding in findings if finding.warning]


def test_the_pipeline_draws_what_the_library_does_as_units_come_go_and_return(survey):
    months = registers(4)
    away = months["2026-02"]["unit_id"].head(500).gather_every(7)
    months["2026-02"] = months["2026-02"].filter(~pl.col("unit_id").is_in(away.implode()))
    survey.set(design={"sample_size": None, "sample_size_per_stratum": 12}, prn={"start": 0.9})
    survey.add(months, responses=False).store()
    digests = (hashlib.sha256(f"1:{number:07}".encode()).hexdigest() for number in range(700))
    prn = np.array([(int(digest[:13], 16) + 0.5) / 2**52 for digest in digests])
    periods = []
    for table in months.values():
        strata = np.unique(table["industry"], return_inverse=True)[1]
        design = make_design(table["employees"].to_numpy(), 12, strata=strata)
        periods.append(Period(table["unit_id"].cast(int).to_numpy(), design, np.zeros(len(table))))
    for period, occasion in zip(months, play(periods, Rotation(), None, prn=prn, start=0.9), strict=True):
        sample, key = survey.read(period), occasion.key[occasion.sample.units]
        assert sample["unit_id"].cast(int).to_list() == key.tolist()
        assert sample["prn"].to_list() == prn[key].tolist()
        assert sample["inclusion_probability"].to_list() == occasion.sample.inclusion_probability.tolist()
        assert (sample["rotation"] == "matched").to_list() == occasion.matched.tolist()
    returned = away.is_in(months["2026-03"]["unit_id"].implode()).sum()
    assert survey.query("SELECT returns FROM occasions WHERE period = '2026-03'") == [(returned,)]


@pytest.mark.slow
def test_row_order_and_arrival_make_no_difference_to_any_byte(survey, tmp_path):
    months = registers(3)
    survey.set(design={"allocation": "neyman"}).add(months).work()
    other = SurveyFolder(tmp_path / "other", design={"allocation": "neyman"})
    for period, table in months.items():
        other.add({period: table.sample(fraction=1, shuffle=True, seed=1)}, responses=False).work()
        other.put("responses", period, table.reverse())
        other.work()
    expected = survey.outputs()
    assert other.outputs() == expected
    for name in expected:
        (other.path / name).unlink()
    other.put("responses", "2026-02", months["2026-02"])
    other.work()
    assert other.outputs() == expected


def test_take_all_units_have_their_own_stratum_and_the_frames_columns_follow(survey):
    survey.set(frame={"force": "must"}, design={"sample_size": 4, "take_all_size": 50})
    must = ["yes", "no", "", "no", "no", "no"]
    survey.put("frames", "2026-01", small("abcdef", [1, 50, 2, 2, 2, 2], must=must, weight="=1+1"))
    survey.work()
    sample = pl.read_csv(survey.path / "output" / "2026-01" / "sample.csv")
    assert sample.columns == [*SAMPLE_COLUMNS, "industry", "region", "must", "frame_weight"]
    assert sample.filter("take_all").select("unit_id", "design_stratum").rows() == [
        (u, "a/take-all") for u in "ab"
    ]
    assert sample.filter(~pl.col("take_all"))["weight"].to_list() == [2, 2]
    assert not sample["frame_weight"][0].startswith("=")


def test_a_forced_unit_of_size_zero_is_taken_and_counts_with_its_own_value(survey):
    table = small("abcdefgh", [0, *[100] * 7], must=[True, *[False] * 7], turnover=[55, *[10] * 7])
    survey.set(frame={"force": "must"}, design={"sample_size": 5}).add({"2026-01": table}).store()
    assert survey.read("2026-01")["weight"].to_list() == pytest.approx([1, *[7 / 4] * 4])
    assert survey.estimate("2026-01", estimator="composite")["estimate"] == pytest.approx(125)


def test_ties_for_take_all_go_by_id_in_any_row_order(survey):
    survey.set(design={"sample_size": 3, "take_all_probability": 0.5})
    survey.put("frames", "2026-01", small("54321", [3, 2, 2, 2, 1]))
    assert topics(survey.store()) == ["lone"]
    planned = survey.query("SELECT planned_probability FROM frames ORDER BY unit_id")
    assert [row[0] for row in planned] == pytest.approx([0.2, 1, 0.4, 0.4, 1])


def test_sizes_are_matched_by_label(survey):
    survey.put("frames", "2026-01", small("abcdefgh", industry=list("aaaabbbb")))
    for table, message in (({"a": 3}, 'lacks "b"'), ({"a": 3, "b": 2, "c": 1}, 'names "c"')):
        with pytest.raises(InputError, match=rf"line \d+: design.sample_size_per_stratum {message}"):
            survey.set(design={"sample_size": None, "sample_size_per_stratum": table}).draw("2026-01")
    assert not survey.load().store.exists()
    survey.set(design={"sample_size_per_stratum": {"b": 2, "a": 3}}).store()
    assert survey.read("2026-01")["stratum"].to_list() == list("aaabb")


def test_an_impossible_size_names_the_stratum(survey):
    survey.put("frames", "2026-01", small("abcde", [1, 2, 3, 100, 1], list("xxxxy")))
    survey.set(design={"sample_size": None, "sample_size_per_stratum": 1, "take_all_size": 50})
    with pytest.raises(InputError, match=r'in stratum "x".*3 unit\(s\) could never be selected'):
        survey.store()


def test_a_census_reports_its_shortfall(survey):
    survey.set(design={"sample_size": 5}).put("frames", "2026-01", small("abc", [1, 2, 3]))
    assert "shortfall of 2 units" in survey.store()[0].text


def test_tiny_sizes_are_warned_of(survey):
    survey.set(design={"sample_size": 2}).put("frames", "2026-01", small("abcde", [0.001, 5, 5, 5, 5]))
    assert topics(survey.store()) == ["tiny-sizes"]


def test_imported_prns_are_adopted_and_never_change(survey):
    survey.set(prn={"column": "own"}, design={"sample_size": 2})
    survey.put("frames", "2026-01", small("abcd", own=[0.9, 0.1, 0.2, 0.8]))
    survey.store()
    assert survey.read("2026-01").select("unit_id", "prn").rows() == [("b", 0.1), ("c", 0.2)]
    survey.put("frames", "2026-02", small("abcde", own=[0.9, 0.1, 0.3, None, None]))
    with pytest.raises(InputError, match="line 4: own is not the PRN that the unit has"):
        survey.store()
    survey.put("frames", "2026-02", small("abcde", own=[0.9, 0.1, 0.2, None, None]))
    survey.store()
    assert survey.query("SELECT prn, imported FROM prns WHERE unit_id = 'd'") == [(0.8, True)]
    assert survey.query("SELECT unit_id FROM prns WHERE NOT imported") == [("e",)]


def test_imported_prns_that_are_not_uniform_are_warned_of(survey):
    table = registers(1)["2026-01"].with_columns(own=pl.int_range(1, pl.len() + 1) / 1000)
    survey.set(prn={"column": "own"}).put("frames", "2026-01", table)
    assert "prn" in topics(survey.store())


def test_a_secret_seed_is_made_once_and_a_different_one_is_refused(survey, tmp_path):
    months = registers(2)
    survey.set(prn={"seed": None}).add(months, responses=False).store()
    other = SurveyFolder(tmp_path / "other", prn={"seed": None})
    other.add(months, responses=False).store()
    assert survey.read("2026-01")["unit_id"].to_list() != other.read("2026-01")["unit_id"].to_list()
    with pytest.raises(InputError, match="is not the seed of the store's PRNs"):
        survey.set(prn={"seed": 5}).store()


@pytest.mark.parametrize("loss", ["store", "name"])
def test_a_lost_history_is_not_silently_started_again(survey, loss):
    survey.set(prn={"seed": None}).add(registers(1), responses=False).work()
    if loss == "store":
        survey.load().store.unlink()
    with pytest.raises(InputError, match="has no record of this sample"):
        survey.set(name="trade" if loss == "store" else "renamed").work()


@pytest.mark.slow
def test_a_changed_frame_is_reported_and_only_a_redraw_supersedes_it(survey):
    months = registers(2)
    survey.add(months).work()
    first = survey.read("2026-02")
    survey.add({"2026-02": months["2026-02"].with_columns(employees=pl.col("employees").reverse())})
    assert "frame-changed" in topics(survey.work())
    assert survey.read("2026-02").equals(first)
    (survey.path / "responses" / "2026-02.csv").unlink()
    survey.redraw("sizes were scrambled")
    assert "frame-changed" not in topics(survey.work())
    assert not survey.read("2026-02").equals(first)
    assert not (survey.path / "output" / "2026-02" / "estimates.csv").exists()
    kept = survey.query("SELECT unit_id FROM drawn_samples WHERE superseded ORDER BY unit_id")
    assert [row[0] for row in kept] == first["unit_id"].to_list()
    assert survey.query("SELECT reason FROM draws WHERE reason IS NOT NULL") == [("sizes were scrambled",)]
    assert survey.cli("verify").status == 0


def test_periods_are_drawn_in_order(survey):
    months = registers(3)
    survey.add({period: months[period] for period in ("2026-01", "2026-03")}, responses=False)
    with pytest.raises(InputError, match="2026-02 has no frame, and could never be drawn"):
        survey.store()
    survey.store(override="February was skipped")
    with pytest.raises(InputError, match="2026-02 cannot be drawn after 2026-03"):
        survey.add(months, responses=False).store()


@pytest.mark.slow
def test_periods_in_different_formats_keep_their_prns_and_overlap(survey, tmp_path):
    months = {p: t.with_columns(industry=pl.col("industry").rank("dense")) for p, t in registers(3).items()}
    clean = SurveyFolder(tmp_path / "clean")
    clean.add(months).work()
    for folder, dropped in (("frames", ["turnover"]), ("responses", [])):
        first, second, third = (table.drop(dropped) for table in months.values())
        (survey.path / folder).mkdir()
        text = first.rename(str.upper).write_csv(separator=";", decimal_comma=True, line_terminator="\r\n")
        (survey.path / folder / "2026-01.txt").write_bytes(text.encode("utf-16"))
        second.cast({"industry": float}).write_excel(survey.path / folder / "2026-02.xlsx")
        third.cast({"industry": float}).write_parquet(survey.path / folder / "2026-03.parquet")
    survey.work()
    assert survey.outputs() == clean.outputs()
    assert "utf-16" in survey.query("SELECT detected FROM input_files")[0][0].lower()


def test_surveys_on_one_store_share_their_prns(survey, tmp_path):
    months, store = registers(3), str(tmp_path / "shared.duckdb")
    survey.set(store=store, design={"sample_size": 30}).add(months, responses=False).store()
    for name, start in (("near", 0.0), ("far", 0.5)):
        settings = {
            "name": name,
            "store": store,
            "design": {"sample_size": 30},
            "prn": {"seed": None, "start": start},
        }
        other = SurveyFolder(tmp_path / name, **settings)
        other.add(months, responses=False).store()
    query = "SELECT other_survey, sum(shared) FROM survey_overlap WHERE survey = 'trade' GROUP BY ALL"
    far = sum(len(survey.read(period).join(other.read(period), on="unit_id")) for period in months)
    assert dict(survey.query(query)) == {"near": 90, "far": far}
    assert far < 20


def test_burden_counts_spells_and_rests(survey):
    survey.set(
        frame={"force": "must"}, prn={"column": "own"}, design={"sample_size": 3}, rotation={"rate": 0}
    )
    for month, forced in enumerate(["ab", "b", "ab", "a"], start=1):
        table = small(
            "abcdef", must=[unit in forced for unit in "abcdef"], own=[0.9, 0.8, 0.1, 0.2, 0.6, 0.7]
        )
        survey.put("frames", f"2026-0{month}", table)
    survey.store()
    rows = survey.query(
        "SELECT unit_id, times_selected, current_spell, rest FROM unit_burden ORDER BY unit_id"
    )
    assert rows == [("a", 3, 2, 0), ("b", 3, 0, 1), ("c", 4, 4, 0), ("d", 2, 1, 0)]


def test_a_lost_store_is_rebuilt_only_if_that_gives_the_samples_in_the_field(survey):
    survey.add(registers(1), responses=False).work()
    fielded = survey.outputs()
    survey.load().store.unlink()
    with pytest.raises(InputError, match="cannot draw the same one again"):
        survey.set(design={"sample_size": 120}).work()
    survey.set(design={"sample_size": 80}).work()
    assert survey.outputs() == fielded


def test_two_folders_cannot_share_a_name_on_one_store_but_one_can_move(survey, tmp_path):
    store = str(tmp_path / "shared.duckdb")
    survey.set(store=store).add(registers(1), responses=False).store()
    copy = SurveyFolder(tmp_path / "copy", store=store).add(registers(2), responses=False)
    with pytest.raises(InputError, match="name belongs to the survey in"):
        copy.store()
    (survey.path / "survey.toml").unlink()
    copy.store()
    assert len(copy.read("2026-02")) == 80


def test_what_is_read_ahead_is_read_again_after_a_fault_or_for_a_retry(survey):
    survey.add(registers(1), responses=False).store()
    opened = survey.load()
    job, whole = new_job(opened, open_history(opened), "2026-02"), opened.store.read_bytes()
    opened.store.write_bytes(b"not a database" * 1000)
    with read_ahead(job) as ahead:
        with pytest.raises(InputError, match="damaged"):
            ahead()
        opened.store.write_bytes(whole)
        assert ahead().ids.to_list() == sorted(registers(1)["2026-01"]["unit_id"])
