import numpy as np
import polars as pl
import pytest

from occasio.schemas.contracts import check_responses
from occasio.schemas.errors import InputError
from occasio.schemas.responses import read_responses
from occasio.tasks.collect.responses import validate_responses
from occasio.tasks.history.continuity import open_history

FRAME = "unit_id,employees,region\na,300,north\nb,100,south\nc,100,south\nd,100,south\n"
HEADER = "unit_id,turnover,status,reported_with,part_of\n"
REST = "c,1000,,,\nd,1000,,,\n"


@pytest.fixture
def census(survey):
    return survey.set(frame={"strata": None}, design={"sample_size": 4}, responses={"minimum_rate": 0.2})


def answer(survey, period, rows, header=HEADER):
    survey.put("frames", period, FRAME)
    survey.put("responses", period, header + rows)
    return [finding.text for finding in survey.store()]


def stored(survey, period, variable="turnover"):
    where = f"period = '{period}' AND variable = '{variable}'"
    return dict(survey.query(f"SELECT unit_id, value FROM responses WHERE {where}"))


@pytest.mark.slow
def test_a_combined_return_is_shared_by_the_last_values_and_keeps_to_them(census):
    answer(census, "2026-01", "a,500,,,\nb,1500,,,\n" + REST)
    for period, joint in (("2026-02", 2000), ("2026-03", 4000)):
        answer(census, period, f"a,{joint},,,\nb,,,a,\n" + REST)
        assert census.estimate(period)["estimate"] == pytest.approx(joint + 2000)
        assert census.estimate(period, domain="region=north")["estimate"] == pytest.approx(joint / 4)
        assert census.read(period, "imputed").is_empty()
    assert census.query(
        "SELECT unit_id, link, reported, value, shared_by FROM joint_returns WHERE period = '2026-02'"
    ) == [("a", None, 2000, 500, "2026-01"), ("b", "reported_with", None, 1500, "2026-01")]
    assert census.cli("verify").status == 0


@pytest.mark.slow
def test_a_link_that_is_not_repeated_holds_each_period_until_the_unit_has_a_row(census):
    rows = ["b,,dead,a,\n", "", "", "b,,dead,,\n", ""]
    said = [answer(census, f"2026-0{n}", "a,2000,,,\n" + own + REST) for n, own in enumerate(rows, start=1)]
    assert ["counted twice" in str(each) for each in said] == [False, True, True, False, False]
    held = census.query("SELECT period FROM holds WHERE cause = 'joint-link' ORDER BY period")
    assert held == [("2026-02",), ("2026-03",)]


def test_a_link_is_not_missed_while_the_whole_return_is_and_repeating_it_clears_the_hold(census):
    answer(census, "2026-01", "a,2000,,,\nb,,,a,\n" + REST)
    rest = "c,1010,,,\nd,1020,,,\n"
    for rows, count in (("", 0), ("a,2030,,,\n", 1), ("a,2030,,,\nb,,,a,\n", 0)):
        answer(census, "2026-02", rows + rest)
        assert len(census.query("FROM holds WHERE cause = 'joint-link'")) == count
    assert census.estimate("2026-02")["estimate"] == pytest.approx(4060)


@pytest.mark.parametrize("stays", [True, False])
def test_a_link_to_a_unit_outside_the_sample_is_missed_while_that_is_on_the_frame(census, stays):
    census.set(design={"sample_size": 3}, rotation={"rate": 0}).put("frames", "2026-01", FRAME)
    census.store()
    (outside,) = set("abcd").difference(sampled := census.read("2026-01")["unit_id"])
    rows = "".join(f"{unit},1000,,,\n" for unit in sampled)
    answer(census, "2026-01", f"{rows}{outside},,,a,\n")
    census.put("frames", "2026-02", FRAME if stays else FRAME.replace(f"\n{outside},100,south", ""))
    census.put("responses", "2026-02", HEADER + rows)
    census.store(override="A merger")
    assert len(census.query("FROM holds WHERE cause = 'joint-link'")) == stays


