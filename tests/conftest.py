import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_folder():
    """The real populations, which are not part of the repository."""
    folder = Path(os.environ.get("OCCASIO_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not (folder / "us_counties.csv.gz").exists():
        pytest.skip("the real populations are absent: point OCCASIO_DATA at their folder")
    return folder
