"""Walls and Wi-Fi channels, against known answers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fairband
from airlink.errors import InputError
from channel_broker.channels.way_back import acknowledged
from fairband.scenario.loading import load
from tests.support.buildings import link, loss_db, medium_of, wall

ACROSS = (5, -3), (5, 3)


@pytest.mark.parametrize(
    ("material", "expected"),
    [("concrete", 14.8), ("brick", 6.5), ("glass", 1.9), ("plasterboard", 1.1), ("wood", 0.6)],
)
def test_each_material_has_its_loss(material, expected):
    assert loss_db([{"points": ACROSS, "material": material}]) == expected


@pytest.mark.parametrize(
    ("walls", "expected"),
    [
        pytest.param([wall((5, 1), (5, 3))], 0, id="beside the path"),
        pytest.param([wall((11, -3), (11, 3))], 0, id="behind the receiver"),
        pytest.param([wall((2, 0), (8, 0))], 0, id="along the path"),
        pytest.param([wall(*ACROSS), wall((7, -1), (8, 9), db=3)], 13, id="two"),
        pytest.param([wall(*ACROSS), wall((5.05, -3), (5.05, 3))], 20, id="two close together"),
        pytest.param([wall((3, -2), (3, 2), (6, 2), (6, -2), (3, -2))], 20, id="through a room"),
        pytest.param([wall((5, -3), (5, 0), (5, 3))], 10, id="a joint"),
        pytest.param([wall((5, -3), (5, 0)), wall((5, 3), (5, 0))], 10, id="a joint of two walls"),
        pytest.param([wall((5, -3), (5, 0), db=4), wall((5, 0), (6, 3))], 10, id="the greater"),
        pytest.param([wall((4, 3), (5, 0), (6, 3))], 10, id="a corner that is touched"),
        pytest.param([wall(*ACROSS), wall(*ACROSS[::-1])], 10, id="a wall of two rooms"),
        pytest.param([wall((x, -3), (x, 3), thickness_m=0.3) for x in (5, 5.2, 7)], 20, id="faces"),
    ],
)
def test_a_path_loses_what_it_crosses_in_either_direction(walls, expected):
    assert loss_db(walls) == loss_db(walls, (10, 0), (0, 0)) == expected


@pytest.mark.parametrize("rack", [(3.6, 4.6), (5.6, 6.6), (5.1, 9)])
def test_the_faces_of_a_wall_count_once_whatever_stands_beside_or_between_them(rack):
    lines = [(5, 10), (5.2, 10), *((x, 2) for x in rack)]
    assert loss_db([wall((x, -3), (x, 3), db=db, thickness_m=0.5) for x, db in lines]) == 14


def test_both_faces_of_a_wall_count_once_on_a_slanting_path_too():
    faces = [wall((x, -90), (x, 90), thickness_m=0.3) for x in (5, 5.25)]
    assert loss_db(faces, (4, -40), (6, 40)) == 10


@given(st.floats(0.01, 0.99), st.floats(0, 6.28), st.integers(2, 40))
def test_a_wall_costs_the_same_in_any_number_of_pieces(share, angle, pieces):
    joint, along = np.array([10 * share, 0]), np.array([np.cos(angle), abs(np.sin(angle)) + 0.05])
    points = [(joint + step * along).tolist() for step in range(-pieces, pieces + 1)]
    assert loss_db([wall(*points)]) == 10


@given(st.lists(st.tuples(st.integers(1, 99), st.integers(1, 9)), max_size=30))
def test_each_place_on_a_path_counts_once_whatever_the_order_of_the_walls(walls):
    greatest = {x: max(db for other, db in walls if other == x) for x, _ in walls}
    drawn = [wall((x / 10, -1), (x / 10, 1), db=db) for x, db in walls]
    assert loss_db(drawn) == sum(greatest.values())


def test_a_wall_weakens_acknowledgements_interference_and_carrier_sense():
    sites = [{"tx": [0, 0], "rx": [10, 0]}, {"tx": [12, 1], "rx": [1, 1]}]
    oven = {"name": "oven", "channels": [11], "position": [9, -2]}
    keys = {"rule": "sinr", "phy": "802.15.4", "noise_figure_db": 40, "interferers": [oven]}
    free, walled = (
        medium_of(
            link(**keys | {"sites": sites, "walls": walls})
            | {"traffic": {}, "radio": {"ack_loss": "path", "feedback": "ack"}}
        )
        for walls in ([], [wall(*ACROSS)])
    )

    def tables(medium):
        air = medium.air(0, [0, 1])
        heard, way = air.carrier_sense(), medium.way_back(0, [0, 1], air)
        across = (
            way.signal[0],
            heard.from_nodes[0, 1],
            heard.from_interferers[0, 0],
            air.outside[0, 1],
        )
        beside = air.from_nodes[0, 1], heard.from_interferers[0, 1], air.outside[0, 0]
        return np.array([one[0] for one in (*across, *beside)])

    assert tables(free) / tables(walled) == pytest.approx([10, 10, 10, 10, 1, 1, 1])
    back = [acknowledged(one, 0, [0, 1], one.air(0, [0, 1]))[0, 5] for one in (free, walled)]
    assert back[0] > 0.5 > back[1]


def test_a_site_takes_the_gateway_that_no_wall_hides():
    gateways = [{"name": "near", "position": [8, 0]}, {"name": "far", "position": [-12, 0]}]
    scenario = link(sites=[{"tx": [0, 0]}]) | {"gateways": gateways, "traffic": {}}
    assert medium_of(scenario).gateway_of(0) == 0
    assert medium_of(scenario, overrides={"channel.walls": [wall(*ACROSS)]}).gateway_of(0) == 1


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (wall((20_000, 0), (20_000, 15_000)), r"walls\[0\]: .* 15,000 m is most likely in millim"),
        (wall((1, 1), (1, 1)), "has no length"),
        (wall((1, 1)), "at least 2"),
        ({"points": ACROSS}, "either its material or its loss_db"),
        ({"points": ACROSS, "material": "concret"}, "did you mean 'concrete'"),
        (wall(*ACROSS, db=-15), "greater than or equal to 0"),
    ],
)
def test_a_wall_that_cannot_be_meant_is_refused(bad, message):
    with pytest.raises(InputError, match=message):
        load(link(walls=[bad]))


def test_too_many_pieces_are_refused():
    zigzag = wall(*((n % 2, n / 1000) for n in range(10_002)))
    with pytest.raises(InputError, match="20,002 straight pieces are over the limit of 20,000"):
        load(link(walls=[zigzag, zigzag]))


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({"walls": [wall((0, -3), (0, 3))]}, "site 0 stands exactly on a wall"),
        ({"walls": [wall((x, -3), (x, 3), thickness_m=0.5) for x in (-0.1, 0.1)]}, "or inside one"),
        ({"walls": [wall(*ACROSS)], "tx": (52_000, 0), "rx": (0, 0)}, "is 51,995 m from the walls"),
        ({"walls": [wall((500, 700), (560, 700))]}, "the same origin"),
        (
            {"walls": [{"points": ACROSS, "material": "brick"}], "plan": "custom"}
            | {"frequencies_mhz": [868], "bandwidth_mhz": 0.2},
            "hold at 2.4 GHz",
        ),
    ],
)
def test_a_doubtful_wall_draws_a_warning(keys, warning):
    assert warning in " ".join(fairband.inspect(link(**keys))["warnings"])
    beside = [wall((x, -3), (x, 3), thickness_m=0.5) for x in (0.05, 0.25)]
    assert warning not in " ".join(fairband.inspect(link(walls=beside))["warnings"])


def wifi(number, **keys):
    return [{"name": "ap", "wifi_channel": number, "duty": 0.5, **keys}]


@pytest.mark.parametrize(
    ("number", "covered"),
    [(1, [11, 12, 13, 14]), (6, [16, 17, 18, 19]), (11, [21, 22, 23, 24]), (14, [25, 26])],
)
def test_wifi_covers_the_channels_that_it_overlaps(number, covered):
    measured = {"means": [[1] * 16], "channels": [*range(11, 27)], "interferers": wifi(number)}
    for scenario in (link(interferers=wifi(number), full_snr_db=0), {"channel": measured}):
        facts = fairband.inspect(scenario)
        assert np.array(facts["channels"])[np.array(facts["means"][0]) == 0.5].tolist() == covered


def test_wifi_beside_the_channels_in_use_covers_none():
    scenario = link(interferers=wifi(6), channels=[15, 20], full_snr_db=0) | {"slots": 50}
    assert fairband.run(scenario, policy="tsch").summary["delivered"]["worst"] == 1


def test_a_tenth_of_the_power_of_wifi_falls_into_each_channel():
    by_hand = [{"name": "ap", "channels": [16, 17, 18, 19], "position": [3, 3], "power_dbm": 7}]
    own, written = (
        medium_of(link(rule="sinr", interferers=one)).air(0, [0]).outside[-1]
        for one in (wifi(6, position=[3, 3], power_dbm=17), by_hand)
    )
    assert own.any() and own == pytest.approx(written)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"channel": {"means": [[1, 1]], "interferers": wifi(1)}}, "frequencies .* are not known"),
        (link(interferers=wifi(1, channels=[20])), "does not overlap with channel 20"),
        (link(interferers=wifi(36)), "does not disturb that band"),
        (link(interferers=[{"name": "ap"}]), "or its wifi_channel"),
    ],
)
def test_wifi_that_cannot_be_placed_is_refused(scenario, message):
    with pytest.raises(InputError, match=message):
        load(scenario)