@pytest.mark.slow
@pytest.mark.parametrize("before", ["a,500,,,\n", "a,0,,,\nb,0,,,\n", "a,-5,,,\nb,6,,,\n"])
def test_without_usable_last_values_a_return_is_shared_by_size(census, before):
    answer(census, "2026-01", before + REST)
    answer(census, "2026-02", "a,2000,,,\nb,0,dead,a,\n" + REST)
    assert stored(census, "2026-02") == {"a": 1500, "b": 500, "c": 1000, "d": 1000}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("a,,dead,,\nk1,70,,,a\nk2,30,,,a\n", [100, None]),
        ("k1,70,,,a\nk2,30,,,k1\n", [100, None]),
        ("a,5,,,\nk1,70,,,a\nk2,,dead,,a\n", [75, None]),
        ("a,,dead,,\nk1,70,,,a\nk2,,,,a\n", [None, None]),
        ("a,,nonresponse,,\nk1,70,,,a\n", [None, None]),
        ("k1,70,,,a\nk2,30,,,a\nb,,,k2,\n", [75, 25]),
        ("parent,100,,,\na,,,parent,\nb,,,a,\n", [75, 25]),
        ("b,,,a,\n", [None, None]),
    ],
)
def test_parts_and_chains_are_added_up_unless_a_piece_is_missing(census, rows, expected):
    found = answer(census, "2026-01", rows + REST)
    assert [stored(census, "2026-01")[unit] for unit in "ab"] == expected
    assert any("missing or incomplete" in text for text in found) == (expected[0] is None)
    (status,) = census.query("SELECT status FROM responses WHERE unit_id = 'a'")[0]
    assert status == ("nonresponse" if expected[0] is None else "responded")
    assert not any("Ignored" in text or "marked as nil" in text for text in found)


def test_a_relative_is_not_divided_and_a_code_is_handed_on(census):
    census.set(estimates={"indexes": ["price"]}).put("frames", "2026-01", FRAME)
    census.store()
    survey = census.set(estimates={"domains": ["kind"]}).load()
    text = "unit_id,turnover,price,Reported With,kind\na,8,103,,x\nb,,,a,\nc,1,100,,y\nd,,,c,z\n"
    history = open_history(survey)
    found = validate_responses(survey, history, history.latest, census.put("responses", "2026-01", text))
    assert found.answers.values_of("price").tolist() == [103, 103, 100, 100]
    assert found.answers.codes.get("kind").to_list() == ["x", "x", "y", "z"]


@pytest.mark.parametrize(
    ("rows", "message", "lines"),
    [
        ("a,1,,,\nb,,,nobody,\n", "reported_with names an unknown unit", (3,)),
        ("k1,1,,,nobody\nk2,1,,,k3\nk3,1,,,\n", "part_of names an unknown unit", (2, 3)),
        ("a,1,,a,\n", "reported_with names the row's own unit", (2,)),
        ("a,1,,,a\n", "part_of names the row's own unit", (2,)),
        ("a,,,b,\nb,,,a,\n", "reported_with leads round in a circle", (2, 3)),
        ("k1,1,,,k2\nk2,1,,,k1\n", "part_of leads round in a circle", (2, 3)),
        ("k1,,,a,b\n", "part_of is given as well as reported_with", (2,)),
        ("a,1,,,\nb,1,,,a\n", "part_of is given for a unit that is on the frame itself", (3,)),
        ("a,9,,,\nb,9,,a,\n", "reported_with is given in a row that has figures of its own", (3,)),
        ("k1,much,,,a\n", "turnover is not a number", (2,)),
    ],
)
def test_a_bad_link_is_refused_with_its_lines(census, rows, message, lines):
    path, ids = census.put("responses", "2026-01", HEADER + rows + REST), pl.Series(list("abcd"))
    with pytest.raises(InputError) as refusal:
        read_responses(
            path,
            census.load().settings,
            "file",
            "",
            ids,
            ids == "",
            lambda i: i.filter(i.is_in(list("abcd"))),
        )
    (problem,) = refusal.value.problems
    assert problem.cause.startswith(message)
    assert problem.lines == lines
    assert "nobody" not in str(refusal.value)


