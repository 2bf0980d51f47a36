import contextlib

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from airlink.errors import InputError
from airlink.limits import MAX_CHANNELS, MAX_NODES
from fairband.readers.notes import ReadingNote
from fairband.readers.table import read_table
from fairband.readers.text import MAX_TABLE_LINES
from fairband.readers.values import ReadingKeys

MEANS = [[0.5, 0.9, 0.1], [0.25, 1, 0]]
BARE = "0.5,0.9,0.1\n0.25,1,0\n"
NAMED = "hall,0.5,0.9,0.1\nlab 2,0.25,1,0\n"
NAMES = ["hall", "lab 2"]
CHANNELS = [11, 12, 13]


@pytest.fixture
def read(tmp_path):
    def read(text, kind="means", quantity="snr", **options):
        path = tmp_path / "table.csv"
        path.write_text(text, encoding="utf-8")
        return read_table(path, ReadingKeys(quantity if kind == "db" else kind, **options))

    return read


@pytest.mark.parametrize(
    "save",
    [
        str,
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.replace(",", "\t").replace(".", ","),
        lambda text: text.replace(",", " , "),
        lambda text: text.replace("\n", ",\n"),
        lambda text: text.replace("\n", "\n\n,,,\n"),
        lambda text: "sep=|\n" + text.replace(",", "|"),
        lambda text: "Office survey\n" + text,
        lambda text: "Office survey, March 2024\n\n" + text + "\nMeasured after hours\n",
        lambda text: "# a comment, 1, 2\n" + text,
        lambda text: f"```csv\n{text}```\n",
        lambda text: "".join(f",{line}\n" for line in text.splitlines()),
        lambda text: "".join(
            '"' + line.replace(",", '","').replace(".", ",") + '"\n' for line in text.splitlines()
        ),
    ],
)
@pytest.mark.parametrize(
    ("text", "names", "channels"),
    [
        (BARE, None, None),
        (NAMED, NAMES, None),
        ("11,12,13\n" + BARE, None, CHANNELS),
        ("ch11,Channel 12,CH_13\n" + BARE, None, CHANNELS),
        ("low,mid,high\n" + BARE, None, None),
        ("site,11,12,13\n" + NAMED, NAMES, CHANNELS),
        ("Standort,11,12,13\n" + NAMED, NAMES, CHANNELS),
        (",0,1,2\n" + NAMED, NAMES, [0, 1, 2]),
        ("ch11,ch12,ch13\n" + NAMED, NAMES, CHANNELS),
        ("11,12,13\n" + NAMED, NAMES, CHANNELS),
        (",0,1,2\n0,0.5,0.9,0.1\n1,0.25,1,0\n", ["0", "1"], [0, 1, 2]),
    ],
)
def test_every_layout_in_every_dialect(read, text, names, channels, save):
    table = read(save(text))
    assert (table.values, table.site_names, table.channel_numbers) == (MEANS, names, channels)


@pytest.mark.parametrize(
    "text",
    [
        "# 11 12 13\n5.0e-01 9.0e-01 1.0e-01\n2.5e-01   1 0\n",
        "11,12,13\n50%,90 %,10%\n25%,100%,0%\n",
        'site,"Channel\n11",ch12,ch13\n' + NAMED,
        "site,11,12,13\n" + NAMED + "Average,0.375,0.95,0.05\n",
        "11,12,13,site,notes\n0.5,0.9,0.1,a,by the door\n0.25,1,0,b,\n",
        "site,x,y,ch11,ch12,ch13\na,3,4,0.5,0.9,0.1\nb,5,6,0.25,1,0\n",
    ],
)
def test_other_habits(read, text):
    table = read(text)
    assert (table.values, table.channel_numbers) == (MEANS, CHANNELS)


def test_text_that_is_left_out_is_quoted_once_and_is_no_warning(read):
    notes = read("PDR\n\n# remark\n" + BARE + "\n").sheet.notes()
    assert notes[0] == "table.csv: this text was left out: 'PDR' (line 1) and 'remark' (line 3)."
    assert all(isinstance(note, ReadingNote) for note in notes) and "PDR" not in str(notes[1:])


def test_a_survey_marks_what_was_never_heard(read):
    table = read("site;11;12;13\nroof;;;\n#2;−70,5 dBm;-;n/a\n", "db")
    assert table.values == [[None, None, None], [-70.5, None, None]]
    assert table.site_names == ["roof", "#2"]


def test_positive_numbers_beside_rssi_are_labels(read):
    table = read("room,26,11\n7,-70,-80\n3,-60,-65\n", "db")
    assert (table.site_names, table.channel_numbers) == (["7", "3"], [26, 11])


@pytest.mark.parametrize(
    ("text", "kind", "key", "as_labels", "as_data"),
    [
        ("11,12\n20,9\n", "db", "header", [[20, 9]], [[11, 12], [20, 9]]),
        ("0,1\n0.5,0.2\n", "means", "header", [[0.5, 0.2]], [[0, 1], [0.5, 0.2]]),
        ("1,9.5\n2,7\n", "db", "names", [[9.5], [7]], [[1, 9.5], [2, 7]]),
        ("0,0.5\n1,0.2\n", "means", "names", [[0.5], [0.2]], [[0, 0.5], [1, 0.2]]),
    ],
)
def test_an_ambiguous_table_asks_and_obeys(read, text, kind, key, as_labels, as_data):
    with pytest.raises(InputError, match=f"--set channel.{key}=true"):
        read(text, kind)
    assert read(text, kind, **{key: True}).values == as_labels
    assert read(text, kind, **{key: False}).values == as_data


