import random
import sqlite3
from contextlib import closing

import pytest

from airlink.errors import InputError
from airlink.messages import LOCAL_TOKEN
from channel_broker.service.journal import FILE_NAME, Journal
from channel_broker.service.store import JournalStore
from fairband.runs.launch.direct import DirectRun
from fairband.runs.resuming import RunFolders
from monitor.analysis.run import Analysis
from radio_node.core import NodeCore
from tests.support.bench import scenario


def store_a_run(folder, *, ended=False, delivered=False, run="first"):
    store = JournalStore(folder, scenario().broker_config(), run)
    store.sign("default", "broker")
    if ended:
        store.core.network.stop("interrupted")
        store.commit()
    if delivered:
        store.mark_delivered()
    store.journal.close()


@pytest.mark.parametrize("ended", [False, True])
def test_a_run_is_resumed_until_a_monitor_has_its_end(tmp_path, ended):
    store_a_run(tmp_path, ended=ended)
    store = JournalStore(tmp_path, scenario().broker_config(), "second")
    assert (store.resumed, store.core.run) == (True, "first")
    store.journal.close()


@pytest.mark.parametrize(
    ("state", "seed", "words"),
    [({}, 2, "another scenario"), ({"ended": True, "delivered": True}, 1, "has ended")],
)
def test_any_other_run_is_left_as_it_was(tmp_path, state, seed, words):
    store_a_run(tmp_path, **state)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match=words):
        JournalStore(tmp_path, scenario(seed=seed).broker_config(), "second")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_one_journal_has_one_writer(tmp_path):
    store = JournalStore(tmp_path, scenario().broker_config(), "first")
    with pytest.raises(InputError, match="another channel broker"):
        JournalStore(tmp_path, scenario().broker_config(), "second")
    store.journal.close()


def test_a_folder_of_runs_offers_only_an_unfinished_run_of_this_scenario(tmp_path):
    def offered(network="default", **keys):
        run_folders = RunFolders(tmp_path, network, str)
        folder = run_folders.take_over(scenario(**keys).broker_config())
        run_folders.finish()
        return folder

    assert offered() is None
    store_a_run(tmp_path / "a", ended=True, run="a")
    assert offered() is None
    store_a_run(tmp_path / "b", run="b")
    assert offered() == tmp_path / "b"
    assert offered("elsewhere", seed=2) is None  # and leaves it alone
    assert offered() == tmp_path / "b"
    assert offered(seed=2) is None
    assert offered() is None  # since it has been abandoned
    assert len(list(tmp_path.glob("*/report.html"))) == 2


def test_a_newer_format_is_refused_by_name(tmp_path):
    store_a_run(tmp_path)
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as db:
        db.execute("PRAGMA user_version = 2")
    with pytest.raises(InputError, match="newer fairband"):
        Journal(tmp_path)


def test_a_file_that_is_no_journal_is_refused_and_kept(tmp_path):
    (tmp_path / FILE_NAME).write_text("my notes, " * 100)
    with pytest.raises(InputError, match="cannot read the journal"):
        JournalStore(tmp_path, scenario().broker_config(), "run")
    assert (tmp_path / FILE_NAME).read_text().startswith("my notes")


@pytest.mark.parametrize("seed", range(4))
def test_every_packet_is_accounted_for_wherever_the_broker_dies(tmp_path, seed):
    events = [
        {"slot": 900, "action": "crash", "site": 1},
        {"slot": 1300, "action": "join", "site": 1},
        {"slot": 2100, "action": "leave", "site": 0},
    ]
    loaded = scenario(
        slots=3000,
        seed=seed,
        events=events,
        traffic={"period_slots": 3, "tries": 2, "sites": {"0": 1}},
        radio={"receiver": "hopping", "feedback": "ack", "drift_ppm": 2000},
        policy={"name": "give-way"},
    )
    rng, store = random.Random(seed), JournalStore(tmp_path, loaded.broker_config(), "run")
    nodes = {f"n{n}": NodeCore(LOCAL_TOKEN, site=site) for n, site in enumerate("0121")}
    said = {name: node.heartbeat() for name, node in list(nodes.items())[:3]}
    while not store.core.state.ending:
        if 900 <= store.core.state.slot < 1300:
            said["n3"] = nodes["n3"].heartbeat()
        for name, message in said.items():
            store.core.receive(name, message, 0)
        store.core.network.advance(0)
        if rng.random() < 0.3:
            store.core.network.recorder.flush()
        if rng.random() < 0.1:  # what was not committed is lost, and the nodes say it again
            store.journal.close()
            store = JournalStore(tmp_path, loaded.broker_config(), "run")
            playing = list(nodes.items())[: 3 + (store.core.state.slot >= 1300)]
            said = {name: node.heartbeat() for name, node in playing if not node.done}
        else:
            replies = {name: nodes[name].receive(message) for name, message in store.commit()[1]}
            said = {name: reply for name, reply in replies.items() if reply}
    store.commit()
    resumed, alone = (
        Analysis.of(store.journal.records()).summary(),
        DirectRun(loaded).play().summary(),
    )
    store.journal.close()
    assert resumed["digest"] == alone["digest"]
    for key in ("nodes", "departed"):
        assert [n["packets"] for n in resumed[key]] == [n["packets"] for n in alone[key]]
    for packets in (node["packets"] for node in resumed["nodes"] + resumed["departed"]):
        assert packets["offered"] == packets["delivered"] + packets["lost"] + packets["waiting"]
    assert any(node["packets"]["lost_on_leaving"] for node in resumed["departed"])
