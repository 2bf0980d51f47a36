"""Serves the dashboard from a thread of its own, for as long as a `with` block lasts."""

import errno
import ipaddress
import logging
import os
import socket
import threading
from dataclasses import replace
from types import TracebackType
from typing import Self

import uvicorn

from airlink.connection import run_loop
from airlink.errors import FairbandError, InputError
from monitor.dashboard.app import Routes
from monitor.dashboard.feed import Feed
from monitor.dashboard.guard import Guard
from monitor.dashboard.handover import Handover
from monitor.dashboard.plans import Plans
from monitor.dashboard.steering import Controls, SteeringRoutes

_FAREWELL_SECONDS = 2  # for open pages to take the final state
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class DashboardServer:
    """The dashboard's web server."""

    def __init__(
        self, host: str, port: int, controls: Controls, *, private: bool, token: str | None
    ) -> None:
        """`private` says that only this host can reach the port, whatever its address."""
        guard = Guard(private, token)
        self._feed = Feed()
        self._handover = Handover()
        self.watch, self.reported = self._feed.watch, self._handover.reported
        self._socket = _listen(host, port)
        if ipaddress.ip_address(self._socket.getsockname()[0]).is_loopback:
            guard = replace(guard, private=True)
        steering = SteeringRoutes(self._feed, controls, guard, self._handover)
        config = uvicorn.Config(
            Routes(self._feed, controls.folder, Plans(controls.plan)).app(steering.routes()),
            http="h11",
            ws="none",
            lifespan="off",
            log_config=None,
            log_level="error",
            access_log=False,
            server_header=False,
            headers=list(_HEADERS.items()),
            timeout_graceful_shutdown=_FAREWELL_SECONDS,
        )
        self._server = uvicorn.Server(config)
        self._thread = threading.Thread(target=self._serve, name="dashboard", daemon=True)

    @property
    def url(self) -> str:
        host, port = self._socket.getsockname()[:2]
        host = "localhost" if host in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
        return f"http://{host}:{port}/"

    def end(self) -> None:
        """Show the final state. The pages can fetch the results until the `with` block is left."""
        pages = self._feed.pages
        self._feed.close()
        if snapshot := self._feed.snapshot:
            self._handover.expect(snapshot.header.run, pages)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(
        self, kind: object, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        reason = str(error) if isinstance(error, FairbandError) else None
        self._feed.close(reason, settled=not isinstance(error, KeyboardInterrupt))
        if not isinstance(error, KeyboardInterrupt):
            self._handover.finish()
        # Cutting off a client that has stopped reading is no error of the run's.
        logging.getLogger("uvicorn.error").setLevel(logging.CRITICAL)
        self._server.should_exit = True
        self._thread.join(2 * _FAREWELL_SECONDS)
        self._socket.close()

    def _serve(self) -> None:
        run_loop(self._server.serve([self._socket]))


def _listen(host: str, port: int) -> socket.socket:
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise InputError(f"--dashboard-host {host!r:.80} is no address or known name") from None
    family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    try:
        return socket.create_server(address, family=family)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            cause = "the port is in use; choose another with --dashboard-port (0 picks a free one)"
        elif error.errno == errno.EADDRNOTAVAIL:
            cause = "this machine has no such address; check --dashboard-host"
        else:
            cause = os.strerror(error.errno or 0)
        raise InputError(f"cannot serve the dashboard on {host} port {port}: {cause}") from None
