"""The plan of a building on the dashboard's map, in a real browser."""

import re
from collections import Counter

import pytest
from playwright.sync_api import expect

import fairband
from fairband.scenario.loading import load
from tests.support import page_actions as do
from tests.support.browser import overflows
from tests.support.dashboard import IN_PROCESS, ON_A_FREE_PORT, Served
from tests.support.network import Network
from tests.support.page_actions import button, says
from tests.support.results import write_scenario
from tests.support.waiting import wait_until

pytestmark = pytest.mark.slow

MEETS, SHORT, WALL, BLANK = "ddf1e8ff", "f3b79bff", "444444ff", "00000000"

# No signal gets into the vault, and the cart is always with the gateway in its half of the hall.
HALL = """
pace = 300
slots = "endless"
policy.name = "tsch"
checks.min_packet_delivery = 0.99
traffic = {period_slots = 50, alarms = [{sites = ["door"], period_slots = 200}]}
gateways = [{name = "west", position = [10, 10]}, {name = "east", position = [50, 10]}]
[channel]
model = "geometry"
phy = "802.15.4"
shadowing_db = 0
walls = [{points = [[0, 0], [60, 0], [60, 40], [0, 40], [0, 0]], material = "concrete"},
         {points = [[0, 25], [60, 25]], loss_db = 90}]
sites = [{name = "door", tx = [3, 20]},
         {name = "cart", loop = true, path = [[0, 5, 5], [10, 55, 5], [20, 5, 5]]}]
"""

PIXEL = """(canvas, [x, y]) => {
  const { left, top } = canvas.getBoundingClientRect();
  const { data } = canvas.getContext("2d").getImageData(x - left, y - top, 1, 1);
  return [...data].map((byte) => byte.toString(16).padStart(2, "0")).join("");
}"""

# Notes the places that a handle takes, and the slots that the page shows, from now on.
NOTE_PLACES = """handle => {
  window.seen = [];
  const slots = document.getElementById("slots");
  new MutationObserver(() => seen.push([slots.textContent, handle.style.left]))
    .observe(handle, { attributeFilter: ["style"] });
}"""

COUNT_STROKES = """canvas => {
  const context = canvas.getContext("2d"), stroke = context.stroke;
  window.strokes = 0;
  context.stroke = () => (strokes++, stroke.call(context));
}"""

SHOWN_NAMES = """all => all.filter(one => getComputedStyle(one).opacity === "1")
  .map(one => [one.textContent, one.getBoundingClientRect().toJSON()])"""


def metres(handle):
    return [float(number) for number in re.findall(r"-?[\d.]+", handle.get_attribute("title"))]


def pixels(page, x, y):
    """Where a place is in the window, by the places of two gateways that differ in x."""
    first, second = (page.locator("#map-gateways button").nth(n) for n in (0, 1))
    (left, top), (x0, y0) = do.centre(first), metres(first)
    scale = (do.centre(second)[0] - left) / (metres(second)[0] - x0)
    return left + scale * (x - x0), top - scale * (y - y0)


def colour_at(page, layer, x, y):
    return page.locator(f"#map-{layer}").evaluate(PIXEL, pixels(page, x, y))


def turns(page, layer, x, y, colour):
    wait_until(lambda: colour_at(page, layer, x, y) == colour, f"{colour} at {x},{y}")


def drag_gateway(page, name, x, y):
    button(page, f"Gateway {name}").hover()
    page.mouse.down()
    page.mouse.move(*pixels(page, x, y), steps=3)
    return do.receipt_of(page, page.mouse.up, f"gateway {name} moves from ")


def link_ends_at(page, row, gateway):
    line, handle = page.locator("#map-links line").nth(row), button(page, f"Gateway {gateway}")
    place = handle.evaluate("one => [one.style.left, one.style.top].map(parseFloat)")
    return [float(line.get_attribute(key)) for key in ("x2", "y2")] == pytest.approx(place, abs=0.1)


