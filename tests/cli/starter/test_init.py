import io
import re
from datetime import UTC, datetime

import polars as pl
import pytest

from occasio.cli.main import execute
from occasio.cli.starter import dialogue
from tests.schemas.reading.files import workbook_of, zip_of

FRAME = pl.DataFrame(
    {"unit_id": range(11, 19), "industry": list("AB" * 4), "employees": [5, 12, 40, 7, 150, 23, 9, 61]}
)
TABLE = [FRAME.columns, *FRAME.rows()]
ROLES = ("unit_id", "employees", ("industry",))
TWO_SIZES = FRAME.with_columns(turnover=pl.col("employees") * 90, region=pl.Series(list("NNNNSSSS")))


def passes_check(started):
    # The frame was written a moment ago, and `check` would wait to see that it is whole.
    settings = started.folder / "survey.toml"
    text = settings.read_text(encoding="utf-8")
    text += "" if "\n[schedule]\n" in text else "\n[schedule]\n"
    if "\nsettle_seconds" not in text:
        settings.write_text(text.replace("\n[schedule]\n", "\n[schedule]\nsettle_seconds = 0\n"), "utf-8")
    return execute(["check", str(started.folder)]) == 0


@pytest.mark.parametrize(
    ("table", "roles"),
    [
        (
            FRAME.rename({"unit_id": "siret"}).with_columns(identifiantAssociationUniteLegale=None),
            ("siret", *ROLES[1:]),
        ),
        (
            FRAME.select(pl.col("unit_id").floordiv(2).alias("Utility ID"), pl.all()).rename(
                {"unit_id": "Plant Code"}
            ),
            ("Plant Code", *ROLES[1:]),
        ),
        (
            FRAME.select(
                EmployerName="Firm " + pl.col("employees").cast(pl.String),
                EmployerId=1823 + 7 * pl.col("unit_id"),
                EmployerSize=pl.col("industry").replace({"A": "250 to 499", "B": "500 to 999"}),
            ),
            ("EmployerId", None, ("EmployerSize",)),
        ),
    ],
    ids=["blank id column", "repeating id column", "id that sounds like a size"],
)
def test_columns_are_judged_by_their_values(init, table, roles):
    started = init(table)
    assert started.roles == roles
    assert "unsure" not in started.out
    assert passes_check(started)


FORMS = {
    "2026-01.xlsx": workbook_of(
        [[*FRAME.columns], [None, None, 2024, 2025], *([*r, r[2] + 1] for r in FRAME.rows())]
    ),
    "2026-01.txt": "".join(f"{unit:<9}{code:<10}{size:>9}\n" for unit, code, size in TABLE),
    "2026-01.csv.zip": zip_of({"register.csv": FRAME.write_csv()}),
}


@pytest.mark.parametrize("name", FORMS)
def test_two_header_rows_fixed_width_and_a_zip_start_a_survey(init, name):
    started = init(FORMS[name], name=name)
    assert started.roles == ("unit_id", "employees 2025" if "xlsx" in name else "employees", ("industry",))
    assert f"frames/{name} (8 units)" in started.out
    assert passes_check(started)


def test_the_runners_up_and_the_doubts_are_shown_and_written(init):
    started = init(TWO_SIZES)
    assert "size: employees (skewed, from about 5 to 150)\n    unsure: turnover fits as well" in started.out
    assert "runners-up: region (2 values)" in started.out
    assert (
        '# Unsure: turnover fits as well.\n# Runners-up: "turnover"'
        in (started.folder / "survey.toml").read_text()
    )


def test_flags_name_the_columns(init):
    named = init(TWO_SIZES, "--id", "EMPLOYEES", "--size", "turnover", "--strata", "industry,region")
    assert named.roles == ("employees", "turnover", ("industry", "region"))
    assert "unsure" not in named.out
    assert init(TWO_SIZES, "--size", "none", "--strata", "none").roles == ("unit_id", None, ())
    assert init(TWO_SIZES, "--strata", "region", "--strata", "industry").roles[2] == ("region", "industry")


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (FRAME, ["--size", "employes"], 'Did you mean "employees"?'),
        (FRAME, ["--id", "unit_id", "--size", "unit_id"], "need a column each"),
        (FRAME, ["--period", "2026-13"], '--period cannot be "2026-13"'),
        (FRAME, ["--period", "2026", "--frequency", "monthly"], '--period cannot be "2026"'),
        (FRAME, ["--period", "2026", "--frame-frequency", "monthly"], "cannot be monthly"),
        (FRAME, ["--encoding", "klingon"], "not a known encoding"),
        (FRAME.write_csv(include_header=False), [], "the header looks like a unit"),
        ("0011Acme      A  5\n0012Bolt      B 12\n0013Cog and Co  40\n", [], "fixed-width|looks like a unit"),
        (FRAME.clear(), [], "the frame has no units"),
        (b"%PDF-1.7\nstream\n" + bytes(range(256)), [], "not a table"),
    ],
)
def test_what_cannot_start_a_survey_writes_nothing(init, content, flags, message):
    started = init(content, *flags)
    assert started.status == 2
    assert re.search(message, started.err)
    assert not started.folder.exists()


