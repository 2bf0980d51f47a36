"""Plays the same stars with fairband's `csma` and on ns-3's own MAC, and compares them.

It needs g++ and ns-3 3.37 (Debian 12's libns3-dev), and fails if either target is missed.
"""

import argparse
import math
import subprocess
import time
from itertools import combinations, product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import fairband
from benchmarks.common import hardware, print_table
from benchmarks.ns3 import EXPONENT, HERE, NOISE_FIGURE_DB, REFERENCE_LOSS_DB, build
from channel_broker.radio.traffic import TrafficSettings
from fairband.scenario.loading import load

TOLERANCE, LEAST_RATIO = 0.01, 20

SENDERS, FRAME_BYTES, TRIES, LOSS_DB = 20, 50, 4, 80
RATES = (20, 50, 60, 75, 100)  # packets a second, of all senders together
SHORT_MS, LONG_MS = 4, 10
DEFAULTS = TrafficSettings()
BACKOFF_EXPONENTS = (DEFAULTS.backoff_exponent, 2)
NS3_PACKETS, FAIRBAND_PACKETS = 90_000, 300_000
NOISE_DBM = -174 + 10 * math.log10(2e6) + NOISE_FIGURE_DB


class Star(NamedTuple):
    rate: int
    hidden: bool
    seed: int

    def __str__(self) -> str:
        return f"{self.rate}, hidden" if self.hidden else str(self.rate)


class Played(NamedTuple):
    seconds: float  # of the processor
    offered: int
    delivered: int
    sent: int
    given_up: int = 0  # because the channel stayed busy, which only ns-3 does
    warned: bool = False

    @property
    def delivery(self) -> float:
        return self.delivered / self.offered

    def __str__(self) -> str:
        return f"{self.delivery:.4f}, {self.sent / self.delivered:.2f}{' (w)' * self.warned}"


