"""The phases of the `signalling` policy, as one node goes through them.

    seating ─▶ roll call ─▶ exploration ─▶ signalling ─▶ exploitation
       ▲                         ▲                            │ │
       │                         └──── doubt worth settling ──┘ │
       └───────── an alarm, from any node and in any phase ─────┘

A node that finds no home, reaches no agreement or gets less than it was promised rests until it
may raise an alarm.
"""

from airlink.limits import MAX_SLOT
from airlink.plan import EXPLOITATION, SILENT
from radio_node.policies.signalling.decision import Decision, decide, measure_everything
from radio_node.policies.signalling.link_layer import LinkLayer, NoAgreementError
from radio_node.policies.signalling.parameters import SignallingParameters
from radio_node.policies.signalling.seating import find_home
from radio_node.policies.signalling.table import FULL, Samples, SharedTable
from radio_node.policies.signalling.transceiver import AlarmError, OnAir, Transceiver
from radio_node.policy import Policy, Schedule


class Signalling(Policy):
    """The policy `signalling`, whose nodes share their estimates and compute one assignment."""

    Parameters = SignallingParameters
    params: SignallingParameters

    def run(self) -> Schedule:
        params = self.params
        self._radio = radio = Transceiver(self.channels, params.watch_slots)
        hold_off = 0
        while True:
            self._started, self._exploited = radio.clock, 0
            try:
                yield from self._cooperate()
                self.report(EXPLOITATION, consensus=False)
                while self._age < hold_off or radio.until_window:
                    yield from radio.rest(MAX_SLOT)
                self.report("alarm", consensus=False)
                yield from radio.raise_alarm()
            except AlarmError:
                pass
            # Where starting over does not help, it must become rare.
            calm = self._exploited >= 2 * hold_off + params.calm_slots
            hold_off = 0 if calm else 2 * self._age

    @property
    def _age(self) -> int:
        """Slots since the network last started over."""
        return self._radio.clock - self._started

    def _cooperate(self) -> OnAir[None]:
        """Go through the phases, and return only when this node wants the network to start over."""
        self.report("seating", 0)
        home = yield from find_home(self._radio, self.rng, self.params)
        if home == SILENT:
            return
        link = LinkLayer(self._radio, home, self.params)
        try:
            self.report("roll-call", 0)
            yield from link.call_roll()
            yield from self._learn(link)
        except NoAgreementError:
            return

    def _learn(self, link: LinkLayer) -> OnAir[None]:
        """Explore, share and exploit in epochs, until this node gets less than it was promised."""
        params, radio = self.params, self._radio
        nodes, rank = len(link.homes), link.rank
        samples, table = (
            Samples(self.channels),
            SharedTable(nodes, self.channels, params.estimate_bits),
        )
        measurements, visits = measure_everything(nodes, self.channels), params.samples
        epoch, setup_slots = 1, 0
        gamma: float | None = None
        while True:
            self.report("exploration", epoch, gamma, True)
            pattern = measurements.trials[:, rank]
            samples.add(pattern, (yield from radio.play(pattern, visits)))

            self.report("signalling", epoch, gamma, True)
            message = table.encode(rank, measurements.asked, *samples.estimates(params.confidence))
            messages = yield from link.share(message, table.lengths(measurements.asked))
            table.update(measurements.asked, messages)
            decision = decide(table, params.objective)
            radio.station = int(decision.channels[rank])
            gamma = int(table.mean[range(nodes), decision.channels].min()) / FULL
            setup_slots = setup_slots or self._age

            self.report(EXPLOITATION, epoch, gamma, True)
            epoch, visits = epoch + 1, visits * params.growth
            span = self._span(decision, visits, link, table)
            kept = yield from self._exploit(span, decision.promised[rank] / FULL, setup_slots)
            if not (kept and decision.measurements):
                return
            measurements = decision.measurements

    def _span(self, decision: Decision, visits: int, link: LinkLayer, table: SharedTable) -> int:
        """How long to exploit. The slots so far stand in for the unknown horizon."""
        if decision.measurements is None:
            return MAX_SLOT
        asked, trials = decision.measurements
        price = (
            link.price(table.lengths(asked)) * decision.value + visits * decision.measurement_loss
        )
        worthwhile_at = self.params.patience * price // decision.doubt
        return max(worthwhile_at - self._age, visits * len(trials))

    def _exploit(self, span: int, promised: float, setup_slots: int) -> OnAir[bool]:
        """Play the assignment for `span` slots.

        Returns False as soon as this node has lost more than starting over would cost it.
        """
        least, shortfall = promised * (1 - self.params.tolerance), 0.0
        while span:
            got = yield from self._radio.rest(span)
            span -= got.slots
            self._exploited += got.slots
            shortfall = max(0, shortfall + least * (got.slots - got.missed) - got.reward)
            if shortfall > promised * setup_slots:
                return False
        return True
