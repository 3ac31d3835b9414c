import re
import shutil
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

from occasio.cli.main import execute
from occasio.schemas.survey import load_survey
from testkit.surveys import registers

MONTHS = registers(3)
FIRST = MONTHS["2026-01"]


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_run_refuses_a_bad_file_and_succeeds_once_it_is_mended(survey, prefect_server):
    survey.add(MONTHS, responses=False).put(
        "frames", "2026-02", "unit_id,industry,region,employees\na,x,n,1\nb,x,n,\n"
    )
    assert survey.cli("run", "--period", "2026-01").status == 0
    before = survey.load().store.read_bytes()
    outcome = survey.cli("run")
    assert outcome.status == 2
    assert outcome.err.startswith(
        "frames/2026-02.csv, line 3: the size, employees, is blank. Fill it in, or set"
    )
    assert "Traceback" not in outcome.out + outcome.err
    assert survey.load().store.read_bytes() == before
    outcome = survey.add(MONTHS, responses=False).cli("run")
    assert (outcome.status, "Waiting for responses: 2026-01, 2026-02, 2026-03" in outcome.out) == (0, True)
    assert not (survey.path / "problems").exists()


@pytest.mark.slow
def test_bad_responses_do_not_hold_up_the_next_sample(survey, prefect_server):
    survey.add({"2026-01": FIRST}, responses=False).work()
    survey.add({"2026-02": MONTHS["2026-02"]}, responses=False).put("responses", "2026-01", "unit_id\n1\n")
    assert survey.cli("run").status == 2
    assert "output/2026-02/sample.csv" in survey.outputs()


@pytest.mark.slow
def test_override_top_up_and_redraw_run_as_flows(survey, prefect_server):
    survey.add({"2026-01": FIRST}, responses=False).work()
    survey.put("frames", "2026-02", FIRST.head(300))
    assert survey.cli("run", "--override", "half moved").status == 0
    survey.put("frames", "2026-02", FIRST)
    assert survey.cli("redraw", "--reason", "no, it was cut", "--period", "2026-01").status == 2
    assert survey.cli("redraw", "--reason", "no, it was cut").status == 0
    dead = survey.read("2026-02")["unit_id"].head(4).implode()
    survey.put(
        "responses",
        "2026-02",
        FIRST.with_columns(status=pl.when(pl.col("unit_id").is_in(dead)).then(pl.lit("dead"))),
    )
    assert "added 4 units" in survey.cli("top-up").out
    assert len(pl.read_csv(survey.path / "output" / "2026-02" / "top-up-1.csv")) == 4
    assert "3 draws, 1 top-up" in survey.cli("verify").out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "--period", "2026"], "write it like 2026-01"),
        (["run", "--period", "2026-05"], "frames/2026-05.csv: there is no such file"),
        (["top-up"], "no sample to top up"),
        (["redraw", "--reason", "x"], "Nothing has been drawn"),
        (["export"], "No period has estimates"),
        (["backup"], "no store yet"),
        (["unit", "7"], 'no frame has had a unit "7"'),
        (["run", "--perod", "x"], "perod"),
    ],
)
def test_a_command_that_cannot_work_says_why(survey, arguments, message):
    outcome = survey.cli(*arguments)
    assert (outcome.status, message in outcome.err) == (2, True)


@pytest.mark.slow
def test_check_shows_the_coming_draw_and_writes_nothing(survey):
    survey.add({"2026-01": FIRST}, responses=False).work()
    survey.add(MONTHS).put("frames", "2026_04", FIRST)
    before = files_in(survey.path)
    outcome = survey.cli("check")
    assert (outcome.status, files_in(survey.path)) == (0, before)
    assert "name it 2026-04.csv" in outcome.out
    assert "utf-8" in outcome.out.lower()
    survey.store()
    (counts,) = survey.query(
        "SELECT units, sample_size, take_all, matched, unmatched FROM occasions WHERE occasion = 2"
    )
    assert re.search(r"Total\s+" + r"\s+".join(map(str, counts)), outcome.out)
    assert f"{survey.estimate('2026-01')['estimate']:,.0f}" in outcome.out


