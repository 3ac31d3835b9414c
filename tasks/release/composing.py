"""From vintages and rules to the table of a release. Nothing is written here."""

from collections.abc import Callable, Iterable

import polars as pl

from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Release
from occasio.sql.history import History
from occasio.tasks.release.adjustment.back_series import carry_back
from occasio.tasks.release.adjustment.benchmarks import benchmark
from occasio.tasks.release.adjustment.births import link_births
from occasio.tasks.release.adjustment.breaks import mark_breaks
from occasio.tasks.release.adjustment.indexes import rebase
from occasio.tasks.release.adjustment.outside_figures import keep_outside_figures
from occasio.tasks.release.adjustment.recodings import mark_recodings
from occasio.tasks.release.adjustment.regroupings import mark_regroupings
from occasio.tasks.release.adjustment.seasonal import adjust_seasonally
from occasio.tasks.release.disclosure.protecting import protect
from occasio.tasks.release.draft import Draft, ReleaseInputs
from occasio.tasks.release.finishing import finished_rows
from occasio.tasks.release.new_defaults import tell_new_defaults
from occasio.tasks.release.reliability import mark_unreliable
from occasio.tasks.release.stocks import refuse_summed_stocks
from occasio.tasks.release.volumes import deflate
from occasio.tasks.series.loading import load_series

Step = Callable[[ReleaseInputs, Draft], Draft]
STEPS: tuple[Step, ...] = (
    refuse_summed_stocks,
    protect,
    # From here on a hidden level is gone from its series, so no step can give one away.
    mark_recodings,
    mark_regroupings,
    mark_unreliable,
    mark_breaks,
    keep_outside_figures,
    link_births,
    benchmark,
    carry_back,
    deflate,
    rebase,
    adjust_seasonally,
    tell_new_defaults,
)


def compose(inputs: ReleaseInputs) -> tuple[Draft, pl.DataFrame]:
    """The draft after its last step, and its table: the published file without the column `release`."""
    return _through(STEPS, inputs)


def compose_unprotected(inputs: ReleaseInputs) -> pl.DataFrame:
    """A stored release's table with no level hidden. Its seasonal fits never saw those, and are left out."""
    return _through([step for step in STEPS if step not in (protect, adjust_seasonally)], inputs)[1]


def _through(steps: Iterable[Step], inputs: ReleaseInputs) -> tuple[Draft, pl.DataFrame]:
    draft = Draft.of(load_series(inputs.history, inputs.vintages, inputs.rules.release.estimator))
    for step in steps:
        draft = step(inputs, draft)
    return draft, finished_rows(inputs, draft)


def recorded_release(survey: Survey, history: History, release: Release) -> ReleaseInputs:
    vintages = [history.vintage(entry) for entry in release.vintages]
    return ReleaseInputs(survey, history.as_of(release.entry - 1), vintages, release.rules, release)
