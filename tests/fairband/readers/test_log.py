"""Logs with a row per measurement, workbooks, arrays, and files that are something else."""

import gzip
import random

import numpy as np
import openpyxl
import pytest
import scipy.io

import fairband
from airlink.errors import InputError
from fairband.readers.notes import ReadingNote
from fairband.readers.table import read_table
from fairband.readers.values import ReadingKeys

SNR = [[30, 5], [8, 25]]
CELLS = [
    (site, channel, SNR[row][column])
    for row, site in enumerate(("hall", "lab"))
    for column, channel in enumerate((11, 15))
]


def log(header, line):
    """`line` may use site, ch, snr, rssi (over -95 dBm) and n."""
    rows = (
        line.format(site=s, ch=c, snr=snr, rssi=snr - 95, n=n)
        for n, (s, c, snr) in enumerate(CELLS)
    )
    return "\n".join([header, *rows]) + "\n"


@pytest.fixture
def inspect(tmp_path):
    def inspect(content, name="log.csv", **keys):
        if content is not None:
            (tmp_path / name).write_bytes(
                content if isinstance(content, bytes) else content.encode()
            )
        table = {"model": "survey", "file": str(tmp_path / name), **keys}
        return fairband.inspect("paper-u1", overrides={"channel": table})

    return inspect


FLOOR = {"noise_floor_dbm": -95}


@pytest.mark.parametrize("rule", [",-,-", "----,-------,---", "=========="])
def test_a_row_of_dashes_is_no_measurement(inspect, rule):
    found = inspect(log(f"node,channel,snr\n{rule}", "{site},{ch},{snr}"))
    assert found["snr_db"] == SNR


@pytest.mark.parametrize(
    ("header", "line", "keys"),
    [
        ("time,node,channel,rssi,link_quality", "10:0{n},{site},{ch},{rssi},255", FLOOR),
        ("gateway_name,device_id,ch,RSSI (dBm)", "roof,{site},{ch},{rssi}", FLOOR),
        ("id,node,chan,noise_rssi,rssi", "{n},{site},{ch},-95,{rssi}", {}),
        ("node,channel,signal,noise_dbm", "{site},{ch},{rssi},-95", {"noise_floor_dbm": -60}),
        ("site,channel,snr_margin,snr,antenna_gain_db", "{site},{ch},3,{snr},2", {}),
        ("site,channel,tx_power_dbm,rx_power_dbm", "{site},{ch},14,{rssi}", FLOOR),
        ("node,channel,rssi,tx,rx", "{site},{ch},{rssi},10{n},9{n}", FLOOR),
        ("node,channel,rssi,from,to", "{site},{ch},{rssi},10:0{n},11:0{n}", FLOOR),
        ("tag_id,channel,last_rssi,noise", "{site},{ch},{rssi},n/a", FLOOR),
        ("node,channel,Signal (dB),noise", "{site},{ch},{rssi},0", FLOOR),
        ("Unnamed: 0,site,channel,sinr_db", "{n},{site},{ch},{snr}", {}),
        ("name,channel,snr,height", "{site},{ch},{snr},1.{n}", {}),
        ("name,channel,level (dBm)", "{site},{ch},{rssi}", FLOOR),
        ("a,b,c,d", "{site},{ch},-1,{snr}", {"columns": {"site": "a", "channel": 2, "snr": "D"}}),
        (
            "node,channel,tx_dbm,rx_level",
            "{site},{ch},14,{rssi}",
            FLOOR | {"columns": {"rssi": "rx_level"}},
        ),
    ],
)
def test_headings_that_settle_it(inspect, header, line, keys):
    found = inspect(log(header, line), **keys)
    assert (found["sites"], found["channels"], found["snr_db"]) == (["hall", "lab"], [11, 15], SNR)
    assert all(repr(heading) in " ".join(found["reading"]) for heading in header.split(","))


