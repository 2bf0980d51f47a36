"""The plan player for firmware, held against the plain stepping that the slot loop is held to."""

import ctypes
import random
import subprocess
from ctypes import CFUNCTYPE, POINTER, c_bool, c_int16, c_size_t, c_void_p

import pytest

from airlink.plan import SILENT, CheckedPlan
from radio_node.c_policy import structs
from radio_node.c_policy.sources import FIRMWARE
from tests.support.c_policies import STICKY_C, build_library
from tests.support.plain_plan import PlainPlan
from tests.support.waiting import need_tool

PLAYER_C = FIRMWARE / "plan_player.c"
STRICT = ("-Wall", "-Wextra", "-pedantic", "-Wconversion", "-Werror")
TOTALS = [name for name, _ in structs.Feedback._fields_]
FORWARDING_POLICY = """\
#include "fairband.h"
void (*on_plan)(const struct fairband_feedback *, struct fairband_plan *);
void (*on_slots)(const struct fairband_slot *, size_t);
const char *policy_init(const struct fairband_node *node) { return node->channels ? NULL : "none"; }
void policy_plan(const struct fairband_feedback *f, struct fairband_plan *p) { on_plan(f, p); }
void policy_slots(const struct fairband_slot *slots, size_t count) { on_slots(slots, count); }
"""
OnPlan = CFUNCTYPE(None, POINTER(structs.Feedback), POINTER(structs.Plan))
OnSlots = CFUNCTYPE(None, POINTER(structs.Slot), c_size_t)


class Action(ctypes.Structure):
    _fields_ = (("channel", c_int16), ("listen", c_bool), ("probe", c_bool))


def load(policy, folder):
    library = ctypes.CDLL(build_library(policy, folder / "player.so", "-O2", PLAYER_C))
    library.player_start.restype = ctypes.c_char_p
    library.player_begin_slot.restype = Action
    library.player_end_slot.restype = c_bool
    library.player_end_slot.argtypes = c_bool, c_bool, ctypes.c_float, ctypes.c_uint32
    return library


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    folder = tmp_path_factory.mktemp("player")
    (folder / "policy.c").write_text(FORWARDING_POLICY)
    return load(folder / "policy.c", folder)


def random_plan(rng):
    channels = [rng.randrange(SILENT, 6) for _ in range(rng.choice([1, 1, 2, 5]))]
    step, stops = rng.choice(["slot", "collision"]), rng.random() < 0.5
    in_a_row = rng.randint(1, 4) if stops or step == "collision" else 1
    listen, probe = rng.choice([(False, False), (True, False), (False, True)])
    slots, detail = rng.choice([1, 2, 7, 40]), rng.choice(["totals", "slots"])
    return CheckedPlan(channels, slots, step, stops, detail, in_a_row, listen, probe)


class Policy:
    """Hands the player its plans, and keeps what it hears. `think` is called during each plan."""

    def __init__(self, library, plans, think=lambda: None):
        self.heard, self._slots, self._plans, self._think = [], [], iter(plans), think
        self._calls = {"on_plan": OnPlan(self._plan), "on_slots": OnSlots(self._take_slots)}
        for name, function in self._calls.items():
            c_void_p.in_dll(library, name).value = ctypes.cast(function, c_void_p).value
        assert library.player_start(ctypes.byref(structs.Node(6))) is None

    def _take_slots(self, slots, count):
        self._slots += [(slot.channel, slot.reward, slot.collided) for slot in slots[:count]]

    def _plan(self, last, into):
        totals = {name: getattr(last[0], name) for name in TOTALS} if last else None
        self.heard.append(totals and (totals, self._slots))
        self._slots, plan, c = [], next(self._plans), into[0]
        # As a policy would, it sets only the fields that are not 0.
        if len(plan.channels) > 1:
            self._list = (c_int16 * len(plan.channels))(*plan.channels)
            c.channels, c.length = ctypes.addressof(self._list), len(plan.channels)
        else:
            c.channel = plan.channels[0]
        c.slots, c.in_a_row = plan.slots, plan.in_a_row if plan.in_a_row > 1 else 0
        c.step_on_collision, c.stop_on_collision = plan.step == "collision", plan.stop_on_collision
        c.each_slot, c.listen, c.probe = plan.feedback == "slots", plan.listen, plan.probe
        if len(self.heard) > 1:
            self._think()


