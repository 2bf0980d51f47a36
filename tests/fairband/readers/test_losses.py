"""What a file says about losses is used, or asked about, or known not to matter."""

import random
from collections import Counter

import numpy as np
import pytest

import fairband
from airlink.errors import InputError
from fairband.readers.headings import read_heading

FLOOR = {"noise_floor_dbm": -95}
# The stronger channel of each site is the one that loses its packets.
CELLS = [("kiln", 11, -66, 1), ("kiln", 20, -79, 19), ("mill", 11, -81, 18), ("mill", 20, -69, 2)]
DELIVERY = [[0.05, 0.95], [0.9, 0.1]]


@pytest.fixture
def inspect(tmp_path):
    def inspect(text, model="survey", **keys):
        (tmp_path / "t.csv").write_text(text)
        return fairband.inspect({"channel": {"model": model, "file": tmp_path / "t.csv", **keys}})

    return inspect


def totals(heading, cell):
    """A row for each burst of 20 packets."""
    rows = (f"{s},{c},{level},{cell(got)}" for s, c, level, got in CELLS)
    return "\n".join([f"node,channel,rssi,{heading}", *rows])


def packets(heading, arrived, lost):
    """A row for each packet. A corrupt frame has a level too."""
    rows = (
        f"{s},{c},{level},{arrived if n < got else lost}"
        for s, c, level, got in CELLS
        for n in range(20)
    )
    return "\n".join([f"node,channel,rssi,{heading}", *rows])


RECORDS = [
    totals("pdr", lambda got: got / 20),
    totals("PRR", lambda got: 5 * got),
    totals("PER (%)", lambda got: 100 - 5 * got),
    totals("packetLoss", lambda got: f"{100 - 5 * got}%"),
    totals("frame_error_rate", lambda got: (20 - got) / 20),
    totals("tx_count,rx_count", lambda got: f"20,{got}"),
    totals("dropped,packets sent", lambda got: f"{20 - got},20"),
    totals("ok,failed", lambda got: f"{got},{20 - got}"),
    packets("crc_ok", "True", "False"),
    packets("crc_error", 0, 1),
    packets("acked", "yes", "no"),
    packets("status", "CRC_OK", "NO_ACK"),
    packets("result", "success", "timeout"),
    packets("rx_status", "ERR_NONE", "ERR_CRC_MISMATCH"),
    packets("acked", "yes", ""),
    packets("error", "none", "timeout"),
    "\n".join(
        ["node,channel,rssi"]
        + [f"{s},{c},{level if n < got else ''}" for s, c, level, got in CELLS for n in range(20)]
    ),
]


@pytest.mark.parametrize("text", RECORDS, ids=lambda text: text.split("\n")[0][13:])
def test_losses_that_contradict_the_levels_are_asked_about_and_the_answer_holds(inspect, text):
    with pytest.raises(InputError, match=r"kiln delivered 5% on channel 11.*channel\.reward"):
        inspect(text, **FLOOR)
    assert inspect(text, reward="delivery", **FLOOR)["means"] == DELIVERY
    by_levels = inspect(text, reward="snr", **FLOOR)
    assert by_levels["snr_db"] == [[29, 16], [14, 26]]
    assert any("the levels were used, but" in warning for warning in by_levels["warnings"])


@pytest.mark.parametrize("text", RECORDS[:-1], ids=lambda text: text.split("\n")[0][18:])
def test_without_levels_they_are_the_means(inspect, text):
    assert inspect(text, "matrix")["means"] == DELIVERY
    assert inspect(text.replace("rssi", "battery"))["means"] == DELIVERY


