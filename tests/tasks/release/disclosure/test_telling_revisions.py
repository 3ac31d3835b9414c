"""Which revisions give one enterprise's value away, and so take a reason."""

import polars as pl
import pytest

from occasio.tasks.outputs.files import write_published
from occasio.tasks.outputs.headlines import in_words
from occasio.tasks.release.editions import shown_edition
from testkit.disclosure_audit import Audit
from tests.tasks.estimate.test_classifications import TREE, classified
from tests.tasks.release.disclosure.test_leaks import DRAFTING, hidden, release
from tests.tasks.release.disclosure.test_protecting import EVEN, regions

BEFORE = {**EVEN, "north": [0, 110, 120, 130], "alone": [700], "small": [30, 30, 30, 30]}


@pytest.mark.parametrize(
    ("change", "cell"),
    [
        ({"north": [150, 110, 120, 130]}, "region=north"),
        ({"south": [0, 110, 120, 130]}, "region=south"),
        # The firm that went from 110 to 160 can take its own 50 off.
        ({"north": [150, 160, 120, 130]}, "region=north"),
        # Its cell is hidden, but the others' revisions can be taken off the whole's.
        ({"alone": [70], "east": [140, 150, 160, 170]}, "all, less the shown cells by region"),
        ({"north": [0, 187, 120, 130]}, None),
        ({"north": [150, 160, 170, 180]}, None),
    ],
)
def test_a_revision_that_is_one_firms_value_takes_a_reason_and_stays_out_of_prefect(survey, change, cell):
    release(regions(survey, firms=BEFORE), "Checked")
    regions(survey, firms={**BEFORE, **change}).run(DRAFTING)
    edition = shown_edition(survey.load(), survey.history())
    objections = " ".join(edition.draft.objections)
    assert f'"turnover {cell}"' in objections if cell else not objections
    assert any(in_words(edition)) == (cell is None)


def test_two_drafts_that_differ_by_one_firms_value_are_not_both_shown_in_prefect(survey):
    regions(survey, firms=BEFORE).store()
    regions(survey, firms={**BEFORE, "north": [150, 110, 120, 130]}).run(DRAFTING)
    edition = shown_edition(survey.load(), survey.history())
    assert (edition.is_withheld, edition.draft.objections) == (True, [])


def test_an_ordinary_late_return_stops_nothing(survey):
    regions(survey, firms=EVEN)
    answers = pl.read_csv(survey.path / "responses/2026-01.csv")
    survey.put("responses", "2026-01", answers.filter(pl.col("unit_id") != "north3"))
    release(survey)
    survey.put("responses", "2026-01", answers)
    assert "It revises" in release(survey)


def objections_to(survey, before, after):
    release(regions(survey, firms=before), "Checked")
    regions(survey, firms={**before, **after}).run(DRAFTING)
    return " ".join(shown_edition(survey.load(), survey.history()).draft.objections)


def test_a_late_return_stops_nothing_though_it_is_half_of_what_was_imputed(survey):
    before = {"north": [100, 100, 100, None], "south": [100] * 4}
    assert objections_to(survey, before, {"north": [100, 100, 100, 50]}) == ""


def test_a_late_return_for_which_nothing_stood_in_takes_a_reason(survey):
    """The firm has next to no size, and so next to nothing is imputed."""
    size = pl.when(pl.col("unit_id") == "north3").then(0.01).otherwise(1)
    release(regions(survey, firms={**EVEN, "north": [100, 110, 120, None]}, employees=size), "Checked")
    regions(survey, firms=EVEN, employees=size).store()
    assert '"turnover region=north" is about' in release(survey, "Checked")


@pytest.mark.parametrize(
    ("old", "new", "count", "is_held"),
    [
        pytest.param(200, 360, 20, False, id="a crowd of ordinary revisions"),
        pytest.param(200, 360, 19, True, id="too few"),
        pytest.param(200, 260, 20, True, id="smaller ones"),
        pytest.param(360, 200, 20, True, id="the other way"),
        pytest.param(500, 660, 20, True, id="of firms too large for the cell"),
        pytest.param(0, 160, 20, True, id="that are firms' values too"),
    ],
)
def test_a_corrected_nil_passes_only_among_many_ordinary_revisions_like_it(survey, old, new, count, is_held):
    before = {**BEFORE, "crowd": [old] * count + [400] * 3}
    after = {"north": [150, 110, 120, 130], "crowd": [new] * count + [400] * 3}
    assert ('"turnover region=north"' in objections_to(survey, before, after)) == is_held


@pytest.mark.parametrize(
    ("figure", "count", "is_held"), [(300, 19, False), (300, 18, True), (3000, 19, True)]
)
def test_a_withdrawn_figure_is_a_placeholder_only_in_a_crowd_of_its_size(survey, figure, count, is_held):
    before = {**EVEN, "north": [figure, 900, 900, 900], "crowd": [200] * count + [400] * 3}
    after = {"north": [0, 900, 900, 900], "crowd": [0] * count + [400] * 3}
    assert ('"turnover region=north"' in objections_to(survey, before, after)) == is_held


@pytest.mark.parametrize(
    ("change", "sums"),
    [
        ({"47.19": [150, 110, 120, 130]}, ["region=47.19", "region=47.1", "region=nofuel", "region=47"]),
        # Food stores are in 47.11, 47.1 and nofuel, and must be taken off 47 just once.
        ({"47.3": [70], "47.11": [140, 150, 160, 170]}, ["region=47, less the shown cells by region"]),
        ({"47.19": [0, 187, 120, 130]}, []),
    ],
)
def test_a_telling_revision_is_found_at_each_level_of_a_tree(survey, change, sums):
    before = dict.fromkeys(("47.11", "47.2", "45"), EVEN["north"])
    before |= {"47.19": BEFORE["north"], "47.3": [700], "47.4": [30] * 4}
    classified(survey, TREE + "47.4,47,Markets\n", "region")
    said = objections_to(survey, before, change)
    assert [each for each in sums if f'"turnover {each}"' not in said] == []
    assert bool(said) == bool(sums)


def test_a_cell_is_hidden_to_cover_a_lone_firms_withdrawn_figure(survey):
    """The whole less the shown regions would fall by just the firm's 300, in a crowd that stops nothing."""
    before = {**EVEN, "alone": [300], "small": [30] * 4, "crowd": [200] * 19 + [400] * 3}
    release(regions(survey, firms=before))
    write_published(survey.load())
    audit = Audit(survey).read()
    assert hidden(survey) == {"alone", "small"}
    regions(survey, firms={**before, "alone": [0], "crowd": [0] * 19 + [400] * 3}).run(DRAFTING)
    assert shown_edition(survey.load(), survey.history()).draft.objections == []
    release(survey, "The zeros are true")
    write_published(survey.load())
    assert hidden(survey) == {"alone", "small", "crowd"}
    assert survey.read("2026-01", "cells").filter(state="covering")["domain"].to_list() == ["region=crowd"]
    assert (audit.read().narrowed(), len(audit.needs)) == ([], 2)
