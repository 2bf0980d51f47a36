"""Recognises the scenarios that fairband 0.5 and earlier releases stored.

Their `[battery]` had `send_uc` written out, and their bundled scenarios had no sleep current.
"""

import re

from fairband.scenario.model import Scenario
from monitor.settings import SEND_UC, BatterySettings


def wrote(version: str) -> bool:
    """Whether this is the number of one of those releases."""
    return bool(re.match(r"0\.[1-5]\.", version))


def as_stored(scenario: Scenario, *, bundled_sleep: bool) -> Scenario:
    """The scenario that they made of the same file and overrides."""
    keys = {"send_uc": SEND_UC} | scenario.battery.model_dump()
    battery = BatterySettings(**keys | ({"sleep_ua": 0} if bundled_sleep else {}))
    usual = battery == BatterySettings(send_uc=SEND_UC)
    return scenario.model_copy(update={"battery": BatterySettings() if usual else battery})
