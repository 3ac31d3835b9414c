"""`[disclosure]`, through `approve`."""

import numpy as np
import polars as pl
import pytest

from occasio.schemas.errors import InputError
from testkit.price_surveys import priced

FIRMS = {"alone": [700], "led": [900, 50, 10, 10], "small": [30, 30, 30, 30], "large": [400, 400, 400, 400]}


def regions(survey, period="2026-01", firms=FIRMS, **columns):
    """A census with these turnovers by region."""
    rows = [(f"{name}{n}", name, 1, value) for name, own in firms.items() for n, value in enumerate(own)]
    table = pl.DataFrame(rows, ["unit_id", "region", "employees", "turnover"], orient="row")
    survey.set(frame={"strata": []}, design={"sample_size": len(table)})
    return survey.add({period: table.with_columns(**columns)})


def approve(survey, *flags):
    return survey.approve("--by", "me", *flags)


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


def test_settings_that_say_nothing_of_disclosure_hide_a_lone_firm_and_a_leader(survey):
    regions(survey).store()
    assert approve(survey).status == 0
    assert hidden(survey) == {"alone", "led", "small"}


@pytest.mark.parametrize("column", ["enterprise_id", "Parent Company", "orgNr"])
def test_a_column_that_looks_like_an_enterprises_holds_the_approval_until_it_is_named(survey, column):
    owner = pl.when(pl.col("region") == "large").then(pl.lit("E1")).otherwise("unit_id")
    regions(survey, **{column: owner}).store()
    refused = approve(survey, "--reason", "No reason will do")
    assert refused.status == 2
    assert f'enterprise = "{column}"' in " ".join(refused.err.split())
    assert approve(survey.set(disclosure={"enterprise": column})).status == 0
    assert "large" in hidden(survey)


def test_naming_the_id_or_a_column_that_joins_no_units_holds_nothing(survey):
    regions(survey, company_id=pl.col("unit_id"), owner_type=pl.lit("private")).store()
    assert approve(survey, "--dry-run").status == 0
    regions(survey, "2026-02", owner=pl.lit("state")).set(disclosure={"enterprise": "unit_id"}).store()
    assert approve(survey, "--period", "2026-01").status == 0
    assert approve(survey, "--dry-run").status == 0


@pytest.mark.parametrize(
    ("settings", "status"),
    [({"frame": {"size": "vat"}}, 0), ({"estimates": {"auxiliary": {"turnover": "vat"}}}, 0), ({}, 2)],
)
def test_a_column_named_vat_is_no_enterprise_where_it_is_read_as_a_number(survey, settings, status):
    regions(survey, firms=EVEN, vat=pl.col("turnover") * 2).set(**settings)
    assert survey.cli("check").status == status
    survey.store()
    assert approve(survey).status == status


def test_turning_it_off_takes_a_reason_once_and_so_does_hiding_a_cell_later(survey):
    regions(survey).set(disclosure={"enabled": False}).store()
    assert "disclosure.enabled" in approve(survey).err
    assert approve(survey, "--reason", "The figures are public by law").status == 0
    regions(survey, "2026-02", turnover=pl.col("turnover") + 1).store()
    assert approve(survey).status == 0

    refused = approve(survey.set(disclosure={"enabled": None}))
    assert refused.status == 2
    assert "region=alone" in refused.err
    assert not hidden(survey)
    assert approve(survey, "--reason", "Better late").status == 0
    assert "alone" in hidden(survey)


@pytest.mark.slow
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


EVEN = {name: [100, 110, 120, 130] for name in ("north", "south", "east", "west")}


def test_imputed_units_hide_nobody(survey):
    regions(survey, firms={**EVEN, "thin": [300, 310, 320, 330]})
    answers = pl.read_csv(survey.path / "responses/2026-01.csv")
    survey.put("responses", "2026-01", answers.filter(~pl.col("unit_id").is_in(["thin2", "thin3"])))
    survey.store()
    approve(survey)
    cell = survey.read("2026-01", "cells").filter(domain="region=thin")
    assert cell.select("enterprises", "state").row(0) == (2, "primary")


