"""Dicts for scenarios, classes for policies, single slots as arrays, and namesakes."""

import asyncio
import copy
import dataclasses
import enum
import functools
import gc
import io
import json
import pickle
import subprocess
import sys
import tempfile
import threading
from random import randrange

import numpy as np
import pandas as pd
import pytest
from numpy.random import randint

import fairband
from fairband.runs import recording
from fairband.runs.export import export_slots

HALL = {"slots": 300, "channel": {"means": np.array([[0.9, 0.5, 0.2], [0.8, 0.3, 0.4]])}}
TAKEN = []


def fixed(default):
    class Fixed(fairband.Policy):
        class Parameters(fairband.Parameters):
            channel: int = default

        def run(self):
            while True:
                yield fairband.Plan(self.params.channel, 10**9)

    return Fixed


@functools.cache
def noticeboard():
    return []


class Colluding(fairband.Policy):
    count = 0

    @functools.cached_property
    def rank(self):
        TAKEN.append(1)
        noticeboard().append(1)
        Colluding.count += 1
        return max(len(TAKEN), len(noticeboard()), Colluding.count)

    def run(self):
        yield fairband.Plan(self.rank, 10**9)


def run(scenario=HALL, **options):
    return fairband.run(scenario, **{"transport": "inprocess", **options})


def channels(result):
    return [node["channel"] for node in result.summary["nodes"]]


def test_a_dict_is_the_file_that_it_mirrors_and_is_left_alone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.csv").write_text("0.9,0.5,0.2\n0.8,0.3,0.4\n")
    scenario = {"slots": np.int64(300), "channel": {"file": "m.csv"}, "demands": {0: 0.1}}
    before = copy.deepcopy(scenario)
    digests = {run(s, slots=300, seed=2).summary["digest"] for s in (scenario, HALL, "m.csv")}
    assert len(digests) == 1
    assert scenario == before
    assert fairband.inspect(scenario)["gamma_star"] == 0.5
    with pytest.raises(fairband.InputError, match=r"scenario: .*did you mean 'slots'"):
        run(HALL | {"slot": 5})


@pytest.mark.parametrize("transport", ["inprocess", "mqtt"])
def test_a_class_stands_wherever_a_name_does(transport):
    scenario = HALL | {"policy": {"name": fixed(0), "channel": 2}, "policies": {1: fixed(1)}}
    result = run(scenario, transport=transport)
    assert channels(result) == [2, 1]
    assert [node["policy"] for node in result.summary["nodes"]] == ["Fixed", "Fixed_2"]
    assert len(result.slots()["slot"]) == 600


def test_nodes_share_nothing_through_a_class_and_leave_it_as_it_was():
    method = Colluding.run
    assert channels(run(policy=Colluding)) == [1, 1]
    assert (TAKEN, Colluding.count, Colluding.run) == ([], 0, method)
    assert fairband.check_policy(fixed(0), slots=50) is None


@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.slow
def test_a_sweep_takes_both_and_says_how_to_replay_it(jobs, tmp_path):
    policy, options = fixed(1), {"seeds": 2, "jobs": jobs, "out": tmp_path}
    sweep = fairband.sweep(HALL, policies=[policy, "random"], **options)
    entry = sweep["policies"]["Fixed"]
    again = eval(entry["replay"], {"fairband": fairband, "scenario": HALL, "Fixed": policy})
    assert again.summary["regret"] == entry["worst_seed_regret"] == 150
    assert fairband.sweep(HALL, policies=[policy, "random"], **options) == sweep
    with pytest.raises(fairband.InputError, match="another sweep"):
        fairband.sweep(HALL, policies=[fixed(2), "random"], **options)


def drawing(draw):
    class Drawing(fairband.Policy):
        def run(self):
            while True:
                yield fairband.Plan(draw(3))

    return Drawing


def test_nodes_draw_alike_only_with_a_warning():
    for draw in (randrange, randint):
        assert not run(policy=drawing(draw)).slots()["collided"].all()
    with pytest.warns(UserWarning, match="Drawing holds a random generator"):
        result = run(policy=drawing(np.random.default_rng().integers))
    assert any("self.rng" in warning for warning in result.summary["warnings"])


def test_a_failing_class_is_shown_its_line():
    with pytest.raises(
        fairband.RunError, match=r"test_notebooks.py.*\n +yield fairband.Plan\(draw"
    ):
        run(policy=drawing(len))


@pytest.mark.slow
def test_an_unchanged_script_resumes_its_sweep(tmp_path):
    script = """
import fairband
class Mine(fairband.Policy):
    class Parameters(fairband.Parameters):
        channel: int = 1
    def run(self):
        yield fairband.Plan(self.params.channel, 100)
fairband.sweep("paper-u1", seeds=1, slots=9, policies=Mine, out="out")
"""
    (tmp_path / "script.py").write_text(script)
    for _ in range(2):
        subprocess.run([sys.executable, "script.py"], cwd=tmp_path, check=True)
    assert json.loads((tmp_path / "out" / "sweep.json").read_text())["runs"] == 1


