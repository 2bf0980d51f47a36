import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from fairband import InputError
from fairband.sweeps.grid import lay_out
from fairband.sweeps.request import Request
from fairband.sweeps.running import Sweep
from fairband.sweeps.store import FILE_NAME, SweepStore
from tests.support.results import FLAKY_POLICY, contents, played

SMALL = {"scenario": "paper-u1", "seeds": 2, "slots": 100}


def sweep(folder, **changes):
    return Sweep(Request(**SMALL | changes), 1, None).play(folder, files=False)


@pytest.mark.parametrize(
    ("changes", "difference"),
    [
        ({"seeds": 1}, "of seeds 1 to 2"),
        ({"first_seed": 2}, "of seeds 1 to 2"),
        ({"policies": ["random"]}, "other policies"),
        ({"slots": 101}, "scenario, length or policy's code"),
        ({"overrides": {"checks.max_regret": 5}}, "scenario, length or policy's code"),
    ],
)
def test_another_sweep_is_never_overwritten(tmp_path, changes, difference):
    sweep(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=f"holds another sweep .*{difference}"):
        sweep(tmp_path, **changes)
    assert contents(tmp_path) == before


def test_an_edited_policy_makes_another_sweep(tmp_path):
    policy = tmp_path / "flaky.py"
    policy.write_text(FLAKY_POLICY)
    sweep(tmp_path / "out", policies=[f"{policy}:Flaky"])
    policy.write_text(FLAKY_POLICY.replace("0.15", "0.5"))
    with pytest.raises(InputError, match="holds another sweep"):
        sweep(tmp_path / "out", policies=[f"{policy}:Flaky"])


def test_a_run_is_never_overwritten(tmp_path):
    played(tmp_path, slots=10)
    before = contents(tmp_path)
    with pytest.raises(InputError, match="is not empty"):
        sweep(tmp_path)
    assert contents(tmp_path) == before


def test_two_sweeps_cannot_share_a_folder(tmp_path):
    outline, _ = lay_out(Request(**SMALL))
    with (
        closing(SweepStore(tmp_path, outline)),
        pytest.raises(InputError, match="a sweep is running"),
    ):
        sweep(tmp_path)


def test_a_newer_or_damaged_store_is_refused(tmp_path):
    sweep(tmp_path)
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as db:
        db.execute("PRAGMA user_version = 2")
    with pytest.raises(InputError, match="newer fairband"):
        sweep(tmp_path)
    (tmp_path / FILE_NAME).write_text("not a database " * 20)
    with pytest.raises(InputError, match=r"cannot use .*sweep\.sqlite"):
        sweep(tmp_path)


def test_a_kill_before_the_first_write_loses_nothing(tmp_path):
    (tmp_path / FILE_NAME).touch()
    assert sweep(tmp_path)["runs"] == 2


def test_a_kill_in_the_middle_of_a_write_is_undone(tmp_path):
    expected, path = sweep(tmp_path), tmp_path / FILE_NAME
    before = path.read_bytes()
    half_a_write = f"""
import os, sqlite3
db = sqlite3.connect({str(path)!r})
db.execute("PRAGMA cache_size = 1")
db.execute("UPDATE curves SET body = zeroblob(1000000)")
os._exit(0)
"""
    subprocess.run([sys.executable, "-c", half_a_write], check=True)
    assert path.read_bytes() != before
    assert sweep(tmp_path) == expected
