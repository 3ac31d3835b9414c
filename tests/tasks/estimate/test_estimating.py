import fastexcel
import polars as pl
import pytest

from occasio.methods.scheme_table import SCHEMES
from occasio.schemas.errors import InputError
from testkit.surveys import SurveyFolder, registers

MONTHS = registers(4)
FIRST = MONTHS["2026-01"]
UNIT, TURNOVER = pl.col("unit_id"), pl.col("turnover")


def drawn(survey, population=FIRST):
    """Draw the first period, and give its sample with the true values."""
    survey.add({"2026-01": population}, responses=False).store()
    return survey.read("2026-01").join(
        population.select("unit_id", "turnover"), on="unit_id", maintain_order="left"
    )


def answer(survey, table, period="2026-01"):
    survey.put("responses", period, table)
    return survey.store()


def vintages(survey):
    return dict(survey.query("SELECT period, vintage FROM occasions"))


def test_direct_estimates_are_weighted_sums_and_domains_add_up(survey):
    survey.set(estimates={"calibrate": {}}).add(MONTHS).store()
    sample = survey.read("2026-04").join(MONTHS["2026-04"].select("unit_id", "turnover"), on="unit_id")
    for region, total in sample.group_by("region").agg(pl.col("weight").dot("turnover")).rows():
        assert survey.estimate("2026-04", domain=f"region={region}")["estimate"] == pytest.approx(total)
    assert survey.estimate("2026-04", statistic="previous_level")["estimate"] == pytest.approx(
        survey.estimate("2026-03")["estimate"]
    )
    composite = survey.read("2026-04", "estimates").filter(estimator="composite")
    whole = dict(composite.filter(domain="all").select("statistic", "estimate").rows())
    assert whole["change"] == pytest.approx(whole["level"] - whole["previous_level"])
    assert whole["percent_change"] == pytest.approx(100 * whole["change"] / whole["previous_level"])
    assert composite.filter(pl.col("domain") != "all", statistic="level")["estimate"].sum() == pytest.approx(
        whole["level"]
    )


@pytest.mark.slow
def test_corrected_responses_revise_their_period_and_the_window_after_it(survey, tmp_path):
    survey.set(estimates={"window": 3}).add(MONTHS).store()
    before = survey.estimate("2026-01")["estimate"]
    corrected = FIRST.with_columns(TURNOVER * 1.5)
    answer(survey, corrected)
    # April is outside the window, but its change in the series starts from March's level.
    assert vintages(survey) == {"2026-01": 2, "2026-02": 2, "2026-03": 2, "2026-04": 2}
    query = "SELECT estimate FROM estimate_vintages "
    query += "WHERE (period, domain, estimator) = ('2026-01', 'all', 'direct')"
    assert [row[0] for row in survey.query(f"{query} ORDER BY vintage")] == pytest.approx(
        [before, 1.5 * before]
    )
    fresh = SurveyFolder(tmp_path / "fresh", estimates={"window": 3})
    fresh.add({**MONTHS, "2026-01": corrected}).store()
    assert all(fresh.read(period, "estimates").equals(survey.read(period, "estimates")) for period in MONTHS)
    assert survey.query("SELECT reason FROM vintages WHERE vintage = 2 AND period = '2026-01'") == [
        ("new responses for 2026-01",)
    ]


def test_a_period_is_published_without_a_late_one_and_revised_when_it_comes(survey):
    survey.add(dict(list(MONTHS.items())[:2]), responses=False)
    findings = answer(survey, MONTHS["2026-02"], "2026-02")
    assert any("no estimate of change" in finding.text for finding in findings)
    assert set(survey.read("2026-02", "estimates")["statistic"]) == {"level"}
    answer(survey, FIRST)
    assert "change" in survey.read("2026-02", "estimates")["statistic"]