def test_a_hall_is_drawn_and_its_gateways_move_and_that_repeats(cli, tmp_path, browser):
    served = Served(cli("run", write_scenario(tmp_path, HALL), *IN_PROCESS))
    page = browser.open(served.url, has_touch=True)
    says(page, "map-shades", "deliver 99%it can, with under 3 dB to sparea sensor falls short")
    expect(page.locator("#wall-key:visible, #path-key:visible")).to_have_count(2)
    turns(page, "walls", 30, 25, WALL)
    assert colour_at(page, "walls", 30, 20) == BLANK
    assert [colour_at(page, "shading", 30, y) for y in (20, 30)] == [MEETS, SHORT]
    path = page.locator("#map-paths").evaluate("one => one.getBoundingClientRect().toJSON()")
    assert (path["left"], path["top"]) == pytest.approx(pixels(page, 5, 5), abs=2)
    assert path["right"] == pytest.approx(pixels(page, 55, 5)[0], abs=2)

    cart = button(page, "Site cart, transmitter")
    cart.evaluate(NOTE_PLACES)

    def most_places_between_two_updates():
        updates = Counter(slots for slots, _ in set(map(tuple, page.evaluate("seen"))))
        return max(updates.values(), default=0)

    wait_until(lambda: most_places_between_two_updates() > 3, "the cart to glide")

    slot = do.pause(page)
    button(page, "Site cart").click()
    for moment, x, gateway in ((900, 50, "east"), (1800, 15, "west"), (1200, 45, "east")):
        slot = do.step(page, (moment - slot) % 2000 or 2000)
        expect(cart).to_have_attribute("title", f"Transmitter at ({x}, 5) m")
        assert do.centre(cart) == pytest.approx(pixels(page, x, 5), abs=1)
        assert link_ends_at(page, 1, gateway)
        says(page, "node-facts", f"between gateways west and east. It is now with {gateway}.")
        # No other site is ever with the east gateway.
        rate = served.summary["nodes"][1]["packets"]["offered"] / slot
        share = pytest.approx(rate * (gateway == "east"), abs=0.001)
        assert float(page.inner_text("#gateways tr:last-child .load")[:-1]) / 100 == share
        metrics = served.get("/metrics")[1]
        assert float(re.search(r'gateway_load{gateway="east"} (\S+)', metrics)[1]) == share
        assert f'node_gateway_info{{gateway="{gateway}",site="cart"}}' in metrics
    says(page, "gateways", "eastby schedule1")
    says(page, "heat-moving", "Site cart moves, so its striped row holds only for where it was at")
    page.locator("#heat-map").press("ArrowDown")
    says(page, "heat-readout", "Site cart on channel 11, where it was at slot 0: 1.000.")
    button(page, "Site door").click()
    alarms = served.summary["links"][0]["alarms"]["offered"]
    says(page, "node-facts", f"Alarms have brought this site {alarms} packets, and 100.00% of them")

    refusal = "Refused: site cart follows its path, so you cannot move it"
    x, y = do.grab(page, "cart", "transmitter")
    do.receipt_of(page, lambda: page.mouse.move(x - 40, y - 40), refusal)
    page.mouse.up()
    do.receipt_of(page, lambda: cart.press("ArrowUp"), refusal)
    assert metres(cart) == [45, 5]

    east, west = button(page, "Gateway east"), button(page, "Gateway west")
    drag_gateway(page, "east", 50, 33)
    assert metres(east) == pytest.approx([50, 33], abs=0.3)
    turns(page, "shading", 30, 30, MEETS)
    wait_until(lambda: link_ends_at(page, 1, "west"), "the cart to leave the gateway in the vault")
    do.step(page, 500)
    do.receipt_of(page, lambda: west.press("Shift+ArrowRight"), "west moves from 10,10 to 20,10")
    assert link_ends_at(page, 0, "west")

    east.scroll_into_view_if_needed()
    touch = page.context.new_cdp_session(page)

    def slide():
        way = ("Start", [do.centre(east)]), ("Move", [pixels(page, 50, 15)]), ("End", [])
        for kind, places in way:
            points = [{"x": x, "y": y} for x, y in places]
            touch.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})

    do.receipt_of(page, slide, "gateway east moves")
    turns(page, "shading", 30, 30, SHORT)
    do.step(page, 2000)
    file, doubts = do.download(page, tmp_path)
    again = fairband.run(file, transport="inprocess").summary
    assert (again["digest"], doubts) == (served.summary["digest"], [])
    assert [event.gateway for event in load(file).scenario.events] == ["east", "west", "east"]
    assert browser.errors == []


def test_a_link_that_a_move_has_mended_is_green_at_once(cli, tmp_path, browser):
    scenario = HALL.replace("[10, 10]", "[10, 33]").replace("[50, 10]", "[50, 33]")
    page = browser.open(Served(cli("run", write_scenario(tmp_path, scenario), *IN_PROCESS)).url)
    door = page.locator("#map-links line").first
    expect(door).to_have_class("poor spoke")
    do.pause(page)
    drag_gateway(page, "west", 10, 10)
    do.step(page, 500)
    assert door.get_attribute("class") == "good spoke"


