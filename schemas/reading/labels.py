"""Ids and codes: text that must stay the same from one period and one format to the next."""

from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal

import polars as pl

from occasio.schemas.reading.names import INVISIBLE
from occasio.schemas.reading.source import Grid, Kind, Source
from occasio.schemas.reading.text import CALCULATE, COLUMN, UNCALCULATED, as_text, respell, streamed

_WHOLE_WITH_POINT = r"^(-?(?:0|[1-9][0-9]*))[.,]00?$"
_DECIMAL = r"^[0-9]+[.,][0-9]+$"
_SCIENTIFIC = r"^-?[0-9](?:(?:[.,][0-9]+)?[eE]\+|[.,][0-9]+[eE])[0-9]+$"
# R writes 100000 as 1e+05, which loses nothing.
_ROUND_NUMBER = r"^[1-9](?:\.[0-9]{1,2})?e\+(?:0[5-9]|1[0-4])$"
_SPREADSHEET_ERROR = r"^#(?:N/A|REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!|ERROR!|##+)$"
_EXCEL_DIGITS = 15
_AS_TEXT = "Export the file again from its source, with this column as text."

Held = Callable[[str], pl.Series | None]
"""The values that a survey has stored for a column, if any."""


def read_labels(name: str, kind: Kind, grid: Grid, source: Source, held: Held | None) -> pl.Series:
    _check_precision(name, grid, source)
    column = grid.cells[name]
    text = as_text(column)
    if column.dtype.is_integer():
        return text
    # The rules look at distinct codes, or at the few ids that are unusual.
    is_text_id = kind == "id" and column.dtype == pl.String
    spellings = grid.unusual_ids(name) if is_text_id else streamed(text, COLUMN.unique()).drop_nulls()

    def refuse(pattern: str, cause: str, remedy: str) -> None:
        if spellings.str.contains(pattern).any():
            source.refuse_rows(text.str.contains(pattern), text, grid, cause, remedy)

    refuse(
        "\ufffd", f"{name} has a letter that was lost in a change of encoding", "Export it again as UTF-8."
    )
    refuse(f"^{UNCALCULATED}$", f"{name} is a formula that has not been calculated", CALCULATE)
    refuse(_SPREADSHEET_ERROR, f"{name} holds a spreadsheet error", "Correct the cell and save the file.")
    text = _expand_round_numbers(text, spellings)
    rounded = f"{name} was turned into a number and has lost digits"
    refuse(_SCIENTIFIC, rounded, _AS_TEXT)
    refuse(r"^[1-9][0-9]{16,}[.,]0$|^9[0-9]{15}[.,]0$", rounded, _AS_TEXT)

    if kind == "code":
        whole = _whole_codes(spellings, held)
        return _unify_codes(respell(text, spellings, whole), whole.unique(), grid, source)
    _note_zeroed_ids(text, source)
    return _whole_ids(text, spellings)


def _check_precision(name: str, grid: Grid, source: Source) -> None:
    """A number that is too long for its type has lost digits, however it is spelled."""
    if name in grid.numbers:
        values, limit = grid.numbers[name], 10**_EXCEL_DIGITS
    elif (values := grid.cells[name]).dtype.is_float():
        limit = 2**24 if values.dtype == pl.Float32 else 2**53
    else:
        return
    cause = f"{name} is stored as a number with more digits than the format keeps"
    source.refuse_rows(values.fill_nan(None).abs() >= limit, values, grid, cause, _AS_TEXT)


def _expand_round_numbers(text: pl.Series, spellings: pl.Series) -> pl.Series:
    short = spellings.filter(spellings.str.contains(_ROUND_NUMBER)).unique()
    return respell(text, short, pl.Series([str(int(Decimal(number))) for number in short], dtype=pl.String))


def _whole_ids(text: pl.Series, unusual: pl.Series) -> pl.Series:
    """Drops the `.0` that a column of floats leaves, unless ids such as 12.1 or 12 show that it is meant."""
    pointed = unusual.str.contains(_WHOLE_WITH_POINT)
    if not pointed.any() or unusual.filter(~pointed).str.contains(_DECIMAL).any():
        return text
    whole = text.str.replace(_WHOLE_WITH_POINT, "${1}")
    return whole if whole.n_unique() == text.n_unique() else text


def _whole_codes(spellings: pl.Series, held: Held | None) -> pl.Series:
    """One spelling for 11 and 11.0: the one that the survey holds, or else 11.0 among the likes of 10.1."""
    decimal = spellings.str.contains(_DECIMAL)
    if not decimal.any():
        return spellings
    bare = spellings.str.replace(_WHOLE_WITH_POINT, "${1}")
    is_meant = (decimal & (bare == spellings)).any()
    chosen = bare.zip_with(bare.is_duplicated(), spellings) if is_meant else bare
    if held is None or (known := held(spellings.name.removesuffix(INVISIBLE))) is None:
        return chosen
    by_bare = dict(zip(known.str.replace(_WHOLE_WITH_POINT, "${1}"), known, strict=True))
    return pl.Series([by_bare.get(key, code) for key, code in zip(bare, chosen, strict=True)])


