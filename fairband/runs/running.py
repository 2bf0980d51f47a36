"""One run from start to finish, on any transport. The command and the Python API share it."""

import tempfile
import threading
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypeVar

from airlink.errors import InputError, RunError
from airlink.records import Record
from airlink.server import Server
from airlink.topics import DEFAULT_NETWORK, check_name
from channel_broker.game.script import refuse_crowd
from channel_broker.service.store import new_run_id
from fairband.runs.launch.runtime import NodeRuntime
from fairband.scenario.loading import Loaded

if TYPE_CHECKING:
    from fairband.runs.launch.operator import Operator
    from monitor.analysis.run import Analysis
    from monitor.core import MonitorCore

T = TypeVar("T")


@dataclass(frozen=True)
class Setup:
    """How to run a scenario. None of it changes the result."""

    transport: Literal["mqtt", "inprocess"] = "mqtt"
    server: Server | None = None
    network: str = DEFAULT_NETWORK
    runtime: Literal["process", "docker"] = "process"
    per_slot: bool = False

    def __post_init__(self) -> None:
        check_name(self.network, "network name")
        if self.transport not in ("mqtt", "inprocess"):
            raise InputError(f"the transport is mqtt or inprocess, not {self.transport!r}")
        if self.runtime not in ("process", "docker"):
            raise InputError(f"the runtime is process or docker, not {self.runtime!r}")
        if self.transport == "inprocess" and self.runtime == "docker":
            raise InputError("containers talk over MQTT: drop --transport inprocess")


@dataclass
class Run:
    """One run of a loaded scenario. Setting `stop` ends it early."""

    loaded: Loaded
    setup: Setup
    watch: Callable[["MonitorCore"], None] | None = None  # called from the run's own thread
    announce: Callable[[Server], None] | None = None
    on_record: Callable[[Record], None] | None = None
    operator: "Operator | None" = None  # lets a dashboard steer the run
    id: str = field(default_factory=new_run_id)
    stop: threading.Event = field(default_factory=threading.Event)

    def __post_init__(self) -> None:
        compile_beforehand()

    def play(self, folder: Path | None) -> "Analysis":
        """Play the run, and return its analysis. After Ctrl-C it is partial, and `stop` is set."""
        if self.loaded.pickled_policies and self.setup.runtime == "docker":
            name = next(iter(self.loaded.pickled_policies))
            raise InputError(
                f"a container cannot take the class {name}, since it "
                "has its own Python and packages: save it in a file, and give it as FILE.py:Name"
            )
        if self.setup.transport != "inprocess" or self._needs_messages:
            refuse_crowd(self.loaded.stage()[0])
        if folder is not None:
            claim_folder(folder)
        play = self._in_process if self.setup.transport == "inprocess" else self._over_mqtt
        analysis = interruptibly(lambda: play(folder), self.stop)
        if analysis is None:
            raise RunError("stopped before the run began")
        return analysis

    @property
    def _needs_messages(self) -> bool:
        scenario = self.loaded.scenario
        return bool(self.setup.per_slot or scenario.pace or scenario.slot_ms or self.operator)

    def _in_process(self, folder: Path | None) -> "Analysis":
        from channel_broker.service.journal import JournalWriter
        from fairband.runs.launch.direct import DirectRun
        from fairband.runs.launch.messages import MessageRun
        from monitor.outputs import write_results

        with ExitStack() as stack:
            journal = stack.enter_context(closing(JournalWriter(folder))) if folder else None
            messages = partial(MessageRun, per_slot=self.setup.per_slot, operator=self.operator)
            driver = messages if self._needs_messages else DirectRun
            run = driver(self.loaded, run=self.id, journal=journal, on_record=self.on_record)
            analysis = run.play(self.stop, self.watch)
        if folder:
            write_results(analysis, folder)
        return analysis

    def _over_mqtt(self, folder: Path | None) -> "Analysis | None":
        from fairband.runs.launch.networked import NetworkedRun

        with ExitStack() as stack:
            folder = folder or Path(stack.enter_context(tempfile.TemporaryDirectory()))
            return NetworkedRun(
                self.loaded,
                self._runtime(),
                self.id,
                folder,
                self.setup.server,
                self.setup.network,
                self.setup.per_slot,
                self.stop,
                self.watch or (lambda _: None),
                self.announce or (lambda _: None),
                self.on_record or (lambda _: None),
                self.operator,
            ).play()

    def _runtime(self) -> NodeRuntime:
        if self.setup.runtime == "docker":
            from fairband.runs.launch.containers import ContainerRuntime

            return ContainerRuntime(self.id, self.stop)
        from fairband.runs.launch.processes import ProcessRuntime

        return ProcessRuntime()


@cache  # finding out takes as long as a short run
def compile_beforehand() -> None:
    """Compile what is not compiled yet, while no other process waits and Ctrl-C simply works."""
    from channel_broker.slots import loop
    from monitor.analysis import passes

    loop.PROGRAM.compile()
    passes.PROGRAM.compile()


def claim_folder(folder: Path) -> None:
    """Refuse a folder that holds anything, so that no result is ever overwritten."""
    try:
        occupied = folder.exists() and any(folder.iterdir())
    except OSError as error:
        raise InputError(f"cannot use {folder} as a folder: {error.strerror}") from None
    if occupied:
        raise InputError(f"{folder} is not empty, and is never overwritten; choose another --out")


def interruptibly(work: Callable[[], T], stop: threading.Event) -> T:
    """Do the work in a thread, and turn Ctrl-C into a request to stop.

    The work is then never broken off halfway through a step, and may run its own event loop even
    where the caller has one, as in a notebook. A third Ctrl-C gives up waiting for it.
    """
    outcome: list[T] = []
    failure: list[BaseException] = []
    done = threading.Event()

    def attempt() -> None:
        try:
            outcome.append(work())
        except BaseException as error:
            failure.append(error)
        done.set()

    threading.Thread(target=attempt, daemon=True).start()
    for _ in range(3):
        try:
            while not done.wait(1):  # an endless wait cannot be interrupted on Windows
                pass
        except KeyboardInterrupt:
            stop.set()
            continue
        if failure:
            raise failure[0]
        return outcome[0]
    raise KeyboardInterrupt
