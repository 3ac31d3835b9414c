"""What the gate makes of a vintage's files, in the light of the decisions for the whole period."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from occasio.schemas.findings import Finding, Topic, listed
from occasio.schemas.settings import Settings
from occasio.sql.entry_rows import rows_of
from occasio.sql.history import History
from occasio.sql.price_chain import load_weights
from occasio.tasks.estimate.inputs import VintageInputs
from occasio.tasks.review.gate.hold import Hold, HoldCause
from occasio.tasks.review.gate.returns import ReturnsGate
from occasio.tasks.review.gate.stored_files import StoredFile, stored_files
from occasio.tasks.review.gate.weights import weight_faults

_COLUMNS = {
    "cause": pl.String,
    "variable": pl.String,
    "count": pl.Int64,
    "out_of": pl.Int64,
    "accepted": pl.Boolean,
}


@dataclass(frozen=True)
class GateVerdict:
    rows: pl.DataFrame
    """The table `hold`."""
    findings: list[Finding]


def judge_files(
    history: History, inputs: VintageInputs, weights: Mapping[str, float], rescaled: Collection[str | None]
) -> GateVerdict:
    """`rescaled` are the variables whose change of scale has a doubt already."""
    history = history.as_of(inputs.stored.entry - 1) if inputs.stored else history
    settings, period, gate = inputs.settings, inputs.draw.period, _gate(history, inputs)
    file = next(each for each in gate.versions if each.heading.entry == inputs.responses[-1].entry)
    acceptances = _acceptances(history, inputs)
    on_all = min(acceptances.values()) if acceptances.keys() == settings.variables.keys() else None
    holds, remarks = [*gate.faults(file), *weight_faults(history, period, weights)], []
    # A file that was accepted is the measure of those after it.
    if vanished := gate.vanished(file, _file_at(gate, on_all) if on_all else None):
        if _is_many(vanished):
            holds.append(vanished)
        else:
            remarks.append(Finding(Topic.RESPONSES, vanished.text))

    def was_seen(hold: Hold, decided_at: int | None) -> bool:
        """A decision vouches for the faults that were there to be seen, and not for a later file's."""
        if decided_at is None or hold.cause == HoldCause.VANISHED:
            return False
        if hold.cause == HoldCause.WEIGHTS:
            links = (each for each in history.chain_links.values() if each.period == period)
            first = next((each for each in links if each.entry > decided_at), None)
            return first is None or load_weights(history, first) == weights
        then = gate.faults(_file_at(gate, decided_at))
        return any((each.cause, each.column) == (hold.cause, hold.column) for each in then)

    rows, standing = [], list[Hold]()
    for hold in holds:
        variables = _affected(settings, hold)
        accepted = all(was_seen(hold, acceptances.get(name)) for name in variables)
        rows.append((hold.cause.value, hold.column, hold.count, hold.out_of, accepted))
        if not (accepted or (hold.cause == HoldCause.FACTOR and set(variables) <= set(rescaled))):
            standing.append(hold)
    doubts = [_doubt(settings, period, standing)] if standing else []
    return GateVerdict(pl.DataFrame(rows, _COLUMNS, orient="row"), [*doubts, *remarks])


def _gate(history: History, inputs: VintageInputs) -> ReturnsGate:
    draw, reach = inputs.draw, 12 // inputs.survey.calendar.months
    # An annual survey needs more than a year to show what is usual.
    reach = max(reach, 4) + 1
    versions = list({each.entry: each for each in history.responses_to(draw)}.values())
    earlier = history.latest_responses(history.lineage(draw)[:-1])[-reach:]
    later = history.latest_responses(each for each in history.draws.values() if each.number > draw.number)
    files = (stored_files(history, each, draw) for each in (versions, earlier, later[:reach]))
    return ReturnsGate(inputs.settings, *files)


def _acceptances(history: History, inputs: VintageInputs) -> dict[str, int]:
    """For each variable with a decision for `*`, the entry in which that row was first read."""
    own = [each.entry for each in history.decision_sets if each.draw == inputs.draw.entry]
    first_read: dict[tuple[str | None, str], int] = {}
    for entry in own if own and own[-1] in inputs.decisions else ():
        said = rows_of(history, "decision", entry).filter(pl.col("unit").is_null())
        first_read = {row: first_read.get(row, entry) for row in said.select("variable", "reason").rows()}
    return {
        name: max(entries)
        for name in inputs.settings.variables
        if (entries := [entry for (variable, _), entry in first_read.items() if variable in (None, name)])
    }


def _file_at(gate: ReturnsGate, entry: int) -> StoredFile:
    """The period's file when the entry was stored; its first, for a decision that came before any."""
    return next((each for each in reversed(gate.versions) if each.heading.entry < entry), gate.versions[0])


def _is_many(vanished: Hold) -> bool:
    """To blank a wrong value or two is an ordinary correction."""
    share = vanished.count / vanished.out_of
    return (vanished.count > 2 and share >= 0.02) or (vanished.count > 1 and share >= 0.25)


def _affected(settings: Settings, hold: Hold) -> list[str]:
    variables = settings.variables
    return [name for name, each in variables.items() if hold.column in each.columns] or list(variables)


def _doubt(settings: Settings, period: str, holds: Sequence[Hold]) -> Finding:
    """One finding for the period, with each cause told once."""
    sentences = []
    for cause in dict.fromkeys(each.cause for each in holds):
        first, *others = (each for each in holds if each.cause == cause)
        columns = [each.column for each in others if each.column]
        sentences += [first.text, *([f"The same goes for {listed(columns)}."] if columns else [])]
    file = settings.decisions.path.replace("{period}", period)
    variables = {name for hold in holds for name in _affected(settings, hold)}
    text = f"{' '.join(sentences)} If the file is right, accept the unit_id * in {file}."
    return Finding(Topic.NEEDS_REVIEW, text, variable=variables.pop() if len(variables) == 1 else None)
