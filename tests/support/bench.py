"""The cores on a workbench: no server, and time moved by hand."""

from airlink.messages import FeedbackMessage, Join, PlanMessage, Welcome
from channel_broker.service.core import BrokerCore
from fairband.runs.running import Run, Setup
from fairband.scenario.loading import Loaded
from fairband.scenario.model import Scenario

MEANS = [[0.9, 0.5, 0.2], [0.8, 0.3, 0.4], [0.6, 0.7, 0.1]]
SHORT = {"c1": 20, "c2": 40, "c3": 80}


def scenario(means=MEANS, **keys):
    return Loaded(Scenario.model_validate({"channel": {"means": means}, **keys}), [])


def play(means=MEANS, per_slot=False, **keys):
    loaded = scenario(means, **keys)
    return Run(loaded, Setup("inprocess", per_slot=per_slot)).play(None).summary()


class Bench:
    """A channel broker whose nodes are played by the test. A node's session is its name."""

    def __init__(self, means=MEANS, **keys):
        config = scenario(means, **keys).broker_config()
        self.core = BrokerCore.begin(config.settings, config.briefing, "run")
        self.now = 0.0
        self.records = []
        self.heard = {}

    def send(self, node, message):
        """Returns what the node hears in answer."""
        before = len(self.heard.get(node, []))
        if isinstance(message, bytes):
            self.core.receive_bytes(node, message, self.now)
        else:
            self.core.receive(node, message, self.now)
        self.wait(0)
        return self.heard.get(node, [])[before:]

    def wait(self, seconds):
        self.now += seconds
        for _ in range(1000):
            if self.core.network.advance(self.now) != self.now:
                break
        self.core.network.recorder.flush()
        records, messages = self.core.take()
        self.records += records
        for node, message in messages:
            self.heard.setdefault(node, []).append(message)

    def join(self, *nodes, site=None):
        return [self.send(node, Join(node, site)) for node in nodes][-1]

    def last(self, node, kind=(Welcome, FeedbackMessage)):
        return next((m for m in reversed(self.heard.get(node, [])) if isinstance(m, kind)), None)

    def next_plan(self, node, channels, slots=1, **keys):
        last = self.last(node)
        keys = {"seq": getattr(last, "seq", 0) + 1, "start": last.next, **keys}
        return PlanMessage(
            "run", node, generation=last.generation, channels=channels, slots=slots, **keys
        )

    def plan(self, node, channels, slots=1, **keys):
        return self.send(node, self.next_plan(node, channels, slots, **keys))

    def of_type(self, kind):
        return [record for record in self.records if record.type == kind]

    def seats(self):
        return {seat.node: seat.site for seat in self.of_type("conditions")[-1].seats}
