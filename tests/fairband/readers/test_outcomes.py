"""Records of losses that could be read in two ways, and logs that hold several of them."""

import pytest

import fairband
from airlink.errors import InputError

FLOOR = {"noise_floor_dbm": -95}


@pytest.fixture
def inspect(tmp_path):
    def inspect(headings, *rows, model="matrix", above="", **keys):
        """Each row begins with its channel. All are of one site."""
        lines = [f"node,channel,{headings}", *(f"a,{row}" for row in rows)]
        (tmp_path / "t.csv").write_text(above + "\n".join(lines))
        return fairband.inspect({"channel": {"model": model, "file": tmp_path / "t.csv", **keys}})

    return inspect


def warnings(found):
    return " ".join(found["warnings"])


@pytest.mark.parametrize(
    ("heading", "cell"),
    [("result", "5/100 received"), ("pdr", "5% ok"), ("loss", "0% loss"), ("status", "crc_ok=0")],
)
def test_a_number_among_words_is_never_dropped(inspect, heading, cell):
    with pytest.raises(InputError):
        inspect(heading, f"11,{cell}", "12,ok")
    try:
        found = inspect(f"rssi,{heading}", f"11,-60,{cell}", "12,-70,ok", model="survey", **FLOOR)
    except InputError as error:
        assert cell in str(error)
    else:
        assert cell in warnings(found) and "agree" not in " ".join(found["reading"])


@pytest.mark.parametrize(
    ("headings", "rows"),
    [
        ("acked", ["11,1", "11,", "12,0"]),
        ("result", ["11,ok", "11,none", "12,fail"]),
        ("error", ["11,timeout", "11,", "12,ok"]),
        ("sent,received", ["11,100,100", "11,100,", "12,100,80"]),
        ("sent,lost", ["11,100,30", "11,100,", "12,100,20"]),
    ],
)
def test_an_empty_outcome_is_asked_about(inspect, headings, rows):
    with pytest.raises(InputError, match=r"line 3: .* does not say what arrived"):
        inspect(headings, *rows)
    with_levels = (f"{row},9" for row in rows)
    found = inspect(f"{headings},snr", *with_levels, model="survey", reward="snr")
    assert "does not say what arrived in 1 row, first on line 3" in warnings(found)


@pytest.mark.parametrize("loss", [("5", "10"), ("0.5", "1.0"), ("0.005", "0.01"), ("0.5%", "1%")])
def test_counts_settle_the_unit_of_a_loss_beside_them(inspect, loss):
    found = inspect("sent,received,loss", f"11,1000,995,{loss[0]}", f"12,1000,990,{loss[1]}")
    assert found["means"] == [pytest.approx([0.995, 0.99])] and not found["warnings"]


@pytest.mark.parametrize("count", ["dropped", "crc_errors"])
def test_a_share_that_does_not_follow_from_the_counts_is_used(inspect, count):
    found = inspect(f"tx_count,{count},per", "11,1000,0,0.60", "12,1000,1,0.01")
    assert found["means"] == [pytest.approx([0.4, 0.99])] and "alone" in warnings(found)


def test_pings_percentage_may_be_cut_off_or_rounded(inspect):
    found = inspect(
        "sent,received,packet loss", "11,3,1,66", "12,3,1,67", "13,3,2,33.3", "13,0,0,100"
    )
    assert found["means"] == [pytest.approx([1 / 3, 1 / 3, 2 / 3])] and not found["warnings"]


def test_a_loss_in_a_row_without_counts_is_not_dropped(inspect):
    with pytest.raises(InputError):
        inspect("snr,sent,received,loss", "11,9,100,,100", "12,5,100,99,1", model="survey")


@pytest.mark.parametrize(
    ("headings", "rows"),
    [
        ("sent,received,result", ["11,100,85,FAIL", "12,100,99,PASS"]),
        ("PER (%),result", ["11,15,FAIL", "12,1,PASS"]),
        ("per,timeouts", ["11,0.15,1", "12,0.01,0"]),
    ],
)
def test_a_verdict_on_many_packets_does_not_lose_them_all(inspect, headings, rows):
    found = inspect(headings, *rows)
    assert found["means"] == [pytest.approx([0.85, 0.99])]
    assert "alone, site a delivered 0% on channel 11" in warnings(found)


def test_a_flag_counts_where_nothing_else_says_what_arrived(inspect):
    found = inspect("per,status", "11,,timeout", "11,,timeout", "11,0.1,ok")
    assert found["means"] == [[pytest.approx(0.3)]]


def test_two_counts_of_losses_may_add_up(inspect):
    log = "sent,missed,crc_errors", "11,100,0,5", "12,100,10,10"
    assert inspect(*log)["means"] == [[0.95, 0.9]] and "If they add up" in warnings(inspect(*log))
    assert inspect(*log, columns={"lost": "missed"})["means"] == [[1, 0.9]]


def test_a_whole_number_under_loss_may_be_a_count(inspect):
    log = "sent,loss", "11,1000,1", "12,1000,0"
    with pytest.raises(InputError, match=r"count of packets or a share.*columns\.lost"):
        inspect(*log)
    assert inspect(*log, columns={"lost": "loss"})["means"] == [[0.999, 1]]
    assert inspect(*log, columns={"loss": "loss"})["means"] == [[0, 1]]


