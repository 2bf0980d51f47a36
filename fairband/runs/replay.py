"""Writes a run as a scenario that plays it again, with all that was done to it as events."""

import math
import os
import textwrap
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Any

import tomlkit

from airlink.errors import InputError
from airlink.limits import MAX_NODES
from airlink.records import Change, Conditions, Record
from airlink.version import __version__
from airlink.wording import listed
from channel_broker.channels.medium import ChannelSection
from channel_broker.channels.models.geometry.model import GeometryMedium, GeometrySection
from channel_broker.events import MoveEvent, NodeEvent
from channel_broker.game.scheduler import Scheduler
from channel_broker.game.script import Script, build_medium
from channel_broker.game.settings import MAX_EVENTS
from channel_broker.radio.drift import DriftingClock
from channel_broker.radio.radio import Radio
from channel_broker.service.journal import Journal
from channel_broker.service.store import edited_policies
from fairband.readers.text import MAX_TEXT_BYTES
from fairband.runs.stored import records_to_play_again, stored_scenario
from fairband.scenario.model import Scenario
from monitor.analysis.period import how_lost
from monitor.analysis.run import Analysis
from radio_node import registry
from radio_node.settings import PolicySettings

_MOST_DOUBTS = 10


@dataclass(frozen=True)
class Replay:
    """A scenario that repeats a run."""

    text: str  # TOML
    slots: int
    digest: str  # of the run, up to that slot
    doubts: list[str]  # why the scenario may give another digest
    note: str | None  # on what was done after the last slot, as in a pause


def replay_of(folder: Path) -> Replay:
    """Read a run's journal, which may still be growing."""
    changes: list[Conditions] = []

    def noted(record: Record) -> Record:
        if isinstance(record, Conditions) and any(c.kind != "drift" for c in record.changes):
            changes.append(replace(record, means=[], snr_db=None, bursts=None))  # to save memory
        return record

    with closing(Journal(folder)) as journal:
        analysis = Analysis.of(map(noted, records_to_play_again(journal)))
        scenario = stored_scenario(journal)  # read last, so that it has every action of those slots
        edited = edited_policies(journal, scenario.policy_sources())
    if not analysis.slots:
        raise InputError(f"the run in {folder} has played no slot, so there is nothing to repeat")
    while analysis.end and changes[-1].slot == analysis.slots and not _was_steered(changes[-1]):
        changes.pop()  # nodes that left because the run was being stopped
    history, note = _History(scenario, changes), None
    if any(one.by_hand and one.slot == analysis.slots for one in changes):
        note = (
            f"What was done at slot {analysis.slots:,}, where it ends, takes effect if you play it "
            "for longer with --slots."
        )
    keys, digest = history.keys(analysis.slots), analysis.summary()["digest"]
    if len(keys["events"]) > MAX_EVENTS:
        raise InputError(
            f"the run had {len(keys['events']):,} changes; a scenario holds {MAX_EVENTS:,}"
        )
    doubts = [f"the policy {label} has been edited since" for label in edited]
    if (version := analysis.header.version) != __version__:
        doubts.append(f"fairband {version} played the run, and its policies may have changed")
    doubts = list(dict.fromkeys([*doubts, *history.doubts()]))[:_MOST_DOUBTS]
    opening = f"Run {analysis.header.run}, with all that was done to it as events."
    comments = [opening, f"Its digest after {analysis.slots:,} slots was {digest}."]
    comments += [note] if note else []
    comments += [f"This may play differently: {doubt}." for doubt in doubts]
    text = _as_toml(scenario.model_copy(update=keys), comments)
    if len(text.encode()) > MAX_TEXT_BYTES:
        raise InputError(
            f"the run's channel data would make a scenario of {len(text):,} bytes, and one may "
            f"have {MAX_TEXT_BYTES:,}; use fewer links, channels or frames"
        )
    return Replay(text, analysis.slots, digest, doubts, note)


