"""From a frame file and the user's flags to the settings of a new survey. Nothing is written here."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import polars as pl

from occasio.cli.starter import ranking
from occasio.cli.starter.dialogue import confirmed
from occasio.cli.starter.first_look import Look, Mend, attempt, check_is_table, choose_sheet, look_at
from occasio.cli.starter.profiles import Profile
from occasio.cli.starter.ranking import Candidate, Choice
from occasio.methods.arrays import DesignError
from occasio.methods.selection.allocation import Allocation, allocate, smallest_sizes
from occasio.methods.selection.design import Planner
from occasio.schemas.enterprise_columns import enterprise_column
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.file_format import FileFormat
from occasio.schemas.findings import Topic
from occasio.schemas.frame import Frame, read_frame
from occasio.schemas.reading import Kind, Table, read_table
from occasio.schemas.reading.names import loose
from occasio.schemas.reading.plain_text.encoding import DEFAULT_CODE_PAGE
from occasio.schemas.settings import Settings, nearest

_NONE = "none"
_MOST_MARKS = 10
_WEIGHTS = Choice(
    ("link",),
    (
        Candidate("link", 0, "values at the prices of the last period before their year"),
        Candidate("previous-year", 0, "last year's values, which are then price-updated"),
    ),
    "a register's turnover is usually last year's",
)
STRATUM_MINIMUM = 5
"""A figure is shown with three answers or more, and not every unit answers."""


@dataclass(frozen=True)
class Flags:
    """What the user has said. None leaves it to be worked out."""

    id: str | None
    size: str | None
    strata: Sequence[str] | None
    prices: bool
    file_format: Mapping[str, object]


@dataclass
class Draft:
    columns: list[str]
    file_format: dict[str, object]
    sheet: Choice | None
    id: Choice
    size: Choice
    strata: Choice
    prn: str | None
    levels: list[str] | None
    """Those of a price index, or None for a survey of totals."""
    units: int
    enterprise: str | None
    weights_refer_to: str | None = None
    sample_size: int = 1
    has_blank_sizes: bool = False
    min_size: float | None = None
    missing_codes: list[float] = field(default_factory=list)
    """The sizes, such as -999, that seem to mark a blank."""
    notes: list[str] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    mends: list[Mend] = field(default_factory=list)

    @property
    def size_power(self) -> float:
        """Under 1, a tiny unit with a large value cannot swamp a total."""
        return 0.75 if self.size.name and self.levels is None else 1.0


def draft_survey(frame: Path, shown: str, flags: Flags) -> Draft:
    """`shown` is what the frame will be called in the survey's folder."""
    look, sheet = _find_table(frame, flags.file_format)
    check_is_table(look, frame)
    file_format = {**flags.file_format, **({"sheet": sheet.name} if sheet else {})}
    is_assumed = "encoding" not in file_format and look.table.detected.get("encoding") == DEFAULT_CODE_PAGE
    if is_assumed:
        file_format["encoding"] = DEFAULT_CODE_PAGE
    draft = _assign_columns(look, flags, file_format, sheet)
    outcome = attempt(
        lambda settings: _try_frame(frame, shown, draft, settings),
        file_format,
        lambda settings: _marks(frame, draft, settings),
    )
    draft.problems, draft.mends = outcome.problems, outcome.mends
    if (read := outcome.result) is None:
        strata = look.table.data.select(draft.strata.chosen).n_unique() if draft.strata.chosen else 1
        least, floor = 2 * strata, STRATUM_MINIMUM * strata
    else:
        draft.units, planner = len(read.size), Planner(read.size, read.strata, size_power=draft.size_power)
        least, floor = (int(smallest_sizes(planner, each).sum()) for each in (0, STRATUM_MINIMUM))
        draft.notes = [
            finding.text for finding in read.findings if finding.topic == Topic.FILE and not draft.mends
        ]
    if is_assumed:
        draft.notes.append(_code_page_note(look.table))
    if codes := [int(code) for code in draft.missing_codes]:
        _add_missing_codes(draft, codes)
    draft.sample_size = _sample_size(draft.units, max(2 * least, floor + floor // 2))
    # A larger sample has more take-all units, so not every size above the least can be allocated.
    while read is not None and not _can_allocate(planner, draft.sample_size):
        draft.sample_size += 1
    return draft


def _can_allocate(planner: Planner, sample_size: int) -> bool:
    try:
        allocate(planner, Allocation(sample_size, "proportional", minimum=STRATUM_MINIMUM))
    except DesignError:
        return False
    return True


def _code_page_note(table: Table) -> str:
    """Shows a word of the frame, by which its owner can tell whether the code page is right."""
    cells = pl.concat([pl.Series(table.data.columns), *table.data])
    words = cells.str.extract(r"(\w*[^\x00-\x7f]\w*)").drop_nulls()
    example = f', which spells one of its words "{words[0]}"' if len(words) else ""
    return (
        f"The frame is not Unicode, so frame.format.encoding is set to {DEFAULT_CODE_PAGE}{example}. "
        "Change it if accented letters look wrong."
    )


def _find_table(frame: Path, file_format: Mapping[str, object]) -> tuple[Look, Choice | None]:
    look = look_at(frame, file_format)
    if len(look.table.sheets) < 2:
        return look, None
    look, guess = choose_sheet(frame, look, file_format)
    sheet = confirmed("sheet", guess)
    return look if sheet.name == guess.name else look_at(frame, {**file_format, "sheet": sheet.name}), sheet


def _assign_columns(look: Look, flags: Flags, file_format: dict[str, object], sheet: Choice | None) -> Draft:
    """A column has one role. Those that the flags name are set aside first."""
    columns = look.columns
    unit = None if flags.id is None else Choice((_column("--id", flags.id, columns),))
    size = None if flags.size is None else _optional("--size", [flags.size], columns)
    strata = None if flags.strata is None else _optional("--strata", flags.strata, columns)

    def spare(*also: str | None) -> list[Profile]:
        taken = {*also, *(name for choice in (unit, size, strata) if choice for name in choice.chosen)}
        return [column for column in columns if column.name not in taken]

    given = [name for choice in (unit, size, strata) if choice for name in choice.chosen]
    if len(set(given)) < len(given) or not (unit or spare()):
        raise InputError(
            Problem("", "--id, --size and --strata need a column each", "Name different columns.")
        )
    unit = unit or confirmed("id", ranking.choose_id(spare()))
    prn = ranking.choose_prn(spare())
    size = size or confirmed("size", ranking.choose_size(spare(prn)), may_be_none=True)
    codes = [column for column in columns if column.name not in (unit.name, size.name, prn)]
    levels = ranking.choose_levels(codes) if flags.prices else None
    if strata is None and levels:
        # Every group that is published then has units of its own in the sample.
        finest = [
            ranking.choose_strata([each for each in codes if each.name == level]) for level in levels[::-1]
        ]
        strata = next((choice for choice in finest if choice.chosen), None)
    strata = strata or ranking.choose_strata(spare(prn))
    table = look.table.data
    enterprise = enterprise_column(pl.DataFrame([each.values for each in codes]))
    weights = confirmed("time that the weights refer to", _WEIGHTS).name if levels else None
    return Draft(
        table.columns, file_format, sheet, unit, size, strata, prn, levels, table.height, enterprise, weights
    )


def _optional(flag: str, given: Sequence[str], columns: list[Profile]) -> Choice:
    """Names may have commas between them, unless a column is called just that."""
    known = {loose(column.name) for column in columns}
    names = [name for each in given for name in ([each] if loose(each) in known else each.split(","))]
    names = [name for name in names if loose(name) in known or name.strip().lower() not in ("", _NONE)]
    return Choice(tuple(_column(flag, name, columns) for name in names))


def _column(flag: str, name: str, columns: list[Profile]) -> str:
    exact = [column for column in columns if column.name == name]
    alike = [column for column in columns if loose(name) in (loose(column.name), loose(column.heading))]
    if found := exact or alike:
        return found[0].name
    remedy = nearest(name, [column.name for column in columns]) or "Give the name that its header has."
    raise InputError(
        Problem("", f'{flag} names "{name}", but the frame has no such column with values', remedy)
    )


def _try_frame(frame: Path, shown: str, draft: Draft, file_format: FileFormat) -> Frame:
    """Validate the frame as a run would, once the draft has rules for its blank and zero sizes."""
    if draft.size.name:
        sizes = _read_sizes(frame, shown, draft, file_format).data[draft.size.name].fill_nan(None)
        codes = _missing_codes(sizes)
        sizes = sizes.set(sizes.is_in(codes).fill_null(False), None)
        if codes:
            missing = (*file_format.missing, *(f"{code:.0f}" for code in codes))
            file_format, draft.missing_codes = file_format.model_copy(update={"missing": missing}), codes
        draft.has_blank_sizes = sizes.has_nulls()
        draft.min_size = sizes.filter(sizes > 0).quantile(0.05, "lower") if (sizes <= 0).any() else None
    wanted = {
        "id": draft.id.name,
        "strata": draft.strata.chosen,
        "size": draft.size.name,
        "min_size": draft.min_size,
        "missing_size": "stratum-median" if draft.has_blank_sizes else None,
        "format": file_format,
    }
    sections = {"frame": wanted, "prn": {"column": draft.prn}, "design": {"sample_size": 1}}
    return read_frame(
        frame, Settings.model_validate({"name": "new", "frequency": "annual", **sections}), shown
    )


def _read_sizes(frame: Path, shown: str, draft: Draft, file_format: FileFormat) -> Table:
    roles: dict[str, Kind] = {
        **dict.fromkeys(draft.id.chosen, "id"),
        **dict.fromkeys(draft.size.chosen, "number"),
    }
    return read_table(frame, roles, file_format=file_format, name=shown)


def _missing_codes(sizes: pl.Series) -> list[float]:
    """Negative sizes of nines, such as -9 and -999, or one whole number that all the negative sizes have."""
    negative = sizes.filter(sizes < 0)
    codes = [code for code in negative.unique().sort() if re.fullmatch(r"-9*[789]\.0", str(code))]
    if len(negative) > 1 and negative.n_unique() == 1 and negative[0].is_integer():
        return [negative[0]]
    # Among sizes that can be negative, a small one is no code.
    return codes if len(codes) == negative.n_unique() else [code for code in codes if code < -99]


def _add_missing_codes(draft: Draft, codes: list[int]) -> None:
    """TOML takes a key once, so they join the marks that are proposed for it, if any are."""
    draft.notes.append(
        f"A size of {' or '.join(map(str, codes))} looks like a code for a blank, so it is listed in "
        "frame.format.missing. Take it out if it is a true size."
    )
    for place, mend in enumerate(draft.mends):
        if mend.key == "missing" and isinstance(mend.value, list):
            draft.mends[place] = replace(mend, value=[*mend.value, *codes])
            return
    draft.file_format["missing"] = [*FileFormat.model_validate(draft.file_format).missing, *codes]


def _marks(frame: Path, draft: Draft, file_format: FileFormat) -> list[str]:
    """The few spellings, such as (D), that stand in place of sizes. One with digits may be a slip."""
    with suppress(InputError):
        for cells in _read_sizes(frame, "", draft, file_format).unreadable.values():
            marks = cells["text"].filter(~cells["text"].str.contains("[0-9]")).unique(maintain_order=True)
            return marks.to_list() if len(marks) <= _MOST_MARKS else []
    return []


def _sample_size(units: int, least: int) -> int:
    """A twentieth of the frame within reason, and always enough for the strata."""
    return min(units, max(least, min(units // 20, 5000), min(30, units // 2)))
