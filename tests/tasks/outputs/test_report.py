import re
import shutil
import subprocess
import sys
from collections import Counter
from html import unescape
from xml.etree import ElementTree

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from occasio.api import open_survey
from occasio.tasks.outputs.files import write_outputs
from occasio.tasks.outputs.text import amount, as_markdown, decimals, printable, share
from testkit.series_surveys import back_series, needs_x13, released, steady, turning_over
from testkit.surveys import SurveyFolder, registers
from tests.api.populations import approve_each
from tests.tasks.outputs.pages import Report, shows, text_of

HOSTILE = [
    "<script>alert(1)</script>",
    '"><img src=x onerror=alert(1)>',
    "**a** | [b](c) `d` $x^{$",
    "'); DROP TABLE draws; --",
    "{{ 7 * 7 }} &amp; </td>",
]


def answering(survey, period, table, part):
    """Write responses from the first part of the sample alone."""
    asked = survey.read(period)["unit_id"]
    return survey.put(
        "responses", period, table.filter(pl.col("unit_id").is_in(asked[: int(part * len(asked))].implode()))
    )


@pytest.fixture(scope="module")
def three_months(tmp_path_factory):
    survey = SurveyFolder(tmp_path_factory.mktemp("report") / "survey")
    survey.add(registers(3)).work()
    return survey


def test_with_no_adjustment_the_figures_are_those_of_the_estimates_file(three_months):
    report = Report(three_months, "2026-03")
    (now,), (_, domains, series) = report.tables("technical"), report.tables("variable-1")
    statistics = ("level", "change", "percent_change", "previous_level", "quarter_total")
    cases = [(statistic, estimator) for statistic in statistics for estimator in ("composite", "direct")]
    for (statistic, estimator), (_, name, estimate, error, interval) in zip(cases, now, strict=True):
        row = three_months.estimate("2026-03", statistic=statistic, estimator=estimator)
        wanted = (row["estimate"], row["standard_error"], row["ci_low"], row["ci_high"])
        assert name == estimator
        assert all(map(shows, (estimate, error, *interval.split(" to ")), wanted))
    assert [row[0] for row in series] == ["2026-01", "2026-02", "2026-03"]
    assert [row[0] for row in domains] == ["east", "north", "south", "west"]
    places = [(row[0], "all", row) for row in series] + [("2026-03", f"region={r[0]}", r) for r in domains]
    for period, domain, cells in places:
        row = three_months.estimate(period, domain=domain, estimator="composite")
        assert shows(cells[1], row["estimate"])
        # Disclosure control rounds a margin to two digits.
        margin = max(row["ci_high"] - row["estimate"], row["estimate"] - row["ci_low"])
        assert shows(cells[2], float(f"{margin:.2g}"))
    direct, composite = (three_months.estimate("2026-03", estimator=e) for e in ("direct", "composite"))
    gain = 1 - composite["standard_error"] / direct["standard_error"]
    assert f"level, the composite’s standard error is {gain:.0%} smaller" in report.text("technical")
    assert f"{composite['estimate']:,.0f}" in report.text("answers")
    assert "ρ = 0." in report.text("technical")
    assert len(report.charts) == 2


def number(cell):
    return float(re.sub("[,%+]", "", cell).replace("−", "-"))


@pytest.mark.parametrize("estimator", ["composite", "direct"])
def test_one_change_runs_through_the_report_and_the_status_and_its_parts_add_up(survey, estimator):
    survey.set(release={"estimator": estimator}).add(registers(2)).work()
    changes = f"""
        SELECT domain, estimate FROM series WHERE (statistic, estimator) = ('percent_change', '{estimator}')
    """
    published, report = dict(survey.query(changes)), Report(survey, "2026-02")
    (*parts, whole), domains, series = report.tables("variable-1")

    assert f"Change on 2026-01: {published['all']:+.1f}%" in report.text("answers").replace("−", "-")
    assert f"{published['all']:+.1f}%" in survey.cli("status").out
    assert shows(whole[1], published["all"])
    assert shows(series[-1][3], published["all"])
    assert all(shows(row[3], published[f"region={row[0]}"]) for row in domains)
    assert sum(number(row[1]) for row in parts) == pytest.approx(published["all"], abs=0.03)
    assert sum(number(row[5]) for row in domains) == pytest.approx(published["all"], abs=0.02)
    assert ("What the composite adds" in [row[0] for row in parts]) == (estimator == "composite")


