"""Reads the scenario and the records from a journal, whichever release wrote it."""

from collections.abc import Generator, Iterator
from contextlib import closing

from pydantic import ValidationError

from airlink.errors import InputError
from airlink.records import Record
from channel_broker.game.amendment import amended
from channel_broker.service.journal import Journal
from channel_broker.service.store import SCENARIO_FACT, stored_actions
from fairband.runs import earlier_releases
from fairband.scenario.earlier_releases import as_0_1_played_it
from fairband.scenario.model import Scenario


def stored_scenario(journal: Journal) -> Scenario:
    """The scenario as the run played it, with what an operator has done to the air."""
    try:
        scenario = Scenario.model_validate_json(journal.fact(SCENARIO_FACT) or b"")
    except ValidationError:
        raise InputError(f"{journal.path} holds no scenario that this fairband reads") from None
    if journal.header().begun_by_0_1:
        scenario = as_0_1_played_it(scenario)
    return amended(scenario, (action.amendment for action in stored_actions(journal)))


def current_records(journal: Journal) -> Iterator[Record]:
    """The records as this release would have written them, where that can be done."""
    if journal.header().begun_by_0_1:
        return earlier_releases.completed(stored_scenario(journal), journal.records())
    return journal.records()


def records_to_play_again(journal: Journal) -> Generator[Record, None, None]:
    """The records, with all that it takes to lay out their radios once more."""
    with closing(journal.records()) as records:
        yield from earlier_releases.with_hops(records, journal.header().channel_numbers)
