"""Each check on runs written out by hand, so that every expected figure can be worked out."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from airlink.plan import Report
from airlink.records import Block, Change, Conditions, End, Header, Seat, exploiting
from channel_broker.game.windows import WindowBounds
from monitor.analysis.run import Analysis
from monitor.settings import CheckSettings

MEANS = [[0.8, 0.2], [0.4, 0.5]]  # γ* is 0.5
FAIR, UNFAIR, CLASH, ONE_SILENT = [0, 1], [1, 0], [0, 0], [0, -1]


def outages(rewards, start):
    """The latest run of slots without reward, and each that outlasted all before it."""
    runs = (np.flatnonzero(np.diff(rewards == 0, prepend=False, append=False)) + start).reshape(
        -1, 2
    )
    listed, longest = [], 0
    for first, end in runs.tolist():
        if end - first > longest or first == runs[-1, 0]:
            listed.append((first, end - first))
        longest = max(longest, end - first)
    return listed


class Story:
    def __init__(self, *, slot_ms=None, rate=None, means=MEANS, slots=10**6, **checks):
        checks = {"settle_slots": 1000, "window_slots": 100, **checks}
        watch = CheckSettings(**checks).watch(demands=False)
        facts = "r", 0, 1, "0", "s", 1, slots, slot_ms, [11, 12], "collision", rate
        header = Header(*facts, checks, {}, [], watch)
        self.grid = WindowBounds(watch)
        self.analysis = Analysis(header)
        self.change(means)

    def change(self, means=MEANS, kind="channel", detail=None, unscripted=False):
        seats = [Seat(n, "AB"[n], f"node-{n}", "p") for n in range(2)]
        change = Change(kind, "A", detail=detail, unscripted=unscripted)
        self.means = np.pad(means, ((0, 0), (0, 1)))
        if change.opens_period:
            self.grid.open_period(self.analysis.slots)
        self.analysis.add(
            Conditions("r", 0, self.analysis.slots, 1, [change], seats, means, None, [])
        )
        return self

    def play(self, *stretches, reports=(None, None), missed=(0, 0), late=0):
        channels = [channel for _, pair in stretches for channel in pair]
        collided = [int(pair[0] == pair[1]) for _, pair in stretches for _ in pair]
        lengths, zeros = [length for length, _ in stretches], [0, 0]
        block = Block(
            "r", 0, self.analysis.slots, lengths, channels, collided, None, list(reports),
            zeros, zeros, zeros, list(missed), late_slots=late,
        )  # fmt: skip
        # Every slot draws exactly its true mean.
        drawn = [self.means[[0, 1], pair] * (pair[0] != pair[1]) for _, pair in stretches]
        rewards = np.rint(1e6 * np.repeat(drawn, lengths, 0)).astype(np.int64)
        self.add_rewards(block, rewards, exploits=exploiting(reports, missed))
        self.analysis.add(block)
        return self

    def add_rewards(self, block, rewards, *, exploits):
        start, end, totals = block.start, block.end, rewards.cumsum(axis=0)
        series = self.grid.cuts(start, len(rewards), exploiting=exploits, bursty=False)
        if exploits:
            self.grid.exploit(start, end)
        block.rewards = totals[-1].tolist()
        block.cuts = sorted({cut for cuts in series for cut in cuts[cuts <= end].tolist()})
        block.cut_rewards = [int(total) for cut in block.cuts for total in totals[cut - start - 1]]
        if self.grid.watch.outages:
            block.outages = [outages(own, start) for own in rewards.T]

    def summary(self, ending="finished"):
        self.analysis.add(End("r", 0, self.analysis.slots, ending, None, 1.0, {}))
        return self.analysis.summary()

    def result(self, ending="finished"):
        summary = self.summary(ending)
        (check,) = summary["checks"]
        assert summary["verdict"] == check["status"]
        return check["status"], check["measured"], check["first_slot"]


def test_regret():
    def story(limit):
        return Story(max_regret=limit).play((100, CLASH), (50, FAIR)).play((100, UNFAIR))

    assert story(80).result() == ("pass", 80, None)
    assert story(53).result() == ("fail", 80, 160)  # 50 + 11 × 0.3 is the first sum above 53
    assert story(80).result("interrupted")[0] == "inconclusive"
    assert story(10).result("interrupted") == ("fail", 80, 20)


@pytest.mark.parametrize(
    ("key", "passes", "fails", "measured"),
    [
        ("min_share", 0.7, 0.71, 0.7),
        ("min_reward", 0.35, 0.36, 0.35),
        ("min_throughput_bps", 350, 650, 350),
        ("min_delivery", 0.35, 0.65, 0.35),
        ("max_collision_rate", 0.3, 0.29, 0.3),
    ],
)
def test_checks_on_settled_windows(key, passes, fails, measured):
    def story(limit):
        warm_up = Story(rate=1000, **{key: limit}).play((1000, CLASH), (250, FAIR))
        return warm_up.play((30, CLASH), (500, FAIR))

    assert story(passes).result() == ("pass", pytest.approx(measured), None)
    assert story(fails).result() == ("fail", pytest.approx(measured), 1200)
    if key in ("min_delivery", "min_throughput_bps"):  # what is drawn may miss a limit by chance
        assert story(1.1 * passes).result() == ("inconclusive", pytest.approx(measured), None)
    assert Story(rate=1000, **{key: passes}).play((1099, FAIR)).result()[0] == "inconclusive"
    assert story(passes).change().play((500, FAIR)).result()[0] == "inconclusive"


def test_only_exploitation_is_judged_and_never_exploiting_is_no_pass():
    exploring = [Report("exploration")] * 2
    story = Story(min_share=1).play((5000, CLASH), reports=exploring)
    assert story.result()[0] == "inconclusive"
    for exploited, status in ((4000, "pass"), (3999, "inconclusive")):
        story = Story(min_share=1).play((5000, CLASH), reports=exploring)
        story.play((exploited, FAIR), reports=[Report("exploitation")] * 2)
        (check,) = story.summary()["checks"]
        assert check["status"] == status
        assert check["judged_share"] == pytest.approx(exploited / (4000 + exploited), abs=1e-6)


@pytest.mark.parametrize("check", [{"min_delivery": 0.4}, {"max_outage_slots": 99}])
def test_no_label_hides_a_slot_from_delivery_or_outages(check):
    story = Story(**check).play((2000, FAIR)).play((100, CLASH), reports=[Report("scan")] * 2)
    assert story.play((5000, FAIR)).result()[0] == "fail"


def test_an_outage_runs_on_through_blocks_and_changes():
    def story(limit):
        first = Story(max_outage_slots=limit).play((10, FAIR), (40, CLASH), (5, FAIR), (30, CLASH))
        return first.change().play((20, ONE_SILENT)).play((7, ONE_SILENT), (9, FAIR))

    assert story(57).result() == ("pass", 57, None)
    assert story(56).result() == ("fail", 57, 111)
    assert story(39).result() == ("fail", 57, 49)
    assert Story(max_outage_slots=50, slots=50).play((50, CLASH)).result()[0] == "inconclusive"


@pytest.mark.parametrize("check", [{"min_delivery": 0.4}, {"max_convergence_slots": 950}])
def test_short_periods_cannot_hide_most_of_a_run(check):
    story = Story(**check)
    for _ in range(5):
        story.play((900, CLASH)).change()
    assert story.play((2000, FAIR)).result()[0] == "inconclusive"


def test_agreement_that_is_seldom_reported_is_no_pass():
    story = Story(agreement=True).play((70, FAIR), reports=[Report("matching", 2)] * 2)
    assert story.play((71, FAIR)).result()[0] == "inconclusive"


def test_convergence():
    def story(limit=500):
        return Story(max_convergence_slots=limit).play((200, FAIR), (300, UNFAIR), (400, FAIR))

    assert story().result() == ("pass", 500, None)
    assert story(499).result() == ("fail", 500, 499)
    assert story().play((1, CLASH), (900, FAIR)).result() == ("fail", 901, 900)
    assert story().change().play((600, UNFAIR)).result() == ("fail", None, 1400)
    assert story().change().play((400, UNFAIR)).result() == ("inconclusive", None, None)
    assert story().change().play((9, UNFAIR), (100, FAIR)).result() == ("pass", 500, None)
    assert Story(max_convergence_slots=500).play((99, FAIR)).result()[0] == "inconclusive"


def test_missed_slots():
    def story(limit, slot_ms=10):
        on_time = Story(max_missed_rate=limit, slot_ms=slot_ms).play((900, FAIR))
        return on_time.play((100, ONE_SILENT), missed=(0, 100))

    assert story(0.05).result() == ("pass", 0.05, None)
    assert story(0.04).result() == ("fail", 0.05, 900)
    assert story(0.04).play((1000, FAIR)).result() == ("pass", 0.025, None)
    assert story(0.05, slot_ms=None).result()[0] == "inconclusive"


def test_lateness_is_put_down_to_the_host_and_not_to_the_allocation():
    story = Story(slot_ms=10).play((500, FAIR)).play((50, ONE_SILENT), missed=(0, 50))
    summary = story.play((500, FAIR)).summary()
    assert summary["periods"][0]["slots_to_optimum"] == 0
    assert summary["regret"] == 25
    assert "Site B missed 4.8% of its slots" in summary["warnings"][0]
    assert (
        "played 20.0% of them late"
        in Story(slot_ms=1).play((10, FAIR), late=2).summary()["warnings"][0]
    )
    assert Story(slot_ms=10).play((500, FAIR)).summary()["warnings"] == []


def test_agreement():
    same, other = Report("matching", 2, 0.2, True), Report("matching", 2, 0.0, False)
    agreed = Story(agreement=True).play((70, FAIR), reports=[same, same])
    assert agreed.result() == ("pass", 0, None)
    split = Story(agreement=True).play((70, FAIR), reports=[same, same])
    assert split.play((30, FAIR), reports=[same, other]).result() == ("fail", 30, 70)
    assert Story(agreement=True).play((70, FAIR)).result()[0] == "inconclusive"


@pytest.mark.parametrize(
    "check", [{"max_regret": 1}, {"min_share": 1}, {"max_convergence_slots": 9}]
)
def test_nothing_passes_by_reaching_a_gamma_star_of_zero(check):
    story = Story(means=[[0.8, 0.2], [0, 0]], **check).play((5000, CLASH))
    assert story.result()[0] == "inconclusive"


def test_throughput_cannot_pass_without_a_bit_rate():
    assert Story(min_throughput_bps=1).play((5000, FAIR)).result()[0] == "inconclusive"


def test_a_failed_policy_fails_a_run_that_set_no_checks():
    story = Story().play((10, FAIR)).change(kind="failure", detail="trace\nValueError: no")
    assert story.result() == ("fail", 1, 10)


def test_a_drift_moves_gamma_star_within_one_period():
    story = Story().play((100, FAIR)).change([[0.8, 0.6], [0.7, 0.5]], kind="drift")
    summary = story.play((100, FAIR)).summary()
    assert (summary["gamma_star"], summary["regret"], len(summary["periods"])) == (0.6, 10, 1)


@given(
    st.lists(
        st.tuples(st.integers(1, 900), st.sampled_from([FAIR, FAIR, UNFAIR, CLASH])), min_size=1
    ),
    st.integers(1, 333),
)
def test_no_result_depends_on_where_the_blocks_end(stretches, size):
    checks = {"max_regret": 200, "min_share": 0.5, "max_collision_rate": 0.4}
    checks |= {"max_convergence_slots": 1500, "min_delivery": 0.3, "max_outage_slots": 500}
    whole, cut = Story(**checks).play(*stretches), Story(**checks)
    slots = [tuple(pair) for length, pair in stretches for _ in range(length)]
    for first in range(0, len(slots), max(size, len(slots) // 50)):
        piece = slots[first : first + max(size, len(slots) // 50)]
        cut.play(*[(len(list(run)), pair) for pair, run in itertools.groupby(piece)])
    assert cut.summary() == whole.summary()
    ours, theirs = cut.analysis.timeline.points(), whole.analysis.timeline.points()
    assert (ours.regret == theirs.regret).all()
    assert (ours.collisions == theirs.collisions).all()


@pytest.mark.parametrize(("missed", "status"), [(20, "pass"), (21, "inconclusive")])
def test_a_node_that_misses_many_slots_cannot_pass_on_the_rest(missed, status):
    story = Story(slot_ms=10, min_share=1).play((1980, FAIR))
    assert story.play((missed, ONE_SILENT), missed=(0, missed)).result()[0] == status


@pytest.mark.parametrize("check", [{"max_convergence_slots": 500}, {"min_share": 1}])
def test_a_long_period_that_was_never_judged_is_not_forgotten(check):
    def story(slots):
        first = Story(**check).play((1, FAIR)).play((slots, CLASH), reports=[Report("busy")] * 2)
        return first.change().play((2000, FAIR))

    assert story(50_000).result()[0] == "inconclusive"
    assert story(50).result()[0] == "pass"


@pytest.mark.parametrize(
    "then", [lambda story: story, lambda story: story.change().play((2000, FAIR))]
)
def test_the_slots_after_the_last_full_window_are_judged(then):
    story = Story(max_collision_rate=0).play((1200, FAIR), (60, CLASH))
    assert then(story).result() == ("fail", 60 / 160, 1100)


def test_a_dropped_node_is_pointed_out():
    summary = Story().play((10, FAIR)).change(kind="timeout").summary()
    assert summary["warnings"] == ["The node at site A fell silent and was dropped."]


@pytest.mark.parametrize(
    ("kind", "unscripted", "slots", "verdict"),
    [
        ("timeout", True, 20, "fail"),
        ("leave", True, 20, "fail"),
        ("leave", False, 20, None),
        ("crash", False, 20, None),
        ("timeout", True, None, None),
    ],
)
def test_only_a_run_with_an_end_fails_for_a_lost_node(kind, unscripted, slots, verdict):
    story = Story(slots=slots).play((10, FAIR)).change(kind=kind, unscripted=unscripted)
    assert story.summary()["verdict"] == verdict
