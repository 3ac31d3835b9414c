import csv
import gzip
import unicodedata

import polars as pl
import pytest

from occasio.schemas.errors import InputError
from occasio.schemas.reading import read_table
from tests.schemas.reading.files import COLUMNS, HEADER, ROWS, text_of

TABLE = [HEADER, *ROWS]
CLEAN = text_of(TABLE)
SEMICOLONS = text_of(TABLE, delimiter=";")
TABS = text_of(TABLE, delimiter="\t")

SAVED_AS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": TABS.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "mixed line ends": CLEAN.replace("\n", "\r\n", 2),
    "no last line end": CLEAN.rstrip("\n"),
    "dos end mark": CLEAN + "\x1a",
    "semicolons": SEMICOLONS,
    "tabs": TABS,
    "pipes": text_of(TABLE, delimiter="|"),
    "sep line": "sep=^\n" + text_of(TABLE, delimiter="^"),
    "all quoted": text_of(TABLE, quoting=csv.QUOTE_ALL),
    "space before quotes": text_of(TABLE, quoting=csv.QUOTE_ALL).replace('","', '", "'),
    "padded values": TABS.replace("\t", "\xa0\t "),
    "nul padding": CLEAN.replace("Skåne", "Skåne\0\0"),
    "no-break space": CLEAN.replace("Müller, ", "Müller,\xa0"),
    "titles": "Register, March\n\n# Source: tax office\n" + CLEAN,
    "group names": "Unit,,,Values\n" + CLEAN,
    "header case": CLEAN.replace("unit_id,region", " UNIT_ID ,Region"),
    "header words": CLEAN.replace("unit_id", "Unit Id"),
    "units row": text_of([HEADER, ["", "", "", "persons"], *ROWS]),
    "ruled header": text_of([HEADER, ["----"] * 4, *ROWS]),
    "joined files": text_of([HEADER, *ROWS[:2], HEADER, *ROWS[2:]]),
    "blank lines": CLEAN.replace("\n", "\n\n"),
    "line of spaces": CLEAN.replace("\n12", "\n  \n12"),
    "rows of delimiters": CLEAN + ",,,\n,,,\n",
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "trailing delimiter under the header": text_of([HEADER, *([*row, ""] for row in ROWS)]),
    "empty first column": text_of([["", *row] for row in TABLE]),
    "total": CLEAN + "Total,,,26554.25\n",
    "total beside a blank id": CLEAN + ",Summa,,26554.25\n",
    "total without a label": CLEAN + ",,,26554.25\n",
    "total in another language": CLEAN + "Jami,,,26554\n",
    "total with summed ids": CLEAN + "101,Total,,26554.25\n",
    "subtotals": CLEAN.replace("\n12,", "\nTotal Skåne,,,1250\n12,") + "Grand total,,,9\n",
    "subtotal beside a code": CLEAN.replace("\n12,", "\n,Skåne,Total,1250\n12,"),
    "footnotes": CLEAN + "Total,,,26554.25\n\nSource: tax office\n(4 rows affected)\n",
    "code fence": f"```csv\n{CLEAN}```\n",
    "ids kept from Excel": CLEAN.replace("0012", '="0012"'),
    "decimal commas": SEMICOLONS.replace(".", ","),
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_an_ordinary_file_reads_as_a_clean_one(read, way):
    table = read(SAVED_AS[way])
    assert table.data.columns == HEADER
    assert [list(row) for row in table.data.rows()] == ROWS
    assert not table.unreadable


@pytest.mark.parametrize("way", ["clean", "titles", "tabs", "sep line", "group names", "total", "footnotes"])
def test_the_table_is_found_when_no_column_is_asked_for(read, way):
    data = read(SAVED_AS[way], {}).data
    assert data.columns == HEADER
    assert data["unit_id"].to_list() == [row[0] for row in ROWS]


@pytest.mark.parametrize("way", ["clean", "bom", "utf-16", "pipes", "titles"])
def test_settings_for_other_files_do_no_harm(read, way):
    settings = {"encoding": "cp1250", "delimiter": ";", "decimal": ",", "header_line": 2, "sheet": "Data"}
    assert read.rows(SAVED_AS[way], **settings) == ROWS


