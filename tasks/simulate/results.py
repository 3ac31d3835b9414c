"""A simulation's folder of results."""

import tempfile
from pathlib import Path

from occasio.schemas.atomic import write_atomically
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.writing import csv_bytes
from occasio.tasks.simulate.plots import accuracy_plot, inclusion_plot
from occasio.tasks.simulate.summary import Summary


def make_folder(folder: Path) -> None:
    """Fail now, and not after the replicates have run."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        cause = f"the results cannot be written here ({error.strerror})"
        raise InputError(Problem(str(folder), cause, "Give another folder with --output.")) from None


def write_results(folder: Path, summary: Summary, replicates: int, confidence: float) -> list[str]:
    """Write the tables and plots, and give their names."""
    files = {
        "accuracy.csv": csv_bytes(summary.accuracy),
        "samples.csv": csv_bytes(summary.samples),
        "inclusion.csv": csv_bytes(summary.inclusion),
        "accuracy.png": accuracy_plot(summary.accuracy, confidence),
        "inclusion.png": inclusion_plot(summary.inclusion, replicates),
    }
    for name, content in files.items():
        write_atomically(folder / name, content)
    return list(files)
