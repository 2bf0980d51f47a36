"""The checks that see every slot, whatever the nodes call it."""

import numpy as np

from airlink.wording import needed
from monitor.analysis.checks.check import NOT_RECORDED, Check, CheckContext
from monitor.analysis.outages import Outages
from monitor.analysis.played_block import PlayedBlock
from monitor.analysis.stretches import UNIT, in_units


class MaxRegret(Check):
    """The check that the regret stays within a limit."""

    name = "max_regret"
    asks = "The regret must stay at or below {}"
    found = "It reached {}"
    uses_expected_delivery = against_gamma_star = True
    _regret = 0

    def add(self, played: PlayedBlock) -> None:
        stretches = played.stretches
        added = np.cumsum(stretches.shortfall * stretches.lengths)
        whole, fraction = divmod(self.limit, 1)
        room = int(whole) * UNIT + int(in_units(fraction)) - self._regret
        if 0 <= room < int(added[-1]):
            row = int((added > room).argmax())
            within = (room - (int(added[row - 1]) if row else 0)) // int(stretches.shortfall[row])
            self._finding.breaks(int(stretches.starts[row]) + within, "the regret passed its limit")
        self._regret += int(added[-1])
        self._finding.measured = self._regret / UNIT


class MaxOutage(Check):
    """The check on the most slots in a row in which a link delivers nothing."""

    name = "max_outage_slots"
    asks = "No link may deliver nothing for more than {} slots in a row"
    found = "The longest outage lasted {} slots"

    def __init__(self, limit: float, context: CheckContext) -> None:
        super().__init__(limit, context)
        self._outages = Outages()
        context.outages = None if context.header.traffic else self._outages
        self._outages_unrecorded = False

    def add(self, played: PlayedBlock) -> None:
        if played.block.outages is None:
            self._outages_unrecorded = True
            return
        self._finding.measured = max(self._outages.longest.values(), default=0)
        too_long = [
            (first, site) for first, end, site in self._outages.recent if end - first > self.limit
        ]
        if too_long:
            first, site = min(too_long)
            detail = f"site {site} delivered nothing from slot {first:,} on"
            self._finding.breaks(first + int(self.limit), detail, site)

    def doubt(self) -> str | None:
        if self._outages_unrecorded:
            return NOT_RECORDED
        slots = self._context.header.slots
        if slots is not None and slots <= self.limit:
            return f"a run of {slots:,} slots cannot have a longer outage"
        return super().doubt()


class MaxMissedRate(Check):
    """The check on the share of real-time slots that late plans miss."""

    name = "max_missed_rate"
    needs_busy_links = False
    asks = "Late plans may miss at most {} of all slots"
    found = "They missed {}"
    quantity = staticmethod(needed)

    def add(self, played: PlayedBlock) -> None:
        if not self._context.header.slot_ms:
            return
        finding = self._finding
        finding.measured = self._context.misses.rate
        if finding.measured > self.limit:
            finding.breaks(
                played.start, "plans came late; the rate stayed above the limit from here"
            )
        else:  # a rate can recover
            finding.first_slot = finding.detail = None

    def judged_share(self) -> float:
        return 1.0 if self._context.header.slot_ms else 0.0

    def doubt(self) -> str | None:
        if not self._context.header.slot_ms:
            return 'the virtual clock misses no slot; set clock = "realtime"'
        return super().doubt()
