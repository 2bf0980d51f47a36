"""What the page does and says when an action must wait, is refused, or outlasts the run."""

import re

import pytest
from playwright.sync_api import expect

import fairband
from channel_broker.channels.interferers import MAX_SWITCHED_ON, Interferer
from tests.support import page_actions as do
from tests.support.dashboard import IN_PROCESS, ON_A_FREE_PORT, Served
from tests.support.network import Network
from tests.support.page_actions import button, says
from tests.support.results import write_scenario
from tests.support.waiting import wait_until

pytestmark = pytest.mark.slow

TRANSPORTS = pytest.mark.parametrize("transport", ["inprocess", "mqtt"])


def live(cli, browser, *flags, **options):
    served = Served(cli("run", "live", "--set", "pace=1000", *ON_A_FREE_PORT, *flags))
    page = browser.open(served.url, **options)
    do.expect_nodes(page, 4)
    return served, page


def test_the_download_holds_what_was_done_in_the_pause(cli, tmp_path, browser):
    served, page = live(cli, browser, *IN_PROCESS)
    slot = do.pause(page)
    do.jam(page, 15)
    do.drag(page, 1, 30, 20, "receiver")
    do.switch_off(page, 0)
    do.reboot(page, 2)
    do.add_node(page)
    path, [note] = do.download(page, tmp_path)
    assert f"What was done at slot {slot:,}" in note and "--slots" in note
    assert fairband.run(path, transport="inprocess").summary["digest"] == served.summary["digest"]
    do.step(page, 3000)
    longer = fairband.run(path, slots=slot + 3000, transport="inprocess").summary
    assert longer["digest"] == served.summary["digest"]
    assert do.download(page, tmp_path)[1] == []


@TRANSPORTS
def test_an_action_waits_for_a_long_step_and_pause_passes_it(cli, browser, transport):
    served, page = live(cli, browser, "--transport", transport)
    do.jam(page, 15)
    page.get_by_label("Slots to step").fill(str(10**12))
    do.receipt_of(page, button(page, "Step").click, "steps to slot")
    do.receipt_of(page, button(page, "Clear").click, "Your action waits: a step is under way")
    button(page, "Clear").click()  # an impatient operator's second click is the same wish
    button(page, "Pause").click()
    cleared = page.locator("#receipts p", has_text="channel 15 is cleared").text_content()
    says(page, "state", "Paused")
    expect(page.locator("#interferers li")).to_have_count(0)
    assert cleared.startswith(f"Slot {served.summary['slots']:,} ")
    expect(page.locator("#receipts .wait, #receipts .bad")).to_have_count(0)
    assert browser.errors == []


def test_clear_names_the_interferer_that_is_left(cli, browser):
    wifi = 'channel.interferers=[{name = "wifi", channels = [12]}]'
    _, page = live(cli, browser, *IN_PROCESS, "--set", wifi)
    do.jam(page, 12)
    left = "your jam is undone, but channel 12 is still jammed by wifi"
    assert "cleared" not in do.receipt_of(page, button(page, "Clear").click, left)
    expect(page.locator("#interferers li")).to_have_text(["wifi jams channel 12 steadily"])
    do.pause(page)  # or the page would take the next click for half of a double click
    do.clear(page, 12)
    expect(page.locator("#interferers li")).to_have_count(0)


def test_a_receiver_is_grabbed_even_where_another_links_name_lies(cli, tmp_path, browser):
    """Three receivers take every place that the first link's name could have."""
    scenario = """
        pace = 1000
        policy.name = "tsch"
        [channel]
        model = "geometry"
        sites = [{name = "a-long-name", tx = [0, 0], rx = [60, 0]},
                 {name = "b", tx = [10, 30], rx = [30, 0]},
                 {name = "c", tx = [30, 30], rx = [30, 2]},
                 {name = "d", tx = [30, -10], rx = [30, -2]}]
    """
    page = browser.open(Served(cli("run", write_scenario(tmp_path, scenario), *IN_PROCESS)).url)
    do.expect_nodes(page, 4)
    name, receiver = button(page, "Site a-long-name, link"), button(page, "Site b, receiver")
    receiver.scroll_into_view_if_needed()
    x, y = do.centre(receiver)
    assert do.centre(name) == pytest.approx((x, y), abs=1)
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + 100, y - 80, steps=3)
    do.receipt_of(page, page.mouse.up, "site b moves: its receiver from 30,0 ")

    do.drag(page, "c", -100, -80, "receiver")
    last = button(page, "Site d, receiver")  # the map may still change its scale
    wait_until(lambda: abs(do.centre(name)[1] - do.centre(last)[1]) >= 15, "a free place")
    do.drag(page, "a-long-name", 0, 20)


