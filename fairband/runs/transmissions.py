"""A run's transmissions as columns, with a row for each, and its packet and its fate."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from airlink.errors import InputError
from airlink.limits import REWARD_SCALE
from airlink.plan import SILENT
from airlink.records import Block, Cause, Conditions, Record
from airlink.section import suggest
from channel_broker.game.blames import causes_and_culprits
from channel_broker.game.resend import Resend
from channel_broker.game.script import build_medium
from channel_broker.slots.state import NO_BLAME
from fairband.runs.export import Columns
from fairband.scenario.model import Scenario
from monitor.analysis.cells import Cells
from monitor.analysis.conditions import SolvedConditions

NONE = -1  # in a column of whole numbers
COLUMNS: dict[str, type] = {
    "slot": np.int64,
    "site": object,
    "gateway": object,
    "packet": np.int64,
    "try": np.int64,
    "queued_slot": np.int64,
    "alarm": np.bool_,
    "channel": np.int64,
    "level_dbm": np.float64,
    "snr_db": np.float64,
    "sinr_db": np.float64,
    "outcome": object,
    "culprit": object,
    "arrived": np.bool_,
    "lost": np.bool_,
    "reward": np.float64,
}
_OUTCOMES = np.array([*(cause.label for cause in Cause), "delivered", "duplicate", "probe"], object)
_DELIVERED, _DUPLICATE, _PROBE = range(len(Cause), len(_OUTCOMES))


class Transmissions:
    """Reads them from the records of one scenario's run. Raises InputError for an unknown site."""

    def __init__(self, scenario: Scenario, sites: Sequence[str] = ()) -> None:
        self.medium = medium = build_medium(scenario)
        self._traffic, names = scenario.traffic, medium.site_names
        for site in sites:
            if site not in names:
                raise InputError(f"there is no site {site!r}; {suggest(site, names)}")
        self._wanted = np.array([not sites or name in sites for name in names])
        self._names, self._numbers = np.array(names, object), np.array(medium.channel_numbers)
        self._interferers = np.array([one.name for one in medium.all_interferers()], object)
        self._gateways = np.array([*(one.name for one in medium.gateways), None], object)
        self._has_levels = medium.air(0, [0]).snr_db is not None
        self.has_dbm = self._has_levels and not np.isnan(medium.noise_dbm)
        self._packets = np.zeros(len(names), np.int64)  # by site: how many have been tried

    def pieces(self, records: Iterable[Record], first: int, end: int) -> Iterator[Columns]:
        """Those from slot `first` up to `end`. Each piece also has `index` and `gateway_index`."""
        resend = Resend(self.medium, self._traffic)
        for record in records:
            if isinstance(record, Conditions):
                resend.enter(record)
                solved = SolvedConditions.of(record, len(self._numbers), busy=False)
            elif isinstance(record, Block) and record.start >= end:
                return
            elif isinstance(record, Block) and len(solved.sites):
                cells = Cells(record, solved)
                each = cells.each[sent := cells.channels != SILENT]
                runs = np.column_stack(
                    (each["seat"], each["start"], each["end"], cells.channels[sent])
                )
                for sends in resend.play(record, runs, end):
                    sites = solved.sites[sends["row"]]
                    packets = self._number(sites, sends["attempt"])
                    if (kept := self._wanted[sites] & (sends["slot"] >= first)).any():
                        yield self._columns(sends[kept], sites[kept], packets[kept])

    def _number(self, sites: Any, attempts: Any) -> Any:
        """Each site's packets count from 0, in the order of their first tries."""
        order, numbers = np.argsort(sites, kind="stable"), np.empty(len(sites), np.int64)
        begun = np.append(0, np.cumsum(attempts[order] == 1))
        numbers[order] = begun[1:] - begun[sites[order].searchsorted(sites[order])]
        numbers += self._packets[sites] - 1
        self._packets += np.bincount(sites[attempts == 1], minlength=len(self._packets))
        return numbers

    def _columns(self, sends: Any, sites: Any, packets: Any) -> Columns:
        carries, failed = (
            sends["attempt"] > 0,
            (sends["blame"] != NO_BLAME) & (sends["attempt"] > 0),
        )
        causes, numbers = causes_and_culprits(sends["blame"])
        culprits = np.full(len(sends), None, object)
        for cause, names in ((Cause.COLLISION, self._names), (Cause.INTERFERER, self._interferers)):
            blamed = failed & (causes == cause)
            culprits[blamed] = names[numbers[blamed]]
        others = np.select([~carries, sends["repeats"]], [_PROBE, _DUPLICATE], _DELIVERED)
        with np.errstate(divide="ignore"):
            snr_db = 10 * np.log10(sends["signal"]) + (0 if self._has_levels else np.nan)
        sinr_db = snr_db - 10 * np.log10(1 + sends["interference"])
        last = sends["attempt"] == (self._traffic.tries if self._traffic else 1)
        columns = (
            sends["slot"],
            self._names[sites],
            self._gateways[sends["gateway"]],
            np.where(carries, packets, NONE),
            np.where(carries, sends["attempt"], NONE),
            np.where(carries, sends["queued"], NONE),
            carries & (sends["alarm"] > 0),
            self._numbers[sends["channel"]],
            (snr_db + self.medium.noise_dbm).round(1),
            snr_db.round(1),
            sinr_db.round(1) + (0 if self.medium.rule == "sinr" else np.nan),
            _OUTCOMES[np.where(failed, causes, others)],
            culprits,
            sends["arrived"],
            last & ~(sends["arrived"] | sends["repeats"]),
            sends["reward"] / REWARD_SCALE,
        )
        named = dict(zip(COLUMNS, columns, strict=True))
        return named | {"index": sites, "gateway_index": sends["gateway"]}
