"""The receivers of a run: how each listens, the help that this is, and each gateway's load."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping

from airlink.records import Block, Conditions, Fate, GatewayState, Header, Help, Seat
from airlink.wording import named
from monitor.analysis.battery import Batteries
from monitor.analysis.packets import LinkTotals
from monitor.summary import GatewaySummary

# Real CSMA fits several packets into a longer slot, where fairband has one. Against ns-3, that
# shows only once most slots are in use (docs/results.md).
_CSMA_EXCHANGE_MS, _MOSTLY = 4, 0.5

Links = Mapping[str, LinkTotals]


class Receivers:
    """Follows which site reports to which receiver."""

    def __init__(self, header: Header) -> None:
        self._header = header
        self.gateway_of: dict[str, str] = {}  # by site
        self._gateways: dict[str, GatewayState] = {}
        self._installed: dict[str, int] = {}  # by site: the index of the channel of `csma`
        self._visitors: dict[str, set[str]] = defaultdict(set)  # by site that roams: its gateways
        self._roamed: dict[str, Counter[int]] = defaultdict(Counter)  # see `PacketLog.roamed`
        self._help: set[Help] = set()

    def note(self, conditions: Conditions) -> None:
        """Take the conditions under which the next slots are played."""
        self._gateways = {gateway.name: gateway for gateway in conditions.gateways}
        for seat in conditions.seats:
            self._help.update(self._help_of(seat))
            if seat.gateway:
                self.gateway_of.setdefault(seat.site, seat.gateway)
            if seat.visits:
                self._visitors[seat.site].update(seat.visits)
            if seat.hops and seat.offset is None:
                self._installed[seat.site] = seat.hops[0]

    def add(self, block: Block) -> None:
        if block.packets and (roamed := block.packets.roamed):
            for number, name in enumerate(self._gateways):
                self._roamed[name].update(dict(enumerate(roamed[3 * number : 3 * number + 3])))

    @property
    def help(self) -> list[Help]:
        order: list[Help] = ["wideband-receiver", "receiver-clock", "scheduler", "installer"]
        order.append("handover")
        return [name for name in order if name in self._help]

    def _help_of(self, seat: Seat) -> Iterator[Help]:
        kind = "hopping" if self._header.hopping_receivers else "wideband"
        if seat.gateway:
            kind = self._gateways[seat.gateway].receiver
        if seat.visits:
            yield "handover"
        if seat.offset is not None:
            yield "scheduler"
        elif seat.hops:
            yield "installer"
            return
        elif kind in ("hopping", "scheduled"):
            yield "receiver-clock"
        if kind == "wideband":
            yield "wideband-receiver"

    def summaries(self, links: Links, slots: int, battery: Batteries) -> list[GatewaySummary]:
        sites: dict[str, list[str]] = defaultdict(list)
        for site, name in self.gateway_of.items():
            for visited in self._visitors.get(site, [name]):
                sites[visited].append(site)
        found: list[GatewaySummary] = []
        for name, gateway in self._gateways.items():
            own = [links[site] for site in sites[name] if site not in self._visitors]
            counts = [(one.offered, one.fates[Fate.DELIVERED], one.duplicates) for one in own]
            offered, received, duplicates = (
                self._roamed[name][kind] + sum(one[kind] for one in counts) for kind in range(3)
            )
            taken, radios = received + duplicates, gateway.radios
            taken += sum(links[s].keep_alives for s in sites[name] if self.gateway_of[s] == name)
            found.append(
                {
                    "name": name,
                    "receiver": gateway.receiver,
                    "channels": gateway.channels,
                    "radios": radios,
                    "on": gateway.on,
                    "sites": sites[name],
                    "offered": offered,
                    "received": received,
                    "duplicates": duplicates,
                    "load": offered / (radios * max(slots, 1)),
                    "receiver_ua": battery.receiver_ua(gateway.receiver, slots, taken, radios),
                }
            )
        return found

    def warnings(self, gateways: list[GatewaySummary], links: Links, slots: int) -> Iterator[str]:
        for one in gateways:
            if one["load"] > 1:
                yield (
                    f"Gateway {one['name']} was offered {one['load']:.2f} times as many packets as "
                    "it can take, so some are lost under any protocol."
                )
        unmet = [
            site
            for one in gateways
            if one["load"] <= 1 and one["receiver"] != "scheduled"
            for site, link in ((site, links[site]) for site in one["sites"])
            if link.fates[Fate.QUEUE_FULL] > link.sent + link.listened
        ]
        if unmet:
            yield (
                f"At {named('site', unmet)}, more packets found the queue full than were tried. A "
                "packet waits until its gateway listens on the channel that the policy has chosen. "
                "A policy finds the gateway's channels in gateway_channels."
            )
        sent: dict[tuple[str, int], int] = defaultdict(int)
        for site, channel in self._installed.items():
            sent[self.gateway_of.get(site, site), channel] += links[site].sent
        slot_ms, fullest = self._header.slot_duration_ms, max(sent.values(), default=0)
        if self._header.traffic and slot_ms > _CSMA_EXCHANGE_MS and fullest > _MOSTLY * slots:
            yield (
                f"csma sends in most slots here, and real CSMA fits more than one packet into "
                f"{slot_ms:g} ms, so these figures are too low for it. Compare it with "
                f"radio.slot_length_ms = {_CSMA_EXCHANGE_MS}."
            )