def test_tables_enums_and_bare_names_are_taken_as_meant():
    one = enum.IntEnum("Channel", "ONE").ONE
    policies = {0: {"name": fixed(0), "channel": one}, 1: "random"}
    scenario = HALL | {"channel": {"means": pd.DataFrame(HALL["channel"]["means"])}}
    sweep = fairband.sweep(scenario, seeds=np.int64(1), overrides={"policies": policies})
    (entry,) = sweep["policies"].values()
    names = {"fairband": fairband, "scenario": scenario, "Fixed": policies[0]["name"]}
    assert channels(eval(entry["replay"], names))[0] == 1


def test_where_a_class_cannot_work_it_says_why(tmp_path):
    lock = threading.Lock()

    class Locked(fairband.Policy):
        def run(self):
            yield lock

    for options, words in [
        ({"policy": Locked}, "own copy of Locked.*lock"),
        ({"policy": dict}, "not a subclass"),
        ({"policy": Locked(1, None, None)}, "give the class Locked"),
        ({"policy": len}, "a policy is a class, or a name"),
        ({"overrides": {"policy.model": lock}}, "travel as JSON"),
        ({"policy": Colluding, "transport": "mqtt", "runtime": "docker"}, "save it in a file"),
    ]:
        with pytest.raises(fairband.InputError, match=words):
            run(**options, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_it_works_inside_a_running_event_loop():
    async def cell():
        return run(transport="mqtt").summary["slots"], fairband.sweep(HALL, seeds=1)["runs"]

    assert asyncio.run(cell()) == (300, 1)


def test_single_slots_are_those_of_the_csv(tmp_path):
    result = run("factory", slots=3000, policy="signalling", out=tmp_path)
    frame = pd.DataFrame(result.slots(5, 2900))
    table = pd.read_csv(io.StringIO(b"".join(export_slots(tmp_path, 5, 2900)).decode()))
    assert frame.to_dict("list") == table.fillna({"channel": -1}).to_dict("list")
    assert frame.jammed.any() and (frame.channel == -1).any()
    drawn = pd.DataFrame(result.slots()).groupby("site").reward.mean()
    assert drawn.min() == pytest.approx(result.summary["delivered"]["worst"])
    assert list(pd.DataFrame(result.slots(7, 7))) == list(table)
    with pytest.raises(fairband.InputError, match=r"slots\(0, 3000\)"):
        result.slots(0, 3001)


def test_a_large_result_waits_on_disk_and_can_be_copied(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    result = run("paper-u2", policy="random", slots=200_000)
    assert len(list(tmp_path.iterdir())) == 1
    json.dumps(dataclasses.asdict(result))
    twin, last = pickle.loads(pickle.dumps(result)), result.slots(199_999)["reward"]
    del result
    gc.collect()
    assert not list(tmp_path.iterdir())
    assert twin.slots(199_999)["reward"].tolist() == last.tolist()
    monkeypatch.setattr(recording, "MAX_ROWS", 1000)
    with pytest.raises(fairband.InputError, match=r"slots\(0, 100\)"):
        twin.slots()


def test_a_run_outlives_the_room_for_its_slots(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    result = run("paper-u2", policy="random", slots=200_000)
    assert (result.summary["slots"], len(result.slots(0, 10)["slot"])) == (200_000, 100)
    with pytest.raises(fairband.InputError, match=r"only the first .* could not be written"):
        result.slots()


@pytest.mark.parametrize("first", ["import monitor, radio_node", ""])
@pytest.mark.slow
def test_a_users_own_modules_may_share_the_names_of_ours(tmp_path, first):
    for name in ("monitor", "radio_node", "airlink", "channel_broker", "helper"):
        (tmp_path / f"{name}.py").write_text("summary = 1")
    (tmp_path / "script.py").write_text(f"""
{first}
import fairband, helper

class Mine(fairband.Policy):
    def run(self):
        import monitor
        yield fairband.Plan(helper.summary * monitor.summary, 100)

transport = "inprocess" if {bool(first)} else "mqtt"
assert fairband.run(slots=50, policy=Mine, transport=transport).slots()["collided"].all()
if {bool(first)}:
    assert fairband.sweep("paper-u1", seeds=2, slots=50, policies=Mine, out="out")["runs"] == 2
import monitor, radio_node
assert monitor.summary == radio_node.summary == 1
""")
    subprocess.run([sys.executable, "script.py"], cwd=tmp_path, check=True)
