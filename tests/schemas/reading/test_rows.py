import pytest

NAMED = {"name": "id", "employees": "number"}


def firms(*rows):
    return "name,employees\n" + "".join(f"{row}\n" for row in rows)


@pytest.mark.parametrize(
    "rows",
    [
        ["3M,5", "K2,9", "Total 24,12", "A1 Cars,40", "X5,23"],
        ["3M,5", "K2,9", "Total 24,12", "X5,23", "M7,61"],
        ["Acme,50", "Baker,9", "Total Oil,12", "Sum 41,40", "Cole Total,3", "Fox,1"],
    ],
)
def test_a_firm_may_be_called_total(read, rows):
    assert read(firms(*rows), NAMED).data.height == len(rows)


def test_a_subtotal_among_names_is_left_out_only_if_it_adds_up(read):
    north, south = ["Acme,5", "Baker,12"], ["Cole,40", "Delta,7"]
    table = read(firms(*north, "Total North,17", *south, "Total South,47", "Grand total,64"), NAMED)
    assert table.data["name"].to_list() == ["Acme", "Baker", "Cole", "Delta"]
    assert read(firms("Total,64", *north, *south), NAMED).data.height == 4
    doubtful = firms(*north, "Total North,20", *south)
    assert "line 4: the row may be a total or a unit" in read.refusal(doubtful, NAMED)
    assert [read(doubtful, NAMED, total_row=choice).data.height for choice in ("keep", "drop")] == [5, 4]


@pytest.mark.parametrize("last", [["Zenith Tools,"], ["", "Figures are provisional,"]])
def test_a_last_name_with_nothing_beside_it_is_not_dropped_on_a_guess(read, last):
    content = firms("Acme,5", "Baker,12", "Cole,40", *last)
    assert "the last row may be a footnote or a unit" in read.refusal(content, NAMED)
    assert [read(content, NAMED, total_row=choice).data.height for choice in ("keep", "drop")] == [4, 3]


def test_a_list_of_names_keeps_its_last(read):
    assert read("name\nAcme\nBaker\nZenith Tools\n", {"name": "id"}).data.height == 3


def test_a_remark_under_numbered_units_is_a_footnote(read):
    table = read(firms("11,5", "12,12", "Figures are provisional,"), NAMED)
    assert (table.data.height, table.detected["footnote"]) == (2, "line 4")


def test_a_first_firm_without_its_id_is_no_row_of_units(read):
    content = "id,name,staff\n,Acme,(D)\n2,Baker,4\n3,Cole,5\n"
    assert read(content, {"id": "id", "staff": "number"}).data.height == 3
    assert read(content.replace("Acme,(D)", ",persons"), {}).data.height == 2
