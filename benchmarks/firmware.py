"""Builds a C policy for a Cortex-M0, reports its size, and replays recorded runs on it under QEMU.

A run is recorded on the host: one node's seed, its plans, and what came of each slot. Under QEMU
the plan player feeds those slots to the same policy, which must then make the same plans.
"""

import argparse
import struct
import subprocess
import tempfile
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from airlink.errors import FairbandError
from airlink.plan import Feedback, Plan
from benchmarks import games, real_links, stars
from benchmarks.common import FIRMWARE, GIVE_WAY_IN_C, print_table
from fairband.runs.launch.direct import DirectRun
from fairband.scenario.loading import Loaded
from radio_node.c_policy.sources import words_of
from radio_node.policy import Schedule
from radio_node.registry import load_policy
from tests.support.waiting import find_tool

CHANNELS = 16
MOST_FLASH, MOST_RAM = 16 * 1024, 1024  # bytes; RAM is the static variables and the stack together
GAMES = ("12×16, busy", "Slow fading", "12×16, 1/s", "12×16, 30/s", "2 gateways, 1 s")
GCC, SIZE, QEMU = TOOLS = ("arm-none-eabi-gcc", "arm-none-eabi-size", "qemu-system-arm")
PACKAGES = "gcc-arm-none-eabi libnewlib-arm-none-eabi qemu-system-arm"

BOARD = Path(__file__).with_name("cortex_m0")
FLAGS = (
    *("-mcpu=cortex-m0", "-mthumb", "-Os", "-ffp-contract=off"),
    *("-ffunction-sections", "-fdata-sections", "-Wl,--gc-sections"),
    *("--specs=nano.specs", "--specs=nosys.specs", "-nostartfiles"),
    *(f"-DFAIRBAND_MAX_CHANNELS={CHANNELS}", f"-I{FIRMWARE}", f"-T{BOARD / 'microbit.ld'}"),
)
PLAYER_CALLS = ("start", "begin_slot", "end_slot", "plan", "restart")
ICOUNT_SHIFT = 8  # QEMU lets each instruction take 2 ** this many nanoseconds
TICK_NS = 62.5
TOOL_SECONDS = 300

# The structures of cortex_m0/replay.c.
NODE = struct.Struct(f"<IId4xI{2 * CHANNELS}s")
SLOT = np.dtype([("reward", "<f4"), ("waiting", "<u4"), ("channel", "<i2"), ("collided", "<u2")])
PLAN = struct.Struct("<4I5?3x")
TOTALS = struct.Struct("<5I")


class MadePlan(NamedTuple):
    start: int  # the node's slots before it
    channels: tuple[int, ...]
    slots: int
    in_a_row: int
    step_on_collision: bool
    stop_on_collision: bool
    each_slot: bool
    listen: bool
    probe: bool


@dataclass
class Recording:
    """What one node was told on the host, and what it planned."""

    channels: int
    seed: int
    demand: float
    gateway_channels: list[int] = field(default_factory=list)
    plans: list[MadePlan] = field(default_factory=list)
    slots: bytearray = field(default_factory=bytearray)  # an array of `SLOT`

    @property
    def slot_count(self) -> int:
        return len(self.slots) // SLOT.itemsize

    def add_plan(self, plan: Plan) -> None:
        channels = tuple(np.atleast_1d(plan.channels).tolist())
        steps, each_slot = plan.step == "collision", plan.feedback == "slots"
        flags = steps, plan.stop_on_collision, each_slot, plan.listen, plan.probe
        self.plans.append(MadePlan(self.slot_count, channels, plan.slots, plan.in_a_row, *flags))

    def add_slots(self, heard: Feedback) -> None:
        slots = np.zeros(heard.slots, SLOT)
        slots["reward"] = heard.each.rewards
        slots["channel"], slots["collided"] = heard.each.channels, heard.each.collided
        slots["waiting"][-1] = heard.waiting  # the emulator tells it only at a plan's end
        self.slots += slots.tobytes()


