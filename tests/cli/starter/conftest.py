from dataclasses import dataclass

import pytest

from occasio.cli.main import execute
from occasio.schemas.survey import load_survey


@dataclass
class Started:
    status: int
    out: str
    err: str
    folder: object

    @property
    def settings(self):
        return load_survey(self.folder).settings

    @property
    def roles(self):
        frame = self.settings.frame
        return frame.id, frame.size, frame.strata


@pytest.fixture
def init(tmp_path, capsys):
    """Runs `init` in a fresh folder, on a table or a file's contents."""

    def start(content, *flags, name="2026-01.csv"):
        place = tmp_path / str(len(list(tmp_path.iterdir())))
        place.mkdir()
        content = content if isinstance(content, str | bytes) else content.write_csv()
        (place / name).write_bytes(content.encode() if isinstance(content, str) else content)
        capsys.readouterr()
        status = execute(["init", str(place / "new"), "--frame", str(place / name), *flags])
        return Started(status, *capsys.readouterr(), place / "new")

    return start