@pytest.mark.slow
def test_the_first_screen_tells_of_one_firm_and_then_of_its_approval(survey):
    tables = registers(2)
    survey.add(tables, responses=False).store()
    firm = survey.read("2026-02").filter("take_all").sort("size")["unit_id"][-1]
    extra = 0.5 * tables["2026-01"]["turnover"].sum()
    tables["2026-02"] = tables["2026-02"].with_columns(
        pl.col("turnover") + extra * (pl.col("unit_id") == firm)
    )
    survey.add(tables).work()

    report = Report(survey, "2026-02")
    points = re.search(
        r"3 units that stand out most make (\S+) points, mostly from one", report.text("answers")
    )
    before = survey.estimate("2026-01", estimator="composite")["estimate"]
    units = open_survey(survey.path).contributions("2026-02").filter(domain="all")
    three = units.sort(pl.col("excess").abs(), descending=True).head(3)
    assert three["unit_id"][0] == firm
    assert 100 * three["change"][0] / before == pytest.approx(100 * extra / before, abs=2)
    assert shows(points[1], 100 * three["change"].sum() / before)
    assert "No, it needs review" in report.text("answers")
    assert firm not in report.html

    (doubt,) = survey.history().open_reviews["2026-02"].doubts
    assert doubt in report.text("state")
    assert survey.approve("--earlier", "--by", "me", "--reason", "a <b>shipyard</b>").status == 0
    approved = Report(survey, "2026-02")
    assert "Yes vintage 1, by me Reason: a <b>shipyard</b>" in approved.text("answers")
    assert doubt not in text_of(approved.body)
    assert "in doubt" not in approved.html


@pytest.mark.slow
def test_the_latest_period_shows_the_draft_while_a_revision_of_the_one_before_waits(survey):
    tables = registers(2)
    survey.add(tables).work()
    survey.approve("--period", "2026-01", "--by", "me")
    survey.put("responses", "2026-01", tables["2026-01"].with_columns(pl.col("turnover") * 1.1))
    survey.work()
    survey.approve("--by", "me")
    published, drafted = (
        pl.read_csv(survey.path / file).filter(domain="all", statistic="percent_change")["estimate"].item()
        for file in ("published/series.csv", "output/draft.csv")
    )
    assert 100 + published == pytest.approx(1.1 * (100 + drafted))
    report = Report(survey, "2026-02")
    assert shows(report.tables("variable-1")[0][-1][1], drafted)
    assert f"draft {survey.digest()}" in report.text("answers")
    assert f"draft {survey.digest()}" in survey.cli("status").out


@pytest.mark.slow
def test_a_linked_release_gives_the_report_and_the_status_its_change(survey):
    turning_over(survey, 2).set(release={"births": "link", "first_birth_factor": 1.2}).work()
    drafted = Report(survey, "2025-Q2").tables("variable-1")
    approve_each(survey)
    survey.work()
    assert Report(survey, "2025-Q2").tables("variable-1") == drafted
    level, growth = (released(survey, name)["2025-Q2"] for name in ("level", "percent_change"))
    report, status = Report(survey, "2025-Q2"), survey.cli("status").out
    (*parts, whole), _, series = report.tables("variable-1")
    assert f"Change on 2025-Q1: {growth:+.1f}%" in report.text("answers")
    assert (f"{growth:+.1f}%" in status, f"{level:,.0f}" in status) == (True, True)
    assert shows(series[-1][1], level)
    assert parts[-1][0] == "Linking and benchmarks"
    assert shows(parts[-1][1], growth + 2)
    assert shows(whole[1], growth)
    assert sum(number(row[1]) for row in parts) == pytest.approx(growth, abs=0.02)


