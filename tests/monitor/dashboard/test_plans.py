"""When the plan of a building is worked out, and what a page is told meanwhile."""

import asyncio
import threading

from fairband.capacity.coverage import floor_plan
from fairband.scenario.loading import load
from monitor.core import MonitorCore
from monitor.dashboard.lately import Lately
from monitor.dashboard.plans import Plans
from monitor.dashboard.snapshot import Snapshot
from tests.support.steered import Steered

SITES = [{"name": "cart", "rx": [0, 20], "path": [[0, 0, 0], [10, 50, 0]]}]


def test_only_a_change_asks_for_a_plan_and_nothing_waits_for_it(tmp_path):
    keys = {"channel": {"model": "geometry", "sites": SITES}, "policy": {"name": "tsch"}}
    loaded = load(keys, slots="endless", overrides={"pace": 200})
    run, core = Steered(loaded, tmp_path), MonitorCore("test")
    lately, asked, go = Lately(core), [], threading.Event()

    def source(_, slot, sites):
        asked.append(slot)
        assert go.wait(60)
        return floor_plan(loaded, slot, sites)

    async def state():
        for record in run.store.journal.records(core.taken):
            core.take(record)
        return (await plans.parts(Snapshot.of(lately)))["state"].strip('"')

    async def watch():
        run.play(100)
        assert [await state(), await state()] == ["outdated"] * 2
        go.set()
        while await state() != "current":
            await asyncio.sleep(0.01)
        steps = core.conditions.seq
        run.play(300)
        assert await state() == "current" and core.conditions.seq > steps and len(asked) == 1
        go.clear()
        slot = run.act("jam", channels=[15]).slot
        assert await state() == "outdated" and len(asked) == 2 and asked[1] >= slot
        go.set()

    plans = Plans(source)
    asyncio.run(watch())
    run.store.journal.close()
