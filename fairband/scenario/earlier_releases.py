"""Recognises a scenario in the form in which an earlier release stored it.

- Release 0.1 read some files, and a custom channel plan, differently.
- Up to 0.5, `[battery]` had `send_uc` written out, and bundled scenarios had no sleep current.
- Up to 0.7, a log gave other means. Every copy of a packet counted, unequal bursts weighed the
  same, a bare "ACK" was a flag, and a row with only one of its two levels was lost.

A run is resumed with the data that it stored.
"""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress

from pydantic import ValidationError

from airlink.errors import InputError
from channel_broker.channels.medium import ChannelSection
from channel_broker.channels.models.geometry.model import GeometrySection
from channel_broker.channels.models.tables import TableSection
from channel_broker.channels.models.trace import TraceSection
from channel_broker.channels.spectrum import smallest_gap_mhz
from fairband.scenario.model import Scenario
from monitor.settings import SEND_UC, BatterySettings


def resumed_from(
    scenario: Scenario,
    versions: Sequence[Callable[[], Scenario]],
    document: bytes,
    begun_by_0_1: bool,
    version: str = "",
    *,
    bundled_sleep: bool,
) -> Scenario | None:
    """What to resume a stored run with, or None if it is of another scenario.

    Each of `versions` loads the scenario as an earlier release had bundled it.
    """
    try:
        stored = Scenario.model_validate_json(document)
    except ValidationError:
        return None
    found = _resumed(scenario, stored, begun_by_0_1, version, bundled_sleep=bundled_sleep)
    for load in versions:
        with suppress(InputError):  # the overrides may not fit what it was
            found = found or _resumed(load(), stored, begun_by_0_1, bundled_sleep=bundled_sleep)
    return found


def _resumed(
    scenario: Scenario,
    stored: Scenario,
    begun_by_0_1: bool,
    version: str = "",
    *,
    bundled_sleep: bool = False,
) -> Scenario | None:
    own = [scenario, as_0_5_stored_it(scenario, bundled_sleep=bundled_sleep)]
    if begun_by_0_1:
        return next(filter(None, (_resumed_0_1(one, stored) for one in own)), None)
    stored = stored.model_copy(update={"pace": scenario.pace})  # which changes no result
    if re.match(r"0\.[1-7]\.", version):
        own += [_as_0_7_read_it(one, stored) for one in own]
    return stored if stored.document() in (one.document() for one in own) else None


def _as_0_7_read_it(scenario: Scenario, stored: Scenario) -> Scenario:
    """The scenario with the means of a stored run, if 0.7 may have read those from its log."""
    channel = scenario.channel
    if not (isinstance(channel, TableSection) and channel.origin.corrected):
        return scenario
    means = {channel.data_key: getattr(stored.channel, channel.data_key, None)}
    return scenario.model_copy(update={"channel": channel.model_copy(update=means)})


def as_0_5_stored_it(scenario: Scenario, *, bundled_sleep: bool) -> Scenario:
    """The scenario that 0.5 made of the same file and overrides."""
    keys = {"send_uc": SEND_UC} | scenario.battery.model_dump()
    battery = BatterySettings(**keys | ({"sleep_ua": 0} if bundled_sleep else {}))
    usual = battery == BatterySettings(send_uc=SEND_UC)
    return scenario.model_copy(update={"battery": BatterySettings() if usual else battery})


def as_0_1_played_it(scenario: Scenario) -> Scenario:
    """The scenario as 0.1 played it, with a custom plan's smallest gap as the spacing."""
    channel = scenario.channel
    if not (isinstance(channel, GeometrySection) and channel.rule == "sinr"):
        return scenario
    gap = smallest_gap_mhz(channel.frequencies_mhz or []) or None
    return scenario.model_copy(update={"channel": channel.model_copy(update={"spacing_mhz": gap})})


def _resumed_0_1(scenario: Scenario, stored: Scenario) -> Scenario | None:
    """What to resume a stored run with, or None if it is of another scenario."""
    if _same_file(scenario.channel, stored.channel):
        scenario = scenario.model_copy(update={"channel": stored.channel})
    return as_0_1_played_it(stored) if scenario.document() == stored.document() else None


def _same_file(channel: ChannelSection, stored: ChannelSection) -> bool:
    """Whether `stored` could be what 0.1 read from the file that `channel` was read from."""
    if isinstance(channel, TableSection) and isinstance(stored, TableSection):
        read = set() if stored.channels else {"channels"}
        if channel.origin.own_noise or channel.origin.receivers:
            read = {channel.data_key, "site_names", "channels", "noise_floor_dbm"}
    elif isinstance(channel, TraceSection) and isinstance(stored, TraceSection):
        read = {"rssi_dbm", "delivery", "reward", *["links"] * channel.links_were_picked}
        comparable = not (channel.replay or (channel.links_were_picked and channel.delivery))
        if comparable and channel.rssi_dbm != stored.rssi_dbm:
            return False
    else:
        return False
    return channel.model_dump(exclude=read) == stored.model_dump(exclude=read)