class _History:
    """Who came and went in a run, from its records of conditions."""

    def __init__(self, scenario: Scenario, records: list[Conditions]) -> None:
        self._scenario, self._records = scenario, records
        self._medium = build_medium(scenario)
        self._script = Script(scenario, self._medium)
        self._policies: dict[str, set[str]] = {}  # by site, the labels of what ran there
        for seat in (seat for record in records for seat in record.seats):
            self._policies.setdefault(seat.site, set()).add(seat.policy)

    def keys(self, slots: int) -> dict[str, Any]:
        """The keys in which the replay differs from the run's own scenario."""
        scenario, names = self._scenario, self._medium.site_names
        first, events = [seat.site for seat in self._records[0].seats], self._node_events()
        radio = scenario.with_slot_length(scenario.slot_ms).radio
        nodes: Any = len(first) if first == names[: len(first)] else first
        if radio.start_spread_slots:
            drawn = self._drawn_joins(events)
            if drawn is None:
                radio = radio.model_copy(update={"start_spread_slots": 0})
            else:
                nodes = scenario.nodes or self._medium.default_nodes
                events = [one for one in events if one not in drawn]
        of_the_air = [
            e for e in scenario.events if not isinstance(e, NodeEvent) and e.slot <= slots
        ]
        policies = {site: _portable(policy) for site, policy in scenario.policies.items()}
        for site, labels in self._policies.items():
            if bundled := self._other_bundled(site, labels):
                policies[site] = PolicySettings(name=bundled)
        return {
            "slots": slots,
            "nodes": nodes,
            "channel": self._channel(
                [e.site for e in of_the_air if isinstance(e, MoveEvent) and e.site]
            ),
            "clock": "virtual",
            "pace": None,
            "slot_ms": None,
            "radio": radio,
            "policy": _portable(scenario.policy),
            "policies": policies,
            "events": sorted([*events, *of_the_air], key=lambda event: event.slot),
        }

    def _channel(self, moved: list[str]) -> ChannelSection:
        """After a move, the drawn sites are written out.

        A move goes to fixed coordinates. If another seed drew the sites anew, it would tear one
        end of a link from the other.
        """
        channel, medium = self._scenario.channel, self._medium
        if not (moved and isinstance(medium, GeometryMedium)):
            return channel
        last = max(map(medium.site_names.index, [*moved, *self._policies]))
        assert isinstance(channel, GeometrySection)
        sites = [
            medium.placement.first_place(site) for site in range(max(last + 1, len(channel.sites)))
        ]
        return channel.model_copy(update={"sites": sites})

    def doubts(self) -> Iterator[str]:
        """Yield each reason why the scenario may not play the same slots."""
        scenario = self._scenario
        if scenario.slot_ms:
            yield "the run kept real time, in which late plans miss slots"
        for site, labels in self._policies.items():
            policy = scenario.policy_at(site).name
            if labels != {registry.label(policy)} and not self._other_bundled(site, labels):
                ran = listed([*map(repr, sorted(labels))])
                yield f"site {site} ran {ran}, which the scenario lacks; name it under [policies]"
            elif registry.is_file(policy) and _portable(scenario.policy_at(site)).name != policy:
                yield f"it needs the policy {registry.label(policy)} beside it, unchanged"
        for record in self._records:
            for change in filter(how_lost, record.changes):
                if change.killed:
                    yield (
                        f"at slot {record.slot:,}, the policy's process at site {change.site} was "
                        "killed from outside, and here it plays on"
                    )
                elif scenario.slots != "endless":
                    yield (
                        f"site {change.site} lost its node, which failed the run but is an event "
                        "here"
                    )
        generation = 0
        for slot, same_slot in groupby(self._records, lambda record: record.slot):
            records = list(same_slot)
            if by_hand := self._by_hand(records):
                clashes = self._clashes(records, by_hand, records[-1].generation - generation)
                yield from (f"at slot {slot:,}, {why}" for why in clashes)
            generation = records[-1].generation

    def _clashes(
        self, records: list[Conditions], by_hand: list[Conditions], beacons: int
    ) -> Iterator[str]:
        """Yield what happened in one slot with a change by hand, and no event can say."""
        joined: set[str | None] = set()
        for record in by_hand:
            for change in _of_nodes(record):
                if change.kind != "join" and change.site in joined:
                    yield f"a node joined site {change.site} and left again"
            joined |= {change.site for change in record.changes if change.kind == "join"}
        if len(by_hand) > 1 and not self._has_offsets_of_one_change(records[-1], joined):
            yield "the order of several changes decided the channels of tsch or csma"
        if any(c.kind == "failure" and not c.killed for record in records for c in record.changes):
            yield "a policy failed while nodes came or went"
        elif beacons > 1:
            yield "the beacon restarted the nodes twice"
        slot, scenario = records[0].slot, self._scenario
        for seat in records[0].seats:
            clock = DriftingClock(scenario.seed, seat.index, scenario.radio.drift_ppm)
            if slot and clock.fast and clock.slip_after(slot - 1) == slot:
                yield f"the clock at site {seat.site} gained a slot just as the network changed"

    def _has_offsets_of_one_change(self, record: Conditions, joined: set[str | None]) -> bool:
        """Whether the scheduler would choose the same if these sites had joined together."""
        medium, sites = self._medium, [seat.index for seat in record.seats]
        radios = [
            Radio(site=seat.index, offset=seat.offset, hops=seat.hops) for seat in record.seats
        ]
        joiners = [(r, s) for r, s in zip(radios, record.seats, strict=True) if s.site in joined]
        for radio, _ in joiners:
            radio.offset = radio.hops = None
        shared = medium.shared_air(record.slot, sites or [0])
        scheduler = Scheduler(
            medium, radios, self._script.sites, shared.from_nodes if shared else None
        )
        for radio, seat in joiners:
            policy = self._scenario.policy_at(seat.site)
            scheduler.assign(
                radio, seat.policy, policy.params if policy.name == seat.policy else {}
            )
        return all((r.offset, r.hops) == (s.offset, s.hops) for r, s in joiners)

    def _node_events(self) -> list[NodeEvent]:
        events: list[NodeEvent] = []
        failed: set[str | None] = set()  # such a node goes by itself, but the script cannot know
        for record in self._records[1:]:
            by_hand = self._is_by_hand(record)
            for change in _of_nodes(record):
                keys = {"slot": record.slot, "site": change.site, "by_hand": by_hand}
                join = NodeEvent.model_validate(keys | {"action": "join", "by_hand": True})
                recent = events[-2 * MAX_NODES :]
                if change.kind == "failure":
                    failed.add(change.site)
                elif change.kind != "join" and by_hand and join in recent:
                    # It came and went in one slot. Events cannot say that, so both are left out.
                    del events[recent.index(join) - len(recent)]
                else:
                    actions = ["leave"] * (change.site in failed)
                    actions += ["leave" if change.kind == "timeout" else change.kind]
                    events += [NodeEvent.model_validate(keys | {"action": a}) for a in actions]
                    failed.discard(change.site)
        return events

    def _by_hand(self, records: list[Conditions]) -> list[Conditions]:
        """Those that tell of a change by hand. The run's first record tells of its start."""
        return [one for one in records if one is not self._records[0] and self._is_by_hand(one)]

    def _is_by_hand(self, record: Conditions) -> bool:
        """Earlier releases do not mark it, and no release does beside a policy's failure."""
        scripted = {(e.site, e.action == "join") for e, _ in self._script.at(record.slot)}
        changes = (change for change in _of_nodes(record) if change.kind != "failure")
        return record.by_hand or any((c.site, c.kind == "join") not in scripted for c in changes)

    def _drawn_joins(self, events: list[NodeEvent]) -> list[NodeEvent] | None:
        """The joins that `start_spread_slots` makes, or None if the run did not go by those."""
        script, written = self._script, self._scenario.events
        if [seat.index for seat in self._records[0].seats] != script.first_sites:
            return None
        slots = {slot for slot, _ in script.joins()}
        drawn = [event for slot in slots for event, _ in script.at(slot) if event not in written]
        return drawn if all(event in events for event in drawn) else None

    def _other_bundled(self, site: str, labels: set[str]) -> str | None:
        """The bundled policy that a site's nodes chose in place of the scenario's, if any."""
        label, own = min(labels), registry.label(self._scenario.policy_at(site).name)
        return label if len(labels) == 1 and label != own and label in registry.BUNDLED else None


