"""Changed ids, mergers and splits."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from benchmarks.burden import airline_frames
from occasio.schemas.errors import InputError
from testkit.surveys import SurveyFolder, registers

LINKED = {"predecessor": "previous_id"}


def frame(sizes, **links):
    ids = list(sizes)
    columns = {"industry": "a", "region": "n", "employees": list(sizes.values())}
    return pl.DataFrame(
        {"unit_id": ids, **columns, "previous_id": pl.Series([links.get(u) for u in ids], dtype=str)}
    )


def prns(survey):
    return dict(survey.query("SELECT unit_id, prn FROM prns"))


@pytest.fixture
def small(survey):
    lenient = {"births": 1, "deaths": 1, "size_change": 9, "count_change": 9}
    survey.set(frame=LINKED, design={"sample_size": 2}, gate=lenient)
    survey.put("frames", "2026-01", frame({"a": 5, "b": 9, "c": 8, "d": 7, "e": 6}, e="before-the-survey"))
    survey.draw("2026-01")
    return survey


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"prn": {"share": 0.5}, "rotation": {"rest": True}},
        pytest.param({"rotation": {"scheme": "chotai"}}, marks=pytest.mark.slow),
    ],
)
def test_changed_ids_change_no_sample_and_no_figure(survey, tmp_path, settings):
    """All ids change twice, in an order-keeping way, and the largest unit falls silent as they do."""
    plain = SurveyFolder(tmp_path / "plain").set(**settings)
    survey.set(**settings).set(frame=LINKED)
    months = registers(3, units=300)
    everyone = set.intersection(*(set(table["unit_id"]) for table in months.values()))
    lasting = pl.col("unit_id").is_in(everyone)
    for number, (period, table) in enumerate(months.items()):
        answers = table.filter(pl.col("employees") < pl.col("employees").max()) if number else table
        new_id = pl.when(lasting).then(pl.col("unit_id") + "x" * number).otherwise("unit_id")
        old_id = pl.when(lasting & (number > 0)).then(pl.col("unit_id") + "x" * (number - 1))
        plain.put("frames", period, table.drop("turnover"))
        plain.put("responses", period, answers)
        survey.put("frames", period, table.drop("turnover").with_columns(unit_id=new_id, previous_id=old_id))
        survey.put("responses", period, answers.with_columns(unit_id=new_id))
    assert [f.text for f in survey.store() if f.warning] == [f.text for f in plain.store() if f.warning]
    counts = "SELECT births, deaths, returns, stratum_moves, matched, overlap FROM occasions ORDER BY period"
    assert survey.query(counts) == plain.query(counts)
    for period in months:
        for name in ("sample", "estimates", "imputed"):
            found = survey.read(period, name).drop("previous_id", strict=False)
            found = found.with_columns(pl.col("^unit_id$").str.strip_chars_end("x"))
            assert_frame_equal(found, plain.read(period, name))
    assert len(plain.read("2026-03", "imputed")) == 1
    assert survey.cli("verify").status == 0


@pytest.mark.slow
def test_the_largest_predecessor_hands_on_to_its_largest_successor(small):
    sizes = {"d": 7, "e": 6, "merged": 14, "lesser": 3, "greater": 5, "spun": 2}
    links = {"merged": "a; b", "lesser": "c", "greater": "c", "spun": "d", "e": "before-the-survey"}
    small.put("frames", "2026-02", frame(sizes, **links))
    small.draw("2026-02")
    handed = small.query("SELECT predecessor, unit_id FROM successions ORDER BY ALL")
    assert handed == [("b", "merged"), ("c", "greater")]
    prn = prns(small)
    assert (prn["merged"], prn["greater"], len(set(prn.values()))) == (prn["b"], prn["c"], 7)
    start = dict(small.query("SELECT unit_id, window_start FROM frames WHERE period = '2026-02'"))
    assert (start["merged"], start["lesser"]) == (pytest.approx(0.25 * 2 * 9 / 35), 0)
    assert small.query("SELECT births, deaths, returns FROM occasions WHERE period = '2026-02'") == [
        (2, 1, 0)
    ]
    assert "In 2026-02, merged took over the PRN and window of b" in small.cli("unit", "b").out

    # `a` has been away for a period and can still hand on; `b` has done so already.
    small.put("frames", "2026-03", frame({**sizes, "late": 4, "second": 4}, **links, late="a", second="b"))
    small.draw("2026-03")
    assert small.query("SELECT predecessor, unit_id FROM successions WHERE period = '2026-03'") == [
        ("a", "late")
    ]
    assert small.cli("verify").status == 0


@pytest.mark.parametrize(
    ("links", "cause", "lines"),
    [
        ({"x": "nobody", "y": "a;none"}, "names a unit that no frame has had", (4, 5)),
        ({"d": "nobody"}, "names a unit that no frame has had", (3,)),
        ({"y": "y"}, "names the unit itself", (5,)),
        ({"x": "y", "y": "d", "d": "x;a", "c": "x"}, "leads in a circle", (3, 4, 5)),
    ],
)
def test_a_bad_link_is_refused_with_its_lines_and_nothing_is_stored(small, links, cause, lines):
    before = small.load().store.read_bytes()
    small.put("frames", "2026-02", frame({"c": 8, "d": 7, "x": 5, "y": 9}, **links))
    with pytest.raises(InputError) as raised:
        small.draw("2026-02")
    assert [(each.cause, each.lines) for each in raised.value.problems] == [(f"previous_id {cause}", lines)]
    assert small.load().store.read_bytes() == before


def test_a_prn_never_changes_to_follow_a_link(small):
    sizes = {"x": 5, "b": 9, "c": 8, "d": 7, "e": 6}
    small.put("frames", "2026-02", frame(sizes))
    small.draw("2026-02")
    before = prns(small)
    small.put("frames", "2026-02", frame(sizes, x="a"))
    assert any("1 unit could not continue" in each.text for each in small.redraw("a link was missing"))
    assert (prns(small), small.query("FROM successions")) == (before, [])


def test_a_predecessor_that_was_reported_dead_is_not_kept_as_a_zero(small):
    sampled = small.read("2026-01")["unit_id"]
    small.put("responses", "2026-01", f"unit_id,turnover,status\n{sampled[0]},,dead\n{sampled[1]},3,\n")
    small.set(frame={"keep_departed": True}).store()
    sizes = dict.fromkeys(sorted({*"abcdex"} - {sampled[0]}), 5)
    small.put("frames", "2026-02", frame(sizes, x=sampled[0]))
    small.draw("2026-02")
    assert small.query("SELECT count(*) FROM frames WHERE kept") == [(0,)]
    assert prns(small)["x"] == prns(small)[sampled[0]]


def test_renaming_the_sampled_units_is_no_feedback(survey):
    first = registers(1)["2026-01"].drop("turnover")
    survey.put("frames", "2026-01", first)
    survey.draw("2026-01")
    sampled = pl.col("unit_id").is_in(survey.read("2026-01")["unit_id"].implode())
    renamed = first.with_columns(
        unit_id=pl.when(sampled).then("new" + pl.col("unit_id")).otherwise("unit_id"),
        previous_id=pl.when(sampled).then("unit_id"),
    )
    survey.put("frames", "2026-02", renamed.head(598))
    assert "feedback" in survey.cli("check").out
    assert "feedback" not in survey.set(frame=LINKED).cli("check").out


@pytest.mark.slow
@pytest.mark.parametrize(("new_ids", "continued"), [(False, 1), (True, 27)])
def test_the_airlines_merger(survey, tmp_path, data_folder, new_ids, continued):
    frames = airline_frames(new_ids=new_ids, file=data_folder / "airline_stations.csv.gz")
    frames = {period: frames[period] for period in ("2018-03", "2018-04")}
    true_change, counts = frames["2018-04"]["flights"].sum() - frames["2018-03"]["flights"].sum(), []
    for each in (SurveyFolder(tmp_path / "plain"), survey.set(frame=LINKED)):
        each.set(frame={"strata": ["region"], "size": "size_filled"}, design={"sample_size": 240})
        each.set(estimates={"totals": ["flights"]}, rotation={"rate": 1 / 12}).add(frames).store()
        change = each.estimate("2018-04", statistic="change", estimator="composite")
        assert abs(change["estimate"] - true_change) < 3.5 * change["standard_error"]
        counts += each.query("SELECT births, deaths FROM occasions WHERE period = '2018-04'")
    assert [before - now for before, now in zip(*counts, strict=True)] == [continued, continued]