def test_a_period_waits_below_the_response_rate_and_a_cut_file_does_not_unpublish_it(survey):
    sample = drawn(survey).select("unit_id", "turnover")
    assert "needs 50%" in answer(survey, sample.head(39))[-1].text
    assert "estimates" not in survey.tables("2026-01")
    answer(survey, sample.gather_every(2))
    published = survey.estimate("2026-01")
    assert "earlier estimates stand" in answer(survey, sample.head(5))[-1].text
    assert survey.estimate("2026-01") == published
    answer(survey, sample)
    assert vintages(survey) == {"2026-01": 2}


def test_a_blank_is_nonresponse_for_that_variable_only(survey):
    sample = drawn(survey.set(estimates={"totals": ["turnover", "staff"], "calibrate": {}}))
    third = pl.int_range(pl.len()) % 3 == 0
    answer(
        survey, sample.select("unit_id", "turnover", staff=pl.when(~third | pl.col("take_all")).then("size"))
    )
    assert survey.estimate("2026-01")["estimate"] == pytest.approx(sample["weight"].dot(sample["turnover"]))
    assert survey.estimate("2026-01", variable="staff")["estimate"] == pytest.approx(FIRST["employees"].sum())
    rates = survey.read("2026-01", "response_rates")
    assert rates["responded"].to_list() == [80, 80 - len(sample.filter(third & ~pl.col("take_all")))]


def test_a_variable_that_nobody_gave_has_no_estimate(survey):
    sample = drawn(survey.set(estimates={"totals": ["turnover", "staff"]}))
    answer(survey, sample.select("unit_id", "turnover", staff=None))
    row = survey.estimate("2026-01", variable="staff")
    assert (row["estimate"], row["note"]) == (None, "no estimate: no unit gave a value")


def test_take_all_nonrespondents_are_imputed_and_marked(survey):
    sample = drawn(survey)
    giant = sample.sort("size")["unit_id"][-1]
    answer(survey, sample.select("unit_id", "turnover").filter(giant != UNIT))
    (imputed,) = survey.read("2026-01", "imputed").rows(named=True)
    (rates,) = survey.read("2026-01", "response_rates").rows(named=True)
    assert (imputed["unit_id"], imputed["imputed_from"]) == (giant, "size")
    assert rates["imputed_share"] == pytest.approx(imputed["value"] / survey.estimate("2026-01")["estimate"])
    assert rates["response_rate"] == 79 / 80
    assert rates["weighted_response_rate"] == pytest.approx(
        1 - sample["size"].max() / FIRST["employees"].sum()
    )


def test_a_domain_with_no_sampled_unit_has_no_estimate(survey, tmp_path):
    left_out = FIRST.join(drawn(SurveyFolder(tmp_path / "first")), on="unit_id", how="anti")["unit_id"][0]
    remote = FIRST.with_columns(region=pl.when(left_out == UNIT).then(pl.lit("remote")).otherwise("region"))
    findings = survey.add({"2026-01": remote}).store()
    row = survey.estimate("2026-01", domain="region=remote")
    assert (row["estimate"], row["standard_error"], row["note"]) == (
        None,
        None,
        "no estimate: no unit observed",
    )
    assert any("region=remote" in finding.text for finding in findings)


def test_a_stratum_with_no_respondent_is_flagged_and_not_zero(survey):
    sample = drawn(survey.set(estimates={"domains": ["industry"]}))
    findings = answer(survey, sample.filter(pl.col("industry") != "food").select("unit_id", "turnover"))
    row = survey.estimate("2026-01", domain="industry=food")
    assert row["estimate"] > 0
    assert row["standard_error"] > 0
    assert "thin stratum" in row["note"]
    assert any('"food": no take-some respondent' in finding.text for finding in findings)


def test_bad_responses_are_refused_by_row_and_store_nothing(survey):
    one, two, three = drawn(survey)["unit_id"][:3]
    before = survey.load().store.read_bytes()
    text = f"unit_id,turnover,status\n{one},1,pending\n{two},1,\n{two},2,\n{three},lots,\noutside,junk,\n"
    with pytest.raises(InputError) as raised:
        answer(survey, text)
    assert [(problem.cause.split()[0], problem.lines) for problem in raised.value.problems] == [
        ("status", (2,)),
        ("unit_id", (3, 4)),
        ("turnover", (5,)),
    ]
    assert survey.load().store.read_bytes() == before


