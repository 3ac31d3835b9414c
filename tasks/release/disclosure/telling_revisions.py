"""Revisions that are one enterprise's own value, as when a nil return is corrected."""

from dataclasses import dataclass

import polars as pl

from occasio.schemas.domains import EVERYONE
from occasio.schemas.settings.release import DisclosureSettings
from occasio.sql.catalogue import Vintage
from occasio.sql.contributions import Contributions
from occasio.sql.history import History
from occasio.sql.units import integers
from occasio.tasks.release.disclosure.cells import CELL, IS_HIDDEN
from occasio.tasks.release.disclosure.enterprises import enterprises_of
from occasio.tasks.release.disclosure.linked_tables import readable_values, totals_of
from occasio.tasks.release.draft import ReleaseInputs

_OWN = ("old_x", "new_x", "old_value", "new_value")
_ROUNDING = 1e-9
_CROWD = 20
"""So many revisions of one kind, in one total and period, make that kind commonplace."""
_DWARFS = 10
"""A figure that is so many times a crowd's median is not one of that crowd."""


@dataclass(frozen=True)
class TellingRevisions:
    published: list[str]
    """The figures whose difference from an earlier release is an enterprise's value."""
    drafted: bool = False
    """So is an overall figure's difference from any earlier vintage, whose draft Prefect may have shown."""


def telling_revisions(
    inputs: ReleaseInputs, vintage: Vintage, rules: DisclosureSettings, cells: pl.DataFrame
) -> TellingRevisions:
    """Compares the vintage with each earlier one of its period. `cells` are its own."""
    history, estimator = inputs.history, inputs.rules.release.estimator
    released = {entry for release in history.releases for entry in release.vintages}
    earlier = [
        each for each in history.vintages if each.period == vintage.period and each.entry < vintage.entry
    ]
    # Vintages with the same answers differ by no unit's value, so the last of them stands for all.
    distinct = {(_answers(history, each), each.entry in released): each for each in earlier}
    others = [each for (answers, _), each in distinct.items() if answers != _answers(history, vintage)]
    if vintage.settings.prices or vintage.entry in released or not others:
        return TellingRevisions([])
    values = {
        each.entry: terms
        for each in (vintage, *others)
        if (terms := readable_values(history, each, estimator))
    }
    everyone = pl.concat(each.units["unit"] for each in values.values())
    owners = enterprises_of(history, vintage, rules, integers(everyone))
    now = _by_enterprise(vintage, values[vintage.entry], owners, "new")
    shown = cells.filter(~IS_HIDDEN, pl.col("was_shown") | (pl.col("domain") == EVERYONE.label))
    sums, published, drafted = _readable_sums(shown, values.pop(vintage.entry).atoms), set[str](), False
    still_unseen = owners.filter(~pl.col("waived"))
    for entry in sorted(values, reverse=True):
        rows = pl.concat([now, _by_enterprise(vintage, values[entry], owners, "old")], how="diagonal")
        found, changed = _telling(rows, sums, rules.p / 100)
        found = found.join(still_unseen, "enterprise", "semi")
        drafted |= EVERYONE.label in found["name"]
        if entry in released:
            published.update(f"{total} {name}" for total, name in found.select("total", "name").rows())
            # What an earlier revision told has had its reason.
            still_unseen = still_unseen.join(changed, "enterprise", "semi")
    return TellingRevisions(sorted(published), drafted)


def _answers(history: History, vintage: Vintage) -> object:
    return vintage.responses[-1], repr(history.as_of(vintage.entry).decisions_on(history.draw(vintage.draw)))


def _by_enterprise(vintage: Vintage, values: Contributions, owners: pl.DataFrame, side: str) -> pl.DataFrame:
    """One side's terms in the revision of each cell of the vintage's amounts."""
    names = [
        (name, role, total)
        for name, variable in vintage.settings.variables.items()
        for role, total in totals_of(variable).items()
        if total in vintage.settings.estimates.amounts
    ]
    totals = pl.DataFrame(names, dict.fromkeys(("variable", "role", "total"), pl.String), orient="row")
    rows = values.units.rename({"total": "role"}).join(
        totals.unique("total", keep="first"), ["variable", "role"]
    )
    return (
        rows.join(owners, "unit")
        .join(values.atoms, "atom")
        .select(
            *CELL,
            "enterprise",
            (pl.col("x", "value") * pl.col("answered")).name.prefix(f"{side}_"),
            pl.col("answered").cast(int).alias(f"{side}_answers"),
            pl.col("c").alias(f"{side}_c"),
            revision=pl.col("c") * (1 if side == "new" else -1),
        )
    )


