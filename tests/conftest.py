import os
import signal

import pytest
from hypothesis import HealthCheck, settings

from fairband.runs.running import compile_beforehand
from tests.support.commands import Commands
from tests.support.mosquitto import Mosquitto
from tests.support.waiting import need_tool

settings.register_profile(
    "seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# A shell's background job ignores Ctrl-C, and would hand that on to every command under test.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="count a skipped test as failed")
    parser.addoption("--operations-seed", type=int, default=1, help="for the random restarts")
    parser.addoption("--kills", type=int, default=3, help="how often each fault test strikes")


def pytest_sessionstart():
    """Compile beforehand, or whichever test came first would wait and see the notice."""
    compile_beforehand()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--no-skips"):
        report.outcome = "failed"
        report.longrepr = f"skipped under --no-skips: {report.longrepr[2]}"
    return report


@pytest.fixture(autouse=True)
def _no_settings_from_the_shell(monkeypatch):
    for name in [name for name in os.environ if name.startswith("FAIRBAND_")]:
        monkeypatch.delenv(name)


@pytest.fixture
def start_mosquitto(tmp_path):
    """Call it, with lines for mosquitto.conf if need be."""
    need_tool("mosquitto")
    servers = []

    def start(*settings, **options):
        servers.append(Mosquitto(tmp_path, *settings, **options))
        return servers[-1]

    yield start
    for server in servers:
        server.kill()


@pytest.fixture
def mosquitto(start_mosquitto):
    return start_mosquitto()


@pytest.fixture
def cli(tmp_path):
    """`cli("run", "paper-u1").ends(0)`, with `tmp_path` as the working folder."""
    commands = Commands(tmp_path)
    yield commands
    commands.close()
