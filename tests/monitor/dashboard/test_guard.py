"""Who may steer through the dashboard, on real servers."""

import json
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection
from itertools import count

import pytest
from starlette.datastructures import Headers

from monitor.dashboard.guard import Guard
from tests.support.dashboard import ON_A_FREE_PORT, Served
from tests.support.waiting import wait_until

TOKEN = "correct-horse-battery"
GUARDED = ("/actions", "/nodes", "/scenario", "/results")
IDS = count()


def post(served, path, body=None, **headers):
    headers = {"Content-Type": "application/json"} | {
        name.replace("_", "-").title(): value for name, value in headers.items()
    }
    connection = HTTPConnection("127.0.0.1", served.port, timeout=60)
    connection.request("POST", path, body if isinstance(body, bytes) else json.dumps(body), headers)
    with connection.getresponse() as response:
        return response.status, json.load(response)


def action(served, kind="pause", **keys):
    return {"type": kind, "run": served.run, "id": str(next(IDS)), **keys}


def serve(cli, *arguments, transport="inprocess", **options):
    flags = (*ON_A_FREE_PORT, "--transport", transport, "--set", "nodes=2", *arguments)
    served = Served(cli("run", "live", *flags, **options))
    served.becomes("running")
    served.run = wait_until(lambda: (s := served.summary).get("slots") and s["run"], "a slot")
    return served


def test_on_loopback_only_the_dashboards_own_page_steers(cli):
    served = serve(cli)
    foreign = f"rebound.example:{served.port}"
    for path in GUARDED:
        for headers, status in [
            ({"origin": "http://elsewhere.example"}, 403),
            ({"origin": f"http://127.0.0.1:{served.port + 1}"}, 403),
            ({"origin": "null"}, 403),
            ({"sec_fetch_site": "same-site"}, 403),
            ({"host": foreign, "origin": f"http://{foreign}"}, 403),
            ({"x_forwarded_for": "192.0.2.7"}, 403),
            ({"content_type": "text/plain"}, 415),
        ]:
            assert post(served, path, action(served), **headers)[0] == status
        assert served.get(path)[0] == 405
        with served.request(path, "OPTIONS") as preflight:
            assert not preflight.getheader("Access-Control-Allow-Origin")
    assert post(served, "/actions", b"{" * 100)[0] == 400
    assert post(served, "/actions", b" " * 9000)[0] == 413
    assert (served.get("/healthz")[1], len(served.summary["nodes"])) == ("running\n", 2)
    assert post(served, "/actions", action(served), origin=served.url.rstrip("/"))[0] == 200
    served.becomes("paused")


def test_a_flood_from_the_page_is_refused_and_the_run_goes_on(cli):
    served = serve(cli)
    moves = [action(served, "move", site="0", rx=[number / 6, 0]) for number in range(300)]
    with ThreadPoolExecutor(20) as pool:
        answers = list(pool.map(lambda move: post(served, "/actions", move), moves))
    refused = [str(answer) for status, answer in answers if status != 200]
    assert refused and all("too many actions" in text for text in refused)
    slots = served.summary["slots"]
    wait_until(lambda: served.summary["slots"] > slots, "more slots")


def test_a_dashboard_that_others_can_reach_is_read_only(cli):
    served = serve(cli, "--dashboard-host", "0.0.0.0")
    for path in GUARDED:
        status, answer = post(served, path, action(served), host="localhost")
        assert status == 403 and "FAIRBAND_DASHBOARD_TOKEN" in answer["error"]
    assert "read-only" in json.loads(served.get("/access")[1])["objection"]


@pytest.mark.slow
def test_with_a_token_only_the_token_steers_and_adds_a_node(cli, tmp_path):
    served = serve(cli, transport="mqtt", env={"FAIRBAND_DASHBOARD_TOKEN": TOKEN})
    for wrong in ({}, {"authorization": f"Bearer {TOKEN}x"}, {"authorization": "Bearer é"}):
        assert {post(served, path, action(served), **wrong)[0] for path in GUARDED} == {403}
    right = {"authorization": f"Bearer {TOKEN}", "host": "lab.example"}
    assert post(served, "/actions", action(served, "reboot", site="1"), **right)[0] == 200
    assert "a node joins at site 2" in post(served, "/nodes", **right)[1]["text"]
    wait_until(lambda: len(served.summary["nodes"]) == 3, "three nodes")
    assert "by_hand = true" in post(served, "/scenario", **right)[1]["text"]
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert not [path for path in files if TOKEN.encode() in path.read_bytes()]


def test_a_short_token_is_refused(cli):
    failed = cli("run", "live", *ON_A_FREE_PORT, env={"FAIRBAND_DASHBOARD_TOKEN": "abc"}).ends(2)
    assert "16 or more" in failed.err and "abc" not in failed.err


@pytest.mark.parametrize(
    ("host", "steers"),
    [
        *((host, True) for host in ("localhost", "LOCALHOST:8080", "127.0.0.1:1", "[::1]:8080")),
        *((host, False) for host in ("", "localhost.example", "127.0.0.1.example", "0.0.0.0")),
        *((host, False) for host in ("a@localhost", "localhost/x", "[", "monitor:8080")),
    ],
)
def test_only_names_of_loopback_count(host, steers):
    assert (Guard(private=True).objection(Headers({"host": host})) is None) == steers
