"""Switches each mechanism of `give-way` off in turn, to show what it gains.

A mechanism is switched off by an edit of the policy's source. It plays the game that needs it most,
with the same seeds as the whole policy. One that gains nothing in any game should be deleted.
"""

import argparse
import statistics
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

from benchmarks import games, hardships, real_links, stars
from benchmarks.common import print_table
from fairband.runs.launch.direct import DirectRun
from fairband.sweeps.inference import interval
from radio_node.policies import give_way

SEEDS = 16
SOURCE = Path(give_way.__file__).read_text()
GAMES = games.games(None) | real_links.games() | stars.games() | hardships.games()


class Mechanism(NamedTuple):
    game: str
    on: str
    off: str
    seeds: int = SEEDS

    def source_without(self) -> str:
        if SOURCE.count(self.on) != 1:
            raise SystemExit(f"give_way.py must have {self.on!r} exactly once.")
        return SOURCE.replace(self.on, self.off)


def constant(game: str, name: str, off: str, seeds: int = SEEDS) -> Mechanism:
    """A mechanism that another value of a constant switches off."""
    [line] = (line for line in SOURCE.splitlines() if line.startswith(f"{name} = "))
    return Mechanism(game, line, f"{name} = {off}", seeds)


SLOW = "_SLOW_PATIENCE, _SLOW_SAMPLES, _SLOW_STEP"
PRIOR = "_PRIOR_RUNS, _PRIOR_RUNS_A_SAMPLE"
MECHANISMS = {
    "Its own order of channels": Mechanism("Pair", "self._draw(channel + 1)", "channel", 100),
    "A draw that breaks ties": constant("Pair", "_TIE_SLOTS", "1", 100),
    "Moving only for 4% more": constant("Equals", "_MOVE_FACTOR", "float32(1)", 40),
    "Checking before it gives way": Mechanism("16×16, busy", "probe and (", "False and ("),
    "Peeking": Mechanism("16×16", "np.count_nonzero(hopes >= least)", "0"),
    "Peeking at the lost channel": Mechanism("16×16", "min(hopes[channel], bid)", "0"),
    "Looking around": Mechanism("Leaving", "> self.params.look_slots", "< 0", 40),
    "Forgetting": constant("Improving", "_MEMORY_SLOTS", "float32(1e15)", 6),
    "Healing": constant("16×16", "_HEALING", "float32(0)"),
    "Slowing with age": Mechanism("U1", "= 12_000, 200_000", "= 12_000, 12_000", 40),
    "Turning young again": constant("Late loss", "_LONG_HELD_SLOTS", "10**9", 100),
    "Recovering": constant("Outage", "_SLUMP", "float32(0)"),
    "Recovering less each time": constant("Worse for good", "_USUAL_BID_KEPT", "float32(1)"),
    "Noticing clumps": Mechanism("Slow fading", "if clumped else", "if False else"),
    "Noticing endless trouble": constant("Long bursts", "_ENDLESS_TROUBLE_SLOTS", "10**9"),
    "Doubting early clumps": constant("U1", PRIOR, "0, float32(0.03)", 100),
    "Doubting rare clumps": constant("Equals", PRIOR, "60, float32(0)"),
    "Ignoring short bursts": constant("Short bursts", "_TROUBLED_SHARE", "float32(0)"),
    "More patience when slow": constant("Slow fading", SLOW, "1, 5, 2"),
    "More samples when slow": constant("Fades and churn", SLOW, "10, 1, 2", 40),
    "Larger steps when slow": constant("Fades and churn", SLOW, "10, 5, 1", 40),
    "Larger steps after each round": Mechanism("Fades and churn", " + self._rounds)", ")", 40),
    "Settling on a wide band": constant("Wide band", "_NARROW_BAND", "256", 40),
    "Allowing for a small queue": Mechanism("Small queue", "max(self._longest - 1, 1)", "9"),
    "Keeping up": Mechanism("Crowded sensors", "self.backlog >= _BACKLOG_SLOTS", "True", 4),
    "Probing when packets gather": Mechanism("Dead channel", "load.waiting > 1", "False"),
    "Probing only while in touch": Mechanism("Dead channel", "< _LEAST_PATIENCE_SLOTS", "< 1e9"),
    "Noticing a change": Mechanism("Dead channel", "self._notice_change()", "pass"),
    "Going round": Mechanism("Fading sensor", "= [*self._failed[-1:], self._channel]", "= []"),
    "Not contesting a gateway": Mechanism(
        "1 gateway, 0.5 s", "and not self.gateway_channels:", ":", 4
    ),
    "A second try at home": constant("Crowded sensors", "_TRIES_AT_HOME", "1"),
}


def score(source: str, game: str, seed: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "edited.py")
        file.write_text(source)
        loaded = GAMES[game].make(seed).changed({"policy": {"name": f"{file}:GiveWay"}})
        summary = DirectRun(loaded).play().summary()
    if summary["failures"]:
        raise SystemExit(summary["failures"][0]["error"])
    return float(GAMES[game].score(summary, loaded))


def rows(names: list[str], chosen: list[str] | None, first_seed: int) -> Iterator[list[str]]:
    with ProcessPoolExecutor() as pool:

        @cache
        def scores(source: str, game: str, count: int) -> list[float]:
            seeds = range(first_seed, first_seed + count)
            return list(pool.map(partial(score, source, game), seeds))

        for name in names:
            mechanism = MECHANISMS[name]
            for game in chosen or [mechanism.game]:
                whole = scores(SOURCE, game, mechanism.seeds)
                without = scores(mechanism.source_without(), game, mechanism.seeds)
                gains = [a - b for a, b in zip(whole, without, strict=True)]
                gain = statistics.fmean(gains)
                spread = interval(gains)[1] - gain
                yield [name, game, str(mechanism.seeds), f"{gain:z.3f} ±{spread:.3f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mechanism", action="append", choices=MECHANISMS, help="default: all")
    parser.add_argument("--game", action="append", choices=GAMES, help="default: its own")
    parser.add_argument("--first-seed", type=int, default=1)
    options = parser.parse_args()
    table = rows(options.mechanism or list(MECHANISMS), options.game, options.first_seed)
    print_table(["Mechanism", "Game", "Seeds", "Gain"], table)