class Replay(NamedTuple):
    """What happened on the Cortex-M0."""

    plans: list[MadePlan]
    slots: int
    wrong_channels: int  # slots for which the player chose another channel than the emulator
    stack_bytes: int
    plan_instructions: int  # of the longest call of `player_plan`
    slot_instructions: int  # of the longest `player_begin_slot` and `player_end_slot` together


def check_tools() -> None:
    missing = [tool for tool in TOOLS if not find_tool(tool)]
    # For a file that it cannot find, gcc prints the bare name.
    if not missing and call(GCC, "-print-file-name=nano.specs").strip() == "nano.specs":
        missing = ["newlib"]
    if missing:
        raise SystemExit(
            f"This benchmark needs {', '.join(missing)}. On Debian: apt-get install {PACKAGES}"
        )


def call(tool: str, *arguments: object, folder: Path | None = None) -> str:
    try:
        ended = subprocess.run(
            [tool, *map(str, arguments)],
            cwd=folder,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=TOOL_SECONDS,
        )
    except subprocess.TimeoutExpired:
        raise SystemExit(f"{tool} did not finish within {TOOL_SECONDS} s.") from None
    if ended.returncode:
        raise SystemExit(f"{tool} failed:\n{ended.stdout}{ended.stderr}")
    return ended.stdout


def link(policy: Path, image: Path, *more: object) -> Path:
    sources = policy.absolute(), FIRMWARE / "plan_player.c"
    call(GCC, *FLAGS, *sources, *more, "-o", image, *words_of("CFLAGS"), "-lm")
    return image


def measure_size(policy: Path, folder: Path) -> tuple[int, int]:
    """The bytes of flash and of static RAM for the policy, the player and all that they call."""
    kept = [f"-Wl,--require-defined=player_{name}" for name in PLAYER_CALLS]
    image = link(policy, folder / "alone.elf", *kept, "-Wl,--entry=player_start")
    text, data, bss = map(int, call(SIZE, image).splitlines()[1].split()[:3])
    return text + data, data + bss


def build_replay(policy: Path, folder: Path) -> Path:
    harness = BOARD / "startup.c", BOARD / "replay.c"
    return link(policy, folder / "replay.elf", *harness, "-Wl,--entry=reset")


def record(policy: Path, loaded: Loaded) -> Recording:
    """Play a game that has no beacon, and return the node that made the most plans."""
    recordings = []

    class Recorder(load_policy(str(policy))):
        def __init__(self, channels: int, rng: np.random.Generator, params: Any) -> None:
            seed = int(deepcopy(rng).integers(2**32))  # as a C policy is about to draw it
            self.recording = Recording(
                channels, seed, self.demand or 0, self.gateway_channels or []
            )
            recordings.append(self.recording)
            super().__init__(channels, rng, params)

        def run(self) -> Schedule:
            schedule, heard = super().run(), None
            while True:
                self.recording.add_plan(plan := schedule.send(heard))
                heard = yield replace(plan, feedback="slots")
                self.recording.add_slots(heard)
                if plan.feedback != "slots":
                    heard = replace(heard, detail=None)

    class Recorded(Loaded):
        def policy_class(self, name: str) -> type[Recorder]:
            return Recorder

    scenario = loaded.changed({"policy": {"name": str(policy.absolute())}}).scenario
    if failures := DirectRun(Recorded(scenario, [])).play().summary()["failures"]:
        raise SystemExit(failures[0]["error"])
    return max(recordings, key=lambda recording: len(recording.plans))


