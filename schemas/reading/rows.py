"""Drops the rows that are not units: blank rows, repeated headers, units of measure, totals and footnotes."""

import polars as pl

from occasio.schemas.reading.numbers import parse_numbers
from occasio.schemas.reading.source import Grid, Source
from occasio.schemas.reading.text import as_text

_TOTAL_WORDS = (
    "(?:grand |sub-? ?)?totals?|totalt|totaal|totale|sum|summa|summe|suma|somme|gesamt|gesamtsumme|"
    "gesamtergebnis|insgesamt|totalsumma|i alt|yhteensä|kokku|razem|celkem|összesen|ukupno|toplam|"
    "итого|всего|合计|合計|总计|합계"
)
_TOTAL = rf"(?i)^[*\s]*(?:{_TOTAL_WORDS})[\s:.*]*$"
_TOTAL_OF = rf"(?i)^[*\s]*(?:{_TOTAL_WORDS})(?:[\s:.*]*$|[\s:])|\s(?:total|totalt|ergebnis)$"
_FOOTNOTE = r"(?i)^(?:```|\(?[0-9]+ rows?\b|(?:sources?|notes?|källa|quelle|kilde|bron|fuente)\s*:|[#*]+\s)"
_TAIL_ROWS = 20


def keep_units(grid: Grid, source: Source, *, is_report: bool) -> Grid:
    """`is_report` is for text and workbooks, which people lay out by hand."""
    if all(column.has_nulls() for column in grid.cells):
        filled = grid.cells.select(pl.any_horizontal(pl.all().is_not_null())).to_series()
        if not filled.all():
            source.detected["blank rows"] = str((~filled).sum())
            grid = grid.keep(filled)
    steps = (("repeated header", _repeated_headers), ("row of units", _units_row), ("footnote", _footnotes))
    for what, find in (*(steps if is_report else ()), ("total row", _totals)):
        if grid.cells.height and (rows := find(grid, source)):
            grid = _drop(sorted(rows), what, grid, source)
    return grid


def _drop(rows: list[int], what: str, grid: Grid, source: Source) -> Grid:
    lines = ", ".join(str(grid.lines[row]) for row in rows[:5])
    where = f"line {lines}" if len(rows) == 1 else f"lines {lines}"
    where += f" and {len(rows) - 5:,} more" if len(rows) > 5 else ""
    source.detected[what] = where
    source.notes.append(f"Left out as a {what}: {where}.")
    return grid.keep(_all_but(rows, grid))


def _all_but(rows: list[int], grid: Grid) -> pl.Series:
    return pl.repeat(True, grid.cells.height, eager=True).scatter(rows, False)


def _named(kind: str, grid: Grid, source: Source) -> list[str]:
    return [name for name in grid.cells.columns if source.columns.get(name) == kind]


def _ids(grid: Grid, source: Source) -> pl.Series:
    """The id column, or the first column if none is asked for."""
    return grid.cells[(_named("id", grid, source) or grid.cells.columns)[0]]


def _row(row: int, grid: Grid) -> dict[str, str]:
    """The filled cells of one row."""
    cells = grid.cells.row(row, named=True)
    return {name: str(value) for name, value in cells.items() if value is not None}


def _has(pattern: str, *cells: str) -> pl.Series:
    return pl.Series(cells, dtype=pl.String).str.contains(pattern)


def _repeated_headers(grid: Grid, source: Source) -> list[int]:
    """As when files are joined end to end."""
    ids = _ids(grid, source)
    if ids.dtype != pl.String:
        return []

    def key(text: str) -> str:
        return "".join(filter(str.isalnum, text.casefold()))

    spellings = {ids.name, ids.name.upper(), ids.name.lower(), ids.name.title(), *grid.header}
    rows = ids.is_in(list(spellings)).arg_true().head(10_000)
    wanted = [name for name in grid.cells.columns if name in source.columns] or [ids.name]
    return [row for row in rows if all(key(_row(row, grid).get(name, "")) == key(name) for name in wanted)]


def _units_row(grid: Grid, source: Source) -> list[int]:
    """A first row such as `,,EUR`, or the dashes that database tools draw under a header."""
    cells, ids = _row(0, grid), _ids(grid, source)
    if len(cells) == grid.cells.width and _has("^[-=+: ]{2,}$", *cells.values()).all():
        return [0]
    if ids.name in cells and not _has(r"^[(\[].*[)\]]$|^-$", cells[ids.name]).all():
        return []
    numbers = [cells[name] for name in _named("number", grid, source) if name in cells]
    codes = [cells[name] for name in _named("code", grid, source) if name in cells]
    unit = r"^[(\[].*[)\]]$|^[^\p{L}0-9]+$"
    if _has(unit, *cells.values()).all():
        return [0]
    worded = numbers and not parse_numbers(pl.Series(numbers)).is_finite().any()
    return [0] if worded and _has(unit, *codes).all() else []


