"""Reading a survey's store, and estimating from it again."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import polars as pl

from occasio.api.added_columns import added_columns
from occasio.api.arguments import (
    Changes,
    Domains,
    Names,
    bad_argument,
    changed,
    changes_of,
    chosen,
    refuse_draw_settings,
)
from occasio.api.display import as_html
from occasio.api.findings import warn_of
from occasio.schemas.domains import EVERYONE
from occasio.schemas.errors import InputError
from occasio.schemas.findings import Finding, Topic
from occasio.schemas.survey import Survey, load_survey
from occasio.sql.catalogue import Vintage
from occasio.sql.connection import is_of_older_format
from occasio.sql.history import History, load_history
from occasio.tasks.estimate.figures import ESTIMATORS
from occasio.tasks.outputs.files import sample_table, vintage_table
from occasio.tasks.plan.request import PlanRequest
from occasio.tasks.release.contributions import load_explanation
from occasio.tasks.release.drafting import compose_draft
from occasio.tasks.release.editions import Edition, composed_edition, shown_edition, stored_edition
from occasio.tasks.series.own_series import own_series
from occasio.tasks.vintage.reestimation import ChangedOccasions, reestimate

Shares = float | Mapping[str, float] | None


class Plan(NamedTuple):
    strata: pl.DataFrame
    domains: pl.DataFrame


def open_survey(path: str | PathLike[str]) -> "StoredSurvey":
    """Open a survey to read.

    Parameters
    ----------
    path
        The survey's folder, or its `survey.toml`.

    Returns
    -------
    StoredSurvey
        It never writes, and holds no lock between calls.

    Raises
    ------
    InputError
        If the settings are wrong, or the store is of an older format, which only a command may upgrade.

    Examples
    --------
    >>> from occasio.api import open_survey
    >>> open_survey("trade")
    <StoredSurvey trade: monthly, 2026-01 to 2026-02>
    """
    return StoredSurvey(path)


class StoredSurvey:
    """A survey's samples and figures, as its store has them at each call.

    A call may be made while a run is under way. The tables of units are confidential, and no figure but
    those of the draft and the releases has had disclosure control.

    Parameters
    ----------
    path
        As for `open_survey`.

    Examples
    --------
    >>> from occasio.api import open_survey
    >>> survey = open_survey("trade")
    >>> survey.estimates(survey.periods[-1])["variable"].unique().to_list()
    ['turnover']
    """

    def __init__(self, path: str | PathLike[str]) -> None:
        if not isinstance(path, str | PathLike):
            raise bad_argument("path", f"this {type(path).__name__} is not a path", "Give a survey's folder.")
        self._survey = load_survey(Path(path))
        self._history()

    @property
    def periods(self) -> list[str]:
        """The periods that have a sample, oldest first.

        Examples
        --------
        >>> open_survey("trade").periods
        ['2026-01', '2026-02']
        """
        return list(self._history().draws)

    def sample(self, period: str | None = None) -> pl.DataFrame:
        """A period's sample, with any top-ups.

        Parameters
        ----------
        period
            By default the latest.

        Returns
        -------
        polars.DataFrame
            The rows of `sample.csv`.

        Examples
        --------
        >>> open_survey("trade").sample("2026-02").height
        80
        """
        history = self._history()
        draw = history.draws[self._period(period, list(history.draws), "has no sample")]
        with history.held():
            return sample_table(history, draw, history.sample_of(draw))[0]

    def estimates(self, period: str | None = None, *, published: bool = False) -> pl.DataFrame:
        """A period's stored estimates.

        Parameters
        ----------
        period
            By default the latest that has any.
        published
            Take the approved vintage, and not the latest.

        Returns
        -------
        polars.DataFrame
            The rows of `estimates.csv`. Their `change` starts from the previous level as it is estimated
            now. The one that is published is in `series`.

        Examples
        --------
        >>> rows = open_survey("trade").estimates("2026-02")
        >>> rows.filter(domain="all", estimator="composite")["statistic"].to_list()
        ['level', 'change', 'percent_change', 'previous_level']
        """
        history = self._history()
        return vintage_table(history, self._vintage(history, period, published), "estimates")

    def series(self, *, published: bool = False) -> pl.DataFrame:
        """Every period's figures, with changes that are those of the levels.

        Parameters
        ----------
        published
            Give the latest release, and not each period's latest vintage.

        Returns
        -------
        polars.DataFrame
            The rows of `output/series.csv`, or of `published/series.csv`.

        Examples
        --------
        >>> rows = open_survey("trade").series(published=True)
        >>> rows.filter(domain="all", statistic="level", estimator="composite")["period"].to_list()
        ['2026-01', '2026-02']
        """
        history = self._history()
        with history.held():
            return self._published(history).file() if published else own_series(history)

    def draft(self) -> pl.DataFrame:
        """The draft release: what approving all that waits would publish.

        Returns
        -------
        polars.DataFrame
            The rows of `output/draft.csv`. While nothing waits, they are those of the last release.

        Raises
        ------
        InputError
            If no draft can be composed, as when the base year is not complete.

        Examples
        --------
        >>> survey = open_survey("trade")
        >>> survey.draft().equals(survey.series(published=True))
        True
        """
        return self._draft(self._history()).file()

    def revisions(self) -> pl.DataFrame:
        """The published figures that the draft would revise, or while nothing waits, the last release.

        Returns
        -------
        polars.DataFrame
            A row for each `period`, `variable`, `domain` and `statistic`, with the figure `before` and
            `after`, the `revision`, that in `percent`, and its `cause`.

        Examples
        --------
        >>> open_survey("trade").revisions().columns[4:]
        ['before', 'after', 'revision', 'percent', 'cause']
        """
        return self._draft(self._history()).revisions()

    def contributions(
        self,
        period: str | None = None,
        variable: str | None = None,
        *,
        breakdown: str | Sequence[str] = "all",
        estimator: str | None = None,
        published: bool = False,
    ) -> pl.DataFrame:
        """Each unit's contribution to a level, and to its change from the previous period.

        Parameters
        ----------
        period
            By default the latest that has estimates.
        variable
            By default the first.
        breakdown
            One of the survey's `estimates.domains`: a column, or the columns of a cross.
        estimator
            "composite" or "direct". By default the one that is published.
        published
            Explain the figures of ``series(published=True)``, and not those of ``series()``.

        Returns
        -------
        polars.DataFrame
            A row for each `domain` and `unit_id`, with the units that stand out most first. In a domain,
            `level` and `change` sum to the figures of the series. In a row, the parts `continuing`,
            `rotation`, `frame`, `nonresponse`, `treatment`, `composite` and `adjustment` sum to `change`.
            `excess` is the unit's part of the direct change beyond its stratum's growth. `status`, `value`
            and `weight` are the unit's own in this period. A row with no id holds what no unit accounts for.

        Notes
        -----
        docs/methodology/estimators.md defines the parts.

        Examples
        --------
        >>> survey = open_survey("trade")
        >>> units = survey.contributions("2026-02", "turnover")
        >>> rows = survey.series().filter(period="2026-02", domain="all", estimator="composite")
        >>> abs(units["change"].sum() - rows.filter(statistic="change")["estimate"].item()) < 1e-6
        True
        """
        history = self._history()
        vintage = self._vintage(history, period, published)
        variables = vintage.settings.variables
        name = chosen("variable", variable or next(iter(variables)), variables, "is not estimated")
        edition = self._published(history) if published else None
        rules = edition.rules if edition else self._survey.settings.release_rules
        estimator = chosen(
            "estimator", estimator or rules.release.estimator, ESTIMATORS[:2], "is no estimator"
        )
        label = "/".join(map(str, breakdown)) if isinstance(breakdown, list | tuple) else breakdown
        with history.held():
            explanation = load_explanation(history, vintage, name, estimator, edition)
        label = chosen("breakdown", label, explanation.breakdowns, "is not among the survey's domains")
        return explanation.by_unit(history, label)

    def estimate(
        self,
        period: str | None = None,
        *,
        domains: Domains | None = None,
        columns: object = None,
        settings: Changes | None = None,
    ) -> pl.DataFrame:
        """Estimate a period again, from the responses and decisions of its latest vintage.

        The figures are those that `occasio run --revise` would give with these changes. Nothing is stored.

        Parameters
        ----------
        period
            By default the latest that has estimates.
        domains
            The breakdowns, in place of `estimates.domains`: columns, and lists of columns to cross.
        columns
            A table with `unit_id` and new columns. One that is named as a domain, an auxiliary or a total
            to calibrate to counts as a column of every frame, and replaces any of its name. One that is
            named as a variable gives the respondents' values for this period. A unit that the table lacks,
            even one that has died since an earlier frame, is in the domain `(blank)`.
        settings
            Other values for `estimates.*` and `responses.nonrespondents`, by their dotted keys.

        Returns
        -------
        polars.DataFrame
            With the columns of `estimates.csv`.

        Warns
        -----
        SurveyWarning
            For each warning that a run would give on the estimates.

        Examples
        --------
        >>> survey = open_survey("trade")
        >>> frames = pl.read_csv("trade/frames/*.csv", schema_overrides={"unit_id": pl.String})
        >>> table = frames.group_by("unit_id").agg(large=pl.max("employees") >= 50)
        >>> rows = survey.estimate("2026-02", domains=["large"], columns=table)
        >>> rows.filter(statistic="level", estimator="composite")["domain"].to_list()
        ['all', 'large=false', 'large=true']
        """
        history = self._history()
        vintage = self._vintage(history, period, published=False)
        if vintage.settings.prices:
            remedy = "Try other settings with `occasio.methods.prices`, or in a copy of the survey."
            raise bad_argument("estimate", "a price index is chained in its store", remedy)
        changes = changes_of(settings, {"estimates.domains": domains})
        refuse_draw_settings(changes, ("estimates.", "responses.nonrespondents"))
        wanted = changed(vintage.settings, changes, "settings")
        if not wanted.variables:
            raise bad_argument("settings", "nothing is left to estimate", "Name one in estimates.totals.")

        def as_changed(each: Vintage) -> Survey:
            """An earlier period keeps its own settings where they can go with the changes."""
            try:
                own = changed(each.settings, changes, "settings")
            except InputError:
                own = wanted
            return replace(self._survey, path=self._survey.folder / "settings", settings=own, text="")

        added = added_columns(history, vintage, wanted, columns)
        source = ChangedOccasions(
            history.with_added_columns(added.on_frames), vintage, as_changed, added.answers
        )
        rows, findings = reestimate(source, {})
        warn_of(findings)
        return rows.select(pl.lit(vintage.period).alias("period"), pl.all())

    def plan(
        self,
        *,
        cv: Shares = None,
        change: Shares = None,
        year_change: Shares = None,
        variables: Names = (),
        sample_size: int | None = None,
        frame: str | PathLike[str] | None = None,
        since: str | None = None,
    ) -> Plan:
        """Work out the smallest sample that meets targets for precision, as `occasio plan` does.

        Parameters
        ----------
        cv
            Targets for the levels' standard errors as shares of them, by "all", a breakdown or a domain.
        change
            The same for the change on the previous period, also as a share of the level.
        year_change
            The same for the change on a year before.
        variables
            Those that the targets hold for, unless a key names its own, as in "pay:region".
        sample_size
            Give the best that this many units can do, in proportion to the targets.
        frame
            The frame file to plan for. By default the latest.
        since
            Leave out the responses before this period.

        Returns
        -------
        Plan
            The tables `strata` and `domains`. A target that no sample can meet gives a `SurveyWarning`.

        Examples
        --------
        >>> plan = open_survey("trade").plan(cv={"all": 0.05, "region": 0.1})
        >>> plan.domains.filter(pl.col("cv") > pl.col("target")).height
        0
        """
        from occasio.tasks.plan.planning import Planning

        def keyed(given: Shares) -> Mapping[str, float]:
            return given if isinstance(given, Mapping) else {} if given is None else {"all": given}

        names, path = [variables] if isinstance(variables, str) else variables, Path(frame) if frame else None
        request = PlanRequest(keyed(cv), keyed(change), keyed(year_change), names, sample_size, path, since)
        made = Planning(load_survey(self._survey.path), self._history(), request)
        warn_of([*made.findings, *(Finding(Topic.FAR, text) for text in [made.out_of_reach] if text)])
        return Plan(made.strata, made.domains)

    def __repr__(self) -> str:
        periods = self.periods
        span = f"{periods[0]} to {periods[-1]}" if periods else "no period yet"
        return f"<StoredSurvey {self._survey.name}: {self._survey.settings.frequency}, {span}>"

    def _repr_html_(self) -> str:
        history, settings = self._history(), self._survey.settings
        edition = shown_edition(self._survey, history)
        facts = {
            "frequency": settings.frequency,
            "periods": len(history.draws),
            "estimated up to": max(history.latest_vintages, default=None),
            "approved up to": max(history.approved_vintages, default=None),
        }
        if edition is None:
            return as_html(self._survey.name, facts, pl.DataFrame())
        overall = edition.rows(edition.vintages[-1].period, EVERYONE.label).drop("domain", "note")
        shown = overall.filter(pl.col("statistic").is_in(["level", "percent_change"]))
        return as_html(self._survey.name, {**facts, "figures of": edition.name}, shown)

    def _published(self, history: History) -> Edition:
        if history.published is None:
            remedy = "Run `occasio approve`, or leave it out."
            raise bad_argument("published", "no period is approved", remedy)
        return stored_edition(history, history.published)

    def _draft(self, history: History) -> Edition:
        """The one that a run has kept, or else one that is composed in memory."""
        self._vintage(history, None, published=False)
        return shown_edition(self._survey, history) or composed_edition(
            self._survey, history, compose_draft(self._survey, history, history.unapproved)
        )

    def _history(self) -> History:
        store = self._survey.store
        if is_of_older_format(store):
            remedy = "Run `occasio status` on the survey once, which upgrades it and keeps a copy."
            raise bad_argument(str(store), "the store is of an older format", remedy)
        return load_history(store, self._survey.name)

    def _period(self, period: str | None, among: list[str], cause: str) -> str:
        if period is None and not among:
            remedy = "Run `occasio run`, or `occasio approve`."
            raise bad_argument(self._survey.name, f"it {cause} yet", remedy)
        return among[-1] if period is None else chosen("period", str(period), among, cause)

    def _vintage(self, history: History, period: str | None, published: bool) -> Vintage:
        vintages = history.approved_vintages if published else history.latest_vintages
        cause = "has no approved estimates" if published else "has no estimates"
        return vintages[self._period(period, list(vintages), cause)]