def test_responses_that_lost_their_leading_zeros_are_stopped(survey):
    with pytest.raises(InputError, match=r"responses/2026-01.csv, line 2: .* leading zeros"):
        answer(survey, drawn(survey).select(UNIT.cast(int), "turnover"))


def test_an_id_without_zeros_that_is_on_the_frame_is_another_unit(survey):
    survey.set(prn={"column": "own"}, design={"sample_size": 2})
    survey.put(
        "frames", "2026-01", "unit_id,industry,region,employees,own\n012,a,n,1,.1\n12,a,n,1,.9\nb,a,n,1,.2\n"
    )
    answer(survey, "unit_id,turnover\n12,100\nb,1\n")
    assert survey.estimate("2026-01")["estimate"] == pytest.approx(3)


def test_formula_like_ids_come_back_from_our_own_outputs(survey):
    survey.set(output={"workbook": True}).add(
        {"2026-01": FIRST.with_columns(unit_id="=" + UNIT)}, responses=False
    ).work()
    as_written = pl.read_csv(survey.path / "output" / "2026-01" / "sample.csv")
    assert not as_written["unit_id"].str.starts_with("=").any()
    answer(survey, as_written.select("unit_id", turnover="size"))
    assert survey.estimate("2026-01")["estimate"] == pytest.approx(FIRST["employees"].sum())
    survey.work()
    workbook = fastexcel.read_excel(survey.path / "output" / "2026-01" / "workbook.xlsx")
    assert workbook.sheet_names == ["sample", "estimates"]
    assert workbook.load_sheet("sample").height == 80


def test_an_index_weights_by_size_over_the_units_in_scope(survey):
    weights = {"construction": 1, "food": 2, "manufacturing": 3, "retail": 4, "transport": 10}
    ratios = {"per_head": ["turnover", "staff"]}
    sample = drawn(
        survey.set(estimates={"totals": [], "indexes": ["relative"], "ratios": ratios, "calibrate": {}})
    )
    outside = pl.int_range(pl.len()) % 5 == 0
    sample = sample.with_columns(
        relative=TURNOVER / pl.col("size"), staff=pl.col("size") + 1, outside=outside
    )
    status = pl.when("outside").then(pl.lit("out_of_scope"))
    answer(survey, sample.select("unit_id", "relative", "turnover", "staff", status=status))
    inside, weight = sample.filter(~pl.col("outside")), pl.col("weight")
    index = (weight * pl.col("size")).dot("relative") / weight.dot("size")
    assert survey.estimate("2026-01")["estimate"] == pytest.approx(inside.select(index).item())
    per_head = inside.select(weight.dot("turnover") / weight.dot("staff")).item()
    assert survey.estimate("2026-01", variable="per_head")["estimate"] == pytest.approx(per_head)
    survey.set(estimates={"index_weights": weights}).store(revise=True)
    by_stratum = {label: survey.estimate("2026-01", domain=f"stratum={label}") for label in weights}
    for label, value in inside.group_by("stratum").agg(index).rows():
        assert by_stratum[label]["estimate"] == pytest.approx(value)
    overall = survey.estimate("2026-01")
    assert overall["estimate"] == pytest.approx(
        sum(w * by_stratum[h]["estimate"] for h, w in weights.items()) / 20
    )
    variance = sum((w * by_stratum[h]["standard_error"] / 20) ** 2 for h, w in weights.items())
    assert overall["standard_error"] == pytest.approx(variance**0.5)


@pytest.mark.parametrize("slip", [1000, 0.001])
def test_a_value_in_the_wrong_unit_heads_the_list_of_influences(survey, slip):
    sample = drawn(survey)
    typed = sample.sort("turnover")["unit_id"][-1]
    assert "needs-review" not in [finding.topic for finding in answer(survey, FIRST)]
    survey.put(
        "responses", "2026-01", FIRST.with_columns(TURNOVER * pl.when(typed == UNIT).then(slip).otherwise(1))
    )
    assert typed in survey.cli("check").out
    assert "needs-review" in [finding.topic for finding in survey.store()]
    assert survey.read("2026-01", "influence").select("unit_id", "suspect").row(0) == (typed, True)