def test_losses_that_fit_the_levels_change_no_mean(inspect):
    plain = inspect("node,channel,snr\na,11,20\na,12,0\n", phy="802.15.4", fading="rayleigh")
    text = "node,channel,snr,pdr\na,11,20,{}\na,12,0,{}\n"
    fitting = inspect(text.format(*plain["means"][0]), phy="802.15.4", fading="rayleigh")
    assert (fitting["means"], fitting["warnings"]) == (plain["means"], plain["warnings"])
    assert "the losses agree with the levels" in " ".join(fitting["reading"])
    assert "delivered 40% on channel 12" in inspect(text.format(1, 0.4))["warnings"][0]
    with pytest.raises(InputError, match=r"delivered 30% on channel 11 .* should arrive"):
        inspect(text.format(0.3, 0.3), phy="802.15.4", fading="rayleigh")


def test_a_channel_that_delivered_without_a_level_is_pointed_out(inspect):
    found = inspect("node,channel,snr,pdr\na,11,,0.9\na,12,9,1\n")
    assert "delivered 90% on channel 11, which has no level" in found["warnings"][0]


def test_one_unlucky_packet_is_no_contradiction_and_its_level_is_left_out(inspect):
    text = "node,channel,snr,crc_ok\na,11,20,1\na,11,2,0\na,11,20,1\na,12,9,1\n"
    assert inspect(text)["snr_db"] == [[20, 9]]


def test_a_column_that_runs_an_unknown_way_is_asked_about(inspect):
    with pytest.raises(InputError, match=r"line 2, column 4.*arrivals or losses.*\.lost"):
        inspect(text := packets("status", 0, 1), "matrix")
    assert "'status' (column 4) was not used" in inspect(text, **FLOOR)["warnings"][0]
    assert inspect(text, columns={"lost": "status"}, reward="delivery")["means"] == DELIVERY
    assert inspect(text, columns={"ignore": "status"}, **FLOOR)["snr_db"] == [[29, 16], [14, 26]]


def test_a_count_that_is_taken_for_a_flag_erases_no_level(inspect):
    text = "node,channel,snr,rx_errors\na,11,20,1\na,12,9,0\n"
    found = inspect(text)
    assert found["snr_db"] == [[20, 9]] and "'rx_errors'" in found["warnings"][0]


def test_an_empty_row_among_shares_of_bursts_is_left_out_with_a_warning(inspect):
    found = inspect("node,channel,pdr,rssi\na,11,0.9,-70\na,11,,\na,12,0.8,-75\n", "matrix")
    assert found["means"] == [[0.9, 0.8]]
    assert "Such rows were left out" in found["warnings"][0]


def test_a_packet_with_only_one_of_its_levels_has_arrived(inspect):
    text = "node,channel,crc_error,rssi,snr\na,11,0,-70,9\na,11,0,,8\na,12,0,,\na,12,0,-80,3\n"
    assert inspect(text, "matrix")["means"] == [[1, 0.5]]
    assert inspect(text + "a,12,0,,-128\na,12,0,,0\n", "matrix")["means"] == [[1, 0.25]]


def test_rows_without_a_level_count_beside_a_flag_that_they_lack(inspect):
    text = "node,channel,snr,pdr\na,11,20,1\n" + "a,11,,\n" * 19 + "a,12,9,1\n"
    assert inspect(text, reward="delivery")["means"] == [[0.05, 1]]


@pytest.mark.parametrize("keys", [{"model": "matrix"}, {"reward": "delivery", **FLOOR}])
@pytest.mark.parametrize(
    ("heading", "rows", "share"),
    [
        ("crc_ok", ["-60,1", "-60,0", ",", ","], 0.25),
        ("crc_error", ["-60,0", ",0", ",0", ",0"], 0.25),
        ("crc_error", [",0", ",0"], 0),
        ("crc_ok", ["-60,1", "-60,0", ",1", ",1"], 0.75),
        ("lost", ["-60,0", ",0", ",0", ",1"], 0.75),
        ("status", ["-60,ok", "-60,never received"], 0.5),
    ],
)
def test_a_row_without_a_level_is_lost_unless_a_flag_says_that_it_came(
    inspect, heading, rows, share, keys
):
    lines = [f"node,channel,rssi,{heading}", "a,12,-75,ok"]
    text = "\n".join(lines + [f"a,11,{row}" for row in rows])
    assert inspect(text, **keys)["means"] == [[share, 1]]


