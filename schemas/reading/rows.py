"""Drops the rows that are not units: blank rows, repeated headers, units of measure, totals and footnotes."""

import polars as pl

from occasio.schemas.errors import InputError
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
_ROWS_COMPARED = 10_000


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
    unit = r"^[(\[].*[)\]]$|^[^\p{L}0-9]+$"
    if _has(unit, *cells.values()).all():
        return [0]
    # Words over numbers, and nothing else: with a name or a code, it may be a unit that lacks its id.
    worded = [name for name, cell in cells.items() if not _has(unit, cell).all()]
    numbers = parse_numbers(pl.Series([cells[name] for name in worded]))
    return (
        [0]
        if numbers.is_nan().fill_null(False).all() and all(_is_numeric(n, grid, source) for n in worded)
        else []
    )


def _is_numeric(name: str, grid: Grid, source: Source) -> bool:
    if name in source.columns:
        return source.columns[name] == "number"
    values = parse_numbers(grid.cells[name].slice(1, _TAIL_ROWS)).drop_nulls()
    return bool(values.is_finite().sum() > len(values) / 2)


def _are_serials(ids: pl.Series) -> bool:
    """Whether ids follow a pattern, as 1024 and SE-77 do, which sets them apart from words. 3M does not."""
    ids = as_text(ids).drop_nulls().head(_ROWS_COMPARED)
    if ids.is_empty() or not ids.str.contains("[0-9]").all() or ids.str.contains(r"\p{L}{3}.* ").any():
        return False
    patterns, lengths = ids.str.replace_all("[0-9]", "").n_unique(), ids.str.len_chars()
    return patterns <= max(1, len(ids) // 4) or bool((lengths >= 5).all() and lengths.n_unique() <= 2)


def _footnotes(grid: Grid, source: Source) -> list[int]:
    """Last rows that hold one remark each, in the first column."""
    first = next((column for column in grid.cells if column.count()), grid.cells[:, 0])
    rows = []
    for row in range(grid.cells.height - 1, max(grid.cells.height - _TAIL_ROWS, 0) - 1, -1):
        cells = _row(row, grid)
        if list(cells) != [first.name] or _has(_TOTAL, cells[first.name]).all():
            break
        if not (_has(_FOOTNOTE, cells[first.name]).all() or _is_remark(first, row, grid, source)):
            break
        rows.append(row)
    return rows


def _is_remark(first: pl.Series, row: int, grid: Grid, source: Source) -> bool:
    """Whether a few words alone in their row are no unit. Where the ids are names, only the user can tell."""
    if not _has(r"\p{L}.* | .*\p{L}", str(first[row])).all():
        return False
    above = as_text(first.head(max(row - _TAIL_ROWS, 1 + row // 2)))
    unlike = not above.str.contains(" ").any()
    if first.name != _ids(grid, source).name or _are_serials(above):
        return unlike
    is_set_off = row > 0 and grid.lines[row] > grid.lines[row - 1] + 1 and grid.lines[1] == grid.lines[0] + 1
    if source.format.total_row is None and (is_set_off or (unlike and grid.cells.width > 1)):
        raise _doubtful("a footnote", row, grid, source)
    return source.format.total_row == "drop" and (is_set_off or unlike)


def _doubtful(what: str, row: int, grid: Grid, source: Source) -> InputError:
    return source.refusal(
        f"the {'last ' * (row == grid.cells.height - 1)}row may be {what} or a unit",
        f'Remove it, or set {source.setting}.total_row to "drop" or "keep".',
        lines=grid.lines[row],
    )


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
    if _are_serials(ids.filter(~labelled)):
        return rows + labelled.arg_true().to_list()
    return sorted({*rows, *_totals_among_names(labelled.arg_true().to_list(), grid, source)})


def _totals_among_names(candidates: list[int], grid: Grid, source: Source) -> list[int]:
    """A firm may be called Total, so a row is only left out if it is the sum of others."""
    numbers = [parse_numbers(grid.cells[name]).fill_nan(None) for name in _number_columns(grid, source)]
    codes, totals = _named("code", grid, source), list[int]()
    for row in candidates:
        units = _all_but([*totals, row], grid)
        since = totals[-1] + 1 if totals else 0
        # The rows since the last total, all rows above, and all other rows.
        blocks = [(since, row - since), (0, row), (0, grid.cells.height)]
        pairs = [
            (values[row], values.slice(*block).filter(units.slice(*block)).drop_nulls())
            for values in numbers
            for block in blocks
            if values[row]
        ]
        lacks_codes = any(grid.cells[name][row] is None for name in codes)
        large_enough = not codes and any(len(parts) and total >= parts.sum() for total, parts in pairs)
        if any(_is_sum(total, parts) for total, parts in pairs):
            totals.append(row)
        elif lacks_codes or large_enough:
            if source.format.total_row != "drop":
                raise _doubtful("a total", row, grid, source)
            totals.append(row)
    return totals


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
            raise _doubtful("a total", row, grid, source)
        return False
    # With no label, or one in another language, it must both add up and lack an id like the others.
    unlike = own_id is None or (
        not any(map(str.isdigit, own_id)) and as_text(ids.head(min(row, 10_000))).str.contains("[0-9]").all()
    )
    return unlike and _adds_up(row, grid, source)


def _is_alone(name: str, row: int, grid: Grid) -> bool:
    return bool((grid.cells[name] == grid.cells[name][row]).sum() == 1)


def _adds_up(row: int, grid: Grid, source: Source) -> bool:
    """Whether a number in the row is the sum of those above it."""
    for name in _number_columns(grid, source):
        if grid.cells[name][row] is not None:
            values = parse_numbers(grid.cells[name].head(row + 1)).fill_nan(None)
            if _is_sum(values[row], values.head(row).drop_nulls()):
                return True
    return False


def _number_columns(grid: Grid, source: Source) -> list[str]:
    return _named("number", grid, source) or grid.cells.columns[:50]


def _is_sum(total: float | None, parts: pl.Series) -> bool:
    """Give or take the parts' rounding."""
    if not total or (parts != 0).sum() < 2:
        return False
    return abs(float(parts.sum()) - total) <= 1e-3 * abs(total)