def test_settings_name_what_cannot_be_detected(read):
    content = "x:y\nunit_id:region:size\n1:'a:b':2\n"
    assert read.rows(content, {}, delimiter=":", quote="'", header_line=2) == [["1", "a:b", "2"]]


@pytest.mark.parametrize("irregular", ["", "  \n"])
def test_lines_are_those_of_an_editor(read, irregular):
    content = f'Title\r\n\r\nunit_id,region,size\r\n1,"a\r\nb",2\r\n\r\n2,c,\r\n3,d,4\r\n{irregular}'
    table = read(content)
    assert table.lines.to_list() == [4, 7, 8]
    assert table.data["region"][0] == "a\nb"


def test_what_was_detected_is_reported(read):
    table = read(("Title\n" + SEMICOLONS.replace(".", ",") + "Total;;;26554,25\n").encode("cp1252"))
    assert table.detected == {
        "format": "delimited text",
        "encoding": "cp1252",
        "delimiter": "semicolon",
        "header line": "2",
        "title rows": "1",
        "total row": "line 7",
        "decimal": "comma",
    }
    assert "Left out as a total row: line 7." in table.notes


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (
            "1,a,2\n2,b",
            "line 3: the last row has too few fields, so the file seems cut short. It may still be",
        ),
        ("1,a,2\n2\n", "line 3: the last row has too few fields"),
        ("1,2\n2,b,3\n", "line 2: the row has fewer fields"),
        ("1,a,2,5\n2,b,3\n", "line 2: the row has more fields than the header"),
        ("1,a,4,\n2,b,\n", "line 2: the row has more fields than others"),
        ('1,"a,2\n2,b,3\n', "line 2: a quotation mark is opened and not closed"),
        ('1,"a,2\n2,"b",3\n', "line 2: a quotation mark is opened and not closed"),
        ('1,",2\n2,b,3\n3,",4\n', "line 2: a quoted field seems to hold whole rows"),
        ("1,North,2\n2,north.,3\n3,North,1\n", "line 3: region differs from another code only in case"),
        ("1.23457E+17,a,2\n", "line 2: unit_id was turned into a number and has lost digits"),
        ('7,a,1\n"1,23457E+17",a,2\n', "line 3: unit_id was turned into a number"),
        ("123456789012345680.0,a,2\n", "line 2: unit_id was turned into a number"),
        ("1,#N/A,2\n", "line 2: region holds a spreadsheet error"),
        ("1,Sk\ufffdne,2\n", "line 2: region has a letter that was lost"),
        ("Acme,a,2\nBolt,a,4\nTotal,a,3\n", "line 4: the last row may be a total or a unit"),
    ],
)
def test_doubtful_rows_are_refused(read, rows, message):
    assert message in read.refusal("unit_id,region,size\n" + rows)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "the file is empty"),
        ("\n \n", "the file has no header"),
        (gzip.compress(CLEAN.encode())[:-20], "still be being copied"),
        (CLEAN.encode() + bytes(4096), "still be being copied"),
        (CLEAN.encode("utf-16")[:-1], "still be being copied"),
        ("<html><table>", "web page"),
        (CLEAN.encode().replace("é".encode(), b"\xe9"), "line 3: the file is partly in UTF-8"),
        (
            CLEAN.encode("cp1252").replace(b"Sk\xe5ne", "Skåne".encode()),
            "line 2: the file is partly in UTF-8",
        ),
        (CLEAN.encode("cp850"), "line 2: the file is not a table of text in Unicode or cp1252"),
        (gzip.compress(gzip.compress(CLEAN.encode(), mtime=0)), "not a table"),
        (bytes(range(256)) * 9, "not a table"),
        ("unit_id,region,sise\n", "there is no column size: the nearest is 'sise'"),
        ("unit_id,region,size,size\n", "columns 3 and 4 are both called size"),
        ("1,a,2\n2,b,3\nunit_id,region,size\n", "the header stands below rows that look like units"),
    ],
)
def test_faults_of_the_whole_file_are_named(read, content, message):
    assert message in read.refusal(content)


