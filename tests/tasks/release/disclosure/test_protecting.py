"""`[disclosure]`, through `approve`."""

import polars as pl
import pytest

from occasio.schemas.errors import InputError

FIRMS = {"alone": [700], "led": [900, 50, 10, 10], "small": [30, 30, 30, 30], "large": [400, 400, 400, 400]}


def regions(survey, period="2026-01", firms=FIRMS, **columns):
    """A census with these turnovers by region."""
    rows = [(f"{name}{n}", name, 1, value) for name, own in firms.items() for n, value in enumerate(own)]
    table = pl.DataFrame(rows, ["unit_id", "region", "employees", "turnover"], orient="row")
    survey.set(frame={"strata": []}, design={"sample_size": len(table)})
    return survey.add({period: table.with_columns(**columns)})


def approve(survey, *flags):
    return survey.cli("approve", "--by", "me", *flags)


def published(survey):
    return pl.read_csv(survey.path / "published/series.csv", infer_schema_length=None)


def hidden(survey, period="2026-01"):
    rows = published(survey).filter(period=period, statistic="level", status="confidential")
    return {domain.removeprefix("region=") for domain in rows["domain"]}


def test_a_lone_firm_and_a_leader_are_hidden_and_look_like_the_cell_that_shields_them(survey):
    regions(survey).set(disclosure={"p": 13.7}).work()
    said = approve(survey)
    assert hidden(survey) == {"alone", "led", "small"}
    rows = published(survey).filter(status="confidential")
    assert rows.drop("domain").n_unique() == 1
    assert (
        rows.select(
            pl.col("estimate", "standard_error", "ci_low", "ci_high", "note", "cv").count()
        ).sum_horizontal()[0]
        == 0
    )
    assert set(published(survey)["estimator"]) == {"composite"}

    cells = pl.read_csv(survey.path / "output/2026-01/cells.csv").filter(domain="region=led")
    assert cells.select("enterprises", "largest_share", "state").row(0) == (4, 900 / 970, "primary")
    report = (survey.path / "output/2026-01/report.html").read_text()
    assert "3 of the 5 cells" in report
    for text in (said.out, said.err, (survey.path / "published/series.csv").read_text()):
        assert not any(word in text for word in ("13.7", "primary", "secondary"))
    assert survey.cli("verify").status == 0


def test_a_chain_counts_as_one_enterprise_and_a_waiver_frees_a_cell(survey):
    owner = pl.when(pl.col("region") == "large").then(pl.lit("chain"))
    regions(survey, owner=owner, agrees=pl.col("unit_id").is_in(["alone0", "led0"]))
    survey.set(disclosure={"enterprise": "owner", "waiver": "agrees"}).store()
    approve(survey)
    states = dict(survey.read("2026-01", "cells").select("domain", "state").rows())
    assert [domain for domain, state in states.items() if state == "primary"] == ["region=large"]


def test_without_the_section_a_thin_cell_is_warned_of_and_hiding_it_later_takes_a_reason(survey):
    regions(survey).store()
    assert "1 cell with fewer than 3 enterprises" in " ".join(approve(survey).out.split())

    refused = approve(survey.set(disclosure={}))
    assert refused.status == 2
    assert "region=alone" in refused.err
    assert not hidden(survey)
    assert approve(survey, "--reason", "Better late").status == 0
    assert "alone" in hidden(survey)


def test_a_revision_never_unhides_and_a_change_from_a_hidden_level_is_hidden(survey):
    regions(survey).set(disclosure={"hold": 0}).store()
    approve(survey)
    even = {**FIRMS, "led": [250, 245, 240, 235]}
    regions(regions(survey, firms=even), "2026-02", {**even, "alone": [710]}).store()
    assert approve(survey, "--earlier", "--reason", "Checked").status == 0
    assert hidden(survey) >= {"alone", "led", "small"}
    changes = published(survey).filter(period="2026-02", statistic="change").drop_nulls("estimate")
    assert not {"region=led", "region=small"} & set(changes["domain"])


@pytest.mark.parametrize("setting", [{"p": 0.1}, {"p": 100}, {"min_count": 1}, {"enterprise": "ownr"}])
def test_a_rule_that_makes_no_sense_is_refused_with_its_line(survey, setting):
    with pytest.raises(InputError, match=rf"survey.toml, line \d+: disclosure.{next(iter(setting))}"):
        regions(survey).set(disclosure=setting).store()


def test_when_the_time_runs_out_nothing_is_approved_and_a_breakdown_is_named(survey):
    regions(survey).set(disclosure={"time_limit": 1e-9}).store()
    refused = approve(survey)
    assert refused.status == 2
    assert 'Drop "region"' in " ".join(refused.err.split())
    assert survey.query("SELECT count(*) FROM approvals") == [(0,)]
