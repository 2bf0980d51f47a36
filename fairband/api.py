"""The functions of the Python interface. They import late, to keep `import fairband` quick."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from airlink.errors import InputError, RunError
from airlink.server import Server
from airlink.topics import DEFAULT_NETWORK
from fairband.result import Result, result_of

if TYPE_CHECKING:
    from fairband.environment import Environment
    from fairband.scenario.loading import ScenarioSource
    from fairband.sweeps.request import Request
    from fairband.sweeps.running import Sweep
    from radio_node.policy import Policy

VALIDATION_SEEDS = 8
THINK_SECONDS = 30.0  # for which a sweep lets a policy think about one plan


def run(
    scenario: "ScenarioSource" = "paper-u1",
    *,
    slots: int | str | None = None,
    seed: int | None = None,
    policy: "str | type[Policy] | None" = None,
    overrides: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    transport: Literal["mqtt", "inprocess"] = "mqtt",
    mqtt: str | None = None,
    mqtt_ca: str | Path | None = None,
    mqtt_cert: str | Path | None = None,
    mqtt_key: str | Path | None = None,
    mqtt_client_id: str | None = None,
    network: str = DEFAULT_NETWORK,
    runtime: Literal["process", "docker"] = "process",
    per_slot: bool = False,
    trial: str | None = None,
) -> Result:
    """Do what `fairband run` does. Files are kept only if `out` names a folder.

    `overrides` maps dotted keys to values, as `--set` does. A failed check is no error: see
    `summary["verdict"]`. Raises InputError for bad input, and RunError if the run cannot finish.
    After Ctrl-C the partial result is saved in `out`, and KeyboardInterrupt goes on its way.
    """
    from fairband.runs.recording import Recording
    from fairband.runs.running import Run, Setup
    from fairband.scenario.loading import load

    loaded = load(scenario, slots=slots, seed=seed, policy=policy, overrides=overrides)
    if trial is not None:
        from fairband.validation.trials import under_trial

        loaded = under_trial(loaded, trial)[0]
    login = mqtt_ca, mqtt_cert, mqtt_key, mqtt_client_id
    server = Server.parse(mqtt, None, None, *login) if mqtt else None
    folder = None if out is None else Path(out)
    recording = Recording(loaded.scenario)
    job = Run(loaded, Setup(transport, server, network, runtime, per_slot), on_record=recording.add)
    analysis = job.play(folder)
    if folder:
        from fairband.runs.reporting import write_report

        write_report(analysis, folder)
    if job.stop.is_set():
        raise KeyboardInterrupt
    result = result_of(analysis, folder, recording)
    if not analysis.complete:
        errors = [failure["error"] or "" for failure in result.summary["failures"][:1]]
        raise RunError("\n".join([result.summary["reason"] or "the run did not finish", *errors]))
    return result


def sweep(
    scenario: "ScenarioSource",
    *,
    seeds: int,
    seed: int | None = None,
    policies: "Sequence[str | type[Policy]] | type[Policy]" = (),
    slots: int | str | None = None,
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
    from fairband.sweeps.running import Sweep

    request = _request(scenario, [seeds, seed, slots], policies, overrides, vary)
    return _played(Sweep(request, jobs, scheduler, think_seconds), out)


def validate(
    scenario: "ScenarioSource",
    *,
    policies: "Sequence[str | type[Policy]] | type[Policy]" = (),
    need: float | str | None = None,
    seeds: int = VALIDATION_SEEDS,
    seed: int | None = None,
    slots: int | str | None = None,
    overrides: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    think_seconds: float = THINK_SECONDS,
    fail_fast: bool = False,
) -> dict[str, Any]:
    """Do what `fairband validate` does, and return what its `--json` prints.

    `need` is the share of its packets that every link must deliver. Files and resuming are as for
    `sweep`. A failed trial is no error: see `deploy` and `verdict`. With `fail_fast`, a policy's
    runs end at its first certain failure: see `left_out_runs`.
    """
    from fairband.capacity.needs import with_need
    from fairband.validation.running import Validation

    request = _request(scenario, [seeds, seed, slots], policies, with_need(overrides, need), None)
    return _played(Validation(request, jobs, scheduler, think_seconds, fail_fast=fail_fast), out)


def _request(
    scenario: "ScenarioSource",
    counts: list[int | str | None],
    policies: "Sequence[str | type[Policy]] | type[Policy]",
    overrides: Mapping[str, Any] | None,
    vary: Mapping[str, Sequence[Any]] | None,
) -> "Request":
    from fairband.scenario.python_input import PythonInput
    from fairband.sweeps.request import Request

    python_input = PythonInput()
    listed = (
        [policies] if isinstance(policies, str) or not isinstance(policies, Iterable) else policies
    )
    names = [python_input.policy(policy) for policy in listed]
    numbers: tuple[int, int | None, int | str | None] = python_input.plain(counts)
    changes, variations = python_input.plain(overrides or {}), python_input.plain(vary or {})
    return Request(scenario, *numbers, names, changes, variations, python_input)


def _played(job: "Sweep", out: str | Path | None) -> dict[str, Any]:
    import tempfile

    if out is not None:
        return job.play(Path(out))
    with tempfile.TemporaryDirectory() as folder:
        return job.play(Path(folder), files=False)


def inspect(
    scenario: "ScenarioSource",
    *,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    need: float | str | None = None,
) -> dict[str, Any]:
    """What `fairband inspect --json` prints: the means, γ*, and whether needs can be met."""
    from fairband.capacity.needs import with_need
    from fairband.scenario.inspection import describe
    from fairband.scenario.loading import load
    from fairband.validation.receiver_doubts import question
    from fairband.validation.site import judge_without_a_run

    loaded = load(scenario, seed=seed, overrides=with_need(overrides, need), find_policies=False)
    verdict = {"site": judge_without_a_run(loaded), "receiver_doubts": question(loaded)}
    return describe(loaded) | verdict


def parallel_env(
    scenario: "ScenarioSource" = "paper-u1",
    *,
    slots: int | str | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> "Environment":
    """The scenario as a PettingZoo `ParallelEnv`, a slot for each step. Needs the extra `rl`."""
    from fairband.scenario.loading import load

    try:
        from fairband.environment import Environment
    except ModuleNotFoundError as error:
        if error.name not in ("gymnasium", "pettingzoo"):
            raise
        raise InputError(
            f"parallel_env needs {error.name}: in fairband's folder, run pip install '.[rl]'"
        ) from None
    return Environment(load(scenario, slots=slots, overrides=overrides, find_policies=False))


def check_policy(
    policy: "str | type[Policy]", params: Mapping[str, Any] | None = None, slots: int = 20_000
) -> None:
    """Do what `fairband check-policy` does, for a test suite: raises AssertionError on failure."""
    from fairband.conformance import examine

    findings = examine(policy, params or {}, slots)
    if failed := [f"{trial}: {finding}" for trial, finding in findings if finding]:
        raise AssertionError("\n".join(failed))