def test_two_geographies_that_differ_by_one_firm_do_not_give_it_away(survey):
    is_up = pl.col("region").is_in(["north", "east"]) | (pl.col("unit_id") == "south0")
    half = pl.col("unit_id").str.tail(1).cast(int) % 2
    regions(survey, firms=EVEN, zone=pl.format("{}-{}", is_up, half))
    survey.set(estimates={"domains": ["region", "zone"]}).store()
    approve(survey)
    assert "primary" not in survey.read("2026-01", "cells")["state"]
    # Either side gives the firm: its zones less their regions, or the other way about.
    assert hidden(survey) & {"north", "east", "zone=true-0", "zone=true-1"}
    assert hidden(survey) & {"south", "west", "zone=false-0", "zone=false-1"}


def test_a_breakdown_in_place_of_a_released_one_takes_a_reason_and_beside_it_none(survey):
    regions(survey, firms={**EVEN, "alone": [700]}, zone=pl.col("region").replace("alone", "west"))
    survey.store()
    approve(survey)
    survey.set(estimates={"domains": ["zone"]}).store(revise=True)
    assert "may give a hidden cell away" in " ".join(approve(survey).err.split())

    survey.set(estimates={"domains": ["region", "zone"]}).store(revise=True)
    assert approve(survey).status == 0
    assert {"zone=west", "west"} & hidden(survey)


@pytest.mark.slow
def test_a_breakdown_that_comes_back_hides_what_it_hid_before(survey):
    regions(survey, firms={**EVEN, "alone": [700], "small": [30] * 4}).store()
    approve(survey)
    assert hidden(survey) == {"alone", "small"}
    survey.set(estimates={"domains": []}).store(revise=True)
    approve(survey)
    regions(survey, firms={**EVEN, "alone": [700], "small": [200] * 4})
    survey.set(estimates={"domains": ["region"]}).store(revise=True)
    assert approve(survey, "--reason", "A correction").status == 0
    assert hidden(survey) == {"alone", "small"}


def test_a_frame_that_has_lost_its_enterprises_takes_a_reason(survey):
    regions(survey, firms=EVEN, owner=pl.col("unit_id")).set(disclosure={"enterprise": "owner"})
    regions(survey, "2026-02", EVEN, owner=pl.lit(None, pl.String), turnover=pl.col("turnover") + 1).store()
    assert approve(survey, "--period", "2026-01").status == 0
    assert '16 of the 16 respondents that had a "owner"' in " ".join(approve(survey).err.split())


def test_totals_that_add_up_take_a_reason_until_the_settings_say_so(survey):
    exports = pl.int_range(pl.len()) % 5 * 7
    regions(survey, exports=exports, home=pl.col("turnover") + 30 - exports, turnover=pl.col("turnover") + 30)
    survey.set(estimates={"totals": ["turnover", "home", "exports"]}).store()
    assert "is the sum of the others" in " ".join(approve(survey).err.split())
    survey.set(estimates={"sums": {"turnover": ["home", "exports"]}}).store(revise=True)
    assert approve(survey).status == 0


def test_under_fixed_weights_a_hidden_stratum_hides_the_domains_that_weight_it_otherwise(survey):
    regions(survey, firms={**EVEN, "alone": [104]}, side=pl.int_range(pl.len()) % 2)
    weights = dict.fromkeys([*EVEN, "alone"], 0.2)
    index = {"totals": [], "indexes": ["turnover"], "relatives": "fixed-base", "index_weights": weights}
    survey.set(frame={"strata": ["region"]}, estimates={**index, "domains": ["side"]}).store()
    approve(survey)
    assert {"stratum=alone", "side=0", "side=1"} < hidden(survey)
    assert "all" not in hidden(survey)


def test_an_item_that_joins_a_hidden_group_does_not_show_the_groups_level(survey):
    rng, unit = np.random.default_rng(1), pl.int_range(pl.len())
    for period in ("2026-11", "2026-12", "2027-01"):
        joins = (unit <= 5) & (period > "2027")
        group = pl.when((unit == 0) | joins).then(pl.lit("G")).otherwise((unit % 3).cast(pl.String))
        frame = pl.DataFrame({"unit_id": range(60), "size": [5.0] + [1.0] * 59}).with_columns(
            group=group, item=pl.format("{}-{}", group, joins & (unit > 0))
        )
        prices = rng.uniform(100, 104, 60)
        survey.put("frames", period, frame)
        survey.put("responses", period, frame.select("unit_id", product=pl.lit("x"), price=prices))
    priced(survey, sample_size=60).store()
    assert approve(survey, "--earlier").status == 0
    assert "item=G-true" in hidden(survey, "2027-01")
    assert "all" not in hidden(survey, "2026-12") | hidden(survey, "2027-01")
