"""The matrix and survey models, from keys and from files."""

import numpy as np
import pytest

from channel_broker.channels import MODELS
from channel_broker.channels.interferers import Interferer
from channel_broker.channels.models.geometry.keys import Site
from fairband.readers.models import read_files
from tests.support.channels import OnAir, build, load, refusal, shannon


def saved(folder, text):
    (folder / "table.csv").write_text(text)
    return {"file": "table.csv"}


def test_a_matrix_numbers_its_sites_and_channels_from_0():
    medium = build({"means": [[0.1, 0.2, 0.3], [0.4, 0.5, 0.6]]})
    assert (medium.site_names, medium.channel_numbers) == (["0", "1"], [0, 1, 2])
    assert medium.default_nodes == 2


def test_noise_narrows_near_0_and_1():
    medium = build({"means": [[0.01, 0, 0], [0, 0.5, 0], [0, 0, 1]]})
    rewards = OnAir(medium, [0, 1, 2]).hold([0, 1, 2], 20_000).rewards / 1e6
    assert rewards.min(axis=1) == pytest.approx([0, 0.45, 1], abs=1e-4)
    assert rewards.max(axis=1) == pytest.approx([0.02, 0.55, 1], abs=1e-4)


def test_a_loaded_matrix_needs_its_file_no_more(tmp_path):
    table = saved(tmp_path, "Hall B\nsite;11;15\ndoor;0,1;0,2\ndock;0,3;0,4\n")
    section, notes = load(table, tmp_path)
    (tmp_path / "table.csv").unlink()
    assert read_files(section, tmp_path) == (section, [])
    medium = section.build(1, [])
    assert (medium.site_names, medium.channel_numbers) == (["door", "dock"], [11, 15])
    assert medium.air(0, [1]).means.tolist() == [[0.3, 0.4]]
    assert any("'Hall B'" in note for note in notes)


def test_channels_pick_from_a_header_and_otherwise_name_the_columns(tmp_path):
    keys = {"channels": [15, 11]}
    headed = saved(tmp_path, "site,11,12,15\na,0.1,0.2,0.3\n") | keys
    assert build(headed, folder=tmp_path).air(0, [0]).means.tolist() == [[0.3, 0.1]]
    bare = saved(tmp_path, "0.1,0.2\n") | keys
    assert build(bare, folder=tmp_path).channel_numbers == [15, 11]
    assert "a number for each column: 2, not 1" in refusal(bare | {"channels": [4]}, (), tmp_path)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("site,11,12\na,20,\nb,5,10\n", {}),
        ("site,11,12\na,-75,\nb,-90,-85\n", {"noise_floor_dbm": -95}),
        ("site,channel,snr,rssi\na,11,20,-1\nb,11,5,-1\nb,12,10,-1\n", {}),
        ("site,channel,snr,rssi\na,11,1,-75\nb,11,1,-90\nb,12,1,-85\n", {"noise_floor_dbm": -95}),
    ],
)
def test_a_survey_of_snr_or_rssi(tmp_path, text, keys):
    air = build({"model": "survey", **saved(tmp_path, text), **keys}, folder=tmp_path).air(
        0, [0, 1]
    )
    assert air.snr_db.tolist() == [[20, -np.inf], [5, 10]]
    assert np.allclose(air.means, [[shannon(20), 0], [shannon(5), shannon(10)]])


@pytest.mark.parametrize("text", ["site,11,12\na,-75,-80\n", "site,channel,rssi\na,11,-75\n"])
def test_a_survey_of_rssi_needs_a_noise_floor(tmp_path, text):
    table = {"model": "survey", **saved(tmp_path, text)}
    assert "channel.noise_floor_dbm" in refusal(table, folder=tmp_path)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"means": [[0.1, 0.2], [0.3]]}, "means[1] has length 1, but means[0] has length 2"),
        ({"means": [[0.1, 1.2]]}, "channel.means[0][1]: input should be less than or equal to 1"),
        ({"means": [[float("nan")]]}, "channel.means[0][0]: input should be a finite number"),
        ({"means": [[0.5]] * 1001}, "at most 1000"),
        ({"means": [[0.5]], "site_names": ["a", "b"]}, "a name for each row: 1, not 2"),
        ({"means": [[0.5]], "file": "a.csv"}, "give either file or means, not both"),
        ({}, "give either file or means"),
        ({"file": "absent.csv"}, "absent.csv"),
        ({"model": "geometri"}, "unknown model 'geometri'; did you mean 'geometry'?"),
        ({"model": ["matrix"]}, "unknown model ['matrix']"),
        ({"means": [[0.5]], "fading": "none"}, 'it belongs to model = "geometry" or "trace"'),
        ({"model": "geometry", "fadeing": "none"}, "did you mean 'fading'?"),
        ("geometry", "must be a table"),
        ({"model": "survey", "levels": [[20]], "noise_floor_dbm": -95}, "looks like SNR"),
    ],
)
def test_mistakes(table, message):
    assert message in refusal(table)


@pytest.mark.parametrize("section", [*MODELS.values(), Site, Interferer])
def test_every_key_is_described(section):
    assert all(field.description for field in section.model_fields.values())
