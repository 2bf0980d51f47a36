"""The same numbers however a sweep is played, and no process left behind."""

import importlib
import io
import json
import os
import shlex
import signal
import subprocess
import sys
from contextlib import closing, redirect_stdout

import psutil
import pytest

import fairband
from fairband.sweeps.grid import lay_out
from fairband.sweeps.request import Request
from fairband.sweeps.running import Sweep
from fairband.sweeps.workers import Subprocesses
from tests.support.results import GATED_POLICY, contents, read_csv
from tests.support.waiting import free_port, wait_until

# It dawdles, so that runs end out of order. A node is known by its first draw, and while the
# file `hold` exists, one that is not listed there never gets going.
POLICY = """
import os, pathlib, time
import fairband

class Hopper(fairband.Policy):
    def run(self):
        draw, hold = self.rng.random(), pathlib.Path(HOLD)
        print("a policy may print", draw)
        time.sleep(draw**4 / 20)
        while hold.exists() and str(draw) not in hold.read_text():
            hold.with_suffix(f".{os.getpid()}").touch()
            time.sleep(0.01)
        while True:
            yield fairband.Plan(int(self.rng.integers(self.channels)), 37)
"""
SEEDS, SLOTS, LIMIT = 12, 3000, 1420


class Study:
    def __init__(self, folder):
        self.folder, self.hold = folder, folder / "hold"
        self.file = folder / "my policy.py"
        self.file.write_text(POLICY.replace("HOLD", repr(str(self.hold))))
        self.policy = f"{self.file}:Hopper"
        overrides = {"checks.max_regret": LIMIT, "name": "it's $HOME; <b>"}
        self.request = Request("paper-u1", SEEDS, None, SLOTS, [self.policy], overrides)
        self.arguments = ["sweep", "paper-u1", "--seeds", SEEDS, "--slots", SLOTS, "--json"]
        self.arguments += ["--policy", self.policy]
        self.arguments += [f"--set={key}={value}" for key, value in overrides.items()]
        with redirect_stdout(io.StringIO()) as self._printed:
            self.summary = Sweep(self.request, 1, None).play(folder / "one-core")

    def hold_the_last_runs(self):
        """So late that a sweep has stored some runs before it starts one of them."""
        self.hold.write_text(" ".join(self._printed.getvalue().splitlines()[: -3 * 4]))

    def stuck_workers(self, command):
        """Waits until both workers are in a run that is held."""

        def stuck():
            children = psutil.Process(command.process.pid).children()
            held = [c for c in children if self.hold.with_suffix(f".{c.pid}").exists()]
            return len(held) == 2 and held

        return wait_until(stuck, "two workers in the middle of a run")


@pytest.fixture(scope="module")
def _study(tmp_path_factory):
    return Study(tmp_path_factory.mktemp("study"))


@pytest.fixture
def study(_study):
    yield _study
    _study.hold.unlink(missing_ok=True)


def results(folder):
    return {name: data for name, data in contents(folder).items() if name.suffix != ".sqlite"}


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.slow
def test_two_cores_from_a_script_without_a_main_guard(study, tmp_path):
    request = study.request
    script = tmp_path / "script.py"
    script.write_text(
        "import fairband, json\n"
        f"summary = fairband.sweep('paper-u1', seeds={SEEDS}, slots={SLOTS}, jobs=2,\n"
        f"    policies={request.policies!r}, overrides={request.overrides!r})\n"
        "print(json.dumps(summary))\n"
    )
    ran = subprocess.run([sys.executable, script], capture_output=True, check=True, cwd=tmp_path)
    assert json.loads(ran.stdout) == study.summary
    assert list(tmp_path.iterdir()) == [script]


@pytest.mark.slow
def test_after_ctrl_c_the_printed_command_resumes(study, cli, tmp_path):
    study.hold_the_last_runs()
    first = cli(*study.arguments, "--jobs", 2, start_new_session=True)
    workers = study.stuck_workers(first)
    os.killpg(first.process.pid, signal.SIGINT)
    first.ends(3)
    assert all(map(has_ended, workers))
    assert "interrupted" in first.err and "Traceback" not in first.err and not first.out

    study.hold.unlink()
    _, *again = shlex.split(first.err.splitlines()[-1])
    second = cli(*again).ends(1)
    assert "already holds" in second.err
    assert second.json == study.summary
    assert results(tmp_path / again[-1]) == results(study.folder / "one-core")


@pytest.mark.slow
def test_a_killed_sweep_leaves_no_worker_and_resumes(study, cli, tmp_path):
    study.hold_the_last_runs()
    command = cli(*study.arguments, "--jobs", 2, "--out", "out")
    workers = study.stuck_workers(command)
    command.kill()
    wait_until(lambda: all(map(has_ended, workers)), "the workers to end")

    study.hold.unlink()
    job, counts = Sweep(study.request, 1, None), []
    job.watch = counts.append
    assert job.play(tmp_path / "out", files=False) == study.summary
    assert 0 < counts[0] < SEEDS


def test_a_worker_that_dies_stops_the_sweep_and_names_the_run(tmp_path):
    (tmp_path / "fatal.py").write_text(
        "import fairband, os\nclass Fatal(fairband.Policy):\n"
        "    def run(self):\n        yield os._exit(7)\n"
    )
    with pytest.raises(fairband.RunError, match=r"status 7 in seed 1 of .*Fatal"):
        fairband.sweep("paper-u1", seeds=2, policies=[f"{tmp_path}/fatal.py:Fatal"], jobs=2)


