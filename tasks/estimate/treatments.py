"""The values that were imputed or treated, as the rows of `imputed.csv` and `outliers.csv`."""

import numpy as np
import polars as pl

from occasio.methods.arrays import divide
from occasio.methods.estimation.estimator import Estimator
from occasio.methods.fieldwork.imputation import BY_YEAR_BEFORE
from occasio.methods.fieldwork.prediction import BY_SIZE, EARLIER
from occasio.schemas.decisions import WEIGHT_ONE
from occasio.schemas.settings.variables import Variable
from occasio.sql.tables import Tables
from occasio.tasks.estimate.fitting import Fitted, at_weight_one
from occasio.tasks.estimate.window import Window


def treated_tables(fitted: Fitted) -> Tables:
    tables, variable = {"imputation": _imputations(fitted.window, fitted.estimator)}, fitted.variable
    if variable.is_total:
        tables["outlier"] = _outliers(fitted.window, variable, fitted.estimator)
    if variable.is_winsorised:
        tables["winsorising"] = _amounts_taken_off(fitted.estimator)
    heading = pl.lit(variable.name).alias("variable")
    return {name: rows.select(heading, pl.all()) for name, rows in tables.items()}


def _imputations(window: Window, estimator: Estimator) -> pl.DataFrame:
    rows = np.flatnonzero(estimator.imputed[:, -1])
    values = estimator.observed.values[rows, -1]
    names = {BY_SIZE: "size", **{t: each.period for t, each in enumerate(window.surveyed)}}
    names |= {EARLIER - number: each.period for number, each in enumerate(window.earlier)}
    if (earlier := window.surveyed[-1].year_before) is not None:
        names[BY_YEAR_BEFORE] = earlier.period
    sources = estimator.imputer.sources(estimator.imputed)[rows, -1]
    columns = {
        "unit": estimator.panel.key[rows],
        "value": divide(values[:, 0], values[:, 1]) if values.shape[1] == 2 else values[:, 0],
        "imputed_from": pl.Series([names[source] for source in sources], dtype=pl.String),
    }
    return pl.DataFrame(columns)


def _outliers(window: Window, variable: Variable, estimator: Estimator) -> pl.DataFrame:
    """The values winsorised or at weight one, with the largest effect on the direct total first."""
    used, alone = estimator.observed.values[:, -1, 0], at_weight_one(window, variable)[:, -1]
    given = window.responses(variable).values[:, -1]
    value = np.where(alone & ~np.isnan(given), given, used)
    treated = used - estimator.taken_off[:, -1]
    rows = np.flatnonzero((estimator.seen | estimator.imputed)[:, -1] & (value != treated))
    weight = estimator.own_terms()["direct"].weights[rows, -1] if len(rows) else np.zeros(0)
    columns = {
        "unit": estimator.panel.key[rows],
        "treatment": pl.Series(
            [WEIGHT_ONE if each else "winsorise" for each in alone[rows]], dtype=pl.String
        ),
        "value": value[rows],
        "treated_value": treated[rows],
        "weight": weight,
        "taken_off": weight * (value - treated)[rows],
    }
    return pl.DataFrame(columns).sort(pl.col("taken_off").abs(), descending=True, maintain_order=True)


def _amounts_taken_off(estimator: Estimator) -> pl.DataFrame:
    untreated = estimator.fit.totals(np.zeros(estimator.seen.shape, dtype=np.int64), 1)
    names, treated = ["direct", "composite"], estimator.totals()
    before, after = (
        np.array([each[name].estimate[0, -1, 0] for name in names]) for each in (untreated, treated)
    )
    columns = {
        "estimator": names,
        "treated": int(np.count_nonzero(estimator.taken_off[:, -1])),
        "untreated_level": before,
        "taken_off": before - after,
    }
    return pl.DataFrame(columns, nan_to_null=True)
