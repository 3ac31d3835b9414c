"""An audit of published files that shares no code with the suppression.

The reader knows the classification, which cells are empty, and that no amount changes its sign. Every number
in any release is an equation for him. A cell is *narrowed* if those leave it less room than its need.
The store says only what the truth is, and so which cells were sensitive.
"""

from collections import defaultdict

import numpy as np
import polars as pl
from scipy import sparse
from scipy.optimize import linprog

_SLACK = 1e-4
_MONTHS_BACK = {"quarter_total": 3, "year_total": 12}


class Audit:
    def __init__(self, survey, enterprise=None):
        """`enterprise` maps the units' ids to their enterprises."""
        self._survey, self._enterprise = survey, enterprise or {}
        self._atoms, self._amounts = {}, []
        self._cells = defaultdict(set)
        """By period, vintage, total and domain: the numbers of its atoms."""
        self._equations, self.needs = set(), {}

    def read(self, file=None):
        """Take in the release that is published now."""
        settings, path = self._survey.load().settings, self._survey.path / "published/series.csv"
        rows = pl.read_csv(path, infer_schema_length=None) if file is None else file
        vintages = dict(rows.drop_nulls("vintage").select("period", "vintage").unique().rows())
        for period in vintages.keys() - {key[0] for key in self._cells if key[1] == vintages[key[0]]}:
            self._learn_the_truth(settings, period, vintages[period])
        shown = rows.filter(
            pl.col("status").ne_missing("confidential"), pl.col("period").is_in(list(vintages))
        )
        for row in shown.select("period", "variable", "domain", "statistic", "estimate").rows():
            self._equations.update(self._equations_of(settings, vintages, *row))
        return self

    def narrowed(self):
        """The sensitive cells that cannot rise, or cannot fall, by their needs."""
        known = self._matrix([dict(each) for each in self._equations])
        targets = self._matrix(
            [dict.fromkeys(self._cells[cell], 1 / need) for cell, need in self.needs.items()]
        )
        amounts = np.array(self._amounts)
        # In units of each atom's own amount, which can fall to nothing and rise without end.
        known, targets = (each @ sparse.diags(np.abs(amounts)) for each in (known, targets))
        known = sparse.diags(1 / np.maximum(abs(known).max(axis=1).toarray().ravel(), 1e-300)) @ known
        bounds = [(-1, None) if each > 0 else (None, 1) for each in amounts]
        stuck = {row for sign in (1, -1) for row in _unmovable(sign * targets, known, bounds)}
        return [cell for row, cell in enumerate(self.needs) if row in stuck]

    def _learn_the_truth(self, settings, period, vintage):
        is_first = not any(key[0] == period for key in self._cells)
        # A price index adds up as its units' weighted links.
        rows = self._survey.query(
            "SELECT variable, unit_id, list(domain ORDER BY domain), coalesce(first(value), 0), "
            "first(composite), first(weight) FROM approved_contributions "
            f"WHERE period = '{period}' GROUP BY variable, unit_id"
        )
        sums, firms = settings.estimates.sums, defaultdict(lambda: defaultdict(lambda: np.zeros(2)))
        for variable, unit, domains, x, c, weight in rows:
            if variable in settings.estimates.ratios or not (x or c):
                continue
            for domain in domains:
                firm = firms[period, vintage, variable, domain][self._enterprise.get(unit, unit)]
                firm += (weight, weight) if settings.prices else (x, c)
            if variable not in sums:
                atom = self._atoms.setdefault((period, vintage, variable, *domains), len(self._atoms))
                self._amounts += [0.0] * (atom == len(self._amounts))
                self._amounts[atom] += c
                for total in (variable, *(whole for whole, parts in sums.items() if variable in parts)):
                    for domain in domains:
                        self._cells[period, vintage, total, domain].add(atom)
        for cell, by_firm in firms.items() if is_first else ():
            rules = settings.disclosure
            need = _need(np.array(list(by_firm.values())), rules.min_count, rules.p / 100)
            room = sum(abs(self._amounts[atom]) for atom in self._cells[cell])
            if settings.prices:
                need *= room / sum(c for _, c in by_firm.values())
            if (need := min(need, rules.p / 100 * room)) > 1e-9 * room:
                self.needs[cell] = need

    def _equations_of(self, settings, vintages, period, variable, domain, statistic, estimate):
        def atoms(total, back=0):
            year, month = divmod(int(period[:4]) * 12 + int(period[5:]) - 1 - back, 12)
            then = f"{year}-{month + 1:02}"
            return self._cells.get((then, vintages.get(then), total, domain), ())

        def level(*cell):
            return sum(self._amounts[atom] for atom in atoms(*cell))

        def equation(*terms):
            return frozenset((atom, factor) for factor, *cell in terms for atom in atoms(*cell))

        if estimate is None and statistic != "level":
            return []
        if settings.prices:
            # Any figure that holds the period's link is taken to give it away.
            return [equation((1, variable))]
        if variable in settings.estimates.ratios:
            # And so is either total, by any figure of their ratio.
            reach = {"level": [0], "change": [0, 1], "percent_change": [0, 1]}.get(statistic, [0, 12])
            totals = settings.estimates.ratios[variable] if estimate is not None else ()
            return [equation((1, total, back)) for total in totals for back in reach]
        if statistic in _MONTHS_BACK:
            return [equation(*((1, variable, back) for back in range(_MONTHS_BACK[statistic])))]
        if statistic in ("change", "percent_change", "year_change", "year_percent_change"):
            back = 12 if statistic.startswith("year") else 1
            growth = level(variable) / (level(variable, back) or 1) if "percent" in statistic else 1
            return [equation((1, variable), (-growth, variable, back))]
        if statistic == "level":
            if estimate is not None and not (settings.release and settings.release.adjusts):
                assert np.isclose(estimate, level(variable), rtol=1e-6, atol=1e-6), (
                    "the audit misreads the file"
                )
            return [equation((1, variable))]
        # An index or an adjusted figure is taken to give away every level of its series.
        assert "index" in statistic or "adjusted" in statistic, f"the audit does not know {statistic}"
        everywhere = "adjusted" in statistic
        return [equation((1, variable, back)) for back in (range(-60, 60) if everywhere else [0])]

    def _matrix(self, rows):
        cells = [(row, atom, value) for row, each in enumerate(rows) for atom, value in each.items()]
        row, column, value = zip(*cells, strict=True)
        return sparse.csr_array((value, (row, column)), shape=(len(rows), len(self._amounts)))


