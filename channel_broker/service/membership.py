"""Who holds which site, who is waiting for one, and who has gone."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

from airlink.limits import HEARTBEAT_SECONDS, MAX_NODES
from airlink.messages import FeedbackMessage
from airlink.records import ChangeKind
from channel_broker.game.state import Player

MAX_CANDIDATES = 4 * MAX_NODES
# A live node speaks in every beat, so one silent for this many is suspect.
SUSPECT_BEATS = 3
_DEPARTURES_KEPT = 2 * MAX_NODES

Departure = ChangeKind | Literal["held"]


@dataclass(slots=True)
class Candidate:
    """A node that has asked to join. It is not stored, since the node keeps asking."""

    node: str
    session: str
    site: int | None
    policy: str | None
    source: str | None = None
    silent_beats: int = 0
    called: bool = False  # true from a roll call until it speaks
    reason: str = ""  # why it has no site, as it was last told


@dataclass(slots=True)
class Hold:
    """Keeps a site for a node that an operator has switched off, or is rebooting.

    That node goes on asking to join. If it stops, the hold ends.
    """

    node: str
    rebooting: bool
    silent_beats: int = 0


@dataclass(slots=True, eq=False, kw_only=True)
class Member(Player):
    """A node that holds a site, with the state of its exchange of messages."""

    session: str
    next: int = 0  # where its next plan starts
    seq: int = 0  # its latest plan, which is either in `playback` or answered by `reply`
    reply: FeedbackMessage | None = None
    silent_beats: int = 0
    idle_beats: int = 0  # beats for which it has had no plan
    asked_at: float | None = None  # when its last feedback was sent, to measure its latency
    called: bool = False  # true from a roll call until it speaks

    def heard(self) -> None:
        """Note a sign of life, which also cancels a timeout."""
        self.silent_beats, self.leaving, self.called = 0, None, False

    @property
    def in_doubt(self) -> bool:
        """Whether it has neither answered a roll call nor timed out yet."""
        return self.called and not self.leaving

    @property
    def gone(self) -> bool:
        """Whether it has left for good. One that timed out may yet wake before it is removed."""
        return self.leaving is not None and self.leaving.kind != "timeout"


@dataclass(slots=True)
class Roll:
    """The part of membership that a checkpoint stores."""

    members: list[Member] = field(default_factory=list)  # in order of site
    holders: dict[int, int] = field(default_factory=dict)  # how many have held each site
    departed: dict[str, Departure] = field(default_factory=dict)  # by `_key`
    sources: dict[str, list[str]] = field(default_factory=dict)  # hashes of code, by `_role`
    holds: dict[int, Hold] = field(default_factory=dict)  # by site


class Membership:
    """Keeps the members and the candidates, pairs candidates with sites, and counts silence."""

    def __init__(self, roll: Roll, site_count: int, timeout: float) -> None:
        self.members = roll.members
        self.holds = roll.holds
        self.by_node = {member.node: member for member in roll.members}
        self.candidates: dict[str, Candidate] = {}  # in order of arrival
        self.calls_roll = False  # set by a transport on which nodes can die unseen
        self._roll = roll
        self._site_count = site_count
        self._beats_allowed = math.ceil(timeout / HEARTBEAT_SECONDS)

    def call_roll(self, but: Candidate | None = None) -> None:
        """Start a roll call: mark everyone as unconfirmed until it next speaks.

        A plan plays on after its node has died, so only a new message shows that it lives.
        """
        everyone: list[Member | Candidate] = [*self.members, *self.candidates.values()]
        for one in everyone:
            one.called = self.calls_roll and one is not but

    @property
    def in_doubt(self) -> bool:
        return any(member.in_doubt for member in self.members)

    def recently_asking(self) -> int:
        """Count the candidates that name no site and may yet answer the roll call."""
        asking = (c for c in self.candidates.values() if c.site is None and c.called)
        return sum(candidate.silent_beats < SUSPECT_BEATS for candidate in asking)

    def runs_other_code(self, candidate: Candidate) -> bool:
        """Whether the nodes that asked for this site, under this label, all ran other code."""
        known = self._roll.sources.get(_role(candidate), [])
        return bool(candidate.source and known) and candidate.source not in known

    def departure(self, node: str, session: str) -> Departure | None:
        """How this session ended, or None if it is not known to have."""
        return self._roll.departed.get(_key(node, session))

    def held_site(self, node: str) -> int | None:
        return next((site for site, hold in self.holds.items() if hold.node == node), None)

    def seeking(self) -> list[Candidate]:
        """The candidates for which no site is held."""
        held = {hold.node for hold in self.holds.values()}
        return [candidate for candidate in self.candidates.values() if candidate.node not in held]

    def pair_with(self, sites: Iterable[int]) -> dict[int, Candidate]:
        """Choose a candidate for each site: one that names it, or else one that names none."""
        eligible = [c for c in self.seeking() if c.node not in self.by_node]
        unnamed = (candidate for candidate in eligible if candidate.site is None)
        pairs = {}
        for site in sites:
            named = (candidate for candidate in eligible if candidate.site == site)
            if candidate := next(named, None) or next(unnamed, None):
                pairs[site] = candidate
        return pairs

    def pair_freely(
        self, reserved: set[int], first: Iterable[int] = (), due: Iterable[int] = ()
    ) -> dict[int, Candidate]:
        """Pair every candidate that can have a site now, counting leaving members' sites as free.

        While a script has joins to come, candidates who could serve them are held back, except
        for the `first` sites of the run and those at which the script has a node `due`. Those
        who name no site also wait while one of the lowest sites is in doubt, so that the nodes
        that replace dead ones play the same network.
        """
        first, seeking = list(first), self.seeking()
        taken = {member.site for member in self.members if not (member.leaving or member.called)}
        taken |= self.holds.keys()
        doubted = {member.site for member in self.members if member.in_doubt}
        free = [site for site in range(self._site_count) if site not in taken | reserved]
        offered = first + [site for site in free if site not in first]
        wanted = first or sorted(set(due) - taken)
        pairs: dict[int, Candidate] = {}
        for candidate in seeking:
            if candidate.site is not None and candidate.site in set(offered) - doubted:
                pairs.setdefault(candidate.site, candidate)
        spare = (site for site in (wanted if reserved else offered) if site not in pairs)
        unnamed = (c for c in seeking if c.site is None and not c.called)
        lowest = dict(zip(spare, unnamed, strict=False))
        return pairs if doubted & lowest.keys() else pairs | lowest

    def enrol(self, candidate: Candidate, member: Member) -> None:
        """Note that a candidate has become this member."""
        if candidate.source and len(self._roll.sources) < MAX_CANDIDATES:
            known = self._roll.sources.get(_role(candidate), [])
            self._roll.sources[_role(candidate)] = [*dict.fromkeys([*known, candidate.source])][
                -MAX_NODES:
            ]
        del self.candidates[candidate.node]
        self.by_node[member.node] = member

    def release(self, member: Member, kind: Departure) -> None:
        del self.by_node[member.node]
        self.remember(member.node, member.session, kind)

    def remember(self, node: str, session: str, kind: Departure) -> None:
        """Note that a session is over, so that a late copy of its join admits nobody."""
        departed = self._roll.departed
        departed[_key(node, session)] = kind
        if len(departed) > _DEPARTURES_KEPT:
            del departed[next(iter(departed))]

    def count_beat(self) -> list[Member]:
        """Age everyone by one beat, and return the members who have just timed out."""
        for candidate in list(self.candidates.values()):
            candidate.silent_beats += 1
            if candidate.silent_beats > self._beats_allowed:
                del self.candidates[candidate.node]
        for site, hold in list(self.holds.items()):
            hold.silent_beats += 1
            if hold.silent_beats > self._beats_allowed:
                del self.holds[site]
        for member in self.members:
            member.silent_beats += 1
            member.idle_beats += member.playback is None
        return [m for m in self.members if m.silent_beats > self._beats_allowed and not m.leaving]

    def reset_silence(self) -> None:
        everyone: list[Member | Hold] = [*self.members, *self.holds.values()]
        for one in everyone:
            one.silent_beats = 0


def _role(candidate: Candidate) -> str:
    """The key under which hashes of code are kept: the site asked for and the policy's label."""
    return f"{candidate.site}\n{candidate.policy}"


def _key(node: str, session: str) -> str:
    return f"{node}\n{session}"