def column(heading, *cells):
    rows = (f"a,{11 + n},-80,{cell}" for n, cell in enumerate(cells))
    return "\n".join([f"node,channel,rssi,{heading}", *rows])


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (column("Packet Loss (%)", 0, 0.5, 1), "says percent, but no value is over 1"),
        (column("rx_errors", 0, 7), "'7' is a count"),
        (column("status", "ok", "timeout", "busy"), "'busy' does not say whether"),
        (column("status", "CRC_BAD", "partly received"), "'partly received' does not say"),
        (column("received,sent", "5,20", "30,20"), "'30' is more than the 20 sent"),
    ],
    ids=lambda value: value[-16:],
)
def test_losses_that_cannot_be_read_stop_what_rests_on_them_and_else_warn(inspect, text, reason):
    for keys in ({"model": "matrix"}, {"reward": "delivery", **FLOOR}):
        with pytest.raises(InputError, match=reason):
            inspect(text, **keys)
    assert reason in inspect(text, **FLOOR)["warnings"][0]
    assert inspect(text, columns={"ignore": 4}, **FLOOR)["warnings"] == []


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (column("status", "ok", "busy"), "'busy' does not say whether the packet arrived"),
        (column("rx_errors", 0, 7), "'7' is a count"),
        (column("link_quality", 120, 255), None),
        (column("lqi", 5, 99), None),
    ],
    ids=lambda value: str(value)[-16:],
)
def test_a_column_that_may_record_losses_gets_a_warning(inspect, text, warning):
    warnings = inspect(text, **FLOOR)["warnings"]
    assert [warning in one for one in warnings] == [True] * bool(warning)


def test_the_question_about_the_measure_names_the_counts(inspect):
    text = "node,channel,tx,rx\na,11,50,50\na,12,50,25\n"
    with pytest.raises(InputError, match=r"columns\.sent or .*\.received or .*\.lost"):
        inspect(text, "matrix")
    assert inspect(text, "matrix", columns={"sent": "tx", "received": "rx"})["means"] == [[1, 0.5]]


def test_marks_are_noticed_even_where_they_are_the_majority(inspect):
    with pytest.raises(InputError, match="mark for no reading"):
        inspect("site,11,12,13\na,-70,0,0\nb,0,0,-80\n", **FLOOR)


def test_harmless_columns_raise_no_warning(inspect):
    text = totals(
        "time_utc,lqi,battery_mv,tx_power_dbm,path_loss_db", lambda got: f"{got}," * 4 + "7"
    )
    assert inspect(text, **FLOOR)["warnings"] == []


def test_gaps_in_a_counter_are_pointed_out(inspect):
    def log(step):
        rows = (f"{s},{11 + n % 2},{step * n},9" for n in range(10) for s in "ab")
        return " ".join(inspect("\n".join(["node,channel,seq,snr", *rows]))["warnings"])

    assert "skips" not in log(1) and "'seq' (column 3) skips" in log(4)


