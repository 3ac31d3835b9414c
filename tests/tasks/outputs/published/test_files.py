"""sdmx.csv, quality.csv and the export with hidden values."""

import csv
import io
import re

import numpy as np
import polars as pl
import pytest
from pysdmx.io import read_sdmx
from scipy import stats

from occasio.schemas.errors import InputError
from occasio.tasks.outputs.files import write_published
from occasio.tasks.outputs.published.quality import revision_measures
from testkit.series_surveys import QUARTERS, approve, back_series, census, published, turning_over

KEY = ["FREQ", "INDICATOR", "REGION", "KIND", "STATISTIC", "TIME_PERIOD"]
REGIONS = ["north", 'south, "far"', "east/west"]


def shops(survey, quarters=2, values=None):
    """A census of 24 shops by region and kind. `values` replaces turnovers, by quarter and shop."""
    frame = pl.DataFrame(
        [(f"u{n:02}", REGIONS[n % 3], ("0470", "47.1")[n % 2], 10) for n in range(24)],
        ["unit_id", "region", "kind", "size"],
        orient="row",
    )
    for step in range(quarters):
        period = QUARTERS.shift("2025-Q1", step)
        turnover = [(values or {}).get((step, n), 100.1 + n + step) for n in range(24)]
        survey.put("frames", period[:4], frame)
        survey.put("responses", period, frame.select("unit_id", turnover=pl.Series(turnover, dtype=float)))
    census(survey, domains=["region", "kind", ["region", "kind"]])
    return survey.set(release={"decimals": None}, disclosure={"min_count": 3})


def release(survey, name="published/sdmx.csv"):
    survey.store()
    approve(survey, reason="Checked.")
    write_published(survey.load())
    return read(survey, name)


def read(survey, name):
    return list(csv.DictReader(io.StringIO((survey.path / name).read_text("utf-8"), newline=""), strict=True))


def label(row):
    own = {column.lower(): row[column] for column in ("REGION", "KIND") if row[column] != "_T"}
    return f"{'/'.join(own)}={'/'.join(own.values())}" if own else "all"


def receive(held, message):
    """What a receiver does with the action R: the row takes the place of the observation."""
    assert {row["ACTION"] for row in message} == {"R"}
    return held | {(row["TIME_PERIOD"], label(row), row["STATISTIC"]): row["OBS_VALUE"] for row in message}


def figures(survey):
    return {row[:3]: row[3] for row in published(survey)["period", "domain", "statistic", "estimate"].rows()}


def test_the_message_keeps_the_field_guides_rules_and_reads_back(survey):
    message = release(shops(survey, values={(1, 0): 5000}))
    assert list(message[0]) == [
        "STRUCTURE",
        "STRUCTURE_ID",
        "ACTION",
        *KEY,
        "OBS_VALUE",
        "OBS_STATUS",
        "CONF_STATUS",
    ]
    assert len({tuple(row[column] for column in KEY) for row in message}) == len(message)
    for row in message:
        assert all(row[column] for column in KEY)
        assert (row["STRUCTURE"], row["STRUCTURE_ID"], row["FREQ"]) == ("dataflow", "OCCASIO:TRADE(1.0)", "Q")
        assert re.fullmatch(r"\d{4}-Q[1-4]", row["TIME_PERIOD"])
        assert re.fullmatch(r"(-?\d+(\.\d+)?)?", row["OBS_VALUE"])
        assert (row["OBS_STATUS"], row["CONF_STATUS"]) == (("A", "F") if row["OBS_VALUE"] else ("Q", "C"))
    assert {row["REGION"] for row in message} == {"_T", *REGIONS}
    assert {row["KIND"] for row in message} == {"_T", "0470", "47.1"}
    [dataset] = read_sdmx(survey.path / "published/sdmx.csv").data
    theirs = receive({}, dataset.data.assign(ACTION="R").fillna("").to_dict("records"))
    assert {key: None if value == "" else float(value) for key, value in theirs.items()} == figures(survey)
    assert None in figures(survey).values()


def test_a_figure_that_becomes_hidden_or_is_withdrawn_is_cleared_at_the_receiver(survey):
    held = receive({}, release(shops(survey, 4).set(release={"base": 2025})))
    cell, index = ("2025-Q2", "region=north", "level"), ("2025-Q2", "all", "index")
    assert held[cell]
    assert held[index]
    held = receive(held, release(shops(survey, 4, {(1, 0): 50_000}).set(release={"base": None})))
    assert held[cell] == held[index] == ""
    shown = {key: value for key, value in figures(survey).items() if value is not None}
    assert {key: float(value) for key, value in held.items() if value} == shown


