"""A real Mosquitto on a free loopback port."""

import getpass
import subprocess

from tests.support.waiting import find_tool, free_port, wait_until


class Mosquitto:
    def __init__(
        self, folder, settings="allow_anonymous true\nmax_queued_messages 10000", nodelay=True
    ):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.log = folder / f"mosquitto-{self.port}.log"
        self._config = folder / f"mosquitto-{self.port}.conf"
        self._config.write_text(
            f"user {getpass.getuser()}\nset_tcp_nodelay {str(nodelay).lower()}\n"
            f"listener {self.port} 127.0.0.1\n{settings}\n"
        )
        self.start()

    def start(self):
        def starts():
            return self.log.read_text().count(" running\n")

        with self.log.open("a") as log:
            before = starts()
            command = [find_tool("mosquitto"), "-c", self._config]
            self.process = subprocess.Popen(command, stdout=log, stderr=log)
        wait_until(lambda: starts() > before or self.process.poll() is not None, "Mosquitto")
        assert self.process.poll() is None, self.log.read_text()

    def kill(self):
        self.process.kill()
        self.process.wait()
