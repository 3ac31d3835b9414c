import pytest

from tests.schemas.reading.files import Reader


@pytest.fixture
def read(tmp_path):
    return Reader(tmp_path)
