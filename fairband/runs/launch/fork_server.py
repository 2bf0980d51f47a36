"""Gives each node a process, forked from one that has already done the imports.

Importing takes far longer than anything else that a node does at its start, so this makes the
start of a run nearly independent of the number of nodes. The fork server itself has no thread
and no event loop, and is told nothing of the scenario.
"""

import errno
import gc
import multiprocessing
import os
import signal
import sys
import threading
import time
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import TYPE_CHECKING, Any

import numpy as np

from airlink.codec import DOWNLINK, UPLINK
from airlink.connection import on_signal, run_loop
from airlink.errors import FairbandError, RunError
from radio_node import builds
from radio_node.service import NodeService

if TYPE_CHECKING:
    from multiprocessing.context import ForkContext

_GRACE_SECONDS = 3.0
_ATOMIC_BYTES = 3900  # a pipe keeps writes of up to 4,096 bytes apart
_FILES_WANTED = 1024
_SPARE_FILES = 24


class ForkServer:
    """Starts, kills and reaps the processes of nodes, on behalf of `ProcessRuntime`."""

    def __init__(self) -> None:
        method: Any = "fork" if sys.platform == "linux" else "spawn"  # elsewhere fork is unsafe
        self._context: ForkContext = multiprocessing.get_context(method)
        self._nodes: dict[str, BaseProcess] = {}
        # All nodes share one pipe, to save open files.
        self._error_reader, self._error_writer = self._context.Pipe(duplex=False)
        self._errors: dict[str, str] = {}
        _ = UPLINK.adapter, DOWNLINK.adapter, np.random  # built once here, and inherited
        gc.freeze()
        self._most_files = _allow_more_files()

    def start(self, **order: Any) -> None:
        process = self._context.Process(target=_node_main, args=(order, self._error_writer))
        try:
            if 2 * len(self._nodes) + _SPARE_FILES > self._most_files:  # the node inherits them
                raise OSError(errno.EMFILE, os.strerror(errno.EMFILE))
            process.start()
        except OSError as error:
            limit = "ulimit -n" if error.errno == errno.EMFILE else "ulimit -u"
            raise RunError(
                f"cannot start more than {len(self._nodes)} nodes: {error.strerror}. Raise "
                f"`{limit}`, or use --transport inprocess"
            ) from None
        self._nodes[order["name"]] = process

    def crash(self, name: str) -> None:
        if name in self._nodes:
            self._nodes[name].kill()

    def reap(self) -> dict[str, str]:
        """Return the nodes that have ended since the last call, each with the reason."""
        ended = {name: process for name, process in self._nodes.items() if not process.is_alive()}
        while self._error_reader.poll():
            name, _, words = (
                self._error_reader.recv_bytes().decode(errors="replace").partition("\n")
            )
            self._errors[name] = words
        exit_reasons = {}
        for name, process in ended.items():
            silent = f"its process ended with status {process.exitcode}"
            exit_reasons[name] = self._errors.pop(name, silent)
            self._nodes.pop(name).close()
        return exit_reasons

    def close(self) -> None:
        processes = list(self._nodes.values())
        for process in processes:
            process.terminate()
        deadline = time.monotonic() + _GRACE_SECONDS
        for process in processes:
            process.join(max(0, deadline - time.monotonic()))
            process.kill()
            process.join()


def _allow_more_files() -> int:
    """Raise the limit on open files towards what the largest network needs, and return it."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < _FILES_WANTED:
            allowed = _FILES_WANTED if hard < 0 else min(hard, _FILES_WANTED)
            resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
            return allowed
    return _FILES_WANTED


def _node_main(order: dict[str, Any], error_writer: Connection) -> None:
    """Run one node in its own process, and send any error back to the fork server."""
    np.random.seed()  # after a fork, the global generator would draw alike in every node
    threading.Thread(target=_end_with_the_fork_server, daemon=True).start()
    if library := order.pop("library", None):  # so that no node has to compile its C file
        builds.current.libraries[order["policy"]] = bytes.fromhex(library)
    try:
        run_loop(_serve(order))
    except FairbandError as error:
        error_writer.send_bytes(
            f"{order['name']}\n".encode() + str(error).encode()[-_ATOMIC_BYTES:]
        )


async def _serve(order: dict[str, Any]) -> None:
    service = NodeService(**order)
    on_signal(signal.SIGTERM, service.stop)
    await service.run()


def _end_with_the_fork_server() -> None:
    fork_server = multiprocessing.parent_process()
    assert fork_server
    fork_server.join()
    os._exit(3)