@needs_x13
@pytest.mark.slow
def test_the_report_heads_with_the_adjusted_change_and_charts_both_series(survey):
    steady(survey, 4).set(release={"history": "history.csv"})
    back_series(survey, ["all"])
    survey.store()
    approve_each(survey)
    survey.work()
    assert "seasonally" not in Report(survey, "2025-Q4").html
    assert survey.set(release={"seasonal": "x13"}).approve("--by", "me").status == 0
    survey.work()
    report = Report(survey, "2025-Q4")
    adjusted, plain = (
        released(survey, f"{kind}percent_change")["2025-Q4"] for kind in ("seasonally_adjusted_", "")
    )
    assert plain > adjusted + 15
    assert (
        report.text("answers")
        .replace("−", "-")
        .startswith(f"What is the figure? {adjusted:+.1f}% turnover on 2025-Q3, seasonally adjusted")
    )
    assert f"Unadjusted change on 2025-Q3: {plain:+.1f}%" in report.text("answers")
    assert shows(report.tables("variable-1")[-1][-1][-1], adjusted)
    assert f"{adjusted:+.1f}%" in survey.cli("status").out
    assert len(report.charts) == 4
    for chart in report.charts[:2]:
        assert all(colour in ElementTree.tostring(chart, "unicode") for colour in ("#14589c", "#c2690f"))


def test_the_report_says_first_that_it_is_confidential(three_months):
    assert text_of(Report(three_months, "2026-03").body.find("p")).startswith("Confidential.")


@pytest.mark.slow
def test_quality_gives_precision_response_revisions_and_decisions(survey):
    tables = registers(2)
    survey.add(tables).work()
    first = [survey.estimate(period, estimator="composite")["estimate"] for period in tables]
    sample = survey.read("2026-02")
    silent = sample.filter(region="east", take_all=False)["unit_id"].head(3)
    survey.put("responses", "2026-01", tables["2026-01"].with_columns(pl.col("turnover") * 1.00002))
    survey.put("responses", "2026-02", tables["2026-02"].filter(~pl.col("unit_id").is_in(silent.implode())))
    decided = sample.filter(region="west", take_all=False)["unit_id"][0]
    survey.put("decisions", "2026-02", f"unit_id,decision,reason\n{decided},weight-one,unique\n")
    survey.work()

    report, latest = Report(survey, "2026-02"), [survey.estimate(p, estimator="composite") for p in tables]
    revisions = [100 * (now["estimate"] / then - 1) for now, then in zip(latest, first, strict=True)]
    ((_, cv, _, rate, revised, mean, absolute),) = report.tables("quality")[0]
    assert shows(cv, 100 * latest[1]["standard_error"] / latest[1]["estimate"])
    assert (shows(rate, 100 * 77 / 80), revised) == (True, "2 of 2")
    assert shows(mean, sum(revisions) / 2)
    assert shows(absolute, sum(map(abs, revisions)) / 2)
    assert report.tables("revisions")[0][-1][-1] == "+0.002%"
    east = report.tables("variable-1")[1][0]
    assert shows(east[-1], 100 - 300 / len(sample.filter(region="east")))
    assert report.tables("in-force") == [[["turnover", "0", "1", "no"]]]
    assert decided not in report.html


def test_a_report_links_to_the_periods_beside_it(three_months):
    def links(period):
        return {
            each.get("rel"): each.get("href")
            for each in Report(three_months, period).body.findall(".//a[@rel]")
        }

    assert links("2026-01") == {"next": "../2026-02/report.html"}
    assert links("2026-02") == {"prev": "../2026-01/report.html", "next": "../2026-03/report.html"}
    assert links("2026-03") == {"prev": "../2026-02/report.html"}


