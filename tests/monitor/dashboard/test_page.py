"""The dashboard's page in a real browser."""

import json
import re

import pytest
from playwright.sync_api import expect

from airlink.wording import delivery
from tests.support.browser import overflows
from tests.support.dashboard import ON_A_FREE_PORT, Served
from tests.support.network import Network
from tests.support.page_actions import NODE_ROWS, add_command, says
from tests.support.traffic import NO_MEANING_WITH_TRAFFIC, queues
from tests.support.waiting import wait_until

MARKUP = "<img src=x onerror=alert(1)><b>bold</b>"
FORMULA = "=HYPERLINK(1)&<script>alert(2)</script>"

# The share of a chart's columns of pixels that hold its blue line.
LINE_COVERAGE = """canvas => {
  const {data, width} = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const columns = new Set();
  for (let i = 0; i < data.length; i += 4)
    if (data[i] < 60 && data[i + 2] > 160 && data[i + 3] > 100) columns.add((i / 4) % width);
  return columns.size / width;
}"""


def slot_at(page, share):
    """The slot that the regret chart reads out at this share of its width."""
    area = page.locator("#regret-chart .u-over")
    area.hover(position={"x": share * area.bounding_box()["width"], "y": 20})
    readout = page.locator("#regret-chart .readout").text_content()
    return int(re.match(r"slot ([\d,]+)", readout)[1].replace(",", ""))


@pytest.mark.slow
def test_a_network_from_before_its_start_until_its_broker_dies(cli, mosquitto, tmp_path, browser):
    (tmp_path / "means.csv").write_text("0.9,0.2,0.1\n0.3,0.8,0.1\n0.1,0.2,0.4\n")
    network = Network(cli, mosquitto, tmp_path / "run")
    served = Served(network.start("monitor", "--out", network.folder, *ON_A_FREE_PORT))
    page = browser.open(served.url)
    says(page, "state", "No run yet")

    settings = {"nodes": 2, "pace": 2000, "name": json.dumps(MARKUP)}
    broker = network.broker("means.csv", settings, "--slots", "endless")
    says(page, "banner", "waits for nodes to join (0 of 2)")
    nodes = network.nodes(2)
    says(page, "gamma-star", "0.8000")
    expect(page.locator(NODE_ROWS)).to_have_count(2)
    says(page, "state", "Live")
    says(page, "gamma-star-note", "the most that a fixed channel assignment can give")
    assert "hopping" not in page.inner_text("main").lower()  # it would give 0.4

    nodes += network.nodes(1, "--name", FORMULA)
    expect(page.locator(NODE_ROWS)).to_have_count(3)
    says(page, "gamma-star", "0.4000")
    says(page, "changes", "site 2 joined")
    says(page, "changes", "sites 0 and 1 joined")
    expect(page.locator(NODE_ROWS).last).to_contain_text(FORMULA)
    expect(page.locator("#name")).to_have_text(MARKUP)
    assert "fairband node" in add_command(page)
    extra = network.nodes(1, "--name", "fourth")[0]
    says(page, "waiting", "Node fourth waits for a site: ")
    says(page, "node-count-note", "1 more waiting for a site")
    extra.process.terminate()
    expect(page.locator("#waiting li")).to_have_count(0)
    assert f"site 2 joined (node {FORMULA})" in served.command.err
    assert page.locator("body b, body script, main img").count() == 0
    assert browser.errors == []
    assert all(url.startswith(served.url) for url in browser.requests)

    served.command.kill()
    says(page, "state", "Connection lost")
    says(page, "gamma-star", "0.4000")
    network.start(
        "monitor", "--out", network.folder, "--dashboard", "--dashboard-port", served.port
    )
    says(page, "state", "Live")
    expect(page.locator("#changes li")).to_have_count(2)

    for node in nodes:
        node.process.terminate()
    says(page, "state", "No nodes")
    expect(page.locator(NODE_ROWS)).to_have_count(0)
    metrics = served.get("/metrics")[1]
    assert "fairband_nodes 0.0" in metrics
    assert "fairband_worst_mean" not in metrics
    broker.kill()
    says(page, "banner", "No word from the channel broker")
    assert [error for error in browser.errors if "net::ERR_" not in error] == []


