"""An hour of 1,000 sensors with a packet a minute: its time and memory (docs/results.md)."""

import argparse
from collections.abc import Iterator

from benchmarks.common import hardware, print_table
from benchmarks.speed import timed

HOUR = 360_000
SENSORS = {
    "nodes": 1000,
    "gateways": [{"name": "gateway", "position": [50, 50]}],
    "traffic": {"period_slots": "1 min"},
    "radio": {"feedback": "ack", "ack_loss": "path", "carrier_sense": True},
    "channel": {"model": "geometry", "phy": "802.15.4", "fading": "rayleigh"},
}


def rows(policies: list[str]) -> Iterator[list[str]]:
    for rule in ("collision", "sinr"):
        for policy in policies:
            keys = {"scenario": SENSORS, "policy": policy, "overrides": {"channel.rule": rule}}
            figures = timed(HOUR, transport="inprocess", **keys)
            yield [
                rule,
                f"`{policy}`",
                f"{figures['call']:.1f} s",
                f"{figures['megabytes']:.0f} MB",
            ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("policies", nargs="*", default=["csma", "tsch", "give-way"])
    print(hardware())
    print_table(["Rule", "Policy", "Time", "Peak memory"], rows(parser.parse_args().policies))