def _need(firms, min_count, share):
    x, c = firms[np.argsort(-np.abs(firms[:, 0]), kind="stable")].T
    if np.count_nonzero(x) < min_count:
        return share * np.abs(c).max()
    return share * abs(x[0]) - np.abs(c - x)[:2].sum() - np.abs(c[2:]).sum()


def _unmovable(targets, known, bounds):
    """The rows of `targets` that cannot reach 1. All are pushed at once, and those left behind again."""
    left, stuck = np.arange(targets.shape[0]), []
    while len(left):
        reached = _push(targets[left], known, bounds) > 1 - _SLACK
        if not reached.any():
            first = [row for row in left[:1] if _push(targets[[row]], known, bounds)[0] <= 1 - _SLACK]
            stuck, reached[0] = stuck + first, True
        left = left[~reached]
    return stuck


def _push(targets, known, bounds):
    count, atoms = targets.shape
    result = linprog(
        np.r_[np.zeros(atoms), -np.ones(count)],
        A_ub=sparse.hstack([-targets, sparse.eye(count)]),
        b_ub=np.zeros(count),
        A_eq=sparse.hstack([known, sparse.csr_array((known.shape[0], count))]),
        b_eq=np.zeros(known.shape[0]),
        bounds=[*bounds, *[(None, 1)] * count],
    )
    assert result.success, result.message
    return result.x[atoms:]


def month_by_month(survey):
    """The published file as a tool for one table would leave it: a row is hidden only with its own level."""
    rows = pl.read_csv(survey.path / "published/series.csv", infer_schema_length=None)
    key = ["period", "variable", "domain", "statistic", "estimator"]
    every = survey.query(f"SELECT {', '.join(key)}, estimate FROM series")
    rows = rows.drop("estimate").join(pl.DataFrame(every, [*key, "estimate"], orient="row"), key)
    return rows.with_columns(status=pl.col("status").filter(statistic="level").first().over(key[:3]))
