"""Installing an earlier release from the repository's history, beside this one."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

RELEASE_1 = "ebea697"
RELEASE_2 = "28e3ae8"


def install(commit, folder):
    """The environment in which Python imports that release, or None if this copy's history lacks it."""
    source, installed = folder / f"{commit}.tar.gz", folder / commit
    archive = ["git", "-C", Path(__file__).parents[1], "archive", "--prefix=occasio/", "-o", source, commit]
    if not shutil.which("git") or subprocess.run(archive, capture_output=True).returncode:
        return None
    pip = ["uv", "pip"] if shutil.which("uv") else [sys.executable, "-m", "pip"]
    subprocess.run([*pip, "install", "--quiet", "--no-deps", "--target", installed, source], check=True)
    return {**os.environ, "PYTHONPATH": str(installed)}
