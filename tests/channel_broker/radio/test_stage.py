"""The radio stage with every key of a real radio, held against a plain slot-by-slot loop."""

import itertools
import math
from collections import Counter
from functools import partial
from unittest import mock

import numpy as np
import pytest
from channel_broker.radio.perception import air_as_heard
from hypothesis import given, settings
from hypothesis import strategies as st

from airlink.limits import MAX_SLOT
from airlink.plan import SILENT, Plan
from channel_broker.channels.draws import SingleDraws, Stream, generator
from channel_broker.radio.drift import DriftingClock
from fairband.result import result_of
from fairband.runs.launch.direct import DirectRun
from fairband.runs.launch.messages import MessageRun
from fairband.runs.recording import Recording
from fairband.scenario.loading import load
from radio_node.policy import Policy
from tests.support.channels import CASES

SLOTS, CHANNELS = 300, 4
DRIVERS = {"direct": DirectRun, "wired": MessageRun, "per-slot": partial(MessageRun, per_slot=True)}


class Link:
    """One node's plans, queue and receiver, played a slot at a time."""

    def __init__(self, script, scenario, site, joined, channel_count):
        self.script, self.joined, self.heard, self.sent = script, joined, [], SILENT
        self.traffic, self.radio, seed = scenario.traffic, scenario.radio, scenario.seed
        self.gated = bool(self.traffic) or self.radio.receiver == "hopping"
        self.clock = DriftingClock(seed, site, self.radio.drift_ppm)
        self.luck = generator(seed, Stream.ACKNOWLEDGEMENT, site).random(SLOTS)
        rounds = np.tile(np.arange(channel_count, dtype=np.uint8), (256, 1))
        self.visits = generator(seed, Stream.RECEIVER, site, 0).permuted(rounds, axis=1).ravel()
        self.last_heard = -math.inf, None
        self.backoffs = SingleDraws(seed, Stream.BACKOFF, site)
        self.arrivals = self.draw_arrivals(SingleDraws(seed, Stream.ARRIVAL, site))
        self.queue, self.failures, self.sits_out = [], 0, 0
        self.counts, self.latencies = Counter(), []
        self.restart()

    def draw_arrivals(self, draws):
        if not self.traffic:
            return []
        period, slots = self.traffic.period_slots, [self.joined - 1]
        if self.traffic.pattern == "periodic" or period == 1:
            return [int(self.joined + (draws.at(self.joined) + n) * period) for n in range(SLOTS)]
        while slots[-1] < SLOTS:
            gap = math.log1p(-draws.at(slots[-1] + 1)) / math.log1p(-1 / period)
            slots.append(slots[-1] + 1 + int(gap))
        return slots[1:]

    def restart(self):
        self.plans = itertools.cycle(self.script)
        self.begin()

    def begin(self):
        self.plan, self.cursor, self.streak, self.seen = next(self.plans), 0, 0, []

    def hear(self):
        self.heard.append((self.plan, self.seen, len(self.queue) if self.traffic else 8))
        self.begin()

    @property
    def channel(self):
        return self.plan.channels[self.cursor % len(self.plan.channels)]

    def take_packet(self, slot):
        if slot in self.arrivals:
            self.counts["offered"] += 1
            if len(self.queue) < self.traffic.queue:
                self.queue.append(slot)
            else:
                self.counts["lost_to_full_queue"] += 1

    def is_heard(self, slot, channel):
        when, where = self.last_heard
        lingers = slot - when <= self.radio.linger_slots
        return self.radio.receiver == "wideband" or channel == (
            where if lingers else self.visits[slot]
        )

    def on_air(self, slot, channel, *, has_packet):
        ready = (has_packet or not self.traffic) and self.is_heard(slot, channel)
        return channel if self.plan.probe or ready else SILENT

    def result(self, air, draws_of, slot, row, sent):
        """The reward and the flag of what this link has put on air."""
        outcome = air.resolve(draws_of, 1, np.array(sent)[:, None])
        reward, flag = outcome.rewards[row, 0] / 1e6, bool(outcome.sensed[row, 0])
        if sent[row] == SILENT or self.is_heard(slot, sent[row]):
            return reward, flag
        return 0, flag or self.radio.feedback == "ack"

    def serve(self, slot, channel, reward):
        self.counts["sent"] += channel != SILENT
        self.sits_out -= 1
        if channel == SILENT or not self.is_heard(slot, channel):
            return
        if delivered := self.luck[slot] * 1e6 < round(reward * 1e6):
            self.last_heard = slot, channel
        if self.queue:
            self.failures += 1
            choices = 2 ** min(self.failures, self.traffic.backoff_exponent)
            self.sits_out = int(self.backoffs.at(slot) * choices)
            if delivered or self.failures == self.traffic.tries:
                self.counts["delivered" if delivered else "lost_after_tries"] += 1
                self.latencies += [slot - self.queue[0] + 1] * bool(delivered)
                self.queue, self.failures, self.sits_out = self.queue[1:], 0, 0

    def step(self, air, draws_of, row, sent, reward, flag):
        """Returns whether the plan has ended."""
        plan, shown, column = self.plan, sent[row], np.array(sent)[:, None]
        if plan.listen:
            shown = self.channel
            flag = bool(air.busy(draws_of, 1, column, np.full_like(column, shown))[row, 0])
        self.seen.append((shown, reward, flag))
        if not (self.gated and shown == SILENT):
            self.streak = self.streak + 1 if flag else 0
        struck = self.streak == plan.in_a_row
        self.streak *= not struck
        self.cursor += plan.step == "slot" or struck
        return len(self.seen) == plan.slots or (struck and plan.stop_on_collision)


