import gzip
from pathlib import Path

import pytest

from airlink.errors import InputError
from fairband.readers.k7 import read_k7
from fairband.readers.links import looks_like_changes
from fairband.readers.notes import ReadingNote

GRENOBLE = Path(__file__).parents[4] / "shared/traces/grenoble.k7.gz"
JSON = '{"location": "null", "node_count": null, "channels": [11, 12, 13]}\n'
COLUMNS = "datetime,src,dst,channel,mean_rssi,pdr,tx_count\n"
FIRST = "2018-01-11T16:32:22.0,0,1,11,-69.5,1.0,100\n"
SECOND = "2018-01-11T16:33:22.0,1,2,12,-80,0.5,100\n"
CLEAN = JSON + COLUMNS + FIRST + SECOND
NO_CHANNEL = (FIRST + SECOND).replace(",11,", ",,").replace(",12,", ",,")


@pytest.fixture
def read(tmp_path):
    def read(text):
        path = tmp_path / "trace.k7"
        path.write_bytes(gzip.compress(text.encode()))
        return read_k7(path)

    return read


def warnings(trace):
    return [note for note in trace.notes if not isinstance(note, ReadingNote)]


def bursts(trace):
    channels = [channel for group in trace.group for channel in trace.groups[group]]
    return list(zip(trace.seconds, trace.src, trace.dst, channels, trace.rssi_dbm, strict=True))


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        JSON + COLUMNS + SECOND + FIRST,
        CLEAN.replace("T16:32:22.0", " 16:32:22"),
        CLEAN.replace("32:22.0", "32:22Z"),
        CLEAN.replace("16:32:22.0", "17:32:22+01:00"),
        CLEAN.replace("2018-01-11", "2018/01/11"),
        CLEAN.replace(",0,1,11,", ",0.0,1.0,11.0,").replace("[11,", "[11.0,"),
        CLEAN.replace(",1.0,100", ",,"),
        CLEAN.replace(", ", ",\n  "),
        CLEAN.replace("channel,", "channels,")
        .replace(",11,-", ",[11],-")
        .replace(",12,-", ",[12],-"),
        JSON + (COLUMNS + FIRST + SECOND).replace(",", ";").replace("69.5", "69,5"),
        '"' + JSON.strip().replace('"', '""') + '",,,\n' + COLUMNS + FIRST + SECOND,
    ],
)
def test_each_quirk_gives_the_clean_result(read, text):
    trace = read(text)
    assert bursts(trace) == [(0, 0, 1, 11, -69.5), (60, 1, 2, 12, -80)]
    assert (trace.channels, warnings(trace)) == ([11, 12, 13], [])


@pytest.mark.parametrize("name", ["datetime", "src", "dst", "channel", "mean_rssi"])
def test_incomplete_rows_are_skipped_and_counted(read, name):
    cells = FIRST.replace("2018", "2017").split(",")
    cells[COLUMNS.split(",").index(name)] = cells[5] = ""
    trace = read(CLEAN + ",".join(cells) * 2)
    assert bursts(trace) == bursts(read(CLEAN))
    [note] = warnings(trace)
    assert f"skipped 2 rows: no {name} (first on line 5)" in note


def test_without_any_channel_a_row_counts_for_all(read):
    trace = read(JSON + COLUMNS + NO_CHANNEL)
    assert [trace.groups[group] for group in trace.group] == [(11, 12, 13)] * 2
    assert trace.rssi_dbm.tolist() == [-69.5, -80]
    assert "no row has a channel" in warnings(trace)[0]


@pytest.mark.parametrize("channels", ["null", '"null"', "[11]"])
def test_rows_supply_the_channels_that_the_header_lacks(read, channels):
    trace = read(CLEAN.replace("[11, 12, 13]", channels))
    assert (trace.channels, len(warnings(trace))) == ([11, 12], 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0.5,0.2\n", "not a K7 trace"),
        (JSON + COLUMNS, "has no row"),
        (COLUMNS + NO_CHANNEL, "neither the rows nor the header name a channel"),
        (CLEAN.replace("mean_rssi", "level"), "line 2: no column is called mean_rssi"),
        (CLEAN.replace("-80", "NaN"), "line 4, column 5: 'NaN'"),
        (CLEAN.replace(",12,-", ",12.5,-"), "line 4, column 4: '12.5'"),
        (CLEAN.replace("2018-01-11", "01/11/2018"), "line 3, column 1"),
        (CLEAN[:-10], "line 4, column 6: 5 cells"),
        (CLEAN.replace("[11, 12, 13]", str(list(range(257)))), "limit of 256 channels"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_mistake_names_its_place(read, text, message):
    with pytest.raises(InputError, match=f"trace.k7.*{message}"):
        read(text)


@pytest.mark.skipif(not GRENOBLE.exists(), reason="needs the Grenoble trace")
def test_the_grenoble_trace_is_read_whole():
    trace = read_k7(GRENOBLE)
    assert (trace.channels, warnings(trace)) == (list(range(11, 27)), [])
    assert len(trace.seconds) == 108_659
    assert not looks_like_changes(trace)
    assert len(set(zip(trace.src, trace.dst, strict=True))) == 477