def test_the_counts_are_those_of_the_frames_and_samples(three_months):
    report, sample, frames = Report(three_months, "2026-03"), three_months.read("2026-03"), registers(3)
    *strata, total = report.tables("design")[0]
    assert len(strata) == 5
    for name, units, size, _, drawn, take_all, matched, *_ in strata:
        frame, own = frames["2026-03"].filter(industry=name), sample.filter(stratum=name)
        wanted = (len(frame), frame["employees"].sum(), len(own), own["take_all"].sum())
        assert all(map(shows, (units, size, drawn, take_all), wanted))
        assert shows(matched, len(own.filter(rotation="matched")))
    assert total[4] == "80"
    before, now = (set(frames[period]["unit_id"]) for period in ("2026-02", "2026-03"))
    changes = report.tables("frame")[0][-1]
    assert all(map(shows, changes[1:5], (len(now), len(now - before), 0, len(before - now))))
    earlier = three_months.read("2026-02").filter(take_all=False)["unit_id"]
    assert shows(report.tables("rotation")[0][-1][5], 100 * earlier.is_in(sample["unit_id"].implode()).mean())


def test_the_page_stands_alone_and_names_no_unit(three_months):
    html = Report(three_months, "2026-03").html
    assert not re.search(
        r"<script|<link|<img|@import|src=|href=\"(?!#|\.\./2026-02/report.html)|url\((?!#)", html
    )
    assert str(three_months.path.parent) not in html
    assert not set(re.findall(r"(?<![.\d])\d{7}", html)) & set(registers(3)["2026-03"]["unit_id"])


@pytest.mark.slow
def test_the_same_data_give_the_same_bytes_however_they_arrive(three_months, survey):
    for period, table in registers(3).items():
        shuffled = table.sample(fraction=1, shuffle=True, seed=1)
        survey.put(
            "frames", period, shuffled.drop("turnover").write_csv(separator=";") + "Source: register\n"
        )
        survey.work()
        survey.put("responses", period, shuffled)
        survey.work()
    assert survey.outputs() == three_months.outputs()
    shutil.rmtree(survey.path / "output")
    (survey.path / "matplotlibrc").write_text("lines.linewidth: 9\nfont.size: 30\naxes.facecolor: red\n")
    in_new_process(survey, "from occasio.tasks.run.showing import show_all; show_all(survey)")
    assert survey.outputs() == three_months.outputs()


def in_new_process(survey, program):
    start = (
        "import sys; from occasio.schemas.survey import load_survey; "
        "from occasio.tasks.outputs.files import write_outputs; survey = load_survey('.')\n"
    )
    subprocess.run([sys.executable, "-c", start + program], cwd=survey.path, check=True, timeout=300)


@pytest.mark.slow
def test_after_the_draw_there_is_a_design_and_nothing_to_chart(survey):
    survey.add(registers(1), responses=False).work()
    report = Report(survey, "2026-01")
    assert report.text("state").startswith("Drawn and waiting for responses")
    assert (report.section("variable-1"), report.charts) == (None, [])
    assert len(report.tables("design")[0]) == 6
    in_new_process(
        survey, "write_outputs(survey, '2026-01'); assert not {'matplotlib', 'prefect'} & {*sys.modules}"
    )


@pytest.mark.slow
def test_a_period_is_held_back_then_estimated_then_revised(survey):
    table = registers(1)["2026-01"]
    survey.add({"2026-01": table}, responses=False).work()

    def after(part):
        answering(survey, "2026-01", table, part)
        survey.work()
        return Report(survey, "2026-01")

    held = after(0.25)
    assert held.text("state").startswith("Held back")
    assert "rate is 25.0%, and estimates need 50.0%" in held.text("state")
    assert held.section("variable-1") is None

    first, level = after(0.75), survey.estimate("2026-01", estimator="composite")["estimate"]
    rates = survey.read("2026-01", "response_rates").row(0, named=True)
    (cells,) = first.tables("response")[0]
    assert cells[1:3] == ["80", "60"]
    assert rates["imputed"] > 0
    wanted = (75, 100 * rates["weighted_response_rate"], 100 * rates["imputed_share"])
    assert all(map(shows, cells[5:], wanted))
    assert first.tables("revisions") == []

    revised, new_level = after(1), survey.estimate("2026-01", estimator="composite")["estimate"]
    assert revised.text("state").startswith("Revised (vintage 2)")
    (cells,) = revised.tables("revisions")[0]
    assert cells[:4] == ["2026-01", "2", "new responses for 2026-01", "turnover"]
    assert all(map(shows, cells[4:], (level, new_level, 100 * (new_level / level - 1))))

    assert "not used: their response rate is 25.0%" in after(0.25).text("state")


