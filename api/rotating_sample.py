"""A rotating sample and its composite estimates, on data frames."""

import secrets
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import polars as pl

from occasio.api.arguments import (
    Changes,
    Domains,
    Names,
    as_given,
    as_table,
    bad_argument,
    changed,
    changes_of,
    chosen,
    refuse_draw_settings,
)
from occasio.api.display import as_html
from occasio.api.findings import warn_of
from occasio.methods.estimation import METHOD_VERSION
from occasio.methods.scheme_table import SCHEMES
from occasio.schemas.errors import InputError
from occasio.schemas.frame import read_frame
from occasio.schemas.periods import CALENDARS
from occasio.schemas.settings import Settings
from occasio.schemas.survey import Survey
from occasio.sql.responses import Answers
from occasio.tasks.collect.memory_responses import MemoryResponses, read_in_memory
from occasio.tasks.draw.memory_draws import (
    Drawn,
    MemoryDraw,
    draw_in_memory,
    empty_register,
    sample_in_memory,
)
from occasio.tasks.estimate.compared_periods import Kept
from occasio.tasks.estimate.frame_totals import FrameColumns
from occasio.tasks.estimate.memory_occasions import Answered, MemoryOccasions, with_next
from occasio.tasks.estimate.window import OccasionData
from occasio.tasks.history.unit_columns import without_stratum
from occasio.tasks.vintage.reestimation import reestimate

_ORIGIN = "RotatingSample"
_NEED_A_STORE = (
    *("store", "frame.path", "frame.frequency", "frame.predecessor", "frame.keep_departed", "responses.path"),
    *("decisions", "prices", "release", "disclosure", "gate", "schedule", "output"),
)
# Occasions with no dates are held as years, for which no figure spans a season.
_YEAR_ZERO = 1000


@dataclass(repr=False)
class _WorkedOut:
    """What the calls so far made of the responses under some settings, so that the next need not."""

    settings: Settings
    method: int = METHOD_VERSION
    answered: list[Answered] = field(default_factory=list)
    done: dict[Hashable, Kept] = field(default_factory=dict)

    def before(self, period: str, settings: Settings) -> "_WorkedOut":
        """A copy with what still holds when this period gets new responses, to estimate by these settings."""
        if (self.settings, self.method) != (settings, METHOD_VERSION):
            return _WorkedOut(settings)
        answered = [each for each in self.answered if each.data.period < period]
        done = {name: each for name, each in self.done.items() if str(name) < period}
        return replace(self, answered=answered, done=done)

    def add(self, drawn: Drawn, answers: Answers) -> None:
        frame = drawn.frame
        data = OccasionData(drawn.period, drawn.occasion, frame.labels, answers, frame.kept)
        columns = FrameColumns(frame.columns, frame.labels, self.settings.frame.size)
        self.answered = with_next(self.settings, self.answered, data, columns)