def replay(image: Path, recording: Recording) -> Replay:
    folder, visited = image.parent, np.array(recording.gateway_channels, "<i2")
    known = recording.channels, recording.seed, recording.demand
    node = NODE.pack(*known, len(visited), visited.tobytes())
    (folder / "run").write_bytes(node + recording.slots)
    machine = "-M", "microbit", "-display", "none", "-icount", f"shift={ICOUNT_SHIFT}"
    semihosting = "-semihosting-config", "enable=on,target=native"
    call(QEMU, *machine, *semihosting, "-kernel", image, folder=folder)
    written = (folder / "plans").read_bytes()
    slots, wrong_channels, stack_bytes, *ticks = TOTALS.unpack(written[-TOTALS.size :])
    instructions = [round(count * TICK_NS / 2**ICOUNT_SHIFT) for count in ticks]
    plans = list(read_plans(written[: -TOTALS.size]))
    return Replay(plans, slots, wrong_channels, stack_bytes, *instructions)


def read_plans(written: bytes) -> Iterator[MadePlan]:
    at = 0
    while at < len(written):
        start, length, *rest = PLAN.unpack_from(written, at)
        yield MadePlan(start, struct.unpack_from(f"<{length}h", written, at + PLAN.size), *rest)
        at += PLAN.size + 2 * length


def difference(recording: Recording, replayed: Replay) -> str | None:
    """The first way in which the replay departs from the recording."""
    if not recording.slots:
        return "no plan ended, so there is nothing to replay; give more --slots"
    for number, (host, board) in enumerate(zip_longest(recording.plans, replayed.plans), 1):
        if host != board:
            return f"plan {number:,} differs.\n  host:      {host}\n  Cortex-M0: {board}"
    if replayed.wrong_channels:
        return f"the player chose another channel in {replayed.wrong_channels:,} slots"
    return None


def benchmark(policy: Path, folder: Path, slots: int, seed: int) -> list[str]:
    """Print the tables, and return what is wrong."""
    flash, static = measure_size(policy, folder)
    image = build_replay(policy, folder)
    known = games.games(None) | real_links.games() | stars.games()
    problems, stacks = [], []

    def row(name: str) -> list[str]:
        recording = record(policy, known[name].make(seed).changed({"slots": slots}))
        replayed = replay(image, recording)
        stacks.append(replayed.stack_bytes)
        if problem := difference(recording, replayed):
            problems.append(f"{name}: {problem}")
        counts = replayed.slots, len(recording.plans)
        costs = replayed.stack_bytes, replayed.plan_instructions, replayed.slot_instructions
        same = "no" if problem else "yes"
        return [name, *(f"{n:,}" for n in counts), same, *(f"{n:,}" for n in costs)]

    print(f"{policy.name} and the plan player on a Cortex-M0, for {CHANNELS} channels")
    print(call(GCC, "--version").splitlines()[0], end="\n\n")
    longest = [f"Longest {what}, instructions" for what in ("planning", "slot")]
    print_table(["Game", "Slots", "Plans", "Same plans", "Stack, bytes", *longest], map(row, GAMES))
    sizes = [
        ("Flash", flash, MOST_FLASH),
        ("Static RAM", static, None),
        ("Peak stack", max(stacks), None),
        ("RAM in all", static + max(stacks), MOST_RAM),
    ]
    print()
    print_table(
        ["With the C library", "Bytes", "Target"],
        ([what, f"{size:,}", f"{most:,}" if most else "–"] for what, size, most in sizes),
    )
    return problems + [
        f"{what} takes {size:,} bytes, and the target is {most:,}."
        for what, size, most in sizes
        if most and size > most
    ]


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("policy", nargs="?", type=Path, default=GIVE_WAY_IN_C, metavar="POLICY.c")
    parser.add_argument("--slots", type=int, default=50_000, help="of each game")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args(arguments)
    check_tools()
    with tempfile.TemporaryDirectory() as folder:
        try:
            problems = benchmark(options.policy, Path(folder), options.slots, options.seed)
        except FairbandError as error:
            problems = [str(error)]
    if problems:
        raise SystemExit("\n".join(problems))


if __name__ == "__main__":
    main()
