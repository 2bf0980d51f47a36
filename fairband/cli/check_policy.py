"""`fairband check-policy`: tests a user's policy against the interface."""

from typing import Annotated

import typer


def check_policy(
    policy: Annotated[
        str, typer.Argument(help="FILE.py:Name, FILE.c, LIB.so, or an installed policy's name.")
    ],
    overrides: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Set a parameter.")
    ] = None,
    slots: Annotated[int, typer.Option(min=10, metavar="T", help="Slots in each trial.")] = 20_000,
) -> None:
    """Test that a policy keeps to the interface, in the cases that are easy to forget."""
    from fairband.scenario.loading import parse_overrides
    from fairband.validation.conformance import examine

    given = parse_overrides(overrides or ())
    params = {key.removeprefix("policy."): value for key, value in given.items()}
    shown: set[str] = set()
    for trial, finding in examine(policy, params, slots):
        print(f"{'FAIL' if finding else 'ok  '} {trial}", flush=True)
        if finding and finding not in shown:
            shown.add(finding)
            print("     " + finding.replace("\n", "\n     "), flush=True)
    if shown:
        raise typer.Exit(1)