def test_each_refusal_has_a_setting_that_settles_it(read):
    head = "unit_id,region,size\n"
    assert read.rows(head + "1,a\n2,b,3\n", ragged_rows="accept") == [["1", "a", None], ["2", "b", 3]]
    assert read.rows(head + '1,",2\n3,",4\n', quote="") == [["1", '"', 2], ["3", '"', 4]]
    firms = head + "Acme,a,2\nBolt,a,4\nTotal,a,3\n"
    assert [len(read.rows(firms, total_row=choice)) for choice in ("keep", "drop")] == [3, 2]
    regions = head + "1,North,2\n2,NORTH,3\n3,North,1\n"
    assert read(regions, similar_codes="merge").data["region"].to_list() == ["North"] * 3
    assert read(regions, similar_codes="keep").data["region"].n_unique() == 2


@pytest.mark.parametrize(
    "rows",
    [
        "1,a,Acme,2\n2,a,Bolt,4\n3,a,Total,5\n",
        "1,a,Acme,2\n2,a,Bolt,4\n3,a,Cog,6\n",
        "1,a,Acme,2\n2,a,Bolt,3\n3,a,Total Oil AB,5\n",
        "1,a,Acme,2\n,a,Total Oil,4\n3,a,Cog,7\n",
        "Acme,a,x,2\nTotal,a,y,4\nCog,a,z,7\n",
        "SUM-1,a,x,2\nSUM-2,a,y,4\nSUM-3,a,z,6\n",
        '1,a,5" pipe,2\n2,a,"Nord" AB,4\n3,a,6" pipe,7\n',
        ",a,Acme,n/a\n2,a,Bolt,4\n3,,,\n",
    ],
)
def test_units_are_not_taken_for_anything_else(read, rows):
    assert read("unit_id,region,name,size\n" + rows).lines.to_list() == [2, 3, 4]


@pytest.mark.parametrize(
    ("kind", "written", "expected"),
    [
        ("code", ["1.0", "1", "01", "47.10", "NA", "a", "A"], ["1", "1", "01", "47.10", "NA", "a", "A"]),
        ("id", ["0012", "12", "NA", "12E3", "9" * 18], ["0012", "12", "NA", "12E3", "9" * 18]),
        ("id", ["12.0", "13.0"], ["12", "13"]),
        ("id", ["12.0", "12.1"], ["12.0", "12.1"]),
        ("id", ["12.0", "12"], ["12.0", "12"]),
        ("id", ["99999", "1e+05"], ["99999", "100000"]),
    ],
)
def test_ids_and_codes_stay_text(read, kind, written, expected):
    assert read("\n".join(["key", *written]), {"key": kind}).data["key"].to_list() == expected


@pytest.mark.parametrize(
    ("encoding", "places"),
    [
        ("cp1252", ["Trøndelag", "Østfold", "Bærum"]),
        ("cp1252", ["Île-de-France", "Rhône", "Ardèche"]),
        ("cp1250", ["Łódź", "Śląskie", "Małopolskie"]),
        ("cp1250", ["Plzeňský", "Středočeský", "Ústecký", "Vysočina"]),
        ("cp1250", ["Győr", "Pécs"]),
        ("cp850", ["Skåne", "Åland"]),
        ("mac-roman", ["Skåne", "Åland"]),
        ("cp1254", ["İstanbul", "Muğla", "Eskişehir"]),
        ("cp1251", ["Московская область", "Республика Татарстан", "Краснодарский край"]),
        ("cp932", ["東京都", "大阪府", "さいたま市"]),
    ],
)
def test_a_code_page_is_read_as_it_is_set(read, encoding, places):
    content = text_of([list(COLUMNS), *([i, place, 1] for i, place in enumerate(places))]).encode(encoding)
    assert read(content, encoding=encoding).data["region"].to_list() == places
    assert not read(content, encoding=encoding).notes


