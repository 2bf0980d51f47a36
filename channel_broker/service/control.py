"""Applies an operator's actions to the network, each exactly once.

An action takes effect between two slots, at once. One that changes the air amends the scenario, and
one that switches a node is a change by hand, so that a scenario can hold either as an event. Each
action is journalled in the same transaction as its effect, before its receipt is sent. So is a
refusal, or a late copy of that action might be applied after all. Only the excess of a flood
is remembered no longer than the broker runs.
"""

import json
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache

from pydantic import TypeAdapter, ValidationError

from airlink.actions import (
    Action,
    Clear,
    Jam,
    Move,
    Outcome,
    Pace,
    Pause,
    Point,
    Power,
    Receipt,
    Step,
)
from airlink.codec import ACTION, UnreadableError
from airlink.errors import InputError
from airlink.limits import MAX_NAME_LENGTH
from airlink.messages import Refusal
from airlink.records import Steering
from airlink.section import explain, suggest
from channel_broker.channels.interferers import MAX_INTERFERERS
from channel_broker.events import MoveEvent, SwitchEvent
from channel_broker.game.amendment import Amendment
from channel_broker.game.jamming import Jamming
from channel_broker.game.settings import MAX_EVENTS
from channel_broker.service.clock import Clock
from channel_broker.service.membership import Hold, Member
from channel_broker.service.network import Network

SWITCHED_OFF = "an operator has switched this node off"
MAX_ACTIONS = 100_000  # in one run
ACTIONS_A_SECOND, ACTIONS_AT_ONCE = 10, 30
_MOST_BUSY_SHARE = 0.25  # of the broker's time, where a search for γ* makes actions slow
_TURNED_AWAY_KEPT = 4096
_MOST_LISTED = 32  # waiting nodes in a status


@dataclass(slots=True)
class Settled:
    """An action that was applied or refused, as the journal stores it."""

    id: str
    outcome: Outcome
    slot: int
    text: str
    amendment: Amendment = field(default_factory=Amendment)


@cache
def settled_adapter() -> TypeAdapter[Settled]:
    return TypeAdapter(Settled)


class _NotYetError(Exception):
    """The action can apply in a moment. The message says what it waits for."""


