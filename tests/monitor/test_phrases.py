"""What the console, the reports and the dashboard say, held against the figures."""

import pytest

from monitor.phrases import hopping_note
from tests.support.results import played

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
