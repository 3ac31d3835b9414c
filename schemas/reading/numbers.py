"""Numbers in any locale's spelling. Only 1.234 and 1,234 can be read in two ways, and they need evidence."""

from dataclasses import dataclass

import polars as pl

from occasio.schemas.file_format import FileFormat
from occasio.schemas.reading.source import Grid, Source
from occasio.schemas.reading.text import as_text
from occasio.schemas.reading.words import is_missing

FOOTNOTE_MARK = r"^\([0-9]\)$"

_OTHER = {".": ",", ",": "."}
_MARK_NAMES = {".": "point", ",": "comma"}
_SAMPLE_ROWS = 2_000
_PLAIN = {chr(0xFF10 + digit): str(digit) for digit in range(10)} | {
    "\uff0e": ".",
    "\uff0c": ",",
    "\uff05": "%",
    "−": "-",
    "–": "-",
    "’": "'",
    "\xa0": " ",
    "\u2009": " ",
    "\u202f": " ",
}


@dataclass(frozen=True)
class _Readings:
    """A column read with each decimal mark."""

    bare: pl.Series
    """The text without percent and currency signs."""
    by_mark: dict[str, pl.Series]
    percent: pl.Series

    def proof(self, mark: str) -> int:
        """How many values only this decimal mark can read."""
        return int((self.by_mark[mark].is_not_null() & self.by_mark[_OTHER[mark]].is_null()).sum())

    @property
    def ambiguous(self) -> pl.Series:
        return (self.by_mark["."] != self.by_mark[","]).fill_null(False)

    @property
    def looks_grouped(self) -> bool:
        """Whether the ambiguous values look like the large ones among whole numbers.

        Measured values with three decimals are seldom whole, and a program that writes
        12.000 as 12 also writes 1.250 as 1.25.
        """
        whole = self.bare.filter(self.bare.str.contains("^-?[0-9]+$")).cast(pl.Float64).abs()
        if whole.is_empty() or (whole >= 1000).any():
            return False
        padded = self.bare.filter(self.ambiguous).str.ends_with("0").any()
        return whole.filter(whole > 1).n_unique() >= (1 if padded else 3)


def parse_numbers(text: pl.Series) -> pl.Series:
    """Null where missing and NaN where unreadable, by the decimal mark that reads most values.

    This tells whether a column is numeric. Unlike `read_table`, it takes a lone 1.234 at face value.
    """
    text = as_text(text).str.strip_chars().replace("", None)
    text = text.set(is_missing(text, FileFormat()), None)
    readings = _read_both_ways(text)
    values = readings.by_mark[max(".,", key=readings.proof)]
    return _mark_unreadable(_scale(values, readings.percent), text)


def read_numbers(name: str, grid: Grid, source: Source) -> pl.Series:
    """Null where missing, and NaN where unreadable."""
    column = grid.cells[name]
    if column.dtype.is_numeric():
        # By way of text, a single-precision 0.1 stays 0.1.
        exact = column if column.dtype == pl.Float64 or column.dtype.is_integer() else as_text(column)
        values = exact.cast(pl.Float64).fill_nan(None)
    elif name in grid.numbers:
        values = grid.numbers[name].fill_null(_read_text(_text_cells(name, grid), grid, source))
    else:
        values = _read_text(as_text(column), grid, source)
    codes = pl.Series(source.format.missing, dtype=pl.String).cast(pl.Float64, strict=False).drop_nulls()
    if len(codes := codes.filter(codes.is_not_nan())):
        values = values.set(values.is_in(codes.implode()).fill_null(False), None)
    return values.alias(name)


def _text_cells(name: str, grid: Grid) -> pl.Series:
    text = grid.cells[name]
    return text.set(grid.numbers[name].is_not_null(), None) if name in grid.numbers else text


def _read_text(text: pl.Series, grid: Grid, source: Source) -> pl.Series:
    plain = text.cast(pl.Float64, strict=False)
    plain = plain.fill_nan(None) if plain.is_nan().any() else plain
    failed = plain.is_null() & text.is_not_null()
    if failed.any() or source.format.missing:
        odd = (text if source.format.missing else text.filter(failed)).drop_nulls().unique()
        missing = odd.filter(is_missing(odd, source.format))
        if missing.is_in(["-", "–", "—"]).any():
            source.notes.append(f"A dash in {text.name} was read as missing. If it means zero, write 0.")
        text = text.set(text.is_in(missing.implode()).fill_null(False), None)
        plain = plain.set(text.is_null(), None)
    if plain.null_count() == text.null_count() and _points_are_decimal(text, grid, source):
        return plain

    # Reading each distinct spelling once is what keeps a large file with decimal commas quick.
    spellings = text.drop_nulls().unique(maintain_order=True)
    readings = _read_both_ways(spellings)
    mark = _decimal_mark(readings, spellings, text, grid, source)
    values = _apply_percent(readings.by_mark[mark], readings.percent, spellings, text, grid, source)
    values = _apply_brackets(_mark_unreadable(values, spellings), spellings, source)
    return text.replace_strict(spellings, values, default=None, return_dtype=pl.Float64)


