"""Warnings about keys that are valid, but have no effect or a surprising one."""

from fairband.scenario.model import Scenario
from monitor.settings import SEND_UC


def notes_on(scenario: Scenario) -> list[str]:
    return [*_event_notes(scenario), *_radio_notes(scenario), *_battery_notes(scenario)]


def _event_notes(scenario: Scenario) -> list[str]:
    end = scenario.last_slot
    if unreached := sum(event.slot >= end for event in scenario.events):
        return [f"{unreached} of the events never happen: the run ends at slot {end:,}."]
    return []


def _radio_notes(scenario: Scenario) -> list[str]:
    """Warn of `[radio]` settings that have no effect, or a surprising one."""
    radio, channel, notes = scenario.radio, scenario.channel, []
    if radio.start_spread_slots and radio.beacon:
        notes.append(
            "Each node that is switched on raises the beacon, which puts all of them in step "
            "again. To keep them apart, set radio.beacon = false."
        )
    if 2 * radio.start_spread_slots > scenario.last_slot:
        notes.append(
            "radio.start_spread_slots is over half of the run, so some nodes may hardly play, and "
            "no check can pass."
        )
    if "busy_db" in radio.model_fields_set and getattr(channel, "rule", None) != "sinr":
        notes.append('radio.busy_db has no effect without channel.rule = "sinr"')
    if "linger_slots" in radio.model_fields_set and radio.receiver != "hopping":
        notes.append('radio.linger_slots has no effect without radio.receiver = "hopping"')
    if radio.ack_loss and radio.feedback != "ack":
        notes.append(
            "A sender tries again after a lost acknowledgement, but its policy is still told the "
            'exact reward. To show it the loss, set radio.feedback = "ack".'
        )
    if "crash_notice_slots" in scenario.model_fields_set and not radio.beacon:
        notes.append("crash_notice_slots has no effect without a beacon")
    if radio.feedback == "ack" and (channel.false_alarm or channel.miss):
        notes.append(
            'With radio.feedback = "ack" a sender senses nothing, so channel.false_alarm and '
            "channel.miss apply only to listening and to carrier sense."
        )
    return notes


def _battery_notes(scenario: Scenario) -> list[str]:
    """Warn of `[battery]` settings that have no effect, or that hide the effect of others."""
    battery, transmitters, notes = scenario.battery, scenario.transmitters, []
    if battery.keep_alive(scenario.slot_length_ms) and not scenario.traffic:
        notes.append("battery.keep_alive_slots has no effect without [traffic]")
    estimates = {transmitters.send_uc(site) for site in (None, *transmitters.own_power_dbm)}
    if battery.send_uc is not None and estimates != {SEND_UC}:
        notes.append(
            f"battery.send_uc is given, so every send costs {battery.send_uc:g} µC, whatever its "
            f"length and power. Without it, a send here would cost up to {max(estimates):,.1f} µC."
        )
    return notes
