"""What the report says of approval: which vintage is published, and how the latest revises it."""

from collections import defaultdict
from dataclasses import dataclass

from occasio.sql.catalogue import Approval, Draw, Vintage
from occasio.sql.history import History
from occasio.tasks.outputs.report.results import Figure, Result, Revision


@dataclass(frozen=True)
class Publication:
    vintage: Vintage
    """The one in the published series."""
    approval: Approval
    reason: str | None
    waiting: list[Revision]
    """What approving the latest vintage would change."""
    made: list[Revision]
    """What its approval changed in figures that were published before."""


def load_publication(history: History, draw: Draw, results: list[Result]) -> Publication | None:
    """None until a vintage of the period is approved."""
    if (published := history.approved_vintages.get(draw.period)) is None:
        return None
    own = {each.entry: each for each in history.vintages if each.period == draw.period}
    *earlier, approval = (each for each in history.approvals if each.vintage in own)

    (given,) = history.select("report.approval", entry=approval.entry)

    def revisions(old: Vintage, new: Vintage) -> list[Revision]:
        levels: dict[str, Figure] = defaultdict(Figure)
        for row in history.select("approvals.levels", vintage=old.entry, estimator=results[0].estimator):
            levels[row["variable"]] = Figure(row["estimate"], row["standard_error"])
        return [Revision(new, each.variable, levels[each.variable], each.own("level")) for each in results]

    if (latest := history.vintage_of(draw)) != published:
        return Publication(
            published, approval, given["reason"], revisions(published, latest) if latest else [], []
        )
    return Publication(
        published,
        approval,
        given["reason"],
        [],
        revisions(own[earlier[-1].vintage], published) if earlier else [],
    )
