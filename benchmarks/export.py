"""The time and the memory of exporting a run's transmissions, beside those of playing it."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.common import hardware, print_table


def measured(*words: object) -> tuple[float, float]:
    """The processor seconds and the peak megabytes of a whole command."""
    command = [sys.executable, "-m", "fairband", *map(str, words)]
    _, status, used = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
    if os.waitstatus_to_exitcode(status) > 1:
        raise SystemExit(f"{command} failed")
    return used.ru_utime + used.ru_stime, used.ru_maxrss / 1024


def row(slots: int) -> list[str]:
    with tempfile.TemporaryDirectory() as name:
        run, file = Path(name, "run"), Path(name, "export")
        playing, _ = measured(
            "run", "sensors", "--slots", slots, "--transport", "inprocess", "--out", run
        )
        cells = [f"{slots:,}", f"{playing:.1f} s"]
        for flag in ("--packets", "--pcap"):
            seconds, megabytes = measured("report", run, flag, file)
            size = file.stat().st_size / 1e6
            cells.append(
                f"{seconds / playing:.2f} of that, {megabytes:.0f} MB, writes {size:.0f} MB"
            )
            file.unlink()
    return cells


if __name__ == "__main__":
    print(hardware())
    print_table(
        ["Slots of `sensors`", "Playing", "`--packets`", "`--pcap`"], map(row, (360_000, 3_600_000))
    )
