"""Recognises the logs from which fairband 0.7 and earlier releases read other means.

They counted every copy of a packet, averaged the shares of unequal bursts, took a bare "ACK" for a
flag, and counted a row with only one of its two levels as lost.
"""

import re

from channel_broker.channels.models.tables import TableSection
from fairband.scenario.model import Scenario


def wrote(version: str) -> bool:
    """Whether this is the number of one of those releases."""
    return bool(re.match(r"0\.[1-7]\.", version))


def as_read(scenario: Scenario, stored: Scenario) -> Scenario:
    """The scenario with the means of a stored run, if they may have read those from its log."""
    channel = scenario.channel
    if not (isinstance(channel, TableSection) and channel.read_differently_by_0_7):
        return scenario
    means = {channel.data_key: getattr(stored.channel, channel.data_key, None)}
    return scenario.model_copy(update={"channel": channel.model_copy(update=means)})
