"""What is shown is what is published."""

import re
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest

from occasio.api import open_survey
from occasio.flows.web.records import Records
from occasio.flows.web.site import Site
from occasio.flows.web.surveys import surveys_page
from occasio.schemas.errors import InputError
from occasio.tasks.release import composing
from occasio.tasks.release.approval import ApprovalRequest
from occasio.tasks.run.agenda import StepKind, make_agenda
from occasio.tasks.run.requests import approve
from testkit.series_surveys import QUARTERS, benchmarks, census, firms, steady
from tests.tasks.outputs.pages import Report, shows

FIGURE = r"[−+]?[\d,]*\d(?:\.\d+)?"


def read(survey, name):
    return pl.read_csv(survey.path / name, infer_schema_length=None)


class Named:
    """The rows of the draft or of the release that a screen names, from the file or the store's view."""

    def __init__(self, survey, text):
        kind, name = re.search(r"(?i)(draft|release)(?: (\w+))?", text).groups()
        if kind.lower() == "draft":
            assert name in (None, survey.digest())
            rows = read(survey, "output/draft.csv").select("period", "domain", "statistic", "estimate").rows()
        else:
            columns = "period, domain, statistic, estimate"
            rows = survey.query(f"SELECT {columns} FROM released_figures WHERE release = {int(name)}")
        self.rows = {row[:3]: row[3] for row in rows}

    def holds(self, cell, period, statistic="level", domain="all"):
        value = self.rows.get((period, domain, statistic))
        return cell in ("hidden", "–", "") if value is None else shows(cell, value)


def check_the_report(survey, period):
    report = Report(survey, period)
    answers = report.text("answers")
    named = Named(
        survey, re.search(r"(?:As published in|will be published, from) (?:the )?(.*?)(?:,| How)", answers)[1]
    )
    assert named.holds(re.search(f"figure\\? ({FIGURE})", answers)[1], period)
    for statistic, words in (
        ("percent_change", r"Change on \d\S+"),
        ("year_percent_change", "a year before"),
    ):
        found = re.search(f"{words}: ({FIGURE})", answers)
        assert named.holds(found[1] if found else "", period, statistic)
    tables = report.tables("variable-1")
    [domains] = [rows for rows in tables if rows[0][0] == "east"]
    for name, level, _, *more in domains:
        assert named.holds(level, period, domain=f"region={name}")
        assert period == "2025-Q1" or named.holds(more[0], period, "percent_change", f"region={name}")
    for each, level, _, change, *_ in tables[-1] if period > "2025-Q1" else []:
        assert named.holds(level, each)
        assert named.holds(change, each, "percent_change")
    for each, _, before, after, *_ in (report.tables("publication") or [[]])[0]:
        number = re.search(r"What release (\d+)", report.text("publication"))
        earlier = int(number[1]) - 1 if number else survey.history().published.number
        assert named.holds(after, each)
        assert Named(survey, f"release {earlier}").holds(before, each)
    return sum(row[1] == "hidden" for row in domains)


