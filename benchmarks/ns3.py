"""Plays the same 802.15.4 links in fairband and in ns-3, and compares delivery, speed and movement.

It needs g++ and ns-3 3.37 (Debian 12's libns3-dev), and fails if a target is missed.
"""

import argparse
import math
import random
import shutil
import statistics
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import fairband
from benchmarks.common import hardware, print_table
from fairband.scenario.loading import load

HERE = Path(__file__).parent
LIBRARIES = ("core", "network", "lr-wpan", "spectrum", "propagation", "mobility")
TOLERANCE, LEAST_RATIO = 0.015, 500

REFERENCE_LOSS_DB, EXPONENT = 40.07, 3
NOISE_FIGURE_DB = 4.0  # ns-3 takes in thermal noise over 5 MHz, and fairband over 2
PACKET_BYTES = (20, 50, 127)
NS3_PACKETS, FAIRBAND_PACKETS = 100_000, 1_000_000
NS3_TIMED_SLOTS, FAIRBAND_TIMED_SLOTS = 20_000, 20_000_000
TIMED_BYTES, TIMED_ROUNDS = 50, 3
MOVEMENT_FILES, MOVING_SECONDS, APART_M = 20, 300, 0.001  # places are given to a millimetre

Point = tuple[float, float]


class Link(NamedTuple):
    tx: Point
    rx: Point | None = None  # none for a sender that only interferes
    channel: int = 11


class Played(NamedTuple):
    seconds: float
    delivered: list[float]  # the share of packets, for each link with a receiver


class Layout(NamedTuple):
    title: str
    metres: Sequence[float]  # from the top of the cliff to its foot, at every packet length
    links: Callable[[float], list[Link]]


def beside(length: float, *distances: float) -> list[Link]:
    """A link, then senders on its channel round its receiver.

    ns-3's receiver locks on to the first packet that it hears, so only this link is comparable.
    """
    turn = math.tau / (len(distances) + 1)
    others = (
        Link((metres * math.cos(n * turn), metres * math.sin(n * turn)))
        for n, metres in enumerate(distances, 1)
    )
    return [Link((length, 0), (0, 0)), *others]


LAYOUTS = (
    Layout("One link of length d, alone", (160, 170, 180, 190, 200, 210), beside),
    Layout(
        "A 20 m link, with one sender at d from its receiver",
        (22, 20, 19, 18, 17, 16),
        lambda d: beside(20, d),
    ),
    Layout(
        "A 20 m link, with three senders at d",
        (31, 28, 27, 26, 24),
        lambda d: beside(20, d, d, d),
    ),
    Layout(
        "A 150 m link, where noise counts too, with four senders at d, 1.2 d, 1.5 d and 2 d",
        (400, 300, 260, 230, 200),
        lambda d: beside(150, d, 1.2 * d, 1.5 * d, 2 * d),
    ),
)
# On the cliff, so that neither side can skip its draws, and too far apart to leak into each other.
TEN_LINKS = [Link((180, 300 * n), (0, 300 * n), 11 + n) for n in range(10)]


def build(folder: Path, source: str) -> Path:
    if not shutil.which("g++"):
        raise SystemExit("This benchmark needs g++, which is not installed.")
    probe = subprocess.run(
        ["g++", "-E", "-x", "c++", "-"], input=b"#include <ns3/lr-wpan-phy.h>", capture_output=True
    )
    if probe.returncode:
        raise SystemExit("This benchmark needs ns-3 (libns3-dev), which is not installed.")
    folder.mkdir(parents=True, exist_ok=True)
    program = folder.absolute() / source
    command = ["g++", "-O2", "-std=c++17", str(HERE / f"{source}.cc"), "-o", str(program)]
    if subprocess.run([*command, *(f"-lns3-{name}" for name in LIBRARIES)]).returncode:
        raise SystemExit(f"{source}.cc did not build. It is written for ns-3 3.37.")
    return program


