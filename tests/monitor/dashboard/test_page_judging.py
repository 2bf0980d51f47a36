"""How the page judges the network, its links and its checks, in a real browser."""

import re

import pytest
from playwright.sync_api import expect

from tests.support import page_actions as do
from tests.support.browser import overflows
from tests.support.dashboard import IN_PROCESS, Served
from tests.support.page_actions import button, says
from tests.support.results import write_scenario
from tests.support.waiting import wait_until

pytestmark = pytest.mark.slow

LINES = "#map-links line"

# It sends for 2,400 slots and rests for 600, as a policy does that explores now and then.
RESTING = """
import fairband

class Resting(fairband.Policy):
    def run(self):
        while True:
            yield fairband.Plan(0, 2400)
            yield fairband.Plan(fairband.SILENT, 600)
"""

# On one channel, every link gets just what γ* allows.
TWO_LINKS = """
pace = 5000
policy.name = "plain.py:Hold"
[channel]
model = "geometry"
rule = "sinr"
channels = [11]
phy = "802.15.4"
noise_figure_db = 25
fading = "rayleigh"
sites = [{name = "door", tx = [0, 0], rx = [3, 0]}, {name = "dock", tx = [0, 200], rx = [3, 200]}]
"""


def opened(cli, tmp_path, browser, scenario, *flags, **options):
    served = Served(cli("run", write_scenario(tmp_path, scenario), *IN_PROCESS, *flags))
    return served, browser.open(served.url, **options)


def test_the_demo_is_judged_well_once_its_nodes_have_converged(cli, browser):
    page = browser.open(Served(cli("run", "live", "--set", "pace=500", *IN_PROCESS)).url)
    says(page, "judgement", "The nodes have not converged yet.")
    do.receipt_of(page, lambda: page.get_by_label("Pace").select_option("20000"), "the pace is")
    says(page, "judgement", "doing well: 4 of 4 links lately delivered at least what is needed")
    expect(page.locator("#judgement")).to_have_text(re.compile(r"against a need of 0\.6000\.$"))


def test_a_link_that_is_dragged_away_turns_red_though_gamma_star_sinks(cli, tmp_path, browser):
    _, page = opened(cli, tmp_path, browser, TWO_LINKS)
    says(page, "judgement", "The network is doing well: 2 of 2 links lately delivered at least 0.9")
    expect(page.locator(LINES)).to_have_class(["good", "good"])
    assert (
        page.locator("#judgement").bounding_box()["y"]
        < page.locator("#toolbar").bounding_box()["y"]
    )

    do.drag(page, "dock", 70, 0, "receiver")
    says(page, "judgement", "in trouble: 1 of 2 links lately delivered less than 0.9000")
    says(page, "judgement", "the worst is site\u00a0dock, with 0.")
    do.pause(page)
    do.step(page, 20_000)
    expect(page.locator(LINES)).to_have_class(["good", "poor"])
    says(page, "judgement", "; it owes its losses all to a weak signal.")
    gamma_star = float(page.inner_text("#gamma-star"))
    assert float(page.inner_text("#worst")) == pytest.approx(gamma_star, abs=0.05)
    assert 0 < gamma_star < 0.5
    says(page, "judgement", ". No fixed channel assignment gives every link more than 0.")
    assert "γ*" not in page.inner_text("#map-grades")

    do.switch_off(page, "dock")
    says(page, "judgement", "cannot be judged: no slot has been played since the last change.")
    do.step(page, 2000)
    says(page, "judgement", "doing well: 1 of 1 link ")
    assert browser.errors == []


