import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fairband import InputError
from fairband.scenario.loading import load, parse_overrides
from fairband.sweeps.grid import lay_out
from fairband.sweeps.request import Request, parse_variations, setting


def test_every_policy_meets_every_value():
    vary = parse_variations(["nodes=2,3", "channel.noise = 0, 0.01"])
    outline, recipes = lay_out(
        Request("paper-u1", 5, policies=["random", "selfish-ucb"], vary=vary)
    )
    assert outline.runs == 40
    assert outline.combinations[6].name == "selfish-ucb nodes=3 channel.noise=0"
    scenario = json.loads(recipes[6].document)
    assert scenario["policy"]["name"] == "selfish-ucb"
    assert (scenario["nodes"], scenario["channel"]["noise"]) == (3, 0)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1,2.5,true", [1, 2.5, True]),
        ("as-printed, after-failure", ["as-printed", "after-failure"]),
        ('"a,b","c"', ["a,b", "c"]),
        ("[1,2],[3]", [[1, 2], [3]]),
        ("100,endless", [100, "endless"]),
    ],
)
def test_values_are_read_as_set_reads_them(text, values):
    assert parse_variations([f"key={text}"]) == {"key": values}


@pytest.mark.parametrize("assignments", [["nodes"], ["nodes="], ["=1"], ["a=1", "a=2"]])
def test_a_malformed_variation_is_refused(assignments):
    with pytest.raises(InputError, match="--vary"):
        parse_variations(assignments)


@given(
    st.recursive(
        st.text() | st.booleans() | st.integers() | st.floats(allow_nan=False),
        lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=2),
        max_leaves=4,
    )
)
def test_a_written_value_reads_back_the_same(value):
    assert parse_overrides([setting("key", value)]) == {"key": value}


def test_numpy_values_and_paths_are_plain_values():
    outline, _ = lay_out(Request("paper-u1", 1, vary={"policy.c1": np.array([10, 20])}))
    assert [c.values for c in outline.combinations] == [{"policy.c1": 10}, {"policy.c1": 20}]
    assert setting("channel.file", Path("a b.csv")) == "channel.file=a b.csv"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seeds": 0}, "from 1 up"),
        ({"seeds": 10**9}, "at most 1,000 and 1,000,000"),
        ({"first_seed": 2**53 - 1}, "last seed"),
        ({"slots": "endless"}, "give --slots a number"),
        ({"policies": ["random", "random"]}, "--policy random is given twice"),
        ({"policies": ["random", "randm"]}, "with randm: .*did you mean 'random'"),
        ({"vary": {"policy.c1": [10, -1]}}, r"with policy.c1=-1: .*greater than 0"),
        ({"vary": {"policy.c1": [10, 10]}}, "policy.c1=10 is given twice"),
        ({"vary": {"policy.c1": []}}, "needs a list"),
        ({"vary": {"policy.c1": 5}}, "needs a list"),
        ({"vary": {"seed": [1, 2]}}, "use --seeds"),
        ({"vary": {"slots": [1, 2]}, "slots": 5}, "both set and varied"),
        ({"vary": {"nodes": [1, 2]}, "overrides": {"nodes": 3}}, "both set and varied"),
        ({"overrides": {"nodes": [None]}}, "cannot hold the value None"),
    ],
)
def test_a_bad_combination_is_refused_before_any_run(changes, message):
    with pytest.raises(InputError, match=message):
        lay_out(Request(**{"scenario": "paper-u1", "seeds": 2} | changes))


@pytest.mark.parametrize(
    ("overrides", "note"),
    [
        ({"pace": 1}, "pace is ignored"),
        ({"clock": "realtime", "slot_ms": 9}, "virt"),
    ],
)
def test_a_sweep_never_waits_for_a_clock_and_says_so(overrides, note):
    outline, (recipe,) = lay_out(Request("paper-u1", 1, overrides=overrides))
    scenario = json.loads(recipe.document)
    assert (scenario["clock"], scenario["pace"], scenario["slot_ms"]) == ("virtual", None, None)
    assert note in outline.notes[0]
    words = shlex.split(outline.combinations[0].replay)
    replayed = load("paper-u1", overrides=parse_overrides(w for w in words if "=" in w)).scenario
    assert (replayed.clock, replayed.pace, replayed.slot_ms) == ("virtual", None, None)
