"""How figures are written."""

from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from airlink.wording import delivery, duration, latency, life, listed, milliseconds, needed, percent


@pytest.mark.parametrize(
    ("write", "value", "shown"),
    [
        (percent, 1, "100.00%"),
        (percent, 1 - 1e-15, "99.999%"),
        (percent, 0.99995, "99.995%"),
        (percent, 0.9999, "99.99%"),
        (percent, 0.98999, "98.99%"),
        (percent, 0.29, "29.00%"),
        (percent, 0.8999999999999899, "90.00%"),
        (percent, 0, "0.00%"),
        (percent, None, "–"),
        (needed, 1, "100%"),
        (needed, 0.9, "90%"),
        (needed, 0.07, "7%"),
        (needed, 0.99999, "99.999%"),
        (needed, 1 / 3, "33.33334%"),
        (delivery, 0.99997, "0.9999"),
        (delivery, 0.29, "0.2900"),
        (lambda share: delivery(share, up=True), 0.99121, "0.9913"),
        (milliseconds, 1000.04, "1,000.1"),
        (milliseconds, 2480.0, "2,480"),
        (latency, 1004, "1.01 s"),
        (latency, 1000, "1 s"),
        (life, 1729.9, "1,729"),
        (life, 2.59, "2.5"),
        (life, 30, "30"),
        (duration, 2.5, "2.5 ms"),
        (duration, 1000, "1 s"),
        (duration, 93_000, "93 s"),
        (duration, 150_000, "2.5 min"),
        (duration, 1e11, "1,160 days"),
        (listed, [], ""),
        (listed, [1], "1"),
        (listed, "abc", "a, b and c"),
        (listed, range(2000), "0, 1, 2, 3, 4 and 1,995 more"),
    ],
)
def test_a_figure_is_written_so(write, value, shown):
    assert write(value) == shown


@given(st.integers(1, 10**9), st.integers(1, 1000), st.sampled_from([1, 10**4, 10**7]))
def test_a_delivery_never_seems_to_meet_a_need_that_it_misses(billionths, short, step):
    need = -(-billionths // step) * step / 1e9
    delivered = max(need - short / 1e12, 0)
    assert Fraction(percent(delivered)[:-1]) < Fraction(needed(need)[:-1])
