"""Reports in a real browser."""

import re
from contextlib import closing
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest

import fairband
from airlink.wording import percent
from channel_broker.service.journal import Journal
from fairband.runs.reporting import write_report
from monitor.analysis.run import Analysis
from tests.support.browser import chromium, overflows
from tests.support.results import FLAKY_POLICY, played, read_csv
from tests.support.traffic import NO_MEANING_WITH_TRAFFIC, queues

NAME = "<script>alert(1)</script> $\\bad{$ 無線 \x07"
SITE = "<i>$a_$</i>"


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def show(browser, tmp_path):
    """Opens a report at a phone's width, and holds every one to the same standard."""

    def opened(analysis=None, folder=tmp_path):
        if analysis:
            write_report(analysis, folder)
        page = browser.open((folder / "report.html").as_uri(), width=360, offline=True)
        assert page.locator("body > *").first.get_attribute("id") == "verdict"
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        assert not overflows(page) and not page.locator("script").count()
        assert not re.search(r"\b(None|nan|inf)\b", page.inner_text("#verdict"))
        assert [url for url in browser.requests if not url.startswith("data:")] == [page.url]
        assert not browser.errors
        return page

    yield opened
    browser.reset()


def texts(folder, plot):
    svg = ElementTree.parse(folder / "plots" / f"{plot}.svg")
    return [element.text for element in svg.iterfind(".//{*}text")]


def test_the_factory_fails_and_the_report_says_why(show, tmp_path):
    checks = {"max_regret": 500, "agreement": True, "max_missed_rate": 0.1}
    analysis = played(tmp_path, "factory", 6000, {"checks": checks})
    summary, page = analysis.summary(), show(analysis)

    assert page.inner_text("h1") == "Fail: factory"
    failed = sorted((c["first_slot"], c["name"]) for c in summary["checks"] if c["first_slot"])
    *lines, unjudged = page.locator("#checks li").all_inner_texts()
    for number, ((slot, name), line) in enumerate(zip(failed, lines, strict=True), 1):
        assert name in line and f"broke at slot {slot:,}" in line and f"Mark {number}" in line
    assert len(failed) == 2 and "This is not a pass" in unjudged
    for plot in ("regret", "worst-node", "channels"):
        assert {"1", "2", "a check broke"} <= set(",".join(texts(tmp_path, plot)).split(","))
    story = page.inner_text("#story")
    most = max(summary["nodes"], key=lambda node: node["jammed_rate"])
    assert f"{most['jammed_rate']:.1%} at site {most['site']}" in story
    assert "the nodes disagreed" in story and "more collisions than there were" in story
    assert {"SNR dB", "bit/s"} <= set(page.locator("[aria-label=Nodes] th").all_inner_texts())
    groups = page.locator("[aria-label=Nodes] thead tr:first-child th")
    assert groups.nth(1).inner_text() == "Since joining"
    spanned = sum(groups.evaluate_all("cells => cells.map(cell => cell.colSpan)"))
    assert spanned == page.locator("[aria-label=Nodes] tbody tr:first-child td").count()
    assert "γ is each node's own target" in page.inner_text("#checks")
    assert f"{summary['regret']:,.1f}" in page.inner_text("#figures")
    assert summary["digest"] in page.inner_text("#facts")


def test_names_stay_text_whatever_the_callers_settings(show, tmp_path):
    overrides = {
        "name": NAME,
        "description": NAME,
        "channel.sites[0].name": SITE,
        "channel.sites[1].name": "無線\ufffe",
        "channel.rule": "sinr",
        "channel.interferers": [],
        "nodes": 2,
        "events": [{"slot": 900, "action": "leave", "site": "無線\ufffe"}],
        "checks": {"max_regret": 1e9},
    }
    with matplotlib.rc_context({"text.usetex": True}):
        page = show(played(tmp_path, "factory", overrides=overrides))
        assert matplotlib.rcParams["text.usetex"]
    assert page.text_content("h1") == f"Pass: {NAME}"
    assert page.locator("[aria-label=Nodes] td").first.inner_text() == SITE
    assert not page.locator("i").count()
    assert {SITE, "無線?"} <= set(texts(tmp_path, "channels"))
    assert any(text.startswith("leave: ") for text in texts(tmp_path, "regret"))
    assert "worst link, delivered" in page.inner_text("#figures")
    assert "worst link's average" in texts(tmp_path, "worst-node")


