"""Who loads the compiler, and that the compiled functions do what their Python does."""

import json
import os
import subprocess
import sys
from collections import namedtuple
from unittest import mock

import numpy as np
import pytest

import fairband
from airlink.native.program import Program
from tests.support.channels import CASES

PLAY = """
import json, sys, fairband
for scenario in json.load(sys.stdin):
    summary = fairband.run(scenario, transport="inprocess").summary
    print(json.dumps([summary["digest"], summary["links"]]))
"""


def python(script, given="", **variables):
    command, env = [sys.executable, "-c", script], os.environ | variables
    done = subprocess.run(command, input=given, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_run_loads_no_numba_and_nodes_and_inspect_not_even_its_linker():
    loaded = "print([name for name in ('numba', 'llvmlite') if name in sys.modules])"
    script = "import sys, fairband, fairband.cli, radio_node.service\n"
    script += f"fairband.inspect('office', need=0.5); {loaded}\n"
    script += f"fairband.run(slots=100, transport='inprocess'); {loaded}"
    assert python(script).splitlines() == ["[]", "['llvmlite']"]


@pytest.mark.slow
def test_without_the_compiler_every_index_is_in_range_and_the_results_are_the_same():
    radio = {"feedback": "ack", "receiver": "hopping", "drift_ppm": 50_000}
    real = {"radio": radio, "traffic": {"period_slots": 5}, "policy": {"name": "give-way"}}
    watched = {"checks": {"max_outage_slots": 50, "min_delivery": 0.1, "window_slots": 100}}
    scenarios = [
        {"slots": 150, "nodes": 3, "channel": channel, **keys}
        for name, channel in CASES.items()
        if "troubled" in name
        # Without the compiler, slow fading takes seconds to draw for each link.
        for keys in ([real | {"nodes": 1}] if "coherence_slots" in channel else [real, watched])
    ]
    summaries = [fairband.run(one, transport="inprocess").summary for one in scenarios]
    plain = python(PLAY, json.dumps(scenarios), NUMBA_DISABLE_JIT="1").splitlines()
    assert list(map(json.loads, plain)) == [[one["digest"], one["links"]] for one in summaries]


def test_without_the_compiler_tables_that_overlap_are_refused():
    table = np.zeros(4)
    state = namedtuple("Sums", "whole other part")(table, table.copy(), table[2:])
    program = Program(unused)
    with mock.patch.dict(os.environ, NUMBA_DISABLE_JIT="1"), pytest.raises(TypeError) as refusal:
        program.bind(unused, state)
    assert str(refusal.value) == "Sums: whole and part overlap"


def unused(state: tuple):
    pass


def test_the_digest_is_the_same_if_a_thread_does_the_hashing():
    def digest(least_changes):
        with mock.patch("monitor.analysis.digest._WORTH_A_THREAD", least_changes):
            return fairband.run(slots=20_000, transport="inprocess").summary["digest"]

    assert digest(0) == digest(10**9)
