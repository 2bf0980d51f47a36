"""One run of a sweep, wherever it is played."""

import hashlib
import math
import os
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from airlink.errors import RunError
from airlink.records import Conditions, Record, killed_from_outside
from airlink.version import __version__
from fairband.runs.launch.direct import DirectRun
from fairband.scenario.loading import Loaded
from fairband.scenario.model import Scenario
from fairband.sweeps.curves import Curves
from fairband.sweeps.kills import Kills, despite_kills, kills_among
from fairband.sweeps.libraries import library_versions, require_versions
from fairband.sweeps.watchdog import play_guarded
from monitor.analysis.run import Analysis
from monitor.link_figures import FIGURES, worst_figures
from monitor.summary import Summary
from radio_node import builds, registry
from radio_node.settings import PolicySettings

UNBUILT = "unbuilt"  # marks the row of a run whose C policy could not be built

_MOST_WARNINGS = 10
_ALLOCATION = ("worst_mean", "sum_mean", "jain_index")


class Judge(Protocol):
    """Whatever plays a sweep's runs under other conditions, and adds its own findings to them."""

    def hardest(self, loaded: Loaded) -> tuple[str, Loaded]:
        """The name and the scenario of its hardest conditions. Raises InputError if it has none."""

    def play(
        self, loaded: Loaded, play: Callable[[DirectRun], Analysis]
    ) -> tuple[Summary, dict[str, Any]]:
        """The run's summary, and further keys for its row."""


@dataclass(frozen=True)
class Recipe:
    """All that a worker needs for the runs of one combination."""

    name: str
    document: bytes
    files: dict[str, bytes]  # users' policies and their headers, by path
    version: str = __version__
    think_seconds: float = math.inf
    pickled_policies: Mapping[str, bytes] = field(default_factory=dict)  # of classes, by name
    judge: Judge | None = None
    same_as: int | None = None  # an earlier combination whose runs these would only repeat
    slot_ms: float | None = None  # of a real-time scenario, which is played on the virtual clock
    cflags: str | None = None  # $CFLAGS where the sweep was started, if a policy is a C file
    built: builds.Builds | None = None  # what was compiled there
    bundled_sleep: bool = False  # its sleep current is that of a bundled scenario
    libraries: Mapping[str, str] = field(default_factory=library_versions)  # as installed there

    @property
    def policy_names(self) -> list[str]:
        return list(_parsed(self.document).policy_names)

    @property
    def has_own_policy(self) -> bool:
        """Whether some node runs a policy that does not come with fairband."""
        return any(name not in registry.BUNDLED for name in self.policy_names)


@dataclass(frozen=True)
class FinishedRun:
    """What a worker sends back of one run: a row of figures, and curves for the plots."""

    row: dict[str, Any]
    curves: Curves | None  # None in a trial, with traffic, or if the run failed or stopped early


def policy_files(scenario: Scenario) -> dict[str, bytes]:
    """The content of every file that the scenario's policies are made of, by path."""
    files = [one for name in scenario.policy_names for one in registry.read_files(name).items()]
    return dict(sorted(files))


def cflags_for(scenario: Scenario) -> str | None:
    """The user's flags for the compiler, or None if the scenario has nothing to compile."""
    compiles = any(name.endswith(".c") for name in scenario.policy_names)
    return os.environ.get("CFLAGS", "").strip() if compiles else None


@contextmanager
def scenario_of(recipe: Recipe, seed: int) -> Iterator[tuple[Loaded, dict[str, str]]]:
    """The recipe's scenario before any trial, and where its policies' files had to be copied to."""
    with _policies_on_disk(recipe.files) as places:
        if recipe.built:
            builds.share(recipe.built, places)
        scenario = _moved(_parsed(recipe.document), places).model_copy(update={"seed": seed})
        scenario = scenario.with_slot_length(recipe.slot_ms)
        yield Loaded(scenario, [], pickled_policies=recipe.pickled_policies), places


def play(recipe: Recipe, seed: int) -> FinishedRun:
    """Play one seed of one combination, and again if a process was killed from outside."""
    played, kills, again = despite_kills(
        lambda: _play(recipe, seed), f"seed {seed} of {recipe.name}"
    )
    played.row["played_again"] = again
    if kills:
        played.row["error"] += (
            "; but so it was when played again, so the policy may use too much memory"
        )
    return played