def test_no_column_of_losses_is_passed_over_in_silence(inspect):
    stems = ["per", "loss", "lost", "errors", "fail", "drop", "crc", "status", "pdr", "ack", "nok"]
    stems += ["Verlust", "pertes", "retries", "tries", "etx", "bad", "c7", "count", "rate", "plr"]
    forms = ["{}", "packet_{}", "{}_rate", "{} (%)", "avg {}", "link_{}", "{}Count", "rx {} 2"]
    outcomes = Counter()
    for rng in map(random.Random, range(150)):
        levels = np.array([rng.sample(range(-88, -60), 3) for _ in range(2)])
        heading, scale = rng.choice(forms).format(rng.choice(stems)), rng.choice([1, 100])
        clean = [f"{'ab'[s]},{11 + c},{level}" for (s, c), level in np.ndenumerate(levels)]
        chosen = inspect("\n".join(["node,channel,rssi", *clean]), **FLOOR)["assignment"]
        lost = np.zeros((2, 3))
        lost[0, chosen[0] - 11] = rng.choice([0.4, 0.9, 1])
        written = (
            1 - lost
            if any(word in heading for word in ("pdr", "ack")) and "packet" not in heading
            else lost
        )
        rows = [f"{row},{scale * share:g}" for row, share in zip(clean, written.flat, strict=True)]
        try:
            found = inspect("\n".join([f"node,channel,rssi,{heading}", *rows]), **FLOOR)
        except InputError as error:
            assert heading in str(error)
            outcomes["asked"] += 1
        else:
            is_only_quoted = read_heading(heading).role in (None, "sent")
            notes = found["warnings"] + found["reading"] * is_only_quoted
            warned = any(heading in note for note in notes)
            assert warned or found["assignment"][0] != chosen[0], heading
            outcomes["warned"] += warned
    assert min(outcomes["asked"], outcomes["warned"]) > 15


@pytest.mark.parametrize(
    "opening",
    [
        "Packet error rate by channel\nsite,11,20",
        "# PER, March\nsite,11,20",
        "Share of packets not delivered\nsite,11,20",
        "Lower is better\nsite,11,20",
        "site,ch11 (PER),ch20 (PER)",
        "site,loss_11,loss_20",
        "site,11 (busy),20 (busy)",
        "Site,Channel occupancy,\n,11,20",
    ],
)
def test_a_grid_that_says_more_is_worse_is_asked_about(inspect, opening):
    text = f"{opening}\nkiln,95%,5%\nmill,0.1,0.9\n"
    with pytest.raises(InputError, match=r"higher is worse.*channel\.higher_is"):
        inspect(text, "matrix")
    assert inspect(text, "matrix", higher_is="worse")["means"] == DELIVERY
    assert inspect(text, "matrix", higher_is="better")["means"] == [[0.95, 0.05], [0.1, 0.9]]


def test_path_loss_is_turned_round_and_noise_never_is(inspect):
    with pytest.raises(InputError, match="higher is worse"):
        inspect(text := "Path loss in dB\nsite,11,20\nkiln,66,79\n")
    assert inspect(text, higher_is="worse", **FLOOR)["snr_db"] == [[29, 16]]
    for keys, words in (({}, "higher is worse"), ({"higher_is": "worse"}, "interferers")):
        with pytest.raises(InputError, match=words):
            inspect("site,11 (noise),20 (noise)\nkiln,-66,-79\n", **FLOOR, **keys)
    with pytest.raises(InputError, match="higher_is says how to read a file"):
        fairband.inspect({"channel": {"means": [[0.1]], "higher_is": "worse"}})


def test_a_column_of_losses_cannot_be_named_as_delivery_by_mistake(inspect):
    with pytest.raises(InputError, match=r"higher is worse.*columns\.loss"):
        inspect(totals("per", lambda got: 1 - got / 20), "matrix", columns={"delivery": "per"})


@pytest.mark.parametrize("mark", [-1, 0, 127, -99, -127, -128, -157, -999])
def test_a_mark_for_no_reading_is_never_averaged_in(inspect, mark):
    text = f"node,channel,rssi\na,11,-70\na,11,{mark}\na,11,-72\na,12,-85\n"
    with pytest.raises(InputError, match=r"line 3, column 3.*channel\.no_reading"):
        inspect(text, **FLOOR)
    assert inspect(text, no_reading=[mark], **FLOOR)["snr_db"] == [[24, 10]]


@pytest.mark.parametrize(
    ("rows", "marks"),
    [
        ("a,11,-128\nb,11,-123", [-128]),
        ("a,11,-128\nb,11,-62\nb,11,-127", [-128, -127]),
        ("a,11,-100\nb,11,-95", [-100]),
    ],
)
def test_another_low_level_hides_no_mark(inspect, rows, marks):
    text = f"node,channel,rssi\na,11,-60\n{rows}\n"
    for known in range(len(marks)):
        with pytest.raises(InputError, match=f"'{marks[known]}' looks like a radio's mark"):
            inspect(text, no_reading=marks[:known] or None, **FLOOR)
    assert inspect(text, no_reading=marks, **FLOOR)["snr_db"][0] == [35]


