"""The slot engine: plays as far as it can before any node must hear back, in bounded memory.

It only chooses the faster of two routes through the radio stage, and passes the slots on to the
recorder. A *block* of many slots is played with numpy, but all slots after a plan's halt are played
in vain. So where halts come often, single slots are played in plain Python.

The air's randomness is addressed by slot, so the outcome never depends on the route.
"""

from channel_broker.game.recorder import Recorder
from channel_broker.radio.stage import RadioStage

_FEW_SLOTS = 4  # a stretch this short is played slot by slot
_CROWD = 40  # nodes
_LONGEST_BLOCK = 32_768  # a row of rewards that still fits the processor's cache
_SLOTS_FOR_A_BLOCK = 12  # so many single slots cost about as much as one short block
_BLOCK_GROWTH = 8  # a block may be this many times as long as the last stretch without a halt


class Engine:
    """Plays the radios' plans, and records the slots."""

    def __init__(self, radios: RadioStage, recorder: Recorder) -> None:
        self._radios, self._recorder = radios, recorder
        self._since_halt, self._between_halts = _LONGEST_BLOCK, 0

    def play(self, start: int, limit: int) -> int:
        """Play up to `limit` slots from `start`, and say how many.

        That may be none, if a plan has ended without a slot of the network passing.
        """
        radios, recorder = self._radios, self._recorder
        slots, soonest_halt = radios.begin(start, min(limit, _LONGEST_BLOCK))
        if not slots:
            return 0
        # The next halt is likely to come about as soon as the last one did.
        calm = max(self._since_halt, self._between_halts, soonest_halt)
        likely = min(slots, 1 if calm < 3 * self._few_slots() else _BLOCK_GROWTH * calm)
        possible = radios.block_slots(start, likely)
        if possible <= self._few_slots() or possible < min(likely, _SLOTS_FOR_A_BLOCK):
            slots, sent, halted = radios.play_slots(start, recorder.room_for(slots)[1])
            recorder.note_slots(start, slots, sent)
        else:
            recorder.catch_up()  # so that what the radios log belongs to this block alone
            block = radios.send_block(start, *recorder.room_for(possible))
            sums = recorder.add_slots(start, block.sent, block.outcome, block.unheard)
            radios.hear_block(block, *sums)
            slots, halted = block.slots, block.halted
        self._since_halt += slots
        if halted:
            self._since_halt, self._between_halts = 0, self._since_halt
        return slots

    def _few_slots(self) -> int:
        """Both routes take a step in Python for each node, which in a crowd outweighs numpy's."""
        return 1 if len(self._recorder.state.reports) > _CROWD else _FEW_SLOTS
