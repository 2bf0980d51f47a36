"""How each round of consensus ended, by the nodes' own reports."""

from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from airlink.plan import EXPLOITATION
from airlink.records import Block, Conditions, Record

MOST_LISTED = 40

_DECIDING_PHASES = ("matching", "consensus")


@dataclass
class Round:
    """One epoch of the nodes of one policy, as each saw it when it began to exploit."""

    slot: int
    policy: str
    epoch: int | None
    false_flags: int = 0  # collisions sensed while deciding, less those that there were
    found: dict[str, bool] = field(default_factory=dict)  # by site
    gammas: list[float] = field(default_factory=list)

    @property
    def successes(self) -> int:
        return sum(self.found.values())

    @property
    def outcome(self) -> str:
        return {len(self.found): "succeeded", 0: "failed"}.get(self.successes, "disagreed")


class Rounds:
    """The rounds of consensus in a run, read from its records."""

    def __init__(self, records: Iterable[Record], slots: int) -> None:
        """Reads the first `slots` slots."""
        self.latest: deque[Round] = deque(maxlen=MOST_LISTED)
        self.outcomes: Counter[str] = Counter()
        self.false_flags = 0
        self._open: dict[str, Round] = {}
        self._flags_by_site: Counter[str] = Counter()
        conditions = None
        for record in records:
            if isinstance(record, Conditions):
                if conditions and record.generation != conditions.generation:
                    self._close_all()
                conditions = record
            elif isinstance(record, Block) and conditions and record.start < slots:
                self._add(record, conditions)
        self._close_all()

    def _add(self, block: Block, conditions: Conditions) -> None:
        collisions = None
        for row, (seat, report) in enumerate(zip(conditions.seats, block.reports, strict=True)):
            if report and report.phase in _DECIDING_PHASES:
                if collisions is None:
                    collided = np.reshape(block.collided, (len(block.lengths), -1))
                    collisions = (np.array(block.lengths) @ collided).tolist()
                self._flags_by_site[seat.site] += max(0, block.sensed[row] - collisions[row])
            elif report and report.phase == EXPLOITATION and report.consensus is not None:
                current = self._open.get(seat.policy)
                if current and (report.epoch or 0) > (current.epoch or 0):
                    self._close(self._open.pop(seat.policy))
                fresh = Round(block.start, seat.policy, report.epoch)
                current = self._open.setdefault(seat.policy, fresh)
                if report.epoch == current.epoch and seat.site not in current.found:
                    current.found[seat.site] = report.consensus
                    current.false_flags += self._flags_by_site.pop(seat.site, 0)
                    current.gammas += [] if report.gamma is None else [report.gamma]

    def _close(self, ended: Round) -> None:
        self.latest.append(ended)
        self.outcomes[ended.outcome] += 1
        self.false_flags += ended.false_flags

    def _close_all(self) -> None:
        for ended in self._open.values():
            self._close(ended)
        self._open.clear()
        self._flags_by_site.clear()