def _note_zeroed_ids(text: pl.Series, source: Source) -> None:
    long = text.filter(text.str.len_bytes() > _EXCEL_DIGITS)
    if len(long) >= 3 and long.str.contains(rf"^[1-9][0-9]{{{_EXCEL_DIGITS - 1}}}0+$").all():
        source.notes.append(
            f"Every long {text.name} has only zeros after its {_EXCEL_DIGITS}th digit, "
            "as when a spreadsheet has rounded it. Compare some with the register."
        )


def _unify_codes(text: pl.Series, spellings: pl.Series, grid: Grid, source: Source) -> pl.Series:
    """For words and numbers that differ only in their typing. Short codes, `a` and `A`, may be meant."""
    words = spellings.filter(spellings.str.contains(r"\p{L}{3}|^\d[\d.,\uff0e]*$"))
    if source.format.similar_codes == "keep" or _likeness(words).n_unique() == len(words):
        return text
    counts = text.filter(text.is_in(words.implode())).alias("code").value_counts(name="count")
    ranked = counts.with_columns(key=_likeness(counts["code"])).sort(
        "count", "code", descending=[True, False]
    )
    rare = ranked.with_columns(usual=pl.col("code").first().over("key")).filter(
        pl.col("code") != pl.col("usual")
    )
    if source.format.similar_codes == "merge":
        source.notes.append(
            f"In {text.name}, {rare['count'].sum():,} codes were given their more usual spelling."
        )
        return respell(text, rare["code"], rare["usual"])
    rows = text.is_in(rare["code"].implode())
    first = text.filter(rows)[0]
    raise source.refusal(
        f"{text.name} differs from another code only in case or punctuation",
        f'Spell them alike, or set {source.setting}.similar_codes to "merge" or "keep".',
        lines=grid.lines.filter(rows),
        evidence=f"{first!r} and {rare.filter(code=first)['usual'][0]!r}",
    )


def _likeness(words: pl.Series) -> pl.Series:
    folded = words.str.normalize("NFKC").str.to_lowercase().str.replace_many(["’", "–"], ["'", "-"])
    folded = folded.str.replace(r"^([0-9]+),([0-9]+)$", "${1}.${2}")
    return folded.str.replace_all(r"\s+", " ").str.strip_suffix(".")


def as_displayed(grid: Grid, source: Source, held: Held | None) -> Grid:
    """Gives cells their zeros, unless the survey holds them without: a unit keeps its id and its PRN."""
    columns = []
    for name, displayed in grid.displayed.items():
        bare = grid.cells[name]
        displayed = displayed.set(displayed.eq_missing(bare), None)
        if not displayed.count():
            continue
        if held and (known := held(name.removesuffix(INVISIBLE))) is not None:
            displayed = _unless_held_bare(displayed, bare, known, source)
        if source.columns.get(name) in ("id", "code") and displayed.count():
            source.detected["zeros"] = "as displayed"
            _refuse_two_spellings(displayed, grid, name, source)
        columns.append(displayed.fill_null(bare).alias(name))
    return replace(grid, cells=grid.cells.with_columns(columns)) if columns else grid


def _unless_held_bare(displayed: pl.Series, bare: pl.Series, known: pl.Series, source: Source) -> pl.Series:
    """Values that are new to the survey are spelled as most of the known ones are."""
    padded = displayed.is_not_null()
    with_zeros = displayed.is_in(known.implode()).fill_null(False)
    # Beside a unit 11, the unit 0011 is another.
    taken = bare.is_in(bare.filter(~padded).implode()) & (source.columns.get(bare.name) == "id")
    without = padded & bare.is_in(known.implode()) & ~with_zeros & ~taken
    if not without.any():
        return displayed
    if bare.name in source.columns:
        source.notes.append(
            f"The workbook displays {bare.name} with zeros that the survey's history lacks, so it is read "
            "without them, as before. Spell it so in text files too."
        )
    return displayed.set(~with_zeros & ~taken if without.sum() > with_zeros.sum() else without, None)


def _refuse_two_spellings(displayed: pl.Series, grid: Grid, name: str, source: Source) -> None:
    """Rows pasted in without the column's format would otherwise make a second stratum, or a second unit."""
    cells = pl.DataFrame(
        {"number": grid.numbers[name], "text": displayed.fill_null(grid.cells[name]), "line": grid.lines}
    ).drop_nulls()
    # 1.00 and 1 are given one spelling later.
    spelling = pl.col("text").str.replace(r"^([1-9][0-9]*|0)\.00?$", "${1}")
    odd = cells.filter(spelling != spelling.first().over("number"))
    if len(odd):
        raise source.refusal(
            f"{name} displays one number with zeros in some cells and without them in others",
            "Give the whole column one format.",
            lines=odd["line"],
            evidence=odd["text"][0],
        )