def scenario(star: Star, packets: int, slot_ms: int, exponent: int) -> dict[str, Any]:
    """The senders stand on a circle round the gateway: evenly, or on two opposite arcs."""
    angles = np.linspace(0, math.tau, SENDERS, endpoint=False)
    busy_db = 10  # ns-3's threshold
    if star.hidden:
        arc = np.linspace(0, math.tau / 6, SENDERS // 2)
        angles = np.concatenate([arc, arc + math.pi])
        busy_db = 22  # senders are at least 27 dB over the noise along an arc, and under 20 across
    metres = 10 ** ((LOSS_DB - REFERENCE_LOSS_DB) / (10 * EXPONENT))
    return {
        "seed": star.seed,
        "slots": round(packets / star.rate * 1000 / slot_ms),
        "channel": {
            "model": "geometry",
            "channels": [11],
            "sites": [{"tx": [metres * math.cos(a), metres * math.sin(a)]} for a in angles],
            "rule": "sinr",
            "phy": "802.15.4",
            "packet_bytes": FRAME_BYTES,
            "reference_loss_db": REFERENCE_LOSS_DB,
            "path_loss_exponent": EXPONENT,
            "noise_figure_db": NOISE_FIGURE_DB,
            "shadowing_db": 0,
        },
        "gateways": [{"name": "gateway", "position": [0, 0]}],
        "policy": {"name": "csma"},
        "radio": {
            "feedback": "ack",
            "ack_loss": "path",
            "busy_db": busy_db,
            "slot_length_ms": slot_ms,
        },
        "traffic": {
            "period_slots": SENDERS / star.rate * 1000 / slot_ms,
            "tries": TRIES,
            "backoff_exponent": exponent,
        },
    }


def paths(star: Star) -> list[tuple[int, int, float]]:
    """The loss between each two radios that hear each other, as fairband's medium has it.

    ns-3 holds back for any frame that it can lock on to, even far under its threshold, so it
    gets no path at all between hidden senders.
    """
    settings = scenario(star, NS3_PACKETS, SHORT_MS, DEFAULTS.backoff_exponent)
    air = load(settings).stage()[0].air(0, list(range(SENDERS)))
    assert np.allclose(air.snr_db + NOISE_DBM, -LOSS_DB), "a sender is not at the stated loss"
    heard_db = 10 * np.log10(air.carrier_sense().from_nodes[..., 0])
    hears = heard_db >= settings["radio"]["busy_db"]
    half = np.arange(SENDERS) * 2 // SENDERS * star.hidden
    assert (hears == (half[:, None] == half)).all(), "the wrong senders are hidden"
    pairs = (pair for pair in combinations(range(SENDERS), 2) if hears[pair])
    between = [(*pair, -NOISE_DBM - heard_db[pair]) for pair in pairs]
    return [*between, *((sender, SENDERS, LOSS_DB) for sender in range(SENDERS))]


def in_ns3(program: Path, star: Star, packets: int) -> Played:
    """Only the simulator's loop is timed."""
    lines = "\n".join(" ".join(map(str, path)) for path in paths(star))
    traffic = packets / star.rate, star.rate, SENDERS, FRAME_BYTES, TRIES, DEFAULTS.queue
    command = [str(word) for word in (program, star.seed, *traffic)]
    seconds, *counts = subprocess.check_output(command, input=lines, text=True).split()
    return Played(float(seconds), *map(int, counts))


def in_fairband(
    star: Star, packets: int, slot_ms: int = SHORT_MS, exponent: int = DEFAULTS.backoff_exponent
) -> Played:
    """The whole call is timed, on all its threads: loading, the run and the monitor's analysis."""
    settings = scenario(star, packets, slot_ms, exponent)
    started = time.process_time()
    summary = fairband.run(settings, transport="inprocess").summary
    seconds = time.process_time() - started
    [gateway] = summary["gateways"]
    sent = sum(node["sent_slots"] for node in summary["nodes"])
    warned = any("real CSMA" in text for text in summary["warnings"])
    return Played(seconds, gateway["offered"], gateway["received"], sent, warned=warned)


def compare_speed(program: Path, stars: list[Star]) -> tuple[dict[Star, Played], list[float]]:
    """Prints a table, and returns ns-3's runs and the ratios."""
    in_fairband(stars[0], 100)  # the first call loads the compiled loop
    start_up = in_fairband(stars[0], 1).seconds
    theirs, ratios = {}, []

    def row(star: Star) -> list[object]:
        # In turn, so that a slow spell of the host hits both alike.
        theirs[star] = in_ns3(program, star, NS3_PACKETS)
        slow, fast = theirs[star].seconds, in_fairband(star, NS3_PACKETS).seconds
        ratios.append(slow / fast)
        times = f"{NS3_PACKETS / star.rate:,.0f} s", f"{slow:.2f} s", f"{fast:.3f} s"
        return [star, *times, f"{ratios[-1]:.0f}"]

    print(f"\nProcessor time, with {SHORT_MS} ms slots. fairband starts in {start_up:.3f} s.\n")
    print_table(["Packets a second", "Network time", "ns-3", "fairband", "Ratio"], map(row, stars))
    return theirs, ratios


def compare_delivery(theirs: dict[Star, Played]) -> float:
    """Prints a table, and returns the largest difference with short slots and the defaults."""
    columns = list(product(BACKOFF_EXPONENTS, (SHORT_MS, LONG_MS)))
    differences, misjudged = [], []

    def row(star: Star) -> list[object]:
        cells = [star, theirs[star], f"{theirs[star].given_up / theirs[star].offered:.4f}"]
        for exponent, slot_ms in columns:
            ours = in_fairband(star, FAIRBAND_PACKETS, slot_ms, exponent)
            difference = ours.delivery - theirs[star].delivery
            if (exponent, slot_ms) == columns[0]:
                differences.append(abs(difference))
            if ours.warned != (abs(difference) > TOLERANCE):
                verdict = "A warning" if ours.warned else "No warning"
                misjudged.append(
                    f"{verdict} at a difference of {difference:+.4f}: {star}, {slot_ms} ms, "
                    f"exponent {exponent}."
                )
            cells.append(ours)
        return cells

    print(
        f"\nDelivery, and tries for each delivered packet, of about {NS3_PACKETS:,} packets in "
        f"ns-3 and {FAIRBAND_PACKETS:,} in fairband. (w) marks a warning of long slots.\n"
    )
    ours = (f"{slot_ms} ms, exponent {exponent}" for exponent, slot_ms in columns)
    print_table(["Packets a second", "ns-3", "Given up as busy", *ours], map(row, theirs))
    print("", *misjudged, sep="\n")
    return max(differences)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--build", type=Path, default=HERE.parent / "build", help="for the program")
    program = build(parser.parse_args().build, "ns3_star")
    print(hardware())
    cases = enumerate(product((False, True), RATES), 1)
    stars = [Star(rate, hidden, seed) for seed, (hidden, rate) in cases]
    theirs, ratios = compare_speed(program, stars)
    largest = compare_delivery(theirs)
    print(f"\nWith {SHORT_MS} ms slots, delivery differs by at most {largest:.4f} (≤ {TOLERANCE}).")
    print(f"fairband is {min(ratios):.0f} to {max(ratios):.0f} times as fast (≥ {LEAST_RATIO}).")
    if largest > TOLERANCE:
        raise SystemExit(f"Delivery differs from ns-3's by more than {TOLERANCE}.")
    if min(ratios) < LEAST_RATIO:
        raise SystemExit(f"fairband is less than {LEAST_RATIO} times as fast as ns-3.")


if __name__ == "__main__":
    main()