@pytest.mark.parametrize(
    ("typed", "size", "is_sure"),
    [("2\n", "turnover", True), ("x\n0\n", None, True), ("\n", "employees", True), ("", "employees", False)],
)
def test_at_a_terminal_it_asks_where_it_is_unsure(init, monkeypatch, typed, size, is_sure):
    monkeypatch.setattr(dialogue, "_is_terminal", lambda: True)
    monkeypatch.setattr("sys.stdin", io.StringIO(typed))
    started = init(TWO_SIZES)
    assert re.findall(r"Which is the (\w+)", started.out) == ["size"]
    assert (started.roles[1], "unsure" not in started.out) == (size, is_sure)


def test_the_sheet_that_holds_the_table_is_picked(init):
    codes = [["Industry", "Title"], *([f"A{i}", f"Making things {i}"] for i in range(90))]
    book = workbook_of(Notes=[["About this file"]], Codes=codes, Units=TABLE)
    started = init(book, name="2026-01.xlsx")
    assert (started.settings.frame.format.sheet, started.roles) == ("Units", ROLES)
    years = workbook_of(Old=TABLE[:7], New=TABLE)
    assert "unsure: Old holds such a table too" in init(years, name="2026-01.xlsx").out
    first = init(years, "--sheet", "1", name="2026-01.xlsx")
    assert first.settings.frame.format.sheet == 1
    assert "(6 units)" in first.out


@pytest.mark.parametrize(
    ("name", "flags", "frame", "frequency"),
    [
        ("2026Q1", [], "2026-Q1", "quarterly"),
        ("2026M01", [], "2026-01", "monthly"),
        ("jan2026", [], "2026-01", "monthly"),
        ("202601", [], "2026-01", "monthly"),
        ("register_20250930", [], "2025-09", "monthly"),
        ("K3 2025", [], "2025-Q3", "quarterly"),
        ("September 2025", [], "2025-09", "monthly"),
        ("market 2025", [], "2025", "annual"),
        ("2025-05", ["--frequency", "quarterly"], "2025-Q2", "quarterly"),
        ("2025", ["--period", "2026M02"], "2026-02", "monthly"),
        ("2025", ["--frequency", "monthly"], "2025", "monthly"),
        ("units", ["--period", "2025-05", "--frame-frequency", "annual"], "2025", "monthly"),
    ],
)
def test_every_spelling_of_a_period_is_known(init, name, flags, frame, frequency):
    started = init(FRAME, *flags, name=f"{name}.csv")
    assert [path.stem for path in (started.folder / "frames").iterdir()] == [frame]
    assert started.settings.frequency == frequency
    assert started.settings.frame.frequency == (
        "annual" if frame == "2025" and frequency != "annual" else None
    )


def test_a_name_without_a_period_starts_at_the_present_one_and_says_so(init):
    before = datetime.now(UTC)
    shown = re.search(
        r"period: (\S+) \(monthly, as the file's name gives none", init(FRAME, name="units.csv").out
    )
    assert shown[1] in {f"{before:%Y-%m}", f"{datetime.now(UTC):%Y-%m}"}


TEXT = FRAME.write_csv()
FAULTY = {
    'missing = ["(D)", "c"]': TEXT.replace(",40", ",(D)").replace(",23", ",c"),
    'brackets = "footnote"': TEXT.replace(",40", ",(1)"),
    'similar_codes = "merge"': TEXT.replace(",A,", ",Trade,", 3).replace(",A,", ",TRADE,"),
    'ragged_rows = "accept"': TEXT.replace(",40", ""),
    'decimal = ","': "unit_id\temployees\n1\t1,250\n2\t2,500\n3\t40,125\n4\t3,750\n",
    'total_row = "drop"': "name,employees\nAcme,5\nBolt,12\nCog,90\nDent,3\nTotal,200\n",
}