def test_a_two_phase_period_waits_for_its_base_and_shows_both_parts(survey):
    survey.set(rotation={"scheme": "des-raj", "rate": 0.4}, design={"sample_size": 150})
    tables = registers(2)
    survey.add(tables, responses=False).put("responses", "2026-02", tables["2026-02"])
    survey.work()
    assert Report(survey, "2026-02").text("state").startswith("Waiting for the previous period's responses")
    survey.add(tables).work()
    report = Report(survey, "2026-02")
    levels = {row[1]: row[2] for row in report.tables("technical")[0][:4]}
    for estimator in ("matched", "unmatched"):
        assert shows(levels[estimator], survey.estimate("2026-02", estimator=estimator)["estimate"])
    ((q,),) = survey.query("SELECT value FROM parameters WHERE parameter = 'Q'")
    assert f"Q = {q:.2f}" in report.text("technical")
    assert "β = 1.00" in report.text("technical")


def test_an_index_keeps_its_decimals_and_a_variable_without_answers_says_so(survey):
    survey.set(estimates={"totals": ["wages"], "indexes": ["price"]})
    table = registers(1)["2026-01"].with_columns(
        price=1 + pl.col("turnover") % 1 / 50, wages=pl.lit(None, pl.Float64)
    )
    survey.add({"2026-01": table}).work()
    report = Report(survey, "2026-01")
    wages, price = report.tables("headlines")[0]
    assert wages[1] == "–"
    assert "no estimate: no unit gave a value" in report.text("variable-1")
    assert re.fullmatch(r"1\.\d{4,5}", price[1])
    assert shows(price[1], survey.estimate("2026-01", variable="price")["estimate"])
    assert len(report.charts) == 1


@pytest.mark.slow
def test_a_top_up_marks_the_estimates_that_it_has_overtaken(survey):
    table = registers(1)["2026-01"]
    status = pl.when(pl.int_range(pl.len()) % 5 == 0).then(pl.lit("out_of_scope")).alias("status")
    survey.add({"2026-01": table}).put("responses", "2026-01", table.with_columns(status))
    survey.work()
    survey.top_up("2026-01")
    write_outputs(survey.load(), "2026-01")
    report = Report(survey, "2026-01")
    assert "topped up after these estimates" in report.text("state")
    assert f"Top-ups added {len(survey.read('2026-01', 'top-up-1'))} units" in report.text("rotation")
    survey.work()
    assert "topped up after" not in Report(survey, "2026-01").text("state")


@pytest.mark.slow
def test_burden_is_counted_up_to_the_reports_own_period(survey):
    survey.set(rotation={"rate": 0.6}).add(registers(6), responses=False).work()
    shutil.rmtree(survey.path / "output")
    survey.work()
    samples = [set(survey.read(f"2026-0{month}")["unit_id"]) for month in range(5, 0, -1)]
    patterns = ["".join("01"[unit in each] for each in samples) for unit in set().union(*samples)]
    assert any("101" in pattern for pattern in patterns)
    wanted = [
        Counter(pattern.count("1") for pattern in patterns),
        Counter((pattern + "0").index("0") for pattern in patterns if pattern[0] == "1"),
        Counter(pattern.index("1") for pattern in patterns if pattern[0] == "0"),
    ]
    report = Report(survey, "2026-05")
    shown = [Counter({int(r[0]): int(r[1]) + int(r[2]) for r in rows}) for rows in report.tables("burden")]
    assert shown == wanted
    assert "2026-06" not in text_of(report.body.find("main"))


def test_the_overlap_is_with_other_surveys_samples_for_the_same_time(tmp_path):
    ours = SurveyFolder(tmp_path / "ours", store="../shared.duckdb")
    theirs = SurveyFolder(tmp_path / "theirs", name="wages", store="../shared.duckdb", prn={"start": 0.02})
    ours.add(registers(1), responses=False).work()
    assert Report(ours, "2026-01").section("overlap") is None
    theirs.add(registers(2), responses=False).work()
    ours.work()
    shared = ours.read("2026-01").join(theirs.read("2026-01"), on="unit_id")
    take_some = shared.filter(take_all=False, take_all_right=False)
    assert 0 < len(take_some) < len(shared) < 80
    (cells,) = Report(ours, "2026-01").tables("overlap")[0]
    assert cells[:4] == ["wages", "2026-01", "0.02", "1"]
    assert all(map(shows, cells[4:], (80, len(shared), 100 * len(shared) / 80, len(take_some))))


