"""What a policy in C is given, and how it may fail."""

import ctypes
import subprocess
import sys

import numpy as np
import pytest

import fairband
from airlink.plan import Feedback
from fairband import Plan, Policy
from radio_node.c_policy import structs
from radio_node.c_policy.sources import FIRMWARE
from radio_node.runner import failure_of
from tests.support.c_policies import STICKY_C, build_library, c_policy
from tests.support.c_runs import CRASH, PAIR, TWIN, hosts, run, runner, saved


class Twin(Policy):
    class Parameters(fairband.Parameters):
        longest: float = 10

    def __init__(self, channels, rng, params):
        super().__init__(channels, rng, params)
        self.state = int(rng.integers(2**32))
        self.stir(self.demand or 0, bool(self.gateway_channels), *self.gateway_channels or ())

    def stir(self, *values):
        for value in values:
            self.state = (self.state * 31 + int(value * 1e6 + 1e6)) % 2**32

    def draw(self, count):
        self.state = (self.state * 1664525 + 1013904223) % 2**32
        return self.state * count >> 32

    def run(self):
        while True:
            entries = [self.draw(self.channels + 1) - 1 for _ in range(3)]
            plan = Plan(entries if self.draw(2) else entries[0])
            plan.slots = 1 + self.draw(int(self.params.longest))
            plan.step = ("slot", "collision")[self.draw(2)]
            plan.stop_on_collision = bool(self.draw(2))
            plan.feedback = ("totals", "slots")[self.draw(2)]
            plan.in_a_row = max(1, self.draw(3)) if plan.stop_on_collision else 1
            mode = self.draw(4)
            plan.listen, plan.probe = mode == 0, mode == 1
            if mode > 1:
                self.report(("looking", "exploitation")[mode - 2])
            last = yield plan
            if each := last.detail:
                for slot in zip(
                    each.rewards.astype("f").tolist(), each.channels, each.collided, strict=True
                ):
                    self.stir(*slot)
            self.stir(float(np.float32(last.reward)), last.slots, last.sent, last.collisions)
            self.stir(last.missed, last.waiting, last.channel, last.collided)


def test_the_structures_are_laid_out_as_the_compiler_does():
    claims = []
    for mirror in (structs.Node, structs.Plan, structs.Feedback, structs.Slot, structs.Parameter):
        kind = f"struct fairband_{mirror.__name__.lower()}"
        claims.append(f"sizeof({kind}) == {ctypes.sizeof(mirror)}")
        for name, _ in mirror._fields_:
            claims.append(f"offsetof({kind}, {name}) == {getattr(mirror, name).offset}")
            claims.append(f"sizeof((({kind} *)0)->{name}) == {getattr(mirror, name).size}")
        # A field that the mirror lacks could hide in the padding.
        claims.append(f"sizeof(({kind}){{{', '.join('0' for _ in mirror._fields_)}, }})")
    source = '#include "fairband.h"\n' + "".join(f'_Static_assert({c}, "");\n' for c in claims)
    flags = ["-fsyntax-only", "-Werror=missing-field-initializers", f"-I{FIRMWARE}"]
    subprocess.run(["cc", *flags, saved(source)], check=True)


def test_a_twin_in_python_plays_the_same_run_on_every_transport():
    scenario = {
        "slots": 800,
        "nodes": 2,
        "channel": {"model": "survey", "levels": [[9, 3, 6], [4, 8, 5], [7, 7, 2]]},
        "demands": {"0": 0.25},
        "gateways": [{"name": "hub", "sites": ["1"], "receiver": "fixed", "channel": 2}],
        "traffic": {"period_slots": 3},
        "events": [{"slot": 400, "action": "join", "site": 2}],
    }
    options = {"overrides": {"policy.longest": 25}}
    expected = run(Twin, scenario, **options)
    for how in ({}, {"per_slot": True}, {"transport": "mqtt"}):
        summary = run(saved(TWIN), scenario, **options, **how)
        assert summary["digest"] == expected["digest"]
        assert summary["exploited"] == expected["exploited"]
        assert summary["periods"] == expected["periods"]
        assert {node["policy"] for node in summary["nodes"]} == {"mine.c"}


