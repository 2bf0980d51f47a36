"""What each key of a real radio costs in time, for ten nodes that hold their channels.

Without any of them the slots are held, and cost little more than their random numbers. A key that
lets a flag or a plan change from slot to slot makes the loop take every step of every slot.
"""

import statistics
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import fairband
from benchmarks.common import hardware, print_table
from radio_node.policy import Schedule

Keys = dict[str, Any]

HOLD_SLOTS = 10_000_000
MEANS = np.array(fairband.inspect("paper-u2")["means"])
MATRIX = {"means": MEANS}
TWIN = {"model": "survey", "levels": 20 * MEANS, "fading": "rayleigh"}


class Holds(fairband.Policy):
    class Parameters(fairband.Parameters):
        channel: int = 0
        plan: Keys = {}  # noqa: RUF012

    def run(self) -> Schedule:
        while True:
            yield fairband.Plan(self.params.channel, HOLD_SLOTS, **self.params.plan)


def seconds(channel: Keys, plan: Keys | None = None, **keys: Any) -> float:
    policies = {n: {"name": Holds, "channel": n, "plan": plan or {}} for n in range(len(MEANS))}
    started = time.process_time()
    scenario = {"slots": HOLD_SLOTS, "channel": channel, "policies": policies, **keys}
    fairband.run(scenario, transport="inprocess")
    return time.process_time() - started


def costs() -> Iterator[list[str]]:
    def row(key: str, base: Keys, added: Keys | None = None, **keys: Any) -> list[str]:
        ratios = (seconds(base | (added or {}), **keys) / seconds(base) for _ in range(5))
        return [f"`{key}`", f"{statistics.median(ratios):.1f}×"]

    yield row('feedback = "ack"', MATRIX, radio={"feedback": "ack"})
    yield row("beacon = false", MATRIX, radio={"beacon": False})
    yield row("start_spread_slots = 5000", MATRIX, radio={"start_spread_slots": 5000})
    yield row("drift_ppm = 40", MATRIX, radio={"drift_ppm": 40})
    shift = {"slot": HOLD_SLOTS // 2, "action": "set-means", "means": MEANS[::-1]}
    yield row("set-means", MATRIX, events=[shift])
    yield row("in_a_row=8", MATRIX, plan={"in_a_row": 8, "stop_on_collision": True})
    yield row("listen=True", MATRIX, plan={"listen": True})
    yield row('phy = "802.15.4"', TWIN, {"phy": "802.15.4"})
    for slots in (500, 50, 5, 1):
        yield row(f"coherence_slots = {slots}", TWIN, {"coherence_slots": slots})


if __name__ == "__main__":
    print(hardware())
    print_table(["Key", "Time, over that without it"], costs())
