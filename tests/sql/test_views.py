"""What analysts see when the fieldwork, the draws and the published figures are not in step."""

import polars as pl
import pytest

from testkit.surveys import registers

LEVEL = "(domain, statistic, estimator) = ('all', 'level', 'direct')"
WEIGHTED = "SELECT count(*), sum(weight * value) FROM published_responses"


def test_a_redraw_marks_the_figures_and_files_that_it_supersedes(survey):
    (population,) = registers(1).values()
    survey.add({"2026-01": population}).store()
    wrong = survey.estimate("2026-01")["estimate"]
    survey.add({"2026-01": population.slice(100)}).redraw("the wrong file")
    assert survey.query(WEIGHTED) == [(0, None)]
    survey.store()
    vintages = f"SELECT vintage, superseded, estimate FROM estimate_vintages WHERE {LEVEL} ORDER BY vintage"
    assert survey.query(vintages) == [(1, True, wrong), (2, False, survey.estimate("2026-01")["estimate"])]
    assert survey.query("SELECT kind, superseded FROM input_files ORDER BY draw, kind") == [
        ("frame", True),
        ("responses", True),
        ("frame", False),
        ("responses", False),
    ]


def test_published_responses_give_the_published_total_while_the_fieldwork_moves_on(survey):
    (population,) = registers(1).values()
    survey.set(estimates={"calibrate": {}}).add({"2026-01": population}, responses=False).work()
    sample = survey.read("2026-01")
    dead = pl.col("unit_id").is_in(sample.filter(~pl.col("take_all"))["unit_id"].head(6).implode())
    answers = population.join(sample, on="unit_id", how="semi").with_columns(
        status=pl.when(dead).then(pl.lit("dead")), turnover=pl.when(~dead).then("turnover")
    )
    survey.put("responses", "2026-01", answers)
    survey.store()
    published = [(len(sample), pytest.approx(survey.estimate("2026-01")["estimate"]))]
    assert survey.query(WEIGHTED) == published

    survey.top_up("2026-01")
    survey.store()
    assert survey.query("SELECT count(*) FROM samples") == [(len(sample) + 6,)]
    assert survey.query(WEIGHTED) == published

    survey.put("responses", "2026-01", answers.head(5))
    survey.store()
    assert survey.query("SELECT count(value) <= 5 FROM responses") == [(True,)]
    assert survey.query(WEIGHTED) == published
