"""Child processes, and the runtime that gives each node one."""

import json
import os
import subprocess
import sys
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from airlink.connection import Address
from airlink.errors import FairbandError, InputError, RunError
from airlink.server import Server
from fairband.runs.launch.node_orders import NodeOrder
from radio_node import builds

_GRACE_SECONDS = 5.0
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


def policies_environment() -> dict[str, str]:
    """Return the environment variables for a process that runs policies.

    They hold the caller's import path, so that a policy finds what it found when it was checked.
    """
    path = os.pathsep.join(os.fspath(entry) or os.curdir for entry in sys.path)
    return {**_ONE_THREAD, **os.environ, "PYTHONPATH": path}


class WorkerProcess:
    """A process that runs `worker.py`, in its own session so that Ctrl-C does not reach it."""

    def __init__(self, role: str) -> None:
        self._role = role
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "fairband.runs.launch.worker", role],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=policies_environment() if role == "nodes" else {**_ONE_THREAD, **os.environ},
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        assert self._process.stdin and self._process.stdout
        self._input, self._output = self._process.stdin, self._process.stdout

    @property
    def running(self) -> bool:
        return self._process.poll() is None

    def tell(self, **request: Any) -> None:
        with suppress(OSError):  # it has died, which `running` will show
            self._input.write(json.dumps(request, default=asdict).encode() + b"\n")
            self._input.flush()

    def reply(self) -> dict[str, Any]:
        """Read its next reply. Raises the worker's error if it sent one, or has died."""
        reply: dict[str, Any] = json.loads(self._output.readline() or b"{}")
        if reply and "error" not in reply:
            return reply
        status = self._process.wait()
        kind = InputError if status == InputError.exit_status else RunError
        how = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
        raise kind(reply.get("error", f"the {self._role} process {how}"))

    def error(self) -> FairbandError:
        """Return the error with which it has ended."""
        try:
            while True:
                self.reply()
        except FairbandError as error:
            return error

    def ask_to_stop(self, failure: str = "") -> None:
        """Ask it to stop, by closing its standard input. `failure` says why the run failed."""
        if not self._input.closed:
            with suppress(OSError), self._input:
                self._input.write(failure.encode())

    def close(self) -> None:
        self.ask_to_stop()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_GRACE_SECONDS)
        self._process.kill()
        self._process.wait()
        self._output.close()


class ProcessRuntime:
    """Runs each node, and the MQTT server if one is needed, in a process on this machine."""

    def __init__(self) -> None:
        self._server: WorkerProcess | None = None
        self._fork_server: WorkerProcess | None = None

    def prepare(self) -> None:
        self._fork_server = WorkerProcess("nodes")

    def start_server(self) -> Server:
        self._server = WorkerProcess("server")
        return Server("127.0.0.1", self._server.reply()["port"])

    def start_node(self, order: NodeOrder, address: Address) -> None:
        library = builds.current.libraries.get(order.policy or "", b"")
        self._call("start", address=address, library=library.hex(), **asdict(order))

    def crash(self, name: str) -> None:
        self._call("crash", name=name)

    def reap(self) -> dict[str, str]:
        if self._server and not self._server.running:
            raise RunError("the embedded MQTT server has died")
        return dict(self._call("reap"))

    def close(self) -> None:
        for child in (self._fork_server, self._server):  # the nodes need the server to say goodbye
            if child:
                child.close()

    def _call(self, method: str, **arguments: Any) -> Any:
        assert self._fork_server
        self._fork_server.tell(method=method, **arguments)
        return self._fork_server.reply()["result"]
