"""Steering a network from the dashboard's page, in a real browser."""

import json
import re

import pytest
from playwright.sync_api import expect

import fairband
from monitor.dashboard.guard import TOKEN_VARIABLE
from tests.support import page_actions as do
from tests.support.browser import overflows
from tests.support.dashboard import IN_PROCESS, Served
from tests.support.page_actions import button, says
from tests.support.results import write_scenario
from tests.support.scaled import SCALED
from tests.support.waiting import wait_until

pytestmark = pytest.mark.slow

MARKUP = "<img src=x onerror=alert(1)><b>bold</b>"
TOKEN = "a-token-of-some-length"

# Notes the labels that the chart of the worst link draws from now on.
NOTE_LABELS = """canvas => {
  const context = canvas.getContext("2d"), fillText = context.fillText;
  window.labels = new Set();
  context.fillText = (text, ...place) => (labels.add(text), fillText.call(context, text, ...place));
}"""


def updates_pass(page):
    for _ in range(2):
        expect(page.locator("#slots")).not_to_have_text(page.inner_text("#slots"))


def press(page, key, expected):
    return do.receipt_of(page, lambda: page.keyboard.press(key), expected)


def tab_to(page, control):
    for _ in range(60):
        page.keyboard.press("Tab")
        if control.evaluate("control => control.matches(':focus-visible')"):
            return
    pytest.fail("the Tab key never got there")


def colours_of(page, site):
    """On the map and in the table."""
    badges = button(page, f"Site {site}, link").locator("span"), button(page, f"Site {site}")
    return {badge.evaluate("e => getComputedStyle(e).backgroundColor") for badge in badges}


def place_of(page, site, part):
    title = button(page, f"Site {site}, {part}").get_attribute("title")
    return [float(number) for number in re.findall(r"-?[\d.]+", title)]


def test_what_is_done_by_pointer_and_keyboard_downloads_as_the_same_run(cli, tmp_path, browser):
    served = Served(cli("run", "live", "--set", "pace=1000", *IN_PROCESS))
    page = browser.open(served.url)
    do.expect_nodes(page, 4)
    [colour] = colours_of(page, 3)
    assert colours_of(page, 2) != {colour}

    tab_to(page, button(page, "Site 0, receiver"))
    x, y = place_of(page, 0, "receiver")
    press(page, "Shift+ArrowRight", "site 0 moves")
    says(page, "changes", "site 0 moves")
    by_keyboard = place_of(page, 0, "receiver")
    assert by_keyboard[0] > x + 5
    assert by_keyboard[1] == pytest.approx(y, abs=0.1)
    tab_to(page, button(page, "Channel 11"))
    for key in ("ArrowRight", "ArrowRight", "Enter", "Tab"):
        page.keyboard.press(key)
    press(page, "Enter", "channel 13 is jammed")
    page.keyboard.press("Escape")
    expect(button(page, "Channel 13")).to_have_attribute("title", re.compile("Jammed 100%"))
    expect(button(page, "Channel 13")).to_be_focused()
    tab_to(page, page.locator("#heat-map"))
    for key in ("ArrowDown", "ArrowRight", "ArrowRight"):
        page.keyboard.press(key)
    says(page, "heat-readout", "Site 1 on channel 13: 0.000.")
    tab_to(page, button(page, "Site 0"))
    for key in ("ArrowDown", "ArrowDown", "Enter", "Tab", "Tab"):
        page.keyboard.press(key)
    press(page, "Enter", "site 2 reboots")
    says(page, "node-changes", "site 2 rebooted")
    expect(button(page, "Reboot")).to_be_focused()

    x, y = do.grab(page, 1)
    page.mouse.move(x + 25, y + 30)
    held = place_of(page, 1, "transmitter")
    updates_pass(page)
    assert do.centre(button(page, "Site 1, link")) == pytest.approx((x + 25, y + 30), abs=2)
    do.receipt_of(page, page.mouse.up, "site 1 moves")
    says(page, "node-title", "site 2")  # a drag is no click
    do.add_node(page)
    do.expect_nodes(page, 5)
    do.receipt_of(page, lambda: page.get_by_label("Pace").select_option("5000"), "5,000 slots a")

    slot = do.pause(page)
    do.jam(page, 20, percent=30)
    do.clear(page, 13)
    do.drag(page, 3, -20, 20, "transmitter")
    do.switch_off(page, 0)
    do.expect_nodes(page, 4)
    expect(button(page, "Site 0, link")).to_have_count(0)
    says(page, "switched-off", "is switched off")
    expect(page.locator("#interferers li")).to_contain_text(["channel 20 for 30% of the time"])
    expect(page.locator("#channels .jammed .number")).to_have_text(["20"])
    says(page, "worst-note", "no slot has been played since")
    assert served.summary["slots"] == slot
    assert colours_of(page, 3) == {colour}
    assert browser.errors == []
    do.receipt_of(page, button(page, "Jam steadily").click, "channel 13 is jammed")
    do.step(page, 300)  # or the page would take the next click for half of a double click
    do.receipt_of(page, button(page, "Jam steadily").click, "Refused: channel 13 is already")
    do.switch_on(page, 0)
    assert do.step(page, 300) == slot + 600

    path, doubts = do.download(page, tmp_path)
    assert doubts == []
    assert fairband.run(path, transport="inprocess").summary["digest"] == served.summary["digest"]
    page.reload()  # what it then shows comes from the monitor alone
    assert place_of(page, 1, "transmitter") == held
    assert place_of(page, 0, "receiver") == by_keyboard
    do.resume(page)
    says(page, "state", "Live")
    assert all(url.startswith(served.url) for url in browser.requests)


