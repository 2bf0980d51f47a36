"""A few plain phrases keep a table from being read upside down. Other text is quoted."""

import openpyxl
import pytest
from openpyxl.comments import Comment

import fairband
from airlink.errors import InputError

SHARES = "site,11,15,20\ndoor,0.02,0.3,0.05\ndock,0.4,0.01,0.1\n"
LEVELS = "site,11,15,20\ndoor,-68,-77,-71\ndock,-76,-86,-80\n"
AS_WRITTEN = [[0.02, 0.3, 0.05], [0.4, 0.01, 0.1]]
REVERSED = [[0.98, 0.7, 0.95], [0.6, 0.99, 0.9]]
SURVEY = {"model": "survey", "noise_floor_dbm": -95}
PIVOT = SHARES.replace("site,11,15,20", "channel,11,15,20\nsite,,,")


@pytest.fixture
def inspect(tmp_path):
    def inspect(text, name="t.csv", edit=None, **keys):
        """A name that ends in xlsx makes a workbook, which `edit` may change."""
        if name.endswith("xlsx"):
            book = openpyxl.Workbook()
            for line in text.splitlines():
                book.active.append([cell or None for cell in line.split(",")])
            if edit:
                edit(book)
            book.save(tmp_path / name)
        else:
            (tmp_path / name).write_text(text)
        return fairband.inspect({"channel": {"model": "matrix", "file": tmp_path / name, **keys}})

    return inspect


@pytest.mark.parametrize("name", ["t.csv", "t.xlsx"])
@pytest.mark.parametrize(
    "text",
    [
        "{0},,,\n" + SHARES,
        ",{0},,\n" + SHARES,
        "Site,{0},,\n" + SHARES.removeprefix("site"),
        "{0},Channel,,\n" + SHARES,
        ",{0},{0},{0}\n" + PIVOT,
        "{0},,,\n" + SHARES.partition("\n")[2],
    ],
    ids=lambda text: text[:16],
)
def test_a_title_that_looks_like_a_heading_is_a_title(inspect, text, name):
    assert inspect(text.format("pdr"), name)["means"] == AS_WRITTEN
    with pytest.raises(InputError, match="higher is worse"):
        inspect(text.format("per"), name)
    assert inspect(text.format("per"), name, higher_is="worse")["means"] == REVERSED


def test_a_merged_title_over_levels(inspect):
    found = inspect(
        ",RSSI (dBm),,\n" + LEVELS, "t.xlsx", lambda b: b.active.merge_cells("B1:D1"), **SURVEY
    )
    assert found["snr_db"][0] == [27, 18, 24]


@pytest.mark.parametrize(
    "title",
    [
        "Packet loss, noise floor -95 dBm",
        "Packet error rate of each channel measured separately",
        "Received 12/05: packet error rate",
        "Packet loss against signal to noise ratio",
        "Packet error rate at SNR 10 dB",
        "PER BY CHANNEL",
        "per by channel",
        "Duty cycle",
        "Packet loss during throughput test",
    ],
)
def test_a_title_that_says_more_is_worse_stops_the_reading(inspect, title):
    with pytest.raises(InputError, match=r"line 1: .* higher is worse"):
        inspect(f"{title}\n{SHARES}")


@pytest.mark.parametrize(
    "title", ["Free-space path loss (dB)", "Signal attenuation", "Path loss model output"]
)
def test_a_title_of_path_losses_stops_the_reading(inspect, title):
    with pytest.raises(InputError, match="If they are path losses"):
        inspect(f"{title}\n{LEVELS}", **SURVEY)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("Delivery under full load\n" + SHARES, {}),
        ("Floor 1 - PDR per channel\n" + SHARES, {}),
        ("Per-channel delivery\n" + SHARES, {}),
        ("# t.csv\n" + SHARES, {}),
        ("# Higher is better, lower is worse\n" + SHARES, {}),
        ("# Delivery. Missing values were set to 0\n" + SHARES, {}),
        ("# Packet reception ratio (1 - PER)\n" + SHARES, {}),
        ("# Delivery. Duty cycle: 1%\n" + SHARES, {}),
        ("# RSSI. Noise floor: -95dBm\n" + LEVELS, SURVEY),
        ("# Signal/interference ratio (dB)\n" + LEVELS, SURVEY),
        ("# RSSI with 10 dB attenuation\n" + LEVELS, SURVEY),
        ("# RSSI in dBm, cable loss 2 dB\n" + LEVELS, SURVEY),
        ("RSSI survey, Energy Centre\n" + LEVELS, SURVEY),
    ],
    ids=lambda value: str(value)[:16],
)
def test_a_clean_title_is_only_quoted(inspect, text, keys):
    found = inspect(text, **keys)
    assert not found["warnings"]
    assert f"{text.splitlines()[0].strip('# ')!r} (line 1)" in found["reading"][2]


