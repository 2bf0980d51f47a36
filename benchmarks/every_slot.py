"""A policy that really decides every slot, and does as little as SMPyBandits' MusicalChair."""

import time

import numpy as np

from fairband import Feedback, Plan, Policy
from radio_node.policy import Schedule


class EverySlot(Policy):
    def run(self) -> Schedule:
        channel = 0
        while True:
            if (yield Plan(channel)).collided:
                channel = int(self.rng.integers(self.channels))


def plain_loop_speed(means: list[list[float]], slots: int) -> float:
    """The same generators against the same means, with no check, no record and no monitor."""
    rng, count = np.random.default_rng(1), len(means[0])
    started = time.perf_counter()
    schedules = [EverySlot(count, own, None).run() for own in rng.spawn(len(means))]
    channels = [next(schedule).channels for schedule in schedules]
    for noises in rng.uniform(-0.05, 0.05, (slots, len(means))).tolist():
        senders = [0] * count
        for channel in channels:
            senders[channel] += 1
        for node, channel in enumerate(channels):
            lost = senders[channel] > 1
            reward = 0.0 if lost else means[node][channel] + noises[node]
            channels[node] = schedules[node].send(Feedback(1, reward, lost, channel, lost)).channels
    return slots / (time.perf_counter() - started)
