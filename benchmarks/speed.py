"""Measures fairband beside its yardsticks, in one run, and prints the ratios (docs/results.md).

Under `build/` it installs SMPyBandits and unpacks fairband 0.1. Targets are in brackets.

Three rows have costs that are hard to lower. A policy that decides every slot pays Python's price
for a feedback, a call and a reward for each node. Under `signalling` every node solves the same
assignment problems, and none may borrow another's answer. With `--per-slot` a round is serial in
the channel broker, which judges each plan and commits a checkpoint where bare paho only echoes.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
import venv
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import psutil

import fairband
from benchmarks import bare_mqtt
from benchmarks.common import hardware, mosquitto, print_table
from benchmarks.every_slot import plain_loop_speed
from tests.support.commands import Commands
from tests.support.listener import Listener
from tests.support.mosquitto import Mosquitto
from tests.support.network import Network
from tests.support.releases import RELEASE_0_1, unpacked
from tests.support.waiting import wait_until

HERE = Path(__file__).parent
PEER = ["SMPyBandits==0.9.7", "numpy<1.24", "scipy<1.11"]
EVERY_SLOT = f"{HERE}/every_slot.py:EverySlot"
MILLION = 1_000_000
DECISIONS = 100_000  # slots, where each is decided
PER_SLOT_ROUNDS = 1500
DRAW_CHUNK = 32_768

Row = list[object]
Measure = Callable[[], float]


def peer_python(folder: Path) -> Path:
    python = folder / "bin" / "python"
    if not (folder / "ready").exists():
        venv.create(folder, with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *PEER], check=True)
        (folder / "ready").touch()
    return python


def peer_speed(python: Path) -> float:
    command = [python, HERE / "peer.py", str(DECISIONS)]
    return float(subprocess.run(command, check=True, capture_output=True, text=True).stdout)


def earlier_release(commit: str, build: Path) -> Path:
    if not (folder := unpacked(commit, build / commit)):
        raise SystemExit(f"This benchmark needs a clone that holds commit {commit}.")
    return folder


def timed(slots: int, **options: Any) -> dict[str, float]:
    order = json.dumps({"scenario": "paper-u2", "slots": slots, **options})
    command = [sys.executable, "-P", HERE / "timed.py"]
    return json.loads(subprocess.check_output(command, input=order.encode()))


def speed_in_process(slots: int, **options: Any) -> float:
    """The whole call: loading, the run and the monitor's analysis."""
    return slots / timed(slots, transport="inprocess", **options)["call"]


def random_game(nodes: int, channels: int) -> dict[str, Any]:
    means = np.random.default_rng(1).uniform(0.05, 0.95, (nodes, channels))
    return {"channel.means": means.tolist()}


