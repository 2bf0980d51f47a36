"""Which site a node gets that is added from the dashboard."""

import asyncio

import pytest

from fairband.runs.launch.node_orders import NodeOrders
from fairband.runs.launch.operator import Operator
from fairband.scenario.loading import load
from monitor.core import MonitorCore
from tests.support.steered import Steered


@pytest.fixture
def run(tmp_path):
    steered = Steered(load("live", overrides={"pace": 200, "nodes": 2}), tmp_path)
    steered.play(1)
    yield steered
    steered.store.journal.close()


def status_of(run):
    return run.store.core.status("broker", 0, 0, len(list(run.store.journal.records())))


def site_of_an_added_node(run, status):
    monitor, operator = MonitorCore("test"), Operator()
    for record in run.store.journal.records():
        monitor.take(record)
    monitor.status = status

    async def add():
        asking = asyncio.create_task(operator.add_node())
        await asyncio.sleep(0)
        [order] = operator.new_orders(NodeOrders(run.loaded, per_slot=False), monitor)
        asking.cancel()
        return order.site

    return asyncio.run(add())


@pytest.mark.parametrize("action", ["reboot", "off"])
def test_it_is_not_one_that_is_kept_for_another_node(run, action):
    earlier = status_of(run)
    del run.nodes[run.seats["1"]]  # so that it is slow to come back
    run.act(action, site="1")
    assert list(run.seats) == ["0"]
    assert [site_of_an_added_node(run, one) for one in (earlier, status_of(run))] == ["2", "2"]


def test_it_may_be_one_whose_node_was_switched_off_and_has_gone(run):
    node = run.seats["1"]
    run.act("off", site="1")
    del run.nodes[node]
    run.until(lambda: not status_of(run).steering.off)
    assert site_of_an_added_node(run, status_of(run)) == "1"
