import pickle
import re

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from occasio.api import InputError, RotatingSample, SurveyWarning
from tests.api.populations import assert_same_figures, eventful, put

pytestmark = pytest.mark.filterwarnings("ignore::occasio.api.SurveyWarning")
slow = pytest.mark.slow

EVERYTHING = {
    "design": {"size_power": 0.5},
    "estimates": {
        "totals": ["turnover", "hours"],
        "ratios": {"per_hour": ["turnover", "hours"]},
        "domains": ["region", "form", ["industry", "region"]],
        "auxiliary": {"hours": "payroll"},
        "outliers": "winsorise",
        "calibrate": {"size": ["region"], "count": ["all"]},
        "window": 3,
    },
}
CHAINED = {"estimates": {"indexes": ["price"], "relatives": "previous-period"}}


def like(survey, first_period):
    wanted = survey.settings.keys() - {"frequency", "schedule", "release"}
    settings = {key: survey.settings[key] for key in wanted}
    return RotatingSample(first_period=first_period, settings=settings)


def new_panel(**arguments):
    return RotatingSample(strata=["industry"], size="employees", sample_size=80, seed=1, **arguments)


def assert_same_sample(sample, expected):
    """But for the types of the frame's own columns, which come back as they were given."""
    expected = expected.with_columns(pl.col("^payroll$").cast(pl.Float64))
    assert_frame_equal(sample.cast(expected.schema), expected, check_exact=True)


@pytest.mark.parametrize(
    ("settings", "count"),
    [
        pytest.param({}, 5, id="plain"),
        pytest.param(EVERYTHING, 5, id="everything", marks=slow),
        pytest.param({"estimates": {"outliers": "winsorise"}}, 14, id="a year", marks=slow),
        pytest.param(CHAINED, 5, id="chained", marks=slow),
        pytest.param({"design": {"allocation": "neyman", "method": "pareto"}}, 5, id="neyman", marks=slow),
        pytest.param(
            {"prn": {"start": 0.9, "share": 0.5}, "rotation": {"rest": True, "frequency": "quarterly"}},
            5,
            id="lane",
            marks=slow,
        ),
        pytest.param({"design": {"method": "poisson"}}, 5, id="poisson", marks=slow),
        pytest.param({"rotation": {"scheme": "independent"}}, 5, id="independent", marks=slow),
        pytest.param(
            {"rotation": {"scheme": "prasad-graham", "rate": 0.4}, "design": {"method": "rhc"}},
            5,
            id="two-phase",
            marks=slow,
        ),
    ],
)
def test_it_draws_and_estimates_as_the_pipeline_does(survey, settings, count):
    made = eventful(count)
    put(survey.set(**settings), made).store()
    panel = like(survey, "2026-01")
    for period, (frame, responses) in made.items():
        assert_same_sample(panel.draw(frame.reverse()), survey.read(period))
        assert_same_figures(panel.estimate(responses), survey.read(period, "estimates"))
        panel = pickle.loads(pickle.dumps(panel))


@slow
def test_undated_occasions_late_responses_and_a_missed_month_give_the_pipelines_figures(survey):
    made = eventful(5)
    put(survey.set(estimates={"totals": ["turnover", "hours"]}), made)
    (survey.path / "responses/2026-03.csv").unlink()
    survey.store()
    panel = new_panel()
    for period, (frame, _) in made.items():
        assert_same_sample(panel.draw(frame), survey.read(period))
    for number in (2, 1, 4):
        panel.estimate(made[f"2026-0{number}"][1], totals="hours", period=str(number))
    figures = panel.estimate(made["2026-05"][1], totals=["turnover", "hours"], domains=["region"])
    assert_same_figures(figures, survey.read("2026-05", "estimates").with_columns(period=pl.lit("5")))


