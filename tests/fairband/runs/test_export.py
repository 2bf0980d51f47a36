import json
import sqlite3
from collections import Counter
from contextlib import closing

import pytest

from airlink.limits import REWARD_SCALE
from airlink.records import Block, Conditions
from channel_broker.service.journal import FILE_NAME, Journal
from fairband import InputError, RunError
from fairband.runs.export import export_slots
from monitor.outputs import write_file
from tests.support.results import played, read_csv

COMINGS_AND_GOINGS = [
    {"slot": 300, "action": "crash", "site": "1"},
    {"slot": 700, "action": "join", "site": "1"},
]
SWITCH = [{"slot": 500, "action": "switch-on", "interferer": "video-sender"}]


def exported(folder, first=0, end=None):
    write_file(folder / "slots.csv", export_slots(folder, first, end))
    return read_csv(folder / "slots.csv")


@pytest.mark.parametrize(
    ("scenario", "overrides"),
    [
        ("paper-u1", {"events": COMINGS_AND_GOINGS, "channel.false_alarm": 0.02}),
        ("factory", {"channel.miss": 0.1}),
        ("factory", {"channel.rule": "sinr", "channel.interferers": []}),
        ("jammer", {"events": SWITCH}),
    ],
)
def test_single_slots_sum_to_the_totals_of_the_blocks(tmp_path, scenario, overrides):
    summary = played(tmp_path, scenario, 1200, overrides).summary()
    expected, summed = Counter(), Counter()
    with closing(Journal(tmp_path)) as journal:
        for record in journal.records():
            if isinstance(record, Conditions):
                seats = record.seats
            elif isinstance(record, Block):
                totals = {
                    "reward": record.rewards,
                    "sensed": record.sensed,
                    "jammed": record.jammed,
                }
                for name, values in totals.items():
                    expected.update({(s.site, name): v for s, v in zip(seats, values, strict=True)})

    rows = exported(tmp_path)

    for row in rows:
        summed[row["site"], "reward"] += round(float(row["reward"]) * REWARD_SCALE)
        for flag in ("sensed", "jammed"):
            summed[row["site"], flag] += int(row[flag])
    assert summed == expected and expected.total() > 0
    for node, row in zip(summary["nodes"], rows[-len(summary["nodes"]) :], strict=True):
        assert (row["slot"], row["site"], float(row["mean"])) == (
            "1199",
            node["site"],
            node["mean"],
        )
        assert row["channel"] == ("" if node["channel"] is None else str(node["channel"]))


def test_a_range_is_a_part_of_the_whole_and_comes_in_bounded_pieces(tmp_path):
    played(tmp_path, slots=20_000, overrides={"policy.c3": 30_000})
    pieces = [piece.decode() for piece in export_slots(tmp_path, 0, None)]
    assert max(piece.count("\n") for piece in pieces) <= 32_768
    lines = "".join(pieces).splitlines()
    part = b"".join(export_slots(tmp_path, 9001, 9100)).decode().splitlines()
    assert part == [lines[0], *lines[1 + 4 * 9001 : 1 + 4 * 9100]]


def test_a_site_named_like_a_formula_stays_text(tmp_path):
    played(tmp_path, "factory", 5, {"channel.sites[0].name": '=SUM(1,"2")'})
    assert exported(tmp_path)[0]["site"] == '\'=SUM(1,"2")'


@pytest.mark.parametrize(("first", "end"), [(0, 101), (100, None), (7, 7), (9, 3)])
def test_a_range_outside_the_run_is_refused(tmp_path, first, end):
    played(tmp_path, slots=100)
    with pytest.raises(InputError, match="which has the slots 0:100"):
        exported(tmp_path, first, end)
    assert not (tmp_path / "slots.csv").exists()


def test_draws_that_differ_from_the_journal_are_never_written(tmp_path):
    played(tmp_path, slots=100)
    before = exported(tmp_path)
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as db, db:
        (document,) = db.execute("SELECT value FROM facts WHERE key = 'scenario'").fetchone()
        other = json.dumps(json.loads(document) | {"seed": 2}).encode()
        db.execute("UPDATE facts SET value = ? WHERE key = 'scenario'", (other,))
    with pytest.raises(RunError, match="differ from the journal's"):
        exported(tmp_path)
    assert read_csv(tmp_path / "slots.csv") == before
    assert not list(tmp_path.glob(".*.part"))
