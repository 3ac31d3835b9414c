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
from occasio.tasks.simulate.variables import KnownVariable


@dataclass(frozen=True, repr=False)
class Candidate:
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

    def draw(self, prn: Floats, refuses: Bools, rng: np.random.Generator) -> list[Occasion]:
        settings = self.survey.settings
        found = self.steering.answers(refuses)[:, -len(self.keys) :]
        answers = [found[key, t] for t, key in enumerate(self.keys)]
        periods = [
            Period(key, design, values * design.size if self.steering.variable.is_relatives else values)
            for key, design, values in zip(self.keys, self.designs, answers, strict=True)
        ]

        def replan(previous: Occasion) -> Design:
            frame = self.frames[previous.number + 1]
            evidence = self._evidence(previous, answers[previous.number])
            return sizing.make_design(self.survey, frame, sizing.sample_sizes(self.survey, frame, evidence))

        neyman = settings.design.allocation == "neyman"
        return play(
            periods, settings.plan, rng, prn=prn, rotates=self.rotates, replan=replan if neyman else None
        )

    def _evidence(self, occasion: Occasion, answers: Floats) -> sizing.Evidence:
        sample, design = occasion.sample, occasion.design
        usable = ~sample.take_all & ~np.isnan(answers[sample.units])
        units, probability = sample.units[usable], sample.inclusion_probability[usable]
        labels = self.frames[occasion.number].labels
        return sizing.Evidence(labels, design.strata[units], design.size[units], probability, answers[units])


class Experiment:
    """Not a dataclass: Prefect would look inside one, and an error could print its fields."""

    def __init__(
        self, candidates: Sequence[Candidate], seed: int, nonresponse: float, persistence: float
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