class RotatingSample:
    """A stratified sample that rotates by permanent random numbers, with composite estimates.

    It needs no folder, store or server. With the same seed and settings it draws the samples that
    `occasio run` does, and gives the same estimates. It keeps every frame and all responses in memory, and
    may be pickled between occasions.

    Parameters
    ----------
    id
        The column of unit ids, in the frames and in the responses. By default "unit_id".
    strata
        The column or columns that define the strata.
    size
        The column that the inclusion probabilities follow. Without one they are equal in a stratum.
    sample_size
        The number of units on each occasion, take-all units included.
    rate
        The share of the take-some sample to replace on each occasion. By default 0.25.
    seed
        Fixes each id's permanent random number, and so the samples. By default a secret one is made.
    first_period
        Such as "2026-01", "2026-Q1" or "2026". It gives the occasions dates, and so yearly changes and
        totals of quarters and years. By default they are numbered from "1".
    settings
        Any others of `survey.toml` by their dotted keys, such as ``{"design.size_power": 0.5}``.

    References
    ----------
    .. [1] Ohlsson, E. (1998). Sequential Poisson sampling. Journal of Official Statistics, 14(2).

    Examples
    --------
    >>> from occasio.api import RotatingSample
    >>> frame = pl.DataFrame({"unit_id": range(200), "employees": [1, 2, 3, 4] * 50})
    >>> panel = RotatingSample(size="employees", sample_size=40, rate=0.25, seed=1)
    >>> for growth in (1.0, 1.1):
    ...     sample = panel.draw(frame)
    ...     responses = sample.select("unit_id", turnover=growth * 100 * pl.col("size"))
    ...     figures = panel.estimate(responses, totals=["turnover"])
    >>> figures.filter(estimator="composite").select("statistic", pl.col("estimate").round()).rows()
    [('level', 55000.0), ('change', 5000.0), ('percent_change', 10.0), ('previous_level', 50000.0)]
    """

    _worked_out: _WorkedOut | None = None

    def __init__(
        self,
        *,
        id: str | None = None,
        strata: Names | None = None,
        size: str | None = None,
        sample_size: int | None = None,
        rate: float | None = None,
        seed: int | str | None = None,
        first_period: str | None = None,
        settings: Changes | None = None,
    ) -> None:
        self._is_dated = first_period is not None
        self._first = str(_YEAR_ZERO + 1 if first_period is None else first_period)
        keywords = {
            "frequency": _frequency_of(self._first),
            "frame.id": id,
            "frame.strata": strata,
            "frame.size": size,
            "design.sample_size": sample_size,
            "rotation.rate": rate,
            "prn.seed": seed,
        }
        changes = changes_of(settings, keywords)
        _refuse_what_needs_a_store(changes)
        valid = changed(None, {"name": "survey", "design.method": "sps", **changes}, _ORIGIN)
        self._survey = Survey(Path(_ORIGIN), valid)
        self._seed = secrets.token_hex(16) if valid.prn.seed is None else str(valid.prn.seed)
        self._register = empty_register(self._survey)
        self._drawn: list[Drawn] = []
        self._responses: dict[str, pl.DataFrame] = {}

    @property
    def periods(self) -> list[str]:
        """The occasions that are drawn, oldest first.

        Examples
        --------
        >>> panel = RotatingSample(sample_size=2, first_period="2026-Q4")
        >>> samples = [panel.draw({"unit_id": ["a", "b", "c", "d"]}) for _ in range(2)]
        >>> panel.periods
        ['2026-Q4', '2027-Q1']
        """
        return [each.period if self._is_dated else str(each.occasion.number + 1) for each in self._drawn]

    def draw(self, frame: object) -> pl.DataFrame:
        """Draw the next occasion's sample.

        Parameters
        ----------
        frame
            A table with a row for each unit of the population. Units may come and go, and change their
            size or stratum. The order of the rows does not matter.

        Returns
        -------
        polars.DataFrame
            With the columns of `sample.csv`. The ids and the frame's other columns have the types given.

        Raises
        ------
        InputError
            If the frame is wrong, or the design impossible. No occasion is then used up.

        Examples
        --------
        >>> frame = pl.DataFrame({"unit_id": range(1000), "industry": ["food", "wood"] * 500})
        >>> panel = RotatingSample(strata="industry", sample_size=100, rate=0.25, seed=1)
        >>> first, second = panel.draw(frame), panel.draw(frame)
        >>> second.height, second["weight"].unique().to_list()
        (100, [10.0])
        >>> 60 < second.filter(rotation="matched").height < 90
        True
        """
        survey, previous = self._survey, self._drawn[-1] if self._drawn else None
        table = as_table("frame", frame)
        valid = read_frame(table, survey.settings, "frame")
        period = survey.calendar.shift(self._first, len(self._drawn))
        job = MemoryDraw(survey, period, self._seed, previous, self._steering(previous))
        drawn, self._register = draw_in_memory(job, valid, self._register)
        self._drawn.append(drawn)
        warn_of(drawn.findings)
        sample = sample_in_memory(survey, drawn)
        theirs = without_stratum(valid.columns.columns, survey.settings)
        names = dict(zip(sample.columns[sample.width - len(theirs) :], theirs, strict=True))
        assert valid.lines is not None
        rows = table[valid.lines.gather(drawn.occasion.sample.units) - 1]
        return as_given(sample, rows, {"unit_id": survey.settings.frame.id, **names})

    def estimate(
        self,
        responses: object,
        *,
        totals: Names | None = None,
        ratios: Mapping[str, Sequence[str]] | None = None,
        domains: Domains | None = None,
        period: str | None = None,
        settings: Changes | None = None,
    ) -> pl.DataFrame:
        """Estimate an occasion from its responses, and from those that were given for earlier ones.

        The responses are kept, in place of any that were given for this occasion before.

        Parameters
        ----------
        responses
            A table with the id, the variables, and optionally a `status` such as "dead". A sampled unit
            with no row or no value is a nonrespondent. Other units' rows are ignored.
        totals
            The columns to estimate the totals of.
        ratios
            Each ratio's name, with its numerator and its denominator.
        domains
            The breakdowns: columns of the frame or of the responses, and lists of columns to cross.
        period
            One of `periods`. By default the latest.
        settings
            Other values for `estimates.*` and `responses.*` in this call, by their dotted keys, such as
            ``{"estimates.calibrate": {"size": ["region"]}}``.

        Returns
        -------
        polars.DataFrame
            With the columns of `estimates.csv`: direct and composite levels and changes, with their errors.

        Raises
        ------
        InputError
            If the responses are wrong, or fewer than `responses.minimum_rate`. They are then not kept.

        Warns
        -----
        SurveyWarning
            For each warning that a run would give on the responses' rows and on the estimates.

        Notes
        -----
        docs/methodology/estimators.md defines the estimators.

        References
        ----------
        .. [1] Ohlsson, E. (1998). Sequential Poisson sampling. Journal of Official Statistics, 14(2).

        Examples
        --------
        >>> frame = pl.DataFrame({"unit_id": range(200), "region": ["north", "south"] * 100})
        >>> panel = RotatingSample(sample_size=60, seed=1)
        >>> responses = panel.draw(frame).select("unit_id", jobs=3)
        >>> calibrated = {"estimates.calibrate": {"count": ["region"]}}
        >>> figures = panel.estimate(responses, totals="jobs", domains="region", settings=calibrated)
        >>> figures.filter(estimator="composite").select("domain", pl.col("estimate").round()).rows()
        [('all', 600.0), ('region=north', 300.0), ('region=south', 300.0)]
        """
        if not (periods := self.periods):
            raise bad_argument(_ORIGIN, "there is no sample yet", "Call `draw` first.")
        label = periods[-1] if period is None else chosen("period", str(period), periods, "is not drawn")
        *before, drawn = self._drawn[: periods.index(label) + 1]
        keywords = {"estimates.totals": totals, "estimates.ratios": ratios, "estimates.domains": domains}
        survey = replace(self._survey, settings=self._settings_with(changes_of(settings, keywords)))
        table = as_table("responses", responses)
        own = read_in_memory(survey.settings, drawn, table, "responses")
        if not own.is_usable:
            cause = f"the response rate is {own.rate:.1%}, which is too low to estimate from"
            raise bad_argument("responses", cause, "Check the ids, or lower responses.minimum_rate.")
        worked = (self._worked_out or _WorkedOut(survey.settings)).before(drawn.period, survey.settings)
        for each in before[worked.answered[-1].data.occasion.number + 1 if worked.answered else 0 :]:
            if read := self._read_again(survey.settings, each):
                worked.add(each, read.answers)
        if drawn.occasion.phase == 2 and before[-1].period not in (e.data.period for e in worked.answered):
            raise _lacking_responses(periods[len(before) - 1], "this scheme's estimates")
        worked.add(drawn, own.answers)
        rows, findings = reestimate(MemoryOccasions(survey, worked.answered), worked.done)
        self._responses[drawn.period], self._worked_out = table.clone(), worked
        warn_of([*own.findings, *findings])
        return rows.select(pl.lit(label).alias("period"), pl.all())

    def __repr__(self) -> str:
        return f"<RotatingSample: {len(self._drawn)} drawn, {len(self._responses)} estimated>"

    def _repr_html_(self) -> str:
        settings = self._survey.settings
        facts = {
            "strata": ", ".join(settings.frame.strata),
            "size": settings.frame.size,
            "method": settings.design.method,
            "scheme": settings.rotation.scheme,
            "rate": f"{settings.rotation.rate:g}",
        }
        rows = [
            {
                "period": period,
                "frame": len(each.frame.ids),
                "sample": len(each.occasion.sample.units),
                "take_all": int(each.occasion.sample.take_all.sum()),
                "matched": int(each.occasion.matched.sum()),
                "estimated": each.period in self._responses,
            }
            for period, each in zip(self.periods, self._drawn, strict=True)
        ]
        return as_html(_ORIGIN, facts, pl.DataFrame(rows))

    def _settings_with(self, changes: Changes) -> Settings:
        refuse_draw_settings(changes, ("estimates.", "responses."))
        _refuse_what_needs_a_store(changes)
        settings = changed(self._survey.settings, changes, _ORIGIN)
        if not settings.variables:
            remedy = 'Name a column: totals=["turnover"].'
            raise bad_argument("totals", "nothing is named to estimate", remedy)
        return settings

    def _read_again(self, settings: Settings, drawn: Drawn) -> MemoryResponses | None:
        """An occasion's responses under these settings, if usable. A variable that they lack is blank."""
        if (table := self._responses.get(drawn.period)) is None:
            return None
        read = read_in_memory(settings, drawn, table, "earlier responses", may_lack=True)
        return read if read.is_usable else None

    def _steering(self, previous: Drawn | None) -> tuple[Drawn, Answers] | None:
        settings = self._survey.settings
        waits = previous is not None and SCHEMES[settings.rotation.scheme].needs_responses(previous.occasion)
        for drawn in reversed(self._drawn) if waits or settings.design.allocation == "neyman" else ():
            if read := self._read_again(settings, drawn):
                return drawn, read.answers
            if waits:
                raise _lacking_responses(self.periods[-1], "this scheme's draw")
        return None


def _frequency_of(period: str) -> str:
    for name, calendar in CALENDARS.items():
        if calendar.is_period(period):
            return name
    remedy = "Write it like 2026-01, 2026-Q1 or 2026."
    raise bad_argument("first_period", f'"{period}" is not a period', remedy)


def _refuse_what_needs_a_store(changes: Changes) -> None:
    for key in changes:
        if key in _NEED_A_STORE or key.split(".")[0] in _NEED_A_STORE:
            remedy = "Leave it out, or use `occasio run`."
            raise bad_argument("settings", f"{key} needs a survey's folder", remedy)


def _lacking_responses(period: str, user: str) -> InputError:
    cause = f"there are no responses for period {period}, which {user} cannot do without"
    return bad_argument(_ORIGIN, cause, f'Give them first: estimate(responses, period="{period}").')
