from contextlib import closing

from channel_broker.service.journal import Journal
from monitor.report.rounds import Rounds
from tests.support.results import played


def rounds_of(folder, overrides):
    summary = played(folder, slots=6000, overrides=overrides).summary()
    with closing(Journal(folder)) as journal:
        return Rounds(journal.records(), summary["slots"])


def test_on_clear_air_nodes_agree_and_a_change_starts_the_epochs_again(tmp_path):
    rounds = rounds_of(tmp_path, {"events": [{"slot": 3000, "action": "leave", "site": "0"}]})
    assert set(rounds.outcomes) == {"succeeded", "failed"} and not rounds.false_flags
    for nodes in (4, 3):
        epochs = [one.epoch for one in rounds.latest if len(one.found) == nodes]
        assert epochs == list(range(1, len(epochs) + 1)) and len(epochs) > 3


def test_false_alarms_are_counted_and_split_the_nodes(tmp_path):
    rounds = rounds_of(tmp_path, {"channel.false_alarm": 0.03})
    assert rounds.outcomes["disagreed"] and rounds.false_flags
    for one in rounds.latest:
        assert (one.outcome == "disagreed") == (set(one.found.values()) == {True, False})