def test_a_phase_lasts_and_missed_slots_are_clamped(capfd):
    plan = 'if (last) printf("%u", last->missed); else next->phase = "warming"'
    one = runner(saved(c_policy(plan)))
    one.decide(None)
    one.decide(Feedback(100, 0.0, 0, 0, False, missed=2**40, sent=0))
    assert (one.report.phase, capfd.readouterr().err) == ("warming", str(2**32 - 1))


def test_the_slots_of_a_long_plan_come_in_parts_and_all_before_its_feedback():
    top = """static size_t seen, calls;
    void policy_slots(const struct fairband_slot *slots, size_t n) { seen += n; calls++; }"""
    plan = "assert(!last || (seen == 150000 && calls == 3)); next->slots = 150000"
    assert not run(saved(c_policy(f"{plan}; next->each_slot = 1", top=top)), slots=150_001)[
        "failures"
    ]


@pytest.mark.parametrize("built", [False, True])
def test_each_node_has_its_own_globals_and_rand_and_its_own_names_come_first(built, capfd):
    top = "int starts; int step(void) { return 7; } int daylight = 3;"
    name = saved(
        c_policy(init='printf("%d %d %d %d\\n", ++starts, step(), daylight, rand())', top=top)
    )
    run(build_library(name, "mine.so") if built else name)
    first, second = capfd.readouterr().err.splitlines()
    assert first == second
    assert first.startswith("1 7 3 ")


SLOTS = "void policy_slots(const struct fairband_slot *slots, size_t count) { abort(); }"
FAILURES = {
    "policy_plan crashed with SIGSEGV": c_policy(CRASH),
    "policy_plan crashed with SIGABRT": c_policy("assert(!last)"),
    "policy_slots crashed with SIGABRT": c_policy("next->each_slot = true", top=SLOTS),
    "policy_init ended its process, with status 4": c_policy(init="exit(4)"),
    "policy_init says: it needs 16 channels": c_policy(init='return "it needs 16 channels"'),
    "policy_plan did not return within 0.05 s of processor time": c_policy("for (;;)"),
    "policy_plan did not return, and has waited": c_policy("pause()", top="#include <unistd.h>"),
    "policy_plan gave a list that is a local variable": c_policy(
        "int16_t list[2] = {0, 1}, *volatile p = list; next->channels = p; next->length = 2"
    ),
    "policy_plan set length, but no list": c_policy("next->length = 2"),
    "policy_plan gave a bad plan: channel 3 does not exist: use 0 to 2, or FAIRBAND_SILENT": (
        c_policy("next->channel = 3")
    ),
    "policy_plan gave a bad plan: in_a_row needs stop_on_collision or step_on_collision": (
        c_policy("next->in_a_row = 2")
    ),
    "policy_plan gave a bad plan: each_slot needs a function": c_policy("next->each_slot = true"),
}


@pytest.mark.parametrize("message", FAILURES)
def test_a_failure_is_that_nodes_alone_and_names_the_function(message, monkeypatch):
    monkeypatch.setenv("FAIRBAND_C_CALL_SECONDS", "0.05" if "not return" in message else "2")
    before = hosts()
    summary = run("random", PAIR | {"policies": {"1": {"name": saved(FAILURES[message])}}})
    [failure] = summary["failures"]
    assert failure["error"].startswith(f"the policy failed:\nmine.c: {message}")
    assert (summary["slots"], summary["verdict"]) == (1000, "fail")
    assert hosts() <= before


def test_what_a_policy_prints_before_a_crash_is_seen(capfd):
    with pytest.raises(Exception, match="SIGABRT") as raised:
        runner(saved(c_policy('getchar(); printf("last words"); abort()'))).decide(None)
    assert tuple(capfd.readouterr()) == ("", "last words")
    assert "File" not in failure_of(raised.value)[1]


def test_the_example_is_short_and_keeps_to_the_interface():
    assert len(STICKY_C.read_text().splitlines()) <= 30
    fairband.check_policy(str(STICKY_C), slots=400)


def test_a_node_imports_none_of_this_for_a_python_policy():
    script = "import sys, fairband.cli, radio_node.service; print(*sys.modules)"
    assert b"c_policy" not in subprocess.check_output([sys.executable, "-c", script])