def test_the_office_gives_its_own_names_and_codes(survey):
    own = {
        "structure": "ESTAT:STS(2.0)",
        "constants": {"REF_AREA": "SE"},
        "names": {"KIND": "ACTIVITY"},
        "codes": {"KIND": {"47.1": "G471"}, "INDICATOR": {"turnover": "TOVT"}},
    }
    message = release(shops(survey, 1).set(release={"sdmx": own}))
    found = {(row["STRUCTURE_ID"], row["REF_AREA"], row["INDICATOR"], row["ACTIVITY"]) for row in message}
    assert found == {("ESTAT:STS(2.0)", "SE", "TOVT", code) for code in ("_T", "0470", "G471")}
    for wrong, cause in [
        ({"codes": {"KIND": {"47.1": "0470"}}}, "two values of KIND"),
        ({"names": {"KIND": "REGION"}}, "two columns"),
        ({"constants": {"FREQ": "M"}}, "two columns"),
        ({"names": {"KINDS": "ACTIVITY"}}, "KINDS"),
        ({"structure": "STS"}, "dataflow"),
    ]:
        with pytest.raises(InputError, match=cause):
            approve(survey.set(release={"sdmx": wrong}))


def test_the_export_has_the_hidden_values_flagged_and_stays_out_of_published(survey):
    public = release(shops(survey, values={(1, 0): 5000}))
    before = {path.name: path.read_bytes() for path in (survey.path / "published").iterdir()}
    assert survey.cli("export", "--sdmx", "--output", survey.path / "published/x").status == 2
    assert survey.cli("export", "--sdmx").status == 0
    full = read(survey, "export/sdmx.csv")
    assert [row["CONF_STATUS"] for row in full] == [row["CONF_STATUS"] for row in public]
    assert all(ours == theirs for ours, theirs in zip(public, full, strict=True) if ours["OBS_VALUE"])
    cell = ("2025-Q2", "region/kind=north/0470", "level")
    assert receive({}, public)[cell] == ""
    assert float(receive({}, full)[cell]) == pytest.approx(5000 + 107.1 + 113.1 + 119.1)
    assert {path.name: path.read_bytes() for path in (survey.path / "published").iterdir()} == before


def test_the_export_has_the_levels_that_are_hidden_where_a_back_series_joins(survey):
    shops(survey, 4, {(0, 0): 50_000, (1, 0): 50_000}).set(estimates={"domains": ["region"]})
    back_series(survey, ["all", *(f"region={each}" for each in REGIONS)], "2024-Q1")
    public = release(survey.set(release={"history": "history.csv"}))
    assert survey.cli("export", "--sdmx").status == 0
    [before, after] = (
        row["OBS_VALUE"]
        for row in [*public, *read(survey, "export/sdmx.csv")]
        if (row["TIME_PERIOD"], row["REGION"], row["STATISTIC"]) == ("2025-Q1", "north", "level")
    )
    assert before == ""
    assert float(after) == pytest.approx(50_000 + sum(100.1 + n for n in range(3, 24, 3)))


def test_the_page_claims_an_allowance_for_births_only_where_one_was_made(survey):
    for count, is_made in ((4, False), (5, True)):
        release(turning_over(survey, count))
        page = (survey.path / "published/index.html").read_text("utf-8")
        assert ("The totals allow for businesses" in page) == is_made


def test_a_run_mends_each_published_file(survey):
    release(shops(survey, 1))
    before = {path: path.read_bytes() for path in (survey.path / "published").iterdir()}
    assert {path.name for path in before} == {"series.csv", "sdmx.csv", "quality.csv", "index.html"}
    for path, content in before.items():
        # The release's number stays, since a higher one would tell of a release that the store has lost.
        path.write_bytes(content.replace(b"0", b"3"))
        survey.work()
        assert path.read_bytes() == content


def test_quality_gives_the_revisions_from_the_first_release_and_nothing_of_a_hidden_cell(survey):
    release(shops(survey, 2))
    first = figures(survey)["2025-Q2", "all", "percent_change"]
    release(shops(survey, 3, {(1, 1): 130}))
    second = figures(survey)["2025-Q3", "all", "percent_change"]
    rows = release(shops(survey, 4, {(1, 1): 160, (3, 0): None, (3, 6): None}), "published/quality.csv")
    latest = figures(survey)
    revisions = [
        latest[period, "all", "percent_change"] - was
        for period, was in (("2025-Q2", first), ("2025-Q3", second))
    ]
    whole = {row["indicator"]: float(row["value"]) for row in rows if row["domain"] == "all"}
    assert whole["percent_change_revision_periods"] == 2
    assert whole["percent_change_mean_revision"] == pytest.approx(np.mean(revisions))
    assert whole["percent_change_mean_absolute_revision"] == pytest.approx(np.abs(revisions).mean())
    assert (whole["response_rate"], whole["imputation_rate"]) == (0.92, 0.08)
    hidden = set(
        published(survey).filter(period="2025-Q4", statistic="level", status="confidential")["domain"]
    )
    assert hidden
    assert not hidden & {row["domain"] for row in rows}
    assert not [row for row in rows if row["domain"] != "all" and "rate" in row["indicator"]]


def test_without_autocorrelation_the_test_of_revisions_is_students():
    revisions = np.array([0.3, -0.1, 0.4, 0.0, 0.5, -0.2])
    measures = revision_measures(2 - revisions, np.full(6, 2.0))
    assert measures["revision_p_value"] == pytest.approx(stats.ttest_1samp(revisions, 0).pvalue)
    assert measures["relative_revision"] == pytest.approx(1.5 / 12)
    assert (
        revision_measures(2 - np.sort(revisions), np.full(6, 2.0))["revision_p_value"]
        > measures["revision_p_value"]
    )
