"""The manual, held against the product: its commands, examples, links and generated pages."""

import json
import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path
from typing import get_args

import pytest
import typer
from jupyter_client.manager import start_new_kernel

import fairband
from airlink.codec import DOWNLINK, UPLINK
from airlink.messages import Downlink, Uplink
from docs.generate import PAGES, REFERENCE
from fairband.cli import app
from fairband.scenario.model import Scenario
from tests.support.waiting import wait_until

ROOT = Path(__file__).parents[1]
GUIDES = ROOT / "docs" / "guides"
MANUAL = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
TUTORIAL = ROOT / "docs" / "tutorial.md"
NOTEBOOK = GUIDES / "notebooks.md"
# These need a server, an engine, a file of the reader's or a minute. Other tests run their like.
ONLY_PARSED = re.compile(
    r"control |--mqtt|--runtime docker|--scheduler|my-scenario|mine\.py|\[--|nodes=\S*,800"
)
TITLED_CSV = re.compile(r'^```csv title="(.+?)"\n(.*?)^```', re.DOTALL | re.MULTILINE)
TYPED_CSV = re.compile(r"^cat > (\S+\.csv) <<'EOF'\n(.*?)^EOF", re.DOTALL | re.MULTILINE)

each_page = pytest.mark.parametrize("page", MANUAL, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"^ *```{language}\n(.*?)^ *```", page.read_text(), re.DOTALL | re.MULTILINE)


def saved_as(block):
    """A block that opens with a comment such as `# hall.toml` is a file."""
    return (re.match(r"(?:#|//) ([\w-]+\.(?:py|toml|csv|c))\n", block) or [None, None])[1]


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    return [line.partition(" | ")[0] for line in lines if line.startswith("fairband ")]


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [p for p in MANUAL if p not in (TUTORIAL, NOTEBOOK) and (commands(p) or blocks(p, "python"))],
    ids=lambda page: page.name,
)
def test_the_commands_and_examples_work(page, cli, tmp_path):
    tables = TYPED_CSV.findall(TUTORIAL.read_text())  # the guides use its table too
    for name, table in tables + TITLED_CSV.findall(page.read_text()):
        (tmp_path / name).write_text(table)
    for block in blocks(page, "(?:python|toml|csv|c)"):
        if name := saved_as(block):
            (tmp_path / name).write_text(block)
    if any("RUN_DIR" in line for line in commands(page)):
        fairband.run(slots=501_000, out=tmp_path / "RUN_DIR", transport="inprocess")

    for line in commands(page):
        name, *words = shlex.split(line, comments=True)[1:]
        words = [word.strip("[]") for word in words]
        typer.main.get_command(app).commands[name].make_context(
            name, [*words, *(["--mqtt", "host"] if "--mqtt-user" in words else [])]
        )
        repeated = page.name == "README.md" and line in commands(GUIDES / "building.md")
        if not (ONLY_PARSED.search(line) or repeated):
            words += ["--seeds", 2] * (name == "sweep")  # of a repeated option, the last counts
            words += ["--slots", 3000, "--seeds", 1] * (name == "validate")  # so inconclusive
            words += ["--slots", 500, "--dashboard-port", 0] * ("live" in words)
            fails = name == "validate" or (
                name == "run" and bool({"factory", "warehouse"} & {*words})
            )
            assert "Traceback" not in cli(name, *words).ends(int(fails)).err

    for block in blocks(page, "python"):
        subprocess.run([sys.executable, "-c", block], cwd=tmp_path, check=True)


@pytest.mark.slow
def test_the_tutorial_works_as_typed_and_prints_what_it_shows(tmp_path):
    steps = re.findall(
        r"^```sh\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", TUTORIAL.read_text(), re.S | re.M
    )
    (install, _), *steps = steps
    assert install.startswith("make run\n")  # this suite's environment stands in for it
    ends = "echo step ended with $?\n"
    done = subprocess.run(
        ["bash", "-c", "".join(typed + ends for typed, _ in steps)],
        cwd=tmp_path,
        env=os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"},
        capture_output=True,
        text=True,
        check=True,
    )
    assert "warning:" not in done.stdout + done.stderr
    outcomes = re.findall(r"(.*?)step ended with (\d+)", " ".join(done.stdout.split()))
    for (typed, shown), (printed, status) in zip(steps, outcomes, strict=True):
        assert int(status) == ("Do not deploy" in shown), typed
        for excerpt in shown.split("…"):
            assert " ".join(excerpt.split()) in printed