def _play(recipe: Recipe, seed: int) -> tuple[FinishedRun, Kills]:
    if recipe.version != __version__:
        raise RunError(f"a worker has fairband {__version__}, and the sweep {recipe.version}")
    require_versions(recipe.libraries)
    if (cflags := cflags_for(_parsed(recipe.document))) != recipe.cflags:
        raise RunError(f"a worker has CFLAGS={cflags!r}, and the sweep {recipe.cflags!r}")
    game, played = hashlib.sha256(), list[Analysis]()  # a judge may play a rehearsal first

    def note_the_game(record: Record) -> None:
        if isinstance(record, Conditions):
            game.update(np.array([record.slot, *(seat.index for seat in record.seats)]).tobytes())
            game.update(np.array(record.means).tobytes())

    def guarded(run: DirectRun) -> Analysis:
        played.append(play_guarded(run, recipe.think_seconds, f"seed {seed} of {recipe.name}"))
        return played[-1]

    with scenario_of(recipe, seed) as (loaded, places):
        if recipe.judge:
            whole, findings = recipe.judge.play(loaded, guarded)
        else:
            whole, findings = guarded(DirectRun(loaded, on_record=note_the_game)).summary(), {}
        unbuilt = any(map(registry.build_failure, loaded.scenario.policy_names))
    analysis = played[-1]
    summary: Mapping[str, Any] = whole
    exploited = summary["exploited"] or {}
    error = None if analysis.complete else summary["reason"] or "the run did not finish"
    kills = [f for one in played for f in one.failures if killed_from_outside(f["error"])]
    for failure in (summary["failures"] or kills)[:1]:
        error = f"site {failure['site']}, slot {failure['slot']:,}: {failure['error']}"
        for file, place in places.items():
            error = error.replace(place, file)
    kept = ("slots", "gamma_star", "gamma_star_basis", "regret", "worst_mean", "verdict", "digest")
    row = {
        **{key: summary[key] for key in (*kept, "checks", "help", "traffic", "battery_radio_only")},
        **{key: worst["value"] for key, worst in worst_figures(summary).items()},
        **{f"exploited_{key}": (exploited or summary)[key] for key in _ALLOCATION},
        "seed": seed,
        "finished": analysis.complete,
        "error": error,
        "optimal": None if summary["traffic"] else exploited.get("optimal", False),
        "version": __version__,
        "delivered_worst": summary["delivered"]["worst"],
        "delivered_worst_bps": summary["delivered"]["worst_bps"],
        "delivered_jain_index": summary["delivered"]["jain_index"],
        "gateway_load": max((one["load"] for one in summary["gateways"]), default=None),
        "sites": _by_site(summary),
        "regret_doubt": (doubt := summary["regret_doubt"]),
        "warnings": [w for w in summary["warnings"] if not (doubt and doubt in w)][:_MOST_WARNINGS],
    }
    if unbuilt and error:
        row[UNBUILT] = True
    plotted = not (recipe.judge or error or summary["traffic"])
    curves = Curves.of(analysis.timeline.points(), game.hexdigest()) if plotted else None
    return FinishedRun(row | findings, curves), kills_among(kills)


@lru_cache(maxsize=64)  # a sweep plays one seed of every combination, and then the next
def _parsed(document: bytes) -> Scenario:
    return Scenario.model_validate_json(document)


@contextmanager
def _policies_on_disk(files: dict[str, bytes]) -> Iterator[dict[str, str]]:
    """Copies of the files that this machine lacks, or that were edited since the sweep began."""
    missing = [file for file, source in files.items() if not _holds(Path(file), source)]
    if not missing:
        yield {}
        return
    if not all(file.endswith(".py") for file in missing):  # a C file and its headers stay together
        missing = [file for file in files if file in missing or not file.endswith(".py")]
    with tempfile.TemporaryDirectory() as folder:
        places = {}
        for file in missing:
            path = Path(os.path.normpath(file))
            copy = Path(folder, path.relative_to(path.anchor))
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(files[file])
            places[file] = str(copy)
        yield places


def _holds(path: Path, source: bytes) -> bool:
    try:
        return path.read_bytes() == source
    except OSError:
        return False


def _moved(scenario: Scenario, places: dict[str, str]) -> Scenario:
    def moved(policy: PolicySettings) -> PolicySettings:
        if not (place := places.get(registry.file_of(policy.name) or "")):
            return policy
        return policy.model_copy(update={"name": registry.moved(policy.name, place)})

    policies = {site: moved(policy) for site, policy in scenario.policies.items()}
    return scenario.model_copy(update={"policy": moved(scenario.policy), "policies": policies})


def _by_site(summary: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    met = {one["site"]: one["met"] for one in summary["demands"]}
    keys = ("delivered", *(FIGURES if summary["traffic"] else ["battery_days"]))
    return {
        link["site"]: {key: link[key] for key in keys} | {"met": met.get(link["site"])}
        for link in summary["links"]
    }