def test_other_kinds_of_table_give_the_same_and_nan_is_a_blank():
    ((frame, responses),) = eventful(1).values()
    results = []
    for convert in (
        lambda table: table,
        lambda table: table.to_dict(as_series=False),
        lambda table: table.to_arrow(),
        lambda table: table.lazy().with_columns(
            pl.col("unit_id").cast(pl.Categorical), pl.col(float).fill_null(np.nan)
        ),
    ):
        panel = new_panel(rate=np.float64(0.3))
        results.append((panel.draw(convert(frame)), panel.estimate(convert(responses), totals="hours")))
    for sample, figures in results[1:]:
        assert_same_sample(sample, results[0][0])
        assert_frame_equal(figures, results[0][1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sample_size": None}, "design.sample_size is missing. Give either"),
        ({"rate": 25}, "rotation.rate cannot be 25. It should be less than or equal to 1."),
        ({"first_period": "January"}, 'first_period: "January" is not a period. Write it like 2026-01'),
        ({"settings": {"design.metod": "sps"}}, 'design.metod is not a setting. Did you mean "method"?'),
        ({"settings": {"design.sample_size": 5}}, "design.sample_size is given by an argument too"),
        ({"settings": {"frame": {"predecessor": "was"}}}, "frame.predecessor needs a survey's folder"),
        ({"settings": "rate=1"}, "settings: this is not a dictionary"),
    ],
)
def test_a_bad_design_is_refused_at_once(arguments, message):
    with pytest.raises(InputError, match=re.escape(message)):
        RotatingSample(**{"sample_size": 10, **arguments})


def test_bad_tables_are_refused_by_column_and_remedy_and_leave_no_trace():
    (frame, responses), (later_frame, later_responses) = eventful(2).values()
    panel, untroubled = new_panel(), new_panel()

    def refused(message, call, table, **arguments):
        with pytest.raises(InputError) as caught:
            call(table, **arguments)
        assert re.search(message, caught.value.details)

    refused("no sample yet. Call `draw`", panel.estimate, responses, totals="turnover")
    for each in (panel, untroubled):
        each.draw(frame)
        each.estimate(responses, totals="turnover")
    blank = frame.with_columns(frame["employees"].clone().scatter(4, None))
    refused("frame, line 5: the size, employees, is blank. Fill it in", panel.draw, blank)
    refused("frame.*employees.*employes", panel.draw, frame.rename({"employees": "employes"}))
    refused("unit_id appears more than once.*Keep one row", panel.draw, pl.concat([frame, frame[:1]]))
    refused("frame: this str .*Give a polars", panel.draw, "frame.csv")
    refused("sample_size does not work for frame", panel.draw, frame.with_columns(industry="unit_id"))
    for message, table, arguments in (
        ("totals: nothing is named", responses, {}),
        ("responses.*turnovr.*turnover", responses, {"totals": "turnovr"}),
        ("turnover is not a number", responses.with_columns(turnover=pl.lit("lots")), {"totals": "turnover"}),
        ('"regoin".*Did you mean "region"', responses[20:], {"totals": "turnover", "domains": "regoin"}),
        ("response rate is .*Check the ids", responses[:50], {"totals": "turnover"}),
        ('period: "2" is not drawn', responses, {"totals": "turnover", "period": "2"}),
        ("rotation.rate cannot be changed here", responses, {"settings": {"rotation.rate": 0.1}}),
    ):
        refused(message, panel.estimate, table, **arguments)

    assert_frame_equal(panel.draw(later_frame), untroubled.draw(later_frame))
    assert_frame_equal(*(each.estimate(later_responses, totals="turnover") for each in (panel, untroubled)))


def test_a_two_phase_scheme_asks_for_the_responses_that_it_needs():
    (frame, responses), _ = eventful(2).values()
    scheme = {"rotation.scheme": "prasad-graham", "design.method": "rhc", "estimates.totals": "turnover"}
    panel = new_panel(settings=scheme)
    panel.draw(frame)
    with pytest.raises(InputError, match=r'estimate\(responses, period="1"\)'):
        panel.draw(frame)
    panel.estimate(responses)
    assert "matched" in panel.draw(frame)["rotation"]


def test_a_runs_warnings_are_raised_at_the_callers_line():
    ((frame, responses),) = eventful(1).values()
    panel = new_panel()
    panel.draw(frame)
    with pytest.warns(SurveyWarning, match="rows for units outside the sample") as caught:
        panel.estimate(responses, totals="turnover")
    assert {each.filename for each in caught} == {__file__}


def test_it_shows_in_a_notebook_without_its_seed():
    panel = RotatingSample(strata="<b>", sample_size=2, seed="a secret")
    assert "&lt;b&gt;" in panel._repr_html_()
    panel.draw({"unit_id": ["a", "b", "c"], "<b>": ["x"] * 3})
    assert repr(panel) == "<RotatingSample: 1 drawn, 0 estimated>"
    assert "<td>3</td><td>2</td>" in panel._repr_html_()
    assert "secret" not in panel._repr_html_()
