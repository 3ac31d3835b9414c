"""A property of all the steps together, over random hierarchies, benchmarks, recodings and hidden cells."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import polars as pl
import pytest

from occasio.schemas.settings.release import ReleaseRules
from occasio.tasks.release.adjustment.back_series import with_back_series
from occasio.tasks.release.adjustment.benchmarks import with_benchmarks_met
from occasio.tasks.release.adjustment.recodings import CODE_CHANGES, changed_codes, with_lives
from occasio.tasks.release.draft import Draft
from occasio.tasks.release.finishing import rounded
from occasio.tasks.release.volumes import volume_of
from occasio.tasks.series.rows import as_rows
from testkit.series_surveys import QUARTERS
from tests.tasks.release.adjustment.drafts import given, sums_among
from tests.tasks.series.constructed import constructed

PERIODS, PAST = QUARTERS.between("2023-Q1", "2025-Q4"), QUARTERS.between("2022-Q1", "2023-Q1")
SPANS = {"2023": slice(0, 4), "2024-Q2/2025-Q1": slice(5, 9), "2025-Q3/2025-Q3": slice(10, 11)}
SECTION = {"totals": ["y", "home", "exports"], "sums": {"y": ["home", "exports"]}}


@dataclass
class Population:
    """Units 0 and 1 are each a group of their own, in one division and region, and are never recoded."""

    before: list
    after: list
    recoded_at: int

    @staticmethod
    def random(rng):
        def cell(division, group, region):
            nested = [f"division={division}", f"group={division}.{group}"]
            return [*nested, f"region={region}", f"division/region={division}/{region}"]

        codes = rng.integers(0, rng.integers(2, 4, 3), (30, 3))
        later = np.where(rng.random((30, 3)) < 0.1, rng.integers(0, 4, (30, 3)), codes)
        later[codes[:, 0] == 1, 0] = rng.choice([0, 1, 9])
        pair = [cell(0, "a", 0), cell(0, "b", 0)]
        return Population(
            *(pair + [cell(*row) for row in each] for each in (codes, later)), rng.integers(1, 12)
        )

    def cells(self, place):
        return self.after if place >= self.recoded_at else self.before

    def totals(self, values):
        """By variable and label, from values by part, period and unit. An absent domain has None."""
        found = defaultdict(lambda: defaultdict(lambda: [None] * values.shape[1]))
        for name, own in zip(SECTION["totals"], [values.sum(axis=0), *values], strict=True):
            for place, unit in np.ndindex(own.shape):
                for label in ("all", *self.cells(place)[unit]):
                    found[name][label][place] = (found[name][label][place] or 0) + own[place, unit]
        return found

    def released(self, values, hidden_in, benchmarks, history):
        flows = [
            (frozenset(was), frozenset(now), 1, 1) for was, now in zip(self.before, self.after, strict=True)
        ]
        rows = [(PERIODS[self.recoded_at], 1, 2, "", *row) for row in changed_codes(flows)]
        changes, every = pl.DataFrame(rows, CODE_CHANGES, orient="row"), []
        for name, levels in self.totals(values).items():
            series = constructed(levels, PERIODS[0], name=name, **SECTION)
            hidden = np.outer(hidden_in, np.isin(list(series.place), ["group=0.a", "group=0.b"]))
            every.append(with_lives(series.without(hidden), changes))
        by_era = [sums_among(*self.before), sums_among(*self.after)]

        def sums(period):
            return by_era[period >= PERIODS[self.recoded_at]](period)

        draft, used = with_benchmarks_met(Draft.of(every).adding({"code_change": changes}), benchmarks, sums)
        draft = with_back_series(draft, history, sums)
        groups = sorted({cell[1] for cell in (*self.before, *self.after)})
        deflators = [
            (period, "y", label, 100 + step * (number % 7 - 3))
            for number, label in enumerate(groups)
            for step, period in enumerate(PERIODS)
        ]
        draft = draft.with_series([volume_of(draft.series["y"], given(*deflators).rows, "2023", sums)])
        return draft.with_every_series(lambda each: each.adding(index=each.rebased("2023"))), used


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(n, marks=pytest.mark.slow) for n in range(4, 40))]
)
def test_breakdowns_add_up_benchmarks_are_met_and_no_figure_depends_on_how_hidden_cells_share_their_sum(seed):
    rng = np.random.default_rng(seed)
    population, hidden_in = Population.random(rng), rng.random(12) < 0.25
    values = (rng.uniform(50, 150, (2, 1, 32)) * rng.uniform(0.8, 1.2, (2, 12, 32))).round()
    true, share = population.totals(values * rng.uniform(1, 1.1, (2, 12, 32))), rng.choice([0.02, 0.2, 1])
    wanted = [
        (span, name, label, sum(levels[places]))
        for name in true
        for label, levels in true[name].items()
        for span, places in SPANS.items()
        if None not in levels[places]
        and (rng.random() < share or (label, span, name) == ("all", "2023", "y"))
    ]
    old = [
        (period, name, label, levels[0] * rng.uniform(0.97, 1.03))
        for name in true
        for label, levels in true[name].items()
        for period in PAST * (levels[0] is not None)
    ]
    draft, used = population.released(values, hidden_in, given(*wanted), given(*old))
    rows = as_rows(draft.every_series)
    levels = rows.filter(statistic="level")

    first = pl.col("estimate").first
    gaps = levels.with_columns(whole=first().over("period", "variable")).filter(pl.col("domain") != "all")
    gaps = gaps.group_by("period", "variable", pl.col("domain").str.extract("(.*)=")).agg(
        gap=pl.sum("estimate") / pl.first("whole") - 1, hidden=pl.col("estimate").has_nulls()
    )
    assert set(gaps.filter("hidden")["domain"]) <= {"group"}
    assert gaps.filter(~pl.col("hidden"))["gap"].abs().max() < 1e-9
    assert (gaps.filter("hidden")["gap"] < 0).all()
    parts = levels.pivot("variable", index=["period", "domain"], values="estimate")[
        SECTION["totals"]
    ].drop_nulls()
    assert (parts["home"] + parts["exports"]).to_numpy() == pytest.approx(parts["y"].to_numpy(), rel=1e-9)
    for span, name, label, value in wanted:
        own = draft.series[name].levels[len(PAST) - 1 :, draft.series[name].place[label]][SPANS[span]]
        assert np.isnan(own).any() or own.sum() == pytest.approx(value, rel=1e-8)
    assert len(used) >= sum(label not in ("group=0.a", "group=0.b") for _, _, label, _ in wanted)

    shifted = values.copy()
    shifted[:, hidden_in, :2] += [30, -30]
    other = as_rows(population.released(shifted, hidden_in, given(*wanted), given(*old))[0].every_series)
    assert other.equals(rows)
    assert levels.filter(variable="y_volume", domain="all")["estimate"].count() == len(PERIODS)
    ours, theirs = (rounded(each.with_columns(cv=0.1), ReleaseRules(), []) for each in (rows, other))
    assert ours.equals(theirs)