@pytest.mark.slow
def test_a_real_kernel_runs_the_cells_of_the_notebook_guide(tmp_path):
    (tmp_path / "monitor.py").write_text("raise SystemExit('this is the user\\'s own')")
    manager, client = start_new_kernel(cwd=tmp_path, startup_timeout=120)
    checks = """
import asyncio
assert asyncio.get_running_loop()
alone = fairband.run(hall, policy=Trained, slots=200, transport="inprocess")
assert alone.summary["digest"] == over_mqtt.summary["digest"]
class Broken(Trained):
    def act(self, observation):
        return observation[99]
try:
    fairband.run(hall, policy=Broken)
except fairband.RunError as error:
    shown = str(error)
assert "return observation[99]" in shown, shown
assert len(slots) == 10_000 and sweep["runs"] == 8
"""
    try:
        for cell in [*blocks(NOTEBOOK, "python"), checks]:
            reply = client.execute_interactive(cell, timeout=120)["content"]
            assert reply["status"] == "ok", "\n".join(reply["traceback"])
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


@pytest.mark.slow
def test_the_services_can_be_started_as_the_guide_says(cli, mosquitto, tmp_path):
    lines = [line for line in commands(ROOT / "docs/operating/services.md") if "--mqtt" in line]
    broker, *others = [
        cli(*line.replace("1883", str(mosquitto.port)).split()[1:]) for line in lines
    ]
    summary = tmp_path / "lab" / "summary.json"
    wait_until(lambda: summary.exists() and json.loads(summary.read_text())["slots"], "results")
    broker.process.send_signal(2)
    for service in (broker, *others):
        service.ends(0)
    assert len(json.loads(summary.read_text())["nodes"]) == 2


@each_page
def test_every_piece_of_toml_fits_a_scenario(page):
    for block in blocks(page, "toml"):
        data = tomllib.loads(block)
        if "rates" in data:
            data = {"channel": data}
        channel = data.setdefault("channel", {"means": [[0.5]]})
        if "means" not in channel and "file" not in channel:
            channel.setdefault("model", "geometry")
        if any("position" in interferer for interferer in channel.get("interferers", ())):
            channel["rule"] = "sinr"
        assert Scenario.model_validate(data, context={"slot_ms": 10}).channel


def test_the_protocols_messages_are_valid():
    block = "".join(blocks(REFERENCE / "protocol.md", "json"))
    messages = block.replace("\n ", " ").encode().splitlines()
    kinds = [(UPLINK, DOWNLINK)[n % 2].decode(text).type for n, text in enumerate(messages)]
    assert set(kinds) == {
        kind.__dataclass_fields__["type"].default for kind in get_args(Uplink | Downlink)
    }


@each_page
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_every_page_that_the_code_names_exists():
    sources = [
        path
        for pattern in ("[!.]*/**/*.py", "*.yml", "deploy/*", "results/*.md")
        for path in ROOT.glob(pattern)
        if path.relative_to(ROOT).parts[0] != "build"
    ]
    named = {page for path in sources for page in re.findall(r"docs/[\w/-]+\.md", path.read_text())}
    assert named
    assert [page for page in named if not (ROOT / page).exists()] == []


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    paths = [page.relative_to(ROOT).as_posix() for page in MANUAL[1:]]
    assert [path for path in paths if f"({path})" not in readme] == []


@pytest.mark.parametrize("name", PAGES)
def test_a_generated_page_is_up_to_date(name):
    assert (REFERENCE / name).read_text() == PAGES[name](), "run `make docs`"


def test_the_manual_names_the_whole_public_surface():
    interface = (REFERENCE / "interface.md").read_text()
    names = [*fairband.__all__, *typer.main.get_command(app).commands]
    assert [name for name in names if f"`{name}" not in interface] == []
    manual = "".join(page.read_text() for page in MANUAL)
    options = {
        flag
        for command in typer.main.get_command(app).commands.values()
        for parameter in command.params
        for flag in parameter.opts
        if flag.startswith("--")
    }
    assert [flag for flag in options if not re.search(rf"{flag}(?![\w-])", manual)] == []
    summary = fairband.run(slots=10_000, transport="inprocess").summary
    keys = [*summary, *summary["nodes"][0], *summary["periods"][0], *summary["exploited"]]
    keys += summary["links"][0]["causes"][0]
    described = (REFERENCE / "outputs.md").read_text()
    assert [key for key in keys if f"`{key}`" not in described] == []
