import polars as pl

from occasio.tasks.series.hierarchy import load_sums, sums_of
from testkit.series_surveys import firms, steady


def sums(**atoms_by_breakdown):
    rows = [
        (atom, breakdown, f"{breakdown}={code}")
        for breakdown, domains in atoms_by_breakdown.items()
        for code, atoms in domains.items()
        for atom in atoms
    ]
    return in_brief(sums_of(pl.DataFrame(rows, ["atom", "breakdown", "domain"], orient="row")))


def in_brief(found):
    def code(label):
        return label.split("=")[-1]

    return {f"{code(each.whole)} = {' + '.join(sorted(map(code, each.parts)))}" for each in found}


def test_nested_columns_add_up_and_columns_that_cut_across_each_other_do_not():
    assert sums(
        division={"10": [0, 1, 2], "11": [3, 4]},
        group={"10.1": [0, 1], "10.2": [2], "11.1": [3, 4]},
        region={"north": [0, 3], "south": [1, 2, 4]},
    ) == {
        "all = (rest) + 10 + 11",
        "all = (rest) + 10.1 + 10.2 + 11.1",
        "all = (rest) + north + south",
        "10 = 10.1 + 10.2",
        "11 = 11.1",
    }


def test_a_code_with_two_parents_is_in_the_sum_of_each():
    leaves = {"a": [0], "b": [1], "c": [2], "d": [3]}
    assert sums(nace={"AB": [0, 1], "CD": [2, 3], "BC": [1, 2], **leaves}) == {
        "all = (rest) + AB + CD",
        "all = (rest) + BC + a + d",
        "AB = a + b",
        "BC = b + c",
        "CD = c + d",
    }


def test_a_vintage_gives_the_sums_of_its_cross(survey):
    frame = firms(range(20)).with_columns(kind=pl.Series(list("aabb") * 5))
    steady(survey, 1, frame, domains=["region", ["kind", "region"]]).store()
    history = survey.history()
    assert in_brief(load_sums(history, history.vintages[0])) == {
        "all = (rest) + north + south",
        "all = (rest) + a/north + a/south + b/north + b/south",
        "north = a/north + b/north",
        "south = a/south + b/south",
    }
