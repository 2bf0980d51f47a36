"""What moving sites and walls cost, as ratios of processor time from one run."""

import random
import time
import tomllib
from typing import Any

from benchmarks.common import hardware, print_table
from fairband.runs.launch.direct import DirectRun
from fairband.scenario.loading import BUNDLED, load

ROUNDS = 3
WAREHOUSE = tomllib.loads((BUNDLED / "warehouse.toml").read_text())


def seconds(scenario: dict[str, Any], policy: str) -> float:
    """The least of some rounds, for loading and playing it."""
    taken = []
    for _ in range(ROUNDS):
        started = time.process_time()
        DirectRun(load(scenario, policy=policy)).play().summary()
        taken.append(time.process_time() - started)
    return min(taken)


def parked(site: dict[str, Any]) -> dict[str, Any]:
    return site | {"tx": site["path"][0][1:], "path": [], "loop": False} if "path" in site else site


def with_channel(scenario: dict[str, Any], **keys: Any) -> dict[str, Any]:
    return scenario | {"channel": scenario["channel"] | keys}


def cost_of_moving(scenario: dict[str, Any], policy: str) -> str:
    still = with_channel(scenario, sites=[*map(parked, scenario["channel"]["sites"])])
    return f"{seconds(scenario, policy) / seconds(still, policy):.2f}"


def walls(count: int) -> list[dict[str, Any]]:
    """Long and thin ones, so that a path crosses many and yet gets through."""
    rng = random.Random(1)
    ends = ([[rng.uniform(0, 60), rng.uniform(0, 40)] for _ in "ab"] for _ in range(count))
    return [{"points": points, "loss_db": 30 / count} for points in ends]


def main() -> None:
    print(hardware())
    sites = WAREHOUSE["channel"]["sites"]
    few = with_channel(WAREHOUSE, sites=sites[:2] + sites[-2:]) | {"traffic": {"period_slots": 100}}
    own = [site | {"rx": [30, 20 + number]} for number, site in enumerate(few["channel"]["sites"])]
    busy = {"slots": 20_000, "channel": few["channel"] | {"sites": own, "rule": "collision"}}
    cases = {
        "warehouse": WAREHOUSE,
        "2 of 4 links, a packet a second": few,
        "2 of 4 busy links": busy,
    }
    print("\nThe time with two moving links, over that with both parked:\n")
    policies = ("give-way", "tsch", "csma")
    rows = ([name, *(cost_of_moving(one, p) for p in policies)] for name, one in cases.items())
    print_table(["Scenario", *policies], rows)

    print("\nThe time of warehouse under tsch, with other walls:\n")
    times = {
        n: seconds(with_channel(WAREHOUSE, walls=walls(n)), "tsch") for n in (20, 200, 2000, 20_000)
    }
    rows = ([f"{n:,}", f"{t:.2f}", f"{t / times.get(n // 10, t):.1f}"] for n, t in times.items())
    print_table(["Walls", "Seconds", "Over a tenth of the walls"], rows)


if __name__ == "__main__":
    main()
