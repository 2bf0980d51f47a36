"""Policies in C, with the real compiler and real processes."""

import codecs
import ctypes
import gc
import resource
import shutil
import signal
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest

import fairband
from airlink.plan import Feedback
from fairband import InputError, Plan, Policy, RunError
from fairband.sweeps import grid, isolation
from fairband.sweeps.code_hashes import compiled_code
from fairband.sweeps.play import Recipe, play
from fairband.sweeps.request import Request
from fairband.sweeps.running import Sweep
from fairband.sweeps.store import SweepStore
from fairband.validation.conformance import examine
from radio_node import builds, registry
from radio_node.c_policy import structs
from radio_node.c_policy.compiler import build, how_to_build
from radio_node.c_policy.sources import FIRMWARE
from radio_node.core import NodeCore
from radio_node.runner import PolicyRunner, failure_of
from tests.support.c_policies import STICKY_C, build_library, c_policy
from tests.support.waiting import need_tool, wait_until

PAIR = {"slots": 1000, "channel": {"means": [[0.9, 0.5, 0.2], [0.8, 0.3, 0.4]]}}
CRASH = "if (last) *(volatile int *)0 = 1"

# It stirs all that it hears into its random state, so one wrong field changes the digest.
TWIN = """\
#include "fairband.h"
static uint32_t state, channels;
static int16_t list[3];
static double longest = 10;
const struct fairband_parameter policy_parameters[] = {{"longest", &longest, 1, 100}, {NULL}};

static void stir(double value) { state = state * 31 + (uint32_t)(value * 1e6 + 1e6); }
static uint32_t draw(uint32_t count) { return fairband_random(&state, count); }

const char *policy_init(const struct fairband_node *node)
{
    state = node->seed;
    channels = node->channels;
    stir(node->demand);
    return NULL;
}

void policy_slots(const struct fairband_slot *slots, size_t count)
{
    for (; count--; slots++)
        stir(slots->reward), stir(slots->channel), stir(slots->collided);
}

void policy_plan(const struct fairband_feedback *last, struct fairband_plan *next)
{
    if (last) {
        stir(last->reward), stir(last->slots), stir(last->sent), stir(last->collisions);
        stir(last->missed), stir(last->waiting), stir(last->channel), stir(last->collided);
    }
    for (int i = 0; i < 3; i++)
        list[i] = (int16_t)draw(channels + 1) - 1;
    next->channel = list[0];
    if (draw(2))
        next->channels = list, next->length = 3;
    next->slots = 1 + draw((uint32_t)longest);
    next->step_on_collision = draw(2);
    next->stop_on_collision = draw(2);
    next->each_slot = draw(2);
    next->in_a_row = next->stop_on_collision ? draw(3) : 0;
    uint32_t mode = draw(4);
    next->listen = mode == 0;
    next->probe = mode == 1;
    next->phase = mode == 2 ? "looking" : mode == 3 ? FAIRBAND_EXPLOITATION : NULL;
}
"""


class Twin(Policy):
    class Parameters(fairband.Parameters):
        longest: float = 10

    def __init__(self, channels, rng, params):
        super().__init__(channels, rng, params)
        self.state = int(rng.integers(2**32))
        self.stir(self.demand or 0)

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


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_compiler(tmp_path, monkeypatch):
    need_tool("cc")
    monkeypatch.chdir(tmp_path)


def saved(source, name="mine.c"):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(source)
    return name


def run(policy, scenario=PAIR, **options):
    return fairband.run(scenario, policy=policy, **{"transport": "inprocess"} | options).summary


def runner(name):
    return PolicyRunner(registry.load_policy(name), {}, 3, "01", None, None)


def hosts(parent=None):
    """The children that run a policy, or have not been waited for."""
    return {
        child
        for child in psutil.Process(parent).children(recursive=True)
        if child.status() == psutil.STATUS_ZOMBIE or "host.py" in " ".join(child.cmdline())
    }


