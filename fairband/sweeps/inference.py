"""Intervals over seeds, and whether one combination beats another."""

import math
import statistics
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, islice
from typing import Any, NamedTuple

_Z_95 = statistics.NormalDist().inv_cdf(0.975)
_MOST_COMPARISONS = 200


class RunFigures(NamedTuple):
    """Of one run."""

    delivered: float
    regret: float | None  # None with traffic


def wilson(passed: int, runs: int) -> list[float]:
    """The 95% Wilson score interval of a pass rate."""
    square = _Z_95**2
    middle = (passed + square / 2) / (runs + square)
    half = _Z_95 * math.sqrt(passed * (runs - passed) / runs + square / 4) / (runs + square)
    return [middle - half if passed else 0.0, middle + half if passed < runs else 1.0]


def mean(values: Sequence[Any]) -> float | None:
    """None unless every run has a value: the mean of only some would pass for that of all."""
    return float(statistics.mean(values)) if values and None not in values else None


def interval(
    values: Sequence[Any], lowest: float = -math.inf, highest: float = math.inf
) -> list[float] | None:
    """Student's 95% interval of the mean, within what the values can be. It needs two."""
    from scipy.special import stdtrit

    if len(values) < 2 or (middle := mean(values)) is None:
        return None
    half = float(stdtrit(len(values) - 1, 0.975)) * statistics.stdev(values) / len(values) ** 0.5
    return [max(middle - half, min(lowest, middle)), min(middle + half, highest)]


def compare(
    entries: Mapping[str, Any], outcomes: Mapping[str, Mapping[int, RunFigures]]
) -> list[dict[str, Any]]:
    """A seed gives every combination the same network and draws, so differences are by seed."""
    found = (
        _comparison(a, b, entries, outcomes)
        for a, b in _pairs(entries)
        if outcomes[a].keys() & outcomes[b].keys()
    )
    return list(islice(found, _MOST_COMPARISONS))


def _pairs(entries: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Policies against each other, value by value; or a lone policy's values against its first."""
    names = list(entries)
    if len({entry["policy"] for entry in entries.values()}) == 1:
        return ((names[0], other) for other in names[1:])
    return (
        (a, b) for a, b in combinations(names, 2) if entries[a]["values"] == entries[b]["values"]
    )


def _comparison(
    a: str, b: str, entries: Mapping[str, Any], outcomes: Mapping[str, Mapping[int, RunFigures]]
) -> dict[str, Any]:
    pairs = [(ours, outcomes[b][seed]) for seed, ours in outcomes[a].items() if seed in outcomes[b]]
    gains = [ours.delivered - theirs.delivered for ours, theirs in pairs]
    regrets = [
        ours.regret - theirs.regret
        for ours, theirs in pairs
        if ours.regret is not None and theirs.regret is not None
    ]
    span = interval(gains, -1, 1)
    ahead, words = _higher(a, b, span), _of_delivery(a, b, gains, span, packets=not regrets)
    if failed := {
        name: entries[name]["failed_runs"] for name in (a, b) if entries[name]["failed_runs"]
    }:
        counts = " and ".join(f"{name} failed in {count:,}" for name, count in failed.items())
        words = f"{counts} of the runs. Only where neither failed: {words}"
        ahead = None if ahead in failed else ahead
    if entries[a]["regret_doubted_runs"] or entries[b]["regret_doubted_runs"]:
        words += " Their regrets cannot be compared: links did not deliver what was expected."
    elif regrets:
        words += f" {_of_regret(a, b, regrets)}"
    return {
        "a": a,
        "b": b,
        "seeds": len(pairs),
        "ahead": ahead,
        "delivered_worst_difference": mean(gains),
        "delivered_worst_interval": span,
        "regret_difference": mean(regrets),
        "regret_interval": interval(regrets),
        "words": words,
    }


def _higher(a: str, b: str, span: list[float] | None) -> str | None:
    return None if not span or span[0] <= 0 <= span[1] else a if span[0] > 0 else b


def _of_delivery(
    a: str, b: str, gains: list[float], span: list[float] | None, *, packets: bool
) -> str:
    gain = statistics.fmean(gains)
    if gain < 0:
        mirrored = span and [-span[1], -span[0]]
        return _of_delivery(b, a, [-one for one in gains], mirrored, packets=packets)
    scale, unit = (100, " percentage points") if packets else (1, "")
    more = f"{scale * gain:.3g}{unit} more"
    if not span:
        return f"One seed cannot tell {a} from {b}; it gave {a}'s worst link {more}."
    if not any(gains):
        return f"{a} and {b} gave their worst link the same with all {len(gains):,} seeds."
    figures = f"{more} (95% interval: {scale * span[0]:.3g} to {scale * span[1]:.3g})"
    if span[0] <= 0:
        return f"These seeds cannot tell {a} from {b}: {a}'s worst link delivers {figures}."
    wins = sum(one > 0 for one in gains)
    return (
        f"{a} beats {b}: its worst link delivers {figures}. "
        f"It was ahead with {wins} of {len(gains)} seeds."
    )


def _of_regret(a: str, b: str, regrets: list[float]) -> str:
    span = interval(regrets)
    if not (span and (higher := _higher(a, b, span))):
        return "Neither has a clearly lower regret."
    low, high = sorted(map(abs, span))
    gap, lower = abs(statistics.fmean(regrets)), b if higher == a else a
    span_words = f"95% interval: {low:,.1f} to {high:,.1f}"
    return f"The regret of {lower} is lower by {gap:,.1f} ({span_words})."
