"""Plays a run's recorded transmissions again, to learn the packet and the fate of each."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from airlink.errors import InputError, RunError
from airlink.records import Block, Conditions
from channel_broker.channels.air import Ints
from channel_broker.channels.medium import Medium
from channel_broker.game.engine import Engine
from channel_broker.game.recorder import Recorder, RecorderState
from channel_broker.game.scene import Scene
from channel_broker.radio.radio import Berth, Radio
from channel_broker.radio.traffic import TrafficSettings


class Resend:
    """The slot loop with radios that follow a script. It takes every record, from the first on."""

    def __init__(self, medium: Medium, traffic: TrafficSettings | None) -> None:
        self._medium, self._traffic = medium, traffic
        self._recorder = Recorder(RecorderState(""))
        self._recorder.most_cells = None
        self._radios: dict[int, Radio] = {}
        self._conditions: Conditions
        self._engine: Engine[Radio] | None = None

    def enter(self, conditions: Conditions) -> None:
        """A node that stays keeps its queue and its receiver."""
        if self._engine:
            self._engine.store()
        joined = {change.site for change in conditions.changes if change.kind == "join"}
        earlier, self._radios = self._radios, {}
        for seat in conditions.seats:
            stays = seat.index in earlier and seat.site not in joined
            radio = earlier[seat.index] if stays else Radio(site=seat.index, offset=seat.offset)
            radio.hops = seat.hops
            radio.away = {gateway: Berth(None, hops) for gateway, hops in seat.hops_away}
            self._radios[seat.index] = radio
        self._conditions, self._engine = conditions, None

    def play(self, block: Block, runs: Ints, end: int) -> Iterator[Any]:
        """Yield tables of `Send` for a block's slots before `end`, each valid until the next.

        `runs` has a row for each run of transmissions, in order of time: its seat, its first slot,
        the slot after its last, and its channel.
        """
        engine = self._engine = self._engine or self._lay_out()
        state: Any = engine.state
        if len(runs) > len(state.script):
            raise InputError(f"the journal is damaged: record {block.seq} does not fit the run")
        runs = runs[np.argsort(runs[:, 0], kind="stable")]
        edges = runs[:, 0].searchsorted(np.arange(len(self._radios) + 1))
        state.script[: len(runs)], state.cursors[:] = (
            runs[:, 1:],
            np.transpose([edges[:-1], edges[1:]]),
        )
        state.clock.slot, end = block.start, min(end, block.end)
        while state.clock.slot < end:
            engine.play(end - state.clock.slot)
            yield state.sends[: state.log.sends]
            state.log.sends = 0
        self._recorder.flush()
        again = [one for one in self._recorder.records if isinstance(one, Block)]
        self._recorder.records.clear()
        if end == block.end and _outcome(again) != _outcome([block]):
            raise not_the_same(block.start)

    def _lay_out(self) -> Engine[Radio]:
        radios, slot = [*self._radios.values()], self._conditions.slot
        self._recorder.state.reports = [None] * len(radios)
        scene = Scene(self._medium, slot, [*self._radios], {})
        return Engine(scene, radios, self._traffic, self._recorder, slot, scripted=True)


def _outcome(blocks: list[Block]) -> tuple[list[int], bytes]:
    """The rewards of some blocks, and the packets that ended in them."""
    ended = [np.empty((0, 5), np.int64)]
    for block in blocks:
        if block.packets:
            ended.append(
                np.add(np.reshape(block.packets.ended, (-1, 5)), (0, block.start, 0, 0, 0))
            )
    table = np.concatenate(ended).astype(np.int64)
    rewards: list[int] = np.sum([block.rewards for block in blocks], axis=0).tolist()
    return rewards, table[np.lexsort(table.T)].tobytes()


def not_the_same(slot: int) -> RunError:
    return RunError(
        f"from slot {slot:,}, the draws made again differ from the journal's; export with the "
        "versions of fairband and numpy that made the run"
    )
