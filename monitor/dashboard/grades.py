"""How a link fares: by its need if it has one, and otherwise by what it delivers."""

from typing import Literal, NamedTuple

import scipy.special  # noqa: F401 (a count needs it, and importing it then would hold up the run)

from airlink.records import Header
from monitor.analysis.checks.windowed import ROUNDING
from monitor.analysis.counts import Count

Grade = Literal["good", "fair", "poor"]
GRADES: tuple[Grade, ...] = ("good", "fair", "poor")

FAIR_SHARE_OF_NEED = 0.9
LASTING_SECONDS = 30.0


class Scale(NamedTuple):
    """The least that a link must deliver to be good, and to be fair."""

    good: float
    fair: float
    need: float | None = None

    def rank(self, share: float) -> int:
        """The place of this share's grade in `GRADES`."""
        return sum(bool(share < limit * (1 - ROUNDING)) for limit in (self.good, self.fair))


def plain_scale(header: Header) -> Scale:
    """For a link without a need. A packet may be tried again, so more is asked of packets."""
    return Scale(0.99, 0.9) if header.traffic else Scale(0.9, 0.5)


def scale_of(header: Header, site: str) -> Scale:
    """A link's need is the highest that the scenario states for it, as in a validation."""
    checks, rate = header.checks, header.full_rate_bps
    stated = [header.demands.get(site), header.scenario.get("trials", {}).get("need")]
    stated += [checks.get("min_delivery"), checks.get("min_reward")]
    if header.traffic:
        stated.append(checks.get("min_packet_delivery"))
    elif rate:
        stated.append((checks.get("min_throughput_bps") or 0) / rate)
    need = max(filter(None, stated), default=None)
    return Scale(need, FAIR_SHARE_OF_NEED * need, need) if need else plain_scale(header)


class SteadyGrade:
    """A link's grade, which does not follow every swing of an average that lies near a limit.

    It changes once the average is past the limit by more than its own swings and chance explain,
    or has stayed past it for `LASTING_SECONDS` of play.
    """

    def __init__(self, scale: Scale) -> None:
        self._scale = scale
        self._rank: int | None = None
        self._agreed_at = 0.0

    def after(self, count: Count, seconds: float) -> Grade:
        """The grade, now that this is what the link has delivered lately."""
        rank, measured = self._scale.rank, self._scale.rank(count.share)
        lasting = seconds - self._agreed_at >= LASTING_SECONDS
        if self._rank is None or lasting:
            self._rank = measured
        elif self._rank != measured:
            self._rank = min(max(self._rank, rank(count.upper())), rank(count.lower()))
        if self._rank == measured:
            self._agreed_at = seconds
        return GRADES[self._rank]
