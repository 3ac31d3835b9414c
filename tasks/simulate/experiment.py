"""What a replicate needs. It may travel to other machines, so it holds no unit id and no PRN seed."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from occasio.methods.arrays import Bools, DesignError, Floats, Ints
from occasio.methods.planning.simulation import Period, play
from occasio.methods.rotation.occasion import Occasion
from occasio.methods.selection.design import Design
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.frame import Frame
from occasio.schemas.survey import Survey
from occasio.tasks.draw import sizing
from occasio.tasks.draw.steering import Steering
from occasio.tasks.simulate.variables import Case, KnownVariable


@dataclass(frozen=True, repr=False)
class CandidateDesign:
    """One design on its periods, which are the last ones of the experiment."""

    label: str
    survey: Survey
    frames: Sequence[Frame]
    keys: Sequence[Ints]
    designs: Sequence[Design]
    """As they are without responses. Neyman allocation plans all but the first again."""
    steering: KnownVariable
    variables: Sequence[KnownVariable]
    rotates: Sequence[bool]
    """For each period, whether the windows move on before its draw."""

    @property
    def cases(self) -> list[Case]:
        return [case for variable in self.variables for case in variable.cases]

    def draw(self, prn: Floats, refuses: Bools, rng: np.random.Generator) -> list[Occasion]:
        survey, settings, answers = self.survey, self.survey.settings, self.steering.answers(refuses)
        first, is_index = answers.shape[1] - len(self.keys), self.steering.variable.is_relatives
        periods = [
            Period(key, design, answers[key, t] * design.size if is_index else answers[key, t])
            for t, (key, design) in enumerate(zip(self.keys, self.designs, strict=True), first)
        ]

        def replan(previous: Occasion) -> Design:
            before, frame = self.frames[previous.number : previous.number + 2]
            answered = self.steering.answers_to(previous, first + previous.number, np.isnan(answers))
            steering = Steering(previous, before.labels, answered)
            return sizing.make_design(survey, frame, sizing.sample_sizes(survey, frame, steering))

        neyman = replan if settings.design.allocation == "neyman" else None
        return play(periods, settings.plan, rng, prn=prn, rotates=self.rotates, replan=neyman)


class Experiment:
    """Not a dataclass: Prefect would look inside one, and an error could print its fields."""

    def __init__(
        self, candidates: Sequence[CandidateDesign], seed: int, nonresponse: float, persistence: float
    ) -> None:
        self.candidates, self.seed = candidates, seed
        self.nonresponse, self.persistence = nonresponse, persistence

    @property
    def survey(self) -> Survey:
        return self.candidates[0].survey


@contextmanager
def blamed_on(label: str) -> Iterator[None]:
    """Say which of the designs cannot be carried out."""
    try:
        yield
    except DesignError as error:
        raise InputError(Problem(f"Design {label}", error.cause, error.remedy)) from None
    except InputError as error:
        named = (replace(each, file=f"Design {label}: {each.file}") for each in error.problems)
        raise InputError(*named) from None
