"""The step in a release that gives each level as an index, whose mean over the base year is 100."""

from collections.abc import Collection

from occasio.schemas.findings import listed
from occasio.schemas.periods import Calendar
from occasio.tasks.release.draft import Draft, ReleaseInputs


def rebase(inputs: ReleaseInputs, draft: Draft) -> Draft:
    every = [each for each in draft.series.values() if each.variable.can_be_rescaled]
    if not every or (base := inputs.rules.release.base) is None:
        return draft
    periods = {period for each in draft.every_series for period in each.listed_periods}
    if fault := base_fault(inputs.survey.calendar, base, periods):
        remedy = "Approve all of that year, give it in release.history, or choose a year that is complete."
        raise inputs.survey.setting_error("release.base", fault, remedy)
    return draft.with_series(each.adding(index=each.rebased(base)) for each in every)


def base_fault(calendar: Calendar, base: str, periods: Collection[str]) -> str | None:
    """What keeps `release.base` from serving a series of these periods."""
    lacking = [period for period in calendar.within(base) if period not in periods]
    return f"is {base}, but the series lacks {listed(lacking, 3)}" if lacking else None
