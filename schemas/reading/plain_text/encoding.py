"""Text in Unicode, or else in the one code page that the settings allow."""

import codecs
import math
import re

from charset_normalizer import from_bytes

from occasio.schemas.errors import InputError
from occasio.schemas.reading.source import Source

DEFAULT_CODE_PAGE = "cp1252"
_UNICODE = ["utf_8", "utf_16", "utf_32"]
_UNMARKED_UTF16 = ["utf_16_le", "utf_16_be"]
_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
# Letters in UTF-8, as rows pasted from another system have. In a Windows code page they are nonsense.
_UTF8_LETTERS = re.compile(rb"\xc3[\x80-\xbf]|(?:[\xc4-\xdf][\x80-\xbf]){2}")
# No Western word has so many accented letters in a row, and nearly every Greek or Russian one seems to.
_OTHER_SCRIPT = re.compile(rb"[\xc0-\xff]{5}")


def in_utf8(content: bytes, source: Source) -> bytes:
    """The text of a file. No code page is guessed, since a wrong guess changes codes without a sign."""
    if content.isascii() and b"\0" not in content[:2]:
        source.detected["encoding"] = "utf-8"
        return content
    code_page = source.format.encoding or DEFAULT_CODE_PAGE
    allowed = [*_UNICODE, code_page, *(_UNMARKED_UTF16 if b"\0" in content[:2] else ())]
    matches = from_bytes(content, cp_isolation=allowed, threshold=math.inf, preemptive_behaviour=False)
    # Bytes that are valid Unicode are so by no accident, however odd the library finds their text.
    match = next((each for each in matches if each.encoding.startswith("utf")), matches.best())
    if match and match.encoding.startswith("utf"):
        source.detected["encoding"] = codecs.lookup(match.encoding).name
        return str(match).lstrip("\ufeff").encode()
    if code_page.startswith("cp125") and _UTF8_LETTERS.search(content):
        cause = "the file is partly in UTF-8, and partly in a code page or cut short"
        remedy = "Export it again, all in UTF-8."
        raise source.refusal(cause, remedy, lines=_first_stray_line(content, "utf-8"))
    if content.startswith(_MARKS):
        raise source.damaged("Unicode text")
    if match is None:
        raise _not_in(code_page, _first_stray_line(content, code_page), source)
    if source.format.encoding is None:
        if word := _OTHER_SCRIPT.search(content):
            raise _not_in(code_page, content.count(b"\n", 0, word.start()) + 1, source)
        _note_letters(str(match), source)
    source.detected["encoding"] = code_page
    return str(match).encode()


def _note_letters(text: str, source: Source) -> None:
    """A note may reach Prefect, so it shows letters. A whole word could be a firm's name."""
    letters = sorted(set(re.findall(r"[^\x00-\xa0]", text)))
    source.notes.append(
        f"The file is not Unicode, and was read as {DEFAULT_CODE_PAGE}, which gives it the letters "
        f"{' '.join(letters[:20])}. If they are wrong, set {source.setting}.encoding."
    )


def _first_stray_line(content: bytes, encoding: str) -> int | None:
    try:
        content.decode(encoding)
    except UnicodeDecodeError as error:
        return content.count(b"\n", 0, error.start) + 1
    return None


def _not_in(code_page: str, line: int | None, source: Source) -> InputError:
    return source.refusal(
        f"the file is not a table of text in Unicode or {code_page}",
        f"Set {source.setting}.encoding to its code page, or save it as CSV in UTF-8, Excel or Parquet.",
        lines=line,
    )
