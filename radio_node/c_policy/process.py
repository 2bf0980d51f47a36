"""fairband's end of a host process: starts it, exchanges messages, and says how it ended."""

import os
import signal
import subprocess
import sys
import tempfile
import weakref
from contextlib import ExitStack, suppress
from pathlib import Path

from airlink.errors import InputError
from airlink.records import KILLED_FROM_OUTSIDE
from radio_node.c_policy.compiler import SUFFIX
from radio_node.c_policy.structs import FAILED, HEADER
from radio_node.failures import KilledError, PolicyError

_SCRIPT = Path(__file__).with_name("host.py")
_CALL_SECONDS = "2"
_EXIT_SECONDS = 5
# No mistake in a policy raises these. Its time limit is no signal: the host reports that itself.
_FROM_OUTSIDE = {"SIGKILL", "SIGTERM", "SIGINT", "SIGHUP", "SIGQUIT", "SIGUSR1", "SIGUSR2"}
_USUAL_CAUSES = {
    "SIGSEGV": "a bad pointer or index, or a stack overflow",
    "SIGBUS": "a bad pointer, or a damaged library",
    "SIGABRT": "a failed assert, or a call of abort",
    "SIGFPE": "a whole number divided by zero",
    "SIGILL": "undefined behaviour, or code for another processor",
}


class HostProcess:
    """A child process that has loaded a library. It ends when this object is dropped."""

    def __init__(self, library: Path | bytes, label: str) -> None:
        """`library` is a file or its content. `label` names the policy's file in messages."""
        self._label = label
        # With -u the C library's output is unbuffered too, so a crash loses none of it.
        python = [sys.executable, "-I", "-S", "-B", "-u"]
        seconds = _call_seconds()
        files = ExitStack()
        try:
            path, inherited = _as_file(library, files)
            self._child = child = subprocess.Popen(
                [*python, _SCRIPT, path, str(seconds), str(os.getpid())],
                pass_fds=inherited,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                process_group=0,  # Ctrl-C is for the parent alone
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        except OSError as error:
            files.close()
            raise PolicyError(
                f"cannot start a process for {label}: {error.strerror}. Each node needs one, and "
                "two open files; see `ulimit -u` and `ulimit -n`"
            ) from None
        if inherited:
            files.close()
        assert child.stdin and child.stdout
        self._requests, self._replies = child.stdin, child.stdout
        self.close = weakref.finalize(self, _end, child, files, os.getpid())

    def send(self, kind: int, body: bytes, *, flush: bool = True) -> None:
        try:
            self._requests.write(HEADER.pack(kind, len(body)) + body)
            if flush:
                self._requests.flush()
        except OSError:  # it has ended, and `receive` will say why
            pass

    def receive(self, function: str) -> tuple[int, bytes]:
        """Wait for the next message. `function` is what a failure is blamed on."""
        header = self._replies.read(HEADER.size)
        if len(header) == HEADER.size:
            kind, size = HEADER.unpack(header)
            body = self._replies.read(size)
            if kind != FAILED and len(body) == size:
                return kind, body
            problem = body.decode(errors="replace") if kind == FAILED else self._ending()
        else:
            problem = self._ending()
        self.close()
        raise PolicyError(f"{self._label}: {function} {problem}")

    def _ending(self) -> str:
        """Say how the policy ended its process, or raise KilledError if it did not."""
        try:
            status = self._child.wait(_EXIT_SECONDS)
        except subprocess.TimeoutExpired:
            return "closed a file that it had not opened"
        if status >= 0:
            return f"ended its process, with status {status}"
        name = next((one.name for one in signal.Signals if one == -status), f"signal {-status}")
        if name in _FROM_OUTSIDE:
            self.close()
            raise KilledError(
                f"{KILLED_FROM_OUTSIDE} by {name}, which shows no fault in {self._label}"
            )
        if cause := _USUAL_CAUSES.get(name):
            return f"crashed with {name}, which usually means {cause}"
        return f"was killed by {name}"


def _as_file(library: Path | bytes, files: ExitStack) -> tuple[Path, list[int]]:
    """Return a path from which a child can load it, and the descriptors that the child needs.

    On Linux the file has no name on any disk, so even a killed process leaves nothing behind.
    """
    if isinstance(library, Path):
        return library, []
    if hasattr(os, "memfd_create"):
        memory = files.enter_context(os.fdopen(os.memfd_create("policy"), "wb"))
        memory.write(library)
        memory.flush()
        return Path(f"/proc/self/fd/{memory.fileno()}"), [memory.fileno()]
    path = Path(files.enter_context(tempfile.TemporaryDirectory()), f"policy{SUFFIX}")
    path.write_bytes(library)
    return path, []


def _end(child: "subprocess.Popen[bytes]", files: ExitStack, parent: int) -> None:
    if os.getpid() == parent:  # a fork has only a copy of the object
        child.kill()
        with suppress(OSError), files, child:  # closes its pipes, and waits for it
            pass


def _call_seconds() -> float:
    """The processor time that one call of the policy may take."""
    text = os.environ.get("FAIRBAND_C_CALL_SECONDS") or _CALL_SECONDS
    with suppress(ValueError):
        if float(text) > 0:
            return float(text)
    raise InputError(f"FAIRBAND_C_CALL_SECONDS takes a number above 0, not {text!r}")
