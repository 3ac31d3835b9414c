"""From the command's arguments to an experiment that is known to run."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, pairwise, starmap
from pathlib import Path

import polars as pl

from occasio.methods.two_phase.schemes import PAIRED
from occasio.schemas.compared_designs import label_of, variant
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.findings import Finding, Topic, listed
from occasio.schemas.frame import Frame
from occasio.schemas.population import KnownPopulation, LongFile
from occasio.schemas.settings import PrnSettings, nearest
from occasio.schemas.survey import Survey
from occasio.tasks.draw import sizing
from occasio.tasks.simulate.experiment import CandidateDesign, Experiment, blamed_on
from occasio.tasks.simulate.known_index import KnownIndex, QuotedPopulation, QuotesFile
from occasio.tasks.simulate.replicates import MOST_REPLICATES, run_batch
from occasio.tasks.simulate.variables import KnownVariable


@dataclass(frozen=True)
class Request:
    """The flags of `occasio simulate` that bear on its results."""

    population: Path
    compare: Sequence[str] = ()
    variable: str | None = None
    period: str | None = None
    occasions: int | None = None
    replicates: int = 1000
    seed: int = 1
    nonresponse: float = 0.0
    persistence: float = 0.5

    def __post_init__(self) -> None:
        ranges = {
            "replicates": (2 <= self.replicates <= MOST_REPLICATES, f"from 2 to {MOST_REPLICATES:,}"),
            "occasions": (self.occasions is None or self.occasions > 0, "from 1 up"),
            "seed": (0 <= self.seed < 2**53, "from 0 up, of at most 15 digits"),
            "nonresponse": (0 <= self.nonresponse < 1, "from 0 to under 1, such as 0.2 for 20%"),
            "persistence": (0 <= self.persistence <= 1, "from 0 to 1"),
        }
        for flag, (valid, expected) in ranges.items():
            if not valid:
                cause = f"--{flag} cannot be {getattr(self, flag)}"
                raise InputError(Problem("", cause, f"Give a number {expected}."))


@dataclass(frozen=True, repr=False)
class Prepared:
    experiment: Experiment
    periods: list[str]
    ids: list[pl.Series]
    """For each design, those of its last frame."""
    findings: list[Finding]


def prepare(survey: Survey, request: Request) -> Prepared:
    """Read and check everything, and try one replicate of each design."""
    survey.check_period(request.period)
    surveys = _surveys(survey, request.compare)
    files: dict[str, LongFile] = {}
    for each in surveys.values():
        if (reading := _reading(each, request)) not in files:
            kind = QuotesFile if each.settings.prices else LongFile
            files[reading] = kind(request.population, each.settings, _columns(each, request))
    window = max(each.settings.estimates.window for each in surveys.values())
    periods, findings = _periods(list(files.values()), request, window, 12 // survey.calendar.months)
    populations = {reading: file.population(periods) for reading, file in files.items()}
    candidates, ids = [], []
    for label, each in surveys.items():
        population = populations[_reading(each, request)]
        with blamed_on(label):
            candidates.append(_candidate(label, each, population, periods, _names(each, request)))
        ids.append(population.frames[-1].ids)
        findings += [*population.findings, *_findings(candidates[-1], periods)]
    experiment = Experiment(candidates, request.seed, request.nonresponse, request.persistence)
    run_batch(experiment, 0, 1)
    return Prepared(experiment, periods, ids, list(dict.fromkeys(findings)))


def _surveys(survey: Survey, compare: Sequence[str]) -> dict[str, Survey]:
    surveys = {label_of(survey.settings): survey}
    for words in compare:
        if words in surveys:
            raise InputError(Problem(f"--compare {words}", "this design is there already", "Remove it."))
        surveys[words] = variant(survey, words)
    return {label: _for_simulation(each) for label, each in surveys.items()}


def _for_simulation(survey: Survey) -> Survey:
    """Every replicate makes its own PRNs."""
    update = {"prn": PrnSettings(share=survey.settings.prn.share)}
    return replace(survey, settings=survey.settings.model_copy(update=update))


def _names(survey: Survey, request: Request) -> Sequence[str]:
    names = list(survey.settings.variables)
    if not names:
        cause = "is empty, so nothing is estimated"
        raise survey.setting_error("estimates.totals", cause, "Name a variable.")
    if request.variable not in (None, *names):
        cause = f'"{request.variable}" is not estimated'
        raise InputError(Problem(survey.path.name, cause, nearest(request.variable, names)))
    return names if request.variable is None else [request.variable]


def _columns(survey: Survey, request: Request) -> list[str]:
    settings, names = survey.settings, _names(survey, request)
    if settings.prices:
        return []
    if any(settings.estimates.whole_of(name) for name in names):
        names = [*names, *settings.estimates.sums, *chain(*settings.estimates.sums.values())]
    return sorted(
        {str(settings.estimates.key), *(c for name in names for c in settings.variables[name].columns)}
    )


def _reading(survey: Survey, request: Request) -> str:
    """Designs that agree on this share one copy of the population."""
    settings = survey.settings
    columns = _columns(survey, request), settings.frame_roles, settings.estimates.domains
    return repr((settings.frequency, settings.frame, settings.responses.status, settings.prices, columns))


def _periods(
    files: Sequence[LongFile], request: Request, window: int, year: int
) -> tuple[list[str], list[Finding]]:
    skipped = max((file.sizeless for file in files), key=len)
    usable, name = files[0].periods[len(skipped) :], request.population.name
    if request.period is not None:
        if request.period not in usable:
            remedy = f"Its periods with sizes run from {usable[0]} to {usable[-1]}."
            raise InputError(Problem(name, f"no frame can be made for {request.period}", remedy))
        usable = usable[: usable.index(request.period) + 1]
    if (request.occasions or 0) > len(usable):
        cause = f"only {len(usable)} of its periods can be used, from {usable[0]} to {usable[-1]}"
        raise InputError(Problem(name, cause, "Lower --occasions."))
    notes = [Finding(Topic.SIZE, f"Skipped {listed(skipped)}, with no sizes at all.", warning=False)]
    by_default = window + year if 1 < year < len(usable) else window
    return usable[-(request.occasions or by_default) :], notes if skipped else []


def _candidate(
    label: str, survey: Survey, population: KnownPopulation, periods: Sequence[str], names: Sequence[str]
) -> CandidateDesign:
    count = _occasions_to_play(survey, len(population.frames))
    frames = [_anonymous(frame) for frame in population.frames[-count:]]
    designs = [sizing.make_design(survey, frame, sizing.sample_sizes(survey, frame)) for frame in frames]
    variables: dict[str, KnownVariable]
    if isinstance(population, QuotedPopulation):
        key, variables = names[0], {names[0]: KnownIndex(survey, population)}
    else:
        steering = survey.settings.key_variable
        key, known = steering.name, {**survey.settings.variables, steering.name: steering}
        variables = {name: KnownVariable(survey, population, known[name]) for name in (*names, key)}
    wanted, keys = [variables[name] for name in names], population.keys[-count:]
    rotates = [True, *starmap(survey.settings.rotation.is_due, pairwise(periods[-count:]))]
    # The text of the settings has served for line numbers, and may hold the seed.
    survey = replace(survey, text="")
    return CandidateDesign(label, survey, frames, keys, designs, variables[key], wanted, rotates)


def _occasions_to_play(survey: Survey, available: int) -> int:
    """A two-phase scheme ends on the second occasion of a pair. Only the allocation looks further back."""
    scheme = survey.settings.rotation.scheme
    remembers = scheme == "prn" or survey.settings.prices or survey.settings.design.allocation == "neyman"
    count = available if remembers else min(available, 2)
    if scheme in PAIRED and count < 2:
        raise survey.setting_error("rotation.scheme", "needs a pair of periods", "Simulate two or more.")
    return count - count % 2 if scheme in PAIRED else count


def _anonymous(frame: Frame) -> Frame:
    return replace(frame, ids=pl.Series(dtype=pl.String), columns=pl.DataFrame(), lines=None)


def _findings(candidate: CandidateDesign, periods: Sequence[str]) -> Iterator[Finding]:
    for variable in candidate.variables:
        yield from variable.findings()
    for each in sizing.design_findings(candidate.survey, candidate.frames[-1].labels, candidate.designs[-1]):
        yield replace(each, text=f"{periods[-1]}: {each.text}")
    if candidate.survey.settings.frame.predecessor:
        yield Finding(
            Topic.PREDECESSOR, "Predecessors are not simulated: a new id is a birth.", warning=False
        )
    if candidate.survey.settings.rotation.scheme in PAIRED:
        text = f"A two-phase scheme is judged at its best, on the pair {periods[-2]} and {periods[-1]}."
        yield Finding(Topic.PAIR, text, warning=False)
