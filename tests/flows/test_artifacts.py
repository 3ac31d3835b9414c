import json
import re
import threading
import uuid
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import polars as pl
import pytest
from prefect.settings import PREFECT_API_URL, temporary_settings

from occasio.schemas.errors import TransientError
from occasio.tasks.outputs.artifacts import artifact_key, publish_period
from testkit.surveys import registers


@pytest.fixture
def published(survey, prefect_server):
    """Gives the latest version of each artifact of the survey, by what follows its name in the key."""
    name = f"s{uuid.uuid4().hex[:8]}"
    survey.set(name=name)

    def latest():
        wanted = {"artifacts": {"key": {"like_": name}}}
        found = httpx.post(f"{prefect_server}/artifacts/latest/filter", json=wanted, timeout=120)
        return {each["key"].removeprefix(f"{name}-"): each for each in found.raise_for_status().json()}

    return latest


@pytest.mark.slow
def test_the_artifacts_follow_a_period_from_its_draw_to_its_estimates(survey, published):
    first, second = registers(2).values()
    survey.add({"2026-01": first}).work()
    survey.put("frames", "2026-02", second.drop("turnover").write_csv(separator=";"))
    assert survey.cli("run").status == 0
    drawn, sample = published(), survey.read("2026-02")
    assert drawn.keys() == {"2026-02-summary", "2026-02-strata", "last-run"}
    summary, (before, now) = drawn["2026-02-summary"]["data"], ({*t["unit_id"]} for t in (first, second))
    assert "Drawn and waiting for responses" in summary
    assert f"| {len(now)} | 5 | {len(now - before)} | 0 | {len(before - now)} |" in summary
    assert re.search(r"frames/2026-02.csv \|.*delimiter: semicolon", summary)
    strata = json.loads(drawn["2026-02-strata"]["data"])
    assert len(strata) == 5
    for row in strata:
        own = sample.filter(stratum=row["Stratum"])
        assert (row["Planned"], row["Take-all"]) == (len(own), own["take_all"].sum())
        assert (row["Matched"], row["Unmatched"]) == tuple(
            len(own.filter(rotation=part)) for part in ("matched", "unmatched")
        )

    survey.put(
        "responses", "2026-02", second.filter(pl.col("unit_id").is_in(sample["unit_id"][:8].implode()))
    )
    survey.cli("run")
    held = published()
    assert held.keys() == drawn.keys()
    assert "Held back" in held["2026-02-summary"]["description"]
    assert "response rate is 10.0%" in held["2026-02-summary"]["data"]
    assert sum(row["Answered"] for row in json.loads(held["2026-02-strata"]["data"])) == 8

    survey.put("responses", "2026-02", second)
    assert survey.cli("run").status == 0
    estimated = published()
    summary = estimated["2026-02-summary"]["data"]
    assert f"| composite | {survey.estimate('2026-02', estimator='composite')['estimate']:,.0f} |" in summary
    assert "| direct |" not in summary
    assert "| turnover | 80 | 0 | 0 | 100.0% |\n" in summary
    assert f"**Warning:** Ignored {len(second) - 80} rows" in summary
    chart = estimated["2026-02-chart"]["data"]
    assert 'x-axis ["2026-01", "2026-02"]' in chart
    scale = 1e6 if "millions" in chart else 1e3 if "thousands" in chart else 1
    drawn_lines = [json.loads(line) for line in re.findall(r"line (\[.*\])", chart)]
    for line, column in zip(drawn_lines, ("ci_low", "ci_high", "estimate"), strict=True):
        stored = [survey.estimate(each, estimator="composite")[column] for each in ("2026-01", "2026-02")]
        assert [scale * value for value in line] == pytest.approx(stored, rel=5e-3)


@pytest.mark.slow
def test_a_unit_alone_in_its_stratum_and_domain_is_not_given_away(survey, published):
    alone = {
        "unit_id": "MARKER",
        "industry": "mining",
        "region": "far",
        "employees": 7351,
        "turnover": 86427.0,
    }
    survey.add({"2026-01": pl.concat([registers(1)["2026-01"], pl.DataFrame([alone])])})
    assert survey.cli("run").status == 0
    marks = re.compile("MARKER|7,?351|86,?427")
    own = [
        (survey.path / "output/2026-01" / name).read_text("utf-8") for name in ("report.html", "sample.csv")
    ]
    assert {"7,351", "MARKER"} <= {*marks.findall(str(own))}
    assert survey.estimate("2026-01", domain="region=far")["estimate"] == pytest.approx(86_427)
    texts = [f"{each['description']} {each['data']} {each['metadata_']}" for each in published().values()]
    assert "mining" in str(texts)
    assert not marks.search(str(texts))


@pytest.mark.slow
def test_neither_a_sole_exporter_nor_a_corrected_nil_reaches_prefect(survey, published, prefect_server):
    table, is_it = registers(1)["2026-01"], pl.col("employees") == pl.max("employees")
    # The overview lists other tests' surveys too, which have the same register and so the same level.
    table = table.with_columns(pl.col("turnover") * 37)
    survey.set(estimates={"totals": ["turnover", "exports"]})
    levels = []
    for turnover in (0, table["turnover"].max()):
        answers = table.with_columns(
            turnover=pl.when(is_it).then(turnover).otherwise("turnover"), exports=is_it * 7654
        )
        assert survey.add({"2026-01": answers}).cli("run").status == 0
        draft = pl.read_csv(survey.path / "output/draft.csv").filter(variable="turnover", domain="all")
        levels.append(f"{draft['estimate'][0]:,.0f}")
        every_version = httpx.post(f"{prefect_server}/artifacts/filter", json={"sort": "CREATED_DESC"}).json()
        texts = str([each for each in every_version if survey.settings["name"] in str(each)])
        assert [level in texts for level in levels] == ([True] if turnover == 0 else [False, False])
        assert not re.search(r" 7,?654 ", texts)
    assert "No figures" in published()["2026-01-summary"]["data"]


def test_many_strata_make_no_large_artifact(survey, published):
    survey.set(frame={"strata": ["cell"], "size": None}, design={"sample_size": 1000})
    table = registers(1, units=1500)["2026-01"].with_columns(cell=pl.int_range(pl.len()) % 500)
    assert survey.add({"2026-01": table}, responses=False).cli("run").status == 0
    strata = published()["2026-01-strata"]
    assert len(json.loads(strata["data"])) == 200
    assert "200 largest of 500" in strata["description"]


def test_each_survey_has_keys_of_its_own_that_prefect_allows():
    names = ["retail-trade", "Retail trade", "retail_trade", "Détail", "小売", "卸売"]
    keys = [artifact_key(name, "2026-Q1", "summary") for name in names]
    assert keys[0] == "retail-trade-2026-q1-summary"
    assert keys[1].startswith(keys[0])
    assert len(set(keys)) == len(names)
    assert all(re.fullmatch("[a-z0-9-]+", key) for key in keys)


@pytest.mark.filterwarnings("ignore:Artifact creation outside")
def test_a_server_that_refuses_an_artifact_fails_the_step(survey):
    class Refusing(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_error(404)

        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            self.send_error(400)

    survey.add(registers(1), responses=False).work()
    with HTTPServer(("127.0.0.1", 0), Refusing) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            with (
                temporary_settings({PREFECT_API_URL: f"http://127.0.0.1:{server.server_port}/api"}),
                pytest.raises(TransientError, match=r"2026-01: .* did not take the artifacts \(status 400\)"),
            ):
                publish_period(survey.load(), "2026-01")
        finally:
            server.shutdown()