def _readable_sums(shown: pl.DataFrame, atoms: pl.DataFrame) -> pl.DataFrame:
    """Each shown cell, and each less the shown cells of one breakdown within it: by `name`, with signs."""
    atoms = atoms.with_columns(size=pl.len().over("domain"))
    others = atoms.select("atom", outer="domain", outer_size="size", outer_breakdown="breakdown")
    pairs, size, outer_size = atoms.join(others, "atom"), pl.col("size"), pl.col("outer_size")
    is_larger = (outer_size > size) | ((outer_size == size) & (pl.col("outer") < pl.col("domain")))
    overlaps = (
        pairs.filter(is_larger, breakdown=pl.col("outer_breakdown")).select("domain", larger="outer").unique()
    )
    within = (
        pairs.filter(pl.len().over("outer", "domain") == size, outer_size > size)
        .select("outer", "domain")
        .unique()
    )
    inner = shown.join(within, "domain").join(shown.select("total", outer="domain"), ["total", "outer"])
    # Of the codes of a tree that share units, only the largest is taken off.
    covered = inner.join(overlaps, "domain").join(
        inner.select("total", "outer", larger="domain"), ["total", "outer", "larger"]
    )
    inner = inner.join(covered, [*CELL, "outer"], "anti")
    inner = inner.with_columns(name=pl.format("{}, less the shown cells by {}", "outer", "breakdown"))
    return pl.concat(
        [
            shown.select(*CELL, name="domain", sign=1),
            inner.select("total", domain="outer", name="name", sign=1).unique(),
            inner.select(*CELL, "name", sign=-1),
        ]
    )


def _telling(rows: pl.DataFrame, sums: pl.DataFrame, share: float) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The sums and enterprises whose values their revisions give, and all enterprises with another answer."""
    terms, key, own = pl.col("revision", "^(old|new)_.*$"), ["total", "name"], pl.col("revision")
    rows = rows.group_by(*CELL, "enterprise").agg(terms.sum())
    whole = (
        rows.group_by(CELL)
        .agg(own.sum(), pl.col("old_c").abs().sum())
        .join(sums, CELL)
        .group_by(key)
        .agg(whole=(own * pl.col("sign")).sum(), size=(pl.col("old_c") * pl.col("sign")).sum())
    )
    changed = rows.filter(~pl.col("old_value").is_close(pl.col("new_value"), rel_tol=_ROUNDING))
    found = (
        changed.join(sums, CELL)
        .group_by(*key, "enterprise")
        .agg((terms * pl.col("sign")).sum(), gross=own.abs().sum())
    )
    # An enterprise that answered both times knows its own revision, and the largest such can take that off.
    known = own * (pl.col("old_answers") > 0)
    found = (
        found.filter(own.abs() > _ROUNDING * pl.col("gross"))
        .join(whole, key)
        .sort(known.abs(), descending=True)
    )
    largest_other = (
        pl.when(pl.int_range(pl.len()) == 0).then(known.shift(-1, fill_value=0)).otherwise(known.first())
    )
    # Many revisions that happen to cancel leave a reader in as much doubt as any others.
    others, second = own.abs().sum().over(key) - own.abs(), largest_other.over(key)
    tells = pl.any_horizontal(
        _is_a_value(seen, pl.max_horizontal((seen - own).abs(), rest), share)
        for seen, rest in ((pl.col("whole"), others), (pl.col("whole") - second, others - second.abs()))
    )
    overall = changed.filter(domain=EVERYONE.label)
    may_tell = ~_replaces_an_estimate(overall, share)
    overall = overall.with_columns(tells=may_tell & _is_a_value(own, pl.lit(0), share))
    found = found.filter(tells, may_tell)
    stands_out = [_stands_out(overall, *each) for each in found.select("total", "revision", "size").rows()]
    return found.filter(pl.Series(stands_out, dtype=pl.Boolean)), changed


def _is_a_value(revision: pl.Expr, doubt: pl.Expr, share: float) -> pl.Expr:
    """Whether the revision, and what others add to it, leave an old or new value within its `share`."""
    values = (pl.col(name).abs() for name in _OWN)
    return pl.any_horizontal(
        pl.max_horizontal((revision.abs() - value).abs(), doubt) <= share * value for value in values
    )


def _replaces_an_estimate(overall: pl.DataFrame, share: float) -> pl.Expr:
    """Whether an enterprise's revision is the error of an estimate, which matches a value by chance alone.

    That is so for a late return, unless next to nothing stood in for it. It is also so where a crowd of
    enterprises withdraw their figures for a nil: such figures are a source's placeholders.
    """
    answers, figure = pl.col("old_answers"), pl.col("old_value").abs()
    is_late = (answers == 0) & (pl.col("old_c").abs() > share * pl.col("new_c").abs())
    is_withdrawn = (pl.col("new_value") == 0) & answers.is_between(1, pl.col("new_answers"))
    crowds = overall.filter(is_withdrawn).filter(pl.len().over("total") >= _CROWD)
    medians = dict(crowds.group_by("total").agg(figure.median()).rows())
    usual = pl.col("total").replace_strict(medians, default=0.0, return_dtype=pl.Float64)
    return is_late | (is_withdrawn & (figure < _DWARFS * usual))


def _stands_out(overall: pl.DataFrame, total: str, revision: float, size: float) -> bool:
    """Whether a reader can tell this revision, of a sum of this size, from those that are nobody's value.

    Another enterprise's revision is like it if it goes as far the same way, and would fit in the sum.
    """
    alike = overall.filter(pl.col("revision") / revision >= 1, pl.col("old_c").abs() <= size, total=total)
    telling = int(alike["tells"].sum())
    return len(alike) - telling < max(_CROWD, telling)
