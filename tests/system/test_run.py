"""`fairband run` from the outside."""

import asyncio
import csv
import json
import resource
import signal
import subprocess

import psutil
import pytest

import fairband
from channel_broker.service.journal import Journal
from monitor.analysis.run import Analysis
from tests.support.commands import COMMAND, SHORT_PHASES, as_flags
from tests.support.waiting import free_port, wait_until

SCRIPT = {
    **SHORT_PHASES,
    "slots": 1200,
    "nodes": 3,
    "crash_notice_slots": 100,
    "events": [
        {"slot": 14, "action": "join", "site": 3},  # exactly where the first plan ends
        {"slot": 400, "action": "crash", "site": 0},
        {"slot": 700, "action": "leave", "site": 1},
        {"slot": 700, "action": "join", "site": 0},
    ],
}


def essence(summary):
    nodes = [{**node, "node": None} for node in summary["nodes"]]
    return summary["digest"], summary["regret"], summary["phases"], nodes


@pytest.mark.parametrize(("game", "gamma_star"), [("paper-u1", 0.5), ("paper-u2", 0.4)])
@pytest.mark.slow
def test_the_papers_games_end_at_gamma_star_over_mqtt(cli, tmp_path, game, gamma_star):
    summary = cli("run", game, "--json").ends(0).json
    assert summary["slots"] == 1_000_000
    assert summary["worst_mean"] == summary["gamma_star"] == gamma_star
    assert essence(summary) == essence(fairband.run(game, transport="inprocess").summary)
    (folder,) = (tmp_path / "runs").iterdir()
    assert json.loads((folder / "summary.json").read_text()) == summary
    assert Analysis.of(Journal(folder).records()).summary() == summary
    with (folder / "regret.csv").open() as file:
        last = list(csv.DictReader(file))[-1]
    assert (int(last["slot"]), float(last["regret"])) == (1_000_000, summary["regret"])
    assert sum(p["regret"] for p in summary["phases"].values()) == pytest.approx(summary["regret"])


@pytest.mark.parametrize("per_slot", [False, True])
@pytest.mark.parametrize("server", ["amqtt", "mosquitto"])
@pytest.mark.slow
def test_a_scripted_run_is_the_same_on_every_transport(request, server, per_slot):
    url = request.getfixturevalue("mosquitto").url if server == "mosquitto" else None
    children = set(psutil.Process().children())
    summary = fairband.run(overrides=SCRIPT, mqtt=url, per_slot=per_slot).summary
    assert essence(summary) == essence(
        fairband.run(overrides=SCRIPT, transport="inprocess").summary
    )
    assert [period["sites"] for period in summary["periods"]] == [
        list(sites) for sites in ("012", "0123", "123", "023")
    ]
    assert set(psutil.Process().children()) <= children


def test_another_seed_is_another_run():
    digests = {
        fairband.run(slots=99, seed=s, transport="inprocess").summary["digest"] for s in (1, 2)
    }
    assert len(digests) == 2


def test_slots_pass_with_no_node_on_air_until_a_scripted_join():
    events = [{"slot": 50, "action": "leave", "site": 0}, {"slot": 80, "action": "join", "site": 1}]
    keys = {"nodes": 1, "slots": 100, "events": events}
    summary = fairband.run(overrides=keys).summary
    assert [(p["slots"], p["gamma_star"]) for p in summary["periods"]] == [
        (50, 0.9),
        (30, 0),
        (20, 0.5),
    ]
    assert essence(summary) == essence(fairband.run(overrides=keys, transport="inprocess").summary)


@pytest.mark.parametrize("seed", range(3))
def test_the_network_is_back_at_gamma_star_after_each_change(seed):
    """A quick subset of benchmarks/membership.py."""
    events = [
        {"slot": slot, "action": action, "site": site}
        for slot, action in ((200_000, "join"), (400_000, "leave"))
        for site in range(6, 10)
    ]
    keys = {"nodes": 6, "slots": 600_000, "events": events}
    periods = fairband.run("paper-u2", seed=seed, overrides=keys, transport="inprocess").summary[
        "periods"
    ]
    assert [period["slots_to_optimum"] <= 100_000 for period in periods] == [True] * 3


