import csv
import gzip
import io
import random
import zipfile

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from occasio.schemas.errors import InputError
from tests.schemas.reading.files import COLUMNS, HEADER, ROWS, Reader, text_of, workbook_of

NAMES = st.text("abc åéü,;|\t\"'\n", max_size=12).map(lambda text: f"A{text}z")
UNITS = st.lists(
    st.tuples(
        st.text("0123456789", min_size=1, max_size=20),
        st.sampled_from(["1", "01", "NA", "47.10", "Skåne", None]),
        st.none() | NAMES,
        st.none() | st.integers(-(10**9), 10**9).map(lambda cents: cents / 100),
    ),
    min_size=1,
    max_size=12,
)


@settings(max_examples=100)
@given(
    units=UNITS,
    delimiter=st.sampled_from(",;\t|"),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    marks=st.sampled_from([".", ",", ".,", ",.", ", ", ".'"]),
    missing=st.sampled_from(["", "NA", "."]),
    quirks=st.sets(st.sampled_from(["title", "sep", "capitals", "blank", "total", "trailing", "gzip"])),
)
def test_a_frame_in_any_dialect_is_read_back(
    tmp_path_factory, units, delimiter, line_end, encoding, quoting, marks, missing, quirks
):
    def spelled(size):
        return f"{size:,.2f}".translate({ord("."): marks[0], ord(","): marks[1:]})

    rows = [[*unit[:3], missing if unit[3] is None else spelled(unit[3])] for unit in units]
    rows.insert(0, [name.upper() + " " for name in HEADER] if "capitals" in quirks else HEADER)
    if "total" in quirks:
        rows.append(["Total", "", "", spelled(sum(unit[3] or 0 for unit in units))])
    rows = [[*row, ""] for row in rows] if "trailing" in quirks else rows
    if "blank" in quirks:
        rows.insert(2, [])
    rows = [["Register"], [], *rows] if "title" in quirks else rows
    text = f"sep={delimiter}\n" * ("sep" in quirks) + text_of(rows, delimiter=delimiter, quoting=quoting)
    content = text.replace("\n", line_end).encode(encoding)

    read = Reader(tmp_path_factory.getbasetemp())
    table = read(gzip.compress(content) if "gzip" in quirks else content, quote='"')
    assert table.data.rows() == units
    lines = text.split("\n")
    assert all(
        lines[line - 1].lstrip('"').startswith(unit[0]) for line, unit in zip(table.lines, units, strict=True)
    )


SPLINTERS = [
    *(bytes([byte]) for byte in b"\",;\n\r\0\xff\xe5\t %.'=-*"),
    b"Total",
    b"e+",
    b"sep=;\n",
    b"\xff\xfe",
]


def damage(content, rng):
    content = bytearray(content)
    for _ in range(rng.choice([1, 1, 2, 8])):
        start = rng.randrange(len(content) + 1)
        content[start : start + rng.choice([0, 1, 1, 1, 20])] = rng.choice(
            [b"", rng.randbytes(1), *SPLINTERS]
        )
    return bytes(content)


def damage_sheet(content, rng):
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(buffer, "w") as new:
        for part in old.namelist():
            new.writestr(part, damage(old.read(part), rng) if "sheet1" in part else old.read(part))
    return buffer.getvalue()


def intact(kind):
    text = text_of([HEADER, *ROWS]).encode()
    if kind == "parquet":
        pl.DataFrame(ROWS, schema=HEADER, orient="row").write_parquet(buffer := io.BytesIO())
        return buffer.getvalue()
    return {"csv": text, "gzip": gzip.compress(text, mtime=0)}.get(kind) or workbook_of([HEADER, *ROWS])


@pytest.mark.parametrize(
    ("kind", "runs"), [("csv", 200), ("gzip", 30), ("parquet", 100), ("xlsx", 30), ("sheet", 15)]
)
def test_a_damaged_file_gives_a_table_or_a_clean_error(read, kind, runs):
    rng, content, errors = random.Random(5), intact(kind), []
    for _ in range(runs):
        try:
            table = read(
                (damage_sheet if kind == "sheet" else damage)(content, rng), rng.choice([COLUMNS, {}])
            )
            assert len(table.lines) == table.data.height
        except InputError as error:
            errors.append(str(error))
    assert errors
    assert not [
        text for text in errors if "Müller" in text or "0012" in text or not text.startswith("frame.csv")
    ]
