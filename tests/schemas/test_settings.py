from datetime import date

import pytest

from occasio.schemas.errors import InputError
from occasio.schemas.periods import CALENDARS
from occasio.schemas.settings import Settings
from occasio.schemas.survey import load_survey


@pytest.mark.parametrize(
    ("settings", "key", "advice"),
    [
        ({"design": {"sampel_size": 3}}, "sampel_size", 'Did you mean "sample_size"?'),
        ({"rotaton": {"rate": 0.2}}, "[rotaton]", 'Did you mean "rotation"?'),
        ({"store": "../Internal.duckdb"}, "store", "Choose another name"),
        ({"rotation": {"scheme": "chotai", "rate": 1.0}}, "rate", "between 0 and 1"),
        ({"design": {"rate": 0.2}}, "rate", "It belongs under [rotation]"),
        ({"design": {"method": "paretto"}}, "method", 'Did you mean "pareto"?'),
        ({"design": {"method": "systematic"}}, "method", "set rotation.scheme to"),
        ({"design": {"sample_size": 2.9}}, "sample_size", "cannot be 2.9. It should be a whole number"),
        ({"design": {"sample_size": True}}, "sample_size", "whole number"),
        ({"design": {"sample_size_per_stratum": 3}}, "sample_size", "Give either"),
        (
            {"design": {"sample_size": None, "sample_size_per_stratum": 2.9}},
            "sample_size_per",
            "whole number",
        ),
        (
            {"design": {"sample_size": None, "sample_size_per_stratum": {"a": 0}}},
            "sample_size_per",
            ".a cannot be 0",
        ),
        ({"rotation": {"rate": 25}}, "rate", "less than or equal to 1"),
        ({"frame": {"size": None, "min_size": 1}}, "min_size", "Set frame.size"),
        ({"frame": {"path": "frame.csv"}}, "path", "has no {period}"),
        ({"frame": {"size": "unit_id"}}, "size", "same column as frame.id"),
        ({"frame": {"format": {"decimal": ";"}}}, "format", "frame.format.decimal"),
        ({"estimates": {"indexes": ["turnover"]}}, "indexes", "estimated already"),
        ({"schedule": {"timezone": "Europe/Stokholm"}}, "timezone", "Europe/Stockholm"),
        ({"schedule": {"cron": "daily"}}, "cron", "0 6 * * *"),
        ({"frequency": "yearly"}, "frequency", "annual"),
    ],
)
def test_a_mistake_is_refused_with_its_line_and_a_remedy(survey, settings, key, advice):
    with pytest.raises(InputError) as raised:
        survey.set(**settings).load()
    (problem,) = raised.value.problems
    assert advice in str(raised.value)
    assert str(raised.value).startswith("survey.toml, line ")
    assert (survey.path / "survey.toml").read_text().splitlines()[problem.lines[0] - 1].startswith(key)


def test_all_mistakes_are_reported_at_once(survey):
    with pytest.raises(InputError) as raised:
        survey.set(rotation={"rate": 2}, prn={"strat": 0.5}).load()
    assert [problem.cause.split()[0] for problem in raised.value.problems] == ["prn.strat", "rotation.rate"]


def test_broken_toml_names_its_line(survey):
    (survey.path / "survey.toml").write_text('name = "a"\nfrequency = monthly\n')
    with pytest.raises(InputError, match=r"survey\.toml, line 2: this is not valid TOML"):
        survey.load()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_settings_saved_on_windows_are_the_same_settings(survey, encoding):
    path, plain = survey.path / "survey.toml", survey.load().settings
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert load_survey(path).settings == plain


def test_recorded_settings_open_again_and_hold_no_seed(survey):
    settings = (
        survey.set(prn={"seed": "very-secret"}, estimates={"ratios": {"r": ["a", "b"]}}).load().settings
    )
    assert "very-secret" not in settings.for_the_record()
    assert Settings.model_validate_json(settings.for_the_record()).estimates == settings.estimates


@pytest.mark.parametrize(
    ("frequency", "period", "following", "last_day"),
    [
        ("annual", "2026", "2027", date(2026, 12, 31)),
        ("quarterly", "2026-Q4", "2027-Q1", date(2026, 12, 31)),
        ("monthly", "2024-02", "2024-03", date(2024, 2, 29)),
    ],
)
def test_periods_follow_the_calendar(frequency, period, following, last_day):
    calendar = CALENDARS[frequency]
    assert (calendar.shift(period, 1), calendar.shift(following, -1)) == (following, period)
    assert calendar.last_day(period) == last_day
    assert calendar.containing(last_day) == period
    assert [name for name, each in CALENDARS.items() if each.is_period(period)] == [frequency]
