"""Floor plans from DXF drawings."""

import sys

import ezdxf
import pytest

from airlink.errors import InputError
from fairband.scenario.loading import load
from monitor.reading import reading_of
from tests.support.buildings import link, loss_db, wall

WALLS = {"layer": "Walls"}


@pytest.fixture
def plan(tmp_path):
    def saved(draw, units=4, fmt="asc", **keys):
        drawing = ezdxf.new(units=units)
        draw(drawing.modelspace(), drawing)
        drawing.saveas(tmp_path / "plan.dxf", fmt=fmt)
        layers = {"floor_plan_layers": {"WALLS": "concrete"}}
        return {"floor_plan_file": str(tmp_path / "plan.dxf")} | layers | keys

    return saved


def line(space, _):
    space.add_line((5000, -3000), (5000, 3000), WALLS)


def two_faces(space, _):
    corners = [(5000, -3000), (5200, -3000), (5200, 3000), (5000, 3000)]
    space.add_lwpolyline(corners, close=True, dxfattribs=WALLS)


def closing_side(space, _):
    corners = [(5000, 3000), (20_000, 3000), (20_000, -3000), (5000, -3000)]
    space.add_polyline2d(corners, close=True, dxfattribs=WALLS)


def tank(space, _):
    space.add_circle((5000, 0), 2000, WALLS)


def turned_block(space, drawing):
    drawing.blocks.new("piece").add_line((-1000, 0), (1000, 0))
    space.add_blockref("piece", (5000, 2000), WALLS | {"rotation": 90, "xscale": 3})


def with_furniture(space, drawing):
    line(space, drawing)
    space.add_line((7000, -3000), (7000, 3000), {"layer": "Furniture"})
    space.add_text("hall", dxfattribs=WALLS)


@pytest.mark.parametrize(
    ("draw", "walls"),
    [
        (line, 1),
        (two_faces, 1),
        (closing_side, 1),
        (tank, 2),
        (turned_block, 1),
        (with_furniture, 1),
    ],
)
def test_the_lines_of_a_layer_are_walls(plan, draw, walls):
    assert loss_db([], **plan(draw)) == 14.8 * walls


def test_a_binary_drawing_and_layers_in_decibels_join_the_scenarios_own_walls(plan):
    keys = plan(with_furniture, fmt="bin", floor_plan_layers={"Walls": "brick", "furniture": 2})
    assert loss_db([wall((1, -1), (1, 1))], **keys) == 18.5


def test_it_says_how_it_was_read_and_then_needs_no_file(plan):
    loaded = load(link(**plan(with_furniture)))
    [reading] = reading_of(
        {"reading": loaded.reading, "reading_doubts": [], "warnings": []}
    ).sentences
    for words in (
        "How plan.dxf was read: it was read in mm",
        "[5.0, -3.0] and [5.0, 3.0]",
        "left out: 'Furniture'",
        "1 TEXT",
    ):
        assert words in reading
    assert b"floor_plan" not in loaded.scenario.document()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"units": 0}, "does not state its unit"),
        ({"units": 6}, "most likely in millimetres.* is read in m; channel.floor_plan_unit"),
        ({"floor_plan_layers": {}}, "say which layers hold walls.* 'Walls'"),
        ({"floor_plan_layers": {"Wals": 3}}, "did you mean 'Walls'"),
        ({"floor_plan_layers": {"Walls": "steel"}}, "unknown material"),
        ({"floor_plan_layers": {"Walls": -3}}, "a loss from 0 to 200 dB"),
    ],
)
def test_a_drawing_that_cannot_be_meant_is_refused(plan, keys, message):
    with pytest.raises(InputError, match=message):
        load(link(**plan(line, **keys)))


def test_a_drawing_in_metres_that_says_millimetres_is_refused_until_a_key_settles_it(plan):
    keys = plan(lambda space, _: space.add_line((5, -3), (5, 3), WALLS))
    with pytest.raises(InputError, match=r"would measure 0\.006 m"):
        load(link(**keys))
    assert loss_db([], **keys, floor_plan_unit="m") == 14.8


def test_a_block_that_was_read_is_not_left_out_and_a_vast_curve_is_refused(plan):
    assert "left out" not in " ".join(load(link(**plan(turned_block))).reading)
    with pytest.raises(InputError, match="layer 'Walls'"):
        load(link(**plan(lambda space, _: space.add_circle((0, 0), 1e13, WALLS))))


def test_a_drawing_in_survey_coordinates_gets_an_origin(plan):
    keys = plan(
        lambda space, _: space.add_line((4005, 5_410_997), (4005, 5_411_003), WALLS), units=6
    )
    with pytest.raises(InputError, match=r"about \[4005, 5410997\]. Set channel.floor_plan_origin"):
        load(link(**keys))
    assert loss_db([], **keys, floor_plan_origin=[4000, 5_411_000]) == 14.8


def test_another_kind_of_file_and_a_missing_extra_are_named(plan, tmp_path, monkeypatch):
    keys = plan(line)
    (tmp_path / "plan.dxf").write_bytes(b"AC1027\x00\x01binary")
    with pytest.raises(InputError, match="cannot be read as a DXF drawing"):
        load(link(**keys))
    monkeypatch.setitem(sys.modules, "ezdxf", None)
    with pytest.raises(InputError, match=r"\[dxf\]"):
        load(link(**keys))