@pytest.mark.parametrize(
    "title",
    [
        "Duty roster: night shift",
        "Lost property office",
        "Busy warehouse, March",
        "RESULTS PER DAY",
        "Per floor averages",
        "Paketverlust",
        "Non-delivery ratio",
        "No ACK ratio",
    ],
)
def test_prose_is_quoted_beside_what_the_values_were_taken_for(inspect, title):
    found = inspect(f"{title}\n{SHARES}")
    assert (found["means"], found["warnings"]) == (AS_WRITTEN, [])
    assert found["reading"][:3] == [
        "t.csv: the values were taken for the share of packets delivered.",
        "t.csv: the best is site dock on channel 11, which delivers 40%, and the worst is site "
        "dock on channel 15, which delivers 1%.",
        f"t.csv: this text was left out: {title!r} (line 1).",
    ]


@pytest.mark.parametrize(
    ("text", "keys", "warns"),
    [
        ("Loss (1 - PDR)\n" + SHARES, {}, True),
        ("PER TEST RESULTS\n" + SHARES, {}, True),
        ("# Frame loss in free space\n" + SHARES, {}, True),
        ("Noise floor - 12 March\n" + LEVELS, SURVEY, True),
        ("# Noise floor: -95 dBm\n" + LEVELS, SURVEY, False),
    ],
    ids=lambda value: str(value)[:16],
)
def test_a_title_that_begins_with_a_heading_of_losses_gets_a_warning(inspect, text, keys, warns):
    assert ("taken as better, despite" in " ".join(inspect(text, **keys)["warnings"])) == warns


@pytest.mark.parametrize(
    "text",
    [
        "site,rssi_11,rssi_15\na,78,58\n",
        "site,11 (dBm),15 (dBm)\na,78,58\n",
        "site,11,15\na,78 dBm,58 dBm\n",
        "RSSI (dBm),ch11,ch15\na,78,58\n",
        "Mean RSSI\nsite,11,15\na,78,58\n",
    ],
)
def test_a_grid_of_rssi_without_minus_signs_is_not_taken_for_snr(inspect, text):
    with pytest.raises(InputError, match="minus signs are missing"):
        inspect(text, model="survey")
    assert inspect(text, higher_is="worse", **SURVEY)["snr_db"] == [[17, 37]]


@pytest.mark.parametrize("title", ["Noise floor (dBm)", "# Noise scan, hall B", "Energy scan"])
def test_a_scan_of_noise_is_named_at_once(inspect, title):
    with pytest.raises(InputError, match=r"scan of noise.*interferers"):
        inspect(f"{title}\n{LEVELS}", **SURVEY)


def with_column(heading, first, second):
    rows = zip(SHARES.splitlines(), (heading, first, second), strict=True)
    return "\n".join(map(",".join, rows))


def on_notes(text):
    return lambda book: book.create_sheet("Notes").append([text])


def commented(text):
    return lambda book: setattr(book.active["B1"], "comment", Comment(text, "Kim"))


@pytest.mark.parametrize("text", ["PER", "packet loss"])
def test_what_a_column_repeats_in_every_row_is_a_title(inspect, text):
    with pytest.raises(InputError, match=r"column 5: .* higher is worse"):
        inspect(with_column("metric", text, text))
    assert inspect(with_column("metric", text, text), higher_is="worse")["means"] == REVERSED


@pytest.mark.parametrize(
    ("text", "name", "edit"),
    [
        (SHARES, "packet_loss.csv", None),
        (SHARES, "t.xlsx", on_notes("All values are packet error rates")),
        (SHARES, "t.xlsx", commented("Kim:\nLower is better")),
        ("PDR under heavy packet loss\n" + SHARES, "t.csv", None),
        ("No packet loss expected\n" + SHARES, "t.csv", None),
        ("Delivery failure rate\n" + SHARES, "t.csv", None),
        ("# Note: channel 15 has high packet loss\n" + SHARES, "t.csv", None),
        (SHARES + "\nNote: packet loss on channel 15 is caused by Wi-Fi", "t.csv", None),
        (with_column("notes", "", "packet loss"), "t.csv", None),
        (with_column("Values: packet error rate", "", ""), "t.csv", None),
    ],
)
def test_such_a_phrase_anywhere_else_gets_a_warning(inspect, text, name, edit):
    found = inspect(text, name, edit)
    assert found["means"] == AS_WRITTEN
    assert "higher values were taken as better, despite" in found["warnings"][0]
    assert not inspect(text, name, edit, higher_is="better")["warnings"]


