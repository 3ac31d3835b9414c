"""An audit of published files that shares no code with the suppression.

The reader knows the classification, which cells are empty, and that no amount changes its sign. Every number
in any release is an equation for him, and he knows which amounts a revision left alone. He may be a
respondent, and then knows his own values. A cell is *narrowed* if all that leaves it less room than its need.
The store says only what the truth is, and so which cells were sensitive.
"""

from collections import defaultdict

import numpy as np
import polars as pl
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse.csgraph import connected_components

_SLACK = 1e-4
_MONTHS_BACK = {"quarter_total": 3, "year_total": 12}


class Audit:
    def __init__(self, survey, enterprise=None):
        """`enterprise` maps the units' ids to their enterprises."""
        self._survey, self._enterprise = survey, enterprise or {}
        self._atoms, self._amounts, self._parts = {}, [], []
        """`_parts` has for each atom what each enterprise knows to be its own in it."""
        self._cells = defaultdict(set)
        """By period, version, total and domain: the numbers of its atoms."""
        self._versions, self._equations, self._public = {}, set(), set()
        self.needs, self._leaders = {}, {}
        self._shown = pl.DataFrame(
            schema=dict.fromkeys(("period", "variable", "domain", "statistic"), pl.String)
        )

    def read(self, file=None):
        """Take in the release that is published now."""
        settings, path = self._survey.load().settings, self._survey.path / "published/series.csv"
        rows = pl.read_csv(path, infer_schema_length=None) if file is None else file
        # After a restore, a vintage's number may be used again.
        times = dict(
            self._survey.query("SELECT period, max(recorded_at)::VARCHAR FROM approvals GROUP BY ALL")
        )
        versions = {period: times[period] for period in rows.drop_nulls("vintage")["period"].unique()}
        levels = rows.filter(pl.col("period").is_in(list(versions)), statistic="level")
        hidden = set(levels.filter(status="confidential").select("period", "variable", "domain").rows())
        changed = dict(versions.items() - self._versions.items())
        for period, version in changed.items():
            self._learn_the_truth(settings, period, version, hidden & self._public)
        self._versions = versions
        self._public |= set(levels.select("period", "variable", "domain").rows()) - hidden
        shown = rows.filter(
            pl.col("status").ne_missing("confidential"), pl.col("period").is_in(list(versions))
        )
        if file is None:
            self._read_the_quality_file(path.with_name("quality.csv"), rows)
        # A row of an earlier period that stands as it did gives no new equation.
        earlier = shown.filter(pl.col("period") < min(changed, default="9"))
        key = ["period", "variable", "domain", "statistic"]
        shown, self._shown = shown.join(earlier.join(self._shown, key, "semi"), key, "anti"), shown
        for row in shown.select(
            "period", "variable", "domain", "statistic", "estimate", "standard_error"
        ).rows():
            self._equations.update(self._equations_of(settings, versions, *row))
        return self

    def _read_the_quality_file(self, path, rows):
        """It adds no equation as long as it repeats shown figures, and counts units in the whole alone."""
        latest = rows.filter(period=pl.col("period").max()).drop_nulls("estimate")
        errors = {
            (row["variable"], row["domain"], indicator): row[column]
            for row in latest.rows(named=True)
            for indicator, column in [
                ("cv", "cv")
                if row["statistic"] == "level"
                else (f"{row['statistic']}_standard_error", "standard_error")
            ]
        }
        for variable, domain, indicator, value in pl.read_csv(path, infer_schema=False).rows():
            if indicator.endswith("_rate"):
                assert domain == "all"
                assert (variable, domain, "cv") in errors
            elif "revision" in indicator:
                assert domain == "all"
            else:
                assert float(value) == float(errors[variable, domain, indicator])

    def narrowed(self):
        """The sensitive cells that, for some reader, cannot rise or cannot fall by their needs."""
        # A term that is known by itself tells nothing more in another equation.
        known = {terms[0][1] for terms in self._equations if len(terms) == 1}
        rest = ([term for term in terms if term[1] not in known] for terms in self._equations)
        equations = [*([(1, atoms)] for atoms in known), *filter(None, rest)]
        matrix = self._matrix(equations)
        free = np.array(self._amounts) != 0
        free[[atom for cell in self.needs for atom in self._cells[cell]]] = True
        while (alone := np.flatnonzero((matrix != 0) @ free.astype(int) == 1)).size:
            free[matrix[alone].indices] = False
        matrix = sparse.csr_array(matrix.multiply(free))
        matrix.eliminate_zeros()
        links = sparse.vstack([abs(matrix), self._matrix([[(1, self._cells[each])] for each in self.needs])])
        links = sparse.csr_array(links.multiply(free))
        links.eliminate_zeros()
        part = connected_components(links.T @ links, directed=False)[1]
        systems, stuck = {}, []
        for cell in self.needs:
            if not (own := [atom for atom in self._cells[cell] if free[atom]]):
                stuck.append(cell)
                continue
            if part[own[0]] not in systems:
                atoms = np.flatnonzero(part == part[own[0]])
                rows = matrix[:, atoms]
                systems[part[own[0]]] = atoms, rows[np.flatnonzero(np.diff(rows.indptr))]
            signs = (1, -1) if any(self._amounts[atom] for atom in self._cells[cell]) else (1,)
            if not all(self._can_move(cell, sign, *systems[part[own[0]]]) for sign in signs):
                stuck.append(cell)
        return stuck

    def _can_move(self, cell, sign, atoms, equations):
        """A shift serves every reader whose own values it spares. The others each need another."""
        amounts, is_own = np.array(self._amounts)[atoms], np.isin(atoms, list(self._cells[cell]))
        rows = sparse.vstack([equations, sparse.csr_array(sign * is_own[None].astype(float))])
        signed = sparse.hstack([rows, -rows], format="csc")
        wanted, left, reader = np.r_[np.zeros(equations.shape[0]), 1 - _SLACK], None, None
        while True:
            fall, rise = self._bounds(atoms, reader)
            # A zero can rise, but the reader is taken to know those that are not the target.
            rise[(amounts == 0) & ~is_own] = 0
            unknown = np.minimum(fall, rise)[is_own].sum() if amounts[is_own].any() else np.inf
            need = min(self.needs[cell], self._share * unknown)
            if need > 1e-9 * self.needs[cell]:
                found = milp(
                    np.ones(2 * len(atoms)),
                    constraints=LinearConstraint(signed, wanted, wanted),
                    bounds=Bounds(0, np.minimum(np.r_[rise, fall] / need, 1e4)),
                )
                if not found.success:
                    return False
                shift = found.x[: len(atoms)] - found.x[len(atoms) :]
                noticing = self._noticing(atoms, self.needs[cell] * shift)
                left = noticing if left is None else left & noticing
            left = (left or set()) - {reader, self._leaders[cell]}
            if not left:
                return True
            reader = min(left, key=str)

    def _bounds(self, atoms, reader):
        """How far each atom can fall and rise, for all that the reader knows."""
        amounts = np.array([self._amounts[atom] for atom in atoms])
        own = np.array([self._parts[atom].get(reader, 0.0) for atom in atoms])
        inwards = np.clip(np.abs(amounts) - np.sign(amounts) * own, 0, np.abs(amounts))
        alone = np.array([self._parts[atom].keys() == {reader} for atom in atoms])
        inwards, outwards = np.where(alone, 0.0, inwards), np.where(alone, 0.0, np.inf)
        return np.where(amounts >= 0, inwards, outwards), np.where(amounts >= 0, outwards, inwards)

    def _noticing(self, atoms, shift):
        found = set()
        for place in np.flatnonzero(np.abs(shift) > 1e-7 * np.abs(shift).max()):
            amount, parts = self._amounts[atoms[place]], self._parts[atoms[place]]
            after = np.sign(amount) * (amount + shift[place])
            found |= {firm for firm, own in parts.items() if len(parts) == 1 or after < np.sign(amount) * own}
        return found

    def _contributors(self, period):
        """Each unit's enterprise, where those in one return are one."""
        merged = {}

        def firm_of(unit):
            firm = self._enterprise.get(unit) or unit
            while firm in merged:
                firm = merged[firm]
            return firm

        query = f"SELECT DISTINCT return_id, unit_id FROM joint_returns WHERE period = '{period}'"
        for head, unit in self._survey.query(query):
            if firm_of(unit) != firm_of(head):
                merged[firm_of(unit)] = firm_of(head)
        return firm_of

    def _learn_the_truth(self, settings, period, version, withdrawn):
        # A price index adds up as its units' weighted links.
        rows = self._survey.query(
            "SELECT variable, unit_id, list(domain ORDER BY domain), coalesce(first(value), 0), "
            "first(composite), first(weight), first(status) = 'reported' FROM approved_contributions "
            f"WHERE period = '{period}' GROUP BY variable, unit_id"
        )
        query = f"SELECT unit_id FROM samples WHERE period = '{period}' AND inclusion_probability >= 0.5"
        likely, firm_of = {unit for (unit,) in self._survey.query(query)}, self._contributors(period)
        sums, firms = settings.estimates.sums, defaultdict(lambda: defaultdict(lambda: np.zeros(4)))
        atoms = defaultdict(lambda: defaultdict(lambda: np.zeros(2)))
        for variable, unit, domains, value, c, weight, answered in rows:
            if variable in settings.estimates.ratios or not (
                value or c or (answered and not settings.prices)
            ):
                continue
            x, firm = c if value and (unit in likely or settings.prices) else value, firm_of(unit)
            for domain in domains:
                terms = (weight, weight) if settings.prices else (x, c)
                firms[period, version, variable, domain][firm] += (*terms, answered, answered and x != 0)
            if variable not in sums:
                atoms[variable, *domains][firm] += (x, c)
        for (variable, *domains), by_firm in atoms.items():
            amount = float(sum(c for _, c in by_firm.values()))
            atom = self._atoms.setdefault((period, variable, *domains, f"{amount:.9g}"), len(self._atoms))
            if atom == len(self._amounts):
                self._amounts.append(amount)
                self._parts.append({firm: x for firm, (x, c) in by_firm.items() if x or c})
            for total in (variable, *(whole for whole, parts in sums.items() if variable in parts)):
                for domain in domains:
                    self._cells[period, version, total, domain].add(atom)
        rules = settings.disclosure
        self._share = rules.p / 100
        needs = {}
        for cell, by_firm in firms.items():
            terms = np.array(list(by_firm.values()))
            need = _need(terms, rules.min_count, self._share)
            room = sum(abs(self._amounts[atom]) for atom in self._cells[cell])
            if settings.prices:
                need *= room / terms[:, 1].sum()
            need = min(need, self._share * room)
            if not room and 0 < np.count_nonzero(terms[:, 2]) < rules.min_count:
                need = self._share * min(abs(each) for each in self._amounts if each)
            if need > 1e-9 * room:
                needs[cell], self._leaders[cell] = need, list(by_firm)[np.abs(terms[:, 0]).argmax()]
        # A cell that becomes sensitive after it was public is past protecting.
        self.needs |= {cell: need for cell, need in needs.items() if (period, *cell[2:]) not in withdrawn}

    def _equations_of(self, settings, vintages, period, variable, domain, statistic, estimate, error):
        # A volume is taken to give its level away. That it depends on shown levels alone has its own test.
        variable = variable.removesuffix("_volume")

        def atoms(total, back=0):
            year, month = divmod(int(period[:4]) * 12 + int(period[5:]) - 1 - back, 12)
            then = f"{year}-{month + 1:02}"
            return self._cells.get((then, vintages.get(then), total, domain), ())

        def level(*cell):
            return sum(self._amounts[atom] for atom in atoms(*cell))

        def equation(*terms):
            return tuple((factor, frozenset(atoms(*cell))) for factor, *cell in terms)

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
            if estimate is not None and not (settings.release.files or settings.shares_frames):
                assert np.isclose(estimate, level(variable), rtol=1e-3, atol=0.5 + (error or 0)), (
                    "the audit misreads the file"
                )
            return [equation((1, variable))]
        # An index or an adjusted figure is taken to give away its own levels. That it depends on no hidden
        # level of another period has its own test.
        assert "index" in statistic or "adjusted" in statistic, f"the audit does not know {statistic}"
        return [equation((1, variable, back)) for back in ([0, 1] if "change" in statistic else [0])]

    def _matrix(self, equations):
        entries = [
            (row, atom, factor)
            for row, terms in enumerate(equations)
            for factor, atoms in terms
            for atom in atoms
        ]
        row, column, value = zip(*entries, strict=True)
        return sparse.csr_array(
            (value, (row, column)), shape=(len(equations), len(self._amounts)), dtype=float
        )


def _need(firms, min_count, share):
    """`firms` has each one's value, its weighted value, and counts of its answers and its nonzero ones."""
    x, c, _, given = firms[np.argsort(-np.abs(firms[:, 0]), kind="stable")].T
    if np.count_nonzero(given) < min_count:
        return share * np.abs(c).max()
    return share * abs(x[0]) - np.abs(c - x)[:2].sum() - np.abs(c[2:]).sum()


def month_by_month(survey):
    """The published file as a tool for one table would leave it: a row is hidden only with its own level."""
    rows = pl.read_csv(survey.path / "published/series.csv", infer_schema_length=None)
    key = ["period", "variable", "domain", "statistic", "estimator"]
    every = survey.query(f"SELECT {', '.join(key)}, estimate FROM series")
    rows = rows.drop("estimate").join(pl.DataFrame(every, [*key, "estimate"], orient="row"), key)
    return rows.with_columns(status=pl.col("status").filter(statistic="level").first().over(key[:3]))
