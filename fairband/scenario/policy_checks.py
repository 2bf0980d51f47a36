"""Checks that a scenario's policies load, and take the parameters that it gives them."""

import os
from collections.abc import Mapping

from pydantic_core import PydanticSerializationError

from airlink.errors import InputError
from channel_broker.channels.medium import Medium
from channel_broker.game.scheduler import CSMA_POLICY, SCHEDULED_POLICY, chosen_channels
from channel_broker.game.script import find_site
from fairband.scenario.model import Scenario
from radio_node import registry

_MOST_PARAMETER_BYTES = 200_000  # they travel in messages


class PolicyAtFaultError(InputError):
    """A policy does not load, and the scenario is not to blame."""


def with_checked_policies(
    scenario: Scenario,
    medium: Medium,
    pickled: Mapping[str, bytes],
    *,
    find_policies: bool,
    chosen: bool,
) -> Scenario:
    """Check each policy's parameters, and turn their percentages and times into numbers.

    `chosen` says that the caller named the main policy, and not the scenario.
    """
    slot_ms = scenario.slot_length_ms
    sections = {"policy": scenario.policy}
    for site, section in scenario.policies.items():
        find_site(medium, site, f"policies.{site}")
        sections[f"policies.{site}"] = section
    try:
        size = sum(len(section.model_dump_json()) for section in sections.values())
    except PydanticSerializationError as error:
        raise InputError(f"policy: parameters travel as JSON. {error}") from None
    if size > _MOST_PARAMETER_BYTES:
        raise InputError(
            f"policy: the parameters exceed {_MOST_PARAMETER_BYTES:,} bytes of JSON; "
            "let the policy read large data from a file"
        )
    for place, section in sections.items():
        if find_policies or section.name in registry.BUNDLED:
            try:
                policy = registry.load_policy(section.name, pickled.get(section.name))
            except InputError as error:
                exists = os.path.isfile(registry.file_of(section.name) or "")
                if exists or (chosen and place == "policy"):
                    raise PolicyAtFaultError(error) from None
                raise
            read = registry.read_parameters(policy, section.params, place, slot_ms)
            if section.name in (SCHEDULED_POLICY, CSMA_POLICY):
                chosen_channels(section.name, read.model_dump(), medium.channel_numbers, place)
            plain = registry.plain_parameters(policy, section.params, slot_ms)
            sections[place] = section.model_copy(update=plain)
    policies = {site: sections[f"policies.{site}"] for site in scenario.policies}
    return scenario.model_copy(update={"policy": sections["policy"], "policies": policies})
