import json
import os
import secrets
import subprocess
from contextlib import closing, suppress
from pathlib import Path

import docker
import pytest

from fairband.runs.launch.image import node_image
from tests.support.waiting import free_port, need_tool, wait_until

COMPOSE_FILE = Path(__file__).parents[2] / "docker-compose.yml"
SOMEBODY = (4321, 4322)  # known to no image

STICKY = """\
from fairband import Plan, Policy

class Sticky(Policy):
    def run(self):
        while True:
            yield Plan(int(self.rng.integers(self.channels)), slots=5000, stop_on_collision=True)
"""


@pytest.fixture(scope="session")
def engine():
    try:
        client = docker.from_env()
        client.ping()
    except (docker.errors.DockerException, OSError):
        pytest.skip("no Docker engine answers")
    with closing(client):
        yield client


@pytest.fixture(scope="session")
def image_tidied(engine):
    """Removes the nodes' image unless it was there before. Its layers stay, as build cache."""
    tag, _ = node_image()
    there_before = engine.images.list(tag)
    yield
    if not there_before:
        with suppress(docker.errors.ImageNotFound):
            engine.images.remove(tag, noprune=True)


@pytest.fixture
def sticky(tmp_path):
    """A user's policy, in a file that only its owner may read."""
    file = tmp_path / "my study" / "sticky.py"
    file.parent.mkdir(mode=0o700)
    file.write_text(STICKY)
    file.chmod(0o600)
    return f"{file}:Sticky"


class Stack:
    """The unchanged docker-compose.yml, as a project of its own."""

    def __init__(self, engine, project, folder):
        self._engine, self._project = engine, project
        self.results = folder / "results"
        self.results.mkdir(mode=0o700)
        self.owner = SOMEBODY if os.getuid() == 0 else (os.getuid(), os.getgid())
        self.give_to_owner(self.results)
        self.mqtt_port, self.dashboard_port = free_port(), free_port()
        self._env = {k: v for k, v in os.environ.items() if not k.startswith("COMPOSE_")}
        self.set(RESULTS=self.results, MQTT_PORT=self.mqtt_port, DASHBOARD_PORT=self.dashboard_port)

    def give_to_owner(self, folder):
        for path in (folder, *folder.iterdir()):
            os.chown(path, *self.owner)

    def set(self, **variables):
        self._env |= {f"FAIRBAND_{name}": str(value) for name, value in variables.items()}

    def unset(self, *names):
        for name in names:
            del self._env[f"FAIRBAND_{name}"]

    def compose(self, *arguments, status=0):
        command = ["docker", "compose", "--env-file", os.devnull, "-f", COMPOSE_FILE]
        command += ["-p", self._project, *arguments]
        done = subprocess.run(command, env=self._env, capture_output=True, text=True)
        assert done.returncode == status, done.stdout + done.stderr
        return done.stdout

    def containers(self, service=None):
        labels = [f"com.docker.compose.project={self._project}"]
        labels += [f"com.docker.compose.service={service}"] if service else []
        return self._engine.containers.list(all=True, filters={"label": labels})

    def exit_statuses(self, service):
        return [one.wait(timeout=90)["StatusCode"] for one in self.containers(service)]

    def says(self, service, text, times=1):
        containers = self.containers(service)
        wait_until(
            lambda: sum(one.logs().decode().count(text) for one in containers) >= times,
            f"{service} to say {text!r}",
        )

    def summaries(self):
        return [json.loads(f.read_text()) for f in sorted(self.results.glob("*/summary.json"))]

    def summary(self):
        files = list(self.results.glob("*/summary.json"))
        assert len(files) <= 1
        return json.loads(files[0].read_text()) if files else {}


@pytest.fixture(scope="session")
def project(engine, tmp_path_factory):
    if subprocess.run([need_tool("docker"), "compose", "version"], capture_output=True).returncode:
        pytest.skip("Docker Compose is not installed")
    name = f"fairband-test-{secrets.token_hex(4)}"
    Stack(engine, name, tmp_path_factory.mktemp("build")).compose("build")
    yield name
    engine.images.remove(f"fairband:{name}", noprune=True)


@pytest.fixture
def stack(engine, project, tmp_path):
    stack = Stack(engine, project, tmp_path)
    yield stack
    print(stack.compose("logs"))  # shown if the test has failed
    stack.compose("down", "--volumes", "--timeout", "0")
