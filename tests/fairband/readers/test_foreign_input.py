"""Files in another language or format, and names that would break a line."""

import csv
import io

import pytest

import fairband
from airlink.errors import InputError
from fairband.scenario.model import Scenario
from monitor.outputs import as_csv


def test_a_german_table_in_windows_1252(tmp_path):
    text = "Ort;Kanal 20;Kanal 25\r\nKühlraum;0,7;0,4\r\nTor;0,3;0,9\r\n"
    (tmp_path / "t.csv").write_bytes(text.encode("cp1252"))
    found = fairband.inspect(tmp_path / "t.csv")
    assert (found["sites"], found["means"]) == (["Kühlraum", "Tor"], [[0.7, 0.4], [0.3, 0.9]])
    assert not found["warnings"]


@pytest.mark.parametrize("header", ["Fehlerquote,20,25", "site,20 (Fehlerquote),25 (Fehlerquote)"])
def test_an_unknown_heading_is_quoted_beside_what_the_values_were_taken_for(tmp_path, header):
    (tmp_path / "t.csv").write_text(f"{header}\ngate,0.1,0.3\n")
    assert fairband.inspect(tmp_path / "t.csv")["reading"][0] == (
        "t.csv: the values under 'Fehlerquote' were taken for the share of packets delivered."
    )


@pytest.mark.parametrize("name", ["up.jsonl", "up.json", "up.txt"])
@pytest.mark.parametrize(
    "text", ['{"node": "a", "rssi": -70}\n' * 3, '[\n {\n  "rssi": -70\n }\n]', "[[0.5, 0.2]]"]
)
def test_json_is_named(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match="is JSON"):
        fairband.inspect(tmp_path / name)


@pytest.mark.parametrize("name", ["x\r=2+2", "x\ny", "x\x1b[0m", "x\x85"])
def test_a_control_character_in_a_name_is_refused_on_loading(name):
    means = {"means": [[0.5]]}
    for scenario, place in (
        ({"channel": means | {"site_names": [name]}}, r"channel.site_names\[0]"),
        ({"channel": means | {"interferers": [{"name": name, "channels": [0]}]}}, r"\[0].name"),
        ({"channel": means, "demands": {name: 0.1}}, "demands"),
    ):
        with pytest.raises(InputError, match=f"{place}: .* holds a control character"):
            fairband.inspect(scenario)
    assert fairband.inspect({"channel": means, "description": name})["sites"] == ["0"]


def test_a_stored_name_with_a_carriage_return_opens_and_exports_as_text():
    stored = '{"channel": {"means": [[0.5]], "site_names": ["x\\r=2+2"]}}'
    [name] = Scenario.model_validate_json(stored).channel.site_names
    exported = io.StringIO(as_csv([[name, 1]]), newline="")
    assert list(csv.reader(exported)) == [["x\\r=2+2", "1"]]
