"""The processes that host policies in C."""

import gc
import re
import resource
import signal
from pathlib import Path

import psutil
import pytest

from airlink.records import KILLED_FROM_OUTSIDE, killed_from_outside
from fairband.runs.replay import replay_of
from tests.support.c_policies import STICKY_C, c_policy
from tests.support.c_runs import CRASH, PAIR, hosts, run, saved
from tests.support.waiting import need_tool, wait_until


@pytest.mark.parametrize("per_slot", [False, True])
def test_no_process_or_descriptor_outlives_its_node(per_slot):
    events = [
        {"slot": 300, "action": "leave", "site": 0},
        {"slot": 600, "action": "join", "site": 0},
    ]
    events.append({"slot": 800, "action": "crash", "site": 1})
    gc.collect()
    before, files = hosts(), psutil.Process().num_fds()
    gc.disable()
    try:
        run(str(STICKY_C), PAIR | {"events": events}, per_slot=per_slot)
        assert hosts() <= before
        assert psutil.Process().num_fds() <= files
    finally:
        gc.enable()


def test_a_looping_policy_ends_with_a_killed_parent(cli):
    saved(c_policy('puts("looping"); for (;;)'))
    flags = "--policy", "mine.c", "--transport", "inprocess"
    command = cli("run", *flags, env={"FAIRBAND_C_CALL_SECONDS": "60"})
    command.says("looping")
    [host] = hosts(command.process.pid)
    command.process.send_signal(signal.SIGKILL)
    wait_until(
        lambda: not host.is_running() or host.status() == psutil.STATUS_ZOMBIE, "its end", 20
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "sent"),
    [
        (("--transport", "inprocess"), signal.SIGKILL),
        (("--transport", "inprocess", "--per-slot"), signal.SIGINT),
        (("--transport", "mqtt"), signal.SIGTERM),
    ],
)
def test_a_process_that_is_killed_from_outside_is_not_the_policys_fault(cli, flags, sent):
    # The first node to get there tells its id, and waits.
    wait = 'if (last && !mkdir("first", 0700)) { printf("id %d waits\\n", getpid()); pause(); }'
    saved(c_policy(wait, top="#include <sys/stat.h>\n#include <unistd.h>"))
    if "mqtt" in flags:
        need_tool("mosquitto")
    command = cli("run", "--policy", "mine.c", "--slots", 500, "--out", "out", "--json", *flags)
    command.says(" waits")
    told = int(re.search(r"id (\d+) waits", command.err)[1])
    [host] = [one for one in hosts(command.process.pid) if one.pid == told]
    host.send_signal(sent)

    summary = command.ends(1).json
    [failure] = summary["failures"]
    assert killed_from_outside(failure["error"])
    assert f"killed from outside by {sent.name}" in command.err
    assert "policy failed" not in command.err + command.out
    assert {one["name"]: one["status"] for one in summary["checks"]} == {"lost_nodes": "fail"}
    warning = cli("report", "out", "--scenario", "again.toml").ends(0).err
    assert re.search(rf"may play differently: .* site {failure['site']} was killed", warning)


@pytest.mark.parametrize(
    "source",
    [
        c_policy(CRASH),
        c_policy("if (last) raise(SIGALRM)", top="#include <signal.h>"),
        c_policy(init=f'return "\\n{KILLED_FROM_OUTSIDE}"'),
    ],
    ids=["crash", "own alarm", "own words"],
)
def test_a_policy_that_ends_its_own_process_is_blamed(source):
    summary = run(saved(source), PAIR | {"policies": {"1": "random"}}, out="out")
    assert not killed_from_outside(summary["failures"][0]["error"])
    assert [one["name"] for one in summary["checks"]] == ["policy_failures"]
    assert replay_of(Path("out")).doubts == []


@pytest.mark.slow
def test_the_largest_network_fits_the_usual_limit_on_open_files():
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (1024, limits[1]))
    try:
        summary = run(saved(c_policy()), {"slots": 200, "channel": {"means": [[0.5]] * 128}})
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert (len(summary["nodes"]), summary["failures"]) == (128, [])
