"""Clocks that run a little fast or slow.

A clock that drifts *slips* by a whole slot now and then, which its node cannot see. A slow one
stays on its channel for one more slot of the network. A fast one fits in a slot of its own, which
meets the others as in the slot before, and is in no record.
"""

import math
from collections.abc import Sequence

from airlink.limits import MAX_SLOT
from airlink.plan import SILENT, CheckedPlan
from channel_broker.channels.air import Air
from channel_broker.channels.draws import Stream, generator
from channel_broker.radio.acknowledgements import AcknowledgedAir
from channel_broker.radio.gating import Gating
from channel_broker.radio.listening import ListeningAir, sent_by
from channel_broker.radio.playback import Playback
from channel_broker.radio.radio import Radio


class DriftingClock:
    """A site's clock, which slips a whole slot each time that its error has grown by one."""

    def __init__(self, seed: int, site: int, drift_ppm: float) -> None:
        share, self._phase = generator(seed, Stream.CLOCK, site).random(2).tolist()
        self.fast = share > 0.5
        self._rate = abs(2 * share - 1) * drift_ppm * 1e-6

    def slip_after(self, slot: int) -> int:
        if self._rate * MAX_SLOT < 1:
            return MAX_SLOT
        number = math.floor(slot * self._rate - self._phase)
        while (slip := math.ceil((number + self._phase) / self._rate)) <= slot:
            number += 1
        return min(slip, MAX_SLOT)


class Drift:
    """The clocks of all radios."""

    def __init__(
        self, seed: int, drift_ppm: float, radios: Sequence[Radio], gating: Gating
    ) -> None:
        self.next_slip = MAX_SLOT
        self._seed, self._ppm, self._radios = seed, drift_ppm, radios
        self._gating = gating

    def start(self, radio: Radio, slot: int) -> None:
        """Set a clock going."""
        radio.slips_at = self._clock(radio).slip_after(slot)

    def find_next_slip(self) -> None:
        self.next_slip = min((radio.slips_at for radio in self._radios), default=MAX_SLOT)

    def gain_slots(self, air: Air, slot: int) -> bool:
        """Play the extra slot of each fast clock that slips now, and say whether there was one."""
        fast = self._slip(slot, fast=True)
        for radio in fast:
            self._gain_a_slot(radio, air, slot)
        return bool(fast)

    def lose_slots(self, slot: int) -> list[Playback | None]:
        """The plans to play in this slot, in which each slow clock that slips repeats its last."""
        slow = self._slip(slot, fast=False)
        return [_one_more_slot(one) if one in slow else one.playback for one in self._radios]

    def note_last_slot(self, playbacks: Sequence[Playback | None]) -> None:
        """Remember what each radio sent last, which a slip needs."""
        if self._ppm:
            for radio, playback in zip(self._radios, playbacks, strict=True):
                radio.sent = sent_by(playback, playback.channel) if playback else SILENT

    def _slip(self, slot: int, *, fast: bool) -> list[Radio]:
        due = [r for r in self._radios if r.slips_at == slot and self._clock(r).fast == fast]
        for radio in due:
            radio.slips_at = self._clock(radio).slip_after(slot)
            radio.behind += -1 if fast else 1
        self.find_next_slip()
        return due

    def _gain_a_slot(self, radio: Radio, air: Air, slot: int) -> None:
        if not (playback := radio.playback):
            return
        row, channel = self._radios.index(radio), playback.plan.channels[playback.cursor]
        plan, heard = playback.plan, True
        if self._gating.gates:
            sends, heard = self._gating.off_the_record(row, slot, channel, probe=plan.probe)
            if channel == SILENT or not (sends or plan.listen):
                playback.skip(1)
                return
        channels = [channel if other is radio else other.sent for other in self._radios]
        listeners = [plan.listen and other is radio for other in self._radios]
        # Its draws lie beyond any real slot's, or a reward that came twice would reveal the slip.
        flags, rewards = ListeningAir(air, listeners).resolve_slot(MAX_SLOT + slot, channels)
        unanswered = not (heard or plan.listen) and isinstance(air, AcknowledgedAir)
        playback.advance_slot(channel, rewards[row] * heard, flags[row] or unanswered)

    def _clock(self, radio: Radio) -> DriftingClock:
        return DriftingClock(self._seed, radio.site, self._ppm)


def _one_more_slot(radio: Radio) -> Playback:
    """A plan that repeats the radio's last slot."""
    probe = bool(radio.playback and radio.playback.plan.probe)
    return Playback(CheckedPlan([radio.sent], probe=probe), 1)
