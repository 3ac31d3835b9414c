from itertools import product

import numpy as np
import polars as pl
import pytest

from occasio.schemas.errors import InputError
from testkit.series_surveys import approve, firms, published, released, turning_over


@pytest.mark.slow
def test_the_january_step_is_noted_and_linking_removes_it(survey):
    turning_over(survey, 6).set(release={"births": "none"}).store()
    approve(survey)
    assert released(survey, "percent_change")["2026-Q1"] == pytest.approx(6.38, abs=0.01)
    noted = published(survey).filter(pl.col("note").str.contains("add about 8.7% overall"))
    assert set(noted.select("period", "statistic").rows()) == {
        *product(["2026-Q1"], ["change", "percent_change"]),
        *product(["2026-Q1", "2026-Q2"], ["year_change", "year_percent_change"]),
    }

    told = approve(survey.set(release={"births": "link"}))
    assert "Revised by a new allowance for births: 12 levels, of 2025-Q2 to 2026-Q2" in told
    assert list(released(survey, "percent_change").values()) == pytest.approx([0] * 5, abs=0.1)
    levels = released(survey)
    assert released(survey, "year_total")["2025-Q4"] == pytest.approx(sum(list(levels.values())[:4]))
    north, south = (released(survey, domain=f"region={each}")["2025-Q4"] for each in ("north", "south"))
    assert north + south == pytest.approx(levels["2025-Q4"])
    assert survey.cli("verify").status == 0


@pytest.mark.slow
def test_the_first_factor_serves_until_the_next_frame_is_approved(survey):
    turning_over(survey, 5).set(release={"births": "link", "first_birth_factor": 1.05}).store()
    approve(survey, "2025-Q4")
    assert released(survey)["2025-Q3"] == pytest.approx(9600 * 1.05**0.5)
    approve(survey)
    assert released(survey)["2025-Q3"] == pytest.approx(9600 * (100 / 92) ** 0.5)


@pytest.mark.slow
def test_errors_follow_the_levels(survey):
    # Under disclosure control, errors keep only two digits.
    turning_over(survey, 5).set(disclosure={"enabled": False})
    survey.set(design={"sample_size": 60}, release={"births": "none"}).store()
    approve(survey, reason="Checked")
    before = published(survey)
    approve(survey.set(release={"births": "link"}))
    after, k = published(survey), 100 / 92
    for statistic, growth in (("level", k**0.75), ("percent_change", k**0.25)):
        old, new = (
            each.filter(period="2025-Q4", statistic=statistic, domain="region=north").row(0, named=True)
            for each in (before, after)
        )
        assert new["standard_error"] == pytest.approx(growth * old["standard_error"]) != 0
        assert new["ci_high"] - new["estimate"] == pytest.approx(growth * (old["ci_high"] - old["estimate"]))


def test_units_that_split_from_an_old_one_are_no_births(survey):
    turning_over(survey, 5).set(frame={"predecessor": "was"}, release={"births": "link"})
    was = pl.when(pl.col("unit_id").is_in(["u100", "u101", "u102"])).then(pl.lit("u000"))
    survey.put("frames", "2026", firms(range(8, 108)).with_columns(was=was))
    survey.store()
    approve(survey)
    assert survey.query("SELECT max(frame_factor) FROM birth_links") == [(pytest.approx(100 / 95),)]


@pytest.mark.slow
def test_a_far_factor_takes_a_reason_once_or_is_declared_a_new_scope(survey):
    turning_over(survey, 4).set(release={"births": "link", "first_birth_factor": 1.08})
    survey.put("frames", "2026", wider := firms(range(8, 130)))
    for period in ("2026-Q1", "2026-Q2"):
        survey.put("responses", period, wider.select("unit_id", turnover=100))
    survey.store()
    with pytest.raises(InputError, match=r"add 32\.6% to the frame of 2026-Q1, where 8\.0% was expected"):
        approve(survey, "2026-Q1")
    assert survey.query("FROM releases") == []
    approve(survey, "2026-Q1", reason="A boom")
    approve(survey)

    approve(survey.set(release={"new_scope": ["2026-Q1"]}))
    assert list(released(survey).values())[:4] == pytest.approx(
        np.array([10_000, 9800, 9600, 9400]) * 1.08 ** (np.arange(4) / 4)
    )
    statuses = released(survey, "percent_change", "status")
    assert [period for period in statuses if statuses[period]] == ["2026-Q1"]