@TRANSPORTS
def test_after_the_end_the_page_keeps_its_files_and_names_the_folder(
    cli, tmp_path, browser, transport
):
    served, page = live(cli, browser, "--transport", transport, "--out", "my run", "--json")
    do.switch_off(page, 1)
    says(page, "judgement", "of 3 links")  # so some slots have been played since
    served.command.process.terminate()
    digest = served.command.ends(0).json["digest"]

    says(page, "banner", "Its results are in my run.")
    says(page, "judgement", "At its end, the network was")
    says(page, "switched-off", "is switched off (node node-1)")
    says(page, "node-count-note", "1 more switched off")
    path, doubts = do.download(page, tmp_path)
    assert (fairband.run(path, transport="inprocess").summary["digest"], doubts) == (digest, [])
    with page.expect_download() as report:
        button(page, "Download report").click()
    assert report.value.path().read_bytes() == (tmp_path / "my run" / "report.html").read_bytes()
    expect(page.locator("#toolbar button:visible")).to_have_count(2)


def test_a_monitor_that_stays_for_the_next_run_hands_over_the_report(
    cli, mosquitto, tmp_path, browser
):
    network = Network(cli, mosquitto, tmp_path / "unused")
    served = Served(network.start("monitor", "--runs", "runs", *ON_A_FREE_PORT))
    broker = network.start("broker", "live", "--runs", "runs", "--set", "nodes=1")
    [node] = network.nodes(1)
    page = browser.open(served.url)
    do.expect_nodes(page, 1)
    node.process.terminate()
    do.expect_nodes(page, 0)
    broker.process.terminate()
    with page.expect_download() as report:
        button(page, "Download report").click()
    [file] = tmp_path.glob("runs/*/report.html")
    assert report.value.path().read_bytes() == file.read_bytes() and served.command.running
    says(page, "banner", f"Its results are in runs/{file.parent.name}.")


def test_a_page_that_may_not_steer_is_told_the_command_and_gets_no_files(cli, browser):
    flags = (*IN_PROCESS, "--out", "my run", *ON_A_FREE_PORT)
    served = Served(cli("run", "live", *flags, env={"FAIRBAND_DASHBOARD_TOKEN": "t" * 16}))
    page = browser.open(served.url)
    do.expect_nodes(page, 4)
    served.command.process.terminate()
    served.command.ends(0)
    says(page, "banner", "type: fairband report 'my run' --scenario again.toml")
    expect(page.locator("#toolbar")).to_be_hidden()


def test_refusals_are_in_the_words_of_the_page(cli, browser):
    crowd = ", ".join(f'{{name = "i{n}", channels = [26]}}' for n in range(MAX_SWITCHED_ON))
    _, page = live(cli, browser, *IN_PROCESS, "--set", f"channel.interferers=[{crowd}]")

    def refusal(control, **fields):
        for field, value in fields.items():
            page.locator(f"#{field.replace('_', '-')}").fill(value)
        return do.receipt_of(page, button(page, control).click, "Refused: ").partition(": ")[2]

    for slots in ("1e30", "0", "2.5", ""):
        assert refusal("Step", step_slots=slots).startswith("slots to step must be a whole number")
    button(page, "Channel 15").click()
    assert (
        refusal("Jam in bursts", duty="100") == "percent of the time must be a number from 1 to 99"
    )
    for burst in ("5", "1e6"):
        assert refusal("Jam in bursts", duty="90", burst_slots=burst) == (
            "slots in a burst must be a number from 10 to 100,000, to jam 90% of the time"
        )
    assert refusal("Jam steadily") == f"at most {MAX_SWITCHED_ON} interferers may be on at once"

    # The limits that the page names are the channel broker's.
    for percent in (1, 30, 33.3, 90, 99):
        text = refusal("Jam in bursts", duty=str(percent), burst_slots="0")
        least, most = (
            float(n.replace(",", "")) for n in re.search(r"from (\S+) to (\S+),", text).groups()
        )
        keys = {"name": "jam", "channels": [15], "duty": percent / 100}
        for allowed, beyond in ((least, least - 0.01), (most, most + 1)):
            Interferer(**keys, burst_slots=allowed)
            with pytest.raises(ValueError, match="burst_slots"):
                Interferer(**keys, burst_slots=beyond)


def test_a_receipt_covers_nothing_moves_nothing_and_goes(cli, browser):
    _, page = live(cli, browser, *IN_PROCESS)
    header, receipt = page.locator("header"), page.locator("#receipts p")
    for width in (1280, 380):
        page.set_viewport_size({"width": width, "height": 700})
        room = header.bounding_box()["height"]
        do.drag(page, 1, 20, 20)  # its receipt is among the longest
        box = receipt.bounding_box()
        assert box["y"] >= 0 and box["y"] + box["height"] <= room == header.bounding_box()["height"]
    expect(receipt).to_have_count(0)
    expect(page.locator("#about")).to_be_visible()
