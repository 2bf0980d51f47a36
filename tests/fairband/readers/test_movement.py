"""Movement files, in both formats."""

import gzip

import pytest

import fairband
from airlink.errors import InputError
from fairband.readers.movement import read_movement
from fairband.scenario.loading import load
from tests.support.buildings import medium_of

START = "$node_(0) set X_ 10\n$node_(0) set Y_ 0\n"


def at(second, order, node=0):
    return f'$ns_ at {second} "$node_({node}) {order}"\n'


@pytest.fixture
def scenario(tmp_path):
    def with_file(text, **channel):
        (tmp_path / "walk").write_bytes(text.encode() if isinstance(text, str) else text)
        channel = {"model": "geometry", "movement_file": str(tmp_path / "walk"), **channel}
        return {"channel": channel, "traffic": {}}

    return with_file


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (START + at(2, "setdest 60 0 10"), [(10, 0), (20, 0), (50, 0), (60, 0)]),
        (
            START + at(2, "setdest 60 0 10") + at(4, "setdest 30 8 2"),
            [(10, 0), (20, 0), (30, 4), (30, 8)],
        ),
        (
            START + at(2, "setdest 60 0 10") + at(4, "setdest 9 9 0.0"),
            [(10, 0), (20, 0), (30, 0), (30, 0)],
        ),
        (
            at(4, "setdest 30 8 2") + at(2, "setdest 60 0 10") + START,
            [(10, 0), (20, 0), (30, 4), (30, 8)],
        ),
        (START + at(3, "set X_ 40") + at(3, "set Y_ 7"), [(10, 0), (40, 7), (40, 7), (40, 7)]),
        (
            "# made by setdest\n"
            + START
            + "$node_(0) set Z_ 0.0 # flat\n$god_ set-dist 0 1 2\n"
            + '$ns_ at 1.5 "$god_ set-dist 0 1 1"\n'
            + at("2e0", "setdest 60 0 1e1"),
            [(10, 0), (20, 0), (50, 0), (60, 0)],
        ),
        ("0 10 0 2 10 0 7 60 0\n", [(10, 0), (20, 0), (50, 0), (60, 0)]),
        ("# by hand\n#3D\n2 10 0 1.5 7 60 0 1.5\n", [(10, 0), (20, 0), (50, 0), (60, 0)]),
        (gzip.compress(b"2.0 10.0 0.0 7.0 60.0 0.0\r\n"), [(10, 0), (20, 0), (50, 0), (60, 0)]),
    ],
    ids=[
        "arrives",
        "broken off",
        "stopped",
        "in any order",
        "jumps",
        "hints",
        "bonnmotion",
        "3D",
        "gzip",
    ],
)
def test_a_node_is_where_its_file_puts_it(scenario, text, expected):
    medium = medium_of(scenario(text))
    assert [medium.places(100 * second, [0])[0][:2] for second in (1, 3, 6, 20)] == expected


def test_node_k_is_the_kth_site_and_the_others_stay(scenario):
    sites = [{"name": "door", "tx": [1, 2], "rx": [5, 5]}, {"name": "cart", "rx": [9, 9]}]
    loaded = load(scenario(START.replace("(0)", "(1)") + at(0, "setdest 20 0 1", 1), sites=sites))
    assert loaded.stage()[0].places(500, [0, 1]) == [(1, 2, 5, 5), (15, 0, 9, 9)]
    assert (
        "walk: it holds ns-2 movements of 1 node, between [10, 0] and [20, 0]" in loaded.reading[0]
    )
    assert b"walk" not in loaded.scenario.document()


def test_without_sites_each_node_gets_one(scenario):
    assert fairband.inspect(scenario("0 1 1 5 2 2\n" * 6))["sites"] == list("012345")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 1 1 5 2 2\n" * 3, "moves node 2, and the scenario has only 2 sites"),
        ("0 1 1 5 2\n", "line 1: its 5 numbers are not whole waypoints"),
        ("0 1 1 5 2,5 2\n", "line 1: '2,5' is not a number. .* decimals with a point"),
        ("0 1 1\n1 2 2\n", "one waypoint on each line"),
        ("0 0 0 9 1 1\n0 1000 0 10 50000 0\n", "line 2: .* 4,900 m/s"),
        ("0 nan 1\n", "'nan' is not a number"),
        ("-5 1 1 0 2 2\n", "at second -5 cannot be meant"),
        ("# nothing\n", "moves no node"),
        (at(1, "setdest 5 5 1"), r"line 1: node 0 has no first place; add \$node_\(0\) set X_"),
        (START + at(1, "setdest 5 5"), "line 3: .* x, y and a speed"),
        (START + at(1, "setdest 5 5 -1"), "line 3: a speed of -1"),
        (START + at(1, "setdest 5000 5 1400"), "line 3: .* 1,400 m/s"),
        (START + at(1, "fly 5 5 1"), "line 3: .* is neither"),
        (START + at(1, "setdest 5 5 1")[:-4], "line 3: .* is neither"),
        ("$node_(1000) set X_ 1\n", "beyond the limit of 1,000"),
    ],
)
def test_a_file_that_cannot_be_meant_is_refused(scenario, text, message):
    with pytest.raises(InputError, match=message):
        load(scenario(text, sites=[{"tx": [0, 0], "rx": [9, 9]}] * 2))


@pytest.mark.parametrize(
    ("text", "keys", "warning"),
    [
        (
            "0 48.137 11.575 60 48.139 11.579\n",
            {"sites": [{"rx": [48.14, 11.57]}]},
            "likely degrees",
        ),
        ("0 5 5 1.5 10 20 25 1.5 40 60 45 1.5\n", {}, "begin the file with #3D"),
        (START.replace("(0)", "(1)"), {}, "has no node 0"),
        ("0 5 5 80 9 9\n", {}, "ends at second 80"),
        ("0 5 5\n", {"sites": [{"name": "bed", "tx": [1, 1], "rx": [9, 9]}]}, "these sites: bed"),
    ],
)
def test_a_doubtful_file_draws_a_warning(scenario, text, keys, warning):
    assert warning in " ".join(fairband.inspect(scenario(text, **keys))["warnings"])


def test_too_many_waypoints_are_refused(tmp_path):
    (tmp_path / "long").write_text(" ".join(f"{n} 1 1" for n in range(200_001)))
    with pytest.raises(InputError, match="200,001 waypoints, and the limit is 200,000"):
        read_movement(tmp_path / "long")


@pytest.mark.parametrize(
    ("name", "text", "key"),
    [
        ("walk.scen", START, "movement_file"),
        ("a.movements", "0 1 1", "movement_file"),
        ("a.dxf", "0", "floor_plan_file"),
    ],
)
def test_such_a_file_in_place_of_a_scenario_names_its_key(tmp_path, name, text, key):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=f"name it as channel.{key}"):
        load(tmp_path / name)


def test_more_nodes_than_placed_sites_are_pointed_out_whatever_starts_them(scenario):
    placed = {"channel.sites": [{"name": name, "rx": [9, 9]} for name in "ab"], "nodes": ["a"]}
    found = fairband.inspect(scenario("0 1 1 5 2 2\n" * 3), overrides=placed)
    assert "has 3 nodes, and channel.sites has only 2" in " ".join(found["warnings"])