class Control:
    """Judges each action, applies it, and answers with a receipt."""

    def __init__(self, network: Network, earlier: Iterable[Settled] = ()) -> None:
        self.unstored: list[Settled] = []  # to be journalled before any receipt is sent
        self._network, self._game, self._state = network, network.game, network.state
        self._settled = {one.id: one for one in earlier}
        self._added = {i.name for one in self._settled.values() for i in one.amendment.interferers}
        self._turned_away: dict[str, str] = {}  # a flood must not fill the journal
        self._busy_until = 0.0  # each action adds its share of the allowed rate

    @property
    def count(self) -> int:
        return len(self._settled)

    def receive_bytes(self, payload: bytes, now: float) -> Receipt:
        try:
            return self.receive(ACTION.decode(payload), now)
        except UnreadableError as error:
            return self._receipt(_id_in(payload), "refused", str(error))

    def receive(self, action: Action, now: float) -> Receipt:
        if action.run != self._network.run:
            return self._receipt(action.id, "refused", "another run has the network now")
        if not (settled := self._settled.get(action.id)):
            if excess := self._turned_away.get(action.id) or self._excess(now):
                self._turned_away[action.id] = excess
                if len(self._turned_away) > _TURNED_AWAY_KEPT:
                    del self._turned_away[next(iter(self._turned_away))]
                return self._receipt(action.id, "refused", excess)
            began = time.monotonic()
            try:
                settled = self._settled[action.id] = self._settle(action)
            except _NotYetError as wait:
                return self._receipt(action.id, "pending", str(wait))
            self.unstored.append(settled)
            cost = max(1 / ACTIONS_A_SECOND, (time.monotonic() - began) / _MOST_BUSY_SHARE)
            self._busy_until = max(self._busy_until, now) + cost
        return Receipt(action.run, action.id, settled.outcome, settled.slot, settled.text)

    def steering(self) -> Steering:
        """What an operator has set, and who is not on air."""
        network, names = self._network, self._game.medium.site_names
        holds, seeking = network.membership.holds, network.membership.seeking()
        off = {names[site]: hold.node for site, hold in holds.items() if not hold.rebooting}
        waiting = {one.node: one.reason for one in seeking[:_MOST_LISTED]}
        return Steering(network.paused, network.pace, off, waiting)

    def _receipt(self, action: str | None, outcome: Outcome, text: str) -> Receipt:
        return Receipt(self._network.run, action, outcome, self._state.slot, text)

    def _excess(self, now: float) -> str | None:
        if self.count >= MAX_ACTIONS:
            return f"a run takes at most {MAX_ACTIONS:,} actions"
        if self._busy_until - now >= ACTIONS_AT_ONCE / ACTIONS_A_SECOND:
            return f"too many actions; send at most {ACTIONS_A_SECOND} a second"
        return None

    def _settle(self, action: Action) -> Settled:
        slot, amendment = self._state.slot, Amendment()
        try:
            self._check_moment(action)
            if isinstance(action, Jam | Clear | Move):
                text, amendment = self._change_air(action)
            elif isinstance(action, Power) and action.site in self._gateway_names:
                text, amendment = self._switch_gateway(action)
            elif isinstance(action, Power):
                text = self._switch(action)
            else:
                text = self._set_clock(action)
        except (InputError, ValidationError) as error:
            reason = explain(error) if isinstance(error, ValidationError) else str(error)
            reason = reason.removeprefix(f"the move event at slot {slot}: ")  # the action's own
            return Settled(action.id, "refused", slot, reason)
        self._network.changed = True
        return Settled(action.id, "applied", slot, text, amendment)

    def _check_moment(self, action: Action) -> None:
        state, network = self._state, self._network
        if state.ending or state.slot == self._game.settings.last_slot:
            raise InputError("the run has ended")
        if isinstance(action, Pause | Pace):
            return
        if not state.generation:
            raise InputError(f"the run has not started: it waits for {network.waiting_for()}")
        if network.stepping and self._game.players and not network.clock.realtime:
            raise _NotYetError(f"a step is under way, up to slot {state.pause_at:,}")

    def _change_air(self, action: Jam | Clear | Move) -> tuple[str, Amendment]:
        game, slot, details = self._game, self._state.slot, ""
        if isinstance(action, Move) and action.position:
            details = self._gateway_moved(action, action.position)
            move = MoveEvent(
                slot=slot, action="move", gateway=action.site, position=action.position
            )
            text, amendment = move.description, Amendment(events=[move])
        elif isinstance(action, Move):
            site = self._site(action.site)
            move = MoveEvent(slot=slot, action="move", site=action.site, tx=action.tx, rx=action.rx)
            text = move.description + ", though it has no node" * (site not in game.sites)
            amendment, details = Amendment(events=[move]), self._ends_moved(action, site)
        else:
            jamming, sites = Jamming(game.settings, game.medium, slot, self._added), game.sites
            if isinstance(action, Jam):
                text = jamming.jam(action, sites)
            else:
                text = jamming.clear(action.channels)
            amendment = jamming.amendment
        self._check_room(len(amendment.events))
        if len(game.settings.channel.interferers) + len(amendment.interferers) > MAX_INTERFERERS:
            raise InputError(
                f"a scenario holds at most {MAX_INTERFERERS} different interferers; repeat an "
                "earlier jam, or begin a new run"
            )
        self._network.amend(amendment, text)
        self._added |= {one.name for one in amendment.interferers}
        return text + details, amendment

    def _gateway_moved(self, move: Move, to: Point) -> str:
        """Say from where to where it goes, so that an operator can undo it."""
        name, names = move.site, self._gateway_names
        if move.tx or move.rx or (name not in names and name in self._game.medium.site_names):
            raise InputError("a gateway moves to a position, and a site to a tx or an rx")
        if name not in names:
            hint = suggest(name, names) if names else "the scenario has none"
            raise InputError(f"there is no gateway {name!r}; {hint}")
        if not (was := self._game.medium.gateway_places(self._state.slot)[names.index(name)]):
            raise InputError(f"gateway {name} has no position, since the scenario is no geometry")
        if was == to:
            raise InputError(f"gateway {name} is there already")
        return f" {_way(was, to)}"

    def _ends_moved(self, move: Move, site: int) -> str:
        """Say from where to where each end goes, so that an operator can undo it."""
        if not (places := self._game.medium.places(self._state.slot, [site])):
            return ""  # the medium refuses the move
        [place] = places
        ends = {"transmitter": (place[:2], move.tx), "receiver": (place[2:], move.rx)}
        moved = [
            f"its {end} {_way(was, to)}" for end, (was, to) in ends.items() if to and to != was
        ]
        if (move.tx or move.rx) and not moved:
            raise InputError(f"site {move.site} is there already")
        return f": {' and '.join(moved)}"

    def _check_room(self, events: int) -> None:
        """The run must still fit a scenario, where a node comes and goes by two events."""
        of_nodes = 2 * sum(self._state.roll.holders.values())
        if len(self._game.settings.events) + of_nodes + events > MAX_EVENTS:
            raise InputError(f"a scenario of this run would have over {MAX_EVENTS:,} events")

    def _site(self, name: str) -> int:
        if name in self._gateway_names:
            raise InputError(f"{name} is a gateway, which takes a position, not a tx or an rx")
        if name not in (names := self._game.medium.site_names):
            raise InputError(
                f"there is no site {name!r}; {suggest(name, [*self._gateway_names, *names])}"
            )
        return names.index(name)

    @property
    def _gateway_names(self) -> list[str]:
        return [gateway.name for gateway in self._game.medium.gateways]

    def _switch_gateway(self, action: Power) -> tuple[str, Amendment]:
        name, slot, on = action.site, self._state.slot, action.type == "on"
        if action.type == "reboot":
            raise InputError(f"gateway {name} remembers nothing; switch it off, and later on")
        if self._game.medium.gateways_on(slot)[self._gateway_names.index(name)] == on:
            raise InputError(f"gateway {name} is switched {action.type} already")
        for event in self._game.settings.events:
            if event.slot > slot and isinstance(event, SwitchEvent) and event.gateway == name:
                raise InputError(f"the scenario switches gateway {name} at slot {event.slot:,}")
        self._check_room(1)
        switch = SwitchEvent(slot=slot, action="switch-on" if on else "switch-off", gateway=name)
        amendment, text = Amendment(events=[switch]), f"gateway {name} is switched {action.type}"
        self._network.amend(amendment, text)
        return text, amendment

    def _switch(self, action: Power) -> str:
        network, name = self._network, action.site
        site = self._site(name)
        member = next((one for one in self._game.players if one.site == site), None)
        hold = network.membership.holds.get(site)
        if hold and hold.rebooting:
            raise _NotYetError(f"the node at site {name} is still rebooting")
        if action.type == "on":
            if not hold:
                state = "its node is on" if member else "it has no node; start one to fill it"
                raise InputError(f"site {name} is not switched off: {state}")
            if not network.switch_on(site):
                raise _NotYetError(f"the node at site {name} has not been heard from")
            return f"site {name} is switched on"
        if hold:
            raise InputError(f"site {name} is switched off" + " already" * (action.type == "off"))
        if not member or member.gone:
            raise InputError(f"site {name} has no node")
        if member.by_hand_at == self._state.slot:
            # No scenario could let one node come and go within a slot.
            if network.paused:
                raise InputError(f"the node at site {name} has not played a slot yet; step first")
            raise _NotYetError(f"the node at site {name} has not played a slot yet")
        if action.type == "off" and site in network.script.reserved(self._state.slot):
            raise InputError(f"the scenario has a join to come at site {name}")
        self._check_room(2)
        self._switch_off(member, rebooting=action.type == "reboot")
        return f"site {name} " + ("reboots" if action.type == "reboot" else "is switched off")

    def _switch_off(self, member: Member, *, rebooting: bool) -> None:
        """Take a node off the air, and hold its site.

        It is told that it is no member. A node of any release then forgets all, and asks to join.
        """
        network, member.leaving = self._network, None
        network.membership.release(member, "held")
        network.membership.holds[member.site] = Hold(member.node, rebooting)
        refusal = Refusal(network.run, member.session, "stale", SWITCHED_OFF)
        network.outbox.append((member.node, refusal))
        network.switch([(member, "crash" if rebooting else "leave")], [])

    def _pause_at(self, slot: int | None) -> None:
        """Play up to this slot and no further, or with None, go on."""
        self._state.pause_at = slot
        self._network.recorder.flush()  # so that the journal holds every slot up to the pause
        self._network.clock.hold()

    def _set_clock(self, action: Pause | Step | Pace) -> str:
        state, network = self._state, self._network
        if isinstance(action, Pace):
            if network.clock.realtime:
                raise InputError("the real-time clock has no pace: slot_ms sets its speed")
            state.pace, network.clock = action.pace or "max", Clock(None, action.pace)
            speed = f"{action.pace:,.10g} slots a second" if action.pace else "full speed"
            return f"the pace is {speed}"
        if isinstance(action, Step):
            if (left := self._game.settings.last_slot - state.slot) < action.slots:
                raise InputError(f"the run has only {left:,} slots left")
            self._pause_at(state.slot + action.slots)
            return f"the run steps to slot {state.pause_at:,}, and pauses there"
        if action.type == "resume":
            if state.pause_at is None:
                raise InputError("the run is not paused")
            self._pause_at(None)
            return "the run goes on"
        if network.paused:
            raise InputError(f"the run is paused already, at slot {state.slot:,}")
        self._pause_at(state.slot)
        return "the run is paused"


def _way(was: Point, to: Point) -> str:
    return f"from {was[0]:g},{was[1]:g} to {to[0]:g},{to[1]:g}"


def _id_in(payload: bytes) -> str | None:
    """The id of an action that is not well formed, so that its sender finds the refusal."""
    with suppress(ValueError, RecursionError, LookupError, TypeError):
        if isinstance(found := json.loads(payload)["id"], str) and found.isprintable():
            return found[:MAX_NAME_LENGTH] or None
    return None