def _footnotes(grid: Grid, source: Source) -> list[int]:
    """Last rows that hold one remark each, in the first column."""
    first = next((column for column in grid.cells if column.count()), grid.cells[:, 0])
    rows = []
    for row in range(grid.cells.height - 1, max(grid.cells.height - _TAIL_ROWS, 0) - 1, -1):
        cells = _row(row, grid)
        if list(cells) != [first.name] or _has(_TOTAL, cells[first.name]).all():
            break
        if not _has(_FOOTNOTE, cells[first.name]).all():
            above = as_text(first.head(max(row - _TAIL_ROWS, 1 + row // 2)))
            if not _has(r"\p{L}.* | .*\p{L}", cells[first.name]).all() or above.str.contains(" ").any():
                break
        rows.append(row)
    return rows


def _totals(grid: Grid, source: Source) -> list[int]:
    if source.format.total_row == "keep":
        return []
    rows = _labelled_totals(grid, source)
    last = grid.cells.height - 1
    while last in rows:
        last -= 1
    if last > 0 and _is_closing_total(last, grid, source):
        rows.append(last)
    return rows


def _labelled_totals(grid: Grid, source: Source) -> list[int]:
    """Totals and subtotals, anywhere, whose label stands in the place of an id or beside a blank one."""
    ids = _ids(grid, source)
    rows = []
    if ids.has_nulls():
        blank = ids.is_null()
        texts = pl.DataFrame([column.filter(blank) for column in grid.cells if column.dtype == pl.String])
        if texts.width:
            label = texts.select(pl.coalesce(pl.all())).to_series()
            # A firm called Total Oil whose id is blank still has its codes.
            coded = [grid.cells[name].filter(blank) for name in _named("code", grid, source)]
            whole = texts.select(pl.any_horizontal(pl.all().str.contains(_TOTAL))).to_series()
            for column in coded:
                whole |= label.str.contains(_TOTAL_OF) & (column.is_null() | (as_text(column) == label))
            rows += blank.arg_true().filter(whole).to_list()
    if ids.dtype != pl.String or not grid.unusual_ids(ids.name).str.contains(_TOTAL_OF).any():
        return rows
    labelled = ids.str.contains(_TOTAL_OF).fill_null(False)
    units = ids.filter(~labelled).drop_nulls()
    if len(units) and units.str.contains("[0-9]").all() and not units.str.contains(r"\p{L}{3}.* ").any():
        return rows + labelled.arg_true().to_list()
    # The ids are names, and a firm may be called Total.
    for name in _named("code", grid, source):
        labelled_only = labelled & grid.cells[name].is_null()
        rows += labelled_only.arg_true().to_list()
    return sorted(set(rows))


def _is_closing_total(row: int, grid: Grid, source: Source) -> bool:
    """Whether the last row is a total, when its label alone does not tell."""
    cells, ids = _row(row, grid), _ids(grid, source)
    own_id = cells.get(ids.name)
    labels = [name for name, cell in cells.items() if _has(_TOTAL, cell).all()]
    named = own_id is not None and _has(_TOTAL_OF, own_id).all()
    if labels or named:
        if source.format.total_row == "drop" or _adds_up(row, grid, source):
            return True
        gaps = any(
            name not in cells and not grid.cells[name].head(row).has_nulls() for name in grid.cells.columns
        )
        if gaps or any(
            name == ids.name or (name in source.columns and _is_alone(name, row, grid)) for name in labels
        ):
            raise source.refusal(
                "the last row may be a total or a unit",
                f'Remove it, or set {source.setting}.total_row to "drop" or "keep".',
                lines=grid.lines[row],
            )
        return False
    # With no label, or one in another language, it must both add up and lack an id like the others.
    unlike = own_id is None or (
        not any(map(str.isdigit, own_id)) and as_text(ids.head(min(row, 10_000))).str.contains("[0-9]").all()
    )
    return unlike and _adds_up(row, grid, source)


def _is_alone(name: str, row: int, grid: Grid) -> bool:
    return bool((grid.cells[name] == grid.cells[name][row]).sum() == 1)


def _adds_up(row: int, grid: Grid, source: Source) -> bool:
    """Whether a number in the row is the sum of those above it, give or take their rounding."""
    for name in _named("number", grid, source) or grid.cells.columns[:50]:
        if grid.cells[name][row] is None:
            continue
        values = parse_numbers(grid.cells[name].head(row + 1)).fill_nan(None)
        total, above = values[row], values.head(row).drop_nulls()
        if total and (above != 0).sum() >= 2 and abs(float(above.sum()) - total) <= 1e-3 * abs(total):
            return True
    return False