def check_status_and_the_page(survey):
    said = survey.cli("status").out
    named = Named(survey, re.search("with the figures of (.*)", said)[1])
    lines = re.findall(r"(?m)^(\d{4}-Q\d) +estimated .*?100% +([\d,.]+) +\S+(?: +([-+][\d.]+)%)?", said)
    assert [line[0] for line in lines] == list(survey.history().latest_vintages)
    for period, level, change in lines:
        assert named.holds(level, period)
        assert named.holds(change, period, "percent_change")
    page = surveys_page(Site("", False), {"trade": str(survey.path)}, {"trade": Records()})
    cards = re.findall(
        r'(?s)<dt>(?:Draft|Published)</dt>\s*<dd><a[^>]*>(.*?)</a>(.*?)"aside">(.*?)</span>', page
    )
    assert len(cards) == bool(survey.history().published) + ("of draft" in said)
    for period, text, source in cards:
        named, change = Named(survey, source), re.search(f"({FIGURE})% on the period before", text)
        assert named.holds(re.search(f"turnover ({FIGURE})", text)[1], period)
        assert named.holds(change[1] if change else "", period, "percent_change")


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2, 3))])
def test_every_screen_shows_the_draft_or_the_release_that_it_names(survey, seed, monkeypatch):
    """A random history with births, a benchmark, a lone firm, corrections, and approvals of all or part."""
    monkeypatch.setenv("COLUMNS", "200")
    rng, answers = np.random.default_rng(seed), {}
    census(survey).set(release={"births": "link", "benchmarks": "benchmarks.csv"}, disclosure={})
    benchmarks(survey, (2025, "turnover", "all", 4 * 3000 * rng.uniform(0.9, 1.1)))

    def answer(period):
        frame = firms(range(30 + 2 * (period > "2026")))
        few = {"u000": "east", **{f"u00{number}": "west" for number in range(1, 6)}}
        frame = frame.with_columns(region=pl.col("unit_id").replace_strict(few, default=pl.col("region")))
        answers[period] = frame.select("unit_id", turnover=100 * rng.lognormal(0, 0.05, len(frame)))
        survey.put("frames", period[:4], frame)
        survey.put("responses", period, answers[period])

    hidden = revised = 0
    for period in QUARTERS.between("2025-Q1", "2026-Q1"):
        for each in sorted({period, str(rng.choice([*answers, period]))}):
            answer(each)
        survey.work()
        hidden += sum(check_the_report(survey, each) for each in answers)
        check_status_and_the_page(survey)
        revised += len(open_survey(survey.path).revisions())
        if period.endswith("Q1") or rng.random() < 0.6:
            drafted = (survey.path / "output/draft.csv").read_bytes()
            assert survey.cli("approve", "--earlier", "--reason", "read").status == 0
            assert (survey.path / "published/series.csv").read_bytes() == drafted
        else:
            assert (
                survey.approve("--period", survey.history().unapproved[0].period, "--reason", "read").status
                == 0
            )
        assert make_agenda(survey.load()).steps == []
        for each in answers:
            check_the_report(survey, each)
        check_status_and_the_page(survey)
    notes = " ".join(read(survey, "published/series.csv")["note"].drop_nulls())
    assert (hidden > 0, revised > 0, "births" in notes, "benchmarked" in notes) == (True,) * 4
    assert survey.cli("verify").status == 0


@pytest.fixture
def drafted(survey):
    """2025 is drafted, with a benchmark that moves all its quarters."""
    steady(survey, 4).set(release={"benchmarks": "benchmarks.csv"})
    benchmarks(survey, (2025, "turnover", "all", 9000))
    survey.run([StepKind.DRAW, StepKind.ESTIMATE, StepKind.DRAFT])
    return survey


def request(survey, **fields):
    return approve(survey.load(), ApprovalRequest("me", **fields))


def test_approve_stores_the_draft_and_does_not_work_it_out_again(drafted, monkeypatch):
    digest, rows = drafted.digest(), open_survey(drafted.path).draft()
    monkeypatch.setattr(composing, "STEPS", None)
    request(drafted, draft=digest)
    assert open_survey(drafted.path).series(published=True).equals(rows)
    request(drafted, draft=digest)
    assert len(drafted.history().releases) == 1


def test_an_input_that_changed_after_the_draft_is_shown_before_it_is_published(drafted):
    digest = drafted.digest()
    benchmarks(drafted, (2025, "turnover", "all", 9500))
    with pytest.raises(InputError, match="would not be the draft"):
        request(drafted, draft=digest)
    sent = datetime.now(UTC)
    with pytest.raises(InputError, match=f"not up to date.*--draft {drafted.digest()}"):
        request(drafted, earlier=True, sent=sent)
    assert read(drafted, "output/draft.csv").filter(statistic="year_total", domain="all")["estimate"][
        0
    ] == pytest.approx(9500)
    with pytest.raises(InputError, match="newer than this request"):
        request(drafted, earlier=True, sent=sent)
    assert drafted.history().published is None
    request(drafted, earlier=True)
    assert drafted.history().published.number == 1