def sweep_errors(scenario, seeds, policies, **options):
    """Play or resume the sweep in `out`, without its plots, and return each stored run's error."""
    sweep = Sweep(Request(scenario, seeds, policies=policies), 1, None, **options)
    sweep.play(Path("out"), files=False)
    with closing(SweepStore(Path("out"))) as store:
        return [row["error"] or "" for n in range(len(policies)) for row in store.rows(n)]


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


def parameters(entries):
    table = f"static double x = 5; const struct fairband_parameter policy_parameters[] = {entries};"
    return c_policy(top=table)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (c_policy("next->colour = 1"), r"(?s)mine\.c:10:.*colour.*mine\.c does not compile"),
        (c_policy("missing()", top="void missing(void);"), "undefined.*missing"),
        ("int x;", "mine.c has no function policy_init"),
        (parameters('{{"x", &x}, {NULL}}'), "'x' is 5, which is outside its own bounds of 0 to 0"),
        (parameters('{{"name", &x, 0, 9}, {NULL}}'), "'name' is a name that fairband uses"),
    ],
    ids=["syntax", "undefined", "empty", "bounds", "reserved"],
)
def test_a_file_that_gives_no_policy_is_bad_input(source, message):
    with pytest.raises(InputError, match=message):
        run(saved(source))


def test_a_wrong_name_or_parameter_is_explained():
    saved(TWIN)
    for policy, overrides, message in [
        ("gone.c", {}, "gone.c does not exist"),
        ("gone.so", {}, "gone.so does not exist"),
        ("mine.c:Mine", {}, "has no class, so name only its file"),
        ("mine.c", {"policy.longst": 5}, "did you mean 'longest'"),
        ("mine.c", {"policy.longest": 101}, "policy.longest: .* less than or equal to 100"),
    ]:
        with pytest.raises(InputError, match=message):
            run(policy, overrides=overrides)


def test_a_library_needs_no_compiler_and_is_never_loaded_here(monkeypatch):
    expected = run(str(STICKY_C))["digest"]
    library = Path(build_library(STICKY_C, "sticky.so")).read_bytes()
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("CC", raising=False)
    assert run("sticky.so")["digest"] == expected
    assert not any("sticky.so" in one.path for one in psutil.Process().memory_maps())
    with pytest.raises(InputError, match=r"needs a C compiler.* sticky\.c -o sticky\.so"):
        run(str(STICKY_C))
    for content, message in [
        (b"text", "not a shared library"),
        (library[:18] + b"\x28\x00" + library[20:], "built for another processor"),
        (library[:2000], "loading it"),
    ]:
        Path("odd.so").write_bytes(content)
        with pytest.raises(InputError, match=message):
            run("odd.so")


def test_it_is_compiled_once_in_each_command_and_leaves_no_file(monkeypatch, tmp_path):
    wrapper = Path(saved(f'#!/bin/sh\necho >>"{tmp_path}/calls"\nexec cc "$@"\n', "my cc"))
    wrapper.chmod(0o755)
    monkeypatch.setenv("CC", f"'{wrapper.absolute()}' -std=c99")
    monkeypatch.setenv("CFLAGS", "-DSHIFT=0 -I include")
    name = saved("", "a: b/-mine.c")
    source = '#include "../near.h"\n' + c_policy("next->channel = CHANNEL + SHIFT")
    Path(name).write_bytes(codecs.BOM_UTF8 + source.replace("\n", "\r\n").encode())
    saved("#define FAR <far.h>\n#include FAR\n", "near.h")
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    monkeypatch.setattr("tempfile.tempdir", str(scratch))
    seen = []
    for channel, transport in [(1, "inprocess"), (2, "mqtt"), (1, "inprocess")]:
        saved(f"#define CHANNEL {channel}\n", "include/far.h")
        assert run(name, transport=transport)["nodes"][0]["channel"] == channel
        seen.append(registry.source_hash(name))
    assert seen[0] == seen[2] != seen[1]
    assert Path("calls").read_text() == "\n" * 3
    assert not [path for path in scratch.rglob("*") if path.suffix == ".so"]


