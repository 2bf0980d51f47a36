"""`fairband report`: rebuilds the results of a stored run, or exports it."""

import os
import shlex
import sys
from contextlib import closing, suppress
from itertools import chain
from pathlib import Path
from typing import Annotated

import typer

from airlink.errors import InputError
from airlink.quantities import Unit, number
from fairband.cli import options
from fairband.cli.closing import conclude
from fairband.cli.sweep import conclude_sweep
from fairband.cli.validate import conclude_validation


def report(
    folder: Annotated[
        Path, typer.Argument(metavar="RUN_DIR", help="The folder of a run, sweep or validation.")
    ],
    json: options.Json = False,
    junit: options.Junit = None,
    slots: Annotated[
        str | None,
        typer.Option(metavar="FIRST:END", help="The slots or times to export, without END itself."),
    ] = None,
    csv: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Export single slots instead; - is standard output."),
    ] = None,
    scenario: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write a scenario that plays the run again instead."),
    ] = None,
    packets: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Export every transmission as CSV instead."),
    ] = None,
    pcap: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Export every transmission for Wireshark instead."),
    ] = None,
    sites: Annotated[
        list[str] | None,
        typer.Option("--site", metavar="NAME", help="Export only this site's. May be repeated."),
    ] = None,
) -> None:
    """Make the summary and the report again from the journal, or export the run."""
    from channel_broker.service.journal import Journal
    from fairband.runs.stored import current_records
    from fairband.sweeps import store
    from fairband.sweeps.running import Sweep
    from fairband.validation.running import Validation
    from monitor.analysis.run import Analysis
    from monitor.outputs import write_results

    files = {
        flag: path
        for flag, path in (("--csv", csv), ("--packets", packets), ("--pcap", pcap))
        if path
    }
    if scenario:
        if json or junit or files or sites or slots is not None:
            raise InputError("--scenario only exports; give the other options in a second command")
        _write_scenario(folder, scenario)
        return
    if (csv and slots is None) or (slots is not None and not files):
        raise InputError(
            "--slots and --csv go together, as in --slots 0:1000 --csv slots.csv. --slots also "
            "goes with --packets and --pcap"
        )
    if sites and (csv or not files):
        raise InputError("--site goes with --packets and --pcap alone")
    if files:
        if json or junit:
            raise InputError(
                f"{min(files)} only exports; run --json or --junit as a second command"
            )
        _export(folder, slots or ":", sites or [], files)
        return
    writable = os.access(folder, os.W_OK)
    if os.path.exists(folder) and not writable:
        print(f"warning: {folder} is read-only, so its files stay as they are", file=sys.stderr)
    if os.path.isfile(folder / store.FILE_NAME):
        with closing(store.SweepStore(folder)) as stored:
            kind = Validation if stored.outline.validation else Sweep
            summary = kind.conclusions(stored, files=writable)
        show = conclude_validation if stored.outline.validation else conclude_sweep
        show(summary, folder, as_json=json, junit=junit)
    else:
        with closing(Journal(folder)) as journal:
            analysis = Analysis.of(current_records(journal))
        if writable:
            write_results(analysis, folder)
        conclude(analysis, folder if writable else None, as_json=json, junit=junit)


def _export(folder: Path, slots: str, sites: list[str], files: dict[str, Path]) -> None:
    from fairband.runs.export import export_slots
    from fairband.runs.packet_export import export_packets
    from fairband.sweeps import store
    from monitor.outputs import write_file

    if os.path.isfile(folder / store.FILE_NAME):
        raise InputError(
            f"{folder} holds many runs, and none of their slots. Play one again with "
            "`fairband run ... --out DIR`, and export that"
        )
    for flag, path in files.items():
        if [*map(os.path.realpath, files.values())].count(os.path.realpath(path)) > 1:
            raise InputError(f"{flag} {path}: give each export a file of its own")
        if (flag, str(path)) == ("--pcap", "-"):
            raise InputError("--pcap: name a file, since a capture is no text")
        if str(path) != "-" and os.path.lexists(path):
            raise InputError(f"{flag} {path} exists, and is never overwritten; name another")
    span = _slot_range(slots, folder)
    for flag, path in files.items():
        if flag == "--csv":
            pieces = export_slots(folder, *span)
        else:
            pieces = export_packets(folder, *span, sites, pcap=flag == "--pcap")
        if str(path) != "-":
            heading = next(pieces)  # a bad range raises here, before any folder is made
            write_file(options.writable(path), chain([heading], pieces))
        else:
            for piece in pieces:
                sys.stdout.write(piece.decode())
                if getattr(sys.stdout, "reader_gone", False):
                    break


def _write_scenario(folder: Path, path: Path) -> None:
    from fairband.runs.replay import replay_of
    from monitor.outputs import write_file

    to_file = str(path) != "-"
    if to_file and path.suffix.lower() != ".toml":
        raise InputError(f"--scenario {path}: the name of a scenario ends in .toml")
    if to_file and os.path.lexists(options.writable(path)):
        raise InputError(f"--scenario {path} exists, and is never overwritten; name another")
    replay = replay_of(folder)
    for doubt in replay.doubts:
        print(f"warning: the scenario may play differently: {doubt}", file=sys.stderr)
    if not to_file:
        sys.stdout.write(replay.text)
        return
    write_file(path, replay.text)
    print(f"The run's {replay.slots:,} slots have the digest {replay.digest}. To play them again:")
    print(shlex.join(["fairband", "run", str(path), "--transport", "inprocess"]))
    if replay.note:
        print(replay.note)


def _slot_range(text: str, folder: Path) -> tuple[int, int | None]:
    with suppress(ValueError):
        first, end = (_slot(part, folder) if part.strip() else None for part in text.split(":"))
        if all(slot is None or (slot >= 0 and slot.is_integer()) for slot in (first, end)):
            return int(first or 0), None if end is None else int(end)
    raise InputError(
        f'--slots takes FIRST:END, as in 1000:2000, 5e5:, :100 or "1 min:90 s", not {text!r}'
    )


def _slot(text: str, folder: Path) -> float:
    """Read a slot's number, or a time since the start of the run."""
    from channel_broker.service.journal import Journal
    from fairband.runs.stored import stored_scenario

    with suppress(ValueError):
        return float(text)
    with closing(Journal(folder)) as journal:
        slot_ms = stored_scenario(journal).slot_length_ms
    return float(number(text, Unit.SLOTS, slot_ms, whole=True))