def test_a_run_that_ends_its_worker_harms_no_other(tmp_path):
    (tmp_path / "fatal.py").write_text(
        "import fairband, os\nclass Fatal(fairband.Policy):\n"
        "    def run(self):\n        yield os._exit(7)\n"
    )
    policies = [f"{tmp_path}/fatal.py:Fatal", "random"]
    _, recipes = lay_out(Request("paper-u1", 1, None, 100, policies))
    with closing(Subprocesses(1)) as workers:
        _, sound = (workers.start(recipe, 1) for recipe in recipes)
        assert sound.wait().row["finished"]


def test_the_other_workers_go_on_past_a_slow_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "gated.py").write_text(GATED_POLICY)
    os.mkfifo("gate")
    roles = ["plays", "waits", *(f"plays {n}" for n in range(40)), "opens"]
    scenario = {"slots": 200, "channel": {"means": [[0.9]]}}
    summary = fairband.sweep(
        scenario, seeds=1, policies=["gated.py:Gated"], vary={"policy.role": roles}, jobs=2
    )
    assert [entry["failed_runs"] for entry in summary["policies"].values()] == [0] * len(roles)


@pytest.mark.slow
def test_the_replay_command_plays_the_worst_seed_in_a_shell(study, tmp_path):
    entry = study.summary["policies"][study.policy]
    rows = read_csv(study.folder / "one-core" / "runs.csv")
    worst = max(rows, key=lambda row: float(row["regret"]))
    script = f'fairband() {{ {shlex.quote(sys.executable)} -m fairband "$@"; }}; {entry["replay"]}'
    ran = subprocess.run(["sh", "-c", f"{script} --json"], capture_output=True, cwd=tmp_path)
    run = json.loads(ran.stdout)
    assert (ran.returncode, run["name"]) == (1, "it's $HOME; <b>")
    assert (run["digest"], run["regret"]) == (worst["digest"], entry["worst_seed_regret"])


@pytest.mark.slow
def test_a_dask_cluster_that_lacks_the_policy_file(study, tmp_path):
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "processes": True}
    with distributed.LocalCluster(dashboard_address="127.0.0.1:0", **settings) as cluster:
        job = Sweep(study.request, None, cluster.scheduler_address)
        away = study.file.rename(tmp_path / "away")
        try:
            job.play(tmp_path / "out")
        finally:
            away.rename(study.file)
    assert results(tmp_path / "out") == results(study.folder / "one-core")


@pytest.mark.slow
def test_a_dask_worker_with_another_numpy_or_scipy_is_refused():
    distributed = pytest.importorskip("distributed")

    def install(name, version):
        importlib.import_module(name).__version__ = version

    settings = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "processes": True}
    with (
        distributed.LocalCluster(dashboard_address="127.0.0.1:0", **settings) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        options = {"seeds": 1, "slots": 500, "scheduler": cluster.scheduler_address}
        for name in ("numpy", "scipy"):
            own = importlib.import_module(name).__version__
            client.run(install, name, "1.99.0")
            with pytest.raises(fairband.RunError, match=f"has {name} 1.99.0.*{name}=={own}"):
                fairband.sweep("paper-u1", **options)
            client.run(install, name, f"{own}+another.build")
        assert fairband.sweep("paper-u1", **options)["runs"] == 1


def test_a_scheduler_that_is_not_there(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("fairband.sweeps.cluster._CONNECT_SECONDS", 0.2)
    with pytest.raises(fairband.RunError, match="cannot reach the Dask scheduler"):
        fairband.sweep("paper-u1", seeds=1, scheduler=f"tcp://127.0.0.1:{free_port()}")


@pytest.mark.parametrize("address", ["foo://127.0.0.1:1", "127.0.0.1", "127.0.0.1:99999"])
def test_a_malformed_scheduler_address(address):
    pytest.importorskip("distributed")
    with pytest.raises(fairband.InputError, match="write tcp://HOST:PORT"):
        fairband.sweep("paper-u1", seeds=1, scheduler=address)


def test_without_dask_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(fairband.InputError, match=r"fairband\[dask\]"):
        fairband.sweep("paper-u1", seeds=1, scheduler=f"tcp://127.0.0.1:{free_port()}")


@pytest.mark.parametrize("options", [{"jobs": 0}, {"jobs": 9999}, {"jobs": 2, "scheduler": "x"}])
def test_bad_jobs_are_refused(options):
    with pytest.raises(fairband.InputError, match="--jobs"):
        fairband.sweep("paper-u1", seeds=1, **options)


@pytest.mark.parametrize(("jobs", "stuck"), [(1, "while True: pass"), (2, "time.sleep(1000)")])
def test_a_policy_that_never_yields_stops_the_sweep(tmp_path, jobs, stuck):
    (tmp_path / "stuck.py").write_text(
        "import time, signal\nfrom fairband import *\nclass P(Policy):\n    def run(self):\n"
        "        signal.signal(signal.SIGUSR2, signal.SIG_DFL)  # it has the main thread\n"
        f"        yield Plan(0)\n        {stuck}\n"
    )
    policies = [f"{tmp_path}/stuck.py:P"]
    with pytest.raises(fairband.RunError, match=r"(?s)seed 1 .* for 0.5 s.*stuck.py\", line 7"):
        fairband.sweep("paper-u1", seeds=2, policies=policies, jobs=jobs, think_seconds=0.5)
