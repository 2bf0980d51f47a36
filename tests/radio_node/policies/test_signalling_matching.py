from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from monitor.analysis import optimum
from radio_node.policies.signalling import matching
from radio_node.policies.signalling.table import FULL, SharedTable

shapes = st.tuples(st.integers(1, 5), st.integers(1, 5)).map(lambda sides: tuple(sorted(sides)))
tables = arrays(np.int64, shapes, elements=st.integers(0, 6), fill=st.nothing())


def got(values, channels):
    assert len(set(channels)) == len(values)
    return values[range(len(values)), list(channels)]


def assignments(values):
    return permutations(range(values.shape[1]), len(values))


@given(tables)
def test_the_solvers_agree_with_enumeration(values):
    scores = [(got(values, a).min(), got(values, a).sum()) for a in assignments(values)]
    fair = got(values, matching.fairest(values))
    assert (fair.min(), fair.sum()) == max(scores)
    assert got(values, matching.best_sum(values)).sum() == max(total for _, total in scores)


@pytest.mark.parametrize("shape", [(32, 32), (20, 70), (128, 256)])
def test_the_solvers_agree_with_the_monitor_on_large_tables(shape):
    values = np.random.default_rng(1).integers(FULL, size=shape)
    fair, expected = got(values, matching.fairest(values)), optimum.fairest(values * 1.0)
    assert (fair.min(), fair.sum()) == (expected.worst, expected.total)
    assert got(values, matching.best_sum(values)).sum() == optimum.best_sum(values * 1.0).total


@given(tables)
def test_trials_visit_just_the_entries_that_some_allowed_assignment_has(values):
    chosen = matching.fairest(values)
    allowed = values >= got(values, chosen).min() - 1
    expected = {pair for a in assignments(values) if got(allowed, a).all() for pair in enumerate(a)}
    assert set(map(tuple, np.argwhere(matching.usable(allowed, chosen)))) == expected
    trials = matching.cover(matching.usable(allowed, chosen), allowed, chosen)
    assert all(got(allowed, trial).all() for trial in trials)
    assert {pair for trial in trials for pair in enumerate(trial)} == expected


@given(st.lists(st.tuples(st.floats(0, 1), st.floats(0, 2)), min_size=1, max_size=6))
def test_the_table_holds_each_estimate_and_its_margin_even_after_a_jump(estimates):
    table, asked = SharedTable(1, 2, bits=4), np.array([[True, False]])
    for mean, margin in estimates:
        message = table.encode(0, asked, np.full(2, mean), np.full(2, margin))
        assert [len(message)] == table.lengths(asked)
        table.update(asked, [message])
        assert table.low[0, 0] <= max(0, mean - margin) * FULL + 1
        assert table.high[0, 0] >= min(1, mean + margin) * FULL - 1
    assert (table.low[0, 1], table.high[0, 1]) == (0, FULL)


def test_each_message_narrows_an_estimate_by_its_bits():
    table, asked = SharedTable(1, 1, bits=4), np.array([[True]])
    for cells in (16, 256, 4096):
        table.update(asked, [table.encode(0, asked, np.array([0.3]), np.zeros(1))])
        assert table.mean[0, 0] / FULL == pytest.approx(0.3, abs=1 / cells)
