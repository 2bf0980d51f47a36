"""How soon the demo `live` settles after it is scaled."""

import random
from collections import defaultdict
from itertools import pairwise

from benchmarks.common import print_table
from fairband.runs.launch.direct import DirectRun
from fairband.scenario.loading import load

SCALINGS = ((4, 6, 3), (4, 8, 3), (4, 5, 2))
TRIES, TARGET_SECONDS = 20, 20


def seconds_to_settle(sizes: tuple[int, ...], rng: random.Random) -> list[float]:
    """For each size in turn, at the demo's pace. A user scales after 25 to 40 seconds.

    Compose keeps its oldest containers, whose sites depend on the order in which they joined.
    """
    live = load("live")
    pace, slot, events = live.scenario.pace, 0, []
    assert pace
    by_age = [*rng.sample(range(sizes[0]), sizes[0]), *range(sizes[0], max(sizes))]
    for before, after in pairwise(sizes):
        slot += round(rng.uniform(25, 40) * pace)
        action = "join" if after > before else "leave"
        sites = by_age[min(before, after) : max(before, after)]
        events += [{"slot": slot, "action": action, "site": site} for site in sites]
    scaled = live.changed({"events": events, "slots": slot + round(25 * pace)})
    periods = DirectRun(scaled).play().summary()["periods"]
    return [(period["slots_to_converge"] or float("inf")) / pace for period in periods]


if __name__ == "__main__":
    found, rng = defaultdict(list), random.Random(1)
    for sizes in SCALINGS:
        for _ in range(TRIES):
            for change, seconds in zip(
                pairwise((0, *sizes)), seconds_to_settle(sizes, rng), strict=True
            ):
                found[change].append(seconds)
    rows = (
        [
            f"{before} to {after}",
            f"{sum(one <= TARGET_SECONDS for one in seconds)} of {len(seconds)}",
            f"{sorted(seconds)[len(seconds) // 2]:.1f} s",
            f"{max(seconds):.1f} s",
        ]
        for (before, after), seconds in found.items()
    )
    print_table(["Nodes", f"Settled within {TARGET_SECONDS} s", "Median", "Longest"], rows)
