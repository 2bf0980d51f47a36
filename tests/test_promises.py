"""What was stored with, or written against, an earlier release still works."""

import inspect
import json
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest
import typer

import fairband
from airlink.messages import PlanMessage
from channel_broker.service.store import JournalStore
from docs.generate import asyncapi
from fairband.cli import app
from fairband.scenario.loading import BUNDLED, load
from fairband.scenario.model import Scenario
from fairband.sweeps import grid
from fairband.sweeps.request import Request
from fairband.sweeps.store import SweepStore
from fairband.validation.running import Validation
from monitor.analysis.run import Analysis
from radio_node import registry
from tests.support.releases import RELEASE_0_5, RELEASE_0_7, unpacked

FIXTURES = Path(__file__).parent / "fixtures"


def holds(new, old):
    """Later releases may add keys, and name more kinds of help."""
    if isinstance(old, dict):
        if "help" in old and "help" in new:
            new = new | {"help": [name for name in new["help"] if name in old["help"]]}
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


def test_a_run_folder_of_format_1_opens_whole(cli, tmp_path):
    shutil.copytree(FIXTURES / "format-1", tmp_path / "old")
    stored = json.loads((tmp_path / "old" / "summary.json").read_text())
    assert holds(cli("report", "old", "--json").ends(1).json, stored)
    slots = cli("report", "old", "--slots", ":", "--csv", "-").ends(0).out.splitlines()
    assert len(slots) == 1 + sum(node["slots"] for node in stored["nodes"] + stored["departed"])


def test_its_scenario_still_gives_the_same_run():
    stored = json.loads((FIXTURES / "format-1" / "summary.json").read_text())
    again = fairband.run(FIXTURES / "format-1.toml", transport="inprocess").summary
    assert (again["digest"], again["regret"]) == (stored["digest"], stored["regret"])


def surface():
    """Each public name, under its owner."""
    owners = {"fairband": fairband.__all__}
    for name in fairband.__all__:
        member = getattr(fairband, name)
        if callable(member) and not name.endswith(("Error", "Parameters")):
            owners[f"fairband.{name}"] = inspect.signature(member).parameters
    for name, command in typer.main.get_command(app).commands.items():
        words = [word for option in command.params for word in (*option.opts, option.envvar)]
        owners[f"command {name}"] = [w for w in words if w and w.startswith(("--", "FAIRBAND_"))]
    scenario = Scenario.model_json_schema()
    for name, schema in {"Scenario": scenario, **scenario["$defs"]}.items():
        owners[f"scenario {name}"] = schema.get("properties", ())
    for name in registry.BUNDLED:
        owners[f"policy {name}"] = registry.load_installed(name).Parameters.model_fields
    for name, schema in json.loads(asyncapi())["components"]["schemas"].items():
        owners[f"message {name}"] = schema["properties"]
    return {owner: set(names) for owner, names in owners.items()}


@pytest.mark.parametrize(
    "names", ["public-names.txt", "release-0.3/public-names.txt", "release-0.5/public-names.txt"]
)
def test_no_public_name_has_gone(names):
    now = surface()
    for line in (FIXTURES / names).read_text().splitlines():
        owner, _, names = line.partition(":")
        assert set(names.split()) <= now[owner], owner


@pytest.fixture
def first_release(tmp_path):
    shutil.copytree(FIXTURES / "first-release", tmp_path, dirs_exist_ok=True)
    return lambda name: json.loads((tmp_path / name).read_text())


def test_its_run_keeps_its_gamma_star_its_regret_and_its_leakage(cli, first_release):
    stored = first_release("bands/summary.json")
    assert stored["regret"] < 0
    assert holds(cli("report", "bands", "--json").ends(0).json, stored)
    cli("report", "bands", "--slots", ":", "--csv", "-").ends(0)


def test_its_wrong_verdict_is_corrected_from_the_journal(cli, first_release, tmp_path):
    assert first_release("bursts/summary.json")["verdict"] == "pass"
    corrected = cli("report", "bursts", "--json").ends(1).json
    again = fairband.run(tmp_path / "bursts.toml", transport="inprocess").summary
    assert corrected["checks"] == again["checks"]
    assert [(c["name"], c["measured"]) for c in again["checks"]] == [("min_throughput_bps", 0)]


