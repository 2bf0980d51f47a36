"""Compiling a policy in C, or taking its library, and noticing an edit."""

import codecs
import subprocess
from dataclasses import replace
from pathlib import Path

import psutil
import pytest

import fairband
from fairband import InputError
from fairband.conformance import examine
from fairband.sweeps import grid, isolation
from fairband.sweeps.code_hashes import compiled_code
from fairband.sweeps.play import Recipe, play
from fairband.sweeps.request import Request
from radio_node import builds, registry
from radio_node.c_policy.compiler import build, how_to_build
from radio_node.c_policy.sources import FIRMWARE
from radio_node.core import NodeCore
from radio_node.runner import PolicyRunner
from tests.support.c_policies import STICKY_C, build_library, c_policy
from tests.support.c_runs import PAIR, TWIN, run, saved, sweep_errors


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
