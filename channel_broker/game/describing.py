"""The records that describe a game: its header, and who is on air under which conditions."""

from collections.abc import Sequence

from airlink.records import FORMAT, ActiveInterferer, AlarmSites, Change, Conditions, Header, Seat
from airlink.version import __version__
from channel_broker.channels.medium import Medium
from channel_broker.game.links import gateway_states
from channel_broker.game.script import Script
from channel_broker.game.settings import Briefing, BrokerSettings
from channel_broker.game.state import Player, Progress

_DETAIL_BUDGET = 40_000  # characters in one record, which must fit a message


def header(
    settings: BrokerSettings, briefing: Briefing, medium: Medium, script: Script, run: str, seq: int
) -> Header:
    """The first record of a run."""
    alarms = settings.traffic.alarms if settings.traffic else []
    periods = [(one.sites, one.periods(medium.slot_ms)) for one in alarms]
    return Header(
        run,
        seq,
        FORMAT,
        __version__,
        briefing.name,
        settings.seed,
        None if settings.slots == "endless" else settings.slots,
        settings.slot_ms,
        list(medium.channel_numbers),
        medium.rule,
        medium.full_rate_bps,
        briefing.checks,
        briefing.outline,
        briefing.notes,
        briefing.watch,
        script.demands,
        briefing.server_holds_back,
        settings.radio.help,
        bool(settings.traffic),
        settings.radio.receiver == "hopping",
        settings.slot_length_ms,
        briefing.reading,
        briefing.reading_doubts,
        [AlarmSites(sites, 1 - played / real) for sites, (real, played) in periods],
        causes=True,
    )


def conditions(
    medium: Medium,
    state: Progress,
    players: Sequence[Player],
    changes: list[Change],
    run: str,
    seq: int,
) -> Conditions:
    """The record that follows some changes. `Scene.describe` adds the air."""
    for change in changes:
        change.detail = change.detail and change.detail[-_DETAIL_BUDGET // len(changes) :]
    seats = [_seat(medium, state.slot, player) for player in players]
    record = Conditions(run, seq, state.slot, state.generation, changes, seats, [], None, [])
    numbers = {one.name: number for number, one in enumerate(medium.all_interferers())}
    record.interferers = [
        ActiveInterferer(one.name, one.channels, one.duty, one.position, numbers[one.name])
        for one in medium.interferers(state.slot)
    ]
    record.gateways = gateway_states(medium, state.slot, players)
    return record


def _seat(medium: Medium, slot: int, player: Player) -> Seat:
    site, number = player.site, medium.gateway_at(slot, player.site)
    gateway = None if number is None else medium.gateways[number].name
    name = medium.site_names[site]
    seat = Seat(site, name, player.node, player.policy, player.offset, player.hops, gateway)
    seat.moving = bool(medium.track_of(site))
    seat.visits = [medium.gateways[one].name for one in medium.gateways_visited(slot, site)]
    seat.hops_away = [(gateway, berth.hops) for gateway, berth in player.away.items()]
    return seat
