"""A small scenario with traffic, in which packets are lost for every cause."""

import re

from tests.support.results import write_scenario

NO_MEANING_WITH_TRAFFIC = re.compile(r"γ|regret|bit/s|SNR|\b(none|nan|null|undefined)\b", re.I)

# Site 0 loses nothing, site 1 cannot keep up and leaves, and site 2 joins late.
_SCENARIO = """
name = "queues"
slots = 6000
nodes = 2
channel = { model = "matrix", means = [[1, 1], [0.1, 0.1], [0.6, 0.6]] }
traffic = { period_slots = 5 }
policy = { name = "plain.py:Hold", on = 1 }
policies.0 = { name = "plain.py:Hold", on = 0 }
events = [{ slot = 2000, action = "join", site = 2 }, { slot = 4001, action = "leave", site = 1 }]
"""


def queues(folder):
    return write_scenario(folder, _SCENARIO)