def in_ns3(program: Path, links: Sequence[Link], size: int, slots: int, seed: int) -> Played:
    """Only the simulator's loop is timed."""
    senders = "\n".join(
        " ".join(map(str, (link.channel, *link.tx, *(link.rx or ())))) for link in links
    )
    command = map(str, (program, seed, slots, size, REFERENCE_LOSS_DB, EXPONENT))
    seconds, *counts = subprocess.check_output(list(command), input=senders, text=True).split()
    return Played(float(seconds), [int(count) / slots for count in counts])


class Hold(fairband.Policy):
    class Parameters(fairband.Parameters):
        index: int = 0

    def run(self) -> Iterator[fairband.Plan]:
        while True:
            yield fairband.Plan(self.params.index, 1_000_000)


def in_fairband(links: Sequence[Link], size: int, slots: int, seed: int) -> Played:
    """The whole call is timed: loading, the run and the monitor's analysis."""
    channels = sorted({link.channel for link in links})
    scenario: dict[str, Any] = {
        "seed": seed,
        "slots": slots,
        "channel": {
            "model": "geometry",
            "channels": channels,
            "sites": [{"tx": link.tx, "rx": link.rx or link.tx} for link in links],
            "rule": "sinr",
            "phy": "802.15.4",
            "packet_bytes": size,
            "reference_loss_db": REFERENCE_LOSS_DB,
            "path_loss_exponent": EXPONENT,
            "noise_figure_db": NOISE_FIGURE_DB,
            "shadowing_db": 0,
        },
        "policies": {
            str(site): {"name": Hold, "index": channels.index(link.channel)}
            for site, link in enumerate(links)
        },
    }
    started = time.perf_counter()
    nodes = fairband.run(scenario, transport="inprocess").summary["nodes"]
    seconds = time.perf_counter() - started
    drawn = {node["site"]: node["drawn_reward"] for node in nodes}
    return Played(seconds, [drawn[str(site)] for site, link in enumerate(links) if link.rx])


def compare_delivery(program: Path) -> list[float]:
    """Prints a table for each layout, and returns the differences."""
    differences: list[float] = []

    def cells(links: Sequence[Link]) -> Iterator[str]:
        for size in PACKET_BYTES:
            seed = len(differences) + 1  # so that no two cases share their luck
            (theirs,) = in_ns3(program, links, size, NS3_PACKETS, seed).delivered
            (ours,) = in_fairband(links, size, FAIRBAND_PACKETS, seed).delivered
            differences.append(abs(ours - theirs))
            yield from (f"{theirs:.4f}", f"{ours:.4f}")

    sides = [name for size in PACKET_BYTES for name in (f"{size} bytes: ns-3", "fairband")]
    for title, metres, links in LAYOUTS:
        print(f"\n{title}:\n")
        rows = (
            [f"{d} m", *cells(links(d)), f"{max(differences[-len(PACKET_BYTES) :]):.4f}"]
            for d in metres
        )
        print_table(["d", *sides, "Largest difference"], rows)
    return differences


def compare_speed(program: Path) -> tuple[float, list[float]]:
    """Prints a table, and returns the ratio and each link's difference in delivery."""
    # In turn, so that a slow spell of the host hits both alike.
    rounds = [
        (
            in_ns3(program, TEN_LINKS, TIMED_BYTES, NS3_TIMED_SLOTS, seed),
            in_fairband(TEN_LINKS, TIMED_BYTES, FAIRBAND_TIMED_SLOTS, seed),
        )
        for seed in range(1, TIMED_ROUNDS + 1)
    ]
    sides = (
        ("ns-3", "`Simulator::Run` alone", NS3_TIMED_SLOTS),
        ("fairband", "all of `fairband.run`, in process", FAIRBAND_TIMED_SLOTS),
    )
    speeds, shares, rows = [], [], []
    for (name, timed, slots), runs in zip(sides, zip(*rounds, strict=True), strict=True):
        speed = slots / statistics.median(run.seconds for run in runs)
        by_link = [*map(statistics.mean, zip(*(run.delivered for run in runs), strict=True))]
        speeds.append(speed)
        shares.append(by_link)
        rows.append([name, timed, f"{slots:,}", f"{speed:,.0f}", f"{statistics.mean(by_link):.4f}"])
    print(f"\nTen 180 m links on ten channels, {TIMED_BYTES} bytes, median of {TIMED_ROUNDS}:\n")
    print_table(["Simulator", "Timed", "Slots", "Slots a second", "Delivered"], rows)
    return speeds[1] / speeds[0], [abs(ours - theirs) for theirs, ours in zip(*shares, strict=True)]