def seconds_to_draw(count: int) -> float:
    """In chunks that stay in the cache, which is the fastest way."""
    rng = np.random.default_rng(1)
    started = time.perf_counter()
    for _ in range(count // DRAW_CHUNK):
        rng.uniform(0.35, 0.45, DRAW_CHUNK)
    return time.perf_counter() - started


def speed_over_mqtt(server: Mosquitto, slots: int, **options: Any) -> float:
    """From the first slot to the last."""
    return slots / timed(slots, mqtt=server.url, **options)["play"]


def microseconds_a_node_and_slot(server: Mosquitto, nodes: int, channels: int) -> float:
    return 1e6 / nodes / speed_over_mqtt(server, MILLION, overrides=random_game(nodes, channels))


def seconds_to_the_first_slot(scenario: str) -> float:
    """From starting `fairband run`, with its own MQTT server, to a node's first feedback."""
    with tempfile.TemporaryDirectory() as folder, closing(Commands(Path(folder))) as cli:
        started = time.perf_counter()
        run = cli("run", scenario)

        def listen() -> Listener | None:
            with suppress(OSError, psutil.Error):
                for child in psutil.Process(run.process.pid).children():
                    if child.cmdline()[-1:] == ["server"]:
                        for link in child.net_connections():
                            return Listener(link.laddr.port, "fairband/v1/default/down/node-0")
            return None

        with wait_until(listen, "the embedded server") as listener:
            wait_until(lambda: listener.latest("feedback"), "the first feedback")
            seconds = time.perf_counter() - started
        run.ends(0)
    return seconds


def megabytes_of_a_node(server: Mosquitto) -> float:
    """Resident, for `fairband node` after a million slots."""
    with tempfile.TemporaryDirectory() as folder, closing(Commands(Path(folder))) as cli:
        network = Network(cli, server, Path(folder, "run"), "memory")
        network.broker("paper-u2", {"slots": "endless", "pace": MILLION, "nodes": 1})
        (node,) = network.nodes(1)
        with network.listener:
            network.reaches(MILLION)
        return float(psutil.Process(node.process.pid).memory_info().rss / 1e6)


def rows(python: Path, first: Path, server: Mosquitto, repeats: int) -> Iterator[Row]:
    def in_first_release(measure: Measure) -> float:
        with mock.patch.dict(os.environ, PYTHONPATH=str(first)):
            return measure()

    def row(
        work: str, unit: str, ours: Measure, aim: str = "", **beside: tuple[Measure, str]
    ) -> Row:
        """Medians, measured in turn, so that a slow spell of the host hits all alike."""
        measures = [ours, partial(in_first_release, ours), *(one for one, _ in beside.values())]
        rounds = [[measure() for measure in measures] for _ in range(repeats)]
        now = statistics.median(figures[0] for figures in rounds)
        others = np.median([[mine / other for other in rest] for mine, *rest in rounds], axis=0)
        aims = [aim, *(aim for _, aim in beside.values())]
        before, *ratios = (
            f"{short(other)}×" + f" ({aim})" * bool(aim)
            for other, aim in zip(others, aims, strict=True)
        )
        named = (f"{name}: {ratio}" for name, ratio in zip(beside, ratios, strict=True))
        return [work, f"{short(now)} {unit}", before, "; ".join(named)]

    peer, speed = partial(peer_speed, python), "slots/s"
    plain = partial(plain_loop_speed, fairband.inspect("paper-u2")["means"], DECISIONS)
    every_slot = partial(speed_in_process, DECISIONS, policy=EVERY_SLOT)
    yardsticks = {"SMPyBandits": (peer, "≥ 2.5"), "a plain loop": (plain, "≥ 0.4")}
    yield row("A policy that decides every slot", speed, every_slot, "≥ 3", **yardsticks)
    flats = partial(every_slot, scenario="apartments")
    yield row("The same, on `apartments`", speed, flats, "≥ 3")
    policy = partial(speed_in_process, MILLION)
    yield row("`random`", speed, partial(policy, policy="random"), "≥ 3")
    large = partial(policy, policy="signalling", overrides=random_game(64, 64))
    yield row("`signalling`, 64 × 64", speed, large, "≥ 3")
    for name in ("musical-chairs", "my-fair-bandit"):
        yield row(f"`{name}`", speed, partial(policy, policy=name), SMPyBandits=(peer, "≥ 100"))

    per_slot = partial(speed_over_mqtt, server, PER_SLOT_ROUNDS, per_slot=True)
    bare = partial(bare_mqtt.rounds_a_second, server.port, 10, PER_SLOT_ROUNDS)
    yield row("`--per-slot` over Mosquitto", speed, per_slot, **{"bare paho": (bare, "≥ 0.6")})
    planned = partial(speed_over_mqtt, server, MILLION)
    yield row("Plans over Mosquitto", speed, planned, **{"`--per-slot`": (per_slot, "≥ 1,000")})
    many, few = (partial(microseconds_a_node_and_slot, server, n, 2 * n) for n in (64, 8))
    work = "64 nodes on 128 channels over Mosquitto"
    yield row(work, "µs a node and slot", many, **{"8 on 16": (few, "≤ 2")})

    def long_run(millions: int, figure: str) -> Measure:
        return lambda: timed(millions * MILLION, transport="inprocess")[figure]

    drawing = partial(seconds_to_draw, 10 * 100 * MILLION)
    yardsticks = {"numpy": (drawing, "≤ 3"), "a tenth of it": (long_run(10, "call"), "≤ 10")}
    yield row("100,000,000 slots", "s", long_run(100, "call"), **yardsticks)
    yardsticks = {"a tenth of it": (long_run(10, "megabytes"), "1")}
    yield row("Their peak memory", "MB", long_run(100, "megabytes"), **yardsticks)
    start = partial(seconds_to_the_first_slot, "paper-u2")
    yield row("`fairband run` to the first slot (≤ 3 s)", "s", start)
    yield row("A node's memory (≤ 70 MB)", "MB", partial(megabytes_of_a_node, server))


def short(figure: float) -> str:
    return f"{figure:,.0f}" if figure >= 100 else f"{figure:#.3g}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--build", type=Path, default=HERE.parent / "build", help="for yardsticks")
    parser.add_argument("--repeats", type=int, default=3, help="each figure is their median")
    parser.add_argument("--beside", default=RELEASE_0_1, help="the commit to compare with")
    options = parser.parse_args()
    print(hardware())
    yardsticks = peer_python(options.build / "peer"), earlier_release(options.beside, options.build)
    headings = ["Work", "fairband", f"Over {options.beside}", "Over a yardstick"]
    with mosquitto() as running:
        print_table(headings, rows(*yardsticks, running, options.repeats))
