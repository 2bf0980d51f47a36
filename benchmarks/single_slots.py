"""What each air gains by having its own code for single slots, beside its code for blocks.

Such a twin is kept only while this shows a clear gain. Each row plays a run with the method, and
again with the slower one that `Air` gives every model.
"""

import time
from typing import Any
from unittest import mock

from channel_broker.channels.layers.sensing import SensingErrorAir
from channel_broker.channels.physics.collisions import CollisionAir
from channel_broker.radio.acknowledgements import AcknowledgedAir

import fairband
from benchmarks.common import hardware, print_table
from benchmarks.speed import EVERY_SLOT
from channel_broker.channels.air import Air
from channel_broker.channels.interferers import JammedAir
from channel_broker.channels.models.matrix import MatrixAir
from channel_broker.channels.physics.sinr import SinrAir

BURSTS = [{"name": "bursts", "channels": [0, 1], "duty": 0.3}]
SCENARIOS: dict[type, tuple[str, dict[str, Any]]] = {
    MatrixAir: ("paper-u2", {}),
    CollisionAir: ("office", {}),
    SinrAir: ("apartments", {}),
    JammedAir: ("paper-u2", {"channel.interferers": BURSTS}),
    SensingErrorAir: ("paper-u2", {"channel.false_alarm": 0.01}),
    AcknowledgedAir: ("paper-u2", {"radio.feedback": "ack"}),
}
# The policies that call each method most. Matching steps on every collision.
WORK = {"resolve_slot": (EVERY_SLOT, 8000), "sense_slot": ("my-fair-bandit", 100_000)}


def seconds(air: type, method: str) -> float:
    (scenario, keys), (policy, slots) = SCENARIOS[air], WORK[method]
    started = time.process_time()
    fairband.run(scenario, policy=policy, slots=slots, overrides=keys, transport="inprocess")
    return time.process_time() - started


def gain(air: type, method: str) -> str:
    if method not in vars(air):
        return "–"
    with_twin = min(seconds(air, method) for _ in range(3))
    with mock.patch.object(air, method, getattr(Air, method)):
        return f"{min(seconds(air, method) for _ in range(3)) / with_twin:.2f}×"


if __name__ == "__main__":
    print(hardware())
    rows = ([air.__name__, *(gain(air, method) for method in WORK)] for air in SCENARIOS)
    print_table(["Air", *WORK], rows)
