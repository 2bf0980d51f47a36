"""Machine code is compiled once, kept wherever there is room, and never stale."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import airlink

TOP = """
from typing import NamedTuple
from airlink.native.program import Program
from airlink.native.structs import Table
from step import grown

class Numbers(NamedTuple):
    values: Table[int]

def grow(state: Numbers) -> None:
    state.values[0] = grown(state.values[0])

PROGRAM = Program(grow)
"""
STEP = """
import more
FACTOR = 2

def grown(value):
    return value * FACTOR + more.EXTRA
"""
USE = """
import sys, numpy, top
state = top.Numbers(numpy.array([7]))
top.PROGRAM.bind(top.grow, state)()
assert "numba" not in sys.modules
print(state.values[0])
"""
NOTICE = "compiling the slot loop: this takes up to half a minute, and only the first time\n"


class Installation:
    """A copy of `airlink` with a small program beside it, and a home of its own."""

    def __init__(self, folder):
        self.folder, self.kept = folder, folder / "airlink" / "native" / "__pycache__"
        skip = shutil.ignore_patterns("__pycache__")
        shutil.copytree(Path(airlink.__file__).parent, folder / "airlink", ignore=skip)
        (folder / "top.py").write_text(TOP)
        (folder / "step.py").write_text(STEP)
        (folder / "more.py").write_text("EXTRA = 0")
        (folder / "tmp").mkdir()
        self._places = {"HOME": folder / "home", "TMPDIR": folder / "tmp", "PYTHONPATH": folder}

    def start(self, script=USE):
        own = {key: str(path) for key, path in self._places.items()}
        own |= {"PYTHONDONTWRITEBYTECODE": "1", "XDG_CACHE_HOME": "", "NUMBA_DISABLE_JIT": ""}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen([sys.executable, "-P", "-c", script], env=os.environ | own, **pipes)

    def use(self, script=USE):
        return self.start(script).communicate()


@pytest.fixture
def installed(tmp_path):
    return Installation(tmp_path)


def test_of_workers_that_start_together_one_compiles_and_later_ones_need_not(installed):
    results = [worker.communicate() for worker in [installed.start() for _ in range(3)]]
    assert [out for out, _ in results] == ["14\n"] * 3
    waiting = "waiting for another process to compile the slot loop\n"
    assert [said for _, said in results if said not in ("", waiting)] == [NOTICE]
    assert installed.use() == ("14\n", "")


@pytest.mark.slow
def test_an_edit_in_another_file_or_a_damaged_store_compiles_again(installed):
    assert installed.use() == ("14\n", NOTICE)
    [stored] = installed.kept.glob("*.o")
    stored.write_bytes(stored.read_bytes()[:-100])
    assert installed.use() == ("14\n", NOTICE)
    for old, new, result in [("= 2", "= 3", "21\n"), ("value *", "value +", "9\n")]:
        (installed.folder / "step.py").write_text(STEP.replace(old, new))
        assert installed.use() == (result, NOTICE)
    (installed.folder / "more.py").write_text("EXTRA = 100")
    assert installed.use() == ("109\n", NOTICE)


@pytest.mark.slow
@pytest.mark.parametrize(("home", "place"), [(True, "home/.cache/fairband"), (False, "tmp")])
def test_what_cannot_be_written_is_passed_over(installed, home, place):
    # A file in a folder's place stops root too, whom permissions do not.
    installed.kept.touch()
    if not home:
        (installed.folder / "home").touch()
    assert [installed.use(), installed.use()] == [("14\n", NOTICE), ("14\n", "")]
    assert len(list((installed.folder / place).rglob("*.o"))) == 1


def test_code_that_was_edited_after_its_import_is_not_run_under_the_old_name(installed):
    edit = "import top, step; open(step.__file__, 'a').write('FACTOR = 5')\n"
    out, err = installed.use(edit + USE)
    assert (out, list(installed.kept.glob("*.o"))) == ("", [])
    assert "was changed after this program began" in err


def test_a_function_that_could_raise_is_refused(installed):
    (installed.folder / "step.py").write_text(
        "def grown(value):\n    assert value\n    return value\n"
    )
    assert "cannot compile top: a compiled function may raise" in installed.use()[1]
