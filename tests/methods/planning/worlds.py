"""A generated population with strata, regions that cut across them, and a survey to play on it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from occasio.methods.estimation.estimator import Estimator, Responses
from occasio.methods.margins import margin_of
from occasio.methods.panel import line_up
from occasio.methods.planning.forecast import Forecast
from occasio.methods.planning.model import PastValues, VarianceModel
from occasio.methods.planning.population import DomainCells, PastSamples, Units
from occasio.methods.planning.prn import Estimation
from occasio.methods.planning.simulation import Period, play
from occasio.methods.planning.targets import PlanTargets, Respondents
from occasio.methods.selection.design import Planner

REGIONS = 2


@dataclass
class World:
    """The domains are the whole, two regions, and a set that overlaps both."""

    occasions: int = 1
    units: int = 1500
    delta: float = 1.5
    nonresponse: float = 0.0
    calibrated: bool = False
    power: float = 1.0
    seed: int = 1

    def __post_init__(self):
        self.rng = rng = np.random.default_rng(self.seed)
        self.key = key = np.arange(self.units)
        self.size, self.strata = rng.lognormal(0, 1.1, self.units), key % 3
        self.region = (rng.random(self.units) < np.array([0.2, 0.4, 0.6])[self.strata]).astype(int)
        self.members = np.array([key >= 0, self.region == 0, self.region == 1, key % 5 < 2], dtype=float)
        lags = np.abs(np.subtract.outer(*[np.arange(self.occasions)] * 2))
        noise = rng.multivariate_normal(np.zeros(self.occasions), 0.85**lags, self.units)
        spread = np.array([0.1, 0.15, 0.3])[self.strata] * self.size ** (self.delta / 2)
        self.values = self.size[:, None] + spread[:, None] * noise
        self.planner = Planner(self.size, self.strata, size_power=self.power)
        self.cells = DomainCells(Units(key, self.size, key < 0, self.strata, csr_array(self.members)))

    def play(self, n, rotation, **options):
        """The occasions, and the answers as units by occasions. Half of the nonresponse is lasting."""
        design, draws = self.planner.design(np.broadcast_to(n, 3)), self.rng.random(self.values.shape)
        draws = np.where(self.rng.random((self.units, 1)) < 0.5, draws[:, :1], draws)
        answers = np.where(draws < self.nonresponse, np.nan, self.values)
        return play([Period(self.key, design, y) for y in answers.T], rotation, self.rng, **options), answers

    def model(self, n, rotation):
        occasions, answers = self.play(n, rotation)
        samples = [each.sample for each in occasions]
        unit = np.concatenate([each.units for each in samples])
        t = np.repeat(np.arange(len(samples)), [len(each.units) for each in samples])
        past = PastSamples(
            *(unit, self.size[unit], unit < 0, self.strata[unit], csr_array(self.members[:, unit]), t),
            weight=np.concatenate([each.weight for each in samples]),
            take_all=np.concatenate([each.take_all for each in samples]),
            matched=np.concatenate([each.matched for each in occasions]),
        )
        return VarianceModel(self.cells, self.size, past, PastValues(answers[unit, t], self.size[unit]))

    def forecast(self, model, rotation, lag=0, **how):
        least = np.array([np.inf, *[10 if self.calibrated else np.inf] * REGIONS, np.inf])
        return Forecast(model, Estimation(rotation, **how), least, lag)

    def targets(self, forecasts, cv, enterprises=0.0):
        respondents = Respondents(self.cells, forecasts[0].model.response, self.key)
        return PlanTargets(
            self.planner, forecasts, np.array(cv), respondents, np.broadcast_to(enterprises, 4)
        )

    def errors(self, occasions, answers, **options):
        """By estimator: the relative errors of the last levels, for the whole and the regions."""
        panel, t = line_up(occasions), [each.number for each in occasions]
        if self.calibrated:
            margin = margin_of("ab", self.region, self.size, occasions[-1].design, 10)
            panel = replace(panel, margins=([margin] * len(t),))
        estimator = Estimator(panel, Responses(answers[panel.key][:, t], **options))
        parts = estimator.estimate(np.tile(self.region[panel.key, None], len(t)), REGIONS)
        truth = self.members[:3] @ self.values[:, t[-1]]
        return {
            name: np.r_[each["level"].estimate.sum(), each["level"].estimate] / truth - 1
            for name, each in parts.items()
        }
