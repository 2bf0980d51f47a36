"""What a scenario assumes of the radios and their work, in words that a report can state."""

from airlink.durations import in_slots
from airlink.wording import counted, duration, listed, named
from channel_broker.channels.models.geometry.model import GeometrySection
from channel_broker.channels.models.radio import RadioSection
from fairband.scenario.model import Scenario


def assumptions(scenario: Scenario) -> dict[str, str]:
    """Sentences by topic, of the scenario as it is written."""
    said = {
        "Power": _power(scenario),
        "Building": _building(scenario),
        "Fading": _fading(scenario),
        "Traffic": _traffic(scenario),
        "Alarms": _alarms(scenario),
        "Battery": _battery(scenario),
    }
    return {topic: words for topic, words in said.items() if words}


def _power(scenario: Scenario) -> str:
    if not isinstance(channel := scenario.channel, GeometrySection):
        return "The senders have the power at which the channels' figures were measured."
    own = scenario.transmitters.own_power_dbm
    return (
        f"The senders use {channel.tx_power_dbm:g} dBm"
        + (f", except for {named('site', [*own])}" if own else "")
        + f". The path loss has an exponent of {channel.path_loss_exponent:g} and "
        f"{channel.shadowing_db:g} dB of shadowing. The noise figure is "
        f"{channel.noise_figure_db:g} dB."
    )


def _building(scenario: Scenario) -> str:
    if not isinstance(channel := scenario.channel, GeometrySection):
        return ""
    said, kinds = [], dict.fromkeys((one.material, one.decibels) for one in channel.walls)
    if kinds:
        losses = [f"{db:g} dB" + f" for {material}" * bool(material) for material, db in kinds]
        said.append(f"A wall costs {listed(losses)}, at any angle. Nothing is reflected.")
    if moving := sum(map(bool, [*channel.movement, *(one.path for one in channel.sites)])):
        said.append(
            f"The shadowing of the {counted(moving, 'moving site')} changes over "
            f"{channel.shadowing_distance_m:g} m. Speed does not change how long a fade lasts."
        )
    return " ".join(said)


def _alarms(scenario: Scenario) -> str:
    said, slot_ms = [], scenario.slot_length_ms
    for alarm in scenario.traffic.alarms if scenario.traffic else ():
        real, played = alarm.periods(slot_ms)
        who = counted(len(alarm.sites), "site") if alarm.sites else "every site"
        said.append(f"An alarm of {who} comes every {duration(real * slot_ms, 6)}.")
        if played < real:
            said[-1] += (
                f" To see enough of them, the runs raise it every {duration(played * slot_ms, 6)}, "
                "and the batteries pay only for the real ones."
            )
    return " ".join(dict.fromkeys(said))


def _fading(scenario: Scenario) -> str:
    channel, words = scenario.channel, "No fading is added to the channels' figures."
    if isinstance(channel, RadioSection) and channel.fading != "none":
        lasts = counted(round(channel.coherence_slots or 1), "slot")
        words = f"The links have {channel.fading.title()} fading, and a fade lasts {lasts}."
    names = [one.name for one in channel.interferers]
    return words + (f" The installation has the {named('interferer', names)}." if names else "")


def _traffic(scenario: Scenario) -> str:
    if not (traffic := scenario.traffic):
        return "Every link sends in every slot, except in the trial `traffic`."
    slot_ms = scenario.slot_length_ms
    period_ms = in_slots(traffic.period_slots, slot_ms, "traffic.period_slots") * slot_ms
    return (
        f"A link has a packet every {duration(period_ms, 6)}"
        + " on average" * (traffic.pattern == "random")
        + (f", except for {named('site', [*traffic.sites])}" if traffic.sites else "")
        + f". Its queue holds {traffic.queue}, and it tries each up to "
        f"{counted(traffic.tries, 'time')}."
    )


def _battery(scenario: Scenario) -> str:
    battery = scenario.battery
    send_uc = scenario.transmitters.send_uc(None) if battery.send_uc is None else battery.send_uc
    sleep = f"Sleep draws {battery.sleep_ua:g} µA" if battery.sleep_ua else "Sleep is left out"
    return (
        f"It holds {battery.capacity_mah:,g} mAh, and loses {battery.self_discharge_percent:g}% a "
        f"year by itself. A send takes {send_uc:,.1f} µC. {sleep}."
    )