def test_the_default_code_page_is_named_with_its_letters_and_no_word(read):
    [note] = read("unit_id,region,size\n1,Győr,2\n".encode("cp1250")).notes
    assert "read as cp1252, which gives it the letters õ." in note
    assert "Gy" not in note


def test_another_script_is_not_read_in_the_default_code_page(read):
    refusal = read.refusal("unit_id,region,size\n1,a,2\n2,Москва,2\n".encode("cp1251"))
    assert "line 3" in refusal
    assert "frame.format.encoding" in refusal


def test_odd_text_in_utf8_is_not_taken_for_a_code_page(read):
    assert read.rows("id,x\n0,A\0\0\n1,–\n", {}) == [["0", "A"], ["1", "–"]]


def test_a_short_row_is_not_hidden_by_a_long_one(read):
    assert "line 3: the row has more fields" in read.refusal("unit_id,region,size\n1,2\n2,b,3,4\n")


@pytest.mark.parametrize(
    ("written", "known", "expected"),
    [
        (["10.1", "11.0"], [], ["10.1", "11.0"]),
        (["10.11", "11.00"], [], ["10.11", "11.00"]),
        (["10.0", "11.0"], [], ["10", "11"]),
        (["10.1", "11.0"], ["10.1", "11"], ["10.1", "11"]),
        (["10.1", "11"], ["10.1", "11.0"], ["10.1", "11.0"]),
        (["11.0", "12.0"], ["10.1", "11.0", "12.0"], ["11.0", "12.0"]),
    ],
)
def test_a_code_keeps_a_zero_that_is_meant(tmp_path, written, known, expected):
    (path := tmp_path / "frame.csv").write_text("\n".join(["group", *written]))
    table = read_table(path, {"group": "code"}, held=lambda _: pl.Series(known, dtype=pl.String))
    assert table.data["group"].to_list() == expected


def test_odd_column_names_are_only_names(read):
    data = read("*,^a.*$,,x,X,size\n a,b,c,d,e,1\n", {"*": "id", "^a.*$": "code", "size": "number"}).data
    assert data.columns == ["*", "^a.*$", "column_3", "x", "X_2", "size"]
    assert data.row(0) == ("a", "b", "c", "d", "e", 1)


def test_a_misspelt_optional_column_is_pointed_out(read):
    table = read("id,staus\n1,dead\n", {"id": "id", "status": "status"}, optional=["status"])
    assert table.notes == ("There is no column status, but one with a similar name, which is not used.",)


def test_a_header_alone_gives_typed_empty_columns(read):
    kinds = {kind: kind for kind in ("id", "code", "number", "flag", "status")}
    data = read(",".join(kinds), kinds).data
    assert data.height == 0
    assert [str(dtype) for dtype in data.dtypes] == ["String", "String", "Float64", "Boolean", "String"]


def test_only_the_details_quote_the_file(read):
    with pytest.raises(InputError) as caught:
        read("unit_id,region,SECRET\n")
    assert "SECRET" in caught.value.details
    assert "SECRET" not in str(caught.value)


def test_an_absent_file_is_a_fault_of_the_system(tmp_path):
    with pytest.raises(FileNotFoundError):
        read_table(tmp_path / "absent.csv", COLUMNS)


@pytest.mark.parametrize("late", ["NA", "five", "7 ", ""])
def test_a_fault_far_down_a_plain_file_is_found(read, late):
    content = "unit_id,region,size\n" + "".join(f"{i},a,1.5\n" for i in range(500)) + f"500,a,{late}\n"
    table = read(content)
    assert table.data["size"].fill_nan(-1)[-2:].to_list() == [1.5, {"five": -1, "7 ": 7}.get(late)]
    assert "line 503: the row has fewer fields" in read.refusal(content + "501,2\n502,a,3\n")


def test_a_header_may_wrap_and_a_first_row_may_be_blank(read):
    table = read('"unit\nid",region,size\n\n1,a,\n')
    assert (table.data.rows(), table.lines.to_list()) == ([("1", "a", None)], [4])