@pytest.mark.parametrize(
    "heading",
    [
        "noise_dbm",
        "tx_power_dbm",
        "gain_db",
        "path_loss_db",
        "margin_db",
        "sensitivity_dbm",
        "rssi_noise",
        "snr_margin",
        "rssi_threshold",
        "tx_rssi",
        "power_dbm",
    ],
)
@pytest.mark.parametrize("keys", [{}, FLOOR])
def test_what_is_never_the_signal(inspect, heading, keys):
    with pytest.raises(InputError, match=f"'channel' and '{heading}'.*channel.columns.rssi"):
        inspect(log(f"site,channel,{heading}", "{site},{ch},{rssi}"), **keys)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (log("node,location,channel,snr", "{site},x,{ch},{snr}"), "competes.*columns.site"),
        (log("site,band,snr", "{site},{ch},{snr}"), "holds the channel.*columns.channel"),
        (log("who,channel,snr", "{site},{ch},{snr}"), "names the sites.*columns.site"),
        (log("site,channel,rssi,noise", "{site},{ch},{rssi},-127"), "mark for no reading"),
        (log("site,channel,PDR (%)", "{site},{ch},0.{snr}"), "no value is over 1"),
        (log("Standort,Kanal,Pegel", "{site},{ch},{snr}"), "'Kanal' and 'Pegel'.*columns.site"),
        (log("a.id,b.freq,c.rssi", "{site},86810000{n},{snr}"), "'b.freq'.*columns.site"),
        ("a,b,c\n" + "x,1,5\n" * 500, "The columns are 'a', 'b' and 'c'"),
        ("site,0.868,0.915\na,5,6\n", "channel.header"),
    ],
    ids=lambda value: value[:24],
)
def test_a_doubt_is_a_question(inspect, text, words):
    with pytest.raises(InputError, match=words):
        inspect(text)


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("src,peer,channel,snr", "a,{site},{ch},{snr}"),
        ("node_id,parent_id,channel,snr", "1,{n},{ch},{snr}"),
        ("node,neighbor,channel,snr", "1,{n},{ch},{snr}"),
        ("node,band,channel,snr", "1,2.{n},{ch},{snr}"),
        ("room,bssid,channel,snr", "a,aa:0{n},{ch},{snr}"),
        ("node,rx,channel,snr", "a,{site},{ch},{snr}"),
    ],
)
def test_a_column_that_tells_rows_apart_is_never_averaged_over_in_silence(inspect, header, line):
    warning = inspect(log(header, line))["warnings"][0]
    assert f"rows that differ in {header.split(',')[1]!r} (column 2) were averaged" in warning


@pytest.mark.parametrize("heading", ["nf", "idle_rssi"])
def test_a_column_has_no_role_for_looking_like_noise(inspect, heading):
    found = inspect(log(f"site,channel,rssi,{heading}", "{site},{ch},{rssi},-90"), **FLOOR)
    assert found["snr_db"] == SNR
    assert f"left out: {heading!r} (column 4), which is always '-90'" in " ".join(found["reading"])


def test_naming_the_site_averages_no_links_in_silence(inspect):
    keys = {"columns": {"site": "who"}}
    found = inspect(log("who,gateway,channel,snr", "a,{site},{ch},{snr}"), **keys)
    assert (found["sites"], found["snr_db"]) == (["a-hall", "a-lab"], SNR)
    found = inspect(log("who,peer,channel,snr", "a,{site},{ch},{snr}"), **keys)
    assert "'peer' (column 2) were averaged" in found["warnings"][0]


def test_a_log_without_headings_keeps_its_first_row(inspect):
    text, columns = log("", "{site},{ch},{snr}"), {"site": 1, "channel": 2, "snr": 3}
    assert inspect(text, columns=columns, header=False)["snr_db"] == SNR
    with pytest.raises(InputError, match=r"first measurement\. Set channel\.header"):
        inspect(text, columns=columns)


@pytest.mark.parametrize(
    ("header", "given", "channels"),
    [
        ("site,f0,f1", None, [0, 1]),
        ("site,f1,f2", [11, 12], [11, 12]),
        ("site,868.1 MHz,868.3 MHz", [0, 1], [0, 1]),
        ("channel,11,12\nsite,,", None, [11, 12]),
        ("AP,low,high", None, [0, 1]),
        ("Site,Channel,\n,11,12", None, [11, 12]),
    ],
)
def test_grids_that_only_resemble_a_log_or_frequencies(inspect, header, given, channels):
    found = inspect(f"{header}\nhall,30,5\nlab,8,25\n", **({"channels": given} if given else {}))
    assert (found["channels"], found["snr_db"]) == (channels, SNR)


def test_a_sender_and_a_receiver_are_a_link(inspect):
    found = inspect(log("rx_node,tx_node,channel,snr", "{site},gw,{ch},{snr}"))
    assert (found["sites"], found["snr_db"]) == (["gw-hall", "gw-lab"], SNR)


@pytest.mark.parametrize(
    ("heading", "low", "high", "channels"),
    [
        ("frequency", "868100000", "868300000", [868100, 868300]),
        ("freq_mhz", "868.1", "868.3", [868100, 868300]),
        ("Frequency (GHz)", "2.405", "2.425", [2405, 2425]),
        ("freq", "2.405e9", "2425 MHz", [2405, 2425]),
        ("channel", "2.405", "2.425", [2405, 2425]),
        ("freq_mhz", "27", "40", [27, 40]),
    ],
)
def test_a_frequency_is_a_channel(inspect, heading, low, high, channels):
    text = (
        log(f"site,{heading},snr", "{site},<{ch}>,{snr}").replace("<11>", low).replace("<15>", high)
    )
    assert (inspect(text)["channels"], inspect(text)["snr_db"]) == (channels, SNR)