@pytest.mark.parametrize(
    "text", ["site,11,12\na,-70,-128\n", "node,channel,rssi\na,1,-128\na,1,-124\n"]
)
def test_a_usual_mark_that_is_taken_as_a_level_is_pointed_out(inspect, text):
    assert "-128 was taken as a level" in inspect(text, **FLOOR)["warnings"][0]
    assert "-128" not in " ".join(inspect(text, no_reading=[], **FLOOR)["warnings"])


def test_a_sensitive_radio_may_measure_minus_128(inspect):
    lora = "node,channel,rssi\na,1,-128\na,1,-124\na,2,-105\na,2,-128\n"
    assert inspect(lora, noise_floor_dbm=-130)["snr_db"] == [[4, 13.5]]
    lone = "node,channel,rssi\na,1,-128\na,1,-100.5\n"
    assert inspect(lone, noise_floor_dbm=-130, no_reading=[])["snr_db"] == [[15.75]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Tool-1.0,a=b\nMAC,SSID,Channel,RSSI\n0:1,cafe,1,-50\n", "names networks"),
        ("BSSID, channel, Power, ESSID\n0:1, 1, -50, cafe\n", "names networks"),
        ("room,ssid,channel,rssi\na,cafe,1,-50\na,shop,6,-80\n", "names networks"),
        ("slot,11,12\n" + "".join(f"{n},0.5,0.2\n" for n in range(900)), "heads times"),
        ("distance,rssi24,freq24\n" + "100,-70,2412\n300,-80,2437\n" * 70, r"columns\.site"),
    ],
    ids=lambda value: value[:20],
)
def test_something_else_is_named_as_such_and_no_limit_is_blamed(inspect, text, words):
    with pytest.raises(InputError, match=words) as caught:
        inspect(text, **FLOOR)
    assert "limit" not in str(caught.value)


@pytest.mark.parametrize(
    "text",
    [",11,12\n" + "".join(f"{n},0.5,0.2\n" for n in range(900)), "0,1,1\n" * 900],
    ids=["counted", "bare"],
)
def test_a_long_table_without_a_telling_heading_has_too_many_sites(inspect, text):
    with pytest.raises(InputError, match="limit of 128 sites, one to a row"):
        inspect(text, "matrix")


def test_what_only_resembles_those_is_read(inspect):
    assert inspect("room,ssid,channel,snr\na,ours,1,9\na,ours,6,8\n")["snr_db"] == [[9, 8]]
    assert inspect("index,c0,c1\n0,0.5,1\n1,1,0\n", "matrix")["means"] == [[0.5, 1], [1, 0]]
    assert inspect("index,c0,c1\n0,0,1\n1,1,0\n", "matrix", names=True)["means"] == [[0, 1], [1, 0]]


@pytest.mark.parametrize(
    ("text", "model", "key", "values"),
    [
        ("node,freq,level\n,MHz,dB\na,868,9\na,869,8\n", "survey", "snr_db", [[9, 8]]),
        ("node,channel,pdr\n-,-,[%]\na,11,90\na,12,0.5\n", "matrix", "means", [[0.9, 0.005]]),
        ("site,11,12\nunit,dB,dB\na,9,8\n", "survey", "snr_db", [[9, 8]]),
        ("site,11,12\n,%,%\na,90,1\n", "matrix", "means", [[0.9, 0.01]]),
        ("site,11,12\n,%,%\na,57.7,1e-5\n", "matrix", "means", [[0.577, 1e-7]]),
    ],
)
def test_a_row_of_units_belongs_to_the_header(inspect, text, model, key, values):
    found = inspect(text, model)
    assert (found["sites"], found[key]) == (["a"], values)