def test_a_real_time_run_reports_latency_and_blames_a_slow_node_on_the_host(tmp_path):
    (tmp_path / "slow.py").write_text(
        "import time\nfrom fairband import *\nclass Slow(Policy):\n    def run(self):\n"
        "        while True:\n            yield Plan(0, 10)\n            time.sleep(0.05)\n"
    )
    keys = {
        "clock": "realtime",
        "slot_ms": 10,
        "nodes": 2,
        "policies.1.name": f"{tmp_path}/slow.py:Slow",
    }
    summary = fairband.run(slots=200, overrides=keys).summary
    patient, slow = summary["nodes"]
    assert summary["slot_ms"] == 10
    assert patient["missed_slots"] == 0
    assert slow["missed_slots"] >= 4 * 19
    assert 50 * 0.99 <= slow["latency_median_ms"] <= slow["latency_p99_ms"]
    assert "Site 1 missed" in summary["warnings"][-1]


def under_way(command, folder):
    """Wait for some slots to be journalled, and return the command's descendants."""

    def started():
        try:
            return Journal(folder).count() > 3
        except fairband.InputError:
            return False

    wait_until(started, "the first slots")
    return psutil.Process(command.process.pid).children(recursive=True)


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize(
    ("transport", "how", "slots", "status"),
    [
        ("mqtt", signal.SIGINT, "1e12", 3),
        ("inprocess", signal.SIGINT, "1e12", 3),
        ("mqtt", signal.SIGTERM, "endless", 0),
    ],
)
@pytest.mark.slow
def test_ctrl_c_leaves_a_valid_partial_result_and_no_process(
    cli, tmp_path, transport, how, slots, status
):
    run = cli("run", "--slots", slots, "--out", "part", "--json", "--transport", transport)
    children = under_way(run, tmp_path / "part")
    run.process.send_signal(how)
    summary = run.ends(status).json
    assert (summary["status"], summary["slots"] > 0) == ("interrupted", True)
    assert "Traceback" not in run.err
    assert len(children) == (7 if transport == "mqtt" else 0)
    assert all(map(gone, children))
    whole = fairband.run(slots=summary["slots"], transport="inprocess").summary
    assert (summary["digest"], summary["regret"]) == (whole["digest"], whole["regret"])


@pytest.mark.slow
def test_the_children_do_not_outlive_a_killed_parent(cli, tmp_path):
    run = cli("run", "--slots", "endless", "--set", "pace=5000", "--out", "part")
    children = under_way(run, tmp_path / "part")
    run.kill()
    assert wait_until(lambda: all(map(gone, children)), "the children to end")


@pytest.mark.parametrize(
    ("role", "words"),
    [("broker", "killed by signal 9"), ("server", "has died"), ("nodes", "killed by signal 9")],
)
@pytest.mark.slow
def test_a_run_that_loses_a_service_says_so(cli, tmp_path, role, words):
    run = cli("run", "--slots", "endless", "--set", "pace=5000", "--out", "part")
    children = under_way(run, tmp_path / "part")
    next(child for child in children if child.cmdline()[-1] == role).kill()
    assert words in run.ends(3).err
    assert all(map(gone, children))


@pytest.mark.slow
def test_a_users_policy_may_print_and_fail_over_mqtt(cli, tmp_path):
    (tmp_path / "mine.py").write_text(
        "from fairband import *\nprint('hello')\nclass Mine(Policy):\n    def run(self):\n"
        "        yield Plan(0, 100)\n        raise ValueError('oops')\n"
    )
    run = cli("run", "--slots", 500, "--set", "policies.2.name=mine.py:Mine", "--json").ends(1)
    assert 'mine.py", line 6, in run' in run.err
    assert (run.json["slots"], len(run.json["nodes"])) == (500, 3)
    run = cli("run", "--slots", 500, "--policy", "mine.py:Mine").ends(3)
    assert "every node has left or failed" in run.err
    assert run.err.count("ValueError: oops") == 1


