from xml.etree import ElementTree

import fairband
from monitor import junit
from tests.support.results import played

CHECKS = {"max_regret": 1, "agreement": True, "min_share": 0.5}  # fails, passes, is too short


def outcomes(suite):
    """What CI would make of each case."""
    return {
        case.get("name"): [(part.tag, part.get("type")) for part in case if part.get("type")]
        for case in suite.iter("testcase")
    }


EXPECTED = {
    "finished": [],
    "agreement": [],
    "max_regret": [("failure", "fail")],
    "min_share": [("failure", "inconclusive")],
}


def test_only_a_pass_reads_as_one():
    summary = played(None, overrides={"checks": CHECKS}).summary()
    root = ElementTree.fromstring(junit.of_run(summary, complete=True))
    assert outcomes(root) == EXPECTED
    assert [root.get(key) for key in ("tests", "failures", "errors")] == list("420")
    # All that Jenkins' junit-10.xsd allows on the root, and what it requires of a suite.
    assert set(root.attrib) <= {"name", "time", "tests", "failures", "errors"}
    assert set(root[0].attrib) >= {"name", "tests", "failures", "errors"}
    message = root.find(".//testcase[@name='max_regret']/failure").get("message")
    assert f"broke at slot {summary['checks'][0]['first_slot']}" in message


def test_a_run_that_stopped_is_an_error_even_without_checks():
    root = ElementTree.fromstring(junit.of_run(played(None, slots=5).summary(), complete=False))
    assert outcomes(root) == {"finished": [("error", "error")]}


def test_names_stay_text():
    name = '<a b="c">&amp; ]]> \x1b'
    summary = played(None, slots=5, overrides={"name": name}).summary()
    root = ElementTree.fromstring(junit.of_run(summary, complete=True))
    assert root[0].get("name") == name.replace("\x1b", "\ufffd")


def test_a_sweep_has_a_suite_for_each_combination():
    options = {"overrides": {"checks": CHECKS}, "vary": {"nodes": [2, 3]}, "jobs": 1}
    summary = fairband.sweep("paper-u1", seeds=2, slots=500, **options)
    whole, *suites = ElementTree.fromstring(junit.of_sweep(summary))
    assert outcomes(whole) == {"finished": []}
    assert [outcomes(suite) for suite in suites] == [EXPECTED, EXPECTED]
    assert suites[1].get("name") == "paper-u1: my-fair-bandit nodes=3"
    assert "passed in 0 of 2 runs" in suites[1].find(".//failure").text
