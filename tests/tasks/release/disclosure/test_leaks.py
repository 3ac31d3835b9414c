"""Ways in which one firm's value could get out, each with the like case that must still be published."""

import polars as pl
import pytest

from occasio.schemas.errors import InputError
from occasio.tasks.estimate import occasions
from occasio.tasks.release.disclosure import protecting
from occasio.tasks.release.editions import shown_edition
from occasio.tasks.run.agenda import StepKind
from testkit.disclosure_audit import Audit
from testkit.series_surveys import approve, published
from tests.tasks.release.disclosure.test_protecting import EVEN, regions

DRAFTING = [StepKind.DRAW, StepKind.ESTIMATE, StepKind.DRAFT]


def release(survey, reason=None):
    survey.store()
    return approve(survey, reason=reason)


def hidden(survey, variable="turnover"):
    rows = published(survey).filter(variable=variable, statistic="level", status="confidential")
    return {domain.removeprefix("region=") for domain in rows["domain"]}


def test_a_joint_return_is_one_contributor(survey):
    is_covered = pl.col("unit_id").is_in(["joint1", "joint2"])
    regions(survey, firms={**EVEN, "joint": [4321, 0, 0]})
    answers = pl.read_csv(survey.path / "responses/2026-01.csv").with_columns(
        turnover=pl.when(~is_covered).then("turnover"),
        reported_with=pl.when(is_covered).then(pl.lit("joint0")),
    )
    survey.put("responses", "2026-01", answers)
    release(survey, "Checked")
    assert {"joint"} < hidden(survey) - {"all"}


def test_a_lone_zero_is_hidden_with_a_shield_and_three_zeros_are_shown(survey):
    release(regions(survey, firms={**EVEN, "lone": [0], "three": [0, 0, 0]}), "Checked")
    (shield,) = hidden(survey) - {"lone"}
    assert ("lone" in hidden(survey), shield in EVEN) == (True, True)


@pytest.mark.parametrize(("size", "is_hidden"), [(90, True), (30, False)])
def test_a_weight_protects_only_a_unit_that_is_less_likely_in_the_sample_than_not(survey, size, is_hidden):
    """Three units that are always taken share a region with one that has nearly all its value."""
    frame = pl.DataFrame(
        {
            "unit_id": range(104),
            "region": ["led"] * 4 + ["north", "south"] * 50,
            "employees": [float(size), 1, 1, 1] + [(1000 - size) / 100] * 100,
            "always": [False, True, True, True] + [False] * 100,
            "prn": [0.001] + [(number + 1) / 105 for number in range(103)],
            "turnover": [10_000, 15, 15, 20] + [100] * 100,
        }
    )
    survey.set(frame={"strata": [], "force": "always"}, prn={"column": "prn"}, design={"sample_size": 13})
    release(survey.set(estimates={"calibrate": {}}).add({"2026-01": frame}), "Checked")
    leader = survey.read("2026-01").filter(unit_id="0")
    assert leader["inclusion_probability"].item() == pytest.approx(size / 100)
    assert ("led" in hidden(survey)) == is_hidden


def test_a_firm_that_leads_a_shield_cannot_take_its_own_value_off(survey):
    """With the cheapest rectangle, the firm with 100 would know that the lone one has 980 or more."""
    cells = {"a/x": [1000], "a/y": [5000] * 4, "b/x": [5000] * 4, "b/y": [100, 8, 6, 6]}
    cells |= {name: [9000] * 4 for name in ("a/z", "b/z", "c/x", "c/y", "c/z")}
    region = pl.col("region")
    regions(survey, firms=cells, region=region.str.head(1), sector=region.str.tail(1))
    release(survey.set(estimates={"domains": ["region", "sector", ["region", "sector"]]}), "Checked")
    assert "region/sector=a/x" in hidden(survey)
    assert Audit(survey).read(published(survey)).narrowed() == []


def test_proportional_totals_share_a_pattern_that_their_two_sums_do_not_undo(survey):
    firms = {"a": [777], "b": [100, 101, 102, 103], "c": [110, 111, 112, 113], "d": [300] * 4, "e": [400] * 4}
    prices = {"a": 1.1, "b": 1.0, "c": 1.25, "d": 1.05, "e": 0.9}
    regions(survey, firms=firms, volume=pl.col("turnover") / pl.col("region").replace_strict(prices))
    release(survey.set(estimates={"totals": ["turnover", "volume"]}))
    assert hidden(survey) == hidden(survey, "volume")
    # Two sums leave a degree of freedom only among three cells or more.
    assert ("a" in hidden(survey), "all" in hidden(survey), len(hidden(survey)) >= 3) == (True, False, True)


def test_a_domain_with_two_firms_is_hidden_whether_or_not_it_is_sampled(survey):
    frame = pl.DataFrame({"unit_id": range(216), "employees": 1, "turnover": 100}).with_columns(
        region=pl.when(pl.col("unit_id") < 16)
        .then(pl.col("unit_id") // 2)
        .otherwise(8 + pl.col("unit_id") % 2)
    )
    release(survey.set(frame={"strata": []}, design={"sample_size": 54}).add({"2026-01": frame}), "Checked")
    thin = set("01234567")
    assert set() < thin & set(survey.read("2026-01")["region"]) < thin
    assert thin <= hidden(survey)
    release(survey.add({"2026-02": frame.with_columns(turnover=101)}), "Checked")
    states = survey.read("2026-02", "cells").filter(pl.col("domain").str.contains("=[0-7]"))["state"]
    assert list(states) == ["primary"] * 8
    said = " ".join(survey.cli("check").out.split())
    assert "8 domains cannot be published, with under 3 enterprises on the frame" in said


def test_a_breakdown_into_single_firms_is_refused_by_check_before_a_run_and_by_approve(survey):
    regions(survey, firms=EVEN, name=pl.col("unit_id")).set(estimates={"domains": ["name"]})
    assert '"name", in which 16 of 16 domains' in " ".join(survey.cli("check").err.split())
    with pytest.raises(InputError, match="16 of 16 domains"):
        release(survey, "No reason will do")


def test_more_domains_than_the_limit_are_refused_before_anything_is_estimated(survey, monkeypatch):
    monkeypatch.setattr(occasions, "MOST_DOMAINS", 3)
    with pytest.raises(InputError, match=r'gives 4 domains, and the limit is 3.*Drop "region"'):
        regions(survey, firms=EVEN).store()
    assert not survey.history().vintages


def test_check_makes_the_refusals_of_approve(survey):
    regions(survey, firms=EVEN).set(release={"base": "2026"}).store()
    refused = survey.cli("check")
    assert (refused.status, "release.base is 2026" in refused.err) == (2, True)
    survey.set(release={"base": None}, disclosure={"enabled": False})
    assert "disclosure.enabled is false" in " ".join(survey.cli("check").out.split())
    assert not (survey.path / ".occasio/draft").exists()


def test_a_period_that_waits_is_protected_once_and_with_the_same_outcome(survey, monkeypatch):
    periods, protect_period = [], protecting.protect_period
    monkeypatch.setattr(
        protecting, "protect_period", lambda *given: periods.append(given[1].period) or protect_period(*given)
    )
    regions(survey).run(DRAFTING)
    regions(survey, "2026-02", turnover=pl.col("turnover") + 1).run(DRAFTING)
    assert periods == ["2026-01", "2026-02"]
    recalled = shown_edition(survey.load(), survey.history()).table("release_cell")
    (survey.path / ".occasio/draft/record.json").unlink()
    survey.run(DRAFTING)
    assert shown_edition(survey.load(), survey.history()).table("release_cell").equals(recalled)
    assert len(periods) == 4
