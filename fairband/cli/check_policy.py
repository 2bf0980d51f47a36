"""`fairband check-policy`: tests a user's policy against the interface."""

from pathlib import Path
from typing import Annotated, Any

import typer

from airlink.errors import InputError
from airlink.quantities import Unit, number
from fairband.cli import options

_LEAST_SLOTS = 10


def check_policy(
    policy: Annotated[
        str, typer.Argument(help="FILE.py:Name, FILE.c, LIB.so, or an installed policy's name.")
    ],
    overrides: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Set a parameter.")
    ] = None,
    slots: Annotated[
        str, typer.Option(metavar="T", help='Slots in each trial, or a time such as "5 min".')
    ] = "20000",
) -> None:
    """Test that a policy keeps to the interface, in the cases that are easy to forget."""
    from fairband.conformance import examine
    from fairband.scenario.loading import parse_overrides

    given = parse_overrides(overrides or ())
    params = {key.removeprefix("policy."): value for key, value in given.items()}
    shown: set[str] = set()
    for trial, finding in examine(policy, _plain(policy, params), _slot_count(slots)):
        print(f"{'FAIL' if finding else 'ok  '} {trial}", flush=True)
        if finding and finding not in shown:
            shown.add(finding)
            print("     " + finding.replace("\n", "\n     "), flush=True)
    if shown:
        raise typer.Exit(1)


def _slot_count(text: str) -> int:
    from airlink.records import USUAL_SLOT_MS

    if options.slot_count(text) != "endless":
        slots = round(number(text, Unit.SLOTS, USUAL_SLOT_MS))
        if slots >= _LEAST_SLOTS:
            return slots
    raise InputError(f"--slots takes a length of {_LEAST_SLOTS} slots or more, not {text!r}")


def _plain(name: str, params: dict[str, Any]) -> dict[str, Any]:
    """Return the parameters with numbers for their times, since no scenario is loaded here."""
    from airlink.records import USUAL_SLOT_MS
    from radio_node import registry

    if not any(isinstance(value, str | list | dict) for value in params.values()):
        return params
    policy = registry.load_policy(registry.anchor(name, Path.cwd()))
    registry.read_parameters(policy, params, "policy", USUAL_SLOT_MS)
    return registry.plain_parameters(policy, params, USUAL_SLOT_MS)
