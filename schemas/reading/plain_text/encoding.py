"""Turns a text file into UTF-8, and says which characters remain in doubt."""

import codecs
import re
from collections import Counter
from collections.abc import Iterable
from itertools import islice

from occasio.schemas.reading.source import Kind, Source

Doubts = dict[Kind, str]

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN = (
    "åäöéü",
    "æøåé",
    "äöüßé",
    "àâçéèêëîïôùûüœ",
    "áéíóúñü",
    "áàâãçéêíóôõú",
    "àèéìòù",
    "áðéíóúýþæö",
    "äöõüšž",
)
_CENTRAL = ("ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíľňóôšťúýž", "áéíóöőúüű", "čćđšž", "ăâîşţ")
# Each Latin code page with the accented letters of its languages, the most common first.
_LATIN = {
    "cp1252": _WESTERN,
    "cp1250": _CENTRAL,
    "cp1257": ("ąčęėįšųūž", "āčēģīķļņšūž"),
    "cp1254": ("çğıİöşü",),
    "iso8859-2": _CENTRAL,
    "cp850": _WESTERN,
    "mac-roman": _WESTERN,
    "cp852": _CENTRAL,
}
_MULTIBYTE = ["cp932", "gb18030", "cp949", "big5"]
_OTHER = ["cp1251", "koi8_r", "cp866", "cp1253", "cp1255", "cp1256", *_MULTIBYTE]
_SYMBOLS = "\xa0€£§°ºª«»–—’“”…®©"
# What no language has inside a word: a capital, a symbol, or the þ that Turkish ş turns into.
_MISPLACED = re.compile(r"(?<=[a-z])(?:[À-ÖØ-Þþ]|[€£§°ºª«»“”…®©](?=[a-z]))")
_NON_ASCII = r"[^\x00-\x7f]"
_SAMPLE_WORDS = 5_000