def test_the_long_form_averages_repeats_in_db(read):
    text = "Walk, per channel\nChannel,Site name,SNR (dB)\n12,b,10\n11,a,5\n12,b,20\n11,b,\n"
    table = read(text + "Channel,Site name,SNR (dB)\n", "db")
    assert table.values == [[None, 15], [5, None]]
    assert (table.site_names, table.channel_numbers) == (["b", "a"], [11, 12])


def test_the_quantity_picks_the_column(read):
    text = "site,channel,snr,rssi\na,11,20,-75\n"
    assert read(text, "db", quantity="snr").values == [[20]]
    assert read(text, "db", quantity="rssi").values == [[-75]]
    assert read("site,channel,rssi\na,11,-75\n", "db", quantity="snr").quantity == "rssi"


@pytest.mark.parametrize(
    ("text", "kind", "message"),
    [
        ("", "means", "has no rows"),
        ("site,ch11,ch12\n", "means", "found no numbers"),
        ("NaN,NaN\n0.5,0.5\n", "means", "line 1, column 1: 'NaN'"),
        ("a,-70,nan\nb,-1,-2\n", "db", "line 1, column 3: 'nan'"),
        ("site,ch11,ch12\na,weak,weak\nb,-1,-2\n", "db", "line 2, column 2: 'weak'"),
        ("a,-70,,about -80\nb,-1,-2,-3\n", "db", "line 1, column 4"),
        ("0.5,0.5\n\n0.5,1.2\n", "means", r"line 3, column 2: '1.2' is outside \[0, 1\]"),
        ("0.5,0.5\n0.5,\n", "means", "line 2, column 2: the empty cell"),
        ("0.5,0.5\n0.5\n0.5,0.5\n", "means", "line 2, column 2: 1 cell, but line 1 has 2"),
        ("0.5\n0.5,0.5\n0.5,0.5\n", "means", "line 1, column 2: 1 cell"),
        ("ch1,ch2\n0.5,0.5,0.5\n0.1,0.5,0.5\n", "means", "line 2, column 3: 3 cells"),
        ("a,-70,-999\n", "db", "outside ±200 dB"),
        ("a,0.5\na,0.2\n", "means", "line 2, column 1: 'a' also names the site on line 1"),
        ("a" * 65 + ",0.5\n", "means", "over 64 characters"),
        ('"a,0.5\nb,0.2\n', "means", "line 1: a quotation mark is never closed"),
        ("ch11,11 (dB),ch12\n1,2,3\n", "db", "column 2.*repeats a channel"),
        ("ch11,ch12,cg13\n1,2,3\n", "db", "column 3: 'cg13' is not a channel"),
        ("site,NaN,12,13\na,1,2,3\n", "db", "line 1, column 2: 'NaN' is not a channel"),
        ("site,11,,13\na,1,2,3\n", "db", "line 1, column 3"),
        ("channel,hall,lab\n11,0.5,0.2\n12,0.1,0.3\n", "means", "channels run down"),
        ("site,channel,value\na,11,5\nb,12,7\n", "db", "'value'. Choose with channel.columns.rssi"),
        ("-70,5,-81,25\n-60,0,-102,5\n", "db", "both decimal marks and delimiters"),
        ("-70,-80,\n-60,-65,\n", "db", "column 3: this column is empty in every row"),
        ("a,,\nb,-60,-65\n", "db", "a title or a site that was never heard"),
        ("site,channel,snr,SNR dB\na,11,20,21\n", "db", "column 4.*competes"),
        ("site,channel,snr\na,11,NaN\n", "db", "line 2, column 3: 'NaN'"),
    ],
)
def test_a_mistake_names_its_place(read, text, kind, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read(text, kind)


def test_the_limits_are_exact(read):
    def grid(sites, channels):
        return (",".join(["0.5"] * channels) + "\n") * sites

    assert read(grid(MAX_NODES, MAX_CHANNELS)).values == [[0.5] * MAX_CHANNELS] * MAX_NODES
    for text, limit in [
        (grid(MAX_NODES + 1, 2), "128 sites"),
        (grid(2, MAX_CHANNELS + 1), "256 channels"),
        (grid(MAX_TABLE_LINES + 1, 1), "250,000 lines"),
        ("site,channel,snr\n" + "".join(f"s{n},1,5\n" for n in range(129)), "128 sites"),
        ("site,channel,snr\n" + "".join(f"s,{n},5\n" for n in range(257)), "256 channels"),
    ]:
        with pytest.raises(InputError, match=f"limit of {limit}"):
            read(text, "db")


CELLS = st.sampled_from(
    ["", "0", "1", "11", "0.5", "-70", "-", "a", "site", "ch1", "channel", "snr", '"', "# 3"]
)
CHOICE = st.sampled_from([None, True, False])


@settings(
    max_examples=500,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    st.lists(st.lists(CELLS, max_size=4), max_size=4),
    st.sampled_from(["means", "db"]),
    CHOICE,
    CHOICE,
)
def test_any_cells_give_a_rectangle_or_an_input_error(read, rows, kind, header, names):
    with contextlib.suppress(InputError):
        table = read("\n".join(map(",".join, rows)), kind, header=header, names=names)
        [width] = {len(row) for row in table.values}
        assert width == len(table.channel_numbers or table.values[0]) > 0
        assert len(table.site_names or table.values) == len(table.values)