def test_nothing_is_stored_from_a_file_with_a_bad_link(census):
    with pytest.raises(InputError, match=r"responses/2026-01\.csv, line 3: part_of names an unknown unit"):
        answer(census, "2026-01", ",a,1\nnobody,k1,1\n,c,1\n", "part_of,unit_id,turnover\n")
    assert census.query("SELECT count(*) FROM internal.response_set") == [(0,)]


def test_a_circle_is_seen_without_a_store(census):
    with pytest.raises(InputError, match="circle"):
        check_responses(census.path, census.put("responses", "any", HEADER + "a,,,b,\nb,,,a,\n"))


def test_a_merger_or_a_split_leaves_the_estimates_as_separate_returns_would(survey):
    rng = np.random.default_rng(1)
    size = rng.lognormal(3, 1.3, 300).round() + 1
    table = pl.DataFrame({"unit_id": [f"u{n}" for n in range(300)], "employees": size}).with_columns(
        industry=pl.lit("A"), region=pl.int_range(300) % 2, turnover=size * rng.lognormal(4, 0.3, 300)
    )
    later = table.with_columns(turnover=1.0133 * pl.col("turnover"))
    survey.add({"2026-01": table, "2026-02": later}).store()
    expected = survey.read("2026-02", "estimates")["estimate"].to_list()
    kept = survey.read("2026-02").filter(rotation="matched").sort("weight")["unit_id"]
    size_of, value_of = (dict(later.select("unit_id", name).rows()) for name in ("employees", "turnover"))
    sampled = set(survey.read("2026-02")["unit_id"])
    outside = [unit for unit in size_of if unit not in sampled]
    rows = {unit: f"{value},,," for unit, value in value_of.items()}
    giant, small, splitting, inside_other, holding_other = kept[0], kept[-1], kept[1], kept[-2], kept[-3]
    rows[giant], rows[small] = f"{value_of[giant] + value_of[small]},,,", f",,{giant},"
    rows[splitting] = ",dead,,"
    rows["kid1"] = rows["kid2"] = f"{value_of[splitting] / 2},,,{splitting}"
    # A partner outside the sample has no last value, so these add what its size would get.
    for unit, other, (head, joined) in (
        (inside_other, outside[0], (outside[0], inside_other)),
        (holding_other, outside[1], (holding_other, outside[1])),
    ):
        rows[head], rows[joined] = f"{value_of[unit] * (1 + size_of[other] / size_of[unit])},,,", f",,{head},"
    survey.put("responses", "2026-02", HEADER + "".join(f"{unit},{row}\n" for unit, row in rows.items()))
    survey.store()
    assert survey.read("2026-02", "estimates")["estimate"].to_list() == pytest.approx(expected, rel=1e-6)


@pytest.mark.slow
def test_the_parts_of_a_sum_are_shared_as_their_whole_is(census):
    census.set(estimates={"totals": ["turnover", "home", "away"], "sums": {"turnover": ["home", "away"]}})
    header = "unit_id,turnover,home,away,reported_with\n"
    answer(census, "2026-01", "a,10,10,0,\nb,30,0,30,\nc,2,1,1,\n", header)
    answer(census, "2026-02", "a,80,40,40,\nb,,,,a\nc,2,1,1,\n", header)
    assert [stored(census, "2026-02", name)["a"] for name in ("turnover", "home", "away")] == [20, 10, 10]


@pytest.mark.slow
def test_a_unit_with_a_new_id_is_shared_to_by_its_predecessor_s_value(census):
    answer(census.set(frame={"predecessor": "was"}), "2026-01", "a,500,,,\nb,1500,,,\n" + REST)
    frame = "unit_id,employees,region,was\na,300,north,\ne,100,south,b\nc,100,south,\nd,100,south,\n"
    census.put("frames", "2026-02", frame)
    census.put("responses", "2026-02", HEADER + "a,2000,,,\ne,,,a,\n" + REST)
    census.store()
    assert stored(census, "2026-02")["e"] == 1500