@pytest.mark.slow
def test_opened_late_on_32_nodes_and_left_open_past_the_end(cli, tmp_path, browser):
    sites = [MARKUP, "w" * 64, *(f"site-{number}" for number in range(30))]
    placed = ", ".join(
        f"{{name = {json.dumps(site)}, tx = [{40 * row}, 0], rx = [{40 * row}, 20]}}"
        for row, site in enumerate(sites)
    )
    (tmp_path / "wide.toml").write_text(f"""
        slots = "endless"
        pace = 5000
        checks = {{max_regret = 10, min_share = 0.5, settle_slots = 1_000_000_000}}
        events = [{{slot = 6000, action = "leave", site = "site-29"}},
                  {{slot = 8000, action = "join", site = "site-29"}}]
        [channel]
        model = "geometry"
        plan = "custom"
        rule = "sinr"
        bandwidth_mhz = 1
        frequencies_mhz = {list(range(2402, 2482, 2))}
        channels = {list(range(101, 141))}
        sites = [{placed}]
    """)
    flags = ("--transport", "inprocess", "--json", *ON_A_FREE_PORT)
    served = Served(cli("run", "wide.toml", *flags))
    wait_until(lambda: served.summary.get("slots", 0) > 10_000, "both changes")
    page = browser.open(served.url)
    expect(page.locator(NODE_ROWS)).to_have_count(32)
    served.command.process.terminate()
    result = served.command.ends(1).json

    expect(page.locator("#again")).to_be_visible()  # the stream has closed
    says(page, "state", "Run ended")
    says(page, "slots", f"{result['slots']:,}")
    says(page, "regret", f"{result['regret']:,.0f}")
    says(page, "worst-note", "since the last change, at slot\u00a08,000")
    says(page, "whole-run", f"delivered {delivery(result['delivered']['worst'])}")
    expect(page.locator("#toolbar button:visible")).to_have_text(
        ["Download scenario", "Download report"]
    )
    says(page, "judgement", "in trouble, and has failed check max_regret")
    says(page, "verdict", "fail")
    says(page, "checks", f"broke at slot {result['checks'][0]['first_slot']:,}")
    says(page, "checks", "min_share: inconclusive")
    expect(page.locator("#changes li")).to_contain_text(["site-29 joined", "site-29 left", MARKUP])
    expect(page.locator("#channels .number")).to_have_text([str(n) for n in range(101, 141)])
    first = result["nodes"][0]
    cells = page.locator(NODE_ROWS).first.locator("td").all_text_contents()
    shown = MARKUP, first["phase"], f"{first['gamma']:.3f}", str(first["channel"])
    assert {*shown, f"{first['snr_db']:.1f}"} <= set(cells)

    assert page.locator("#regret-chart canvas").evaluate(LINE_COVERAGE) > 0.8
    assert slot_at(page, 0.01) < 1000
    page.get_by_role("button", name="Since last change").click()
    assert 7500 < slot_at(page, 0.01) < 9000
    page.get_by_role("button", name="Whole run").click()
    area = page.locator("#worst-chart .u-over")
    quarter = area.bounding_box()["width"] / 4
    area.drag_to(
        area, source_position={"x": quarter, "y": 9}, target_position={"x": 2 * quarter, "y": 9}
    )
    expect(page.get_by_role("button", name="Whole run")).to_have_attribute("aria-pressed", "false")
    zoomed = [slot_at(page, share) / result["slots"] for share in (0.01, 0.99)]
    assert zoomed == pytest.approx([0.25, 0.5], abs=0.02)

    page.set_viewport_size({"width": 380, "height": 800})
    wait_until(lambda: not overflows(page), "the page to fit")
    table = page.locator("#nodes").bounding_box()
    assert table["x"] + table["width"] <= 380
    for width in (380, 1280):
        page.set_viewport_size({"width": width, "height": 800})
        for group, column in (("Now", "Phase"), ("Since last change", "Delivered")):
            above, below = (
                page.locator(f"#nodes th:text-is('{text}'):visible").first.bounding_box()
                for text in (group, column)
            )
            assert above["x"] == pytest.approx(below["x"], abs=1)
    assert page.locator("#nodes").evaluate("t => t.offsetWidth <= t.parentNode.clientWidth")
    assert browser.errors == []


def test_a_gamma_star_of_zero_is_not_shown_as_success(cli, browser):
    served = Served(
        cli("run", "live", "--set", "nodes=17", "--transport", "inprocess", *ON_A_FREE_PORT)
    )
    page = browser.open(served.url)
    says(page, "warnings", "more nodes (17) than channels (16)")
    says(page, "regret-note", "says nothing while γ* is 0")
    assert "%" not in page.locator("#worst-note").text_content()
    assert browser.errors == []


def test_with_traffic_the_page_and_the_metrics_show_packets(cli, tmp_path, browser):
    flags = ("--slots", "endless", "--set", "pace=3000", "--transport", "inprocess")
    served = Served(cli("run", queues(tmp_path), *flags, *ON_A_FREE_PORT))
    page = browser.open(served.url)
    says(page, "whole-run", "of its packets, at site 1, whose node has left")
    says(page, "worst-note", "of its packets delivered at site\u00a02 since the last change")
    says(page, "latency-note", "on the slowest link")
    says(page, "battery", "days")
    says(page, "battery-note", "the shortest (radio only), at site")
    says(page, "fates", "found the queue full")
    expect(page.locator(NODE_ROWS).first).to_contain_text("100.00%")
    expect(page.locator(NODE_ROWS).first).to_contain_text("0 (100%)")
    page.get_by_role("button", name="Site 0", exact=True).click()
    for chart in ("delivery", "latency", "node"):
        assert page.locator(f"#{chart}-chart canvas").evaluate(LINE_COVERAGE) > 0.7
    assert not NO_MEANING_WITH_TRAFFIC.search(page.inner_text("body"))
    almost_all = "import('./text.js').then(({ delivery }) => delivery(1 - 1e-12))"
    assert page.evaluate(almost_all) == "99.99%"
    page.set_viewport_size({"width": 360, "height": 800})
    wait_until(lambda: not overflows(page), "the page to fit a phone")
    assert not browser.errors

    metrics = served.get("/metrics")[1]
    assert 'fairband_node_delivered{site="0"} 1.0' in metrics
    assert 'fairband_node_packets_lost_total{cause="queue_full",site="0"} 0.0' in metrics
    assert 'fairband_node_battery_days{site="2"}' in metrics
    assert not re.search(r"fairband_(regret|gamma_star|node_mean|node_channel)", metrics)
