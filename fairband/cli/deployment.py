"""What differs between services that docker-compose.yml started and those started by hand."""

import os
import shlex
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from airlink.topics import DEFAULT_NETWORK

if TYPE_CHECKING:
    from airlink.connection import Address

_BUNDLED_IN_CHECKOUT = Path("fairband", "scenarios")


@dataclass(frozen=True)
class Deployment:
    """How this service was started: by Docker Compose or by hand."""

    results: str | None  # under Compose, the folder of runs as the host knows it

    @classmethod
    def from_environment(cls) -> "Deployment":
        return cls(os.environ.get("FAIRBAND_COMPOSE_RESULTS"))

    @property
    def compose(self) -> bool:
        return self.results is not None

    def shown(self, folder: Path) -> str:
        """A run's folder as the user knows it, which under Compose is its path on the host."""
        return f"{self.results.rstrip('/')}/{folder.name}" if self.results else str(folder)

    def watch_for_edits(self, scenario: str) -> Callable[[], str | None]:
        """Return a function that says so while the scenario's file differs from the one played."""
        from fairband.scenario.loading import BUNDLED

        file, up = Path(scenario), "up"
        # Under Compose, a bundled scenario is the image's copy, and the checkout is mounted here.
        built_in = BUNDLED / f"{scenario}.toml"
        if bundled := self.compose and not file.is_file() and built_in.is_file():
            file, up = _BUNDLED_IN_CHECKOUT / built_in.name, "up --build"

        @lru_cache(1)
        def content(modified: int) -> bytes:
            return file.read_bytes()

        def look() -> bytes | None:
            with suppress(OSError):
                return content(file.stat().st_mtime_ns) if file.is_file() else None
            return None

        first = built_in.read_bytes() if bundled else look()
        restart = "stop the channel broker, and start it on another folder"
        if self.compose:
            restart = f"type `docker compose down`, and then `{up}`"
        notice = (
            f"The scenario {file.name} has been edited, but a run keeps the one that it began "
            f"with. To play the new one, {restart}."
        )
        return lambda: notice if first and look() not in (first, None) else None

    def add_nodes(self, address: "Address", lacking: int, total: int) -> str:
        """Return advice on how to start the nodes that are lacking."""
        opening = "To add nodes" if self.compose else f"Start {lacking} more, each with"
        return f"{opening}: {self.node_command(address, str(total))}"

    def node_command(self, address: "Address", total: str) -> str:
        """The command that adds a node. Under Compose, it names how many there are to be."""
        if self.compose:
            return f"docker compose up -d --no-recreate --scale radio-node={total}"
        words = ["fairband", "node", "--mqtt", address.server.url]
        words += ["--network", address.network] if address.network != DEFAULT_NETWORK else []
        return shlex.join(words)
