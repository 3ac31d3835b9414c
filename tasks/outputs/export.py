"""A period's microdata, with final and replicate weights, for other survey software."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from occasio.methods.arrays import Bools, DesignError, Floats
from occasio.methods.composite.estimators import Composite
from occasio.methods.estimation.bootstrap import replicate_weights
from occasio.methods.estimation.estimator import Estimator
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.survey import Survey
from occasio.sql import units
from occasio.sql.catalogue import Draw, Vintage
from occasio.sql.history import History
from occasio.tasks.draw.drawing import keyed_generator
from occasio.tasks.estimate.fitting import fit
from occasio.tasks.estimate.inputs import recorded_inputs
from occasio.tasks.estimate.occasions import load_window
from occasio.tasks.estimate.stored_occasions import StoredOccasions
from occasio.tasks.estimate.window import Window
from occasio.tasks.history.unit_columns import shown_columns, unclaimed


@dataclass(frozen=True)
class Agreement:
    """What the exported weights give for a variable, beside Occasio's own standard error."""

    variable: str
    estimate: float
    replicate_error: float
    own_error: float


@dataclass
class Microdata:
    """The variables that share their weights."""

    rows: pl.DataFrame
    weight: Floats
    replicates: Floats
    values: dict[str, Floats] = field(default_factory=dict)
    agreements: list[Agreement] = field(default_factory=list)

    def table(self) -> pl.DataFrame:
        names = [f"replicate_{number}" for number in range(1, self.replicates.shape[1] + 1)]
        ours, theirs = self.rows.columns[: len(_OURS)], self.rows.columns[len(_OURS) :]
        taken = {*ours, "weight", *names}
        values = {
            unclaimed(name, taken, list(self.values), "response_"): v for name, v in self.values.items()
        }
        taken |= {name.lower() for name in values}
        return pl.DataFrame(
            {
                **{name: self.rows[name] for name in ours},
                "weight": self.weight,
                **values,
                **{unclaimed(name, taken, theirs): self.rows[name] for name in theirs},
                **dict(zip(names, self.replicates.T, strict=True)),
            }
        )


_OURS = ("unit_id", "stratum", "size", "take_all", "out_of_scope", "imputed")


def microdata(survey: Survey, history: History, vintage: Vintage, replicates: int) -> list[Microdata]:
    """The microdata behind a vintage's direct estimates: a table for each set of weights."""
    draw, settings = history.draw(vintage.draw), vintage.settings
    if settings.prices:
        cause = "A price index has no replicate weights"
        raise InputError(
            Problem("", cause, "The design weights are in sample.csv, the prices in the view `quotes`.")
        )
    if (scheme := draw.settings.rotation.scheme) != "prn":
        cause = f'{draw.period} was drawn by the scheme "{scheme}", for which there are no replicate weights'
        raise InputError(
            Problem("", cause, "The design weights are in sample.csv, the answers in the view `responses`.")
        )
    rng = keyed_generator(history.seed, survey.name, draw.period, "bootstrap")
    groups: dict[object, Microdata] = {}
    with history.held():
        whole = load_window(StoredOccasions(history, recorded_inputs(survey, history, vintage)))
        for variable in settings.variables.values():
            try:
                fitted = fit(variable, whole)
            except DesignError:
                continue
            window, estimator = fitted.window, fitted.estimator
            final = estimator.fit.linear
            assert final is not None
            rows = np.flatnonzero(final.cells.weight[:, -1] * final.cells.g_weight[:, -1] > 0)
            rows = rows[np.argsort(window.panel.position[rows, -1])]
            observed = window.panel.key[rows].tobytes() + estimator.seen[rows, -1].tobytes()
            if (pattern := (observed, variable.auxiliary, variable.calibration)) not in groups:
                described = _described(history, draw, window, estimator, rows)
                groups[pattern] = Microdata(described, *_weights(final, rows, replicates, rng))
            _add(groups[pattern], variable.name, estimator, final, rows)
    return list(groups.values())


def _weights(
    final: Composite, rows: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The direct weights and their replicates, each of which is calibrated as they are."""
    cells, panel = final.cells, final.cells.panel
    weight, predicted = (cells.weight * cells.g_weight)[rows, -1], cells.predicted[rows, -1]
    size, strata = panel.size[rows, -1], panel.stratum[rows, -1]
    rate = np.where(np.isin(strata, strata[predicted]), final.observed.answer_rate[rows, -1], 1.0)
    chance = np.where(predicted, 1.0, cells.observation_probability[rows, -1] * rate)
    replicates = replicate_weights(weight, size, chance, strata, count, rng, rate)
    if final.calibration is None:
        return weight, replicates
    groups, on_panel = final.calibration.groups[-1], np.zeros(len(panel.key))
    for replicate in replicates.T:
        on_panel[rows] = replicate
        replicate *= groups.g_for(on_panel)[rows]
    return weight * groups.g[rows], replicates


def _described(
    history: History, draw: Draw, window: Window, estimator: Estimator, rows: np.ndarray
) -> pl.DataFrame:
    panel = window.panel
    zero: Bools = estimator.observed.out_of_scope[rows, -1]
    columns = (
        units.registered(history, panel.key[rows])["unit_id"],
        pl.Series(window.surveyed[-1].labels).gather(panel.stratum[rows, -1]),
        panel.design_size[rows, -1],
        panel.take_all[rows, -1],
        zero,
        ~estimator.seen[rows, -1],
    )
    names = shown_columns(draw)
    text = units.frame_text(history, draw, names, panel.key[rows])
    theirs = [column.alias(unclaimed(column.name, set(_OURS), names)) for column in text]
    return pl.DataFrame(dict(zip(_OURS, columns, strict=True))).with_columns(theirs)


def _add(group: Microdata, variable: str, estimator: Estimator, final: Composite, rows: np.ndarray) -> None:
    values = final.values[rows, -1]
    values[:, 0] -= estimator.taken_off[rows, -1]
    totals = np.c_[group.weight, group.replicates].T @ values
    if values.shape[1] == 2:
        group.values |= {f"{variable}_numerator": values[:, 0], f"{variable}_denominator": values[:, 1]}
        with np.errstate(divide="ignore", invalid="ignore"):
            totals = totals[:, :1] / totals[:, 1:]
    else:
        group.values[variable] = values[:, 0]
    own = estimator.estimate()["direct"]["level"].standard_error[0]
    group.agreements.append(Agreement(variable, float(totals[0, 0]), float(totals[1:, 0].std()), float(own)))