def ns2_orders(seed: int, nodes: int) -> str:
    """Journeys that are finished, broken off and stopped, as the nodes' orders come by turns."""
    rng, lines = random.Random(seed), []
    for node in range(nodes):
        lines += [f"$node_({node}) set {axis}_ {rng.uniform(0, 100):.3f}" for axis in "XY"]
    for second in sorted(rng.uniform(0, MOVING_SECONDS) for _ in range(12 * nodes)):
        x, y, speed = rng.uniform(0, 100), rng.uniform(0, 100), rng.choice([0, 0.5, 2, 9.5])
        order = f"$node_({rng.randrange(nodes)}) setdest {x:.3f} {y:.3f} {speed}"
        lines.append(f'$ns_ at {second:.3f} "{order}"')
    return "\n".join(lines) + "\n"


def compare_movement(program: Path) -> float:
    """The largest distance between where the two readers put a node, in metres."""
    file, nodes, largest = program.with_suffix(".scen"), 10, 0.0
    for seed in range(1, MOVEMENT_FILES + 1):
        file.write_text(ns2_orders(seed, nodes))
        channel = {"model": "geometry", "movement_file": str(file)}
        medium = load({"channel": channel, "traffic": {}}).stage()[0]
        said = subprocess.check_output([program, file, str(nodes), str(MOVING_SECONDS)], text=True)
        for milliseconds, node, *theirs in (line.split() for line in said.splitlines()):
            [ours] = medium.places(int(milliseconds) // 10, [int(node)])
            largest = max(largest, math.dist(ours[:2], [*map(float, theirs)]))
    return largest


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--build", type=Path, default=HERE.parent / "build", help="for the program")
    parser.add_argument("--movement", action="store_true", help="compare only the movement files")
    options = parser.parse_args()
    apart = compare_movement(build(options.build, "ns3_movement"))
    print(
        f"In {MOVEMENT_FILES} ns-2 files, the places differ by at most {apart:.4f} m (≤ {APART_M})."
    )
    if apart > APART_M:
        raise SystemExit("A movement file is read otherwise than by ns-3.")
    if options.movement:
        return
    program = build(options.build, "ns3_links")
    error = 0.5 * math.sqrt(1 / NS3_PACKETS + 1 / FAIRBAND_PACKETS)
    print(hardware())
    print(
        f"\nThe share delivered of {NS3_PACKETS:,} packets in ns-3 and {FAIRBAND_PACKETS:,} in "
        f"fairband. A difference has a standard error of at most {error:.4f}."
    )
    differences = compare_delivery(program)
    ratio, of_ten_links = compare_speed(program)
    largest = max(differences)
    print(f"\nLargest difference in {len(differences)} cases: {largest:.4f} (≤ {TOLERANCE}).")
    print(f"Largest on one of the ten links: {max(of_ten_links):.4f} (≤ {TOLERANCE}).")
    print(f"fairband is {ratio:,.0f} times as fast (≥ {LEAST_RATIO}).")
    if max(largest, *of_ten_links) > TOLERANCE:
        raise SystemExit(f"Delivery differs from ns-3's by more than {TOLERANCE}.")
    if ratio < LEAST_RATIO:
        raise SystemExit(f"fairband is less than {LEAST_RATIO} times as fast as ns-3.")


if __name__ == "__main__":
    main()
