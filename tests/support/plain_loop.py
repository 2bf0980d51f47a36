"""Radios that play their plans one slot at a time, with no regard for speed."""

import itertools
import math
from collections import Counter
from functools import partial

from airlink.limits import MAX_SLOT
from airlink.plan import SILENT, Plan
from channel_broker.channels.way_back import acknowledged as acknowledged_tries
from channel_broker.draws import Stream
from channel_broker.radio.drift import DriftingClock
from tests.support.plain_air import MILLION, PlainAir, splitmix
from tests.support.plain_plan import PlainPlan
from tests.support.plain_receivers import PlainGateway, hold_back, schedule, visits


def following(hops):
    """The script of a link that keeps to its schedule, and hears back after whole rounds."""
    return [Plan(hops, 17 * len(hops), feedback="slots"), Plan(hops, 30 * len(hops))]


class Link:
    """One node's plans, queue and receiver. Without a script it follows its schedule."""

    def __init__(self, script, scenario, medium, site, joined, gateway):
        self.script, self.joined, self.heard, self.sent = script, joined, [], SILENT
        self.name, self.numbers = medium.site_names[site], list(medium.channel_numbers)
        self.traffic, self.radio, seed = scenario.traffic, scenario.radio, scenario.seed
        self.policy, self.params = (p := scenario.policy_at(self.name)).name, p.params
        self.scheduled, self.gateway = self.policy == "tsch", gateway
        self.hops, self.offset, self.place, self.sharers = None, None, 0, 1
        chooses = self.policy not in ("tsch", "csma")
        self.receiver_hops = self.radio.receiver == "hopping" and chooses and not gateway
        self.held_back = SILENT
        self.starts = partial(splitmix, seed, Stream.START_IN_SLOT, site)
        self.clock = DriftingClock(seed, site, self.radio.drift_ppm)
        self.visits = visits(scenario, site, len(self.numbers))
        self.last_heard = self.last_acknowledged = -math.inf, None
        self.backoffs = partial(splitmix, seed, Stream.BACKOFF, site)
        draws = partial(splitmix, seed, Stream.ARRIVAL, site)
        self.arrivals = set(self.draw_arrivals(draws, scenario.slots))
        self.queue, self.failures, self.sits_out, self.arrived = [], 0, 0, False
        self.counts, self.latencies = Counter(), []

    @property
    def senses(self):
        return self.radio.carrier_sense or (self.policy == "csma" and not self.scheduled)

    def draw_arrivals(self, draws, end):
        if not self.traffic:
            return []
        period = self.traffic.sites.get(self.name, self.traffic.period_slots)
        if self.traffic.pattern == "periodic" or period == 1:
            return [int(self.joined + (draws(self.joined) + n) * period) for n in range(end)]
        slots = [self.joined - 1]
        while slots[-1] < end:
            gap = math.log1p(-draws(slots[-1] + 1)) / math.log1p(-1 / period)
            slots.append(slots[-1] + 1 + int(gap))
        return slots[1:]

    def restart(self, slot):
        self.plans = itertools.cycle(self.script or following(self.hops_from(slot)))
        self.begin()

    def hops_from(self, slot):
        return [self.hops[(slot + n) % len(self.hops)] for n in range(len(self.hops))]

    def begin(self):
        self.plan = next(self.plans)
        self.playing = PlainPlan(self.plan)

    def hear(self):
        self.heard.append((self.plan, self.playing.seen, len(self.queue) if self.traffic else 8))
        self.begin()

    @property
    def channel(self):
        return self.playing.channel

    def take_packet(self, slot):
        if slot in self.arrivals:
            self.counts["offered"] += 1
            if len(self.queue) < self.traffic.queue:
                self.queue.append(slot)
            else:
                self.counts["lost_to_full_queue"] += 1

    def has_turn(self, slot):
        """Turns shift by a slot after each cycle, so that a link hops over every channel."""
        cycle = math.lcm(self.sharers, len(self.hops or [0]))
        return (slot + slot // cycle) % self.sharers == self.place

    def _listens(self, slot, channel, contact):
        if self.gateway:
            return channel in self.gateway.channels(slot)
        when, where = contact
        lingers = slot - when <= self.radio.linger_slots
        return not self.receiver_hops or channel == (where if lingers else self.visits[slot])

    def is_expected(self, slot, channel):
        return self._listens(slot, channel, self.last_acknowledged)

    def is_there(self, slot, channel):
        on = not self.gateway or self.gateway.is_on(slot)
        return on and self._listens(slot, channel, self.last_heard)

    def on_air(self, slot, channel, *, has_packet):
        ready = not self.traffic or (has_packet and self.has_turn(slot))
        return channel if self.plan.probe or (ready and self.is_expected(slot, channel)) else SILENT

    def result(self, air, draws_of, slot, row, sent, *, taken=True):
        """The outcome of what this link has put on air."""
        outcome = air.outcome(draws_of, row, sent)
        if sent[row] == SILENT or (taken and self.is_there(slot, sent[row])):
            return outcome
        return outcome._replace(reward=0, sensed=outcome.sensed or self.radio.feedback == "ack")

    def serve(self, slot, channel, arrived, acknowledged):
        self.counts["sent"] += channel != SILENT
        self.sits_out -= 1
        carries = self.queue and channel != SILENT and self.is_expected(slot, channel)
        if arrived:
            self.last_heard = slot, channel
        if acknowledged:
            self.last_acknowledged = slot, channel
        if not carries:
            return
        self.failures += 1
        choices = 2 ** min(self.failures, self.traffic.backoff_exponent)
        self.sits_out = 0 if self.scheduled else int(self.backoffs(slot) * choices)
        if arrived:
            self.counts["duplicates" if self.arrived else "delivered"] += 1
            self.latencies += [slot - self.queue[0] + 1] * (not self.arrived)
            self.arrived = True
        if acknowledged or self.failures == self.traffic.tries:
            self.counts["lost_after_tries"] += not self.arrived
            self.queue, self.failures, self.sits_out, self.arrived = self.queue[1:], 0, 0, False

    def step(self, air, draws_of, row, sent, outcome, *, gated, held_back=SILENT):
        """Returns whether the plan has ended."""
        shown, flag = sent[row], outcome.sensed
        if self.plan.listen:
            shown = self.channel
            flag = air.busy(draws_of, row, sent, shown)
        elif held_back != SILENT:
            shown, flag = held_back, True
        self.playing.step(shown, outcome.reward / MILLION, flag, waits=gated and shown == SILENT)
        return self.playing.ended


def plain_loop(loaded, scripts, *, keep_to_schedule):
    """Every link that played, and a row for each node and slot.

    Links take the scripts in turn as they join. With `keep_to_schedule`, the baselines skip them.
    A row is the slot, the channel, the reward, and whether it was sensed, collided and jammed.
    """
    scenario, (medium, script) = loaded.scenario, loaded.stage()
    links, everyone, rows, air, ended, crash_noticed = {}, [], [], None, [], None
    numbers = list(medium.channel_numbers)
    gateways = [PlainGateway(scenario, n, numbers) for n in range(len(scenario.gateways))]
    gateway_of = {
        site: None if (n := medium.gateway_of(site)) is None else gateways[n]
        for site in script.sites
    }
    first_air = medium.air(0, script.sites)
    first_means = {
        medium.site_names[site]: (gateway_of[site], row)
        for site, row in zip(
            script.sites, acknowledged_tries(medium, 0, script.sites, first_air), strict=True
        )
    }
    for slot in range(scenario.slots):
        events = [("join", site) for site in script.first_sites] * (not slot)
        events += [(event.action, site) for event, site in script.at(slot)]
        for action, site in sorted(events, key=lambda event: (event[0] == "join", event[1])):
            links.pop(site, None)
            if action == "join":
                own = scripts[len(everyone) % len(scripts)]
                links[site] = link = Link(own, scenario, medium, site, slot, gateway_of[site])
                link.script = None if link.policy != "random" and keep_to_schedule else own
                everyone.append(link)
            elif action == "crash" and crash_noticed is None:
                crash_noticed = slot + scenario.crash_notice_slots
        if beacon := slot == crash_noticed or any(action != "crash" for action, _ in events):
            crash_noticed = None
        links = dict(sorted(links.items()))
        nodes = list(links.values())
        if nodes and (events or medium.shifts_at(slot)):
            air = PlainAir(scenario, medium, slot, list(links))
            schedule(nodes, gateways, air.parts.from_nodes, first_means)
        for link in nodes:
            if link.joined == slot or (beacon and scenario.radio.beacon):
                link.restart(slot)
            elif link in ended:
                link.hear()
        # Once any radio can be kept from sending, a silent slot breaks nobody's flags in a row.
        gated = bool(scenario.traffic) or any(link.receiver_hops for link in nodes)
        slips = [n for n in nodes if n.joined < slot == n.clock.slip_after(slot - 1)]
        slips = [link for link in slips if not link.scheduled]
        for row, link in enumerate(nodes):
            if link in slips and link.clock.fast:
                tuned = SILENT if link.plan.listen else link.channel
                own = link.on_air(slot, tuned, has_packet=False)
                sent = [own if other is link else other.sent for other in nodes]
                outcome = link.result(air, MAX_SLOT + slot, slot, row, sent)
                if link.step(air, MAX_SLOT + slot, row, sent, outcome, gated=gated):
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
        hold_back(nodes, air, slot)
        sent, ended = [link.sent for link in nodes], []
        for row, link in enumerate(nodes):
            taken = not link.gateway or link in link.gateway.taken(slot)
            outcome = link.result(air, slot, slot, row, sent, taken=taken)
            arrived = air.arrives(slot, row, outcome.reward)
            acknowledged = arrived and air.acknowledgement_returns(slot, row, sent[row])
            if arrived and not acknowledged and scenario.radio.feedback == "ack":
                outcome = outcome._replace(reward=0, sensed=True)
            rows.append((slot, sent[row], outcome.reward / MILLION, *outcome[1:]))
            link.counts.update(outcome._asdict(), listened=link.held_back != SILENT)
            link.serve(slot, sent[row], arrived, acknowledged)
            held_back = link.held_back
            if link in running and link.step(
                air, slot, row, sent, outcome, gated=gated, held_back=held_back
            ):
                ended.append(link)
    return everyone, rows
