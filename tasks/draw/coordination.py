"""What to tell a person about lanes: which overlap, whom they cannot hold, and what a change costs."""

from collections.abc import Iterator
from dataclasses import replace

from occasio.methods.rotation.windows import Lane
from occasio.methods.selection.design import Design
from occasio.schemas.findings import Finding, Topic, counted
from occasio.schemas.settings import Settings
from occasio.schemas.survey import Survey
from occasio.sql.history import History
from occasio.tasks.draw.job import DrawJob

# Three lanes of 0.333 or 0.334 from 0, 0.333 and 0.667 are meant to be apart.
_LEAST_OVERLAP = 0.002


def overlapping_lanes(survey: Survey, history: History) -> Iterator[Finding]:
    """The store's other surveys, as they last drew, whose lanes have a part in common with this one's."""
    if survey.settings.rotation.scheme != "prn":
        return
    others = history.select("burden.lanes", survey=survey.name)
    own = survey.settings.plan.lane
    for other in others:
        lane = Lane(other["start"], other["share"])
        if (common := own.overlap(lane)) > _LEAST_OVERLAP:
            text = (
                f'This survey\'s lane ({_arc(own)}) and that of "{other["survey"]}" ({_arc(lane)}) '
                f"overlap on {common:.0%} of the circle, so the two will share units. "
                "To keep them apart, give each its own prn.start and prn.share."
            )
            # Surveys that both use the whole circle have made no promise to keep apart.
            yield Finding(Topic.LANE, text, warning=min(own.share, lane.share) < 1)


def too_large(lane: Lane, design: Design) -> list[Finding]:
    if lane.share == 1:
        return []
    count = int((design.probability > lane.share).sum() - design.take_all.sum())
    text = (
        f"Too large for the lane: {counted(count, 'take-some unit')}, with a probability above prn.share. "
        "Such a unit does not rotate, and reaches into the next lane."
    )
    return [Finding(Topic.LANE, text, warning=False)] if count else []


def under_earlier_rules(job: DrawJob) -> DrawJob | None:
    """The job with the previous draw's lane, rule of rest and power of the size, if any has changed."""
    if job.previous is None or not _switched(job.previous.settings, job.settings):
        return None
    then, now = job.previous.settings, job.settings
    prn = now.prn.model_copy(update={"start": then.prn.start, "share": then.prn.share})
    rotation = now.rotation.model_copy(update={"rest": then.rotation.rest})
    design = now.design.model_copy(update={"size_power": then.design.size_power})
    settings = now.model_copy(update={"prn": prn, "rotation": rotation, "design": design})
    return replace(job, survey=replace(job.survey, settings=settings))


def switch_cost(job: DrawJob, before: int, retained: int, otherwise: int, replaced: int) -> Finding:
    """Of `before` take-some units, the new rules have `retained` some, and the old ones would `otherwise`.

    `replaced` counts the units that the old rules would have drawn, and the new ones do not.
    """
    assert job.previous is not None
    keys, cost = _switched(job.previous.settings, job.settings), max(otherwise - retained, 0)
    text = (
        f"The change of {' and '.join(keys)} costs {counted(cost, 'unit')}: {job.period} keeps "
        f"{retained:,} of the {before:,} take-some units of {job.previous.period}, "
        f"and would have kept {otherwise:,} without it."
    )
    if "design.size_power" in keys:
        # It makes take-some units of take-all ones, which that count leaves out.
        text += f" In all it replaces {counted(replaced, 'unit')} of the sample."
    return Finding(Topic.LANE, text, warning=cost > 0)


def _switched(then: Settings, now: Settings) -> list[str]:
    differs = {
        "prn.start": then.prn.start != now.prn.start,
        "prn.share": then.prn.share != now.prn.share,
        "rotation.rest": then.rotation.rest != now.rotation.rest,
        "design.size_power": then.design.size_power != now.design.size_power,
    }
    both_by_prn = then.rotation.scheme == now.rotation.scheme == "prn"
    return [key for key, changed in differs.items() if changed and both_by_prn]


def _arc(lane: Lane) -> str:
    return "the whole circle" if lane.share == 1 else f"{lane.share:g} from {lane.start:g}"
