"""What the console, the reports and the dashboard say, held against the figures."""

import re

import pytest

from airlink.wording import named
from fairband.runs.reporting import write_report
from fairband.runs.running import Run, Setup
from fairband.scenario.loading import load
from monitor.phrases import hopping_note, standing
from tests.support.results import played, write_scenario

ONE_POOR_CHANNEL = [[0.1, 1, 1]] * 3  # γ* is 0.1, and hopping gives every link 0.7
ONE_GOOD_CHANNEL_EACH = [[0.9, 0.1], [0.1, 0.9]]  # γ* is 0.9, and hopping gives 0.5
GAMMA_STAR = "the most that a fixed channel assignment can give the worst link"


def flat(text):
    return " ".join(text.split())


def page_in(folder):
    return flat((folder / "report.html").read_text())


@pytest.mark.parametrize(
    ("means", "gamma_star", "worst"),
    [
        (ONE_POOR_CHANNEL, 0.1, "0.7000"),
        ([[0.2, 1], [0.2, 0.6]], 0.2, "0.4000"),
        (ONE_GOOD_CHANNEL_EACH, 0.9, None),
        ([[0.1, 0.1, 0.1]] * 2, 0.1, None),  # a tie, though the average rounds upwards
        ([[0.5, 0.5]] * 3, 0, None),  # three links cannot hop over two channels without colliding
        ([], 0, None),
    ],
)
def test_hopping_beats_gamma_star_if_the_lowest_row_average_does(means, gamma_star, worst):
    note = hopping_note(means, gamma_star)
    assert note.endswith(f"gives the worst link {worst}.") if worst else note == ""


@pytest.mark.parametrize(
    ("means", "beats"), [(ONE_POOR_CHANNEL, True), (ONE_GOOD_CHANNEL_EACH, False)]
)
@pytest.mark.slow
def test_a_run_and_a_sweep_mention_hopping_only_where_it_wins(cli, tmp_path, means, beats):
    options = ("paper-u1", "--set", f"channel.means={means}", "--slots", 600, "--policy", "tsch")
    run = cli("run", *options, "--transport", "inprocess", "--out", "run").ends(0)
    sweep = cli("sweep", *options, "--seeds", 3, "--jobs", 1, "--out", "sweep").ends(0)
    for words, screens in (
        ("can beat γ* here: it gives the worst link 0.7000", (run.out, page_in(tmp_path / "run"))),
        ("Hopping (tsch) beat γ* here", (sweep.out, page_in(tmp_path / "sweep"))),
    ):
        for screen in map(flat, screens):
            assert screen.count(GAMMA_STAR) == 1
            assert (words in screen, "hopping" in screen.lower()) == (beats, beats)


def test_row_averages_say_nothing_of_hopping_under_the_sinr_rule(tmp_path):
    analysis = played(tmp_path, slots=10, overrides={"channel.means": ONE_POOR_CHANNEL})
    assert analysis.hopping_note
    analysis.header.rule = "sinr"
    assert analysis.hopping_note == ""


def test_inspect_mentions_hopping_only_where_it_wins(cli):
    shown = cli("inspect", "paper-u1", "--set", f"channel.means={ONE_POOR_CHANNEL}").ends(0).out
    assert GAMMA_STAR in shown and "it gives the worst link 0.7000" in shown
    assert "hopping" not in cli("inspect", "paper-u1").ends(0).out.lower()


@pytest.mark.parametrize(
    ("names", "outcomes", "heading"),
    [
        ("A B", "A<B", "B is ahead"),
        ("A B", "A=B", "No clear winner"),
        ("A B C", "A>B A>C B=C", "A is ahead"),
        ("A B C", "A=B A>C B>C", "No overall winner"),
        ("A1 B1 A2 B2", "A1>B1 A2>B2", "A is ahead"),
        ("A1 B1 A2 B2", "A1>B1 A2<B2", "No overall winner"),
        ("A1 B1 A2 B2", "A1>B1", "No overall winner"),  # the list of comparisons was cut short
        ("A1 A2", "A1<A2", "A2 is ahead"),
        ("A1 A2 A3", "A1<A2 A1=A3", "No overall winner"),  # A2 was never set against A3
    ],
)
def test_only_what_beat_every_rival_is_ahead(names, outcomes, heading):
    """A name is a policy's letter and a varied value's digit."""
    entries = {name: {"policy": name[0], "values": name[1:]} for name in names.split()}
    comparisons = [
        {"a": a, "b": b, "ahead": {">": a, "<": b, "=": None}[sign]}
        for a, sign, b in re.findall(r"(\w+)([<=>])(\w+)", outcomes)
    ]
    assert standing({"policies": entries, "comparisons": comparisons})[0] == heading


@pytest.mark.parametrize(("seeds", "heading"), [(3, "tsch is ahead"), (1, "No clear winner")])
@pytest.mark.slow
def test_a_sweep_without_checks_is_headed_by_what_it_found(cli, tmp_path, seeds, heading):
    options = ("--policy", "random", "--policy", "tsch", "--slots", 2000, "--jobs", 1)
    shown = cli("sweep", "paper-u1", *options, "--seeds", seeds, "--out", "s").ends(0).out
    assert f"<h1>{heading}: paper-u1</h1>" in page_in(tmp_path / "s")
    assert f"{heading}. " in shown


def test_names_follow_their_noun():
    assert named("site", ["3"]) == "site 3"
    assert named("site", ["1", "3"]) == "sites 1 and 3"
    assert named("site", range(9), 3) == "sites 0, 1 and 7 more"


@pytest.mark.slow
def test_a_site_named_by_a_number_cannot_be_read_as_a_count(cli, tmp_path):
    text = "slots = 200\n[channel]\nmeans = [[0.9, 0.1], [0.2, 0.8]]\nnoise = 0\n[policies]\n"
    text += '0 = {name = "plain.py:Hold", on = 1}\n1 = {name = "plain.py:Hold", on = 0}\n'
    scenario = write_scenario(tmp_path, text)
    for means, words in (
        ([[0.9, 0.1], [0.2, 0.8]], "Sites 0 and 1 were below γ*."),
        ([[0.9, 0.9], [0.2, 0.8]], "Site 1 was below γ*."),
    ):
        loaded = load(scenario, overrides={"channel.means": means})
        write_report(Run(loaded, Setup("inprocess")).play(None), tmp_path)
        assert words in page_in(tmp_path)
    shown = cli("sweep", scenario, "--seeds", 1, "--jobs", 1).ends(0).out
    assert "0.1000 at site 0, 0.2000 at site 1" in shown


@pytest.mark.parametrize("columns", [120, 60])
@pytest.mark.slow
def test_the_console_says_which_slots_each_column_covers(cli, columns):
    options = ("--slots", 500, "--transport", "inprocess")
    shown = cli("run", "factory", *options, env={"COLUMNS": str(columns)}).ends(1).out
    lines = shown.splitlines()
    for group, column in (("Since joining", "delivered"), ("In the last slot", "channel")):
        first = next(number for number, line in enumerate(lines) if group in line)
        above, below = lines[first], next(line for line in lines[first:] if line.startswith("site"))
        assert column in below
        assert above.index(group) == (below.index(column) if columns == 120 else 0)
    assert "Emulator's help that real radios may lack: exact rewards" in shown
    assert not re.search(r"drawn|true mean|γ(?!\*)", shown)