def test_changed_settings_revise_published_periods_only_on_request(survey):
    survey.add({"2026-01": FIRST}).store()
    assert "--revise" in survey.set(estimates={"totals": ["turnover", "employees"]}).store()[-1].text
    assert vintages(survey) == {"2026-01": 1}
    survey.store(revise=True)
    assert survey.estimate("2026-01", variable="employees")["estimate"] == pytest.approx(
        FIRST["employees"].sum()
    )
    assert survey.query("SELECT DISTINCT reason FROM estimate_vintages WHERE vintage = 2") == [
        ("the settings changed",)
    ]


@pytest.mark.slow
def test_top_up_refills_the_net_sample_and_leaves_the_next_one_alone(survey, tmp_path):
    status = pl.when(UNIT.cast(int) % 5 == 0).then(pl.lit("out_of_scope"))
    first = drawn(survey)
    answer(survey, FIRST.with_columns(status=status))
    rounds = 0
    while "added" in (text := survey.top_up("2026-01")[0].text) and "No unit" not in text:
        rounds += 1
    survey.add({"2026-02": MONTHS["2026-02"]}).store()
    final = survey.read("2026-01")
    added = pl.concat(survey.read("2026-01", f"top-up-{number}") for number in range(1, rounds + 1))
    assert rounds > 1
    assert sorted([*first["unit_id"], *added["unit_id"]]) == final["unit_id"].to_list()
    net = final.filter(UNIT.cast(int) % 5 != 0)["stratum"].value_counts().sort("stratum")
    assert net.equals(first["stratum"].value_counts().sort("stratum"))
    assert survey.read("2026-01", "response_rates")["responded"].to_list() == [80]
    plain = SurveyFolder(tmp_path / "plain")
    plain.add({period: MONTHS[period] for period in ("2026-01", "2026-02")}, responses=False).store()
    assert plain.read("2026-02").equals(survey.read("2026-02"))
    assert "top-ups" in survey.cli("verify").out


OWN_METHODS = {"des-raj": "pps-wr", "des-raj-modified": "pps-wr", "ghangurde-rao": "rhc", "chotai": "rhc"}
OWN_METHODS |= {"chotai-kulldorff": "rhc", "prasad-graham": "rhc"}
DESIGNS = [*OWN_METHODS.items(), ("prasad-graham", "sps"), ("prn", "pareto"), ("prn", "poisson")]
DESIGNS += [("independent", "conditional-poisson"), ("independent", "systematic")]


@pytest.mark.slow
@pytest.mark.parametrize(("scheme", "method"), DESIGNS)
def test_every_design_runs_in_a_real_survey(survey, scheme, method):
    assert {name for name, _ in DESIGNS} == set(SCHEMES)
    months = {period: MONTHS[period] for period in ("2026-01", "2026-02", "2026-03")}
    survey.set(design={"method": method, "sample_size": 120}, rotation={"scheme": scheme}).add(months).store()
    for period, population in months.items():
        assert survey.read(period)["take_all"].any()
        row = survey.estimate(period, estimator="composite")
        assert abs(row["estimate"] - population["turnover"].sum()) < 5 * row["standard_error"]
    estimators = set(survey.read("2026-02", "estimates")["estimator"])
    assert estimators == {"direct", "composite", *(("matched", "unmatched") if scheme in OWN_METHODS else ())}
    assert survey.cli("verify").status == 0


def test_a_steered_subsample_waits_for_the_base_responses(survey):
    survey.set(design={"method": "rhc"}, rotation={"scheme": "prasad-graham"})
    assert "steered by the responses for 2026-01" in survey.add(MONTHS, responses=False).store()[-1].text
    assert list(vintages(survey)) == ["2026-01"]
    answer(survey, FIRST)
    assert sorted(vintages(survey)) == ["2026-01", "2026-02", "2026-03"]