@pytest.mark.slow
def test_the_closing_table_and_the_exit_status_give_the_verdict(cli):
    flags = ["run", "--transport", "inprocess", "--slots", 50_000, *as_flags({"name": "[red]x[/]"})]
    passed = cli(*flags, "--set", "checks.max_regret=1e5").ends(0)
    assert "[red]x[/], seed 1: finished after 50,000 slots" in passed.out
    assert "verdict: pass" in passed.out
    assert "broke at slot" in cli(*flags, "--set", "checks.max_regret=10").ends(1).out
    plain_terminal = {"PYTHONIOENCODING": "ascii", "FAIRBAND_SET": "checks.min_share=0.9"}
    assert "too short" in cli(*flags[:5], env=plain_terminal).ends(1).out


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["run", "paper-u3"], 2, "did you mean 'paper-u"),
        (["run", "--set", "policy.rest=as-printed"], 2, "did you mean 'reset'?"),
        (["run", "~nobody-at-all/x.toml"], 2, "x.toml"),
        (["run", "--policy", "x" * 300 + ".py:A"], 2, "does not exist"),
        (["run", "--junit", "logs/0.out/j.xml"], 2, "is not a folder"),
        (["run", "--set", "fading=none"], 2, "as channel.fading"),
        (["report", "x" * 300], 2, "not a run folder"),
        (["run", "--slots", "many"], 2, "whole number"),
        (["run", "--out", "logs"], 2, "never overwritten"),
        (["run", "--mqtt", "http://127.0.0.1"], 2, "mqtt://HOST"),
        (["run", "--mqtt", "mqtt://me:hunter2@127.0.0.1:{port}"], 3, "cannot reach an MQTT server"),
        (["node", "--mqtt", "127.0.0.1:{port}", "--wait", "0"], 3, "cannot reach an MQTT server"),
        (["node", "--mqtt", "127.0.0.1:{port}", "--name", "a\nb"], 2, "printable"),
        (["monitor", "--mqtt", "127.0.0.1:{port}"], 2, "--out DIR"),
    ],
)
def test_a_mistake_gets_one_clear_line(cli, tmp_path, arguments, status, words):
    command = cli(*(argument.format(port=free_port()) for argument in arguments)).ends(status)
    assert words in command.err
    assert len(command.err.splitlines()) == 1
    assert "hunter2" not in command.err
    assert not (tmp_path / "runs").exists()


def test_inspect(cli):
    facts = cli("inspect", "paper-u1", "--json").ends(0).json
    assert (facts["gamma_star"], facts["assignment"]) == (0.5, [0, 1, 2, 3])
    assert facts == fairband.inspect("paper-u1")
    assert "the worst gets 0.2500" in cli("inspect", "paper-u1").ends(0).out


def test_the_python_interface_works_inside_an_event_loop(tmp_path):
    async def notebook_cell():
        return fairband.run(slots=3000, out=tmp_path / "cell", overrides={"nodes": 1})

    result = asyncio.run(notebook_cell())
    assert result.regret_curve[-1] == (3000, result.summary["regret"])
    assert json.loads((result.folder / "summary.json").read_text()) == result.summary


def test_a_run_in_which_a_node_dies_is_no_pass(tmp_path):
    (tmp_path / "dies.py").write_text(
        "import os\nfrom fairband import *\nclass Dies(Policy):\n    def run(self):\n"
        "        yield Plan(0, 100)\n        os._exit(7)\n"
    )
    keys = {"nodes": 2, "node_timeout": 2, "policies.1.name": f"{tmp_path}/dies.py:Dies"}
    with pytest.raises(fairband.RunError, match="node-1 died: its process ended with status 7"):
        fairband.run(slots=5000, overrides=keys)


def test_a_reader_that_goes_away_costs_neither_the_report_nor_the_status(tmp_path):
    def unread(*arguments):
        with subprocess.Popen([*COMMAND, *arguments], stdout=subprocess.PIPE, cwd=tmp_path) as run:
            run.stdout.close()
        return run.returncode

    assert unread("run", "--transport", "inprocess", "--out", "out") == 0
    assert (tmp_path / "out" / "report.html").exists()
    assert unread("report", "out", "--slots", ":", "--csv", "-") == 0


@pytest.mark.parametrize("call", [{"scenario": 7}, {"policy": 7}])
def test_the_python_interface_explains_what_it_takes(call):
    with pytest.raises(fairband.InputError, match="name"):
        fairband.run(**call)


@pytest.mark.parametrize(("files", "nodes", "status"), [(90, 30, 0), (32, 30, 3)])
@pytest.mark.slow
def test_many_nodes_under_a_low_limit_on_open_files(cli, mosquitto, files, nodes, status):
    def few_files():
        resource.setrlimit(resource.RLIMIT_NOFILE, (files, files))

    keys = ["--set", f"nodes={nodes}", "--set", "pace=", "--slots", 10, "--mqtt", mosquitto.url]
    run = cli("run", "live", *keys, preexec_fn=few_files).ends(status)
    assert "Traceback" not in run.err
    assert ("Raise `ulimit -n`" in run.err) == bool(status)
