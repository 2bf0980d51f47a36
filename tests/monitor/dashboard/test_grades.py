"""When a link's grade changes, and when it stands still."""

from itertools import groupby

import numpy as np
import pytest

from monitor.analysis.present import PresentDelivery, Tally
from monitor.dashboard.grades import LASTING_SECONDS, Scale
from monitor.dashboard.lately import LATELY_SECONDS, _Link

LOOKS_A_SECOND = 4


def watched(shares, each=1250, *, traffic=False, scale=Scale(0.9, 0.5)):  # noqa: B008
    """What a link has lately delivered after each look, if it had `each` chances in between."""
    link, present = _Link(scale, traffic=traffic), PresentDelivery(Tally(), Tally())
    seen = []
    for look, share in enumerate(shares, 1):
        present.now = Tally(present.now.delivered + share * each, look * each)
        link.look(present, look / LOOKS_A_SECOND)
        seen.append(link.delivery)
    return seen


def spells(seen):
    """Each grade in turn, with the seconds for which it stood."""
    runs = groupby(one.grade for one in seen)
    return [(grade, len(list(looks)) / LOOKS_A_SECOND) for grade, looks in runs]


def test_a_bad_start_is_forgotten_after_ten_seconds():
    seen = watched([0.0] * 20 + [1.0] * 60)
    full = [one.share for one in seen].index(1) + 1
    assert (full - 20) / LOOKS_A_SECOND == pytest.approx(LATELY_SECONDS, abs=0.5)


@pytest.mark.parametrize("seed", range(3))
def test_a_link_that_sits_on_a_limit_does_not_flip(seed):
    shares = np.random.default_rng(seed).uniform(0.8, 1, 1200)
    seen = watched(shares)
    sides = [one.share >= 0.9 for one in seen]
    assert len(list(groupby(sides))) > 30
    assert len(spells(seen[40:])) <= 4


def test_a_collapse_shows_at_once_and_a_slight_shortfall_once_it_has_lasted():
    assert spells(watched([0.97] * 40 + [0.0] * 40))[0][1] <= 10 + 1.5
    slight = spells(watched([0.95] * 40 + ([0.79] * 4 + [1.0] * 4) * 25))
    assert [grade for grade, _ in slight] == ["good", "fair"]
    assert 10 + LASTING_SECONDS <= slight[0][1] <= 10 + LASTING_SECONDS + LATELY_SECONDS


def test_rare_packets_are_averaged_until_they_can_show_the_need():
    shares = ([1.0] * 199 + [0.0]) * 10
    seen = watched(shares, each=1, traffic=True, scale=Scale(0.99, 0.891, 0.99))
    assert min(one.share for one in seen) >= 0.99
    assert [grade for grade, _ in spells(seen)] == ["good"]


def test_one_lucky_packet_after_a_change_does_not_make_a_poor_link_good():
    link = _Link(Scale(0.99, 0.9), traffic=True)
    link.look(PresentDelivery(Tally(), Tally(50, 100)), 1)
    link.look(PresentDelivery(Tally(50, 100), Tally(51, 101)), 2)
    assert link.delivery == (1, "poor")