def test_neyman_allocation_follows_last_periods_spread(survey):
    calm = pl.when(pl.col("industry") == "food").then(TURNOVER).otherwise("employees")
    months = {period: MONTHS[period].with_columns(turnover=calm) for period in ("2026-01", "2026-02")}
    survey.set(design={"allocation": "neyman"}).add(months).store()
    before, after = (
        row[0] for row in survey.query("SELECT planned FROM strata WHERE stratum = 'food' ORDER BY period")
    )
    assert before < 30
    assert after > 60


def test_a_stratum_that_goes_out_of_scope_leaves_its_weight_to_the_others(survey):
    weights = dict.fromkeys(FIRST["industry"].unique(), 1)
    survey.set(estimates={"totals": [], "indexes": ["relative"], "index_weights": weights})
    for period, table in list(MONTHS.items())[:3]:
        gone = (pl.col("industry") == "food") & (period == "2026-03")
        status = pl.when(gone).then(pl.lit("out_of_scope"))
        survey.add({period: table.with_columns(relative=TURNOVER / pl.col("employees"), status=status)})
    survey.store()
    levels = survey.read("2026-03", "estimates").filter(statistic="level", estimator="composite")
    by_stratum = dict(
        levels.filter(pl.col("domain").str.starts_with("stratum=")).select("domain", "estimate").rows()
    )
    assert by_stratum.pop("stratum=food") is None
    assert levels["estimate"][0] == pytest.approx(sum(by_stratum.values()) / 4)


def test_a_standard_error_of_zero_needs_a_census(survey):
    table = FIRST.with_columns(county=UNIT.cast(int) % 60, relative=TURNOVER / pl.col("employees"))
    survey.set(estimates={"indexes": ["relative"], "domains": ["county", "industry"]}).add({"2026-01": table})
    survey.put(
        "responses", "2026-01", table.with_columns(status=pl.when(industry="food").then(pl.lit("dead")))
    )
    survey.store()
    rows = survey.read("2026-01", "estimates").filter(pl.col("estimate").is_not_null())
    assert rows["standard_error"].min() > 0.01
    assert rows.filter(pl.col("standard_error").is_null())["note"].str.contains("too few units").mean() == 1
    assert "thin stratum" in survey.estimate("2026-01", domain="industry=food")["note"]


def test_a_rise_in_a_negative_total_is_a_positive_percentage(survey):
    for period, factor in (("2026-01", -2), ("2026-02", -1)):
        survey.add({period: FIRST.with_columns(turnover=pl.col("employees") * factor)})
    survey.store()
    assert survey.estimate("2026-02", statistic="percent_change")["estimate"] == pytest.approx(50)


@pytest.mark.slow
def test_the_estimates_stand_until_a_top_ups_units_are_heard_from(survey):
    status = pl.when(UNIT.cast(int) % 3 == 0).then(pl.lit("out_of_scope"))
    answer(
        survey,
        drawn(survey.set(responses={"nonrespondents": "in-scope"})).select(
            "unit_id", "turnover", status=status
        ),
    )
    survey.top_up("2026-01")
    survey.store()
    assert "no status yet" in survey.top_up("2026-01")[0].text
    assert vintages(survey) == {"2026-01": 1}
    answer(survey, FIRST.with_columns(status=status))
    assert vintages(survey) == {"2026-01": 2}
    assert survey.cli("verify").status == 0


def test_a_correction_keeps_the_periods_settings_and_a_revision_needs_no_file(survey):
    survey.add({"2026-01": FIRST}).store()
    answer(survey.set(estimates={"domains": ["industry"]}), FIRST.with_columns(TURNOVER * 2))
    assert survey.read("2026-01", "estimates")["domain"][-1] == "region=west"
    (survey.path / "responses" / "2026-01.csv").unlink()
    survey.store(revise=True)
    assert survey.read("2026-01", "estimates")["domain"][-1] == "industry=transport"
    assert vintages(survey) == {"2026-01": 3}