def test_its_journal_resumes_as_it_began(first_release, tmp_path):
    store = JournalStore(
        tmp_path / "cut-off", load(tmp_path / "bands.toml").broker_config(), "another"
    )
    store.core.receive("a", PlanMessage("cut-off", "a", 2, 1, 2000, [0], 4000), 0)
    while not store.core.state.ending:
        store.core.network.advance(0)
    store.commit()
    summary = Analysis.of(store.journal.records()).summary()
    store.journal.close()
    assert (summary["slots"], summary["gamma_star_basis"]) == (6000, "interference-free")
    assert all(node["average_mean"] == node["mean"] for node in summary["nodes"])


def test_its_journal_of_a_corrected_bundled_scenario_resumes_in_mid_plan(first_release, tmp_path):
    keys = {"slots": 40, "overrides": {"nodes": 2, "pace": None}}
    with pytest.raises(fairband.InputError, match="another scenario"):
        JournalStore(tmp_path / "live", load("live", seed=2, **keys).broker_config(), "another")
    store = JournalStore(tmp_path / "live", load("live", **keys).broker_config(), "another")
    store.core.receive("a", PlanMessage("live", "a", 2, 1, 10, [1], 30), 0)
    store.core.network.advance(0)
    ((_, feedback),) = store.commit()[1]
    store.journal.close()
    assert feedback.slot_collided == [True, False] * 5 + [False, True] * 10
    assert all(0 < reward < 1 for reward in feedback.slot_rewards[10::2])


def test_a_run_of_live_with_the_papers_constants_resumes_with_them(tmp_path):
    earlier = load(BUNDLED / "0.4" / "live.toml").broker_config()
    JournalStore(tmp_path, earlier, "first").journal.close()
    store = JournalStore(tmp_path, load("live").broker_config(), "second")
    store.journal.close()
    assert store.resumed and store.core.network.game.settings.policy.params == {}


PRINT_BUNDLED = """
import json, fairband
from fairband.scenario.loading import bundled_names, load
documents = {name: load(name).scenario.document().decode() for name in bundled_names()}
print(json.dumps([fairband.__version__, documents]))
"""


@pytest.mark.parametrize("commit", [RELEASE_0_5, RELEASE_0_7])
def test_every_bundled_scenario_resumes_by_name_as_that_release_stored_it(commit, tmp_path):
    if not (old := unpacked(commit, tmp_path / "release")):
        pytest.skip("this clone has no history")
    printed = subprocess.check_output([sys.executable, "-c", PRINT_BUNDLED], cwd=old)
    version, documents = json.loads(printed)
    assert version != fairband.__version__ and "live" in documents
    for name, document in documents.items():
        assert load(name).broker_config().resumed_from(document.encode(), False, version), name


@pytest.mark.parametrize("version", ["0.5.0", "0.7.0"])
def test_a_sweep_of_live_from_before_it_stated_a_need_resumes(version, tmp_path):
    asked = {"overrides": {"slots": 1000}}
    outline, recipes = grid.lay_out(Request("live", 2, **asked))
    _, (recipe,) = grid.lay_out(Request(BUNDLED / "0.7" / "live.toml", 2, **asked))
    if version == "0.5.0":
        keys = as_0_5_stored_it(recipe.document, None)
        recipe = replace(recipe, document=json.dumps(keys, separators=(",", ":")).encode())
    then = replace(outline, version=version, fingerprint=grid.fingerprint(2, [recipe]))
    assert then.fingerprint != outline.fingerprint
    SweepStore(tmp_path, then).close()
    with closing(SweepStore(tmp_path, outline, recipes)) as store:
        assert store.outline == outline


def test_its_sweep_opens_and_resumes(cli, first_release, tmp_path):
    stored = first_release("sweep/sweep.json")
    del stored["warnings"]
    assert holds(cli("report", "sweep", "--json").ends(1).json, stored)
    with closing(sqlite3.connect(tmp_path / "sweep" / "sweep.sqlite")) as db, db:
        db.execute("DELETE FROM runs WHERE seed = 3")
    resumed = cli("sweep", "bursts.toml", "--seeds", 3, "--out", "sweep", "--json").ends(1).json
    assert resumed["runs"] == 3
    assert any("played by fairband 0.1.0" in warning for warning in resumed["warnings"])


