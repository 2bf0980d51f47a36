"""All three cores over a wire that drops, repeats, reorders and garbles, with restarts."""

import heapq
import itertools
import json
import random
from contextlib import closing, suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from airlink.codec import DOWNLINK, RESULT, UPLINK, UnreadableError
from airlink.messages import LOCAL_TOKEN, Heartbeat, Join, PlanMessage
from airlink.records import Conditions, Status
from channel_broker.service.store import JournalStore
from fairband.runs.launch.node_orders import NodeOrders
from monitor.analysis.run import Analysis
from monitor.core import MonitorCore
from radio_node.core import NodeCore
from tests.support.bench import MEANS, SHORT, play, scenario

EVENTS = [
    {"slot": 300, "action": "join", "site": 2},
    {"slot": 700, "action": "crash", "site": 0},
    {"slot": 900, "action": "leave", "site": 1},
    {"slot": 900, "action": "join", "site": 0},
]
KEYS = {"slots": 1300, "nodes": 2, "events": EVENTS, "policy": SHORT, "crash_notice_slots": 50}
TICK = 0.05


def garble(payload, rng):
    if rng.random() < 0.4:
        return rng.choice([payload[: len(payload) // 2], b"", b"\xff\xfe", b"[]", b"[" * 5000])
    message = json.loads(payload)
    if message["type"] == "block" and rng.random() < 0.7:  # well typed, but not whole
        message[rng.choice(["channels", "collided", "rewards", "reports"])].pop()
    else:
        message[rng.choice(["run", "type"]) if "run" in message else "session"] = {"a": [None]}
    return json.dumps(message).encode()


class Rehearsal:
    def __init__(self, loaded, folder, seed, trouble, per_slot):
        self.rng, self.trouble, self.now = random.Random(seed), trouble, 0.0
        self.open = lambda: JournalStore(folder, loaded.broker_config(), "run")
        self.store = self.open()
        self.cast = NodeOrders(loaded, per_slot=per_slot)
        self.monitor = MonitorCore("monitor", self.on_record)
        self.nodes, self.wire, self.order = {}, [], itertools.count()
        self.restarts = 0
        self.start_nodes(-1)

    def start_nodes(self, slot):
        for order in self.cast.due(slot):
            self.nodes[order.name] = NodeCore(LOCAL_TOKEN, site=order.site, per_slot=order.per_slot)

    def on_record(self, record):
        if isinstance(record, Conditions):
            self.start_nodes(record.slot)

    def post(self, deliver, payload):
        rng, trouble = self.rng, self.trouble
        copies = [payload] * (0 if rng.random() < trouble else 1 + (rng.random() < trouble))
        if rng.random() < trouble:
            copies.append(garble(payload, rng))
        for copy in copies:
            delay = rng.uniform(0, 2) if rng.random() < trouble else 0
            heapq.heappush(self.wire, (self.now + delay, next(self.order), deliver, copy))

    def from_node(self, name, message):
        if message:
            self.post(
                lambda p: self.store.core.receive_bytes(name, p, self.now), UPLINK.encode(message)
            )

    def to_node(self, name, message):
        def deliver(payload):
            with suppress(UnreadableError):
                self.from_node(name, self.nodes[name].receive(DOWNLINK.decode(payload)))

        self.post(deliver, DOWNLINK.encode(message))

    def to_monitor(self, payload):
        with suppress(UnreadableError):
            if fetch := self.monitor.receive(RESULT.decode(payload), self.now):
                for record in self.store.journal.payloads(fetch.seq):
                    self.post(self.to_monitor, record)

    def step(self, tick):
        self.now += TICK
        while self.wire and self.wire[0][0] <= self.now:
            _, _, deliver, payload = heapq.heappop(self.wire)
            deliver(payload)
        network = self.store.core.network
        network.advance(self.now)
        if self.rng.random() < 0.3:
            network.recorder.flush()
        if self.rng.random() < min(self.trouble / 4, 0.015):
            self.restart()  # before the commit
        records, messages = self.store.commit()
        if self.rng.random() < min(self.trouble / 4, 0.015):
            self.restart()  # after the commit, with nothing sent
            return
        for name, message in messages:
            self.to_node(name, message)
        if tick % 10 == 0:
            status = Status("run", "i", 0, 0, self.store.journal.count(), 0, 0)
            records.append((None, RESULT.encode(status)))
            for name, node in self.nodes.items():
                self.from_node(name, None if node.done else node.heartbeat())
        for _, record in records:
            self.post(self.to_monitor, record)

    def restart(self):
        self.restarts += 1
        self.store.journal.close()
        self.store = self.open()
        if self.rng.random() < 0.1:
            self.monitor = MonitorCore("monitor", self.on_record)

    def play(self):
        for tick in range(50_000):
            self.step(tick)
            if self.monitor.over:
                self.store.journal.close()
                return self.monitor.analysis.summary()
        pytest.fail(f"stuck at slot {self.store.core.state.slot}")


def outcome(summary):
    nodes = [{**node, "node": None} for node in summary["nodes"] + summary["departed"]]
    return summary["digest"], summary["regret"], summary["phases"], nodes


@settings(max_examples=8)
@given(seed=st.integers(0, 10**6), trouble=st.sampled_from([0.05, 0.2, 0.35]), paced=st.booleans())
@pytest.mark.slow
def test_the_run_ends_as_an_undisturbed_one(tmp_path_factory, seed, trouble, paced):
    loaded = scenario(seed=seed, pace=200 if paced else None, **KEYS)
    rehearsal = Rehearsal(loaded, tmp_path_factory.mktemp("run"), seed, trouble, per_slot=False)
    summary = rehearsal.play()
    assert outcome(summary) == outcome(play(seed=seed, **KEYS))
    assert not any(node.error for node in rehearsal.nodes.values())


@pytest.mark.parametrize("per_slot", [False, True])
def test_the_same_holds_for_real_radios(tmp_path, per_slot):
    radio = {"feedback": "ack", "beacon": per_slot, "start_spread_slots": 90, "drift_ppm": 50_000}
    keys = {**KEYS, "slots": 400 if per_slot else 1300, "radio": radio}
    rehearsal = Rehearsal(scenario(**keys), tmp_path, 1, 0.1, per_slot)
    assert outcome(rehearsal.play()) == outcome(play(**keys))
    assert rehearsal.restarts > 2


def test_the_same_holds_slot_by_slot_with_sensing_errors(tmp_path):
    keys = {**KEYS, "channel": {"means": MEANS, "false_alarm": 0.02}}
    rehearsal = Rehearsal(scenario(**keys), tmp_path, 1, 0.02, per_slot=True)
    summary = rehearsal.play()
    assert outcome(summary) == outcome(play(**keys))
    assert rehearsal.restarts > 20
    assert {"malformed", "repeated", "stale"} <= set(summary["rejected_messages"])


@pytest.mark.parametrize("seed", range(3))
def test_single_slots_survive_a_restart_between_small_blocks(tmp_path, seed):
    checks = {"settle_slots": 0, "window_slots": 100, "min_throughput_bps": 1}
    channel = {"model": "survey", "levels": [[20, 9], [5, 30]], "rates": [[3, 1e5], [10, 2e5]]}
    keys = {"slots": 300, "channel": channel | {"fading": "rayleigh"}, "checks": checks}
    rng, config = random.Random(seed), scenario(**keys).broker_config()

    def played(folder, restarts):
        store, heard = JournalStore(folder, config, "run"), {}
        for node in "ab":
            store.core.receive(node, Join(node), 0)
        while not store.core.state.ending:
            store.core.network.recorder.most_cells = 10
            if rng.random() < restarts:  # its answer brings a checkpoint in the middle of a plan
                store.core.receive("a", Heartbeat("run", "a", 10**6), 0)
                store.commit()
            store.core.network.advance(0)
            heard |= {n: m for n, m in store.commit()[1] if m.type in ("welcome", "feedback")}
            if rng.random() < restarts:
                store.journal.close()
                store = JournalStore(folder, config, "run")
            for node, last in heard.items():
                if not store.core.network.membership.by_node[node].playback:
                    seq, channels = getattr(last, "seq", 0) + 1, [0, 1, 1][: ord(node) - 95]
                    store.core.receive(
                        node, PlanMessage("run", node, seq, 1, last.next, channels, 4), 0
                    )
        with closing(store.journal):
            summary = Analysis.of(store.journal.records()).summary()
        return outcome(summary), summary["checks"]

    assert played(tmp_path / "rough", 0.4) == played(tmp_path / "calm", 0)
