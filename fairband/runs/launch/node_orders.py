"""The nodes that a launcher has to provide, and when."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from channel_broker.game.script import Script, node_name
from fairband.scenario.loading import Loaded
from radio_node import registry


@dataclass(frozen=True)
class NodeOrder:
    """What a launcher needs to start one node."""

    name: str
    site: str
    policy: str | None  # only a user's file or class; a welcome names any other
    per_slot: bool
    pickled: str = ""  # of that class, in hex


def scripted_nodes(script: Script) -> Iterator[tuple[int, int, int]]:
    """Each node of a script in turn: its first slot, its site, and how many held that before."""
    held: Counter[int] = Counter()
    for slot, site in [*((0, site) for site in script.first_sites), *script.joins()]:
        yield slot, site, held[site]
        held[site] += 1


class NodeOrders:
    """The nodes of a run, in the order in which to start them.

    Nodes are started one scripted join ahead, so that each is waiting when its slot comes.
    """

    def __init__(self, loaded: Loaded, *, per_slot: bool) -> None:
        medium, script = loaded.stage()
        pickled_policies = {
            name: pickled.hex() for name, pickled in loaded.pickled_policies.items()
        }
        self._groups: dict[int, list[NodeOrder]] = {}
        for slot, index, before in scripted_nodes(script):
            name, first = node_name(index, before), not before and index in script.starters
            site = medium.site_names[index]
            policy = loaded.scenario.policy_at(site).name
            pickled = pickled_policies.get(policy, "")
            own = policy if pickled or registry.is_file(policy) else None
            order = NodeOrder(name, site, own, per_slot, pickled)
            self._groups.setdefault(0 if first else slot, []).append(order)
        self._provided_until = -1

    def due(self, slot: int) -> list[NodeOrder]:
        """Who to start, now that the joins up to `slot` have happened (-1 before the run)."""
        if not self._groups or self._provided_until > slot:
            return []
        self._provided_until = next(iter(self._groups))
        return self._groups.pop(self._provided_until)
