"""The usual spellings of missing, yes and no, and a unit's status."""

from collections.abc import Mapping

import polars as pl

from occasio.schemas.file_format import FileFormat

MISSING = (
    *("na", "n/a", "n.a.", "n.a", "#n/a", "#na", "<na>", "nan", "-nan", "null", "(null)", "#null!", "\\n"),
    *("none", "missing", ".", "..", "...", "…", ":", "?", "-", "--", "–", "—", "#saknas!", "#nv"),
    *(f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz_"),  # SAS and Stata
)
_FLAGS = {
    "true": "1, yes, y, true, t, x, ja, j, oui, si, sí, sì, sim, kyllä, tak, "
    "sant, sann, sand, wahr, waar, vrai, verdadero, vero",
    "false": "0, no, n, false, f, nej, nei, nein, nee, non, não, ei, nie, "
    "falskt, usann, falsk, falsch, onwaar, faux, falso",
}
_STATUSES = {
    "responded": "responded, response, respondent, responding, complete, completed, received, answered, ok",
    "nonresponse": "nonresponse, nonrespondent, nonresponding, no response, not responded, not received, "
    "no reply, no answer, nr, refused, refusal, noncontact, no contact",
    "out_of_scope": "out of scope, oos, not in scope, ineligible, not eligible, overcoverage",
    "dead": "dead, death, closed, closed down, ceased, ceased trading, out of business, dissolved, defunct",
    "nil": "nil, nil return, zero return",
    "imputed": "imputed, office estimate",
}


def is_missing(text: pl.Series, file_format: FileFormat) -> pl.Series:
    spellings = [*MISSING, *(spelling.strip().lower() for spelling in file_format.missing)]
    return text.str.to_lowercase().is_in(spellings).fill_null(True)


def read_flags(text: pl.Series, file_format: FileFormat) -> tuple[pl.Series, pl.Series]:
    """The values, and which rows could not be read."""
    values, unreadable = _look_up(text, _FLAGS, {}, file_format)
    return values == "true", unreadable


def read_statuses(text: pl.Series, file_format: FileFormat) -> tuple[pl.Series, pl.Series]:
    """The values, and which rows could not be read."""
    return _look_up(text, _STATUSES, file_format.statuses, file_format)


def _look_up(
    text: pl.Series, usual: Mapping[str, str], own: Mapping[str, str], file_format: FileFormat
) -> tuple[pl.Series, pl.Series]:
    """`usual` lists the words for each meaning, and `own` gives the meaning of each of the office's codes."""
    spellings = text.drop_nulls().unique()

    def meaning_in(words: Mapping[str, str]) -> pl.Series:
        table = dict(zip(_key(pl.Series(list(words), dtype=pl.String)), words.values(), strict=True))
        return pl.Series([table.get(key) for key in _key(spellings)], dtype=pl.String)

    known = meaning_in({word: meaning for meaning, words in usual.items() for word in words.split(", ")})
    missing = is_missing(spellings, file_format)
    meanings = meaning_in(own).fill_null(known.set(missing, None))
    unknown = spellings.filter(meanings.is_null() & ~missing)
    values = text.replace_strict(spellings, meanings, default=None, return_dtype=pl.String)
    return values, text.is_in(unknown.implode()).fill_null(False)


def _key(text: pl.Series) -> pl.Series:
    """Makes `Non-response.` and `nonresponse` agree, and `1.0` and `1`, but not `-1` and `1`."""
    folded = text.str.normalize("NFKC").str.to_lowercase().str.replace(r"^([0-9]+)[.,]0+$", "${1}")
    return folded.str.replace_all(r"(\p{L})(?:[\s_\-–]+|\.$)", "${1}")
