"""R's survey package, as an independent check."""

import shutil
import subprocess

import pytest


def in_r(program, folder):
    """The numbers that a program prints with `say`. Skips the test without R."""
    if not shutil.which("Rscript") or _run("library(survey)", folder).returncode:
        pytest.skip("R's survey package is absent: install Debian's r-cran-survey")
    start = 'suppressMessages(library(survey)); say <- function(x) cat(sprintf("%.12g", x), "")\n'
    done = _run(start + program, folder)
    assert done.returncode == 0, done.stderr
    return [float(each) for each in done.stdout.split()]


def _run(program, folder):
    return subprocess.run(["Rscript", "-e", program], cwd=folder, capture_output=True, text=True)
