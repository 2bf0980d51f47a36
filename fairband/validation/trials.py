"""The trials. Each turns a scenario and its seed into keys, such as `--set` takes."""

import math
from collections import Counter
from contextlib import suppress
from itertools import count
from typing import Any, ClassVar

from airlink.errors import InputError
from airlink.limits import MAX_NODES
from airlink.section import suggest
from channel_broker.channels.models.radio import RadioSection
from channel_broker.channels.physics.sinr import MAX_BURSTY_PER_CHANNEL
from channel_broker.channels.way_back import acknowledged
from channel_broker.events import NodeEvent, SwitchEvent
from channel_broker.game.scheduler import CSMA_POLICY
from fairband.runs.launch.direct import DirectRun
from fairband.scenario.loading import Loaded
from fairband.scenario.trials import TRIAL_NAMES
from fairband.validation.aiming import Play, target
from monitor.analysis.checks.judge import KINDS

Keys = dict[str, Any]

AS_WRITTEN, ALL = "as-written", "all"
SKIPPED_BY_USER = "you chose to skip it"

_FEWEST_SLIPS = 4  # of the worst clock, or a short run would not show what drift does
_MOST_PPM = 100_000
_WAVES = 5  # in which a crowd starts; every start costs the emulator time for each other node


class Trial:
    """One way to make a scenario harder. This base class is `as-written`, which changes nothing."""

    name: ClassVar[str] = AS_WRITTEN
    assumption: ClassVar[str | None] = None  # what a protocol depends on, if it fails here
    control: ClassVar[str] = AS_WRITTEN  # the trial that differs only in keeping that assumption
    interferes: ClassVar[bool] = False  # so it shows nothing unless a node is hit
    harms_the_air: ClassVar[bool] = False  # so it may leave a link short under any protocol

    def __init__(self, loaded: Loaded) -> None:
        self._loaded, self._scenario = loaded, loaded.scenario
        self._settings = settings = loaded.scenario.trials
        self._medium, self._script = loaded.stage()
        self._from, self._until = (
            round(share * self._scenario.last_slot)
            for share in (settings.change_from, settings.change_until)
        )

    def obstacle(self) -> str | None:
        """Why this trial is not played, or None if it is."""
        return SKIPPED_BY_USER if self.name in self._settings.skip else self._cannot_apply()

    def _cannot_apply(self) -> str | None:
        return None

    def changes(self) -> str:
        """What this trial changes, in words."""
        return "nothing changes"

    def keys(self, play: Play) -> Keys:
        """The overrides that make the change. `play` shows where the policy would be."""
        return {}

    def changes_nothing(self) -> bool:
        """Whether the scenario is already as hard as this trial would make it."""
        if self.harms_the_air:
            return False
        with suppress(InputError):  # its runs will say why it cannot apply
            return (
                self._loaded.changed(self.keys(None)).scenario.document()
                == self._scenario.document()
            )
        return False

    def _no_time(self) -> str | None:
        fits = 0 < self._from < self._until < self._scenario.last_slot
        return None if fits else "the run is too short for a change"

    def _unmoved_sites(self) -> list[str]:
        """Those that the scenario leaves alone, starting with another one for each seed."""
        moved = {event.site for event in self._scenario.events if isinstance(event, NodeEvent)}
        names = (self._medium.site_names[site] for site in self._script.starters)
        sites = [name for name in names if name not in moved]
        turn = self._scenario.seed % max(len(sites), 1)
        return sites[turn:] + sites[:turn]

    def _with_events(self, *added: Keys) -> Keys:
        own = [event.model_dump(mode="json", exclude_none=True) for event in self._scenario.events]
        return {"events": [*own, *added]}

    def _with_interferer(self, beside: int, **keys: Any) -> Keys:
        if sender := self._medium.rule == "sinr" and self._medium.sender_at(self._from, beside):
            position, power_dbm = sender
            keys |= {"position": position, "power_dbm": power_dbm + self._settings.over_link_db}
        own = self._scenario.channel.interferers
        written = [one.model_dump(mode="json", exclude_defaults=True) for one in own]
        return {"channel.interferers": [*written, {"name": self._interferer_name(), **keys}]}

    def _interferer_name(self) -> str:
        taken = {one.name for one in self._scenario.channel.interferers}
        names = (self.name + f"-{number}" * (number > 1) for number in count(1))
        return next(name for name in names if name not in taken)