@pytest.mark.parametrize("mend", FAULTY)
def test_a_faulty_frame_gets_a_survey_with_its_mend_as_a_comment(init, mend):
    started = init(FAULTY[mend], "--strata", "industry" if "codes" in mend else "none")
    assert started.status == 0
    assert f"take the # off {mend}" in started.out
    assert not passes_check(started)
    settings = started.folder / "survey.toml"
    settings.write_text(settings.read_text().replace(f"# {mend}", mend))
    assert passes_check(started)


def test_a_fault_that_no_setting_mends_is_shown_with_its_line(init):
    started = init(TEXT.replace("13,", "11,"))
    assert started.roles == ROLES
    assert "frames/2026-01.csv, line 2: unit_id appears more than once" in started.out
    assert "Correct frames/2026-01.csv." in started.out


def test_odd_names_stay_text_in_the_settings(init):
    odd = {"unit_id": 'id "\\', "employees": "staff\n[x] = 1", "turnover": "sales\x7f # \x1b"}
    assert init(TWO_SIZES.rename(odd | {"region": "*"})).roles[:2] == ('id "\\', "staff [x] = 1")


@pytest.mark.parametrize(("period", "rate"), [("2026-01", 0.04), ("2026-Q1", 0.125), ("2026", 0.25)])
def test_rotation_suits_the_frequency(init, period, rate):
    rotation = init(FRAME, "--period", period).settings.rotation
    assert (rotation.rate, rotation.rest) == (rate, True)


def test_a_price_survey_starts_with_its_levels(init, monkeypatch):
    items = [("coffee", "beans"), ("coffee", "instant"), ("sugar", "white"), ("sugar", "cane")]
    rows = [(f"u{i}", *items[i % 4], 10 + i**3) for i in range(40)]
    frame = pl.DataFrame(rows, schema=["unit_id", "group", "item", "turnover"], orient="row")
    monkeypatch.setattr(dialogue, "_is_terminal", lambda: True)
    monkeypatch.setattr("sys.stdin", io.StringIO("2\n"))
    started = init(frame, "--prices", "--frequency", "monthly", name="2026.csv")
    settings = started.settings
    assert (settings.prices.levels, started.roles) == (("group", "item"), ("unit_id", "turnover", ("item",)))
    assert settings.prices.weights_refer_to == "previous-year"
    assert (settings.frame.frequency, settings.rotation.frequency) == ("annual", "annual")
    assert passes_check(started)


def test_a_size_of_minus_999_is_proposed_as_a_code_for_a_blank(init):
    started = init(FRAME.with_columns(employees=pl.Series([5, -999, 40, 7, 150, -999, 9, 61])))
    frame = started.settings.frame
    assert "-999" in frame.format.missing
    assert (frame.min_size, frame.missing_size) == (None, "stratum-median")
    assert passes_check(started)


def test_a_frame_that_is_not_unicode_gets_its_code_page_set(init):
    started = init(FRAME.with_columns(town=pl.lit("Malmö")).write_csv().encode("cp1252"), name="2026-01.csv")
    assert 'encoding = "cp1252"' in (started.folder / "survey.toml").read_text(encoding="utf-8")
    assert "Malmö" in started.out
    assert passes_check(started)


def test_a_new_survey_names_its_enterprises_has_its_own_p_and_can_publish_each_stratum(init, capsys):
    number = pl.int_range(1000)
    frame = pl.select(
        unit_id=pl.format("U{}", number),
        enterprise_id=pl.format("E{}", number.clip(5)),
        industry=pl.when(number < 960).then(pl.lit("A")).otherwise(pl.format("B{}", number % 4)),
        employees=(1 + number % 7) ** 2,
    )
    started = [init(frame) for _ in range(4)]
    assert started[0].settings.disclosure.enterprise == "enterprise_id"
    secrets = {each.settings.disclosure.p for each in started}
    assert (len(secrets) > 1, 10 <= min(secrets) <= max(secrets) <= 15) == (True, True)
    settings = started[0].folder / "survey.toml"
    text = (
        settings.read_text()
        .replace("# totals", "totals")
        .replace('# domains = ["region"]', 'domains = ["industry"]')
    )
    for written, is_hidden in ((text, False), (text.replace("stratum_minimum", "# "), True)):
        settings.write_text(written)
        assert passes_check(started[0])
        assert ("4 domains cannot be published" in capsys.readouterr().out) == is_hidden