def archive(channel):
    """Build libh.a, and return a policy that sits on the channel which it names."""
    source = saved(f"int chosen(void) {{ return {channel}; }}", "h.c")
    subprocess.run(["cc", "-c", "-fPIC", source], check=True)
    subprocess.run(["ar", "rcs", "libh.a", "h.o"], check=True)
    return saved(c_policy("next->channel = chosen()", top="int chosen(void);"))


def test_a_rebuilt_static_library_is_noticed_by_a_run_and_by_a_waiting_node(monkeypatch):
    monkeypatch.setenv("CFLAGS", "-L. -lh")
    assert [run(archive(n))["nodes"][0]["channel"] for n in (1, 2)] == [1, 2]
    node = NodeCore("token", policy=archive(2))
    archive(0)
    node._begin_session()
    assert PolicyRunner(node._own_policy, {}, 3, "01", None, None).decide(None).channels == [0]


def test_an_environment_keeps_the_code_that_it_was_made_with():
    def made_with(channel):
        own = {"1": {"name": saved(c_policy(f"next->channel = {channel}"))}}
        return fairband.parallel_env({"channel": {"means": [[1, 1]] * 2}, "policies": own}, slots=5)

    def channel_in(env):
        env.reset()
        env.step(dict.fromkeys(env.agents, 2))
        return env.result().summary["nodes"][1]["channel"]

    earlier, later = made_with(0), made_with(1)
    assert [channel_in(env) for env in (earlier, later, earlier)] == [0, 1, 0]


def test_a_sweep_resumes_only_with_the_same_compiled_code(monkeypatch):
    monkeypatch.setenv("CFLAGS", "-L. -lh")
    monkeypatch.setattr(Recipe, "has_own_policy", False)  # spares the short runs
    assert sweep_errors(PAIR, 1, [archive(1)]) == [""]
    assert sweep_errors(PAIR, 2, [archive(1)]) == ["", ""]
    with pytest.raises(InputError, match=r"code differs, in the library built from .*mine\.c"):
        sweep_errors(PAIR, 3, [archive(2)])


def test_neither_the_time_nor_the_working_folder_changes_the_hash(monkeypatch):
    monkeypatch.setenv("CFLAGS", "-g")
    file = str(Path(saved(c_policy("puts(__DATE__ __TIME__)"), "a/mine.c")).absolute())
    libraries = []
    for folder in (".", "a"):
        monkeypatch.chdir(folder)
        builds.begin()
        libraries.append(build(file))
    assert b"1970" in libraries[0]
    assert libraries[0] != libraries[1]
    assert compiled_code({file: libraries[0]}) == compiled_code({file: libraries[1]})


def test_a_worker_on_another_machine_compiles_once_for_each_sweep(monkeypatch, capfd):
    name = saved("#warning compiled\n" + c_policy())
    _, [recipe] = grid.lay_out(Request(PAIR, 1, policies=[name]))
    Path(name).unlink()
    capfd.readouterr()
    for command in "aab":
        theirs = builds.Builds(command, "elsewhere", {str(Path(name).absolute()): b"foreign"})
        assert not play(replace(recipe, built=theirs), 1).row["error"]
    assert capfd.readouterr().err.count("warning: ") == 2


def test_the_conformance_test_ends_at_a_time_out_and_its_advice_fits_c(monkeypatch):
    monkeypatch.setenv("FAIRBAND_C_CALL_SECONDS", "0.05")
    [(_, finding)] = examine(saved(c_policy("for (;;)")), {}, 10)
    assert finding.endswith("no further trial is played.")
    assert "node->seed" in isolation.advice({"kind": "unrepeatable"})