def test_a_finger_may_slip_and_a_double_click_switches_once(cli, browser):
    served = Served(cli("run", "live", "--set", "pace=1000", *IN_PROCESS))
    page = browser.open(served.url, width=380, has_touch=True)
    do.expect_nodes(page, 4)
    touch, handle = page.context.new_cdp_session(page), button(page, "Site 1, link")

    def slide(pixels):
        handle.scroll_into_view_if_needed()
        x, y = do.centre(handle)
        for kind, right in (("Start", 0), ("Move", pixels / 2), ("Move", pixels), ("End", None)):
            points = [] if right is None else [{"x": x + right, "y": y}]
            touch.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})

    slide(7)
    says(page, "node-title", "site 1")
    do.receipt_of(page, button(page, "Switch off").click, "site 1 is switched off")
    button(page, "Switch on").dispatch_event("click", {"detail": 2})
    do.pause(page)  # actions are sent in order, so any earlier one has been applied by now
    do.expect_nodes(page, 3)
    do.switch_on(page, 1)
    do.step(page, 10)
    do.receipt_of(page, lambda: slide(40), "site 1 moves")
    changes = [c for period in served.summary["periods"] for c in period["changes"]]
    assert not [change for change in changes if change["kind"] == "channel"]
    assert browser.errors == []


def test_after_scaling_the_page_leads_with_those_who_stayed(cli, tmp_path, browser):
    served = Served(cli("run", write_scenario(tmp_path, SCALED), "--set", "pace=4000", *IN_PROCESS))
    page = browser.open(served.url)
    says(page, "whole-run", "0.0000, at site 3, whose node has left")
    do.expect_nodes(page, 3)
    do.pause(page)
    expect(page.locator("#worst")).to_have_text("1.0000")
    expect(page.locator("#gamma-star")).to_have_text("1.0000")
    says(page, "changes", "Slot 6,000 (1 min): sites 3, 4, 5, 6 and 7 left")
    expect(page.locator("#map-card")).to_be_hidden()

    do.step(page, 3000)
    page.locator("#worst-chart canvas").evaluate(NOTE_LABELS)
    labels = wait_until(lambda: page.evaluate("[...labels]"), "the chart to be drawn")
    assert [label for label in labels if "node" in label] == ["4 nodes", "8 nodes", "3 nodes"]
    assert browser.errors == []


