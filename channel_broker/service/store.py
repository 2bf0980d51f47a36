"""Keeps a broker's core and its journal in step, and decides between a new run and an old one."""

import json
import secrets
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from pydantic import ValidationError

from airlink.codec import RESULT
from airlink.errors import InputError
from airlink.messages import Downlink
from airlink.records import Block, End, Resumption
from channel_broker.game.settings import Briefing, BrokerSettings
from channel_broker.service.control import Control, Settled, settled_adapter
from channel_broker.service.core import BrokerCore
from channel_broker.service.journal import FILE_NAME, Journal, JournalWriter

SCENARIO_FACT = "scenario"
_ACTION_FACT = "action "  # followed by its number
_DELIVERED_FACT = "delivered"
_SOURCES_FACT = "sources"
_NETWORK_FACT = "network"
_INSTANCE_FACT = "instance"
_RECENT_RECORDS = 20


def new_run_id() -> str:
    """Return a new id for a run. Ids sort by starting time."""
    now = datetime.now(UTC)
    return f"{now:%Y%m%d-%H%M%S}-{now.microsecond * 256 // 10**6:02x}{secrets.token_hex(1)}"


@dataclass(frozen=True)
class BrokerConfig:
    """A scenario, as the broker needs it."""

    settings: BrokerSettings
    briefing: Briefing
    document: bytes  # the whole of it, for the journal
    # Takes an earlier run's document, whether fairband 0.1 began that run, and the version that
    # did. Returns the settings to resume it with, or None if it is of another scenario.
    resumed_from: Callable[[bytes, bool, str], BrokerSettings | None]
    sources: dict[str, str]  # by label, a hash of each policy file that this machine has

    def facts(self) -> dict[str, bytes]:
        """What a new journal stores of it."""
        return {SCENARIO_FACT: self.document, _SOURCES_FACT: json.dumps(self.sources).encode()}


def runs_of(runs: Path, network: str) -> list[Path]:
    """The folders that channel brokers of this network have left, the newest last."""
    found = []
    for path in runs.glob(f"*/{FILE_NAME}"):
        with suppress(InputError, OSError), closing(Journal(path.parent)) as journal:
            if journal.fact(_NETWORK_FACT) in (None, network.encode()) and journal.checkpoint():
                found.append((journal.header().run, path.parent))  # ids sort by starting time
    return [folder for _, folder in sorted(found)]


def obstacle_in(folder: Path, config: BrokerConfig, *, undelivered: bool = False) -> str | None:
    """Return why the run in `folder` cannot be resumed, or None if it can.

    With `undelivered`, a run whose end no monitor has taken can be resumed. Nothing is written,
    so a run that is refused stays as it was to the byte.
    """
    with closing(Journal(folder)) as journal:
        if not journal.count():
            return None
        awaits_delivery = undelivered and not journal.fact(_DELIVERED_FACT)
        if _stored_settings(journal, config) is None:
            return "a run of another scenario"
        if isinstance(journal.last(), End) and not awaits_delivery:
            return "a run that has ended"
        if edited := edited_policies(journal, config.sources):
            return f"a run with another version of the policy {edited[0]}"
    return None


def edited_policies(journal: Journal, sources: dict[str, str]) -> list[str]:
    """The labels of the policy files whose hashes differ from those that the run began with."""
    stored = json.loads(journal.fact(_SOURCES_FACT) or "{}")
    return [label for label, source in stored.items() if sources.get(label, source) != source]


def _stored_settings(journal: Journal, config: BrokerConfig) -> BrokerSettings | None:
    document = journal.fact(SCENARIO_FACT) or b""
    header = journal.header()
    return config.resumed_from(document, header.begun_by_0_1, header.version)


def stored_actions(journal: Journal) -> list[Settled]:
    """What an operator has done to the run, in order."""
    try:
        return [settled_adapter().validate_json(fact) for fact in journal.facts(_ACTION_FACT)]
    except ValidationError:
        raise InputError(f"{journal.path} holds an action that this fairband cannot read") from None


