import gzip
import json
from pathlib import Path

import pytest

from occasio.cli.main import execute
from occasio.sql.connection import reading
from occasio.sql.seals import broken_seals
from tests.sql.make_released_store import (
    MONTHS,
    SINCE_FORMAT_2,
    SINCE_FORMAT_3,
    SINCE_FORMAT_4,
    TREE,
    carried_on,
    contents,
    surveys_in,
)

FORMATS = [1, 2, 3, 4]


def unpacked(version, folder):
    released, store = Path(__file__).parents[1] / "data" / f"format-{version}", folder / "history.duckdb"
    store.write_bytes(gzip.decompress((released / "history.duckdb.gz").read_bytes()))
    return released, store


@pytest.mark.parametrize("version", FORMATS)
def test_a_released_store_opens_whole_with_its_releases_and_its_seals(version, tmp_path):
    released, store = unpacked(version, tmp_path)
    with reading(store) as connection:
        for view, (columns, rows) in json.loads(
            gzip.decompress((released / "views.json.gz").read_bytes())
        ).items():
            assert rows, f"{view} shows nothing, so it is not tested"
            assert contents(connection, view, columns) == rows
        assert broken_seals(connection) == []


@pytest.mark.parametrize("kept", [{}, {"calibrate": {}, "impute": "take-all"}])
def test_a_running_survey_is_told_once_of_the_new_method_unless_it_keeps_its_own(kept, tmp_path):
    unpacked(3, tmp_path)
    trade = surveys_in(tmp_path)[0].set(estimates=kept)
    trade.add(dict.fromkeys(("2026-04", "2026-05"), MONTHS["2026-04"])).store()
    told = trade.query("SELECT period, text FROM findings WHERE topic = 'method'")
    assert [period for period, _ in told] == ([] if kept else ["2026-04"])
    assert all(
        each in text for _, text in told for each in ("--revise", 'impute = "take-all"', "calibrate = {}")
    )


@pytest.mark.parametrize("version", FORMATS)
@pytest.mark.slow
def test_a_released_store_verifies_and_carries_on(version, tmp_path):
    """The next samples beside each store were drawn by its own release, or by release 3 for an older one."""
    released, _ = unpacked(version, tmp_path)
    next_samples = json.loads((released / "next-samples.json").read_text())
    for survey, period in carried_on(tmp_path, version):
        assert survey.read(period)["unit_id"].to_list() == next_samples.pop(survey.settings["name"])
        change = {"statistic": "change", "estimator": "composite"}
        figure = {"statistic": "percent_change"} if "prices" in survey.settings else change
        assert survey.estimate(period, **figure)["standard_error"] > 0
        assert execute(["verify", str(survey.path)]) == 0
    assert next_samples == {}
    for settings in [{"retail": SINCE_FORMAT_2["retail"]}, SINCE_FORMAT_3, SINCE_FORMAT_4][: version - 1]:
        [survey] = surveys_in(tmp_path, settings)
        (survey.path / "tree.csv").write_text(TREE)
        assert execute(["verify", str(survey.path)]) == 0