def test_a_gateway_is_drawn_once_shows_its_present_load_and_can_be_switched(cli, tmp_path, browser):
    scenario = f"""
        pace = 2000
        policy.name = "tsch"
        radio = {{feedback = "ack", ack_loss = 0.2}}
        traffic = {{period_slots = 10, pattern = "periodic"}}
        gateways = [{{name = {json.dumps(MARKUP)}, position = [10, 10]}}]
        channel = {{model = "geometry", sites = [{{tx = [0, 0]}}, {{tx = [20, 0]}}]}}
    """
    served = Served(cli("run", write_scenario(tmp_path, scenario), *IN_PROCESS))
    page = browser.open(served.url, width=380)
    says(page, "gateways", f"{MARKUP}by schedule220.0%")
    says(page, "nodes", "Duplicates")
    expect(page.locator("#map-gateways button")).to_have_text([MARKUP])
    expect(page.locator("#map .rx:visible")).to_have_count(0)
    assert "receiver" not in do.drag(page, 0, 20, -20)
    do.switch_off(page, 1)
    says(page, "gateways", "by schedule110.0%")

    do.receipt_of(page, button(page, f"Switch off gateway {MARKUP}").click, "is switched off")
    says(page, "map-gateways", "(off)")
    expect(page.locator("#worst")).to_have_text("0.00%")
    metrics, label = served.get("/metrics")[1], f'{{gateway="{MARKUP}"}}'
    assert f"fairband_gateway_on{label} 0.0" in metrics
    load = metrics.partition(f"fairband_gateway_load{label}")[2].split()[0]
    assert float(load) == pytest.approx(0.1, abs=0.005)
    do.receipt_of(page, button(page, f"Switch on gateway {MARKUP}").click, "is switched on")
    expect(page.locator("#worst")).not_to_have_text("0.00%")
    assert page.locator("body b, main img").count() == 0
    assert not overflows(page)
    assert browser.errors == []


def test_a_narrow_page_steers_only_with_the_token_and_names_stay_text(cli, tmp_path, browser):
    name = json.dumps(MARKUP)
    scenario = f"""
        pace = 1000
        policy.name = "plain.py:Hold"
        [channel]
        model = "geometry"
        rule = "sinr"
        interferers = [{{name = {name}, channels = [12], position = [30, 30]}}]
        sites = [{{name = {name}, tx = [0, 0], rx = [20, 0]}},
                 {{name = "{"w" * 64}", tx = [0, 40], rx = [0, 20]}}]
    """
    file = write_scenario(tmp_path, scenario.replace("plain.py", "<b>.py"))
    (tmp_path / "plain.py").rename(tmp_path / "<b>.py")
    served = Served(cli("run", file, *IN_PROCESS, env={TOKEN_VARIABLE: TOKEN}))
    page = browser.open(served.url, width=380)
    do.expect_nodes(page, 2)
    says(page, "objection", "To steer, enter the dashboard's token.")
    button(page, "Channel 12").click()
    button(page, f"Site {MARKUP}").click()
    says(page, "node-facts", "runs <b>.py:Hold")
    offered = "#toolbar button:visible, .panel button:visible:not(.close)"
    expect(page.locator(offered)).to_have_text(["Use token"])

    for typed, answer in ((MARKUP, "no space"), ("<b>wrong", "is wrong"), (TOKEN, "is right")):
        page.get_by_label("Token").fill(typed)
        press(page, "Enter", answer)
    page.reload()
    do.drag(page, MARKUP, 10, -30, "receiver")
    assert MARKUP in do.reboot(page, MARKUP)
    says(page, "node-changes", f"site {MARKUP} rebooted")
    for element in ("interferers", "map-interferers", "map-sites", "node-title"):
        says(page, element, MARKUP)
    assert page.locator("body b, main img").count() == 0
    assert not overflows(page)
    assert not any(TOKEN in url for url in browser.requests)
    assert page.evaluate("localStorage.length + document.cookie.length") == 0
    assert browser.errors == []