def _points_are_decimal(text: pl.Series, grid: Grid, source: Source) -> bool:
    """The quick test, for a column whose every value is a number to a program."""
    expects_points = grid.usual_decimal == "." and _stated_mark(source) != ","
    if expects_points and "," not in _marks_elsewhere(text.name, grid, source)[0]:
        if text.head(_SAMPLE_ROWS).str.contains(".", literal=True).any():
            _record(".", source)
        return True
    return not text.str.contains(".", literal=True).any()


def _read_both_ways(text: pl.Series) -> _Readings:
    bare = text.str.replace_many(list(_PLAIN), list(_PLAIN.values()))
    percent = bare.str.ends_with("%").fill_null(False)
    bare = bare.str.strip_suffix("%")
    if bare.str.extract(r"(\p{Sc})").drop_nulls().n_unique() == 1:
        bare = bare.str.replace(r"^([-+(]?) *\p{Sc} *| *\p{Sc}(\)?)$", "${1}${2}")
    # Accountants write -12 as (12) or 12-.
    bare = bare.str.strip_chars().str.replace(r"^\(([0-9][^()]*)\)$|^([0-9][0-9., ']*)-$", "-${1}${2}")
    return _Readings(bare, {mark: _read_with(mark, bare) for mark in _OTHER}, percent)


