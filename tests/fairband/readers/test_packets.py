"""Which rows of a log are one packet, what weighs a burst, and which rows are kept."""

import random

import pytest

import fairband
from airlink.errors import InputError
from fairband.scenario.loading import load

SURVEY = {"model": "survey", "noise_floor_dbm": -95}


@pytest.fixture
def inspect(tmp_path):
    def inspect(headings, *rows, **keys):
        """Each row begins with its channel. All are of one site."""
        lines = [f"node,channel,{headings}", *(f"a,{row}" for row in rows)]
        (tmp_path / "t.csv").write_text("\n".join(lines))
        return fairband.inspect({"channel": {"file": tmp_path / "t.csv", **keys}})

    return inspect


def said(found):
    return " ".join(found["reading"] + found["warnings"])


@pytest.mark.parametrize("heading", ["seq", "FCnt", "pkt_num", "packet_id"])
@pytest.mark.parametrize("order", ["in turn", "newest first", "copies last", "shuffled"])
def test_rows_with_the_same_number_are_one_packet(inspect, heading, order):
    packets = [f"11,{n},{'timeout' if n % 4 == 0 else 'ok'}" for n in range(1, 13)]
    rows = packets + [row for row in packets if row.endswith("ok")] * 2
    if order == "shuffled":
        random.Random(1).shuffle(rows)
    elif order != "copies last":
        rows.sort(key=packets.index, reverse=order == "newest first")
    found = inspect(f"{heading},status", *rows)
    assert found["means"] == [[0.75]] and "takes out 18 rows" in said(found)


def test_a_packet_has_arrived_if_any_of_its_rows_did(inspect):
    rows = "11,1,timeout", "11,1,ok", "11,2,timeout", "11,3,ok", "11,2,ok", "11,4,timeout"
    assert inspect("seq,status", *rows)["means"] == [[0.75]]
    assert inspect("nr,status", *rows, columns={"sequence": "nr"})["means"] == [[0.75]]
    assert inspect("seq,status", *rows, columns={"ignore": "seq"})["means"] == [[0.5]]


def test_copies_that_are_counted_apart_get_a_warning(inspect):
    log = "frame_no,seq,status", "11,1,1,ok", "11,2,1,ok", "11,3,2,timeout"
    assert "same 'seq' (column 4) were counted apart" in inspect(*log)["warnings"][0]
    found = inspect(*log, columns={"sequence": "seq", "ignore": "frame_no"})
    assert (found["means"], found["warnings"]) == ([[0.5]], [])
    bursts = "seq,sent,received", "11,1,10,10", "11,1,10,10", "11,2,10,0"
    assert "were counted apart" in inspect(*bursts)["warnings"][0]


def test_a_packet_counts_once_in_the_mean_level(inspect):
    rows = "11,0x1a,-60", "11,0x1a,-62", "11,0x1a,-64", "11,0x1b,-80"
    assert inspect("seq,rssi", *rows, **SURVEY)["snr_db"] == [[95 - 71]]


def test_the_same_number_on_another_channel_or_in_every_row_is_another_packet(inspect):
    assert inspect("seq,status", "11,1,ok", "12,1,lost", "12,2,ok")["means"] == [[1, 0.5]]
    assert inspect("seq,status", "11,0,ok", "11,0,lost")["means"] == [[0.5]]


@pytest.mark.parametrize("period", [10, 256])
def test_a_counter_that_starts_again_numbers_new_packets(inspect, period):
    arrived = [n % 7 > 1 for n in range(700)]
    found = inspect("seq,crc_ok", *(f"11,{n % period},{ok}" for n, ok in enumerate(arrived)))
    assert found["means"] == [[pytest.approx(5 / 7)]] and "starts again" in said(found)


@pytest.mark.parametrize(
    ("headings", "rows"),
    [
        ("sent,lost,pdr", ["20,0,100", "180,144,20"]),
        ("sent,received,PER (%)", ["20,20,0", "180,36,80"]),
        ("ok,failed,pdr", ["20,0,1", "36,144,0.2"]),
        ("sent,pdr", ["20,1", "180,0.2"]),
        ("tx_count,per", ["20,0", "180,0.8"]),
    ],
)
def test_counts_decide_over_shares(inspect, headings, rows):
    found = inspect(headings, *(f"11,{row}" for row in rows))
    assert (found["means"], found["warnings"]) == ([[0.28]], [])


def test_a_share_that_belies_the_counts_gets_a_warning(inspect):
    found = inspect("sent,received,pdr", "11,100,90,0.5")
    assert found["means"] == [[0.9]] and "'pdr' (column 5) disagrees" in found["warnings"][0]


