"""The nodes that a launcher has to provide, and when."""

from collections import Counter
from dataclasses import dataclass

from fairband.loading import Loaded
from radio_node import registry


@dataclass(frozen=True)
class NodeOrder:
    name: str
    site: str
    policy: str | None  # only a user's file or class; a welcome names any other
    per_slot: bool
    parcel: str = ""  # of that class, in hex


def node_name(site: int, holders_before: int) -> str:
    return f"node-{site}" + (f".{holders_before + 1}" if holders_before else "")


class Cast:
    """Nodes are started one scripted join ahead, so that each is waiting when its slot comes."""

    def __init__(self, loaded: Loaded, *, per_slot: bool) -> None:
        medium, script = loaded.stage()
        parcels = {name: parcel.hex() for name, parcel in loaded.parcels.items()}
        held: Counter[int] = Counter()
        self._groups: dict[int, list[NodeOrder]] = {}
        for slot, index in [*((0, site) for site in script.first_sites), *script.joins()]:
            name = node_name(index, held[index])
            first = not held[index] and index in script.starters
            held[index] += 1
            site = medium.site_names[index]
            policy = loaded.scenario.policy_at(site).name
            parcel = parcels.get(policy, "")
            own = policy if parcel or registry.is_file(policy) else None
            order = NodeOrder(name, site, own, per_slot, parcel)
            self._groups.setdefault(0 if first else slot, []).append(order)
        self._provided_until = -1

    def due(self, slot: int) -> list[NodeOrder]:
        """Who to start, now that the joins up to `slot` have happened (-1 before the run)."""
        if not self._groups or self._provided_until > slot:
            return []
        self._provided_until = next(iter(self._groups))
        return self._groups.pop(self._provided_until)
