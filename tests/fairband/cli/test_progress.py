"""The progress of a sweep, in a pipe and on a terminal."""

import json
import os
import pty
import re
import subprocess
import sys
from contextlib import suppress

from fairband.cli.progress import Tally
from tests.support.results import GATED_POLICY

# The command, with pauses so short that no test waits for a line.
HASTY = [
    sys.executable,
    "-c",
    "from fairband.cli import progress; from fairband.__main__ import main\n"
    "progress._FIRST_PAUSE_SECONDS = progress._LONGEST_PAUSE_SECONDS = 0.02; main()",
]
SWEEP = ["sweep", "paper-u1", "--seeds", "1", "--slots", "200", "--jobs", "1", "--json"]
SWEEP += ["--set", "channel.means=[[0.9]]"]


def test_the_estimate_follows_the_pace_of_this_sitting():
    tally, words = Tally(iter([100, 110, 400, 7300, 7400]).__next__), []
    for done, due in [(50, 2000), (60, 100), (150, 250), (250, 2000), (2000, 2000)]:
        tally.count(done, due)
        words.append(tally.words)
    assert words == [
        "50 of 2,000 runs",
        "60 of 100 runs, about 40 s left",
        "150 of 250 runs, about 5 min left",
        "250 of 2,000 runs, about 18 h left",
        "2,000 of 2,000 runs",
    ]


def test_a_pipe_gets_plain_lines_during_a_long_run_and_may_be_closed(tmp_path):
    (tmp_path / "gated.py").write_text(GATED_POLICY)
    os.mkfifo(tmp_path / "gate")
    words = [*SWEEP, "--policy", "gated.py:Gated", "--vary", "policy.role=plays,waits"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    env = os.environ | {"FORCE_COLOR": "1"}
    with subprocess.Popen([*HASTY, *words], cwd=tmp_path, env=env, **pipes) as command:
        line = next(line for line in command.stderr if "1 of 2" in line)
        command.stderr.close()
        (tmp_path / "gate").write_text("")
        assert json.load(command.stdout)["runs"] == 2
    assert re.fullmatch(r"progress: 1 of 2 runs, about \d+ (s|min) left\n", line)
    assert command.returncode == 0


def test_a_sweep_needs_no_standard_error(tmp_path):
    closed = ["sh", "-c", '"$@" 2>&-', "sh", *HASTY, *SWEEP]
    assert json.loads(subprocess.check_output(closed, cwd=tmp_path))["runs"]


def test_a_terminal_gets_a_bar_and_no_lines(tmp_path):
    ours, theirs = pty.openpty()
    options = {"cwd": tmp_path, "env": os.environ | {"TERM": "xterm"}, "stderr": theirs}
    with subprocess.Popen([*HASTY, *SWEEP], stdout=subprocess.DEVNULL, **options) as command:
        os.close(theirs)
        screen = b""
        with os.fdopen(ours, "rb", 0) as terminal, suppress(OSError):  # as Linux ends it
            while piece := terminal.read(4096):
                screen += piece
    assert command.returncode == 0
    assert b"1 of 1 runs" in screen and b"progress:" not in screen
