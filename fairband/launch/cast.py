"""The nodes that a launcher has to provide, and when."""

from collections import Counter
from dataclasses import dataclass

from fairband.loading import Loaded
from radio_node import registry


@dataclass(frozen=True)
class NodeOrder:
    name: str
    site: str
    policy: str | None  # only a user's file; a welcome names any other
    per_slot: bool


class Cast:
    """Nodes are started one scripted join ahead, so that each is waiting when its slot comes."""

    def __init__(self, loaded: Loaded, *, per_slot: bool) -> None:
        medium, script = loaded.stage()
        held: Counter[int] = Counter()
        self._groups: dict[int, list[NodeOrder]] = {}
        for slot, index in [*((0, site) for site in script.first_sites), *script.joins()]:
            held[index] += 1
            name = f"node-{index}" + (f".{held[index]}" if held[index] > 1 else "")
            site = medium.site_names[index]
            policy = loaded.scenario.policy_at(site).name
            order = NodeOrder(name, site, policy if registry.is_file(policy) else None, per_slot)
            self._groups.setdefault(slot, []).append(order)
        self._provided_until = -1

    def due(self, slot: int) -> list[NodeOrder]:
        """Who to start, now that the joins up to `slot` have happened (-1 before the run)."""
        if not self._groups or self._provided_until > slot:
            return []
        self._provided_until = next(iter(self._groups))
        return self._groups.pop(self._provided_until)