def two_industries(survey, period, first="a", rise=0.0, **more):
    """A hundred units in each, with price relatives of 1.5 in the first and 1 + `rise` in "b"."""
    row = pl.int_range(200, eager=True)
    table = pl.DataFrame({"unit_id": row + 100, "industry": [first] * 100 + ["b"] * 100, "region": "north"})
    table = table.with_columns(employees=10 + row % 7, relative=pl.Series([1.5] * 100 + [1 + rise] * 100))
    survey.put("frames", period, table)
    return answer(survey, table.with_columns(**more), period)


@pytest.mark.parametrize("case", ["renamed", "arrives", "leaves"])
def test_a_stratum_that_comes_or_goes_is_no_change_in_an_index(survey, case):
    outside = {"status": pl.when(industry="a").then(pl.lit("out_of_scope"))}
    estimates = {"totals": [], "indexes": ["relative"], "index_weights": {"a": 1, "b": 1}}
    survey.set(estimates=estimates, gate={"vanished_strata": 1.0})
    two_industries(survey, "2026-01", **(outside if case == "arrives" else {}))
    first = "a2" if case == "renamed" else "a"
    survey.set(estimates={"index_weights": {first: 1, "b": 1}})
    two_industries(survey, "2026-02", first, 0.02, **(outside if case == "leaves" else {}))
    level = 1.02 if case == "leaves" else 1.26
    for estimator in ("direct", "composite"):
        for statistic, truth in (("level", level), ("change", 0.02), ("previous_level", level - 0.02)):
            row = survey.estimate("2026-02", statistic=statistic, estimator=estimator)
            assert row["estimate"] == pytest.approx(truth)
            assert ("in both periods" in (row["note"] or "")) == (statistic != "level")
    assert ("leaves its weight" in (survey.estimate("2026-02")["note"] or "")) == (case == "leaves")


@pytest.mark.parametrize("scheme", ["prn", "independent", "chotai"])
def test_a_change_from_an_imputed_stratum_is_flagged(survey, scheme):
    survey.set(estimates={"domains": ["industry"]}, rotation={"scheme": scheme})
    answer(survey.add({"2026-01": FIRST}), FIRST.filter(pl.col("industry") != "food"))
    findings = survey.add({"2026-02": MONTHS["2026-02"]}).store()
    assert any('"food", for the change from 2026-01: no take-some' in finding.text for finding in findings)
    noted = survey.read("2026-02", "estimates").filter(pl.col("note").str.contains("in the previous period"))
    assert set(noted.select("domain", "statistic").rows()) == {
        (domain, statistic)
        for domain in ("all", "industry=food")
        for statistic in ("change", "percent_change", "previous_level")
    }


def test_a_sample_of_reported_zeros_has_a_note_on_its_error(survey):
    table = FIRST.with_columns(turnover=pl.when(industry="food").then(0).otherwise("turnover"))
    survey.set(estimates={"domains": ["industry"]}).add({"2026-01": table}).store()
    noted = survey.read("2026-01", "estimates").filter(pl.col("note").str.contains("no spread"))
    assert noted.select("domain", "estimate", "standard_error").rows() == [("industry=food", 0, 0)] * 2


def test_a_previous_level_from_one_respondent_has_no_standard_error(survey):
    estimates = {"totals": [], "indexes": ["relative"]}
    survey.set(estimates=estimates, rotation={"rate": 0}).add({"2026-01": FIRST}, responses=False).store()
    sample = survey.read("2026-01").filter(~pl.col("take_all"))["unit_id"]
    lone = SurveyFolder(survey.path.with_name("lone"), estimates=estimates, rotation={"rate": 0})
    for period, members in (("2026-01", sample[:1]), ("2026-02", sample[:5])):
        region = pl.when(UNIT.is_in(members.to_list())).then(pl.lit("remote")).otherwise("region")
        lone.add({period: FIRST.with_columns(region=region, relative=TURNOVER / pl.col("employees"))})
    lone.store()
    assert lone.estimate("2026-02", domain="region=remote")["standard_error"] > 0
    row = lone.estimate("2026-02", domain="region=remote", statistic="previous_level")
    assert (row["standard_error"], row["note"]) == (None, "no standard error: too few units")