@pytest.mark.parametrize(
    "header",
    ["site,2.412,2.437", ",2.412,2.437", "room,2.412 GHz,2.437GHz", "site,2412MHz,2437 MHz"],
)
def test_frequencies_head_a_grid(inspect, header):
    found = inspect(f"{header}\nhall,30,5\nlab,8,25\n")
    assert (found["sites"], found["channels"], found["snr_db"]) == (
        ["hall", "lab"],
        [2412, 2437],
        SNR,
    )


@pytest.mark.parametrize("model", ["matrix", "survey"])
@pytest.mark.parametrize(
    ("heading", "cell"), [("pdr", "0.{snr:02}"), ("PRR (%)", "{snr}"), ("delivery", "{snr}%")]
)
def test_delivery_is_the_mean(inspect, model, heading, cell):
    found = inspect(log(f"node,channel,{heading}", "{site},{ch}," + cell), model=model)
    assert found["means"] == (np.array(SNR) / 100).tolist()


@pytest.mark.slow
def test_any_shuffling_renaming_and_adding_gives_the_same_table_or_names_the_column(tmp_path):
    names = {
        "sender": ["src", "tx_node", "Sender ID"],
        "receiver": ["dst", "rx_node", "gateway"],
        "channel": ["channel", "Ch", "channelNumber"],
        "rssi": ["rssi", "RSSI (dBm)", "signal_dbm", "level_dbm"],
        "noise": ["noise", "noise_floor_dbm", "Noise RSSI"],
    }
    extras = {
        "tx_power_dbm": [14], "link_quality": [120, 255], "snr_margin": [3, 9], "c1": [1, 2],
        "path_loss_db": [70, 85], "sensitivity_dbm": [-97], "antenna_gain_db": [2, 5],
        "rssi_max": [-40, -50], "time": range(99), "id": range(99), "name": ["x", "y"],
        "level": [-33, -44], "dbm": [-77, -66], "location": ["roof"], "channel_width": [20, 40],
        "value": [5, 6], "rssi2": [-71, -72],
    }  # fmt: skip
    outcomes = []
    for rng in map(random.Random, range(1500)):
        links = [("a", "b"), ("a", "c"), ("d", "b")]
        rows = [
            (*link, channel)
            for link in links
            for channel in (11, 15, 20)
            for _ in range(rng.choice([1, 2]))
        ]
        levels = {row: (rng.randint(-80, -50), rng.randint(-99, -85)) for row in rows}
        values = zip(*((*row, *levels[row]) for row in rows), strict=True)
        columns = [
            [rng.choice(known if rng.random() < 0.85 else ["foo", "col 7", "Wert"]), *cells]
            for known, cells in zip(names.values(), values, strict=True)
        ]
        for name in rng.sample(sorted(extras), rng.randint(0, 3)):
            columns.append([name, *(rng.choice(extras[name]) for _ in rows)])
        rng.shuffle(columns)
        (tmp_path / "log.csv").write_text(
            "\n".join(",".join(map(str, row)) for row in zip(*columns, strict=True))
        )
        try:
            table = read_table(tmp_path / "log.csv", ReadingKeys("rssi"))
        except InputError as error:
            assert "channel.columns." in str(error), columns
            outcomes.append("asked")
        else:
            notes, headings = table.sheet.notes(), {column[0] for column in columns}
            for unread in {"foo", "col 7", "Wert"} & headings:
                assert f"{unread!r} (column" in " ".join(notes), columns
            if any(headings.isdisjoint(names[role]) for role in ("sender", "receiver", "rssi")):
                assert not all(isinstance(note, ReadingNote) for note in notes), columns
                continue
            has_noise = not headings.isdisjoint(names["noise"])
            snr = [
                [levels[*link, c][0] - has_noise * levels[*link, c][1] for c in (11, 15, 20)]
                for link in links
            ]
            assert (table.site_names, table.values) == (["a-b", "a-c", "d-b"], snr), columns
            outcomes.append("read")
    assert min(outcomes.count("asked"), outcomes.count("read")) > 300


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)