def action_facts(control: Control) -> dict[str, bytes]:
    """Take the actions that have yet to be journalled, as facts."""
    actions, control.unstored = control.unstored, []
    return {
        f"{_ACTION_FACT}{number:09}": settled_adapter().dump_json(action)
        for number, action in enumerate(actions, control.count - len(actions))
    }


def awaits_monitor(folder: Path) -> bool:
    """Whether a channel broker, started again, would still hand this run to a monitor."""
    with suppress(InputError), closing(Journal(folder)) as journal:
        return bool(journal.checkpoint()) and not journal.fact(_DELIVERED_FACT)
    return False


def end_run(folder: Path, reason: str) -> bool:
    """End a run that no channel broker is playing. False if one is, or if it has an end."""
    try:
        with closing(Journal(folder)) as journal:
            if isinstance(journal.last(), End):
                return False
        writer = JournalWriter(folder)
    except InputError:
        return False
    with closing(writer):
        last, seq = writer.last(), writer.count()
        if last is None or isinstance(last, End):
            return False
        recent = writer.records(max(0, seq - _RECENT_RECORDS))
        seconds = max((r.seconds for r in recent if isinstance(r, Block)), default=0.0)
        end = End(last.run, seq, writer.slots_played(), "interrupted", reason, seconds, {})
        writer.commit([(seq, RESULT.encode(end))], facts={_DELIVERED_FACT: b"1"})
    return True


class JournalStore:
    """A broker's core together with the journal that stores it."""

    def __init__(self, folder: Path, config: BrokerConfig, run: str) -> None:
        """Resume the run in `folder`, or begin `run` there if it holds none."""
        if (folder / FILE_NAME).exists():
            empty = (folder / FILE_NAME).stat().st_size == 0
            if not empty and (obstacle := obstacle_in(folder, config, undelivered=True)):
                raise InputError(f"{folder} already holds {obstacle}; choose another folder")
        elif (folder / "summary.json").exists():
            raise InputError(f"{folder} already holds a run; choose another folder")
        self.journal = JournalWriter(folder)
        self.resumed = self.journal.count() > 0
        settings, briefing = config.settings, config.briefing
        if not self.resumed:
            self.core = BrokerCore.begin(settings, briefing, run)
            self.commit(config.facts())
        elif (checkpoint := self.journal.checkpoint()) and (last := self.journal.last()):
            settings = _stored_settings(self.journal, config) or settings
            actions = stored_actions(self.journal)
            self.core = BrokerCore.resume(settings, briefing, checkpoint, last, actions)
        else:
            self.journal.close()
            raise InputError(f"{folder} holds a run made in process, which cannot be resumed")

    def commit(
        self, facts: dict[str, bytes] | None = None
    ) -> tuple[list[tuple[int, bytes]], list[tuple[str, Downlink]]]:
        """Journal what the core has produced, and return it for sending."""
        checkpoint = self.core.checkpoint() if self.core.has_news else None
        records, messages = self.core.take()
        payloads = [(record.seq, RESULT.encode(record)) for record in records]
        if records or checkpoint or self.core.control.unstored:
            self.journal.commit(
                payloads, checkpoint, action_facts(self.core.control) | (facts or {})
            )
        return payloads, messages

    def sign(self, network: str, instance: str) -> Resumption | None:
        """Note who writes from here on. Returns what monitors need to know of a resumed run."""
        before = self.journal.fact(_INSTANCE_FACT)
        self.journal.commit(
            facts={_NETWORK_FACT: network.encode(), _INSTANCE_FACT: instance.encode()}
        )
        return (
            Resumption(self.journal.count(), before.decode() if before else None)
            if self.resumed
            else None
        )

    def mark_delivered(self) -> None:
        self.journal.commit(facts={_DELIVERED_FACT: b"1"})
