"""What an operator does on the dashboard's page, through its controls' accessible names.

Each action waits for its receipt, checks that it was applied, and returns the receipt's text.
"""

import re

from playwright.sync_api import expect

NODE_ROWS = "#nodes tbody tr"
_PATIENCE_MS = 60_000


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def says(page, element, text):
    expect(page.locator(f"#{element}")).to_contain_text(text, timeout=_PATIENCE_MS)


def receipt_of(page, act, expected):
    """Call `act`, and return the next receipt, which must contain `expected`."""
    page.locator("#receipts p").evaluate_all("all => all.forEach(one => one.dataset.seen = '')")
    act()
    notices = "" if "waits" in expected else ", .wait"  # on a busy machine, any action may wait
    text = page.locator(f"#receipts p:not([data-seen]{notices})").last.text_content()
    assert expected in text, text
    return text


def expect_nodes(page, count):
    """Wait until the headline and the table both show this many nodes on air."""
    expect(page.locator("#node-count")).to_have_text(str(count), timeout=_PATIENCE_MS)
    expect(page.locator(NODE_ROWS)).to_have_count(count, timeout=_PATIENCE_MS)


def add_node(page):
    """Under `fairband run`."""
    return receipt_of(page, button(page, "Add a node").click, "a node joins")


def add_command(page):
    """Under `fairband monitor`: the line that the page says to type for one more node."""
    if not page.locator("#add-command").is_visible():
        button(page, "Add a node").click()
    return page.locator("#add-command").inner_text()


def jam(page, channel, percent=None, burst_slots=5):
    """Jam steadily, or in bursts for `percent` of the time."""
    button(page, f"Channel {channel}").click()
    if percent:
        page.get_by_label("Percent of the time").fill(str(percent))
        page.get_by_label("Slots in a burst").fill(str(burst_slots))
    control = button(page, "Jam in bursts" if percent else "Jam steadily")
    return receipt_of(page, control.click, f"channel {channel} is jammed")


def clear(page, channel):
    button(page, f"Channel {channel}").click()
    return receipt_of(page, button(page, "Clear").click, f"channel {channel} is cleared")


def grab(page, site, part="link"):
    """Press the pointer on a site's link, transmitter or receiver, and return where it is."""
    handle = button(page, f"Site {site}, {part}")
    handle.hover()
    page.mouse.down()
    return centre(handle)


def centre(element):
    box = element.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def drag(page, site, right, down, part="link"):
    """Drag by so many pixels."""
    x, y = grab(page, site, part)
    page.mouse.move(x + right, y + down, steps=3)
    return receipt_of(page, page.mouse.up, f"site {site} moves")


def _on_node(page, site, control, expected):
    button(page, f"Site {site}").click()
    return receipt_of(page, button(page, control).click, f"site {site} {expected}")


def reboot(page, site):
    return _on_node(page, site, "Reboot", "reboots")


def switch_off(page, site):
    return _on_node(page, site, "Switch off", "is switched off")


def switch_on(page, site):
    return _on_node(page, site, "Switch on", "is switched on")


def pause(page):
    """Returns the slot at which the run stands, once the page shows it."""
    slot = re.match(r"Slot ([\d,]+)", receipt_of(page, button(page, "Pause").click, "paused"))[1]
    return _stands_at(page, slot)


def step(page, slots):
    """Returns the slot at which the run stands afterwards, once the page shows it."""
    page.get_by_label("Slots to step").fill(str(slots))
    text = receipt_of(page, button(page, "Step").click, "steps to slot")
    return _stands_at(page, re.search(r"to slot ([\d,]+),", text)[1])


def _stands_at(page, slot):
    expect(page.locator("#slots")).to_have_text(slot, timeout=_PATIENCE_MS)
    expect(page.locator("#state")).to_have_text("Paused", timeout=_PATIENCE_MS)
    return int(slot.replace(",", ""))


def resume(page):
    return receipt_of(page, button(page, "Resume").click, "the run goes on")


def download(page, folder):
    """Save the scenario in this folder, and return its path and the remarks that the page shows."""
    with page.expect_download() as started:
        receipt_of(page, button(page, "Download scenario").click, "Downloaded")
    path = folder / started.value.suggested_filename
    started.value.save_as(path)
    return path, page.locator("#doubts li").all_text_contents()