@pytest.mark.slow
def test_users_text_stays_text(survey):
    variable, column = "<i>sales</i> $a_{$", "<u>area</u>"
    survey.set(name="O'Brien (trade)", estimates={"totals": [variable], "domains": [column]})
    for period, table in registers(2).items():
        names = pl.col("industry").replace(table["industry"].unique().sort(), HOSTILE)
        table = table.with_columns(names, names.alias(column)).rename({"turnover": variable})
        survey.add({period: table if period == "2026-01" else table[:300]})
    survey.work(period="2026-02", override=HOSTILE[0])
    survey.set(prn={"start": 0.1}).work()
    survey.set(gate={"count_change": 1, "deaths": 1, "size_change": 1}).redraw(HOSTILE[1])
    survey.work()
    report = Report(survey, "2026-02")
    assert [row[0] for row in report.tables("design")[0][:-1]] == sorted(HOSTILE)
    assert [row[0] for row in report.tables("variable-1")[-2]] == sorted(HOSTILE)
    assert report.text("variable-1").startswith(variable)
    assert f"By {column}" in report.text("variable-1")
    assert report.tables("decisions")[0][:2] == [
        ["2026-02", "Drawn again", HOSTILE[1]],
        ["2026-02", "Gate overridden", HOSTILE[0]],
    ]
    assert text_of(report.body.find(".//h1")) == "O'Brien (trade) 2026-02"
    assert not {"script", "img", "u"} & {element.tag for element in report.body.iter()}


def test_long_tables_are_cut_and_say_where_the_rest_is(survey):
    survey.set(
        frame={"strata": ["cell"], "size": None},
        design={"sample_size": 900},
        estimates={"domains": ["cell", "region"]},
    )
    table = registers(1, units=1500)["2026-01"].with_columns(cell=pl.int_range(pl.len()) % 300)
    survey.add({"2026-01": table}).work()
    report = Report(survey, "2026-01")
    assert "60 of 300 strata" in report.text("design")
    assert report.tables("design")[0][-1][:2] == ["All strata", "1,500"]
    assert "25 of 300 domains, those that are largest. All are in output/draft.csv" in report.text(
        "variable-1"
    )
    assert [len(rows) for rows in report.tables("variable-1")] == [25, 4]
    assert len(report.html) < 60_000


@pytest.mark.parametrize(
    ("estimate", "error", "shown"),
    [
        (5278352.4, 79382.3, "5,278,352"),
        (1.015823, 0.0015, "1.0158"),
        (-12.3456, 1.2, "−12.3"),
        (-0.001, 30.0, "0"),
        (1234.5678901, 1e-12, "1,234.568"),
        (1.5, 0.0, "1.5"),
        (0.0, 0.0, "0"),
        (3e-20, 1e-21, "3.0000e-20"),
        (None, None, "–"),
    ],
)
def test_a_figure_shows_the_digits_that_its_error_warrants(estimate, error, shown):
    assert amount(estimate, decimals(estimate, error)) == shown


def test_a_share_is_none_or_all_only_if_it_is():
    assert [share(each) for each in (0, 1e-6, 0.5, 0.99999, 1)] == [
        "0.0%",
        "<0.1%",
        "50.0%",
        ">99.9%",
        "100.0%",
    ]


@given(st.text(st.sampled_from("\\`*_[]()<>!|~&#;:/@.\n aw")) | st.text())
def test_any_text_survives_a_markdown_table(text):
    parser = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    html = parser.render(f"| a |\n| - |\n| x{as_markdown(text)}x |\n")
    cell = re.search("<td>(.*)</td>", html)[1]
    assert "<" not in cell
    assert unescape(cell).replace("\u2060", "") == f"x{printable(text)}x".replace("\u2060", "")