def test_a_policys_fault_is_not_blamed_on_the_scenario():
    saved("not C", "sticky.c")
    saved("1 / 0", "own.py")
    for policy, message in [
        ("sticky.c", r"^\S*sticky\.c:1:"),
        ("own.py:Own", r"^\S*own\.py failed to load"),
        ("sticky", r"^unknown policy 'sticky'; did you mean 'sticky\.c'"),
        ("own:Own", r"did you mean 'own\.py:Own'"),
        ("ok.cpp", r"Build a shared library.* ok\.so"),
        ("ok.o", r"Build a shared library.* ok\.so"),
    ]:
        with pytest.raises(InputError, match=message):
            run(policy)


def test_every_build_command_rounds_alike():
    entrypoint = FIRMWARE.parents[1] / "deploy" / "entrypoint.sh"
    for text in (how_to_build("mine.c"), entrypoint.read_text()):
        assert "cc -O2 -shared -fPIC -ffp-contract=off " in text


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
def test_the_largest_network_fits_the_usual_limit_on_open_files():
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (1024, limits[1]))
    try:
        summary = run(saved(c_policy()), {"slots": 200, "channel": {"means": [[0.5]] * 128}})
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert (len(summary["nodes"]), summary["failures"]) == (128, [])


@pytest.mark.slow
def test_a_sweep_outlasts_every_failure_and_resumes(monkeypatch):
    monkeypatch.setenv("FAIRBAND_C_CALL_SECONDS", "0.3")
    saved(c_policy(CRASH), "crash.c")
    saved(c_policy("for (;;)"), "loop.c")
    saved("not C", "broken.c")
    alone = {"slots": 300, "channel": {"means": [[0.5]]}}
    policies = ["crash.c", "loop.c", "broken.c", "random"]
    first = sweep_errors(alone, 1, policies, think_seconds=0.25)
    for error, words in zip(first, ["SIGSEGV", "not return", "not compile", ""], strict=True):
        assert words in error
    assert not first[-1]
    assert sweep_errors(alone, 2, policies) == [error for error in first for _ in range(2)]
    with pytest.raises(InputError, match="does not compile"):
        sweep_errors(alone, 2, ["broken.c"])


@pytest.mark.slow
def test_a_sweep_survives_a_missing_compiler_and_notices_an_edited_header(monkeypatch):
    saved("#define CHANNEL 1\n", "conf.h")
    policies = [saved(c_policy("next->channel = CHANNEL", top='#include "conf.h"')), "random"]
    sweep_errors(PAIR, 1, policies)
    with monkeypatch.context() as without:
        without.setenv("CC", "no-such-cc")
        errors = sweep_errors(PAIR, 2, policies)
    assert ["needs a C compiler" in error for error in errors] == [False, True, False, False]
    assert sweep_errors(PAIR, 2, policies) == [""] * 4
    saved("#define CHANNEL 2\n", "conf.h")
    with pytest.raises(InputError, match="code differs"):
        sweep_errors(PAIR, 2, policies)


def test_a_worker_without_the_files_plays_from_copies(monkeypatch):
    saved("#define CHANNEL 1\n", "study/include/conf.h")
    source = c_policy("next->channel = CHANNEL", top='#include "../include/conf.h"')
    scenario = PAIR | {"policies": {"1": {"name": build_library(STICKY_C, "study/sticky.so")}}}
    name = saved(source, "study/src/mine.c")
    _, [recipe] = grid.lay_out(Request(scenario, 1, policies=[name]))
    expected = run(name, scenario, seed=1)["digest"]
    shutil.rmtree("study")
    builds.begin()
    assert play(recipe, 1).row["digest"] == expected
    monkeypatch.setenv("CFLAGS", "-DOTHER")
    with pytest.raises(RunError, match="a worker has CFLAGS='-DOTHER'"):
        play(recipe, 1)


def test_the_example_is_short_and_keeps_to_the_interface():
    assert len(STICKY_C.read_text().splitlines()) <= 30
    fairband.check_policy(str(STICKY_C), slots=400)


def test_a_node_imports_none_of_this_for_a_python_policy():
    script = "import sys, fairband.cli, radio_node.service; print(*sys.modules)"
    assert b"c_policy" not in subprocess.check_output([sys.executable, "-c", script])
