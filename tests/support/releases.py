"""The code of an earlier release, from the clone's history. It runs on today's libraries."""

import subprocess
from pathlib import Path

RELEASE_0_1, RELEASE_0_3, RELEASE_0_5, RELEASE_0_7 = "062bead", "707fcdb", "3542274", "a39f607"
ROOT = Path(__file__).parents[2]


def unpacked(commit, folder):
    """The folder to put on PYTHONPATH, or None if this clone does not hold the commit."""
    if not (folder / "fairband").exists():
        archive = subprocess.run(["git", "archive", commit], capture_output=True, cwd=ROOT)
        if archive.returncode:
            return None
        folder.mkdir(parents=True, exist_ok=True)
        subprocess.run(["tar", "-xC", folder], input=archive.stdout, check=True)
    return folder.absolute()