def to_utf8(content: bytes, source: Source) -> tuple[bytes, Doubts]:
    if wide := _wide_encoding(content):
        source.detected["encoding"] = wide
        with source.parsing(f"{wide.upper()} text"):
            return content.decode(wide).removeprefix("\ufeff").encode(), {}
    marked = content.startswith(codecs.BOM_UTF8)
    while content.startswith(codecs.BOM_UTF8):
        content = content[len(codecs.BOM_UTF8) :]
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", content[:4096])) > 40 and not _is_ebcdic(source):
        raise source.refusal("the file is not a table in a known format", "Save it as CSV, Excel or Parquet.")
    if _is_utf8(content, source):
        source.detected["encoding"] = "utf-8 with a byte-order mark" if marked else "utf-8"
        return content, {}
    text, doubts = _decode_legacy(content, marked, source)
    return text.encode(errors="replace"), doubts


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    head = content[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _is_ebcdic(source: Source) -> bool:
    return "a".encode(source.format.encoding or "ascii") == b"\x81"


def _is_utf8(content: bytes, source: Source) -> bool:
    if content.isascii():
        return True
    decoder, view, step = codecs.getincrementaldecoder("utf-8")(), memoryview(content), 2**22
    try:
        for start in range(0, len(content), step):
            decoder.decode(view[start : start + step])
    except UnicodeDecodeError:
        return False
    unfinished = decoder.getstate()[0]
    if unfinished and not content[: -len(unfinished)].isascii():
        raise source.damaged("last character")
    return not unfinished


def _decode_legacy(content: bytes, marked: bool, source: Source) -> tuple[str, Doubts]:
    words = _accented_words(content)
    strays = [word for word in words if not _decodes(word, "utf-8")] or words
    chosen = source.format.encoding
    doubts: Doubts
    if (
        chosen
        and not chosen.startswith("utf")
        and _decodes(content if _is_multibyte(chosen) else b" ".join(strays), chosen)
    ):
        encoding, doubts, how = chosen, {}, "as set"
    else:
        (encoding, doubts), how = _guess(strays), "a guess"
        source.notes.append(
            f"The file is not all UTF-8, and was read as {encoding}. "
            f"If accented letters look wrong, set {source.setting}.encoding."
        )
    # Rows pasted from two systems: these pairs are accented letters in UTF-8, and nonsense otherwise.
    pasted = encoding in _LATIN and any(re.search(rb"\xc3[\x80-\xbf]", word) for word in {*words} - {*strays})
    if (marked or pasted or len(strays) < len(words) / 2) and not _is_multibyte(encoding):
        source.detected["encoding"] = f"utf-8 mixed with {encoding} ({how})"
        escaped = content.decode(errors="surrogateescape")
        return re.sub("[\udc80-\udcff]+", lambda run: _unescape(run[0], encoding), escaped), doubts
    source.detected["encoding"] = f"{encoding} ({how})"
    return content.decode(encoding, errors="replace"), doubts


def _unescape(run: str, encoding: str) -> str:
    return run.encode(errors="surrogateescape").decode(encoding, errors="replace")


def _is_multibyte(encoding: str) -> bool:
    return len(bytes(range(128, 256)).decode(encoding, errors="replace")) != 128 or encoding in _MULTIBYTE


def _accented_words(content: bytes) -> list[bytes]:
    found = re.finditer(rb"(?<![A-Za-z])[A-Za-z]{0,40}+[\x80-\xff][A-Za-z\x80-\xff]{0,200}", content)
    words = list(dict.fromkeys(match[0] for match in islice(found, 20 * _SAMPLE_WORDS)))
    return words[:_SAMPLE_WORDS] or [b"\xff"]


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeError:
        return False
    return True


def _guess(words: list[bytes]) -> tuple[str, Doubts]:
    """The likeliest code page. Ids must read alike in every plausible one, and codes in every close one."""
    sample = b" ".join(words)
    letters = re.sub(rb"[^A-Za-z]", b"", sample)
    scores = {encoding: _latin_score(words, encoding) for encoding in _LATIN}
    best = max(scores, key=lambda encoding: scores[encoding] + 0.1 * (encoding == "cp1252"))
    if len(letters) < len(sample.replace(b" ", b"")) / 3 and len(sample) > 3:
        return _guess_script(sample, best)
    if scores[best] < 0.5:
        return best, {"id": _NON_ASCII, "code": _NON_ASCII}
    plausible = [encoding for encoding in scores if scores[encoding] >= scores[best] - 0.25]
    # Western files so outnumber the rest that only a better score counts against cp1252.
    margin = 0.01 if best == "cp1252" else -0.05
    close = [encoding for encoding in scores if scores[encoding] >= scores[best] + margin]
    return best, {"id": _differing(best, plausible), "code": _differing(best, close)}


def _latin_score(words: list[bytes], encoding: str) -> float:
    """The share of the accented letters that one language explains, with half marks for its neighbours."""
    text = b" ".join(words).decode(encoding, errors="replace")
    counts = Counter(char for char in text if not char.isascii())
    misplaced = len(_MISPLACED.findall(text))

    def explained(alphabet: str) -> int:
        return sum(counts[char] for char in set(alphabet + alphabet.upper() + _SYMBOLS))

    alphabets = _LATIN[encoding]
    marks = (max(map(explained, alphabets)) + explained("".join(alphabets))) / 2
    return (marks - misplaced) / max(counts.total(), 1)


def _guess_script(sample: bytes, fallback: str) -> tuple[str, Doubts]:
    """For Cyrillic, Greek, Chinese and other scripts, where charset-normalizer knows the languages."""
    from charset_normalizer import from_bytes

    matches = list(from_bytes(sample, cp_isolation=_OTHER))
    if not matches:
        return fallback, {"id": _NON_ASCII, "code": _NON_ASCII}
    best, *rivals = matches
    clear = best.coherence > 0.3 and all(best.coherence > rival.coherence + 0.1 for rival in rivals)
    return best.encoding, {"id": _NON_ASCII, "code": "\ufffd" if clear else _NON_ASCII}


def _differing(encoding: str, rivals: Iterable[str]) -> str:
    high = bytes(range(128, 256))
    ours = high.decode(encoding, errors="replace")
    chars = {"\ufffd"}
    for rival in rivals:
        chars |= {a for a, b in zip(ours, high.decode(rival, errors="replace"), strict=True) if a != b}
    return f"[{''.join(sorted(chars))}]"
