"""The functions of the Python interface. They import late, to keep `import fairband` quick."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from airlink.errors import RunError
from airlink.server import Server
from airlink.topics import DEFAULT_NETWORK

THINK_SECONDS = 30.0  # for which a sweep lets a policy think about one plan


@dataclass(frozen=True)
class Result:
    """What a run came to."""

    summary: dict[str, Any]  # as in summary.json
    regret_curve: list[tuple[int, float]]  # (slots played, regret so far), as in regret.csv
    folder: Path | None


def run(
    scenario: str | Path = "paper-u1",
    *,
    slots: int | Literal["endless"] | None = None,
    seed: int | None = None,
    policy: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    transport: Literal["mqtt", "inprocess"] = "mqtt",
    mqtt: str | None = None,
    mqtt_ca: str | Path | None = None,
    mqtt_cert: str | Path | None = None,
    mqtt_key: str | Path | None = None,
    network: str = DEFAULT_NETWORK,
    runtime: Literal["process", "docker"] = "process",
    per_slot: bool = False,
) -> Result:
    """Do what `fairband run` does. Files are kept only if `out` names a folder.

    `overrides` maps dotted keys to values, as `--set` does. A failed check is no error: see
    `summary["verdict"]`. Raises InputError for bad input, and RunError if the run cannot finish.
    After Ctrl-C the partial result is saved in `out`, and KeyboardInterrupt goes on its way.
    """
    from fairband.loading import load
    from fairband.running import Run, Setup

    loaded = load(scenario, slots=slots, seed=seed, policy=policy, overrides=overrides)
    server = Server.parse(mqtt, None, None, mqtt_ca, mqtt_cert, mqtt_key) if mqtt else None
    folder = None if out is None else Path(out)
    job = Run(loaded, Setup(transport, server, network, runtime, per_slot))
    analysis = job.play(folder)
    if folder:
        from fairband.reporting import write_report

        write_report(analysis, folder)
    if job.stop.is_set():
        raise KeyboardInterrupt
    summary = analysis.summary()
    if not analysis.complete:
        errors = [failure["error"] or "" for failure in summary["failures"][:1]]
        raise RunError("\n".join([summary["reason"] or "the run did not finish", *errors]))
    points = analysis.timeline.points()
    curve = list(zip(points.slots.tolist(), points.regret.tolist(), strict=True))
    return Result(dict(summary), curve, folder)


def sweep(
    scenario: str | Path,
    *,
    seeds: int,
    seed: int | None = None,
    policies: Sequence[str] = (),
    slots: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    vary: Mapping[str, Sequence[Any]] | None = None,
    out: str | Path | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    think_seconds: float = THINK_SECONDS,
) -> dict[str, Any]:
    """Do what `fairband sweep` does, and return what its `--json` prints.

    Files are kept only if `out` names a folder, and the same call on the same folder resumes. A
    failed check or policy is no error: see `verdict`, and each policy's `failed_runs`.
    """
    import tempfile

    from fairband.sweeps.request import Request
    from fairband.sweeps.running import Sweep

    names = [policies] if isinstance(policies, str) else policies
    request = Request(scenario, seeds, seed, slots, names, overrides or {}, vary or {})
    job = Sweep(request, jobs, scheduler, think_seconds)
    if out is not None:
        return job.play(Path(out))
    with tempfile.TemporaryDirectory() as folder:
        return job.play(Path(folder), files=False)


def inspect(
    scenario: str | Path, *, seed: int | None = None, overrides: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """What `fairband inspect --json` prints: the starting nodes' means, γ* and an assignment."""
    from fairband.inspection import describe
    from fairband.loading import load

    return describe(load(scenario, seed=seed, overrides=overrides, find_policies=False))


def check_policy(policy: str, params: Mapping[str, Any] | None = None, slots: int = 20_000) -> None:
    """Do what `fairband check-policy` does, for a test suite: raises AssertionError on failure."""
    from fairband.conformance import examine

    findings = examine(policy, params or {}, slots)
    if failed := [f"{trial}: {finding}" for trial, finding in findings.items() if finding]:
        raise AssertionError("\n".join(failed))