def test_a_workbook(inspect, tmp_path):
    grid = [["Survey"], [], ["site", 11, 15], ["hall", 30, 5.0], ["lab", "8", None]]
    workbook(tmp_path / "one.xlsx", March=grid)
    assert inspect(None, "one.xlsx")["snr_db"] == [[30, 5], [8, None]]
    workbook(tmp_path / "two.xlsx", March=grid, Log=[["node", "channel", "snr"], *CELLS])
    with pytest.raises(InputError, match=r"'March', 'Log'\. Choose one with channel\.sheet"):
        inspect(None, "two.xlsx")
    assert inspect(None, "two.xlsx", sheet="Log")["snr_db"] == SNR
    workbook(tmp_path / "sums.xlsx", March=[*grid, ["roof", 3, "=B4+1"]])
    with pytest.raises(InputError, match="line 6: a formula has no stored value"):
        inspect(None, "sums.xlsx")
    workbook(tmp_path / "means.xlsx", M=[[0.5, 0.25], [1, 0]])
    assert fairband.inspect(tmp_path / "means.xlsx")["means"] == [[0.5, 0.25], [1, 0]]


def test_a_workbook_is_read_as_it_is_shown(inspect, tmp_path):
    workbook(tmp_path / "w.xlsx", A=[["site", 11, 15], ["hall", 30, 5], [], ["measured in March"]])
    assert inspect(None, "w.xlsx")["sites"] == ["hall"]
    book = openpyxl.Workbook()
    for row in (["site", "channel", "PDR (%)"], ["a", 11, 0.9], ["a", 12, 50], ["a", 13, 7]):
        book.active.append(row)
    book.active["C2"].number_format, book.active["C3"].number_format = "0%", '0"%"'
    book.save(tmp_path / "w.xlsx")
    assert inspect(None, "w.xlsx")["means"] == [[0.9, 0.5, 0.07]]


def test_an_array(inspect, tmp_path):
    np.save(tmp_path / "means.npy", np.array([[0, 1], [0.1, 0.7]], np.float32))
    assert fairband.inspect(tmp_path / "means.npy")["means"] == [[0, 1], [0.1, 0.7]]
    np.save(tmp_path / "snr.npy", [[11, 12], [5, np.nan]])
    assert inspect(None, "snr.npy")["snr_db"] == [[11, 12], [5, None]]
    for array, words in (
        (np.zeros((2, 2, 2)), r"shape \(2, 2, 2\)"),
        (np.array([[{}]]), "array of numbers"),
    ):
        np.save(tmp_path / "bad.npy", array)
        with pytest.raises(InputError, match=words):
            inspect(None, "bad.npy")


SWEEP = "2025-03-01, 09:00:00.25, 868000000, 869000000, 250000.00, 8" + ", -71.5" * 400 + "\n"


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("scan.csv", lambda: SWEEP * 7000, "rtl_power or hackrf_sweep scan of noise"),
        ("scan.csv", lambda: "# roof\nSweeping\n" + SWEEP * 300, "rtl_power"),
        ("scan.csv", lambda: SWEEP.replace("868000000", "0") * 300, "rtl_power"),
        ("scan.csv", lambda: "timestamp,11,12\n" + "10:00,-90,-80\n" * 300, "heads times"),
        ("scan.csv.gz", lambda: gzip.compress(SWEEP.encode()), "rtl_power"),
        ("scan.txt", lambda: "| Ch | RSSI |\n+----+------+\n| 11 |  -59 |\n", "no scan of noise"),
        ("scan.csv", lambda: "time,channel,rssi\n" + "1,11,-90\n" * 2600, "no scan of noise"),
        ("scan.csv", lambda: "node,channel,energy\na,11,-90\n", "link's own signal"),
        ("iq.sigmf-meta", lambda: '{"global": {"core:datatype": "cf32_le"}}', "SigMF"),
        ("iq.sigmf-data", lambda: b"\x01\x02" * 9_000_000, "SigMF"),
        ("trace.csv", lambda: '{"channels": [11]}\ndatetime,src,dst,channel,pdr\n', "K7 trace"),
    ],
)
def test_something_else_is_refused_by_its_name(inspect, name, content, words):
    with pytest.raises(InputError, match=words) as caught:
        inspect(content(), name, **FLOOR)
    assert "limit" not in str(caught.value)


def test_matlab_is_refused_by_its_name(inspect, tmp_path):
    for version in ("4", "5"):
        scipy.io.savemat(tmp_path / "snr.mat", {"snr": SNR}, format=version)
        with pytest.raises(InputError, match="MATLAB"):
            inspect(None, "snr.mat")


def test_names_that_differ_only_in_spelling_are_pointed_out(inspect):
    found = inspect("site,channel,snr\nhall,11,5\nHALL.,12,7\n")
    assert "'hall' and 'HALL.' were taken as two sites" in found["warnings"][0]
