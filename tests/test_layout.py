import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize(("folder", "above"), [("benchmarks", "tests"), ("testkit", "tests|benchmarks")])
def test_tests_benchmarks_and_their_kit_import_one_way(folder, above):
    files = list((ROOT / folder).rglob("*.py"))
    upwards = re.compile(rf"^\s*(?:from|import) (?:{above})\b", re.MULTILINE)
    assert files
    assert [path.name for path in files if upwards.search(path.read_text(encoding="utf-8"))] == []
