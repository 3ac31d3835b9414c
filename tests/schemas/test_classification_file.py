from occasio.schemas.classification_file import read_classification


def test_the_top_may_be_called_total_and_labels_may_differ_only_in_case(tmp_path):
    """NACE has both."""
    rows = ["code,parent,label", "TOTAL,,Total", "P,TOTAL,EDUCATION", "85,P,Education"]
    (path := tmp_path / "nace.csv").write_text("\n".join(rows))
    tree = read_classification(path, path.name, None)
    assert tree.path("85") == ["TOTAL", "P", "85"]
    assert tree.labels == {"TOTAL": "Total", "P": "EDUCATION", "85": "Education"}
