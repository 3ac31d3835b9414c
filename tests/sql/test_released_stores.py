import gzip
import json
from pathlib import Path

import pytest

from occasio.cli.main import execute
from occasio.sql.connection import reading
from testkit.price_surveys import producers
from tests.sql.make_released_store import MONTHS, SINCE_FORMAT_2, SINCE_FORMAT_3, contents, surveys_in


@pytest.mark.parametrize("version", [1, 2, 3])
@pytest.mark.slow
def test_a_released_store_opens_whole_verifies_and_carries_on(version, tmp_path):
    released, store = Path(__file__).parents[1] / "data" / f"format-{version}", tmp_path / "history.duckdb"
    store.write_bytes(gzip.decompress((released / "history.duckdb.gz").read_bytes()))
    with reading(store) as connection:
        for view, (columns, rows) in json.loads(
            gzip.decompress((released / "views.json.gz").read_bytes())
        ).items():
            assert rows, f"{view} shows nothing, so it is not tested"
            assert contents(connection, view, columns) == rows
    for survey, period in zip(surveys_in(tmp_path), ("2026-04", "2026-03"), strict=True):
        survey.add({period: MONTHS[period]}).store()
        assert survey.estimate(period, statistic="change", estimator="composite")["standard_error"] > 0
        assert execute(["verify", str(survey.path)]) == 0
    if version >= 2:
        retail, quotes = surveys_in(tmp_path, SINCE_FORMAT_2)
        producers(quotes, list(MONTHS))
        for folder in ("frames", "responses"):
            for path in sorted((quotes.path / folder).iterdir())[:-1]:
                path.unlink()
        quotes.store()
        assert quotes.estimate("2026-04", statistic="percent_change")["standard_error"] > 0
        assert [execute(["verify", str(each.path)]) for each in (retail, quotes)] == [0, 0]
    if version >= 3:
        [services] = surveys_in(tmp_path, SINCE_FORMAT_3)
        assert execute(["verify", str(services.path)]) == 0
