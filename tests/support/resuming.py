"""A run in one process, whose broker is lost at given slots and resumed from what it stored."""

from unittest import mock

from channel_broker.game.game import Game
from channel_broker.service.core import BrokerCore
from fairband.runs.launch.messages import MessageRun

# What the broker still stores in the slot of its crash. With a block, the records overtake the
# checkpoint. With nothing, the slots since the checkpoint are played again.
STORED = ["checkpoint", "block", "nothing"]


class ResumingRun(MessageRun):
    def __init__(self, loaded, *, crashes, on_record):
        """`crashes` has one of `STORED` for each slot."""
        super().__init__(loaded, on_record=self._note)
        config = loaded.broker_config()
        self._config = config.settings.model_copy(update={"gather_seconds": 0.0}), config.briefing
        self._crashes, self._on_record = dict(crashes), on_record
        self._checkpoint = self._last = None

    def play(self):
        play = Game.play

        def up_to_a_crash(game, limit):
            slot = game.state.slot
            return play(game, min([limit, *(at - slot for at in self._crashes if at > slot)]))

        with mock.patch.object(Game, "play", up_to_a_crash):
            analysis = super().play()
        assert not self._crashes
        return analysis

    def _note(self, record):
        self._last = record
        self._on_record(record)

    def _step(self, now, *, interrupted):
        super()._step(now, interrupted=interrupted)
        network = self._broker.network
        stored = self._crashes.pop(self._broker.state.slot, None)
        network.changed |= stored == "checkpoint"
        if stored == "block":
            network.recorder.flush()
        self._checkpoint = self._broker.checkpoint() or self._checkpoint
        if stored:
            self._resume(network.recorder.records, network.outbox, now)

    def _resume(self, records, messages, now):
        """The records and messages are those that were stored, and are still on their way."""
        last = records[-1] if records else self._last
        self._broker = broker = BrokerCore.resume(*self._config, self._checkpoint, last)
        self._recorder = broker.network.recorder
        self._recorder.records[:0], broker.network.outbox[:0] = records, messages
        for name, node in self._nodes.items():
            broker.receive(name, node.heartbeat(), now)