def test_the_largest_network_with_too_few_channels(show, tmp_path):
    means = np.random.default_rng(1).uniform(0.05, 0.95, (128, 100)).round(2).tolist()
    page = show(played(tmp_path, slots=300, overrides={"channel.means": means}))
    assert page.inner_text("h1").startswith("No verdict")
    assert "γ* is 0" in page.inner_text("#story")
    assert page.locator("[aria-label=Nodes] tbody tr").count() == 128


def test_a_run_without_slots(show, tmp_path):
    played(tmp_path / "whole", slots=1)
    with closing(Journal(tmp_path / "whole")) as journal:
        page = show(Analysis.of(list(journal.records())[:1]))
    assert page.inner_text("h1").startswith("Did not finish")
    assert page.inner_text("#story") == "No slot was played."


def test_a_policy_that_fails(show, tmp_path):
    (tmp_path / "flaky.py").write_text(FLAKY_POLICY)
    policy, folder = f"{tmp_path}/flaky.py:Flaky", tmp_path / "run"
    page = show(played(folder, policy=policy, overrides={"policy.risk": 1}), folder)
    assert "The run failed after 50 of 2,000 slots" in page.inner_text("#verdict")
    assert "No policy may fail" in page.inner_text("#checks")
    assert "ValueError: <b>boom</b>" in page.locator("pre").first.inner_text()


def test_a_sweep(show, tmp_path):
    names = ["=1+1", SITE, *"abcde"]
    options = {"overrides": {"name": NAME, "checks.max_regret": 1}, "vary": {"description": names}}
    summary = fairband.sweep("paper-u1", seeds=2, slots=200, out=tmp_path, jobs=1, **options)
    page = show()
    assert page.text_content("h1") == f"Fail: {NAME}"
    replays = [entry["replay"] for entry in summary["policies"].values()]
    assert page.locator(".replay").all_text_contents() == replays
    assert "0 of 2 runs (95% Wilson interval: 0.0% to 65.8%)" in page.inner_text(".checks")
    assert "Of 7 combinations, these are the 6" in page.inner_text("#plot-regret")
    assert f"my-fair-bandit description={SITE}" in texts(tmp_path, "comparison")
    assert read_csv(tmp_path / "runs.csv")[0]["vary:description"] == "'=1+1"


def test_a_run_with_traffic_leads_with_packets(show, tmp_path):
    analysis = played(tmp_path / "run", queues(tmp_path), slots=6000, policy="random")
    page = show(analysis)
    worst = percent(analysis.summary()["delivered"]["worst"])
    assert f"site 1, whose node has left, delivered {worst} of its" in page.inner_text("#story")
    assert "were still waiting when their node left" in page.inner_text("#story")
    assert page.locator("[aria-label=Links] tbody tr").count() == 2
    assert worst in page.inner_text("[aria-label='Nodes that left']")
    assert not NO_MEANING_WITH_TRAFFIC.search(page.inner_text("body"))
    plots = {path.stem for path in (tmp_path / "plots").iterdir()}
    assert plots == {"delivery", "latency", "channel-use"}


def test_a_run_in_which_no_packet_came(show, tmp_path):
    rare = {"traffic.period_slots": 10**6}
    page = show(played(tmp_path / "run", slots=3, overrides=rare, policy="random"))
    assert "No packet was delivered or lost" in page.inner_text("#story")
    assert not NO_MEANING_WITH_TRAFFIC.search(page.inner_text("body"))


def test_a_sweep_with_traffic(show, tmp_path):
    folder, policies = tmp_path / "sweep", ["random", "tsch"]
    fairband.sweep(queues(tmp_path), seeds=2, policies=policies, out=folder, jobs=1)
    page = show(folder=folder)
    assert page.locator("[aria-label=Packets] tbody tr").count() == 2
    assert page.locator("[aria-label='Sites under tsch'] tbody tr").count() == 3
    assert page.locator("figure").count() == 4
    assert not NO_MEANING_WITH_TRAFFIC.search(page.inner_text("body"))