def test_a_bare_number_among_percentages_is_pointed_out(inspect):
    assert "such as 1, were taken as shares" in warnings(inspect("loss", "11,0.5%", "12,1"))


def test_running_totals_are_asked_about(inspect):
    log = "sent,received", "11,100,100", "11,200,200", "12,300,210", "12,400,220"
    with pytest.raises(InputError, match="running totals"):
        inspect(*log)
    assert inspect(*log, columns={"sent": "sent"})["means"] == [pytest.approx([1, 430 / 700])]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("polls", [(1, 2, 2, 3, 4), (1, 2, 3, 1, 2, 3)], ids=["stall", "reset"])
def test_running_totals_may_stall_or_be_reset(inspect, polls, order):
    log = "sent,received", *(f"11,{100 * n},{70 * n}" for n in polls[::order])
    if order == 1:
        with pytest.raises(InputError, match="running totals"):
            inspect(*log)
    else:  # the newest may come first, or the bursts may get shorter
        assert "running totals" in warnings(inspect(*log))


def test_a_running_total_may_book_a_loss_late(inspect):
    with pytest.raises(InputError, match="running totals"):
        inspect("sent,lost", "11,100,2", "11,200,4", "11,300,104", "11,400,205")


def test_channels_that_happen_to_get_better_are_no_running_totals(inspect):
    found = inspect("sent,received", *(f"{n},100,{5 * n}" for n in range(11, 16)))
    assert found["means"] == [[0.55, 0.6, 0.65, 0.7, 0.75]]


@pytest.mark.parametrize(
    ("headings", "rows", "share"),
    [
        ("lost,crc_error", ["0,1", "1,0", "0,0", "0,0"], 0.5),
        ("received,crc_ok", ["1,0", "1,0", "0,0", "1,1"], 0.25),
        ("received,crc_error", ["1,1", "1,0"], 0.5),
        ("sent,lost,dropped", ["100,95,0"], 0.05),
        ("sent,received,crc_errors", ["100,100,95"], 0.05),
    ],
)
def test_a_packet_has_arrived_only_if_no_column_says_otherwise(inspect, headings, rows, share):
    found = inspect(headings, *(f"11,{row}" for row in rows))
    assert found["means"] == [[share]] and "alone, site a delivered" in warnings(found)


def test_the_columns_that_the_user_names_decide(inspect):
    log = "sent,received,crc_errors", "11,100,80,10"
    assert inspect(*log, columns={"sent": "sent", "lost": "crc_errors"})["means"] == [[0.9]]


def test_a_few_duplicates_are_all_arrived_and_times_are_no_counts(inspect):
    found = inspect("sent,received", "11,100,101")
    assert found["means"] == [[1]] and "duplicates" in warnings(found)
    with pytest.raises(InputError, match="is not a count of packets"):
        inspect("sent,received", "11,1700000000,1700000001")


def test_a_gateways_status_is_asked_about_and_the_answer_holds(inspect):
    log = "snr,stat", "11,9,1", "11,9,-1", "12,5,1"
    with pytest.raises(InputError, match=r"columns\.received"):
        inspect(*log)
    assert inspect(*log, columns={"received": "stat"})["means"] == [[0.5, 1]]


@pytest.mark.parametrize("order", [1, -1])
def test_gaps_on_one_channel_are_not_hidden_by_the_others(inspect, order):
    rows = [f"{channel},{n},9" for channel in range(12, 72) for n in range(100)]
    rows += [f"11,{n},9" for n in range(0, 100, 10)]
    found = inspect("seq,snr", *rows[::order], model="survey")
    assert "skips 89% of its numbers for site a on channel 11" in warnings(found)


@pytest.mark.parametrize("mark", [0, -1, 127])
def test_a_mark_in_the_rssi_voids_the_snr_beside_it(inspect, mark):
    log = "rssi,snr", "11,-120,-15", f"11,{mark},0", "12,-110,-3"
    with pytest.raises(InputError, match=r"line 3, column 3: .* mark for no reading"):
        inspect(*log, model="survey")
    found = inspect(*log, model="survey", no_reading=[mark])
    assert found["snr_db"] == [[-15, -3]]
    assert "averaged" not in " ".join(found["reading"])


def test_a_usual_mark_in_the_rssi_is_asked_about_whatever_the_snr(inspect):
    with pytest.raises(InputError, match="mark for no reading"):
        inspect("rssi,snr", "11,-80,9", "11,-128,-20", model="survey")


def test_an_snr_of_0_beside_a_real_rssi_is_averaged_in(inspect):
    found = inspect("rssi,snr", "11,-120,-4", "11,-116,0", model="survey")
    assert found["snr_db"] == [[-2]] and not found["warnings"]
    assert "were averaged in dB" in " ".join(found["reading"])


def test_a_noise_that_was_never_read_leaves_the_noise_floor(inspect):
    found = inspect("rssi,noise", "11,-60,-256", model="survey", no_reading=[-256], **FLOOR)
    assert found["snr_db"] == [[35]]