def plain_loop(loaded, scripts):
    """Every link that played, and a row for each node and slot."""
    scenario, (medium, script) = loaded.scenario, loaded.stage()
    links, everyone, rows, air, ended = {}, [], [], None, []
    for slot in range(SLOTS):
        events = [("join", s) for s in script.first_sites] * (not slot)
        events += [(event.action, site) for event, site in script.at(slot)]
        for action, site in events:
            links.pop(site, None)
            if action == "join":
                own = scripts[len(everyone) % len(scripts)]
                links[site] = Link(own, scenario, site, slot, len(medium.channel_numbers))
                links[site].name = medium.site_names[site]
                everyone.append(links[site])
        links = dict(sorted(links.items()))
        for link in links.values():
            if events and scenario.radio.beacon:
                link.restart()
            elif link in ended:
                link.hear()
        if events or medium.shifts_at(slot):
            air = air_as_heard(medium, slot, list(links))
        nodes = list(links.values())
        slips = [n for n in nodes if n.joined < slot == n.clock.slip_after(slot - 1)]
        for row, link in enumerate(nodes):
            if link in slips and link.clock.fast:
                tuned = SILENT if link.plan.listen else link.channel
                own = link.on_air(slot, tuned, has_packet=False)
                sent = [own if other is link else other.sent for other in nodes]
                result = link.result(air, MAX_SLOT + slot, slot, row, sent)
                if link.step(air, MAX_SLOT + slot, row, sent, *result):
                    link.hear()
        running = [link for link in nodes if link not in slips or link.clock.fast]
        for link in nodes:
            link.take_packet(slot)
            tuned = (
                link.sent if link not in running else SILENT if link.plan.listen else link.channel
            )
            link.sent = link.on_air(slot, tuned, has_packet=link.queue and link.sits_out <= 0)
            link.counts["listened"] += (
                link in running and link.plan.listen and link.channel != SILENT
            )
        sent, ended = [link.sent for link in nodes], []
        for row, link in enumerate(nodes):
            reward, flag = link.result(air, slot, slot, row, sent)
            rows.append((slot, sent[row], reward))
            link.serve(slot, sent[row], reward)
            if link in running and link.step(air, slot, row, sent, reward, flag):
                ended.append(link)
    return everyone, rows


@st.composite
def plans(draw):
    step, stops = draw(st.sampled_from(["slot", "collision"])), draw(st.booleans())
    mode = draw(st.sampled_from(["send", "send", "send", "probe", "probe", "listen"]))
    channel = st.integers(SILENT, CHANNELS - 1)
    return Plan(
        draw(st.lists(channel, min_size=1, max_size=draw(st.sampled_from([1, 1, 4])))),
        draw(st.integers(1, 4) | st.integers(5, 200)),
        step,
        stops,
        draw(st.sampled_from(["totals", "slots"])),
        in_a_row=draw(st.sampled_from([1, 2, 3, 7, 20])) if stops or step == "collision" else 1,
        listen=mode == "listen",
        probe=mode == "probe",
    )


@st.composite
def scenarios(draw):
    channel = CASES[draw(st.sampled_from([*CASES, *(c for c in CASES if "matrix" in c)]))]
    site = "2-3" if "links" in channel else "1"
    gone = draw(st.integers(1, 150))
    events = [
        {"slot": gone, "action": "leave", "site": site},
        {"slot": gone + draw(st.integers(0, 40)), "action": "join", "site": site},
    ][: draw(st.integers(0, 2))]
    if "means" in channel:
        row = {"site": 0, "means": [0.9, 0, 0.4, 0.1]}
        events.append({"slot": draw(st.integers(1, 199)), "action": "set-means", **row})
    radio = {
        "feedback": draw(st.sampled_from(["flag", "ack"])),
        "beacon": draw(st.booleans()),
        "start_spread_slots": draw(st.sampled_from([0, 50])),
        "drift_ppm": draw(st.sampled_from([0, 0, 20_000, 100_000])),
        "receiver": draw(st.sampled_from(["wideband", "hopping", "hopping"])),
        "linger_slots": draw(st.sampled_from([0, 1, 6, 32])),
    }
    traffic = st.fixed_dictionaries(
        {
            "period_slots": st.sampled_from([1, 2.5, 10, 60]),
            "pattern": st.sampled_from(["random", "periodic"]),
            "queue": st.sampled_from([1, 3, 8]),
            "tries": st.sampled_from([1, 3, 1000]),
            "backoff_exponent": st.sampled_from([0, 2, 5]),
        }
    )
    keys = {"slots": SLOTS, "nodes": 3, "seed": draw(st.integers(0, 1000)), "events": events}
    keys |= {"radio": radio, "traffic": draw(st.none() | traffic), "policy": {"name": "random"}}
    return load(keys | {"channel": channel})


