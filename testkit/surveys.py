"""Small generated surveys for the tests."""

import json
import tempfile
from copy import copy
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from occasio.cli.demos.register import generate
from occasio.cli.main import execute
from occasio.schemas.survey import load_survey
from occasio.sql.connection import reading, writing
from occasio.tasks import order
from occasio.tasks.draw.job import new_job
from occasio.tasks.history.continuity import open_history
from occasio.tasks.outputs.files import output_tables, sample_table, vintage_table
from occasio.tasks.release.approval import digest_of
from occasio.tasks.run.agenda import StepKind
from occasio.tasks.run.loop import RunRequest
from occasio.tasks.run.plain_run import run_plainly

SETTINGS = {
    "name": "trade",
    "frequency": "monthly",
    "frame": {"strata": ["industry"], "size": "employees"},
    "prn": {"seed": 1},
    "design": {"sample_size": 80},
    "estimates": {"totals": ["turnover"], "domains": ["region"]},
    "schedule": {"settle_seconds": 0, "backup_keep": 0},
    # So that a test can hold a published figure to its arithmetic. None gives the usual rounding.
    "release": {"decimals": 10},
}


def registers(months, units=600, seed=1):
    """Generated populations by period, with unit_id, industry, region, employees and turnover."""
    return {f"2026-{month:02}": table for month, table in enumerate(generate(months, units, seed), start=1)}


@dataclass
class Outcome:
    status: int
    out: str
    err: str


class SurveyFolder:
    def __init__(self, path, capsys=None, **settings):
        self.path, self._capsys, self._made = path, capsys, {}
        self.settings = json.loads(json.dumps(SETTINGS))
        path.mkdir(parents=True)
        self.set(**settings)

    def set(self, **settings):
        """Change settings. A section's keys are merged, and None removes a key."""
        for key, value in settings.items():
            self.settings[key] = {**self.settings.get(key, {}), **value} if isinstance(value, dict) else value
        sections = {key: value for key, value in self.settings.items() if isinstance(value, dict)}
        text = _assignments({key: value for key, value in self.settings.items() if key not in sections})
        text += "".join(f"[{name}]\n{_assignments(values)}" for name, values in sections.items())
        (self.path / "survey.toml").write_text(text, encoding="utf-8")
        return self

    def put(self, folder, period, table):
        """Write a table, or a file's text, into frames/ or responses/."""
        path = self.path / folder / f"{period}.csv"
        path.parent.mkdir(exist_ok=True)
        path.write_text(table if isinstance(table, str) else table.write_csv(), encoding="utf-8")
        return path

    def add(self, populations, *, responses=True):
        """Write each population as a frame and, unless told not to, as the responses of a census."""
        for period, table in populations.items():
            self.put("frames", period, table.drop("turnover", strict=False))
            if responses:
                self.put("responses", period, table)
        return self

    def cli(self, *arguments):
        """Run a command on the survey in this process. Those that start a flow need `prefect_server`."""
        self._capsys.readouterr()
        status = execute([*map(str, arguments), str(self.path)])
        return Outcome(status, *self._capsys.readouterr())

    def approve(self, *flags):
        """The command, from someone who has read just the release that it would store."""
        period = flags[flags.index("--period") + 1] if "--period" in flags else None
        return self.cli("approve", *flags, "--draft", self.digest(period, "--earlier" in flags))

    def digest(self, period=None, earlier=True):
        """That of the draft which approving a period, by default the latest, would store."""
        survey, history = self.load(), self.history()
        period = period or max(history.latest_vintages, default="")
        new = [
            each for each in history.unapproved if each.period == period or (earlier and each.period < period)
        ]
        return digest_of(survey, history, new)

    def load(self):
        return load_survey(self.path)

    def run(self, kinds, *, period=None, override=None, revise=False):
        """The flows' own loop, by plain calls. Gives the findings."""
        survey = self.load()
        if not survey.store.exists():
            survey.store.write_bytes(_new_store())
        return run_plainly(survey, RunRequest(period, override, revise, kinds=kinds))

    def store(self, **options):
        """Draw and estimate what is due, and write no output file."""
        return self.run([StepKind.DRAW, StepKind.ESTIMATE], **options)

    def work(self, **options):
        """Store what is due, and write the output files too."""
        return self.run(list(StepKind), **options)

    def history(self):
        return open_history(self.load())

    def top_up(self, period):
        survey = self.load()
        history = open_history(survey)
        draw = history.draws[period]
        return order.top_up_period(survey, history, draw, survey.responses().files[period])

    def draw(self, period, reason=None):
        """Draw one period and do nothing else. With a reason, supersede its draw."""
        survey = self.load()
        job = new_job(survey, open_history(survey), period, reason=reason)
        return order.draw_period(job, survey.frames().files[period])[-1]

    def redraw(self, reason):
        return self.draw(open_history(self.load()).latest.period, reason)

    def tables(self, period):
        """What the period's CSV outputs hold, by name, straight from the store."""
        return self._from_store(period, output_tables)

    def read(self, period, name="sample"):
        """One of the `tables`. The two that most tests ask for are made without the others."""
        return self._from_store(period, _ALONE[name]) if name in _ALONE else self.tables(period)[name]

    def _from_store(self, period, make):
        survey = self.load()
        state = (period, make, survey.name, survey.store, survey.store.stat().st_mtime_ns)
        if state not in self._made:
            history = open_history(survey)
            self._made[state] = make(survey, history, history.draws[period])
        return copy(self._made[state])

    def estimate(self, period, **where):
        """One row of estimates.csv; by default the direct level of the first variable, over all units."""
        where = {"domain": "all", "statistic": "level", "estimator": "direct", **where}
        return self.read(period, "estimates").filter(**where).row(0, named=True)

    def query(self, sql):
        with reading(self.load().store) as connection:
            return connection.execute(sql).fetchall()

    def outputs(self):
        files = sorted(path for path in (self.path / "output").rglob("*") if path.is_file())
        return {path.relative_to(self.path).as_posix(): path.read_bytes() for path in files}


def _sample(survey, history, draw):
    return sample_table(history, draw, history.sample_of(draw))[0]


def _estimates(survey, history, draw):
    return vintage_table(history, history.vintage_of(draw), "estimates")


_ALONE = {"sample": _sample, "estimates": _estimates}


@cache
def _new_store():
    """Making a store takes longer than a small draw. The commands' tests make their own."""
    with tempfile.TemporaryDirectory() as scratch:
        with writing(path := Path(scratch) / "history.duckdb"):
            pass
        return path.read_bytes()


def _assignments(values):
    return "".join(f"{key} = {_toml(value)}\n" for key, value in values.items() if value is not None)


def _toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{json.dumps(key)} = {_toml(each)}" for key, each in value.items()) + " }"
    return json.dumps(value)