class AckOnly(Trial):
    """A radio cannot tell a collision from a fade: it only learns whether a packet arrived."""

    name, assumption = "ack-only", "a collision flag"

    def changes(self) -> str:
        return "no collision flag, only acknowledgements"

    def keys(self, play: Play) -> Keys:
        return {"radio.feedback": "ack"}


class NoBeacon(Trial):
    """Nothing tells the nodes when to start, or that a node has come or gone."""

    name, assumption = "no-beacon", "a beacon to start in step"

    def changes(self) -> str:
        waves = f", in {_WAVES} waves" * self._in_waves()
        return f"no beacon, and starts up to {self._spread():,} slots apart{waves}"

    def keys(self, play: Play) -> Keys:
        if not self._in_waves():
            return {"radio.beacon": False, "radio.start_spread_slots": self._spread()}
        # `nodes` shapes a geometry, so the later waves start with the first and leave at once.
        events = [
            {"slot": slot, "action": action, "site": site}
            for turn, site in enumerate(self._unmoved_sites())
            if (start := turn % _WAVES * self._spread() // (_WAVES - 1))
            for slot, action in ((1, "leave"), (start, "join"))
        ]
        return {"radio.beacon": False} | self._with_events(*events)

    def _in_waves(self) -> bool:
        crowd = len(self._script.starters) > MAX_NODES
        return crowd and not self._scenario.radio.start_spread_slots

    def _spread(self) -> int:
        wanted = min(self._settings.start_spread_slots, self._from)
        return max(wanted, self._scenario.radio.start_spread_slots)


class Drift(Trial):
    """Each node counts slots by a clock of its own, which runs a little fast or slow."""

    name, assumption = "drift", "a common clock"

    def changes(self) -> str:
        return f"no beacon, and clocks off by up to {self._ppm():g} ppm"

    def keys(self, play: Play) -> Keys:
        return {"radio.beacon": False, "radio.drift_ppm": self._ppm()}

    def _ppm(self) -> float:
        least = min(math.ceil(_FEWEST_SLIPS * 1e6 / self._scenario.last_slot), _MOST_PPM)
        return max(self._settings.drift_ppm, self._scenario.radio.drift_ppm, least)


class SlowFading(Trial):
    """A fade lasts for many slots, so that losses come in runs."""

    name, assumption = "slow-fading", "fades that do not last"
    harms_the_air = True

    def _cannot_apply(self) -> str | None:
        if not isinstance(channel := self._scenario.channel, RadioSection):
            return "a table of deliveries has no fading"
        measured = getattr(channel, "reward", None) == "delivery"
        return "measured delivery has no fading" if measured else None

    def changes(self) -> str:
        keys = self.keys(None)
        added = "Rayleigh " if "channel.fading" in keys else ""
        return f"{added}fades that last {keys['channel.coherence_slots']:,g} slots"

    def keys(self, play: Play) -> Keys:
        channel = self._scenario.channel
        assert isinstance(channel, RadioSection)
        slots = max(self._settings.coherence_slots, channel.coherence_slots or 0)
        fading = {"channel.fading": "rayleigh"} if channel.fading == "none" else {}
        return {**fading, "channel.coherence_slots": slots}


class BurstyBand(Trial):
    """Another network sends in bursts on the channels around the worst node's."""

    name, assumption = "bursts", "a band without bursts"
    interferes = harms_the_air = True

    def _cannot_apply(self) -> str | None:
        bursty = (one for one in self._medium.all_interferers() if one.duty < 1)
        most = max(Counter(n for one in bursty for n in one.channels).values(), default=0)
        full = self._medium.rule == "sinr" and most >= MAX_BURSTY_PER_CHANNEL
        return "a channel already has as many bursty interferers as it can" if full else None

    def changes(self) -> str:
        settings, channels = self._settings, len(self._medium.channel_numbers)
        return (
            f"bursts of {settings.burst_slots:g} slots, {settings.burst_duty:.0%} of the time, "
            f"on {self._width()} of {channels} channels"
        )

    def keys(self, play: Play) -> Keys:
        numbers, width, settings = self._medium.channel_numbers, self._width(), self._settings
        site, channel = target(self._loaded, self._from, play)
        band = sorted(numbers)
        first = min(max(band.index(numbers[channel]) - width // 2, 0), len(band) - width)
        bursts: Keys = {"duty": settings.burst_duty, "burst_slots": settings.burst_slots}
        bursts["channels"] = band[first : first + width]
        if CSMA_POLICY not in self._scenario.policy_names:
            return self._with_interferer(site, **bursts)
        # The installer would avoid what is on air in slot 0.
        switch = {"slot": 1, "action": "switch-on", "interferer": self._interferer_name()}
        return self._with_interferer(site, on=False, **bursts) | self._with_events(switch)

    def _width(self) -> int:
        return math.ceil(self._settings.burst_band * len(self._medium.channel_numbers))


class Churn(Trial):
    """One node leaves and comes back, and another reboots."""

    name, assumption = "churn", "nodes that stay"

    def _cannot_apply(self) -> str | None:
        if len(self._script.starters) < 2:
            return "there is only one node"
        return (
            self._no_time()
            if self._unmoved_sites()
            else "the scenario's own events move every node"
        )

    def changes(self) -> str:
        reboot = f", and another reboots at {self._until:,}" * (len(self._unmoved_sites()) > 1)
        return f"a node leaves at slot {self._from:,}, one joins at {self._back():,}{reboot}"

    def _back(self) -> int:
        """Before a jammer ends, which would otherwise always come with a freed channel."""
        return (self._from + self._until + 1) // 2

    def keys(self, play: Play) -> Keys:
        away, *rebooted = self._unmoved_sites()[:2]
        steps = [(self._from, "leave", away), (self._back(), "join", away)]
        steps += [(self._until, action, site) for site in rebooted for action in ("crash", "join")]
        return self._with_events(
            *({"slot": slot, "action": action, "site": site} for slot, action, site in steps)
        )


class Jammer(Trial):
    """The worst node's channel is unusable for the middle part of the run."""

    name, assumption = "jammer", "keeping its channel"
    interferes = harms_the_air = True

    def _cannot_apply(self) -> str | None:
        scenario, shared = self._scenario, self._medium.rule == "sinr"
        switches = (e for e in scenario.events if e.action == "switch-on" and e.slot < self._until)
        later = {event.interferer for event in switches if isinstance(event, SwitchEvent)}
        own = () if shared else self._medium.all_interferers()
        steady = (one for one in own if one.duty == 1 and (one.on or one.name in later))
        usable = set(self._medium.channel_numbers).difference(*(one.channels for one in steady))
        slots = {scenario.radio.start_spread_slots, *(event.slot for event in scenario.events)}
        needed = (
            1 if shared or scenario.traffic else max(len(self._script.due(slot)) for slot in slots)
        )
        return self._no_time() if len(usable) > needed else "there is no spare channel"

    def changes(self) -> str:
        return f"the worst node's channel is jammed from slot {self._from:,} to {self._until:,}"

    def keys(self, play: Play) -> Keys:
        site, channel = target(self._loaded, self._from, play)
        switches = ((self._from, "switch-on"), (self._until, "switch-off"))
        name, number = self._interferer_name(), self._medium.channel_numbers[channel]
        events = ({"slot": slot, "action": action, "interferer": name} for slot, action in switches)
        return self._with_interferer(site, channels=[number], on=False) | self._with_events(*events)


class Traffic(Trial):
    """Links send only when they have a packet."""

    name, assumption = "traffic", "a packet to send in every slot"

    def changes(self) -> str:
        if self._scenario.traffic:
            return "nothing, as the scenario has traffic of its own"
        return "each link has only a packet a second, with a queue of 8 and 8 tries for each"

    def keys(self, play: Play) -> Keys:
        if self._scenario.traffic:
            return {}
        scenario, checks = self._scenario, self._scenario.checks
        keys: Keys = {"traffic.period_slots": max(1000 / scenario.slot_length_ms, 1)}
        # A need that is a share still holds for packets, but one in bit/s does not.
        if need := max(
            one or 0 for one in (scenario.trials.need, checks.min_delivery, checks.min_reward)
        ):
            keys["trials.need"] = need
        if scenario.demands:
            keys["demands"] = {s: d for s, d in scenario.demands.items() if not isinstance(d, str)}
        stated = self._scenario.checks.model_dump(exclude_defaults=True)
        busy = (name for name in stated if name in KINDS and KINDS[name].needs_busy_links)
        return keys | {f"checks.{name}": None for name in busy}


class OneRadio(Trial):
    """A receiver hears only the channel that it is on, and has to find its sender."""

    name, assumption = "one-radio", "a receiver that hears all channels"

    def changes(self) -> str:
        linger, keys = self._scenario.radio.linger(self._medium.slot_ms), self.keys(None)
        said = []
        if keys.pop("radio.receiver", None):
            said.append(
                f"a receiver hears one channel, and stays {linger:,} slots "
                "where it heard its sender"
            )
        if keys:
            said.append("each radio of a wideband gateway hears one channel, and hops")
        return "; ".join(said) or "nothing, as each gateway's radio hears only one channel already"

    def keys(self, play: Play) -> Keys:
        medium = self._medium
        wideband = (n for n, one in enumerate(medium.gateways) if one.receiver == "wideband")
        keys: Keys = {f"gateways[{number}].receiver": "hopping" for number in wideband}
        own = any(medium.gateway_of(site) is None for site in self._script.sites)
        return keys | ({"radio.receiver": "hopping"} if own else {})


class LostAcks(Trial):
    """Some acknowledgements are lost, so a sender repeats packets that have arrived."""

    name, assumption = "lost-acks", "acknowledgements that always return"
    control = AckOnly.name

    def _cannot_apply(self) -> str | None:
        return None if self._scenario.traffic else "only links with [traffic] repeat a packet"

    def changes(self) -> str:
        own, share = self._scenario.radio.ack_loss, self._settings.ack_loss
        if isinstance(own, str):
            share_lost = f"{100 * share:g}% of them are lost, unless the path loses more"
        else:
            share_lost = f"{100 * max(own, share):g}% of them are lost"
        return f"only acknowledgements, and {share_lost}"

    def changes_nothing(self) -> bool:
        """What the path loses may differ from seed to seed."""
        return self._scenario.radio.ack_loss != "path" and super().changes_nothing()

    def keys(self, play: Play) -> Keys:
        """With a collision flag, a policy would be told of a packet whose sender cannot know."""
        sites, share = self._script.sites, self._settings.ack_loss
        own = self._scenario.radio.ack_loss
        if isinstance(own, str):  # what its worst link loses, over all channels
            air = self._medium.air(0, sites)
            arrive, back = air.means.sum(axis=1), acknowledged(self._medium, 0, sites, air)
            own = float((1 - back.sum(axis=1)[arrive > 0] / arrive[arrive > 0]).max(initial=0))
        return {"radio.feedback": "ack"} | ({"radio.ack_loss": share} if own < share else {})


class All(Trial):
    """Every other trial at once, except `traffic`, which would leave the air mostly idle."""

    name = ALL
    harms_the_air = True

    def changes(self) -> str:
        return "all other trials come together, except traffic"

    def keys(self, play: Play) -> Keys:
        keys: Keys = {}
        for kind in _IN_TURN:  # each sees what those before it did
            if not kind(self._loaded).obstacle():
                keys |= kind(self._loaded.changed(keys)).keys(play)
        return keys


_IN_TURN = (AckOnly, NoBeacon, Drift, OneRadio, LostAcks, SlowFading, BurstyBand, Churn, Jammer)
_KINDS = {AS_WRITTEN: Trial} | {kind.name: kind for kind in Trial.__subclasses__()}
TRIALS: dict[str, type[Trial]] = {name: _KINDS[name] for name in TRIAL_NAMES}


def under_trial(loaded: Loaded, name: str, play: Play = DirectRun.play) -> tuple[Loaded, Keys]:
    """The scenario as this trial plays it, and the keys that make it so."""
    if name not in TRIALS:
        raise InputError(f"--trial: there is no trial {name!r}; {suggest(name, TRIALS)}")
    if loaded.scenario.slots == "endless":
        raise InputError("a trial needs a run with an end: give --slots a number")
    trial = TRIALS[name](loaded)
    if obstacle := trial.obstacle():
        raise InputError(f"the trial {name} cannot apply: {obstacle}")
    try:
        keys = trial.keys(play)
        return loaded.changed(keys), keys
    except InputError as error:
        raise InputError(f"the trial {name} cannot apply: {error}") from None