@pytest.mark.parametrize("title", ["Noise floor subtracted", "Level above noise floor, dB"])
def test_a_remark_on_the_noise_stops_no_survey(inspect, title):
    assert inspect(f"# {title}\n{LEVELS}", **SURVEY)["snr_db"][0] == [27, 18, 24]


def test_a_log_may_name_its_measure_in_a_column(inspect):
    text = "node,channel,metric,value\na,11,PER,0.1\na,12,PER,0.2\n"
    with pytest.raises(InputError, match=r"column 3: 'PER' names values of which higher is worse"):
        inspect(text, columns={"delivery": "value"})


def test_percent_in_a_title_counts_as_in_a_heading(inspect):
    assert inspect("PDR (%)\nsite,11,15\na,99,0.5\n")["means"] == [[0.99, 0.005]]
    assert inspect("Loss in %\nnode,channel,loss\na,11,1.5\n")["means"] == [[0.985]]
    assert "taken as shares" in inspect("PDR (%)\n" + SHARES)["warnings"][0]
    assert not inspect("PDR at 50% power\n" + SHARES)["warnings"]
    assert "taken as shares" in inspect("Loss in %\nnode,channel,loss\na,11,0.5\n")["warnings"][0]
    with pytest.raises(InputError, match="says percent, but no value is over 1"):
        inspect("Packet loss (%)\n" + SHARES, higher_is="worse")


@pytest.mark.parametrize(
    ("text", "edit"),
    [
        (SHARES.replace("site", "PER (%)"), None),
        (SHARES, lambda book: setattr(book.active, "title", "PER (%)")),
        (SHARES, on_notes("Unit: %")),
    ],
)
def test_small_losses_that_may_be_in_percent_are_asked_about(inspect, text, edit):
    with pytest.raises(InputError, match="says percent, but no value is over 1"):
        inspect(text, "t.xlsx", edit, higher_is="worse")


def test_percent_of_something_else_scales_no_value(inspect):
    log = "# columns: node, channel, per, battery (%)\nnode,channel,per,battery\na,11,0.1,90\n"
    assert inspect(log)["means"] == [[0.9]]
    assert inspect(log.partition("\n")[2], "t.xlsx", on_notes("Duty cycle (%)"))["means"] == [[0.9]]
    with pytest.raises(InputError, match=r"'1.02' is outside"):
        inspect("# PDR, valve position in %\nsite,11,15\na,0.9,1.02\n")


@pytest.mark.parametrize(
    ("foot", "sites"),
    [
        ("Average,0.21,0.155,0.075\nMin,0.02,0.01,0.05\nMax.,0.4,0.3,0.1", []),
        ("Worst case,0.02,0.01,0.05\nMedian:,0.21,0.155,0.075", []),
        ("All,0.21,0.155,0.075\nStd. deviation,0.2,0.1,0", []),
        ("Worst link,0.02,0.01,0.05\nRange,0.38,0.29,0.05", []),
        ("Average,0.21,0.155,0.075\nWorst corner,0,0,0", ["Worst corner"]),
        ("Max,0.5,0.5,0.5", ["Max"]),
        ("Range,0.4,0.3,0.1", []),
        ("Max,0.4,0.01,0.05", ["Max"]),
        ("median,0.1,0.1,0.1\nroof,0.2,0.2,0.2", ["median", "roof"]),
        ("lowest floor,0.02,0.01,0.05\ntop,0.3,0.3,0.3", ["lowest floor", "top"]),
    ],
)
def test_statistics_at_the_foot_are_no_sites(inspect, foot, sites):
    found = inspect(SHARES + foot)
    assert found["sites"] == ["door", "dock", *sites]
    assert ("was taken as a site" in " ".join(found["warnings"])) == bool(sites)


def test_a_pivot_table_of_excel(inspect):
    text = "Average of pdr,Column Labels,,\n" + SHARES.replace("site", "Row Labels")
    assert inspect(text + "Grand Total,0.21,0.155,0.075", "t.xlsx")["means"] == AS_WRITTEN
    assert inspect("Average of rssi,channel,,\n" + LEVELS, **SURVEY)["snr_db"][0] == [27, 18, 24]
    with pytest.raises(InputError, match="scan of noise"):
        inspect("Average of noise,channel,,\n" + LEVELS, **SURVEY)
