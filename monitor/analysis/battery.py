"""What a link's sender and receiver draw, and how long the sender's battery lasts.

A sender pays a charge for each send, keep-alive and listen, and a steady current for sleep and
self-discharge. A receiver pays for listening and for each packet that it acknowledges.
docs/reference/links.md gives the source of each constant.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from airlink.limits import REWARD_SCALE
from airlink.records import Fate, Header, ReceiverKind, Seat
from monitor.analysis.packets import LinkTotals
from monitor.analysis.played_block import PlayedBlock
from monitor.settings import SEND_UC, BatterySettings

_USUAL_BYTES = 50  # the charges of a send and of a reception are for this length, at 0 dBm
_RECEIVE_UC = 32.6
_SEND_UC_A_BYTE, _RECEIVE_UC_A_BYTE = 0.345, 0.244
_ALWAYS_ON_UA = 7000
_AMPLIFIER_MA_A_MW = 1  # an efficiency of a third, at 3 V
_MS_A_BYTE, _HEADER_BYTES = 0.032, 6
_UC_A_MAH = 3.6e6
_MS_A_DAY = 86_400_000
_HOURS_A_YEAR = 8766


@dataclass(frozen=True)
class Transmitters:
    """What the charge of a send follows. A run's header holds it, unless it is the usual."""

    packet_bytes: int = _USUAL_BYTES
    power_dbm: float = 0
    own_power_dbm: dict[str, float] = field(default_factory=dict)  # by site

    def send_uc(self, site: str | None = None) -> float:
        """The estimated charge to send a packet and wait for its acknowledgement."""
        milliwatts: float = 10 ** (self.own_power_dbm.get(site or "", self.power_dbm) / 10)
        airtime_ms = (self.packet_bytes + _HEADER_BYTES) * _MS_A_BYTE
        for_length = _SEND_UC_A_BYTE * (self.packet_bytes - _USUAL_BYTES)
        return SEND_UC + for_length + _AMPLIFIER_MA_A_MW * (milliwatts - 1) * airtime_ms


def life_days(battery: BatterySettings, radio_uc: float, ms: float) -> float | None:
    """The life of a battery from which the radio takes this charge in this time."""
    leak_ua = 10 * battery.self_discharge_percent * battery.capacity_mah / _HOURS_A_YEAR
    used = radio_uc + (battery.sleep_ua + leak_ua) * ms / 1000
    return ms / _MS_A_DAY * battery.capacity_mah * _UC_A_MAH / used if used else None


class Batteries:
    """The energy model of one run."""

    def __init__(self, header: Header) -> None:
        self._header, self._slot_ms = header, header.slot_duration_ms
        self._settings = BatterySettings.model_validate(header.scenario.get("battery", {}))
        self._transmitters = Transmitters(**header.scenario.get("transmitters", {}))
        self._keep_alive = self._settings.keep_alive(self._slot_ms) if header.traffic else None
        self._seats: dict[str, Seat] = {}  # by site: that of its latest node

    @property
    def radio_only(self) -> bool:
        """Whether battery life leaves out sleep."""
        return not self._settings.sleep_ua

    def days(self, site: str, link: LinkTotals) -> float | None:
        """How long the sender's battery would last at this rate, or None if it has used none."""
        battery, ms = self._settings, link.slots * self._slot_ms
        send_uc = self._transmitters.send_uc(site) if battery.send_uc is None else battery.send_uc
        drills = link.tries * link.drill_tries / max(link.tries - link.repeats, 1)
        real = 1 - drills / max(link.sent, 1)
        used = (link.sent * real + link.keep_alives) * send_uc
        return life_days(battery, used + link.listened * real * battery.listen_uc, ms)

    def receiver_ua(
        self, kind: ReceiverKind, slots: int, received: float, radios: int = 1, awake: float = 1
    ) -> float | None:
        """The mean current of a receiver's radios, which took `received` packets in `slots`.

        A wideband or fixed radio is always on. Any other listens briefly in the share `awake` of
        the slots, and stays on only for a packet.
        """
        if not slots:
            return None
        if kind in ("wideband", "fixed"):
            return float(radios * _ALWAYS_ON_UA)
        extra_bytes = self._transmitters.packet_bytes - _USUAL_BYTES
        used = received * (_RECEIVE_UC + _RECEIVE_UC_A_BYTE * extra_bytes)
        used += max(radios * slots * awake - received, 0) * self._settings.listen_uc
        return 1000 * used / (slots * self._slot_ms)

    def own_receiver_ua(self, site: str, link: LinkTotals) -> float | None:
        """The mean current of a receiver that serves this link alone. None with a gateway."""
        if (seat := self._seats[site]).gateway:
            return None
        kind: ReceiverKind = "hopping" if self._header.hopping_receivers else "wideband"
        if seat.offset is not None or seat.hops:
            kind = "fixed" if seat.offset is None else "scheduled"
        turns = sum(slots / sharers for sharers, slots in link.slots_by_sharers.items())
        received = link.reward / REWARD_SCALE + link.duplicates + link.keep_alives
        return self.receiver_ua(kind, link.slots, received, awake=turns / max(link.slots, 1))

    def note_schedule(
        self, seats: Sequence[Seat], stays: Sequence[LinkTotals], links: Mapping[str, LinkTotals]
    ) -> None:
        """Note which receivers are scheduled from now on, and how many links take turns."""
        sharers = Counter(seat.offset for seat in seats)
        self._seats |= {seat.site: seat for seat in seats}
        for seat, stay in zip(seats, stays, strict=True):
            in_turns = self._header.traffic and seat.offset is not None
            stay.sharers = links[seat.site].sharers = sharers[seat.offset] if in_turns else 1

    def count_keep_alives(
        self, played: PlayedBlock, stays: Iterable[LinkTotals], links: Mapping[str, LinkTotals]
    ) -> None:
        """Charge a keep-alive whenever a sender has gone too long without delivering a packet."""
        if not (period := self._keep_alive):
            return
        seats, slots, fates = played.packets.T[:3]
        logs = zip(self._header.alarms, getattr(played.block.packets, "alarms", ()), strict=False)
        drills = [np.reshape(log.ended, (-1, 5)) for alarm, log in logs if alarm.drill_share]
        for row, (seat, stay) in enumerate(zip(played.seats, stays, strict=True)):
            contacts = np.sort(slots[(seats == row) & (fates == Fate.DELIVERED)])
            for ended in drills:  # they save none
                contacts = np.setdiff1d(contacts, ended[ended[:, 0] == row, 1])
            quiet = np.diff([-1 - stay.quiet_slots, *contacts, played.slots]) - 1
            due, stay.quiet_slots = int((quiet // period).sum()), int(quiet[-1] % period)
            stay.keep_alives += due
            links[seat.site].keep_alives += due