class Emulator:
    """The same plans, as a radio of the plain loop plays them."""

    def __init__(self, plans):
        self.heard, self._plans = [], iter(plans)
        self.restart()

    def restart(self, heard=None):
        self.heard.append(heard)
        self.playing, self._missed = PlainPlan(next(self._plans)), 0

    def skip(self):
        self.playing.step(SILENT, 0, False, waits=True)

    def miss(self):
        """Unlike the emulator, the player keeps a plan's last slot, however late it is."""
        if len(self.playing.seen) < self.playing.plan.slots - 1:
            self._missed += 1
            self.skip()

    def end_slot(self, waiting):
        if ended := self.playing.ended:
            plan, seen = self.playing.plan, self.playing.seen
            channels, rewards, flags = zip(*seen, strict=True)
            totals = {"slots": len(seen), "reward": sum(rewards), "collisions": sum(flags)}
            totals |= {"channel": channels[-1], "collided": flags[-1], "missed": self._missed}
            totals["sent"] = 0 if plan.listen else len(seen) - channels.count(SILENT)
            self.restart((totals | {"waiting": waiting}, seen if plan.feedback == "slots" else []))
        return ended


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("lateness", [0, 0.3])
def test_it_plays_random_plans_as_the_emulator_does(library, seed, lateness):
    rng = random.Random(seed)
    plans = [random_plan(rng) for _ in range(3000)]
    emulator, waiting = Emulator(plans), 0

    def be_late():
        while rng.random() < lateness:
            assert library.player_begin_slot().channel == SILENT
            assert library.player_end_slot(False, False, 0, waiting)
            emulator.miss()

    policy = Policy(library, plans, think=be_late)  # slots interrupt `policy_plan`
    while len(emulator.heard) < 1000:
        playing, action = emulator.playing, library.player_begin_slot()
        plan, channel = playing.plan, playing.channel
        assert (action.channel, action.listen, action.probe) == (channel, plan.listen, plan.probe)
        on_air, collided = channel != SILENT and rng.random() < 0.8, rng.random() < 0.6
        reward = rng.choice([0, 1, rng.randrange(64) / 64])  # whose sums are exact in both
        if on_air:
            playing.step(channel, reward, collided, waits=False)
        else:
            emulator.skip()
        waiting = rng.randrange(9)
        due = library.player_end_slot(on_air, collided, reward, waiting)
        assert due == emulator.end_slot(waiting)
        if not due and rng.random() < 0.02:
            library.player_restart()
            emulator.restart()
            due = True
        if due:
            be_late()
        library.player_plan()  # does nothing unless a plan is due
    for heard, expected in zip(policy.heard, emulator.heard, strict=True):
        assert heard == expected
    assert any(heard and heard[0]["missed"] for heard in policy.heard) == bool(lateness)


def test_a_beacon_that_interrupts_planning_drops_that_plan_and_its_missed_slots(library):
    def think():
        if len(policy.heard) == 2:
            library.player_begin_slot()
            library.player_end_slot(False, False, 0, 0)
            library.player_restart()

    policy = Policy(library, [CheckedPlan([channel]) for channel in range(4)], think)
    library.player_begin_slot()
    library.player_end_slot(True, False, 0, 0)
    library.player_plan()
    assert policy.heard[2:] == [None]
    assert library.player_begin_slot().channel == 2


@pytest.mark.parametrize("slots", [0, 1, 2])
def test_a_plan_that_takes_longer_to_make_than_it_lasts_is_still_played(library, slots):
    def think():
        for _ in range(3 * (len(policy.heard) < 9)):
            library.player_begin_slot()
            library.player_end_slot(False, False, 0, 0)

    plans = [CheckedPlan([n], slots if n < 9 else 99) for n in range(20)]
    policy = Policy(library, plans, think)
    played = []
    while len(policy.heard) < 4:
        played.append(library.player_begin_slot().channel)
        library.player_end_slot(True, False, 1, 0)
        library.player_plan()
    assert played == [0] * max(slots, 1) + [1, 2]
    totals, _ = policy.heard[-1]
    missed = max(slots - 1, 0)
    assert (totals["slots"], totals["sent"], totals["missed"]) == (missed + 1, 1, missed)


def test_it_passes_on_a_refusal(library):
    assert library.player_start(ctypes.byref(structs.Node(0))) == b"none"


def test_a_policy_needs_no_policy_slots(tmp_path):
    library = load(STICKY_C, tmp_path)
    assert library.player_start(ctypes.byref(structs.Node(4))) is None
    assert library.player_begin_slot().channel in range(4)


@pytest.mark.parametrize("language", [("-xc", "-std=c99"), ("-xc++", "-std=c++11")])
def test_it_compiles_without_a_warning(language, tmp_path):
    compiler = need_tool("c++" if "-xc++" in language else "cc")
    command = [compiler, *language, *STRICT, "-O2", "-c", PLAYER_C, "-o", tmp_path / "player.o"]
    subprocess.run(command, check=True)


def test_so_do_give_way_and_the_guides_mac(tmp_path):
    guide = (FIRMWARE.parents[1] / "docs" / "guides" / "c-policies.md").read_text()
    (tmp_path / "mac.c").write_text(guide.partition("// mac.c")[2].partition("```")[0])
    assert "player_end_slot" in (tmp_path / "mac.c").read_text()
    flags = ["-std=c99", *STRICT, "-Wdouble-promotion", "-O2", f"-I{FIRMWARE}", "-c"]
    sources = [FIRMWARE / "give_way.c", "mac.c"]
    subprocess.run([need_tool("cc"), *flags, *sources], check=True, cwd=tmp_path)