def test_a_monitor_of_its_own_draws_the_plan_if_it_has_the_journal(
    cli, mosquitto, tmp_path, browser
):
    """The first shares the results' folder with the channel broker, as under Compose."""
    network = Network(cli, mosquitto, tmp_path / "unused")
    beside, apart = (
        Served(network.start("monitor", "--runs", runs, *ON_A_FREE_PORT))
        for runs in ("runs", "elsewhere")
    )
    network.start("broker", write_scenario(tmp_path, HALL), "--runs", "runs", "--set", "nodes=1")
    network.nodes(1)
    page = browser.open(beside.url)
    turns(page, "shading", 30, 30, SHORT)
    expect(page.locator("#path-key")).to_be_hidden()
    network.nodes(1)
    expect(page.locator("#path-key")).to_be_visible()

    moved = network.start("control", "move", "east", "--position", "50,33").ends(0)
    assert moved.out.endswith(": gateway east moves from 50,10 to 50,33\n")
    expect(button(page, "Gateway east")).to_have_attribute("title", "Gateway at (50, 33) m")
    turns(page, "shading", 30, 30, MEETS)
    expect(page.locator("#map-missing")).to_be_hidden()

    page = browser.open(apart.url)
    says(page, "map-missing", "cannot read the run's journal. Sites that move are drawn where they")
    expect(page.locator("#map-shades")).to_be_hidden()
    assert browser.errors == []


def test_no_name_covers_another_in_the_warehouse_on_any_screen(cli, browser):
    page = browser.open(Served(cli("run", "warehouse", "--set", "pace=1000", *IN_PROCESS)).url)
    expect(page.locator("#wall-key")).to_be_visible()
    do.step(page, 42_000 - do.pause(page) % 42_000)  # when both forklifts are back at their starts
    walls = page.locator("#map-walls")
    still = page.locator("#map-sites > :not(.on-path) .badge")
    for width, least in ((1280, 30), (380, 20)):
        page.set_viewport_size({"width": width, "height": 900})
        wait_until(lambda: walls.evaluate("one => one.width === one.clientWidth"), "the new map")
        boxes = dict(still.evaluate_all(SHOWN_NAMES))
        assert len(boxes) >= least and not overflows(page)
        covered = [
            (one, other)
            for one, a in boxes.items()
            for other, b in boxes.items()
            if one < other
            and min(a["right"], b["right"]) - max(a["left"], b["left"]) > 1
            and min(a["bottom"], b["bottom"]) - max(a["top"], b["top"]) > 1
        ]
        assert covered == []
    left_out = min(set(still.all_text_contents()) - boxes.keys())
    button(page, f"Site {left_out}, transmitter").click()
    says(page, "node-title", left_out)
    assert left_out in dict(still.evaluate_all(SHOWN_NAMES))

    # The middle of the receivers lies on a rack, and the page could not move a jammer off it.
    do.jam(page, 15)
    do.step(page, 100)
    assert "stands exactly on a wall" not in page.text_content("#warnings")
    assert browser.errors == []


def test_20_000_walls_are_sent_and_drawn_only_once(cli, tmp_path, browser):
    """Each zigzag has 200 pieces."""
    zigzags = ([[n * 0.3, 26 + row / 8 + n % 2 / 10] for n in range(201)] for row in range(100))
    walls = ", ".join(f"{{points = {points}, loss_db = 1}}" for points in zigzags)
    scenario = re.sub(r"walls = .*?90}]", f"walls = [{walls}]", HALL, flags=re.S)
    served = Served(cli("run", write_scenario(tmp_path, scenario), *IN_PROCESS))
    page, events = browser.open(served.url), served.events()
    turns(page, "shading", 30, 37, SHORT)
    assert colour_at(page, "walls", 30, 20) == BLANK != colour_at(page, "walls", 30, 30)
    plan = next(event["plan"] for event in events if event.get("plan", {}).get("walls"))
    assert sum(len(wall["points"]) - 1 for wall in plan["walls"]) == 20_000

    page.locator("#map-walls").evaluate(COUNT_STROKES)
    drag_gateway(page, "east", 40, 20)
    parts = next(event["plan"] for event in events if "coverage" in event.get("plan", {}))
    assert "walls" not in parts
    expect(page.locator("#map-outdated")).to_be_hidden()
    assert page.evaluate("strokes") == 0
    assert browser.errors == []


def test_busy_links_step_along_their_paths(cli, tmp_path, browser):
    scenario = """
        pace = 300
        policy.name = "tsch"
        channel.model = "geometry"
        channel.sites = [{name = "cart", rx = [0, 20], path = [[0, 0, 0], [1000, 5000, 0]]}]
    """
    served = Served(cli("run", write_scenario(tmp_path, scenario), *IN_PROCESS))
    page = browser.open(served.url)
    expect(page.locator("#path-key")).to_be_visible()
    slot = do.pause(page)
    slot = do.step(page, 2000 - slot % 1000)
    place = f"Transmitter at ({slot // 20}, 0) m"
    expect(button(page, "Site cart, transmitter")).to_have_attribute("title", place)
    expect(page.locator("#heat-moving, #map-shades").locator("visible=true")).to_have_count(0)
    receiver = button(page, "Site cart, receiver")
    do.receipt_of(page, lambda: receiver.press("ArrowUp"), "site cart moves: its receiver")
    assert browser.errors == []