def _read_with(mark: str, bare: pl.Series) -> pl.Series:
    other = _OTHER[mark]
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:(?:[{other}][0-9]{{3}})+|(?: [0-9]{{3}})+|(?:'[0-9]{{3}})+)"
    if mark == ".":
        whole += "|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"  # Lakhs and crores
    exponent = rf"[0-9]+(?:[{mark}][0-9]*)?[eE][+-]?[0-9]+"
    pattern = rf"^[+-]?(?:(?:{whole})(?:[{mark}][0-9]*)?|[{mark}][0-9]+|{exponent}|(?i:inf|infinity))$"
    digits = bare.str.replace_many([other, " ", "'", mark], ["", "", "", "."])
    return digits.cast(pl.Float64, strict=False).set(~bare.str.contains(pattern).fill_null(False), None)


def _decimal_mark(
    readings: _Readings, spellings: pl.Series, text: pl.Series, grid: Grid, source: Source
) -> str:
    proven = [mark for mark in _OTHER if readings.proof(mark)]
    if not readings.ambiguous.any():
        mark = max(proven, key=lambda mark: (mark == _stated_mark(source), readings.proof(mark)), default=".")
        if proven:
            _record(mark, source)
        return mark
    doubtful = readings.bare.filter(readings.ambiguous)
    written = {mark for mark in _OTHER if doubtful.str.contains(mark, literal=True).any()}
    if settled := _settle(readings, proven, written, text.name, grid, source):
        _record(settled, source)
        return settled
    rows = text.is_in(spellings.filter(readings.ambiguous).implode())
    remedy = f'Set {source.setting}.decimal to "." or ",".'
    if source.format.decimal:
        remedy = f'If it separates thousands, set {source.setting}.thousands. If not, set it to "".'
    raise source.refusal(
        f"the {_MARK_NAMES[min(written)]} in {text.name} could mark either decimals or thousands",
        remedy,
        lines=grid.lines.filter(rows),
        evidence=text.filter(rows)[0],
    )


def _settle(
    readings: _Readings, proven: list[str], written: set[str], name: str, grid: Grid, source: Source
) -> str | None:
    """The decimal mark by the column's own values, the settings, other columns and the delimiter, in turn."""
    stated, usual = _stated_mark(source), grid.usual_decimal
    if len(proven) == 1:
        # One 12.5 typed among 1.250 and 25.300 does not make decimals of them.
        (mark,) = proven
        outnumbered = readings.proof(mark) * 10 < readings.ambiguous.sum()
        if mark not in written or mark in (stated, usual) or not (outnumbered and readings.looks_grouped):
            return mark
    if source.format.thousands not in (None, ".", ",") and not proven and len(written) == 1:
        return min(written)
    if proven or len(written) > 1:
        return stated
    (mark,) = written
    wanted, others = _marks_elsewhere(name, grid, source)
    if len(wanted) == 1:
        return min(wanted)
    if stated:
        # A program's plain CSV among files with decimal commas must not grow a thousandfold.
        clash = stated == "," and mark == usual == "." and source.format.thousands is None
        return None if clash and "," not in others and not readings.looks_grouped else stated
    if mark == usual:
        return None if wanted else mark
    # Other columns may hold codes such as 47.11, so they never overrule the delimiter.
    if len(others) == 1 and usual in (None, min(others)) and not (mark in others and readings.looks_grouped):
        return min(others)
    if readings.looks_grouped and (usual or mark == ",") and not (usual is None and mark in others):
        source.notes.append(
            f"The {_MARK_NAMES[mark]} in {name} was read as a thousands separator, as the other values are "
            f"whole numbers. If it marks decimals, set {source.setting}.decimal."
        )
        return _OTHER[mark]
    return None


def _stated_mark(source: Source) -> str | None:
    return source.format.decimal or _OTHER.get(source.format.thousands or "")


def _marks_elsewhere(name: str, grid: Grid, source: Source) -> tuple[set[str], set[str]]:
    """The decimal marks that the top of the other numeric columns proves: the wanted ones, and the rest."""
    wanted: set[str] = set()
    others: set[str] = set()
    for column in grid.cells:
        kind = source.columns.get(column.name)
        if column.name == name or column.dtype != pl.String or kind not in (None, "number"):
            continue
        if column.name not in source.proved_marks:
            source.proved_marks[column.name] = _marks_proved_by(_text_cells(column.name, grid), source)
        (wanted if kind else others).update(source.proved_marks[column.name])
    return wanted, others


def _marks_proved_by(cells: pl.Series, source: Source) -> set[str]:
    text = cells.head(_SAMPLE_ROWS).drop_nulls()
    if not text.str.contains("[0-9][.,][0-9]").any():
        return set()
    readings = _read_both_ways(text.filter(~is_missing(text, source.format)))
    return {mark for mark in _OTHER if readings.proof(mark) and not readings.by_mark[mark].has_nulls()}


def _record(mark: str, source: Source) -> None:
    earlier = source.detected.setdefault("decimal", _MARK_NAMES[mark])
    if earlier != _MARK_NAMES[mark]:
        source.detected["decimal"] = "point or comma, by column"


def _apply_brackets(values: pl.Series, spellings: pl.Series, source: Source) -> pl.Series:
    """A lone (1) is as likely a footnote's mark as a loss, so it is unreadable without more evidence."""
    bracketed = spellings.str.starts_with("(") & values.is_finite()
    if not bracketed.any() or source.format.brackets == "negative":
        return values
    if source.format.brackets == "footnote":
        return values.set(spellings.str.contains(r"^\([0-9]{1,2}\)$"), None)
    if spellings.filter(bracketed).str.contains(FOOTNOTE_MARK).all():
        return values.set(bracketed, float("nan"))
    source.notes.append(
        f"Numbers in brackets in {spellings.name} were read as negative. "
        f'If they mark footnotes, set {source.setting}.brackets = "footnote".'
    )
    return values


def _apply_percent(
    values: pl.Series, percent: pl.Series, spellings: pl.Series, text: pl.Series, grid: Grid, source: Source
) -> pl.Series:
    signed = percent & values.is_not_null()
    if not signed.any():
        return values
    stored = grid.numbers.get(text.name, values.clear())
    if source.format.percent is None and ((values.filter(~percent) != 0).any() or (stored != 0).any()):
        cause = f"{text.name} has a percent sign in some rows only"
        remedy = f'Set {source.setting}.percent to "fraction" if 12% is 0.12, or to "points" if it is 12.'
        source.refuse_rows(text.is_in(spellings.filter(signed).implode()), text, grid, cause, remedy)
    if source.format.percent == "points":
        source.detected["percent"] = "12% is 12"
        return values
    source.detected["percent"] = "12% is 0.12"
    return _scale(values, percent)


def _scale(values: pl.Series, percent: pl.Series) -> pl.Series:
    """Moves the point in the text, since 1.1 / 100 is not the float that 0.011 is."""
    if not percent.any():
        return values
    moved = (values.cast(pl.String) + "e-2").cast(pl.Float64, strict=False).fill_null(values / 100)
    return moved.zip_with(percent, values)


def _mark_unreadable(values: pl.Series, text: pl.Series) -> pl.Series:
    return values.fill_null(float("nan")).set(text.is_null(), None).alias(text.name)
