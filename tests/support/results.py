"""Finished runs, and the files that they leave."""

import csv

import fairband
from fairband.runs.running import Run, Setup
from fairband.scenario.loading import load
from tests.support.commands import SHORT_PHASES

# Raises in the node whose first draw is below `risk`, so that it fails with some seeds only.
FLAKY_POLICY = """
import fairband

class Flaky(fairband.Policy):
    class Parameters(fairband.Parameters):
        risk: float = 0.15

    def run(self):
        doomed = self.rng.random() < self.params.risk
        yield fairband.Plan(0, 50)
        if doomed:
            raise ValueError("<b>boom</b>")
        while True:
            yield fairband.Plan(int(self.rng.integers(self.channels)), 100)
"""


def played(folder, scenario="paper-u1", slots=2000, overrides=None, policy=None):
    """A run in process with short phases, journalled in `folder`. Returns its analysis."""
    short = {} if policy else SHORT_PHASES
    loaded = load(scenario, slots=slots, policy=policy, overrides=short | (overrides or {}))
    return Run(loaded, Setup("inprocess")).play(folder)


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


PLAIN_POLICIES = """
import fairband
from fairband import Plan

class Hold(fairband.Policy):
    class Parameters(fairband.Parameters):
        on: int = 0

    def run(self):
        while True:
            yield Plan(self.params.on, 10**6)

class Hop(Hold):
    def run(self):
        while True:
            yield Plan([(self.params.on + k) % self.channels for k in range(self.channels)], 10**6)

class Flee(fairband.Policy):
    def run(self):
        while True:
            yield Plan([0, 1], 10**6, step="collision")

class SitOut(fairband.Policy):
    def run(self):
        channel = 0
        while True:
            channel ^= not (yield Plan(channel)).collided

class Both(SitOut):
    def run(self):
        yield Plan([0, 1], 12_000, step="collision")
        yield from super().run()

class ByDemand(fairband.Policy):
    def __init__(self, channels, rng, params):
        super().__init__(channels, rng, params)
        self.choice = round(10 * (self.demand or 0))

    def run(self):
        while True:
            yield Plan(self.choice, 10**6)
"""


def write_scenario(folder, text):
    """A scenario beside `plain.py`, which holds the policies above."""
    (folder / "plain.py").write_text(PLAIN_POLICIES)
    (folder / "scenario.toml").write_text(text)
    return folder / "scenario.toml"


def summary_of(folder, text, **options):
    return fairband.run(write_scenario(folder, text), transport="inprocess", **options).summary


def statuses(summary):
    return {check["name"]: check["status"] for check in summary["checks"]}


# A run that "waits" goes on only once another, or the test, has opened the named pipe `gate`.
# It is for a scenario with one node.
GATED_POLICY = """
import pathlib
import fairband

class Gated(fairband.Policy):
    class Parameters(fairband.Parameters):
        role: str = "plays"

    def run(self):
        if self.params.role == "waits":
            pathlib.Path("gate").read_text()
        if self.params.role == "opens":
            pathlib.Path("gate").write_text("")
        while True:
            yield fairband.Plan(0, 100)
"""
