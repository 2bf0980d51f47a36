"""Installs fairband as a stranger would, outside the checkout, and runs its main job."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import fairband
from fairband.scenario.loading import bundled_names
from radio_node.c_policy.sources import FIRMWARE
from tests.support import commands
from tests.support.c_policies import STICKY_C, build_library
from tests.support.dashboard import ON_A_FREE_PORT, Served
from tests.support.waiting import need_tool, wait_until

ROOT = Path(__file__).parents[2]

pytestmark = [pytest.mark.install, pytest.mark.timeout(600)]


def call(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def install(source, environment, *options):
    """Install into a new environment, and return the folder of its commands."""
    call(sys.executable, "-m", "venv", "--without-pip", environment)
    pip = [sys.executable, "-m", "pip", "--python", environment / "bin" / "python"]
    call(*pip, "install", "--no-compile", *options, source)
    return environment / "bin"


def test_an_install_from_a_git_url_runs_the_main_job(cli, tmp_path, monkeypatch):
    """pip clones the latest commit and builds the wheel, so this covers the wheel's files too."""
    need_tool("git")
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    tools = install(f"git+{ROOT.as_uri()}", tmp_path / "env", "-c", ROOT / "requirements.lock")
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
    monkeypatch.delenv("PYTHONPATH", raising=False)
    monkeypatch.setattr(commands, "COMMAND", [tools / "fairband"])

    script = "import fairband, sys; [fairband.inspect(n) for n in sys.argv[1:]]; print(fairband)"
    assert str(tools.parent) in call(tools / "python", "-c", script, *bundled_names(), cwd=tmp_path)

    run = cli("run", "--out", "out", "--json", "--set", "pace=200000", *ON_A_FREE_PORT)
    run.says("dashboard: http://", timeout=300)  # the loop is compiled first
    dashboard = Served(run)
    assets = re.findall(r'(?:src|href)="([\w/.-]+\.(?:js|css))"', dashboard.get("/")[1])
    assert len(assets) >= 3
    assert {dashboard.get("/" + asset.lstrip("/"))[0] for asset in assets} == {200}
    wait_until(lambda: dashboard.summary.get("slots"), "slots on the dashboard")

    summary = run.ends(0).json
    assert run.err.count("compiling") == 1
    assert summary["worst_mean"] == summary["gamma_star"] == 0.5
    assert summary["digest"] == fairband.run(transport="inprocess").summary["digest"]
    assert json.loads((tmp_path / "out" / "summary.json").read_text()) == summary
    assert "Regret over time" in (tmp_path / "out" / "plots" / "regret.svg").read_text()
    assert summary["digest"][:16] in (tmp_path / "out" / "report.html").read_text()

    firmware = Path(cli("firmware-dir").ends(0).out.strip())
    assert firmware.is_relative_to(tools.parent)
    assert {file.name for file in firmware.iterdir()} == {file.name for file in FIRMWARE.iterdir()}
    mine = shutil.copy(STICKY_C, tmp_path / "mine.c")
    expected = fairband.run(policy=str(mine), slots=5000, transport="inprocess").summary["digest"]
    for policy in (mine, build_library(mine, tmp_path / "mine.so", headers=firmware)):
        in_c = cli("run", "--policy", policy, "--slots", 5000, "--json").ends(0)
        assert in_c.json["digest"] == expected

    options = "--policy", "give-way", "--need", 0.1, "--seeds", 3, "--slots", 40_000
    options += "--out", "trials", "--set", 'trials.skip=["one-radio", "all"]'
    validation = cli("validate", "paper-u1", *options).ends(0)
    assert "Deploy give-way" in validation.out
    assert "compiling" not in validation.err
    assert "Deploy give-way" in (tmp_path / "trials" / "report.html").read_text()