def test_an_rssi_may_be_that_of_noise(inspect):
    for log, above in ((("rssi", "11,-60"), "Noise scan\n"), (("rssi,type", "11,-60,noise"), "")):
        with pytest.raises(InputError, match="A scan is no survey"):
            inspect(*log, log[1], model="survey", above=above, **FLOOR)
    found = inspect("rssi", "11,-60", model="survey", above="# Noise floor -95 dBm\n", **FLOOR)
    assert found["snr_db"] == [[35]]


@pytest.mark.parametrize(
    "remark", ["Noise floor measured separately", "Interference level: low", "Noise source: oven"]
)
def test_a_remark_on_the_surroundings_stops_no_log(inspect, remark):
    keys = {"model": "survey", "above": f"# {remark}\n", **FLOOR}
    assert inspect("rssi", "11,-60", **keys)["snr_db"] == [[35]]


def test_a_status_does_not_make_a_survey_of_a_scan(inspect):
    with pytest.raises(InputError, match="A scan is no survey"):
        inspect("rssi,status", "11,-60,ok", model="survey", above="# Noise scan\n", **FLOOR)


def test_a_title_that_says_how_it_was_measured_still_gives_the_unit(inspect):
    above = "# PER in percent, each channel measured separately\n"
    assert inspect("per", "11,1.5", "12,0.5", above=above)["means"] == [[0.985, 0.995]]


@pytest.mark.parametrize(
    ("headings", "rows"),
    [
        ("Packets sent,Success (%)", ["11,1000,90", "12,1000,50"]),
        ("sent,lost (%)", ["11,200,10", "12,200,50"]),
        ("sent,received,lost %", ["11,200,180,10", "12,200,100,50"]),
        ("rssi,sent,ack", ["11,-60,200,180", "12,-80,200,100"]),
    ],
)
def test_beside_sent_a_percentage_is_a_share_and_an_ack_a_count(inspect, headings, rows):
    assert inspect(headings, *rows)["means"] == [[0.9, 0.5]]


@pytest.mark.parametrize(
    ("headings", "rows", "cause"),
    [
        ("sent,received,crc_errors", ["-60,1000,400,0", '-60,"1,000",500,0'], "thousands"),
        ("sent,received,crc_errors", ["-60,100,40,0", "-60,100,120,0"], "more than the 100 sent"),
        ("sent,received", ["-60,100,5", "-60,100,120", ",100,0"], "more than the 100 sent"),
        ("sent,received,failed", ["-60,100,40,0", "-60,100,120,0"], "more than the 100 sent"),
        ("sent,received,status", ["-60,100,40,ok", "-60,100,120,ok"], "more than the 100 sent"),
        ("status,crc_error", ["-60,timeout,0", "-60,busy,0"], "does not say whether"),
    ],
)
def test_no_lesser_record_stands_in_for_one_that_cannot_be_read(inspect, headings, rows, cause):
    for keys in ({}, {"model": "survey", "reward": "delivery", **FLOOR}):
        with pytest.raises(InputError, match=cause):
            inspect(f"rssi,{headings}", *(f"11,{row}" for row in rows), **keys)


def test_a_negation_clears_only_the_failure_that_it_stands_beside(inspect):
    lost = ["ERR_NO_ACK", "OT_ERROR_NO_ACK", "ERR_NO_ROUTE", "timeout (no response)", "no ack"]
    arrived = ["no error", "No CRC errors", "OT_ERROR_NONE", "error-free", "not lost"]
    found = inspect("status", *(f"11,{one}" for one in lost), *(f"12,{one}" for one in arrived))
    assert found["means"] == [[0, 1]]


@pytest.mark.parametrize("status", ["no packet (lost)", "RX_NO_PACKET_TIMEOUT", "no bit errors"])
def test_a_negation_that_could_go_either_way_is_asked_about(inspect, status):
    with pytest.raises(InputError, match="does not say whether the packet arrived"):
        inspect("status", "11,ok", f"11,{status}")


def test_an_ack_bit_beside_the_packets_sent_is_still_no_count(inspect):
    assert inspect("sent,pdr,ack_flag", "11,100,0.9,1", "12,100,0.5,1")["means"] == [[0.9, 0.5]]


def test_counts_stand_in_for_a_status_that_cannot_be_read(inspect):
    found = inspect("received,dropped,status", "11,90,10,done")
    assert found["means"] == [[0.9]] and "'status' (column 5) was not used" in warnings(found)


def test_shares_are_held_against_the_counts_in_one_unit(inspect):
    assert "disagrees" in warnings(inspect("sent,received,pdr", "11,100,1,1.0", "12,100,50,0.5"))
    assert not warnings(inspect("sent,received,pdr", "11,100,1,1.0", "12,100,50,50"))


def test_an_average_above_the_sites_is_pointed_out(tmp_path):
    (tmp_path / "t.csv").write_text("site,11,12,13\nAverage,.7,.7,.7\na,.9,.5,.7\nb,.5,.9,.7")
    found = fairband.inspect(tmp_path / "t.csv")
    assert "'Average' on line 2 was taken as a site" in warnings(found)
