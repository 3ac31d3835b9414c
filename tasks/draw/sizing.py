"""From the settings to each stratum's sample size, and on to the occasion's design."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from occasio.methods.arrays import DesignError, Floats, Ints, group_sum
from occasio.methods.fieldwork.influence import EXTREME_WEIGHT, extreme_weights
from occasio.methods.ohlsson import empty_sample_probability
from occasio.methods.selection.allocation import Allocation, allocate
from occasio.methods.selection.design import Design, Planner
from occasio.schemas.findings import Finding, Topic, counted, listed
from occasio.schemas.frame import Frame
from occasio.schemas.settings import nearest
from occasio.schemas.survey import Survey
from occasio.tasks.draw.steering import Steering


@dataclass(frozen=True)
class Sizes:
    planner: Planner
    n: Ints


def sample_sizes(survey: Survey, frame: Frame, steering: Steering | None = None) -> Sizes:
    wanted = survey.settings.design
    with explained(survey, frame):
        planner = Planner(
            frame.size,
            frame.strata,
            force=frame.forced,
            take_all_probability=wanted.take_all_probability,
            take_all_size=wanted.take_all_size,
            size_power=wanted.size_power,
        )
        if wanted.sample_size is not None:
            deviation = _deviations(survey, frame, steering) if steering else None
            allocation = Allocation(
                wanted.sample_size, wanted.allocation, wanted.power, deviation, wanted.stratum_minimum or 0
            )
            return Sizes(planner, allocate(planner, allocation))
    given = wanted.sample_size_per_stratum
    if not isinstance(given, dict):
        return Sizes(planner, np.full(len(frame.labels), given))
    return Sizes(planner, np.array(by_label(survey, "design.sample_size_per_stratum", given, frame.labels)))


def make_design(survey: Survey, frame: Frame, sizes: Sizes) -> Design:
    with explained(survey, frame):
        return sizes.planner.design(sizes.n)


def by_label(
    survey: Survey,
    key: str,
    table: dict[str, int] | dict[str, float],
    labels: Sequence[str],
    frame: str = "the frame",
) -> list[float]:
    """A setting's value for each stratum. The table and the frame must name the same strata."""
    if unknown := sorted(table.keys() - set(labels)):
        remedy = f"{nearest(unknown[0], labels)} Correct it, or remove it.".lstrip()
        raise survey.setting_error(key, f"names {listed(unknown)}, which {frame} does not have", remedy)
    if missing := [label for label in labels if label not in table]:
        raise survey.setting_error(
            key, f"lacks {listed(missing)}, which {frame} has", "Give every stratum a number."
        )
    return [table[label] for label in labels]


@contextmanager
def explained(survey: Survey, frame: Frame) -> Iterator[None]:
    """Turn an impossible design into an error that names the setting and the stratum."""
    try:
        yield
    except DesignError as error:
        key = "design.sample_size" + ("_per_stratum" if survey.settings.design.sample_size is None else "")
        where = "" if error.stratum is None else f' in stratum "{frame.labels[error.stratum]}"'
        cause = f"does not work for {frame.source.file}{where}: {error.cause}"
        raise survey.setting_error(key, cause, error.remedy) from None


def design_findings(survey: Survey, labels: list[str], design: Design) -> Iterator[Finding]:
    def among(mask: np.ndarray) -> str:
        return listed([labels[code] for code in np.flatnonzero(mask)])

    wanted = survey.settings.design
    short = max((wanted.sample_size or 0) - design.unit_count.sum(), design.shortfall.sum())
    if short:
        where = f" in {among(design.shortfall)}" if design.shortfall.any() else ""
        text = f"A census{where} leaves a shortfall of {counted(short, 'unit')} on the sample size."
        yield Finding(Topic.SHORTFALL, text)
    if (lone := design.take_some_n == 1).any():
        yield Finding(
            Topic.LONE, f"A lone take-some unit in {among(lone)} has to borrow its variance from other units."
        )
    if (tiny := extreme_weights(design)).any():
        yield Finding(
            Topic.TINY_SIZES,
            f"Tiny sizes: {counted(tiny.sum(), 'unit')} in {among(tiny)} would carry "
            f"over {EXTREME_WEIGHT} times the usual weight if drawn, and could swamp the estimates. "
            "Set frame.min_size, or raise it.",
        )
    if (
        wanted.method == "poisson"
        and (risky := (empty_sample_probability(design) > 0.01) & (design.take_some_n > 0)).any()
    ):
        yield Finding(Topic.EMPTY, f"A Poisson sample has over a 1% chance of being empty in {among(risky)}.")


def _deviations(survey: Survey, frame: Frame, steering: Steering) -> Floats | None:
    """Strata that are new, or had too few answers, get the median of the others."""
    estimates = survey.settings.estimates
    if not (known := steering.deviations(survey.settings)):
        return None
    usual = np.median(list(known.values()))
    deviation = np.array([known.get(label, usual) for label in frame.labels])
    if estimates.key in estimates.indexes and estimates.index_weights is not None:
        weights = np.array(by_label(survey, "estimates.index_weights", estimates.index_weights, frame.labels))
        deviation *= weights / group_sum(frame.strata, frame.size, len(frame.labels))
    return deviation
