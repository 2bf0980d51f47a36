"""What a networked run needs from whatever hosts its nodes."""

from typing import Protocol

from airlink.connection import Address
from airlink.server import Server
from fairband.runs.launch.node_orders import NodeOrder


class NodeRuntime(Protocol):
    """Starts and stops the nodes of a networked run.

    Every method may block, and all are called from one thread at a time.
    """

    def start_server(self) -> Server:
        """Start an MQTT server for this run alone, and say how this host reaches it."""

    def prepare(self) -> None:
        """Get ready to start nodes, before it is known where they will connect."""

    def start_node(self, order: NodeOrder, address: Address) -> None: ...

    def crash(self, name: str) -> None:
        """Kill a node without warning."""

    def reap(self) -> dict[str, str]:
        """Return the nodes that have ended since the last call, each with the reason."""

    def close(self) -> None:
        """Remove everything that was started."""
