"""A client of the dashboard that a command serves."""

import json
import re
from http.client import HTTPConnection

from tests.support.waiting import wait_until

ON_A_FREE_PORT = ("--dashboard", "--dashboard-port", 0)
IN_PROCESS = ("--transport", "inprocess", "--slots", "endless", *ON_A_FREE_PORT)


class Served:
    def __init__(self, command):
        self.command = command
        command.says("dashboard: http://")
        found = wait_until(lambda: re.search(r"http://\S+:(\d+)/", command.err), "the whole URL")
        self.url, self.port = found[0], int(found[1])

    def request(self, path, method="GET"):
        connection = HTTPConnection("127.0.0.1", self.port, timeout=60)
        connection.request(method, path, headers={"Connection": "close"})
        return connection.getresponse()

    def get(self, path):
        """The status and the text."""
        with self.request(path) as response:
            return response.status, response.read().decode()

    @property
    def summary(self):
        return json.loads(self.get("/summary.json")[1])

    def events(self):
        with self.request("/events") as response:
            yield from (
                json.loads(line.removeprefix(b"data:")) for line in response if line.strip()
            )

    def becomes(self, state, status=200):
        wait_until(lambda: self.get("/healthz") == (status, f"{state}\n"), f"the state {state}")