def test_a_count_of_one_cause_of_loss_does_not_overrule_the_share(inspect):
    assert inspect("received,crc_errors,pdr", "11,10,2,0.5")["means"] == [[0.5]]


@pytest.mark.parametrize("ack", ["ACK", "ack_flag", "is_ack"])
def test_a_bare_ack_has_no_role_unless_it_is_given_one(inspect, ack):
    log = f"snr,{ack},FCnt", "11,9,0,1", "11,8,0,2", "12,-9,1,3", "12,-8,0,4"
    found = inspect(*log)
    assert found["means"] == [[1, 1]]
    assert "every row has a level" in found["warnings"][1]
    assert "may be a bit in a frame that came" in found["warnings"][0]
    assert f"left out: {ack!r} (column 4), which has the 2 values '0' and '1'" in said(found)
    assert inspect(*log, columns={"received": ack})["means"] == [[0, 0.5]]


def test_a_bare_ack_is_used_with_a_warning_in_a_log_that_has_nothing_else(inspect):
    found = inspect("ack", "11,1", "11,0", "12,1")
    assert found["means"] == [[0.5, 1]] and "columns.received to confirm" in found["warnings"][0]


def test_levels_show_no_delivery_unless_the_packets_are_numbered(inspect):
    with pytest.raises(InputError, match='levels in dB need model = "survey"'):
        inspect("rssi", "11,-70", "12,-80")


@pytest.mark.parametrize("rssi", [-80, -110])
def test_a_row_with_either_level_has_arrived(inspect, rssi):
    rows = f"11,{rssi},4", f"11,{rssi},", f"12,{rssi},3", "12,,"
    found = inspect("rssi,snr", *rows, "11,-90,2", model="survey", reward="delivery")
    assert found["means"] == [[1, 0.5]] and "averaged in dB" not in said(found)


def test_an_rssi_of_0_is_named_and_then_counts_as_lost(inspect):
    log = "pkt_num,rssi", "11,0,-70", "11,1,0", "12,0,-75", "12,1,-76"
    with pytest.raises(InputError, match=r"line 3, column 4: '0' .* RSSI.*no_reading = \[0]"):
        inspect(*log)
    assert inspect(*log, no_reading=[0])["means"] == [[0.5, 1]]


POWERS = "dbm_out,sent,received", "11,-10,50,5", "11,4.0,50,45", "12,-10,50,0", "12,4.0,50,50"


def test_a_column_with_a_few_values_is_pointed_out_and_a_key_keeps_one(inspect):
    found = inspect(*POWERS)
    assert "'dbm_out' (column 3), which has the 2 values '-10' and '4.0'" in said(found)
    assert "channel.where = { 'dbm_out' = '-10' }" in found["warnings"][0]
    for value, means in ((4, [0.9, 1]), ("-10", [0.1, 0]), ([4, -10], [0.5, 0.5])):
        assert inspect(*POWERS, where={"dbm_out": value})["means"] == [means]
    assert not inspect(*POWERS, where={"DBM_OUT": 4})["warnings"]
    assert not inspect(*POWERS, columns={"ignore": "dbm_out"})["warnings"]


@pytest.mark.parametrize(
    ("where", "words"),
    [
        ({"dbm_out": 5}, r"keeps no row: 'dbm_out' \(column 3\) has '-10' and '4.0'"),
        ({"dbm_ou": 4}, "channel.where: no column is 'dbm_ou'; did you mean 'dbm_out'"),
    ],
)
def test_a_mistake_in_that_key(inspect, where, words):
    with pytest.raises(InputError, match=words):
        inspect(*POWERS, where=where)


def test_that_key_keeps_rows_that_hold_no_number(inspect):
    rows = "ch11,day,ok", "ch11,night,timeout"
    assert inspect("shift,status", *rows, where={"shift": "day"})["means"] == [[1]]


def test_that_key_also_serves_a_grid_and_a_trace(tmp_path):
    (tmp_path / "g.csv").write_text("site,shift,11,12\na,day,0.9,0.8\na,night,0.5,0.4\n")
    found = fairband.inspect(tmp_path / "g.csv", overrides={"channel.where.shift": "night"})
    assert found["means"] == [[0.5, 0.4]]
    (tmp_path / "t.k7").write_text(
        '{"channels": [11]}\ndatetime,src,dst,channel,mean_rssi,pdr,power\n'
        "2024-05-01T10:00:00,1,2,11,-80,0.5,0\n2024-05-01T11:00:00,1,2,11,-70,1,10\n"
    )
    channel = {"model": "trace", "file": tmp_path / "t.k7"}
    assert "which has the 2 values '0' and '10'" in said(fairband.inspect({"channel": channel}))
    assert fairband.inspect({"channel": channel | {"where": {"power": 0}}})["means"] == [[0.5]]