def test_a_part_whose_figures_are_not_the_draft_s_takes_its_own_digest(drafted):
    with pytest.raises(InputError, match="not those of the draft") as refusal:
        request(drafted, period="2025-Q1")
    said = " ".join(drafted.cli("approve", "--period", "2025-Q1", "--dry-run").out.split())
    digest = re.search(r"--draft (\w+)", said)[1]
    assert digest in str(refusal.value)
    request(drafted, period="2025-Q1", draft=digest)
    [level] = read(drafted, "published/series.csv").filter(domain="all")["estimate"]
    assert shows(re.search(f"turnover ({FIGURE})", said)[1], level)


def test_a_part_that_publishes_only_figures_of_the_draft_needs_no_digest(survey):
    steady(survey, 2).run([StepKind.DRAW, StepKind.ESTIMATE, StepKind.DRAFT])
    request(survey, period="2025-Q1")
    assert list(survey.history().approved_vintages) == ["2025-Q1"]


def test_a_kept_draft_that_was_altered_is_not_stored(drafted):
    [path] = (drafted.path / ".occasio/draft").glob("*-release_row.parquet")
    rows = open_survey(drafted.path).draft()
    pl.read_parquet(path.read_bytes()).with_columns(estimate=1.0).write_parquet(path)
    request(drafted, draft=drafted.digest())
    assert open_survey(drafted.path).series(published=True).equals(rows)


def test_with_no_draft_the_vintages_are_stored_and_every_screen_says_why(survey):
    steady(survey, 1).set(release={"base": "2025"}).work()
    why = "release.base is 2025, but the series lacks"
    report = Report(survey, "2025-Q1")
    assert (why in report.text("no-figures"), report.section("answers")) == (True, None)
    assert shows(report.tables("technical")[0][0][2], survey.estimate("2025-Q1")["estimate"])
    assert why in " ".join(survey.cli("status").out.split())
    assert why in surveys_page(Site("", False), {"trade": str(survey.path)}, {"trade": Records()})
    assert not (survey.path / "output/draft.csv").exists()
    with pytest.raises(InputError, match=why):
        open_survey(survey.path).draft()
    survey.set(release={"base": None}).work()
    assert len(read(survey, "output/draft.csv")) == 3


def test_one_reason_covers_the_doubts_of_several_periods_which_are_listed(survey):
    steady(survey, 4)
    for period, factor in (("2025-Q2", 1000), ("2025-Q4", 0.001)):
        rows = read(survey, f"responses/{period}.csv")
        survey.put("responses", period, rows.with_columns(pl.col("turnover") * factor))
    survey.store()
    in_doubt, asked = list(survey.history().open_reviews), ApprovalRequest("me", draft=survey.digest())
    with pytest.raises(InputError) as refusal:
        approve(survey.load(), asked)
    assert re.findall(r"of (\S+) needs review", str(refusal.value)) == in_doubt
    assert len(in_doubt) > 1
    approve(survey.load(), replace(asked, reason="Both are real"))
    assert survey.query("SELECT period FROM approvals WHERE reason IS NOT NULL") == [(p,) for p in in_doubt]


def test_a_correction_leaves_the_reports_that_do_not_show_it(survey):
    steady(survey, 10).set(estimates={"window": 2, "domains": []}).store()
    survey.approve("--earlier")
    rows = read(survey, "responses/2025-Q1.csv")
    survey.put("responses", "2025-Q1", rows.with_columns(pl.col("turnover") * 1.01))
    survey.run([StepKind.ESTIMATE, StepKind.DRAFT])
    revised = [each.period for each in survey.history().unapproved]
    stale = [step.period for step in make_agenda(survey.load()).steps if step.period[0] == "2"]
    assert stale == [*revised, "2027-Q2"]
    assert len(revised) < 8