def test_check_reports_every_bad_file(survey):
    survey.add(MONTHS).put("frames", "2026-03", FIRST.with_columns(employees=0))
    survey.put("responses", "2026-02", FIRST.drop("turnover"))
    outcome = survey.cli("check")
    assert outcome.status == 2
    assert [line.split(":")[0].split(",")[0] for line in outcome.err.splitlines()] == [
        "responses/2026-02.csv",
        "frames/2026-03.csv",
    ]


def test_check_notices_misspelt_columns_between_periods_and_unread_responses(survey):
    survey.add({"2026-01": FIRST}).store()
    outcome = survey.set(frame={"size": "employes"}, estimates={"totals": ["turnvoer"]}).cli("check")
    assert "no column employes" in outcome.out
    assert "no column turnvoer" in outcome.out
    assert "Read the 3 warnings" in outcome.out
    assert "until a variable is named" in survey.set(estimates={"totals": []}).cli("check").out


def test_status_and_unit_tell_the_history(survey):
    survey.add({"2026-01": FIRST}).add({"2026-02": MONTHS["2026-02"]}, responses=False).work()
    lines = survey.add(MONTHS, responses=False).cli("status").out.splitlines()
    headline = survey.estimate("2026-01", estimator="composite")["estimate"]
    assert re.match(rf"2026-01\s+estimated\s+80\s+100%\s+{headline:,.0f}", lines[3])
    assert re.match(r"2026-02\s+waiting for responses\s+80\s+\d\d%", lines[4])
    assert re.match(r"2026-03\s+frame not drawn yet", lines[5])
    sample = survey.read("2026-01")
    outside = FIRST.join(sample, on="unit_id", how="anti")
    for units, reason in (
        (sample.filter("take_all"), "take-all: its probability"),
        (sample.filter(~pl.col("take_all")), "is within"),
        (outside, "is above"),
    ):
        assert reason in survey.cli("unit", units["unit_id"][0]).out
    assert "not on the frame" in survey.cli("unit", MONTHS["2026-02"]["unit_id"][-1]).out
    assert 'Did you mean "0000007"?' in survey.cli("unit", "7").err


@pytest.mark.slow
def test_the_light_commands_do_not_import_prefect(survey):
    survey.add({"2026-01": FIRST}).work()

    def imported_by(*commands):
        program = (
            f"import sys; from occasio.cli.main import execute; print([execute(c) for c in {commands!r}],"
            "[name for name in ('prefect', 'pandera', 'polars', 'scipy') if name in sys.modules])"
        )
        done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
        return done.stdout.splitlines()[-1]

    path = str(survey.path)
    assert imported_by(["--help"], ["unit", "0000007", path], ["run", path]) == "[0, 0, 0] []"
    assert imported_by(["status", path]) == "[0] ['polars']", "it reads the draft's table"


def test_init_writes_settings_that_work_on_an_awkward_frame(tmp_path, capsys):
    table = FIRST.drop("turnover").rename({"unit_id": "Org nr", "employees": 'Employees "FTE"'})
    table[0, 'Employees "FTE"'], table[1, 'Employees "FTE"'] = None, 0
    frame = tmp_path / "register 2026-Q2.csv"
    frame.write_bytes(table.write_csv(separator=";").encode("utf-16"))
    assert execute(["init", str(tmp_path / "new"), "--frame", str(frame)]) == 0
    settings = load_survey(tmp_path / "new").settings
    assert (settings.frequency, settings.frame.id, settings.frame.strata) == (
        "quarterly",
        "Org nr",
        ("industry",),
    )
    assert settings.frame.size == 'Employees "FTE"'
    assert execute(["check", str(tmp_path / "new")]) == 0
    assert "Trial draw for 2026-Q2" in capsys.readouterr().out
    assert execute(["init", str(tmp_path / "new"), "--frame", str(frame)]) == 2