@settings(max_examples=50)
@given(
    scenarios(),
    st.lists(st.lists(plans(), min_size=1, max_size=3), min_size=1, max_size=3),
    st.sampled_from(list(DRIVERS)),
)
@pytest.mark.slow
def test_every_key_of_a_real_radio_and_every_plan_play_as_in_a_plain_loop(loaded, scripts, driver):
    heard = []

    class Scripted(Policy):
        def __init__(self, *arguments):
            self.script, self.heard = scripts[len(heard) % len(scripts)], []
            heard.append(self.heard)

        def run(self):
            for plan in itertools.cycle(self.script):
                self.heard.append((yield plan))

    recording = Recording(loaded.scenario)
    with mock.patch("radio_node.policies.random_access.RandomAccess", Scripted):
        analysis = DRIVERS[driver](loaded, on_record=recording.add).play()
    links, rows = plain_loop(loaded, scripts)
    result = result_of(analysis, None, recording)
    slots = result.slots()
    indexes = np.maximum(slots["channel"] - 11, SILENT)
    assert list(zip(slots["slot"], indexes, slots["reward"], strict=True)) == rows
    nodes = {
        (n["site"], n["joined"]): n for n in result.summary["nodes"] + result.summary["departed"]
    }
    for link, feedbacks in zip(links, heard, strict=True):
        for expected, feedback in zip(link.heard, feedbacks, strict=True):
            hold_feedback(feedback, *expected)
        if node := nodes.get((link.name, link.joined)):
            hold_totals(node, link)


def hold_feedback(feedback, plan, seen, waiting):
    channels, rewards, flags = map(list, zip(*seen, strict=True))
    sent = 0 if plan.listen else len(seen) - channels.count(SILENT)
    assert (feedback.slots, feedback.collisions, feedback.sent) == (len(seen), sum(flags), sent)
    assert (feedback.channel, feedback.collided, feedback.waiting) == (*seen[-1][::2], waiting)
    assert feedback.reward == pytest.approx(sum(rewards))
    if plan.feedback == "slots":
        each = feedback.each
        assert list(zip(each.channels, each.rewards, each.collided, strict=True)) == seen


def hold_totals(node, link):
    used_mah = (54.5 * link.counts["sent"] + 6.4 * link.counts["listened"]) / 3.6e6
    days = node["slots"] / 8_640_000 * 2821.5 / used_mah if used_mah else None
    assert (node["sent_slots"], node["battery_days"]) == (link.counts["sent"], pytest.approx(days))
    if packets := node["packets"]:
        for key in ("offered", "delivered", "lost_to_full_queue", "lost_after_tries"):
            assert packets[key] == link.counts[key], key
        assert packets["waiting"] + packets["lost_on_leaving"] == len(link.queue)
        assert packets["offered"] == packets["delivered"] + packets["lost"] + packets["waiting"]
        if link.latencies:
            p99 = np.percentile(link.latencies, 99, method="inverted_cdf")
            assert packets["latency_mean_slots"] == pytest.approx(np.mean(link.latencies))
            assert packets["latency_p99_slots"] == p99


@pytest.mark.parametrize(
    ("feedback", "linger"), [("ack", 0), ("ack", 5), ("flag", 5), ("ack", 900)]
)
def test_long_blocks_of_probes_play_as_slot_by_slot(feedback, linger):
    class Probes(Policy):
        def run(self):
            while True:
                channel, probe = self.rng.integers(self.channels), self.rng.random() < 0.8
                yield Plan(channel, 400, stop_on_collision=True, in_a_row=40, probe=probe)

    radio = {"receiver": "hopping", "feedback": feedback, "linger_slots": linger}
    scenario = {"slots": 8000, "channel": {"means": [[0.2, 0.5, 0.9] * 2] * 2}, "radio": radio}

    def played():
        summary = DirectRun(load(scenario, policy=Probes)).play().summary()
        return summary["digest"], summary["regret"], summary["nodes"]

    in_blocks = played()
    with mock.patch("channel_broker.radio.gating.Gating.steady", return_value=None):
        assert played() == in_blocks
