"""How often `validate` is wrong, on drawn cases whose truth is known exactly (docs/results.md).

Each site has a perfect channel that the policy never uses, so no bound on its reach can decide a
case. No case gives a length, so `validate` chooses it. The command fails if a target is missed.
"""

import argparse
import math
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np

import fairband
from benchmarks.common import print_table
from fairband import SILENT, Parameters, Plan, Policy
from fairband.scenario.trials import TRIAL_NAMES
from fairband.sweeps.request import Request
from fairband.validation.running import Validation
from radio_node.policy import Schedule

MOST_FALSE_DEPLOYS, MOST_FALSE_REFUSALS, LEAST_DECIDED = 0.01, 0.02, 0.9

KINDS = ("independent losses", "bursts", "a link that dies")
NEEDS = (0.8, 0.9, 0.95, 0.99, 0.999)
PERIODS = (None, 100, 1000, 6000, 60_000)  # in slots of 10 ms; None is a busy link


class Life(Parameters):
    life_slots: int = 1


class Dies(Policy):
    """Sends on the first channel, and then falls silent for good."""

    Parameters = Life
    params: Life

    def run(self) -> Schedule:
        yield Plan(0, self.params.life_slots)
        while True:
            yield Plan(SILENT, 10**12)


class Case(NamedTuple):
    kind: str
    need: float
    ratio: float  # what the worst link truly loses, over what it may
    scenario: dict[str, Any]


def draw(number: int) -> Case:
    """A third of the cases lie close to their need, where a wrong answer is likeliest."""
    rng = np.random.default_rng(number)
    kind, period = KINDS[rng.choice(3, p=(0.4, 0.4, 0.2))], PERIODS[rng.integers(len(PERIODS))]
    need = float(rng.choice(NEEDS[:-1] if kind == KINDS[2] else NEEDS))
    spread = math.log(1.25 if rng.random() < 1 / 3 else 8)
    ratio = math.exp(rng.uniform(-spread, spread))
    loss = min((1 - need) * (max(ratio, 1 / ratio) if kind == KINDS[2] else ratio), 0.7)
    links = 1 if kind == KINDS[2] else int(rng.integers(1, 5))
    losses, tries, channel = loss * np.append(1, rng.random(links - 1)), 1, dict[str, Any]()
    if kind == KINDS[0] and period:
        tries = int(rng.integers(1, 4))
    if kind == KINDS[1]:
        duty, slots = loss * rng.uniform(0.5, 1), math.exp(rng.uniform(math.log(5), math.log(500)))
        losses = 1 - (1 - np.maximum(losses, duty)) / (1 - duty)
        bursts = {"name": "bursts", "channels": [*range(links)], "duty": duty, "burst_slots": slots}
        channel["interferers"] = [bursts]
    if kind == KINDS[2]:
        losses *= 0
    means = [[1 - one ** (1 / tries)] * links + [1] for one in losses.clip(0).tolist()]
    scenario = {
        "seed": 1000 * number,
        "channel": {"means": means, "noise": 0, **channel},
        "radio": {"feedback": "ack"},
        "policy": {"name": "tsch", "hopping": [*range(links)]},
        "trials": {"need": need, "skip": TRIAL_NAMES[1:]},
    }
    if period:
        pattern = "periodic" if rng.random() < 0.5 else "random"
        scenario["traffic"] = {"period_slots": period, "pattern": pattern, "tries": tries}
    return Case(kind, need, loss / (1 - need), scenario)


def verdict(case: Case) -> bool | None:
    scenario = case.scenario
    if case.kind == KINDS[2]:
        slots = Validation(Request(scenario, 1), 1, None).outline.combinations[0].slots
        life = round(slots * (1 - case.ratio * (1 - case.need)))
        scenario = scenario | {"policy": {"name": Dies, "life_slots": life}}
    deploy: bool | None = fairband.validate(scenario, jobs=1)["deploy"]
    return deploy


def rates(judged: list[tuple[Case, bool | None]]) -> tuple[float, float, float]:
    """The shares of false "Deploy", of false "Do not deploy", and of clear cases decided."""
    wrong = [deploy for case, deploy in judged if deploy is (case.ratio > 1)]
    clear = [deploy is not None for case, deploy in judged if not 0.5 <= case.ratio <= 2]
    return (
        wrong.count(True) / len(judged),
        wrong.count(False) / len(judged),
        sum(clear) / len(clear),
    )


def rows(judged: list[tuple[Case, bool | None]]) -> Iterator[list[object]]:
    bands = {"Under half": 0.5, "Half to all": 1, "All to twice": 2, "Over twice": math.inf}
    for (band, high), low in zip(bands.items(), (0, *bands.values()), strict=False):
        for kind in KINDS:
            found = [d for case, d in judged if case.kind == kind and low < case.ratio <= high]
            if found:
                yield [band, kind, len(found), *map(found.count, (True, None, False))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=300)
    parser.add_argument("--first", type=int, default=1, help="the number of the first case")
    options = parser.parse_args()
    cases = [draw(options.first + number) for number in range(options.cases)]
    with ProcessPoolExecutor() as pool:
        judged = list(zip(cases, pool.map(verdict, cases), strict=True))
    headings = ["Loses, of what it may", "Kind", "Cases", "Deploy", "Cannot tell", "Do not deploy"]
    print_table(headings, rows(judged))
    deploys, refusals, decided = rates(judged)
    print(f'\nFalse "Deploy": {deploys:.1%}. False "Do not deploy": {refusals:.1%}.')
    print(f"Decided, of those that lose under half or over twice what they may: {decided:.1%}.")
    if deploys > MOST_FALSE_DEPLOYS or refusals > MOST_FALSE_REFUSALS or decided < LEAST_DECIDED:
        raise SystemExit("A target is missed.")


if __name__ == "__main__":
    main()