@pytest.mark.slow
@pytest.mark.parametrize("flags", [[], ["--prices"]])
def test_the_demo_prints_estimates_beside_the_truth(tmp_path, capsys, prefect_server, flags):
    assert execute(["demo", str(tmp_path / "demo"), *flags]) == 0
    printed = capsys.readouterr().out
    rows = [
        line.replace(",", "").split()[1:]
        for line in printed.splitlines()
        if re.match(r"202\d-\d\d +\d", line)
    ]
    assert [len(row) for row in rows] == [3] * 12 + [6] * 2
    for truth, estimate, margin in (
        map(float, row[at : at + 3]) for row in rows for at in range(0, len(row), 3)
    ):
        assert abs(estimate - truth) < 2 * margin
    assert "Warning" not in printed
    assert re.search(r"Open\s.*index\.html", printed, flags=re.DOTALL)
    assert flags or "turnover_volume" in (tmp_path / "demo/published/sdmx.csv").read_text("utf-8")
    assert flags or any("winsorise" in each.read_text() for each in tmp_path.rglob("outliers.csv"))
    assert execute(["verify", str(tmp_path / "demo")]) == 0


def test_the_demo_leaves_a_folder_with_other_files_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    assert execute(["demo", str(tmp_path)]) == 2
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


@pytest.mark.slow
def test_the_price_index_example_runs(survey):
    shutil.copytree(Path(__file__).parents[2] / "examples" / "ppi", survey.path, dirs_exist_ok=True)
    survey.store()
    relatives = pl.read_csv(survey.path / "responses" / "2005.csv", schema_overrides={"unit_id": pl.String})
    sampled = survey.read("2005").join(relatives, on="unit_id")["price_relative"]
    assert len(sampled) == 9
    assert survey.estimate("2005")["estimate"] == pytest.approx(sampled.mean())


def test_svy_gets_our_estimates_from_the_exported_weights(survey):
    import svy

    table = registers(1, units=5000)["2026-01"].with_columns(row=pl.int_range(pl.len()))
    row, small = pl.col("row"), pl.col("employees") < 60
    table = table.with_columns(
        status=pl.when(small & (row % 7 == 0))
        .then(pl.lit("nonresponse"))
        .when(row % 11 == 0)
        .then(pl.lit("dead"))
    )
    table = table.with_columns(
        wages=pl.when(~small | (row % 5 > 0)).then(pl.col("turnover").sqrt()),
        price=pl.col("turnover") / pl.col("employees"),
    )
    survey.set(design={"sample_size": 300}, estimates={"totals": ["turnover", "wages"], "indexes": ["price"]})
    survey.add({"2026-01": table.select("unit_id", "industry", "region", "employees")}).put(
        "responses", "2026-01", table
    )
    survey.store()
    assert survey.cli("export").status == 0
    design = svy.Design(wgt="weight", rep_wgts=svy.BootstrapWgts(prefix="replicate_", n_reps=1000))
    for name, variable in (("microdata", "turnover"), ("microdata-2", "wages"), ("microdata-3", "price")):
        data = pl.read_csv(survey.path / "export" / "2026-01" / f"{name}.csv", infer_schema_length=None)
        estimation = svy.Sample(data, design).estimation
        if variable == "price":
            (theirs,) = estimation.ratio(
                "price_numerator", "price_denominator", method="replication"
            ).estimates
        else:
            (theirs,) = estimation.total(variable, method="replication").estimates
        ours = survey.estimate("2026-01", variable=variable)
        assert theirs.est == pytest.approx(ours["estimate"], rel=1e-10)
        assert theirs.se == pytest.approx(ours["standard_error"], rel=0.1)