def test_bursts_that_get_shorter_are_no_running_totals(inspect):
    rows = [
        f"{11 + n % 4},2025-06-01 08:0{n}:00,{'900,810' if n < 4 else '300,150'}" for n in range(8)
    ]
    found = inspect("time,sent,received", *rows)
    assert (found["means"], found["warnings"]) == ([[0.8] * 4], [])


def test_counts_that_rise_only_from_site_to_site_are_read(tmp_path):
    rows = "a,11,100,90", "a,15,200,160", "b,11,300,240", "b,15,400,300"
    (tmp_path / "t.csv").write_text("\n".join(["node,channel,sent,received", *rows]))
    found = fairband.inspect(tmp_path / "t.csv")
    assert found["means"] == [[0.9, 0.8], [0.8, 0.75]] and "running totals" in found["warnings"][0]


def test_a_log_in_another_language_is_asked_for_its_columns(tmp_path):
    (tmp_path / "t.csv").write_text("Knoten;Kanal;Quote\nTor;11;0,9\nHof;15;0,5\n")
    with pytest.raises(InputError, match=r"line 1: .* names the sites.*channel\.columns\.site"):
        fairband.inspect(tmp_path / "t.csv")


def test_a_log_of_json_that_was_cut_short_is_named(tmp_path):
    (tmp_path / "t.log").write_text('{"node": "a", "rssi": -70}\n{"node": "a", "rs')
    with pytest.raises(InputError, match="is JSON"):
        fairband.inspect({"channel": {"file": tmp_path / "t.log"}})


@pytest.mark.parametrize("count", ['"1,000"', "1.000", "1 000", "1'000", '"1,000,000"'])
def test_a_thousands_separator_is_named(inspect, count):
    with pytest.raises(InputError, match=r"line 2, column 3: .* thousands separator"):
        inspect("sent,received", f"11,{count},1", "12,500,400")


def test_a_thousands_separator_in_a_frequency_is_named(inspect):
    with pytest.raises(InputError, match=r"line 2, column 2: .* thousands separator"):
        inspect("pdr", '"868,100,000",0.5')


def test_counts_with_three_decimals_have_no_separator(inspect):
    assert inspect("sent,received", "11,100.000,80.000")["means"] == [[0.8]]


def test_missing_minus_signs_are_named_and_a_key_adds_them(inspect):
    log = "rssi", "11,80", "12,60"
    for keys in ({"model": "survey"}, SURVEY):
        with pytest.raises(InputError, match=r"minus signs are missing.*channel\.higher_is"):
            inspect(*log, **keys)
    assert inspect(*log, higher_is="worse", **SURVEY)["snr_db"] == [[15, 35]]


def test_a_log_of_one_link_needs_its_name(tmp_path):
    (tmp_path / "t.csv").write_text("time,channel,sent,received\n1,11,50,45\n2,15,50,20\n")
    with pytest.raises(InputError, match=r"names the sites.*channel\.site_names"):
        fairband.inspect(tmp_path / "t.csv")
    found = fairband.inspect(tmp_path / "t.csv", overrides={"channel.site_names": ["gate"]})
    assert (found["sites"], found["means"]) == (["gate"], [[0.9, 0.4]])


def test_a_run_of_an_earlier_release_resumes_with_the_means_that_it_read(tmp_path):
    def config(**channel):
        return load({"channel": channel}).broker_config()

    stored = config(means=[[0.6]], site_names=["a"], channels=[11]).document
    (tmp_path / "t.csv").write_text("node,channel,sent,pdr\na,11,20,1\na,11,180,0.2\n")
    corrected = config(file=tmp_path / "t.csv")
    assert corrected.resumed_from(stored, False, "0.7.0").channel.means == [[0.6]]
    assert corrected.resumed_from(stored, False, "0.9.0") is None
    (tmp_path / "t.csv").write_text("node,channel,sent,lost (%)\na,11,200,80\n")
    assert config(file=tmp_path / "t.csv").resumed_from(stored, False, "0.7.0")
    (tmp_path / "t.csv").write_text("node,channel,sent,received\na,11,10,5\n")
    assert config(file=tmp_path / "t.csv").resumed_from(stored, False, "0.7.0") is None
