"""Hands radios and their plans to the slot loop, and takes back what came of them.

The loop's tables are laid out anew for each scene. A plan with a long list, or with feedback for
each slot, goes through them in pieces.
"""

from collections.abc import Sequence
from typing import Any, Generic, TypeVar, cast

import numpy as np

from airlink.native.structs import setter, views
from channel_broker.channels.physics.rewards import FadedRate
from channel_broker.channels.physics.sinr import SinrAir
from channel_broker.game import tables
from channel_broker.game.links import Links
from channel_broker.game.recorder import Recorder
from channel_broker.game.scene import Scene
from channel_broker.radio.drift import clock_of
from channel_broker.radio.radio import Playback, Radio
from channel_broker.radio.traffic import TrafficSettings
from channel_broker.slots import loop
from channel_broker.slots.fading import way_of
from channel_broker.slots.state import GAINS, LOSES, PIECE, Piece

_LONGEST_CALL = 32_768  # slots; Python answers no signal or message meanwhile
_PIECE = setter(Piece, "entry")

R = TypeVar("R", bound=Radio)


class Engine(Generic[R]):
    """The slot loop of one scene, with the radios that are on air in it."""

    def __init__(
        self,
        scene: Scene,
        radios: Sequence[R],
        traffic: TrafficSettings | None,
        recorder: Recorder,
        slot: int,
        *,
        scripted: bool = False,
    ) -> None:
        """`scripted` radios take no plans. See `slots/script.py`."""
        self.ended: list[R] = []  # the radios whose plans the latest `play` has ended
        self.state = state = tables.lay_out(scene, traffic, slot, scripted=scripted)
        self._scene, self._recorder, self._radios = scene, recorder, list(radios)
        self._rows = {radio: row for row, radio in enumerate(radios)}
        self._call, self._clock = loop.PROGRAM.bind(loop.play, state), state.clock
        self._pieces = views(Piece, state.pieces)
        self._raw = cast(Any, state)  # the same, for numpy's methods
        self._due = self._raw.due.data
        self._traffic = traffic
        self._lacks_carrier_sense = state.rules.sinr
        recorder.use(scene, state)
        self.links = Links(scene, self._radios, traffic, state)
        if scripted:  # the script says who held back
            self._raw.radios["senses"], self._raw.pieces["probe"] = False, True
        elif self.links.sense_the_carrier:
            self._add_carrier_sense()
        self._raw.radios["channel"] = sent = [radio.sent for radio in radios]
        self._raw.senders[:] = np.bincount(np.add(sent, 1), minlength=len(state.senders))
        for radio in radios:
            if radio.playback:
                self.give(radio, radio.playback)
        self._next_slip = min(radio.slips_at for radio in radios)

    @property
    def plain_until(self) -> int:
        """Up to this slot, a radio that is given a channel simply sends on it."""
        return 0 if self.state.rules.gated else self._next_slip

    def give(self, radio: R, playback: Playback) -> None:
        """Put a plan on air from the next slot on."""
        radio.playback = playback
        row, plan, left = self._rows[radio], playback.plan, playback.left
        entries, detailed = len(plan.channels), plan.feedback == "slots"
        if detailed or entries > PIECE:
            left, entries = min(left, PIECE), min(entries, PIECE)
        if entries > 1:
            self._raw.lists[row, :entries] = playback.coming(entries)
        self._due[row] = slot = self._clock.slot
        hops, stops = plan.step == "slot", plan.stop_on_collision
        heeds_flags = plan.in_a_row > 1 or stops or (entries > 1 and not hops)
        _PIECE.pack_into(
            self._pieces[row],
            0,
            left,
            slot,
            entries,
            hops,
            stops,
            detailed,
            plan.listen,
            plan.probe,
            plan.in_a_row if heeds_flags else 0,
            playback.streak,
            plan.channels[playback.cursor],
        )
        if plan.listen:
            self._add_carrier_sense()

    def end_plan(self, radio: R) -> Playback:
        """Take a plan off the air, with all that its feedback tells."""
        row, playback, radio.playback = self._rows[radio], radio.playback, None
        assert playback
        if playback.left:
            self._take_piece(row, playback)
        if self._traffic:
            playback.waiting = self.links.queues[row].waiting
        return playback

    def play(self, limit: int) -> int:
        """Play up to `limit` slots, and say how many.

        That may be none, if a clock has gained a slot, which may have ended a plan.
        """
        clock = self._clock
        start = clock.slot
        if start == self._next_slip:
            limit = self._slip(start)
        self._run(min(start + limit, start + _LONGEST_CALL, self._next_slip))
        self.ended = []
        for row in self._raw.ended.data[: clock.ended]:
            radio = self._radios[row]
            assert radio.playback
            self._take_piece(row, radio.playback)
            if radio.playback.left:
                self.give(radio, radio.playback)
            else:
                self.ended.append(radio)
        return clock.slot - start

    def play_slot(self, channels: list[int]) -> tuple[list[bool], list[int]]:
        """Play one slot of radios without plans. Returns their flags and rewards."""
        state, slot = self._raw, self._clock.slot
        one_slot = _PIECE.pack(1, slot, 1, False, False, False, False, False, 0, 0, 0)
        state.pieces.view(np.uint8).data[:] = one_slot * len(channels)
        state.pieces["entry"], state.due[:] = channels, slot
        self._run(slot + 1)
        return (state.radios["flagged"] > 0).tolist(), state.radios["reward"].tolist()

    def store(self) -> None:
        """Bring the radios up to date, for a checkpoint or the next scene."""
        state, slot = self._raw, self._clock.slot
        sent = state.radios["channel"].tolist()
        for row, (radio, piece) in enumerate(zip(self._radios, self._pieces, strict=True)):
            radio.sent = sent[row]
            if radio.playback and piece.left and (piece.done or piece.played_to != slot):
                self._take_piece(row, radio.playback)
                self.give(radio, radio.playback)
        self.links.store()

    def _add_carrier_sense(self) -> None:
        if self._lacks_carrier_sense:
            assert isinstance(self._scene.air, SinrAir)
            tables.add_carrier_sense(self.state, self._scene.air)
            self._lacks_carrier_sense = False

    def _run(self, end: int) -> None:
        clock, recorder = self._clock, self._recorder
        if end > clock.slot:
            end = min(end, recorder.open_until or recorder.open_block())
        clock.end, clock.ended = end, 0
        self._call()
        while clock.lacks_fade:
            self._draw_fade(clock.lacks_fade - 1, clock.lacked_channel, clock.lacked_page)
            self._call()
        if self.state.log.full or clock.slot == recorder.open_until:
            recorder.flush()

    def _take_piece(self, row: int, playback: Playback) -> None:
        """Add the row's piece to its plan's sums, and leave the row without a plan."""
        piece = self._pieces[row]
        if done := piece.done:
            sums = piece.reward, piece.collisions, piece.strikes
            playback.count(done, *sums, piece.channel, piece.collided)
            playback.sent += piece.sent
            if piece.in_a_row > 1:
                playback.streak, playback.strikes = piece.streak, playback.strikes + piece.strikes
            if piece.detailed:
                raw = self._raw
                each = raw.slot_channels, raw.slot_rewards, raw.slot_flags
                playback.slot_log().add_bytes(*(one[row, :done].tobytes() for one in each))
        if piece.left and (slept := self._clock.slot - piece.played_to):
            playback.skip(slept)
        piece.left, piece.probe = 0, False

    def _slip(self, slot: int) -> int:
        """Let the fast clocks slip, or else the slow ones. Returns how many slots to play then."""
        medium = self._scene.medium
        due = [radio for radio in self._radios if radio.slips_at == slot]
        clocks = {radio: clock_of(medium.seed, radio.site, medium.radio.drift_ppm) for radio in due}
        self._clock.gaining = fast = any(clock.fast for clock in clocks.values())
        for radio, clock in clocks.items():
            if clock.fast == fast:
                radio.slips_at = clock.slip_after(slot)
                radio.behind += -1 if fast else 1
                self._due[row := self._rows[radio]] = slot
                self.state.radios[row].slip = GAINS if fast else LOSES
        self._next_slip = min(radio.slips_at for radio in self._radios)
        return int(not fast)

    def _draw_fade(self, row: int, channel: int, page: int) -> None:
        scene, state = self._scene, self._raw
        model, way = scene.air.reward_model, way_of(state.rules.ways, row, channel)
        assert isinstance(model, FadedRate) and model.slow_fading
        field = state.fades[way].view(np.complex128)[:, 0]
        number = scene.medium.channel_numbers[channel]
        follows = state.fade_pages[way].tolist() == [page - 1, channel]
        model.slow_fading.draw_page(field, scene.sites[row], number, page, follows=follows)
        state.fade_pages[way] = page, channel
