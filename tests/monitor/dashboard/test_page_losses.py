"""What the page says of why a link's tries failed, in a real browser."""

import re

import pytest
from playwright.sync_api import expect

from tests.support import page_actions as do
from tests.support.browser import overflows
from tests.support.dashboard import IN_PROCESS, Served
from tests.support.page_actions import button, says
from tests.support.results import write_scenario

pytestmark = pytest.mark.slow

# Nothing is in the way of door. The attic is out of range.
SENSORS = """
pace = 2000
policy = {name = "tsch", hopping = [15]}
traffic = {period_slots = 100, tries = 3}
[channel]
model = "geometry"
phy = "802.15.4"
channels = [15, 20]
shadowing_db = 0
sites = [{name = "door", tx = [0, 0], rx = [30, 0]}, {name = "attic", tx = [0, 40], rx = [30, 40]}]
walls = [{points = [[15, 30], [15, 50]], loss_db = 90}]
"""


def test_a_click_on_a_link_shows_its_causes_and_its_latest_lost_packet(cli, tmp_path, browser):
    served = Served(cli("run", write_scenario(tmp_path, SENSORS), *IN_PROCESS))
    page = browser.open(served.url)
    says(page, "judgement", "site\u00a0attic, with 0.00%; it owes its losses all to a weak signal.")
    do.pause(page)
    lately, whole_run = page.locator("#causes-lately li"), page.locator("#causes-whole-run li")

    page.locator(do.NODE_ROWS, has_text="door").locator("td").last.click()
    says(page, "node-title", "door")
    expect(whole_run).to_have_text(["0 failed tries", "0 lost packets"])
    says(page, "lost-note", "It has lost no packet.")

    button(page, "Site attic, transmitter").hover()
    (left, y), (right, _) = (
        do.centre(button(page, f"Site attic, {end}")) for end in ("transmitter", "receiver")
    )
    page.mouse.click(left + (right - left) / 4, y + 4)
    says(page, "node-title", "attic")
    [cause] = served.summary["links"][1]["causes"]
    expect(whole_run).to_have_text(
        [
            f"{cause['tries']:,} failed tries: 100% to a weak signal",
            re.compile(f"^{cause['lost']:,} lost packets?: 100% to a weak signal$"),
        ]
    )
    expect(page.locator("#lost-tries tbody tr")).to_have_text(
        [re.compile(rf"^{number}[\d,]+15a weak signal$") for number in (1, 2, 3)]
    )
    last = page.locator("#lost-tries tbody tr:last-child td").nth(1).inner_text()
    says(page, "lost-note", f"It was lost at slot {last} (")

    # What is over stays in the whole run's causes, and leaves those of lately.
    do.jam(page, 15)
    button(page, "Site door").click()
    expect(lately).to_have_text(["It has played no slot since the last change."])
    do.step(page, 2000)
    jammed = re.compile(r"^\d+ (failed tries|lost packets): 100% to jam")
    expect(lately).to_have_text([jammed, jammed])
    do.clear(page, 15)
    do.step(page, 2000)
    expect(lately).to_have_text(["0 failed tries", "0 lost packets"])
    do.switch_off(page, "door")
    expect(whole_run).to_have_text([jammed, jammed])
    says(page, "lost-tries", "15jam")

    page.set_viewport_size({"width": 360, "height": 700})
    page.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth")
    page.locator("#lost-tries").scroll_into_view_if_needed()
    expect(page.locator("#lost-tries")).to_be_in_viewport(ratio=0.99)
    assert not overflows(page) and browser.errors == []


def test_a_packet_that_found_the_queue_full_has_no_tries(cli, tmp_path, browser):
    scenario = """
        pace = 2000
        policy.name = "quiet.py:Quiet"
        traffic.period_slots = 10
        channel.means = [[1, 1]]
    """
    (tmp_path / "quiet.py").write_text(
        "import fairband\n"
        "class Quiet(fairband.Policy):\n"
        "    def run(self):\n"
        "        while True:\n"
        "            yield fairband.Plan(fairband.SILENT, 500)\n"
    )
    page = browser.open(Served(cli("run", write_scenario(tmp_path, scenario), *IN_PROCESS)).url)
    button(page, "Site 0").click()
    says(page, "lost-note", "It found the queue full at slot")
    says(page, "causes-lately", "lost packets: 100% to a full queue")
    says(page, "judgement", "; it owes its losses all to a full queue.")
    expect(page.locator("#lost-tries")).to_be_hidden()