@pytest.mark.slow
def test_a_validation_of_release_0_3_keeps_its_figures_but_never_says_deploy(cli, tmp_path):
    shutil.copytree(FIXTURES / "release-0.3", tmp_path, dirs_exist_ok=True)
    stored = json.loads((tmp_path / "validation" / "validate.json").read_text())
    for entry in stored["policies"].values():
        del entry["answer"]
    again = cli("report", "validation", "--json").ends(1).json
    assert holds(again, stored)
    assert again["deploy"] is None
    assert "Validate it again" in cli("report", "validation").ends(1).out
    words = "validate", "sits.toml", "--seeds", 2, "--out", "validation"
    assert "judged by fairband 0.3.0" in cli(*words).ends(2).err


@pytest.mark.parametrize(
    ("name", "deploy", "words"),
    [
        ("sound", True, "Deploy tsch"),
        ("jammed", False, "in the jammer trial, a link went dark"),
        ("packets", None, "did not count every waiting packet"),
    ],
)
def test_a_validation_of_release_0_5_opens_with_its_figures(tmp_path, name, deploy, words):
    shutil.copytree(FIXTURES / "release-0.5" / "validations" / name, tmp_path / name)
    stored = json.loads((FIXTURES / "release-0.5" / "validations.json").read_text())[name]
    with closing(SweepStore(tmp_path / name)) as store:
        again = Validation.conclusions(store, files=name == "jammed")
    assert holds(again, stored)
    assert again["deploy"] is deploy
    assert words in next(iter(again["policies"].values()))["answer"][0]


def test_a_journal_of_release_0_3_resumes_in_mid_plan_as_that_release_did(tmp_path):
    shutil.copytree(FIXTURES / "release-0.3", tmp_path, dirs_exist_ok=True)
    expected = json.loads((tmp_path / "radios.json").read_text())
    store = JournalStore(tmp_path / "radios", load(tmp_path / "radios.toml").broker_config(), "x")
    store.core.receive("c", PlanMessage("radios", "c", 2, 1, 400, [2], 2000), 0)
    while not store.core.network.outbox:
        store.core.network.advance(0)
    ((_, feedback),) = store.commit()[1]
    store.core.network.stop("interrupted")
    store.commit()
    digest = Analysis.of(store.journal.records()).summary()["digest"]
    store.journal.close()
    assert {key: getattr(feedback, key) for key in expected["feedback"]} == expected["feedback"]
    assert (digest, len(feedback.slot_rewards)) == (expected["digest"], 800)


def as_0_5_stored_it(document, battery):
    keys = json.loads(document)
    if battery:
        return keys | {"battery": battery}
    return {key: value for key, value in keys.items() if key != "battery"}


ONE_LINK = {"channel": {"means": [[1.0]]}}
EARLIER = [
    ("sensors", None),
    (
        ONE_LINK | {"battery": {"capacity_mah": 220}},
        {"capacity_mah": 220.0, "send_uc": 54.5, "listen_uc": 6.4},
    ),
    (ONE_LINK | {"battery": {"send_uc": 54.5}}, None),
]


@pytest.mark.parametrize(("source", "battery"), EARLIER)
def test_a_journal_of_release_0_5_resumes_with_its_own_battery(source, battery):
    config = load(source).broker_config()
    stored = json.dumps(as_0_5_stored_it(config.document, battery)).encode()
    assert config.resumed_from(stored, False).battery.sleep_ua == 0
    other = load(source, overrides={"battery.sleep_ua": 5}).broker_config()
    assert other.resumed_from(stored, False) is None


@pytest.mark.parametrize(("source", "battery"), EARLIER)
def test_a_sweep_of_release_0_5_resumes(source, battery, tmp_path):
    outline, (recipe,) = grid.lay_out(Request(source, 2))
    keys = as_0_5_stored_it(recipe.document, battery)
    document = json.dumps(keys, separators=(",", ":")).encode()
    then = replace(outline, fingerprint=grid.fingerprint(2, [replace(recipe, document=document)]))
    SweepStore(tmp_path / "old", replace(then, version="0.5.0")).close()
    with closing(SweepStore(tmp_path / "old", outline, [recipe])) as store:
        assert store.outline == outline
    SweepStore(tmp_path / "new", then).close()
    with pytest.raises(fairband.InputError, match="another sweep"):
        SweepStore(tmp_path / "new", outline, [recipe])