def test_a_link_with_a_need_is_judged_by_that(cli, tmp_path, browser):
    scenario = """
        pace = 5000
        policy.name = "tsch"
        demands = {modest = 0.2, greedy = 0.85}
        [channel]
        means = [[0.3, 0.3, 0.3], [0.8, 0.8, 0.8], [0.95, 0.95, 0.95]]
        site_names = ["modest", "greedy", "plain"]
    """
    _, page = opened(cli, tmp_path, browser, scenario)
    says(page, "judgement", "falling short: 1 of 3 links lately delivered less than what is needed")
    expect(page.locator("#judgement")).to_contain_text(
        re.compile(r"the worst is site\sgreedy, with 0\.[78]\d{3} against a need of 0\.8500\.$")
    )


def test_colours_and_bars_stand_still_while_a_policy_comes_and_goes(cli, tmp_path, browser):
    (tmp_path / "resting.py").write_text(RESTING)
    flags = ("--policy", "resting.py:Resting", "--set", "nodes=1")
    served, page = opened(cli, tmp_path, browser, TWO_LINKS, *flags)
    wait_until(lambda: served.summary.get("slots", 0) > 20_000, "some rounds")
    expect(page.locator(LINES)).to_have_class(["fair"])
    says(page, "channels-note", "Bars average about the latest")
    do.pause(page)
    do.step(page, 30_000)  # so that ten seconds hold many rounds, however busy the machine is
    for _ in range(6):
        do.step(page, 500)
        assert page.locator(LINES).get_attribute("class") == "fair"
        busy = page.locator(".bar").evaluate("bar => bar.style.getPropertyValue('--busy')")
        assert float(busy) == pytest.approx(0.8, abs=0.04)


def test_an_undecided_check_says_on_which_side_of_its_limit_it_lies(cli, tmp_path, browser):
    scenario = """
        pace = 3000
        policy.name = "tsch"
        traffic.period_slots = 20
        channel.means = [[1, 1], [1, 1]]
        [checks]
        min_packet_delivery = 0.9
        min_battery_days = 1e6
        max_latency_ms = 1
        min_share = 0.5
    """
    _, page = opened(cli, tmp_path, browser, scenario, "--slots", 10**7)
    for text in (
        "min_packet_delivery: inconclusive, within the limit so far",
        "min_battery_days: inconclusive, outside the limit so far",
        "max_latency_ms: inconclusive, outside the limit so far",
        "min_share: inconclusive, nothing measured so far",
    ):
        says(page, "checks", text)
    says(page, "verdict-note", "2 inconclusive, outside the limit so far")
    says(
        page, "judgement", "falling short, and has not kept the limit of checks max_latency_ms and"
    )
    says(page, "judgement", "min_battery_days, although 2 of 2 links lately delivered at least")


def test_on_a_phone_the_names_stay_in_view_while_their_rows_scroll(cli, tmp_path, browser):
    scenario = f"""
        pace = 3000
        name = "warehouse"
        policy.name = "tsch"
        traffic.period_slots = 20
        channel = {{means = {[[0.9] * 128] * 2}, site_names = ["door", "freezer-12"]}}
    """
    _, page = opened(cli, tmp_path, browser, scenario, width=360)
    do.expect_nodes(page, 2)
    table, heat = page.locator("#nodes"), page.locator("#heat-map")
    for wide in (heat, table):
        wide.scroll_into_view_if_needed()
        assert wide.evaluate("e => (e.parentNode.scrollLeft = 1e4, e.parentNode.scrollLeft)") > 60
    expect(button(page, "Site freezer-12")).to_be_in_viewport(ratio=1)
    assert button(page, "Site freezer-12").evaluate("one => one.scrollWidth <= one.clientWidth")
    expect(page.locator("#name")).to_be_in_viewport(ratio=1)

    heat.locator("..").click(position={"x": 20, "y": 50})
    says(page, "node-title", "site freezer-12")
    painted = (
        "c => [...c.getContext('2d').getImageData(c.parentNode.scrollLeft + 3, 50, 1, 1).data]"
    )
    assert heat.evaluate(painted) == [0xB5, 0x34, 0x8C, 255]  # the second site's colour
    assert not overflows(page)