def _was_steered(record: Conditions) -> bool:
    return any(change.operator or change.kind == "join" for change in record.changes)


def _of_nodes(record: Conditions) -> list[Change]:
    return [change for change in record.changes if change.node]


def _portable(policy: PolicySettings) -> PolicySettings:
    """A file that is not where the run had it, or was inside a container, is sought nearby."""
    file = registry.file_of(policy.name)
    if file is None or os.path.isfile(file):
        return policy
    return policy.model_copy(update={"name": registry.label(policy.name)})


def _as_toml(scenario: Scenario, comments: list[str]) -> str:
    keys = scenario.model_dump(mode="json", exclude_defaults=True)
    keys["channel"] = {"model": scenario.channel.model, **keys["channel"]}
    keys = {"format": scenario.format, "name": scenario.name, "seed": scenario.seed, **keys}
    plain = ("".join(c if c.isprintable() else " " for c in comment) for comment in comments)
    lines = (f"# {line}\n" for comment in plain for line in textwrap.wrap(comment, 98))
    return "".join(lines) + tomlkit.dumps(_without_none(keys))


def _without_none(value: Any) -> Any:
    """TOML has no null. In a table of levels, nan stands for it."""
    if isinstance(value, dict):
        return {key: _without_none(one) for key, one in value.items() if one is not None}
    if isinstance(value, list):
        return [math.nan if one is None else _without_none(one) for one in value]
    return value
