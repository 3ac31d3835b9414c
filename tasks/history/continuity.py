"""Guards against carrying on from the wrong history: another survey's, an older one, or none."""

import os
from contextlib import suppress
from pathlib import Path

from occasio.schemas.errors import InputError, OccasioError, Problem
from occasio.schemas.survey import Survey, load_survey
from occasio.sql.history import History, load_history


def check_continuity(survey: Survey, history: History, *, may_lag: bool = False) -> None:
    """A store that is only read, as after a restore, `may_lag` behind the samples in `output/`."""
    seed, latest = survey.settings.prn.seed, history.latest
    if seed is not None and history.seed not in (None, str(seed)):
        remedy = "PRNs never change. Remove the setting, or put the store's first seed back."
        raise survey.setting_error("prn.seed", "is not the seed of the store's PRNs", remedy)
    if latest and not survey.calendar.is_period(latest.period):
        remedy = "Change it back, or start a new survey under another name."
        raise survey.setting_error("frequency", f"does not fit the stored period {latest.period}", remedy)
    if latest and (owner := _other_owner(survey, latest.settings_file)):
        remedy = "Surveys on one store need different names."
        raise survey.setting_error("name", f"belongs to the survey in {owner.parent}", remedy)
    if latest and may_lag:
        return
    samples = {path.parent.name for path in survey.folder.glob("output/*/sample.csv")}
    for period in sorted(filter(survey.calendar.is_period, samples - history.draws.keys())):
        # A sample that can be drawn again is compared with its file before it is stored.
        has_seed = bool(latest) or (seed is not None and history.last_entry == 0)
        if not (has_seed and period in survey.frames().files):
            raise unrecorded_sample(survey, period)


def unrecorded_sample(survey: Survey, period: str) -> InputError:
    cause = f'{survey.shown(survey.store)} has no record of this sample for "{survey.name}"'
    remedy = "Restore the store or the survey's name. To draw another sample, move this folder away."
    path = survey.shown(survey.output(period) / "sample.csv")
    return InputError(Problem(path, f"{cause}, and cannot draw the same one again", remedy))


def settings_file(survey: Survey) -> str:
    """Where the survey's settings are, as seen from its store, so that the two can move together."""
    try:
        return Path(os.path.relpath(survey.path, survey.store.parent)).as_posix()
    except ValueError:
        return survey.path.as_posix()


def _other_owner(survey: Survey, recorded: str) -> Path | None:
    """The settings file that drew last under this name, if it is another and still claims the name."""
    path = (survey.store.parent / recorded).resolve()
    if path != survey.path.resolve():
        with suppress(OccasioError, OSError):
            other = load_survey(path)
            return path if (other.name, other.store) == (survey.name, survey.store) else None
    return None


def open_history(survey: Survey, *, may_lag: bool = False) -> History:
    """The survey's history, provided that it is the history that its settings and outputs speak of."""
    history = load_history(survey.store, survey.name)
    check_continuity(survey, history, may_lag=may_lag)
    return history


def require_store(survey: Survey) -> None:
    if not survey.store.exists():
        raise InputError(
            Problem(survey.shown(survey.store), "there is no store yet", "Run the survey first.")
        )
